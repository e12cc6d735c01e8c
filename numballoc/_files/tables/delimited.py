"""CSV and TSV. Arrow parses regular files; the standard library parses, or explains, the rest."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .grid import SCAN_LIMIT, TEXT, Grid
from .model import FileError, key
from .units import split_unit

# A tie goes to the earlier one, because the comma also occurs inside numbers.
_DELIMITERS = "\t;,|"
_HEAD_CHARACTERS = 1 << 20


def read_delimited(name: str, text: str, expected: Sequence[str], first_row: int = 1) -> Grid:
    text = text.rstrip("\n")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # a line meant for Excel
        delimiter = declared[1]
        text = text[declared.end() :]
        first_row = first_row + 1
    else:
        labels = {key(label) for label in expected}
        delimiter = max(_DELIMITERS, key=lambda mark: _fitness(_head(text, mark), labels))
    Grid.check_size(name, 1, max(map(len, _head(text, delimiter)), default=0), len(text))
    cells, widths = _parse_regular(text, delimiter) or _parse_any(name, text, delimiter, first_row)
    return Grid.of(
        name, cells, len(widths), first_row=first_row, delimiter=delimiter, widths=widths
    )


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _head(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):  # the wrong delimiter, or a fault that the full parse will name
        rows.extend(islice(_reader(text[:_HEAD_CHARACTERS], delimiter, strict=False), SCAN_LIMIT))
    return rows


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """The commonest number of cells, from 2 up, and how many rows have it."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return counts.most_common(1)[0] if counts else (1, 0)


def _fitness(rows: list[list[str]], labels: set[str]) -> tuple[int, int]:
    found = labels.intersection(
        split_unit(cell)[0] for row in rows for cell in row[: SCAN_LIMIT**2]
    )
    return len(found), _usual_width(rows)[1]


def _parse_regular(text: str, delimiter: str) -> tuple[Any, np.ndarray] | None:
    """The cells and row widths, if below any title each line is one row of the same width."""
    head = _head(text, delimiter)
    width, count = _usual_width(head)
    if count < SCAN_LIMIT // 2 or not delimiter.isascii() or f'{delimiter} "' in text:
        return None
    title = head[: [len(row) for row in head].index(width)]
    body = text.split("\n", len(title))[-1]
    open_quote = body[body.rfind("\n") :].count('"') % 2
    if open_quote or any(len(row) > width or "\n" in "".join(row) for row in title):
        return None
    names = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count("\n") + 1:  # a quote has swallowed a line end
        return None
    pieces = []
    for j, column in enumerate(table.columns):
        pieces += [
            pa.array([row[j] if j < len(row) else "" for row in title], TEXT),
            *column.chunks,
        ]
    widths = np.full(len(title) + len(table), width)
    widths[: len(title)] = [len(row) for row in title]
    return pa.concat_arrays(pieces), widths


def _are_quotes_closed(text: str, delimiter: str) -> bool:
    end = re.escape(delimiter) + r"\n"
    opening = rf'(?<![^{end}]) *"'
    rest = rf'[^"]*(?:""[^"]*)*"(?![^{end}])'
    return all(cell[1] for cell in re.finditer(f"{opening}({rest})?", text))


def _parse_any(name: str, text: str, delimiter: str, first_row: int) -> tuple[Any, np.ndarray]:
    rows: list[tuple[str, ...]] = []
    try:
        rows.extend(map(tuple, _reader(text, delimiter, strict=True)))
    except csv.Error as error:
        mend = "close it, and double any quote inside a cell"
        cause = f"a quote is not closed where its cell ends ({error}); {mend}"
        if "field limit" in str(error) and _are_quotes_closed(text, delimiter):
            mend = "shorten it or check the separators, or save the table as Parquet"
            cause = f"a cell has over {csv.field_size_limit():,} characters; {mend}"
        raise FileError(f"{name}, row {len(rows) + first_row}: {cause}") from None
    widths = np.fromiter(map(len, rows), int, len(rows))
    widest = f"{name}, row {widths.argmax() + first_row}" if rows else name
    Grid.check_size(widest, len(rows), widths.max(initial=0), len(text))
    cells = [cell for column in zip_longest(*rows, fillvalue="") for cell in column]
    return pa.array(cells, TEXT), widths
