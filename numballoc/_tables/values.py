"""What the numbers in each kind of column may be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .grid import filled
from .model import counted
from .numerals import Column, read_numbers

# What a blank stands for. A blank target is left as NaN, since only some utilities need one.
DEFAULTS = {"demand": 1.0, "weight": 1.0, "floor": 0.0, "priority": 1.0, "count": 1.0}
_WORDS = "utility", "team"


def read_values(
    throughputs: Sequence[Column],
    optional: dict[str, Column],
    decimal: str | None,
    notes: list[str],
) -> tuple[list[np.ndarray], dict[str, Any]]:
    """The checked numbers of all columns, with NaN where one is missing."""
    numeric = {kind: column for kind, column in optional.items() if kind not in _WORDS}
    kinds = ["throughput"] * len(throughputs) + list(numeric)
    columns = [*throughputs, *numeric.values()]
    values = read_numbers(columns, decimal, notes)
    for kind, column, numbers in zip(kinds, columns, values, strict=True):
        column.require(~np.isinf(numbers), f"is infinite; a {kind} must be finite")
        if kind == "weight":
            column.require(~(numbers <= 0), "is not positive, as a weight must be")
        if kind == "count":
            is_whole = ~(numbers < 1) & ~(numbers % 1 > 0)
            column.require(is_whole, "is not a whole number of jobs, 1 or more")
        column.require(~(numbers < 0), f"is negative; a {kind} must be 0 or more")
    found: dict[str, Any] = dict(zip(numeric, values[len(throughputs) :], strict=True))
    if "utility" in optional:
        column = optional["utility"]
        column.require(filled(column.cells.text), "names no utility; give one, such as log")
    for kind in optional.keys() & _WORDS:
        found[kind] = optional[kind].cells.text.to_numpy(zero_copy_only=False)
    return values[: len(throughputs)], found


def fill_blanks(columns: dict[str, Any], notes: list[str]) -> None:
    for kind, default in DEFAULTS.items():
        if kind in columns and (blank := np.isnan(columns[kind])).any():
            columns[kind][blank] = default
            notes.append(f"{counted(blank.sum(), f'missing {kind} value')} taken as {default:g}")
