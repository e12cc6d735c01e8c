"""Finds columns by their headers."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import SCAN_LIMIT, TEXT, Grid, filled
from .model import NAME_HEADERS, FileError, Request, key, listed, quoted
from .multilevel import filled_down, joined
from .numerals import Column, are_summaries, holds_words, looks_numeric
from .units import Description, are_units, split_unit

_PLURALS = {"priority": "priorities", "utility": "utilities"}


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
        return FileError(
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
        return {kind: column for kind, column in found.items() if column}

    def units(self) -> dict[str, Column]:
        """An unused column that has each row's unit, whatever its header."""
        for j in self.unused()[:SCAN_LIMIT]:
            if are_units(pc.unique(self.peek(j).cells.text)[:SCAN_LIMIT].to_pylist()):
                return {"stated unit": self.use(j)}
        return {}

    def name_columns(self, must_exist: bool) -> list[Column]:
        """The columns that a flag or a usual header marks as naming the jobs."""
        if labels := [c for c in self.hints.name_column if must_exist or self._positions[key(c)]]:
            return [self.require_column(label, "--name-column") for label in labels]
        for label in NAME_HEADERS:
            if column := self.find(label):
                return [column]
        return []

    def guess_names(self, optional: dict[str, Column], numbered: bool = True) -> list[Column]:
        """The first column of words, the teams or metrics, or else a saved index if `numbered`."""
        columns = [self.peek(j) for j in self.unused() if key(self.labels[j]) != "utility"]
        columns += [optional[kind] for kind in ("team", "metric") if kind in optional]
        for column in columns:
            if holds_words(column.cells.text, self.hints.missing):
                return [self.use(column.position)]
        has_index = 0 in self.unused() and not self.labels[0]
        return [self.use(0)] if numbered and has_index else []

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


def require_header(grid: Grid, top: int | None, example: str) -> int:
    if top is None:
        place = f"{grid.source}, {grid.row_place(0)}"
        raise FileError(f"{place}: a long table needs a header above this row, such as {example}")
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
