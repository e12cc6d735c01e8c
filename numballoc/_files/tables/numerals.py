"""Reads numbers as people write them, with one decimal mark for the whole table."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, Cells, Grid, as_mask, filled
from .marks import LOWER, mark_of
from .model import FileError, quoted
from .units import UNIT, has_rate_unit, is_time, split_unit

_MISSING = ["", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "na", "nan", "none", "null", "oom"]
_SPACES = " \u00a0\u2009\u202f'\u2019"  # between thousands, whatever the decimal mark
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal, thousands
_SUMMARY_WORDS = r"(sub)?totals?|average|avg|(geo|geo\. |geometric )?mean|median"
_SUMMARY = rf"(^| / )((.* )?({_SUMMARY_WORDS})( .*)?|sum|all|overall)[.:]?($| / )"
# A number may have a unit, an error or both, in either order, and then a remark.
_ERROR = r"\(?(?:±|\+/?-) ?[\d.,]+(?:e-?\d+)? ?%?\)?"
_UNIT_AND_ERROR = rf"(?P<unit>{UNIT})(?: ?{_ERROR}(?: ?{UNIT})?)?|{_ERROR} ?(?P<late>{UNIT})?"
# A footnote mark, or words in brackets.
_REMARK = r"[*\x{2020}\x{2021}§]+|\[\w{1,3}\]|\([^\d\s()±+.,-][^()]+\)"
_ANNOTATED = (
    rf"^(?P<number>[+-]?[\d.,][\d.,{_SPACES}]*?(?:e[+-]?\d+)?)\s?"
    rf"(?:(?:{_UNIT_AND_ERROR})\s?(?P<remark>{_REMARK})?|(?P<lone_remark>{_REMARK}))$"
)
_CLOCK = r"\d+(:\d\d){1,2}([.,]\d+)?"
_REMARKED = "read numbers without their remarks"
_MULTIPLIER = r"(?i)\(x ?\d|thousand|illion"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = (
        rf"[1-9]\d{{0,2}}([{thousands}]\d{{3}})+|[1-9]\d{{0,2}}([{_SPACES}]\d{{3}})+"
        rf"|[1-9]\d?([{thousands}]\d\d)+[{thousands}]\d{{3}}"  # in lakhs
    )
    return rf"^[+-]?((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$"


_PATTERNS = {name: _pattern(*marks) for name, marks in _MARKS.items()}


def _fits(text: Any, decimal: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(text, _PATTERNS[decimal]))


def _among(text: Any, words: Sequence[str]) -> np.ndarray:
    return as_mask(pc.is_in(pc.ascii_lower(text), pa.array(words, TEXT)))


def looks_numeric(text: Any) -> np.ndarray:
    text = pa.array(text, TEXT) if isinstance(text, list) else text
    found = _fits(text, "point") | _fits(text, "comma") | _among(text, ["inf"])
    if found.all():
        return found
    return found | as_mask(pc.match_substring_regex(text, _ANNOTATED, ignore_case=True))


def are_missing(text: Any, marks: Sequence[str] = ()) -> np.ndarray:
    """`marks` are those of --missing."""
    text = pa.array(text, TEXT) if isinstance(text, list) else text
    if not marks:
        return _among(text, _MISSING)
    words = [*_MISSING, *(mark.strip().lower() for mark in marks)]
    return as_mask(pc.is_in(pc.utf8_lower(text), pa.array(words, TEXT)))


def are_summaries(text: Any) -> np.ndarray:
    """Which names, or parts of joined ones, are those of totals and margins."""
    return as_mask(pc.match_substring_regex(text, _SUMMARY, ignore_case=True))


def are_words(text: Any, marks: Sequence[str] = ()) -> np.ndarray:
    """Which cells are neither numbers nor missing."""
    return ~(looks_numeric(text) | are_missing(text, marks))


def _are_plain(text: Any) -> bool:
    """Whether every cell is a bare number. This is far quicker than a pattern."""
    try:
        text.cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def holds_words(text: Any, marks: Sequence[str] = ()) -> bool:
    """Whether a column has words near its top."""
    if _are_plain(text[:1000]):
        return False
    return bool(are_words(text[:1000], marks).any())


def holds_numbers(text: Any, marks: Sequence[str] = ()) -> bool:
    """Whether a column is one of numbers, though perhaps with some words that are faults."""
    return bool(2 * looks_numeric(text[:1000]).sum() >= are_words(text[:1000], marks).sum())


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


class _TextCells(NamedTuple):
    """The cells of a column whose numbers are text."""

    column: Column
    rows: np.ndarray
    text: Any


def read_numbers(
    columns: Sequence[Column],
    decimal: str | None,
    notes: list[str],
    throughput_count: int = 0,
    marks: Sequence[str] = (),
) -> list[np.ndarray]:
    """Each column's numbers, with NaN for a blank or a word such as n/a.

    The first `throughput_count` columns may have units, errors, remarks and --missing's `marks`.
    """
    values = []
    as_text = []
    for k, column in enumerate(columns):
        text, stored = column.cells
        values.append(np.full(len(text), np.nan) if stored is None else stored)
        rows = np.flatnonzero(
            np.isnan(values[-1]) & ~are_missing(text, marks if k < throughput_count else ())
        )
        cells = _TextCells(column, rows, text if len(rows) == len(text) else text.take(rows))
        as_text.append(_without_annotations(cells, notes) if k < throughput_count else cells)
    reason = f"--decimal {decimal} was given"
    if decimal is None:
        decimal, reason = _find_decimal(as_text, notes)
    for k, (numbers, cells) in enumerate(zip(values, as_text, strict=True)):
        numbers[cells.rows] = _convert(cells, decimal, reason, is_throughput=k < throughput_count)
        for mark in marks if k < throughput_count else ():
            with suppress(ValueError):  # so that -1 stands for -1.0 too
                numbers[numbers == float(mark)] = np.nan
    return values


def if_missing(cell: str) -> str:
    """The way past a cell that is no throughput."""
    # The command would take "--" or "-x" for another flag.
    flag = f"--missing{'=' if re.match(r'-[^0-9]', cell) else ' '}{shlex.quote(cell[:60])}"
    return f"correct it or, if it means that the job cannot run there, pass {flag}"


def _split_annotations(text: Any) -> Any:
    """The parts of each cell that is more than a number."""
    return pc.extract_regex(text, f"(?i){_ANNOTATED}")


def _either(parts: Any, *groups: str) -> Any:
    fields = (pc.struct_field(parts, name) for name in groups)
    return pc.binary_join_element_wise(*fields, pa.scalar("", TEXT)).fill_null("")


def are_durations(column: Column) -> np.ndarray:
    """Which cells the file holds as spans of time, rather than as text or plain numbers."""
    text, stored = column.cells
    if stored is None:
        return np.zeros(len(text), bool)
    return ~np.isnan(stored) & as_mask(pc.ends_with(text, " s"))


def units_of_cells(column: Column) -> np.ndarray | None:
    """Each cell's unit, with or without brackets, or else ""; None if no cell has one."""
    text = column.cells.text
    if _are_plain(text.filter(~are_missing(text))):
        return None
    parts = _split_annotations(text)
    written = _either(parts, "unit", "late")
    remarks = _either(parts, "remark", "lone_remark")
    encoded = pc.if_else(filled(written), written, remarks).dictionary_encode()
    units = np.array([split_unit(words)[1] for words in encoded.dictionary.to_pylist()], object)
    return units[encoded.indices.to_numpy()] if units.any() else None


def _without_annotations(cells: _TextCells, notes: list[str]) -> _TextCells:
    """Without units, errors and remarks. A remark that may change the number is refused."""
    column, rows, text = cells
    if _are_plain(text):
        return cells
    parts = _split_annotations(text)
    remarks = _either(parts, "remark", "lone_remark")
    for remark in filter(None, pc.unique(remarks).to_pylist()):
        rest, unit = split_unit(remark)
        if unit and not rest:
            continue
        if mark_of(remark) == LOWER:
            row = rows[pc.index(remarks, remark).as_py()]
            raise column.error(row, "says which way is better; say so in the job's name instead")
        is_noted = any(note.startswith(_REMARKED) for note in notes)
        is_telling = is_time(remark) or has_rate_unit(remark) or re.search(_MULTIPLIER, remark)
        if is_noted and not is_telling:
            continue
        row = rows[pc.index(remarks, remark).as_py()]
        if is_telling:
            raise column.error(row, "has a multiplier or unit in words; write the number in full")
        notes.append(f"{_REMARKED}, such as {quoted(remark)} in {column.grid.row_place(row)}")
    return cells._replace(text=pc.coalesce(pc.struct_field(parts, "number"), text))


def _find_decimal(as_text: list[_TextCells], notes: list[str]) -> tuple[str, str]:
    """The decimal mark that the first telling cell shows, and a phrase that points to that cell."""
    for stop in (1000, None):  # the top nearly always tells
        for column, rows, text in as_text:
            point = _fits(text[:stop], "point")
            comma = _fits(text[:stop], "comma")
            if (telling := point != comma).any():
                at = int(telling.argmax())
                shown = f"{column.grid.row_place(rows[at])} has {quoted(text[at].as_py())}"
                return "point" if point[at] else "comma", shown
    # What is left reads either way: 1,234 or 1.234.
    for mark in ",.":
        for column, rows, text in as_text:
            marked = as_mask(pc.match_substring(text, mark)) & _fits(text, "point")
            if not marked.any():
                continue
            i = rows[marked.argmax()]
            delimiter = column.grid.delimiter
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


def _convert(cells: _TextCells, decimal: str, reason: str, is_throughput: bool) -> np.ndarray:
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
        if any(_fits(text[at : at + 1], other)[0] for other in _MARKS):
            cause += f" with a decimal {decimal}, and {reason}; use one decimal mark throughout"
        elif text[at].as_py().startswith("="):
            cause = "is a formula with no saved value; open the file in a spreadsheet and save it"
        elif re.fullmatch(_CLOCK, text[at].as_py()):
            cause += "; write a duration in seconds or, in a workbook, format it as [h]:mm:ss"
        elif is_throughput:
            cause += f"; {if_missing(column.text(rows[at]))}"
        raise column.error(rows[at], cause)
    mark, thousands = _MARKS[decimal]
    text = pc.replace_substring_regex(text, f"[{thousands}{_SPACES}]", "")
    return pc.replace_substring(text, mark, ".").cast(pa.float64()).to_numpy()
