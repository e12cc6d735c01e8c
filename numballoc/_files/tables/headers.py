"""Finds columns by their headers."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .direction_column import has_remarks_on_direction, is_direction_column
from .grid import SCAN_LIMIT, TEXT, Grid, filled
from .marks import is_just_a_mark
from .model import NAME_HEADERS, FileError, Request, key, listed, quoted
from .multilevel import filled_down, joined
from .numerals import Column, are_summaries, holds_numbers, holds_words, looks_numeric
from .refusals import NoTableError
from .units import Description, are_units, may_head_throughputs, split_unit

_PLURALS = {"priority": "priorities", "utility": "utilities"}
# Columns that name no job, even when they are not read.
_OPTIONAL = r"(demand|weight|floor|target|count|replica)s?|(priorit|utilit)(y|ies)"
_REMARKS = r"(note|comment|remark)s?"


class Header:
    """The labels of a grid's columns, and which columns have been put to use.

    Every method that returns a column marks it as used, except `peek`. A column has one use.
    """

    def __init__(self, body: Grid, labels: list[str], place: str, request: Request) -> None:
        self.body = body
        self.labels = labels
        self.place = place
        self.hints = request.hints
        self.descriptions: list[Description] = []
        self._notes = request.notes
        self._positions = defaultdict(list)
        self._used = {j for j, label in enumerate(labels) if request.ignores(label)}
        for j, label in enumerate(labels):
            self._positions[key(label)].append(j)
        exact = set(self._positions)
        for j, label in enumerate(labels):  # a unit may follow, unless another has just that name
            bare = split_unit(label)[0]
            if bare not in exact:
                self._positions[bare].append(j)

    @classmethod
    def below_title(
        cls, grid: Grid, top: int, request: Request, labels: list[str] | None = None, rows: int = 1
    ) -> Header:
        """The header takes `rows` rows from `top` on."""
        place = f"{grid.source}, {grid.row_place(top)}"
        labels = labels or grid.row(top)
        grid.only(slice(top, None)).check_widths()
        header = cls(grid.only(slice(top + rows, None)), labels, place, request)
        if not len(header.body.rows):
            raise FileError(f"{place}: no jobs follow this header")
        if top or rows > 1:
            request.notes.append(f"took no jobs from what stands above {header.body.row_place(0)}")
        title = " ".join([grid.caption, *(cell for i in range(top) for cell in grid.row(i))])
        header.descriptions.append(Description(grid.source, title, "caption"))
        header.descriptions += [Description(grid.source, text, "context") for text in grid.context]
        return header

    def peek(self, j: int) -> Column:
        return Column(self.body, j, self.labels[j])

    def use(self, j: int) -> Column:
        self._used.add(j)
        return self.peek(j)

    def unused(self) -> list[int]:
        return [j for j in range(len(self.labels)) if j not in self._used]

    def find(self, *spellings: str) -> Column | None:
        """The unused column that has any of these headers."""
        return self.pick(
            sorted(j for spelling in spellings for j in self._positions[key(spelling)])
        )

    def pick(self, positions: list[int]) -> Column | None:
        """The one unused column among these, or the one that --duplicates chooses."""
        positions = [j for j in positions if j not in self._used]
        if len(positions) > 1:
            where = " and ".join(map(self.body.column_place, positions[:3]))
            repeat = f"{where} have the same header, {quoted(self.labels[positions[0]])}"
            if self.hints.duplicates is None:
                raise FileError(
                    f"{self.place}: {repeat}; remove the duplicate, or choose with "
                    "--duplicates first or --duplicates last"
                )
            self._notes.append(f"{repeat}; the {self.hints.duplicates} was used")
        return (
            self.use(positions[-1 if self.hints.duplicates == "last" else 0]) if positions else None
        )

    def require_column(self, label: str, flag: str) -> Column:
        """The column that a flag names."""
        if column := self.find(label):
            return column
        raise self.lacks(label, flag)

    def lacks(self, label: str, flag: str) -> FileError:
        """The error for a column that a flag names, and that is not to be had."""
        if self._positions[key(label)]:
            return FileError(
                f"{self.place}: {label!r}, which {flag} names, is ignored or has another use"
            )
        others = [self.labels[j] for j in self.unused() if self.labels[j]]
        return (NoTableError if flag == "--limits" else FileError)(
            f"{self.place}: no {self.body.column_word} is headed {label!r}, which {flag} names"
            f"{suggestion(label, others)}"
        )

    def optional(self, kinds: Sequence[str], naming: Sequence[Column] = ()) -> dict[str, Column]:
        """The columns of these kinds, even those that are part of the jobs' names."""
        shared = {column.position for column in naming}
        self._used -= shared  # for this search only
        named = self.hints.named_columns()
        found = {
            kind: self.require_column(*named[kind])
            if kind in named
            else self.find(kind, _PLURALS.get(kind, kind + "s"))
            for kind in kinds
        }
        self._used |= shared
        found["direction"] = self._direction()
        return {kind: column for kind, column in found.items() if column}

    def _direction(self) -> Column | None:
        columns = list(filter(is_direction_column, map(self.peek, self.unused()[:SCAN_LIMIT])))
        if len(columns) > 1:
            labels = listed([column.label for column in columns])
            raise FileError(
                f"{self.place}: each of {labels} says which way is better; say it in one, and drop "
                "the others with --ignore"
            )
        return self.use(columns[0].position) if columns else None

    def about_values(self, optional: dict[str, Column]) -> dict[str, Column]:
        """Unused columns with each row's unit or which way is better, whatever their header."""
        columns = [self.peek(j) for j in self.unused()[:SCAN_LIMIT]]
        marks = [column.label for column in columns if is_just_a_mark(column.label)]
        self.descriptions += [Description(self.place, mark, "caption") for mark in marks]
        found = {"stated unit": next(filter(_holds_units, columns), None)}
        if "direction" not in optional:
            found["direction"] = next(filter(has_remarks_on_direction, columns), None)
        return {kind: self.use(column.position) for kind, column in found.items() if column}

    def name_columns(self, must_exist: bool) -> list[Column]:
        """The columns that a flag or a usual header marks as naming the jobs."""
        if labels := [c for c in self.hints.name_column if must_exist or self._positions[key(c)]]:
            return [self.require_column(label, "--name-column") for label in labels]
        for label in NAME_HEADERS:
            if column := self.find(label):
                return [column]
        return []

    def guess_names(self, optional: dict[str, Column], numbered: bool = True) -> list[Column]:
        """The first column of words, or else a first column of numbers.

        Failing those, it is one of remarks, teams or metrics, or a saved index if `numbered`.
        """
        columns = [self.peek(j) for j in self.unused() if key(self.labels[j]) != "utility"]
        columns += [optional[kind] for kind in ("team", "metric") if kind in optional]
        words = (c for c in columns if holds_words(c.cells.text, self.hints.missing))
        first_words = next(words, None)
        has_other_use = first_words is None or (
            first_words.position in self._used
            or re.fullmatch(_REMARKS, key(first_words.label))
            or _holds_units(first_words)
        )
        if has_other_use and self._first_may_name():
            return [self.use(0)]
        if first_words:
            return [self.use(first_words.position)]
        has_index = 0 in self.unused() and not self.labels[0]
        return [self.use(0)] if numbered and has_index else []

    def _first_may_name(self) -> bool:
        """Whether the first column has numbers such as sequence lengths."""
        label = self.labels[0]
        if 0 in self._used or not label or re.fullmatch(_OPTIONAL, key(label)):
            return False
        if may_head_throughputs(label) and not self.body.index_width:
            return False
        return looks_numeric(self.peek(0).cells.text[:1000]).mean() > 1 / 2

    def with_index(self, naming: list[Column]) -> list[Column]:
        """All levels of pandas' index, if the one that names the jobs does not tell them apart."""
        levels = np.flatnonzero(self.body.columns < self.body.index_width).tolist()
        if self.hints.name_column or len(naming) != 1 or naming[0].position not in levels:
            return naming
        text = naming[0].cells.text
        if pc.count_distinct(text).as_py() == len(text):
            return naming
        return [self.use(j) for j in levels if j not in self._used or j == naming[0].position]

    def names(self, naming: list[Column], throughput: Column, is_long: bool = False) -> Any:
        """Each row's name, joined from the `naming` columns; None if a wide table has none.

        A name that is written once for a group of rows holds for them all. In a wide table, the
        next column then tells those rows apart.
        """
        if not naming:
            return None
        parts = [column.cells.text for column in naming]
        if all(filled(part).all() for part in parts):
            return joined(parts)
        for j in range(throughput.position):  # a subtotal may have its word in another column
            text = self.peek(j).cells.text
            parts[0] = pc.if_else(~filled(parts[0]) & are_summaries(text), text, parts[0])
        is_entry = looks_numeric(throughput.cells.text) & ~are_summaries(parts[0])
        if len(naming) == 1 and not is_long and (is_entry & ~filled(parts[0])).any():
            inner = self._first_full_column(naming[0].position, throughput.position, is_entry)
            if inner:
                naming = [*naming, inner]
                parts.append(inner.cells.text)
        for k, column in enumerate(naming if is_long else naming[:-1]):
            text, _ = filled_down(self.body, column.position, is_entry, self._notes)
            parts[k] = pc.if_else(filled(parts[k]), parts[k], text)
        return joined(parts) if is_long or any(filled(part).any() for part in parts) else None

    def _first_full_column(self, left: int, right: int, is_entry: np.ndarray) -> Column | None:
        """The first unused one between two others that has a cell for every entry."""
        for j in self.unused():
            if left < j < right and filled(self.peek(j).cells.text)[is_entry].all():
                return self.use(j)
        return None

    def ignored(self) -> list[str]:
        """The unused columns that have a header or hold something."""
        return [
            self.labels[j] or self.body.column_place(j)
            for j in self.unused()
            if self.labels[j] or filled(self.peek(j).cells.text).any()
        ]


def _holds_units(column: Column) -> bool:
    """A column of numbers with units is another measurement."""
    cells = pc.unique(column.cells.text)[:SCAN_LIMIT]
    return are_units(cells.to_pylist()) and not holds_numbers(cells)


def require_header(grid: Grid, top: int | None, example: str) -> int:
    if top is None:
        place = f"{grid.source}, {grid.row_place(0)}"
        raise NoTableError(
            f"{place}: a long table needs a header above this row, such as {example}"
        )
    return top


def suggestion(label: str, others: Sequence[str]) -> str:
    spellings = {key(other): other for other in others}
    if close := difflib.get_close_matches(key(label), spellings, 1, 0.8):
        return f"; did you mean {quoted(spellings[close[0]])}?"
    return f"; the others are {listed(others)}" if others else ""


def resource_indices(text: Any, request: Request) -> np.ndarray:
    """Each cell's index among the resources, or -1. A unit may follow the name."""
    encoded = (pa.array(text, TEXT) if isinstance(text, list) else text).dictionary_encode()
    positions = {key(resource): j for j, resource in enumerate(request.resources)}
    found = pc.index_in(pc.utf8_lower(encoded.dictionary), pa.array(positions, TEXT))
    found = found.fill_null(-1).to_numpy().copy()
    missing = {name: j for name, j in positions.items() if j not in found}
    if missing:  # look again in Python, which is slow, for another spelling or a unit
        for k in np.flatnonzero(found < 0)[: SCAN_LIMIT**2].tolist():
            label = encoded.dictionary[k].as_py()
            found[k] = missing.get(key(label), missing.get(split_unit(label)[0], -1))
    return found[encoded.indices.to_numpy()]
