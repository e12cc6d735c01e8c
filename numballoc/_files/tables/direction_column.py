"""A column that says of each row whether higher or lower is better."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc

from .grid import SCAN_LIMIT
from .marks import HIGHER, HINT, LESS, LOWER, MORE, is_just_a_mark, mark_of
from .model import key
from .numerals import Column, are_missing, holds_numbers
from .units import has_word

WORDS = {HIGHER: "higher", LOWER: "lower", 0: ""}
_HEADERS = r"direction|dir|better|proportion|goal|objective|optimi[sz]e|polarity|sense|hib"
_VALUES = {
    HIGHER: rf"{MORE}|high|highest|max|maximum|maximi[sz]e|hib",
    LOWER: rf"{LESS}|low|lowest|min|minimum|minimi[sz]e|lib",
}
# These may as well be about a transfer, or an order of sorting.
_UNCLEAR = (
    r"up|down|(?:asc|desc)(?:ending)?|(?:in|de)creas(?:e|ing)|[hl<>+]|[+-]?[01](?:\.0)?|true|false"
)
_TRUE = r"true|t|yes|y|1(?:\.0)?|x|[✓✔✅]\ufe0f?"
_FALSE = r"false|f|no|n|0(?:\.0)?|[✗✘❌]"


def is_direction_column(column: Column) -> bool:
    """By its header and some of its cells, or by all of its cells."""
    is_question = bool(_asked(column.label))
    is_headed = _is_headed(column.label)
    text = column.cells.text
    if not (is_question or is_headed or _has_hint(text)):
        return False
    cells = pc.unique(text.filter(~are_missing(text)))[:SCAN_LIMIT].to_pylist()
    if not cells:
        return False
    if is_question:  # such a header may also stand over the jobs' names, or over their numbers
        answers = sum(_matches(f"{_TRUE}|{_FALSE}", cell) for cell in cells)
        may_be_data = column.position == 0 or holds_numbers(text) or key(column.label) == "lib"
        return 2 * answers > len(cells) or not may_be_data
    if is_headed and any(map(_way, cells)):
        return True
    if is_headed and all(_matches(_UNCLEAR, cell) for cell in cells):
        return True
    return all(is_just_a_mark(cell) or key(cell) in WORDS.values() for cell in cells)


def has_remarks_on_direction(column: Column) -> bool:
    """Whether some of its cells say so among other words."""
    text = column.cells.text
    hinted = text.filter(pc.match_substring_regex(text, HINT))
    return any(mark_of(cell, is_prose=True) for cell in pc.unique(hinted).to_pylist())


def read_directions(column: Column) -> np.ndarray:
    """Each row's "higher", "lower" or ""."""
    encoded = column.cells.text.dictionary_encode()
    cells = encoded.dictionary.to_pylist()
    rows = encoded.indices.to_numpy()
    if not is_direction_column(column):
        ways = [mark_of(cell, is_prose=True) for cell in cells]
        return np.array([WORDS[way] for way in ways], object)[rows]

    if asked := _asked(column.label):
        ways = [asked * (_matches(_TRUE, cell) - _matches(_FALSE, cell)) for cell in cells]
        mend = "write true or false"
    elif column.label and not _is_headed(column.label):  # its arrows may show a trend
        ways = [mark_of(cell) if cell.isascii() else 0 for cell in cells]
        mend = "head the column 'direction' if it does"
    else:
        ways = list(map(_way, cells))
        mend = "write higher or lower"
    is_clear = (np.array(ways) != 0) | are_missing(cells)
    cause = f"may not say which way is better; {mend}, or drop the column with --ignore"
    column.require(is_clear[rows], cause)
    return np.array([WORDS[way] for way in ways], object)[rows]


def _is_headed(label: str) -> bool:
    return has_word(label, _HEADERS)


def _has_hint(text: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(text[:1000], f"{HINT}|higher|lower")).as_py())


def _asked(label: str) -> int:
    """The way that is better where a column such as higher_is_better has true."""
    if is_just_a_mark(label):
        return mark_of(label)
    spellings = {HIGHER: r"maximi[sz]e", LOWER: r"minimi[sz]e"}
    return sum(way for way, words in spellings.items() if _matches(words, label))


def _way(cell: str) -> int:
    return mark_of(cell) or sum(way for way, words in _VALUES.items() if _matches(words, cell))


def _matches(pattern: str, cell: str) -> bool:
    return bool(re.fullmatch(pattern, key(cell)))
