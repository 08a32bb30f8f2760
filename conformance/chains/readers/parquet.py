"""Reads Parquet, a batch of rows at a time."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ..read_options import ChainError
from .columns import Layout, Table
from .intake import Intake
from .numbers import Decoder, arrow_column, code_of
from .settings import read_settings, tell_of_unused

_ROWS_IN_A_BATCH = 16_384  # So many rows are in memory at a time.


def read_parquet(intake: Intake, file: Path) -> None:
    from pyarrow import parquet, types

    with parquet.ParquetFile(file) as store:
        index = _range_index(store.schema_arrow)
        names = [re.sub(r"__index_level_\d+__", "", name) for name in store.schema_arrow.names]
        layout = Layout.of(intake.traces, str(file), [*names, *index])
        decoders = layout.may_be_text
        for n, field in enumerate(store.schema_arrow):
            is_number = types.is_floating(field.type) or types.is_integer(field.type)
            if not is_number and n not in decoders:
                raise ChainError(
                    f"{file}: the column {field.name!r} holds {field.type}, not numbers"
                )
        settings, unused = read_settings(intake.traces, str(file), _attributes(store.schema_arrow))
        with intake.with_settings(settings):
            Table(intake, str(file), layout).read(_blocks(store, decoders, index))
        tell_of_unused(intake.traces, unused)


def _blocks(store: Any, decoders: dict[int, Decoder], index: dict[str, range]) -> Iterator[Array]:
    done = 0
    for batch in store.iter_batches(_ROWS_IN_A_BATCH):
        columns = [arrow_column(column, decoders.get(n, code_of)) for n, column in enumerate(batch)]
        rows = done + np.arange(len(batch), dtype=np.float64)
        columns += [numbers.start + numbers.step * rows for numbers in index.values()]
        done += len(batch)
        yield np.array(columns).T


def _range_index(schema: Any) -> dict[str, range]:
    """Return an index that pandas keeps only as a range, unless that just numbers the rows."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index["step"] != 1 and index["name"] not in schema.names:
            return {str(index["name"] or ""): range(index["start"], index["stop"], index["step"])}
    return {}


def _attributes(schema: Any) -> dict[str, Any]:
    """Return the file's metadata, with the `attrs` of a DataFrame in the place of pandas' own."""
    metadata = {
        key.decode(errors="replace"): value for key, value in (schema.metadata or {}).items()
    }
    attributes = json.loads(metadata.pop("PANDAS_ATTRS", "{}"))
    metadata.pop("pandas", None)
    return metadata | dict(attributes)
