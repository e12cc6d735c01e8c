"""Finds columns by their headers."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, Grid
from .model import FileError, Hints, key, listed, quoted
from .numerals import Column, holds_words

NAME_HEADERS = ("job", "jobs", "job name", "job_name", "name", "job id", "job_id", "model", "id")
_PLURALS = {"priority": "priorities", "utility": "utilities"}


class Header:
    """The first row of a grid. It keeps track of which columns have been used."""

    def __init__(self, grid: Grid, hints: Hints, notes: list[str]) -> None:
        self.labels, self.body = grid.row(0), grid.only(slice(1, None))
        self.place = f"{grid.source}, {grid.row_place(0)}"
        self.hints, self._notes = hints, notes
        self._used: set[int] = set()
        self._places: dict[str, list[int]] = defaultdict(list)
        for j, label in enumerate(self.labels):
            self._places[key(label)].append(j)

    def peek(self, j: int) -> Column:
        return Column(self.body, j, self.labels[j])

    def use(self, j: int) -> Column:
        self._used.add(j)
        return self.peek(j)

    def unused(self) -> list[int]:
        return [j for j in range(len(self.labels)) if j not in self._used]

    def find(self, *spellings: str) -> Column | None:
        """The unused column that has any of these headers."""
        places = sorted(j for s in spellings for j in self._places[key(s)] if j not in self._used)
        if len(places) > 1:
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
        others = [self.labels[j] for j in self.unused() if self.labels[j]]
        raise FileError(
            f"{self.place}: no {self.body.column_word} is headed {label!r}, which {flag} names"
            f"{suggestion(label, others)}"
        )

    def optional(self, kinds: Sequence[str], naming: Sequence[Column] = ()) -> dict[str, Column]:
        """The columns of these kinds, even those that are part of the jobs' names."""
        self._used -= (shared := {column.position for column in naming})
        found = {
            kind: self.demand(self.hints.count_column or kind, "--count-column")
            if kind == "count"
            else self.find(kind, _PLURALS.get(kind, kind + "s"))
            for kind in kinds
        }
        self._used |= shared
        return {kind: column for kind, column in found.items() if column}

    def name_columns(self) -> list[Column]:
        """The columns that a flag or a usual header marks as naming the jobs."""
        if self.hints.name_columns:
            return [self.demand(label, "--name-column") for label in self.hints.name_columns]
        return next(([column] for label in NAME_HEADERS if (column := self.find(label))), [])

    def ignored(self) -> list[str]:
        """The unused columns that have a header or hold something."""
        return [
            self.labels[j] or self.body.column_place(j)
            for j in self.unused()
            if self.labels[j] or pc.any(pc.not_equal(self.peek(j).cells.text, "")).as_py()
        ]


def team_as_names(optional: dict[str, Column]) -> list[Column]:
    """Where no other column names the jobs, their teams do."""
    return (
        [optional["team"]]
        if "team" in optional and holds_words(optional["team"].cells.text)
        else []
    )


def suggestion(label: str, others: Sequence[str]) -> str:
    spellings = {key(other): other for other in others}
    if close := difflib.get_close_matches(key(label), spellings, 1, 0.8):
        return f"; did you mean {quoted(spellings[close[0]])}?"
    return f"; the others are {listed(others)}" if others else ""


def joined_names(columns: Sequence[Column]) -> Any:
    parts = [column.cells.text for column in columns]
    if len(parts) < 2:
        return parts[0] if parts else None
    return pc.binary_join_element_wise(*parts, pa.scalar(" / ", TEXT))
