"""Reads numbers as people write them, with one decimal mark for the whole table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, Cells, Grid, mask
from .model import FileError, quoted
from .units import UNIT, Said

_MISSING = ["", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "na", "nan", "none", "null", "oom"]
_SPACES = " \u00a0\u2009\u202f'\u2019"  # between thousands, whatever the decimal mark
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal, thousands
_MARGINS = r"(sub)?totals?|average|avg|(geo|geo\. |geometric )?mean|median"
_SUMMARY = rf"(^| / )((.* )?({_MARGINS})( .*)?|sum|all|overall)[.:]?($| / )"
# A number with a unit, an error or both, in either order.
_ERROR = r"\(?(?:±|\+/?-) ?[\d.,]+(?:e-?\d+)? ?%?\)?"
_DRESSED = (
    rf"^(?P<number>[+-]?[\d.,][\d.,{_SPACES}]*?(?:e[+-]?\d+)?) ?"
    rf"(?:(?P<unit>{UNIT})(?: ?{_ERROR}(?: ?{UNIT})?)?|{_ERROR} ?(?P<late>{UNIT})?)$"
)


def _pattern(decimal: str, thousands: str) -> str:
    grouped = (
        rf"[1-9]\d{{0,2}}([{thousands}]\d{{3}})+|[1-9]\d{{0,2}}([{_SPACES}]\d{{3}})+"
        rf"|[1-9]\d?([{thousands}]\d\d)+[{thousands}]\d{{3}}"  # in lakhs
    )
    return rf"^[+-]?((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$"


_PATTERNS = {name: _pattern(*marks) for name, marks in _MARKS.items()}


def _fits(text: Any, decimal: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, _PATTERNS[decimal]))


def _among(text: Any, words: Sequence[str]) -> np.ndarray:
    return mask(pc.is_in(pc.ascii_lower(text), pa.array(words, TEXT)))


def looks_numeric(text: Any) -> np.ndarray:
    text = pa.array(text, TEXT) if isinstance(text, list) else text
    found = _fits(text, "point") | _fits(text, "comma") | _among(text, ["inf"])
    return found | mask(pc.match_substring_regex(text, _DRESSED, ignore_case=True))


def are_missing(text: Any) -> np.ndarray:
    return _among(pa.array(text, TEXT) if isinstance(text, list) else text, _MISSING)


def are_summaries(text: Any) -> np.ndarray:
    """Which names, or parts of joined ones, are those of totals and margins."""
    return mask(pc.match_substring_regex(text, _SUMMARY, ignore_case=True))


def are_words(text: Any) -> np.ndarray:
    """Which cells are neither numbers nor missing."""
    return ~(looks_numeric(text) | are_missing(text))


def holds_words(text: Any) -> bool:
    """Whether a column has words near its top."""
    return bool(are_words(text[:1000]).any())


def holds_numbers(text: Any) -> bool:
    """Whether a column is one of numbers, though perhaps with some words that are faults."""
    return bool(2 * looks_numeric(text[:1000]).sum() >= are_words(text[:1000]).sum())


class Column(NamedTuple):
    """One of a grid's columns, below its header."""

    grid: Grid
    position: int
    label: str

    @property
    def cells(self) -> Cells:
        return self.grid.column(self.position)

    def text(self, i: int) -> str:
        return self.grid.only([i]).column(self.position).text[0].as_py()

    def error(self, i: int, cause: str) -> FileError:
        place = self.grid.place(i, self.position, self.label)
        text = self.text(i)
        return FileError(f"{place}: {quoted(text) if text else 'a blank'} {cause}")

    def require(self, valid: np.ndarray, cause: str) -> None:
        if not valid.all():
            raise self.error(int(valid.argmin()), cause)


class _Spelt(NamedTuple):
    """The cells of a column whose numbers are text."""

    column: Column
    rows: np.ndarray
    text: Any


def read_numbers(
    columns: Sequence[Column],
    decimal: str | None,
    notes: list[str],
    said: list[Said] | None = None,
    measured: int = 0,
) -> list[np.ndarray]:
    """Each column's numbers, with NaN for a blank or a word such as n/a.

    The first `measured` columns may have errors, and units, which are added to `said`.
    """
    values, spelt = [], []
    for k, column in enumerate(columns):
        text, stored = column.cells
        values.append(np.full(len(text), np.nan) if stored is None else stored)
        rows = np.flatnonzero(np.isnan(values[-1]) & ~are_missing(text))
        cells = _Spelt(column, rows, text if len(rows) == len(text) else text.take(rows))
        spelt.append(_undressed(cells, said) if said is not None and k < measured else cells)
    reason = f"--decimal {decimal} was given"
    if decimal is None:
        decimal, reason = _find_decimal(spelt, notes)
    for numbers, cells in zip(values, spelt, strict=True):
        numbers[cells.rows] = _convert(cells, decimal, reason)
    return values


def _undressed(cells: _Spelt, said: list[Said]) -> _Spelt:
    column, rows, text = cells
    with suppress(pa.ArrowInvalid):
        text.cast(pa.float64())
        return cells
    parts = pc.extract_regex(text, f"(?i){_DRESSED}")
    number, *either = (pc.struct_field(parts, name) for name in ("number", "unit", "late"))
    units = pc.binary_join_element_wise(*either, pa.scalar("", TEXT))
    for unit in filter(None, pc.unique(units).to_pylist()):
        row = rows[pc.index(units, unit).as_py()]
        said.append(Said(column.grid.place(row, column.position, column.label), unit))
    return cells._replace(text=pc.coalesce(number, text))


def _find_decimal(spelt: list[_Spelt], notes: list[str]) -> tuple[str, str]:
    """The decimal mark that the first telling cell shows, and a phrase that points to that cell."""
    for stop in (1000, None):  # the top nearly always tells
        for column, rows, text in spelt:
            point, comma = _fits(text[:stop], "point"), _fits(text[:stop], "comma")
            if (telling := point != comma).any():
                at = int(telling.argmax())
                shown = f"{column.grid.row_place(rows[at])} has {quoted(text[at].as_py())}"
                return "point" if point[at] else "comma", shown
    # What is left reads either way: 1,234 or 1.234.
    for mark in ",.":
        for column, rows, text in spelt:
            marked = mask(pc.match_substring(text, mark)) & _fits(text, "point")
            if not marked.any():
                continue
            i, delimiter = rows[marked.argmax()], column.grid.delimiter
            if mark == "," or delimiter == ";":
                cell = column.text(i)
                raise column.error(
                    i,
                    f"is ambiguous: it may be {cell.replace(mark, '')} or "
                    f"{cell.replace(mark, '.')}; name the decimal mark with --decimal point "
                    "or --decimal comma",
                )
            if delimiter != ",":
                notes.append(
                    f"the point in {quoted(column.text(i))} was read as a decimal mark; if it "
                    "separates thousands, pass --decimal comma"
                )
            break
    return "point", "no cell has a decimal comma"


def _convert(cells: _Spelt, decimal: str, reason: str) -> np.ndarray:
    column, rows, text = cells
    if decimal == "point":
        with suppress(pa.ArrowInvalid):
            plain = text.cast(pa.float64()).to_numpy()
            if not np.isnan(plain).any():
                return plain
    valid = _fits(text, decimal) | _among(text, ["inf", "infinity"])
    if not valid.all():
        at = int(valid.argmin())
        cause = "is not a number"
        if looks_numeric(text[at : at + 1])[0]:
            cause += f" with a decimal {decimal}, and {reason}; use one decimal mark throughout"
        elif text[at].as_py().startswith("="):
            cause = "is a formula with no saved value; open the file in a spreadsheet and save it"
        raise column.error(rows[at], cause)
    mark, thousands = _MARKS[decimal]
    text = pc.replace_substring_regex(text, f"[{thousands}{_SPACES}]", "")
    return pc.replace_substring(text, mark, ".").cast(pa.float64()).to_numpy()
