"""Labels that come in several parts, or are written once for several cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, Grid, as_mask, filled


def joined(parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    text = pc.binary_join_element_wise(*parts, pa.scalar(" / ", TEXT))
    return pc.replace_substring_regex(text, "^( / )+$", "")


def spread(row: Sequence[str]) -> list[str]:
    """Each label also holds for the blanks after it."""
    last = ""
    return [last := cell or last for cell in row]


def stacked(rows: Sequence[Sequence[str]]) -> list[str]:
    """One label for each column. An upper one spreads over the columns that have a lower one."""
    spreads = zip(*map(spread, rows[:-1]), rows[-1], strict=True)
    return [
        " / ".join(dict.fromkeys(filter(None, wide if cells[-1] else cells)))
        for cells, wide in zip(zip(*rows, strict=True), spreads, strict=True)
    ]


def filled_down(grid: Grid, j: int, is_entry: Any, notes: list[str]) -> tuple[Any, bool]:
    """A column in which labels that are written once hold for the entries below; and if any does.

    A stray blank is no such thing. So there must be several, no label may follow itself, and the
    labels must all differ or mostly lead a blank.
    """
    text = grid.column(j).text
    is_written = filled(text)
    is_blank = ~is_written & is_entry & (np.cumsum(is_written) > 0)
    if is_blank.sum() < 2:
        return text, False
    labels = text.filter(is_written)
    leads = np.append(is_blank[1:], False)[is_written]
    is_grouped = pc.count_distinct(labels).as_py() == len(labels) or leads.mean() > 1 / 2
    if not is_grouped or as_mask(pc.equal(labels[1:], labels[:-1])).any():
        return text, False
    notes.append(f"in {grid.column_place(j)}, a blank was read as the label above it")
    rows = np.arange(len(text))
    last_written = np.maximum.accumulate(rows * is_written)
    return text.take(np.where(is_blank, last_written, rows)), True
