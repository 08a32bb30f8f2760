"""Parquet, a batch of rows at a time."""

from pathlib import Path

import numpy as np

from ..read_options import ChainError
from .columns import Layout, Table
from .intake import Intake
from .numbers import arrow_column


def read_parquet(intake: Intake, file: Path) -> None:
    from pyarrow import parquet, types

    with parquet.ParquetFile(file) as store:
        names = [name.replace("__index_level_0__", "") for name in store.schema_arrow.names]
        layout = Layout.of(intake.traces, str(file), names)
        for n, field in enumerate(store.schema_arrow):
            is_number = types.is_floating(field.type) or types.is_integer(field.type)
            if not is_number and n not in layout.may_be_text:
                raise ChainError(
                    f"{file}: the column {field.name!r} holds {field.type}, not numbers"
                )
        table, done = Table(intake, str(file), layout), 0
        for batch in store.iter_batches(16_384):
            try:
                table.add(np.array([arrow_column(column) for column in batch.columns]).T)
            except ChainError as error:
                raise ChainError(f"{file}, row {done + (error.row or 0) + 1}: {error}") from None
            done += len(batch)
        table.finish()
