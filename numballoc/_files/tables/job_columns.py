"""In a table with a row per device, tells the jobs' columns from settings, versions and the like.

A job's column is a measurement like its neighbours. Each sign here that it is not makes the reader
ask; none drops a column.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .marks import mark_of, without_marks
from .model import key
from .units import has_rate_unit, has_word, is_time

Array = np.ndarray

_OF_DEVICES = (
    r"count|num|number|qty|quantity|gpus|devices|nodes|cores|v?cpus?|memory|mem|v?ram|gi?b|"
    r"bandwidth|power|watts?|tdp|price|cost|usd|eur|msrp|clock|[mg]hz|[tg]flops|year|rank"
)
# A job's name may have these too, but then with their values, as in "resnet batch 64".
_OF_RUNS = (
    r"accelerators|batch|bsz?|replicas|threads|workers|len|length|precision|driver|cuda|rocm|"
    r"version|date|std"
)
_NUMBER = re.compile(r"[~≈<>≤≥]? ?(\d[\d,]*(?:\.\d+)?)(?![\d.:/-])(.*)")
# Smaller powers of two are common among measurements, unless the others are this many times larger.
_LEAST_SIZE, _FAR_BELOW = 8, 20
_LEAST_DEVICES = 5  # with fewer, a correlation is chance
_AGREES, _DISAGREES = 0.8, 0.4  # correlations


class Candidate(NamedTuple):
    title: str
    unit: str  # from a row of units
    cells: Sequence[str]  # one for each device, wanted or not


def is_attribute(title: str) -> bool:
    """Whether a header is about a device, or about how it was run."""
    is_setting = has_word(title, _OF_RUNS) and not (re.search(r"\d", title) or has_rate_unit(title))
    return (
        is_setting or has_word(title, _OF_DEVICES) or bool(re.search(r"[$€£#]|\(w\)", key(title)))
    )


def has_marked_numbers(cells: Sequence[str]) -> bool:
    """Whether a column of words is rather one of numbers with a mark, such as ~4 or 4k."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)


def suspect_columns(columns: Sequence[Candidate]) -> dict[str, str]:
    """The titles of those that may be no job, each with the first sign of that."""
    if not columns:
        return {}
    matches = [[_NUMBER.fullmatch(cell) for cell in column.cells] for column in columns]
    values = np.array([[_value(match) for match in row] for row in matches]).reshape(
        len(columns), -1
    )
    # What is written beside the first of a column's numbers stands for them all.
    beside = [next((match[2] for match in row if match), "") for row in matches]
    has_rate = np.array(
        [
            any(map(has_rate_unit, (c.title, c.unit, text)))
            for c, text in zip(columns, beside, strict=True)
        ]
    )
    is_marked = np.array([bool(mark_of(c.title) or mark_of(c.unit)) for c in columns])
    with np.errstate(all="ignore"):
        signs = {
            "by its name": np.array(
                [is_attribute(without_marks(column.title)) for column in columns]
            ),
            "a time": _unless_all(np.array([is_time(c.title) or is_time(c.unit) for c in columns])),
            "no rate, as the others are": ~has_rate & (2 * has_rate.sum() >= len(columns)),
            "the same on several devices": _unless_all(_repeats(values)) & ~has_rate,
            "powers of two": _unless_all(_are_powers_of_two(values)) & ~has_rate,
            "written otherwise, and nearly constant": _is_atypical_and_flat(values) & ~has_rate,
            "does not rise and fall with the others": _disagrees(values) & ~has_rate,
        }
    found: dict[str, str] = {}
    # What is marked as better when higher or lower is a measurement, if not of the device.
    is_suspect = np.any(list(signs.values()), axis=0) & (signs["by its name"] | ~is_marked)
    for k in np.flatnonzero(is_suspect).tolist():
        found[columns[k].title] = next(sign for sign, is_shown in signs.items() if is_shown[k])
    return found


def _value(match: re.Match[str] | None) -> float:
    """Only for the signs, so every comma is dropped. NaN for a blank, a word or 0."""
    number = float(match[1].replace(",", "")) if match else 0.0
    return number if number else np.nan


def _unless_all(is_flagged: Array) -> Array:
    """A sign that every column shows tells none apart."""
    return is_flagged & ~is_flagged.all()


def _repeats(values: Array) -> Array:
    """At most half as many different values as devices."""
    count = np.isfinite(values).sum(axis=1)
    different = 1 + (np.diff(np.sort(values, axis=1), axis=1) > 0).sum(axis=1)
    return 2 * different <= count


def _are_powers_of_two(values: Array) -> Array:
    """As batch sizes are. Small ones count only if they are far below the usual column."""
    is_known = np.isfinite(values)
    largest = np.fmax.reduce(values, axis=1)
    usual = np.median(np.nan_to_num(values).max(axis=1))
    is_size = (np.log2(values) % 1 == 0) & (values >= 1)
    is_size &= (values >= _LEAST_SIZE) | (_FAR_BELOW * largest < usual)[:, None]
    return (is_size | ~is_known).all(axis=1) & (is_known.sum(axis=1) > 1)


def _is_atypical_and_flat(values: Array) -> Array:
    """Fractions among whole numbers or the reverse, that vary less than any of those."""
    is_known = np.isfinite(values)
    spread = np.fmax.reduce(values, axis=1) / np.fmin.reduce(values, axis=1)
    is_compared = is_known.sum(axis=1) > 1
    is_whole = ((values % 1 == 0) | ~is_known).all(axis=1) & is_compared
    is_fraction = ((values % 1 > 0) | ~is_known).all(axis=1) & is_compared
    usual, atypical = (
        (is_whole, is_fraction) if is_whole.sum() > is_fraction.sum() else (is_fraction, is_whole)
    )
    is_clear = 2 * usual.sum() > len(values)
    return atypical & is_clear & (spread < spread.min(where=usual, initial=np.inf))


def _disagrees(values: Array) -> Array:
    """The columns that disagree, if most agree on which devices are faster.

    With z = log v - mean(log v) for each column, each is correlated with the median z.
    """
    logs = np.log(values)
    disagrees = np.zeros(len(values), bool)
    is_full = np.isfinite(logs).all(axis=1)
    if values.shape[1] < _LEAST_DEVICES or is_full.sum() < 3:
        return disagrees
    centred = logs[is_full] - logs[is_full].mean(axis=1, keepdims=True)
    typical = np.median(centred, axis=0)
    typical -= typical.mean()
    correlations = centred @ typical / np.linalg.norm(centred, axis=1) / np.linalg.norm(typical)
    if np.median(np.nan_to_num(correlations)) > _AGREES:
        disagrees[is_full] = correlations < _DISAGREES
    return disagrees
