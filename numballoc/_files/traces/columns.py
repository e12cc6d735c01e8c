"""Finds a trace's columns by their headers, and reads each as what it holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..tables.grid import Grid
from ..tables.model import FileError, key, listed, quoted
from ..tables.numerals import Column, are_missing, read_numbers
from . import clock
from .model import TEXT_FIELDS, TraceHints, flag_of

_MOMENTS, _SPANS = ("arrival", "start", "end"), ("duration", "deadline")


class Header:
    """A grid's header, which is the first row that has a given label, and the rows below it."""

    def __init__(self, grid: Grid, label: str, hints: TraceHints) -> None:
        head = grid.head()
        at = next((i for i, row in enumerate(head) if key(label) in map(key, row)), None)
        if at is None:
            raise FileError(
                f"{grid.source}: it has no column {quoted(label)}, but begins with "
                f"{listed(head[0])}; name the jobs' times of arrival with {flag_of('arrival')}"
            )
        grid.only(slice(at, None)).check_widths()
        self.labels, self.body = head[at], grid.only(slice(at + 1, None))
        self._hints, self._used = hints, set[str]()
        if not len(self.body.rows):
            raise FileError(f"{grid.source}: it has a header, but no jobs")
        if unknown := [
            name for name in hints.table.ignore if key(name) not in map(key, self.labels)
        ]:
            raise FileError(f"{grid.source}: it has no column {quoted(unknown[0])} to --ignore")

    def find(self, label: str) -> Column | None:
        found = [j for j, own in enumerate(self.labels) if key(own) == key(label)]
        if not found or key(label) in map(key, self._hints.table.ignore):
            return None
        if len(found) > 1:
            raise FileError(
                f"{self.body.source}: it has the column {quoted(label)} twice; keep one"
            )
        self._used.add(key(label))
        return Column(self.body, found[0], self.labels[found[0]])

    def fields(self, usual: Mapping[str, Sequence[str]]) -> dict[str, Column]:
        """The columns that flags name. Any other field has the first of its `usual` headers."""
        found = {}
        for name, label in self._hints.columns.items():
            if (column := self.find(label)) is None:
                raise FileError(
                    f"{self.body.source}: {flag_of(name)} names {quoted(label)}, but its columns "
                    f"are {listed(self.labels, 30)}"
                )
            found[name] = column
        taken = set(map(key, self._hints.columns.values()))
        for name in (name for name in usual if name not in found):
            columns = (self.find(label) for label in usual[name] if key(label) not in taken)
            if column := next(filter(None, columns), None):
                found[name] = column
        return found

    def unused(self) -> list[str]:
        return [label for label in self.labels if label and key(label) not in self._used]


def read_fields(
    fields: dict[str, Column], speeds: list[Column], hints: TraceHints, notes: list[str]
) -> tuple[dict[str, Any], list[np.ndarray], bool]:
    """Each field's values, with times in seconds; the speeds; and whether arrivals are dates."""
    values = {name: fields[name].cells.text.to_pylist() for name in TEXT_FIELDS if name in fields}
    for name in (name for name in (*_MOMENTS, *_SPANS) if name in fields):
        column = fields[name]
        if name in _MOMENTS and (hints.date_format is not None or not clock.is_numeric(column)):
            values[name] = clock.read_dates(column, hints.date_format, notes)
        elif not clock.is_numeric(column):
            values[name] = clock.read_clock_times(column)
    ends = [name for name in ("start", "end") if name in fields and _has_time(fields[name]).any()]
    if len({name in values for name in ends}) > 1:
        raise fields["end"].error(0, "and its start must both be dates, or both be seconds")
    has_dates = "arrival" in values

    # All numbers are read at once, since they share a decimal mark.
    times = [name for name in (*_MOMENTS, *_SPANS) if name in fields and name not in values]
    rows = {name: np.flatnonzero(_has_time(fields[name])) for name in times}
    columns = {name: column for name, column in fields.items() if name not in values}
    columns |= {
        name: fields[name]._replace(grid=fields[name].grid.only(rows[name])) for name in times
    }
    numbers = read_numbers([*speeds, *columns.values()], hints.table.decimal, notes)
    for column, own in zip(speeds, numbers, strict=False):
        column.require(~(own < 0) & ~np.isinf(own), "is no speed; it must be finite and 0 or more")
    for (name, column), own in zip(columns.items(), numbers[len(speeds) :], strict=True):
        _check(name, column, own)
        values[name] = own
    for name in times:
        if name in _MOMENTS and hints.time_unit is None:
            clock.refuse_dates_as_numbers(columns[name], values[name])
        seconds = np.full(len(fields[name].grid.rows), np.nan)
        seconds[rows[name]] = clock.in_seconds(columns[name], values[name], hints)
        values[name] = seconds
    return values, numbers[: len(speeds)], has_dates


def _has_time(column: Column) -> np.ndarray:
    return ~are_missing(column.cells.text, clock.NO_TIME)


def _check(name: str, column: Column, numbers: np.ndarray) -> None:
    """A blank passes."""
    if name not in ("min_run", "deadline"):
        column.require(~np.isinf(numbers), "must be finite")
    if name != "priority":
        column.require(~(numbers < 0), "must be 0 or more")
    if name in ("weight", "min_run"):
        column.require(numbers != 0, "must be positive")
    if name in ("priority", "min_run"):
        column.require(~(np.floor(numbers) < numbers), "must be a whole number")
