"""Finds columns by their headers."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import MARGIN, TEXT, Grid, filled
from .model import NAME_HEADERS, FileError, Request, key, listed, quoted
from .numerals import Column, are_summaries, holds_words, looks_numeric
from .stacks import filled_down, joined
from .units import Said, are_units, split_unit

_PLURALS = {"priority": "priorities", "utility": "utilities"}


class Header:
    """The labels of a grid's columns. It keeps track of which have been used."""

    def __init__(self, body: Grid, labels: list[str], place: str, request: Request) -> None:
        self.body = body
        self.labels = labels
        self.place = place
        self.hints = request.hints
        self.said: list[Said] = []
        self._notes = request.notes
        self._places = defaultdict(list)
        self._used = {j for j, label in enumerate(labels) if request.ignores(label)}
        for j, label in enumerate(labels):
            self._places[key(label)].append(j)
        exact = set(self._places)
        for j, label in enumerate(labels):  # a unit may follow, unless another has just that name
            if (bare := split_unit(label)[0]) not in exact:
                self._places[bare].append(j)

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
        header.said.append(Said(grid.source, title, "prose"))
        header.said += [Said(grid.source, text, "context") for text in grid.context]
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
        return self.pick(sorted(j for spelling in spellings for j in self._places[key(spelling)]))

    def pick(self, places: list[int]) -> Column | None:
        if len(places := [j for j in places if j not in self._used]) > 1:
            where = " and ".join(map(self.body.column_place, places[:3]))
            repeat = f"{where} have the same header, {quoted(self.labels[places[0]])}"
            if self.hints.duplicates is None:
                raise FileError(
                    f"{self.place}: {repeat}; remove the duplicate, or choose with "
                    "--duplicates first or --duplicates last"
                )
            self._notes.append(f"{repeat}; the {self.hints.duplicates} was used")
        return self.use(places[-1 if self.hints.duplicates == "last" else 0]) if places else None

    def demand(self, label: str, flag: str) -> Column:
        """The column that a flag names."""
        if column := self.find(label):
            return column
        if self._places[key(label)]:
            raise FileError(
                f"{self.place}: {label!r}, which {flag} names, is ignored or has another use"
            )
        others = [self.labels[j] for j in self.unused() if self.labels[j]]
        raise FileError(
            f"{self.place}: no {self.body.column_word} is headed {label!r}, which {flag} names"
            f"{suggestion(label, others)}"
        )

    def optional(self, kinds: Sequence[str], naming: Sequence[Column] = ()) -> dict[str, Column]:
        """The columns of these kinds, even those that are part of the jobs' names."""
        self._used -= (shared := {column.position for column in naming})
        named = self.hints.named_columns()
        found = {
            kind: self.demand(*named[kind])
            if kind in named
            else self.find(kind, _PLURALS.get(kind, kind + "s"))
            for kind in kinds
        }
        self._used |= shared
        return {kind: column for kind, column in found.items() if column}

    def units(self) -> dict[str, Column]:
        """An unused column that has each row's unit, whatever its header."""
        for j in self.unused()[:MARGIN]:
            if are_units(pc.unique(self.peek(j).cells.text)[:MARGIN].to_pylist()):
                return {"stated unit": self.use(j)}
        return {}

    def name_columns(self, must_exist: bool) -> list[Column]:
        """The columns that a flag or a usual header marks as naming the jobs."""
        if labels := [c for c in self.hints.name_column if must_exist or self._places[key(c)]]:
            return [self.demand(label, "--name-column") for label in labels]
        return next(([column] for label in NAME_HEADERS if (column := self.find(label))), [])

    def guess_names(self, optional: dict[str, Column], numbered: bool = True) -> list[Column]:
        """The first column of words, the teams or metrics, or else a first one with no header."""
        columns = [self.peek(j) for j in self.unused() if key(self.labels[j]) != "utility"]
        columns += [optional[kind] for kind in ("team", "metric") if kind in optional]
        marks = self.hints.missing
        first = 0 if numbered and 0 in self.unused() and not self.labels[0] else None
        j = next(
            (column.position for column in columns if holds_words(column.cells.text, marks)), first
        )
        return [] if j is None else [self.use(j)]

    def names(self, naming: list[Column], speed: Column, is_long: bool = False) -> Any:
        """A name that is written once for a group is completed by the next column of words."""
        if not naming:
            return None
        parts = [column.cells.text for column in naming]
        if all(filled(part).all() for part in parts):
            return joined(parts)
        # A subtotal has its word in another column, such as the team's.
        left = (self.peek(j).cells.text for j in range(speed.position))
        for text in (text for text in left if are_summaries(text).any()):
            parts[0] = pc.if_else(~filled(parts[0]) & are_summaries(text), text, parts[0])
        is_entry = looks_numeric(speed.cells.text) & ~are_summaries(parts[0])
        if len(naming) == 1 and not is_long and (is_entry & ~filled(parts[0])).any():
            inner = (j for j in self.unused() if j > naming[0].position)
            whole = (j for j in inner if filled(self.peek(j).cells.text)[is_entry].all())
            naming = [*naming, *[self.use(j) for j in list(whole)[:1] if j < speed.position]]
        parts += [column.cells.text for column in naming[len(parts) :]]
        for k, column in enumerate(naming if is_long else naming[:-1]):
            text = filled_down(self.body, column.position, is_entry, self._notes)[0]
            parts[k] = pc.if_else(filled(parts[k]), parts[k], text)
        return joined(parts) if is_long or any(filled(part).any() for part in parts) else None

    def ignored(self) -> list[str]:
        """The unused columns that have a header or hold something."""
        return [
            self.labels[j] or self.body.column_place(j)
            for j in self.unused()
            if self.labels[j] or filled(self.peek(j).cells.text).any()
        ]


def suggestion(label: str, others: Sequence[str]) -> str:
    spellings = {key(other): other for other in others}
    if close := difflib.get_close_matches(key(label), spellings, 1, 0.8):
        return f"; did you mean {quoted(spellings[close[0]])}?"
    return f"; the others are {listed(others)}" if others else ""


def resource_indices(text: Any, request: Request) -> np.ndarray:
    """Each cell's index among the resources, or -1. A unit may follow the name."""
    encoded = (pa.array(text, TEXT) if isinstance(text, list) else text).dictionary_encode()
    places = {key(resource): j for j, resource in enumerate(request.resources)}
    found = pc.index_in(pc.utf8_lower(encoded.dictionary), pa.array(places, TEXT))
    found = found.fill_null(-1).to_numpy().copy()
    missing = {name: j for name, j in places.items() if j not in found}
    for k in np.flatnonzero(found < 0)[: MARGIN**2].tolist() if missing else ():
        label = encoded.dictionary[k].as_py()
        found[k] = missing.get(key(label), missing.get(split_unit(label)[0], -1))
    return found[encoded.indices.to_numpy()]
