"""Parquet input, with the index and the labels that pandas records beside the columns."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .arrow_types import cells_of
from .grid import TEXT, Grid
from .model import FileError
from .units import split_unit


def read_parquet(name: str, content: bytes, expected: Sequence[str]) -> Grid:
    notes: list[str] = []
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        Grid.check_size(name, 1, file.metadata.num_columns, len(content))
        table = file.read()
        is_from_pandas = table.schema.pandas_metadata is not None
        stored_width = table.num_columns
        table, index_width = _index_first(table, notes)
        columns = list(map(cells_of, table.schema, table.columns))
    except FileError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise FileError(f"{name}: it is not a whole Parquet file ({error})") from None

    labels = [re.sub(r"^__index_level_\d+__$", "", label) for label in table.column_names]
    header = _header_rows(labels, index_width, expected) if is_from_pandas else [labels]
    height = len(header) + len(table)
    text = [pa.array([], TEXT)]
    stored = np.full((len(columns), height), np.nan)
    for j, cells in enumerate(columns):
        text += [pa.array([row[j] for row in header], TEXT), *cells.text.chunks]
        if cells.stored is not None:
            stored[j, len(header) :] = cells.stored
    return Grid.of(
        name,
        pa.concat_arrays(text),
        height,
        stored.ravel(),
        first_row=1 - len(header),  # the header is not one of the file's rows
        delimiter=",",  # as in a CSV file, a point in text is a decimal mark with no need of a note
        index_width=index_width,
        has_range_index=table.num_columns > stored_width,
        notes=notes,
    )


def _index_first(table: Any, notes: list[str]) -> tuple[Any, int]:
    """The table with pandas' index as its first columns, and how many those are.

    pandas stores an index last or, if it is a range, stores only its start, stop and step.
    """
    levels = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if levels and isinstance(levels[0], dict):
        return _with_range(table, levels[0], notes)
    labels = table.column_names
    index = [labels.index(level) for level in levels if level in labels]
    return table.select([*index, *(j for j in range(len(labels)) if j not in index)]), len(index)


def _with_range(table: Any, index: dict[str, Any], notes: list[str]) -> tuple[Any, int]:
    ids = range(index["start"], index["stop"], index["step"])
    label = "" if index["name"] is None else str(index["name"])
    is_default = not label and ids == range(len(ids))
    if is_default or (label and label in table.column_names):
        return table, 0
    if len(ids) != len(table):
        notes.append(f"ignored pandas' index, which is for {len(ids):,} rows, not {len(table):,}")
        return table, 0
    column = pa.array(np.arange(len(ids), dtype=np.int64) * ids.step + ids.start)
    return table.add_column(0, label, column), 1


def _header_rows(labels: list[str], index_width: int, expected: Sequence[str]) -> list[list[str]]:
    """One row, unless the labels are tuples, of which one level names the resources.

    That level is then the lowest row. Above it are those that vary, joined, and then the others.
    """
    index = labels[:index_width]
    tuples = list(map(_parts, labels[index_width:]))
    if len(set(map(len, tuples))) != 1 or len(tuples[0]) < 2:
        return [labels]
    resources = {split_unit(label)[0] for label in expected}
    levels = list(zip(*tuples, strict=True))
    joined = [" / ".join(filter(None, parts)) for parts in tuples]
    counts = [len(resources & {split_unit(part)[0] for part in level}) for level in levels]
    if not any(counts):
        return [index + joined]
    lowest = levels.pop(counts.index(max(counts)))
    is_resource = [split_unit(part)[0] in resources for part in lowest]
    above = np.where(is_resource, levels, "")
    is_constant = np.array([len(set(level[is_resource])) == 1 for level in above])
    varying = [" / ".join(filter(None, parts)) for parts in above[~is_constant].T]
    rows = [[""] * index_width + row for row in [*above[is_constant].tolist(), varying]]
    return [*rows, index + [part or whole for part, whole in zip(lowest, joined, strict=True)]]


def _parts(label: str) -> list[str]:
    """pandas stores a label of several levels as the text of a tuple, such as "('a', nan)"."""
    try:
        parsed = ast.parse(label, mode="eval").body if label.startswith("(") else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return [label]
    if not isinstance(parsed, ast.Tuple):
        return [label]
    values = [part.value if isinstance(part, ast.Constant) else None for part in parsed.elts]
    return ["" if value is None else str(value) for value in values]
