"""Parquet input."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .grid import TEXT, Grid
from .model import FileError


def read_parquet(name: str, content: bytes) -> Grid:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        Grid.check_size(name, 1, file.metadata.num_columns, len(content))
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{name}: it is not a whole Parquet file ({error})") from None
    # pandas stores its index last, under a made-up name if it has none; in a table it comes first.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = sorted(
        zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in index
    )
    text = [pa.array([], TEXT)]
    stored = np.full((len(columns), len(table) + 1), np.nan)
    for j, (label, column) in enumerate(columns):
        header = "" if re.fullmatch(r"__index_level_\d+__", label) else label
        text += [pa.array([header], TEXT), *_as_text(column).chunks]
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            stored[j, 1:] = column.cast(pa.float64(), safe=False).to_numpy()
    # The header is not one of the file's rows, so the first job is in row 1. As in a CSV file,
    # a point in text is a decimal mark with no need of a note.
    return Grid.of(
        name, pa.concat_arrays(text), len(table) + 1, stored.ravel(), first_row=0, delimiter=","
    )


def _as_text(column: Any) -> Any:
    try:
        return column.cast(TEXT)
    except pa.ArrowException:  # lists, structures and bytes
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
        return pa.chunked_array([cells], TEXT)
