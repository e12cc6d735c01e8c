"""Gathers what a table says of each job alone: its unit, and which way is better."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from .direction_column import WORDS
from .grid import as_mask
from .marks import HIGHER, HINT, LOWER, mark_of
from .melted import UNIT_KINDS, Melted
from .model import FileError
from .units import BARE_UNIT, LATENCY, UNIT

_MEASURE = rf"{LATENCY}|(run|wall)?time|seconds|throughput|score|speedup|[fqt]ps"
_ENDS_IN_UNIT = rf"(?i)([(\[]({UNIT}|{_MEASURE})[)\]]|\s{BARE_UNIT}|(^|[ _])({_MEASURE}))$"


class Evidence(NamedTuple):
    """Each field has an entry for each job."""

    words: np.ndarray  # the nearest that may say what was measured, or ""
    is_by_name: np.ndarray  # whether those are its name, and not a unit
    marks: np.ndarray  # HIGHER, LOWER or 0

    def only(self, rows: np.ndarray) -> Evidence:
        return Evidence(*(field[rows] for field in self))


def gather(source: str, table: Melted, columns: dict[str, Any], of_cells: Any) -> Evidence:
    """`of_cells` has each job's unit as its cells give it, or is None."""
    names = _names(table, _ENDS_IN_UNIT)
    # From the weakest: a unit says more than a metric's name.
    units = [*table.labels, *(columns[kind] for kind in reversed(UNIT_KINDS) if kind in columns)]
    words = names
    for texts in units if of_cells is None else [*units, of_cells]:
        words = np.where(texts != "", texts, words)

    found = [_marks(texts) for texts in (_names(table, HINT), *units)]
    if "direction" in columns:
        found += [way * (columns["direction"] == WORDS[way]) for way in (HIGHER, LOWER)]
    is_higher = np.any(np.equal(found, HIGHER), axis=0)
    is_lower = np.any(np.equal(found, LOWER), axis=0)
    if (is_both := is_higher & is_lower).any():
        raise FileError(
            f"{source}, {table.place(int(is_both.argmax()))}: one mark says that higher is better, "
            "and another that lower is; remove one"
        )
    is_by_name = words == names
    if table.labels and table.names is not None:  # a turned table's headers are its jobs' names
        is_by_name |= words == table.names.to_numpy(zero_copy_only=False)
    return Evidence(words, is_by_name, HIGHER * is_higher + LOWER * is_lower)


def _names(table: Melted, pattern: str) -> np.ndarray:
    """Those that match, and "" for the others. LIB alone is the name of a benchmark."""
    names = np.full(table.count, "", object)
    if table.names is not None:
        rows = np.flatnonzero(as_mask(pc.match_substring_regex(table.names, pattern)))
        matching = table.names.take(rows).to_pylist()
        names[rows] = ["" if name in ("HIB", "LIB") else name for name in matching]
    return names


def _marks(texts: np.ndarray) -> np.ndarray:
    marks = np.zeros(len(texts), int)
    rows = np.flatnonzero(texts != "")
    by_text = {text: mark_of(text) for text in set(texts[rows])}
    marks[rows] = [by_text[text] for text in texts[rows]]
    return marks
