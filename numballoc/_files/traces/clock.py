"""Columns of moments and of durations, as seconds. A blank is NaN."""

from __future__ import annotations

import re
from datetime import UTC, datetime

import numpy as np
import pyarrow.compute as pc

from ..tables.grid import as_mask
from ..tables.model import FileError, quoted
from ..tables.numerals import Column, are_durations, are_missing
from .model import SECONDS_IN, TraceHints

Array = np.ndarray

NO_TIME = ["unknown", "nat", "invalid"]  # besides the usual marks for a blank
_PLAIN_NUMBER = r"(?i)^[+-]?(inf|[\d\pZ,']*\.?[\d\pZ]*|[\d.]*,\d+)(e[+-]?\d+)?$"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_COMPACT_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d)?")
# As Slurm writes it, or as pandas and Python do.
_CLOCK = re.compile(r"(?:(\d+)(?:-| days?,? ))?(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?)")
_OTHER_UNIT = re.compile(
    r"(?i)(?<![a-z])(ms|msecs?|millis\w*|us|ns|mins?|minutes?|h|hrs?|hours?|d|days?)(?![a-z])"
)
# Last words of a header that can only be its unit. "min" may also stand for a minimum.
_UNIT_OF_WORD = {
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_SERIAL_DAYS = 36526, 73051  # the years 2000 to 2099, as a spreadsheet counts them
_MOST_SECONDS = 1e11  # 3,000 years, whereas milliseconds since 1970 are 1e12


def is_numeric(column: Column) -> bool:
    """By its first cell that is not blank; True if all are. If not, it has dates or clock times."""
    text, stored = column.cells
    is_plain = as_mask(pc.match_substring_regex(text, _PLAIN_NUMBER))
    is_number = is_plain | (False if stored is None else ~np.isnan(stored))
    return bool(is_number[~are_missing(text, NO_TIME)][:1].all())


def in_seconds(column: Column, numbers: Array, hints: TraceHints) -> Array:
    """From the numbers in a column that `is_numeric`."""
    has_own_unit = are_durations(column)
    if hints.time_unit is None:
        mend = f"name its unit with --time-unit, from {', '.join(SECONDS_IN)}"
        if _OTHER_UNIT.search(_WORD_BREAK.sub(" ", column.label)) and not has_own_unit.any():
            raise FileError(
                f"{column.grid.source}: the column {quoted(column.label)} may not be in seconds; "
                + mend
            )
        column.require(
            ~(np.isfinite(numbers) & (numbers > _MOST_SECONDS)), f"is too large for seconds; {mend}"
        )
    return numbers * np.where(has_own_unit, 1, SECONDS_IN[_unit(column.label, hints)])


def _unit(label: str, hints: TraceHints) -> str:
    """The flag is for the columns whose headers do not end in their own unit."""
    words = re.findall("[a-z]+", _WORD_BREAK.sub(" ", label).lower()) or [""]
    own = (unit for unit, pattern in _UNIT_OF_WORD.items() if re.fullmatch(pattern, words[-1]))
    return next(own, hints.time_unit or "s")


def refuse_dates_as_numbers(column: Column, numbers: Array) -> None:
    known = numbers[~np.isnan(numbers)]
    if len(known) and all(_COMPACT_DATE.fullmatch(f"{number:.15g}") for number in known):
        raise FileError(
            f"{column.grid.source}: the column {quoted(column.label)} may hold dates; pass "
            "--date-format '%Y%m%d', with %H if it has hours, or else --time-unit s"
        )
    if ((_SERIAL_DAYS[0] <= known) & (known < _SERIAL_DAYS[1])).all() and (known % 1).any():
        raise FileError(
            f"{column.grid.source}: the column {quoted(column.label)} may hold a spreadsheet's "
            "numbers of days; format it as dates or, if it is in seconds, pass --time-unit s"
        )


def read_dates(column: Column, date_format: str | None, notes: list[str]) -> Array:
    """Seconds since 1970. A date without a time zone is taken as UTC."""
    text = column.cells.text
    seconds, has_zone = np.full(len(text), np.nan), {}
    cells = text.to_pylist()
    for i in np.flatnonzero(~are_missing(text, NO_TIME)).tolist():
        if (date := _date(cells[i], date_format)) is None:
            shape = "YYYY-MM-DD hh:mm:ss" if date_format is None else quoted(date_format)
            raise column.error(
                i,
                f"is not a date of the form {shape}; give seconds throughout, or describe the "
                "dates with --date-format, such as '%d/%m/%Y %H:%M'",
            )
        has_zone[date.tzinfo is not None] = i
        seconds[i] = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    if len(has_zone) > 1:
        raise column.error(has_zone[False], "has no time zone, but other dates have; add it")
    if False in has_zone:
        notes.append("dates have no time zone, so a change to or from summer time is not seen")
    return seconds


def _date(cell: str, date_format: str | None) -> datetime | None:
    try:
        if date_format is not None:
            return datetime.strptime(cell, date_format)
        cell = re.sub(r" ?UTC$", "Z", cell)
        return datetime.fromisoformat(cell) if _ISO_DATE.match(cell) else None
    except ValueError:
        return None


def read_clock_times(column: Column, *, may_lack_hours: bool = False) -> Array:
    """Durations of the form [days-]hh:mm:ss."""
    text = column.cells.text
    seconds, cells = np.full(len(text), np.nan), text.to_pylist()
    for i in np.flatnonzero(~are_missing(text, NO_TIME)).tolist():
        match = _CLOCK.fullmatch(cells[i])
        if match is None or (match[2] is None and not may_lack_hours):
            raise column.error(i, "is no duration; write them all in seconds or as [d-]hh:mm:ss")
        seconds[i] = np.dot([float(part or 0) for part in match.groups()], [86400, 3600, 60, 1])
    return seconds
