"""Parquet, a batch of rows at a time."""

import re
from pathlib import Path

import numpy as np

from ..read_options import ChainError
from .columns import Layout, Table
from .intake import Intake
from .numbers import arrow_column, code_of


def read_parquet(intake: Intake, file: Path) -> None:
    from pyarrow import parquet, types

    with parquet.ParquetFile(file) as store:
        names = [re.sub(r"__index_level_\d+__", "", name) for name in store.schema_arrow.names]
        layout = Layout.of(intake.traces, str(file), names)
        decoders = layout.may_be_text
        for n, field in enumerate(store.schema_arrow):
            is_number = types.is_floating(field.type) or types.is_integer(field.type)
            if not is_number and n not in decoders:
                raise ChainError(
                    f"{file}: the column {field.name!r} holds {field.type}, not numbers"
                )
        Table(intake, str(file), layout).read(
            np.array([arrow_column(c, decoders.get(n, code_of)) for n, c in enumerate(batch)]).T
            for batch in store.iter_batches(16_384)
        )
