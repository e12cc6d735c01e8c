"""From the melted form to numbers. Each rule here holds for every layout."""

from __future__ import annotations

from collections import defaultdict
from itertools import chain
from typing import Any

import numpy as np

from ..._input.labels import plain
from .direction_column import read_directions
from .duplicates import without_duplicates
from .evidence import Evidence, gather
from .grid import filled
from .melted import UNIT_KINDS, Melted, Series
from .model import FileError, JobTable, Request, counted, key, listed, quoted
from .numerals import (
    are_durations,
    are_missing,
    if_missing,
    looks_numeric,
    read_numbers,
    units_of_cells,
)
from .spelling import bare
from .times import which_are_times
from .totals import find_totals
from .units import Description

# What a blank stands for. A blank target is left as NaN, since only some utilities need one.
DEFAULTS = {
    "demand": 1.0,
    "weight": 1.0,
    "floor": 0.0,
    "priority": 1.0,
    "count": 1.0,
    "replica": 1.0,
}
_ABOUT_VALUES = "direction", *UNIT_KINDS
_WORDS = "utility", "team", *_ABOUT_VALUES


def from_melted(source: str, table: Melted, request: Request) -> JobTable:
    table = _wanted(source, table, request)
    series = without_duplicates(table, request)
    throughputs = series.pop("throughput")
    A, columns = _read_cells(throughputs, series, table.count, request)

    own = gather(source, table, columns, _units_of_cells(throughputs, table.count))
    request.notes += _lookalikes(table, np.isnan(A))
    jobs = JobTable(
        source=source,
        throughputs=A,
        place=table.place,
        names=table.names,
        columns={kind: each for kind, each in columns.items() if kind not in _ABOUT_VALUES},
        ignored=table.ignored,
        notes=request.notes,
        layout=table.layout,
        throughput_headers=list(dict.fromkeys(one.column.label for one in throughputs)),
    )
    is_job = np.ones(table.count, bool) if request.hints.jobs else ~find_totals(jobs)
    are_times = _are_times(jobs, is_job, own, table.descriptions, request)
    if are_times.any():
        _require_positive_times(A, throughputs, are_times)

    # A throughput is 1 / time.
    np.divide(1, A, out=A, where=are_times[:, None])
    jobs = jobs.only(is_job)
    jobs.has_times = bool(are_times.any())
    _fill_blanks(jobs)
    return jobs


def _are_times(
    jobs: JobTable, is_job: Any, own: Evidence, descriptions: list[Description], request: Request
) -> np.ndarray:
    """Totals and rows with no numbers need not show which way is better."""
    is_empty = np.isnan(jobs.throughputs).all(axis=1)
    matters = is_job & ~is_empty
    # But an empty row may be a heading that says it of others. A lone one at an end says it of all.
    headings = np.flatnonzero(is_empty & own.is_by_name & ((own.words != "") | (own.marks != 0)))
    if headings.tolist() in ([0], [len(matters) - 1]):
        title = Description(jobs.source, str(jobs.name(headings[0])), "caption")
        descriptions = [*descriptions, title]
    else:
        matters[headings] = True
    rows = np.flatnonzero(matters)

    def name(k: int) -> str:
        return f"{quoted(str(jobs.name(rows[k])))} in {jobs.place(rows[k])}"

    are_times = np.zeros(len(matters), bool)
    if len(rows):
        are_times[rows] = which_are_times(jobs.source, descriptions, own.only(rows), name, request)
    return are_times


def _read_cells(
    throughputs: list[Series], others: dict[str, list[Series]], n: int, request: Request
) -> tuple[np.ndarray, dict[str, Any]]:
    """A, and each job's value of each other kind. A blank is NaN, or "" among words."""
    numeric = [("throughput", one) for one in throughputs]
    numeric += [(kind, one) for kind in others if kind not in _WORDS for one in others[kind]]
    values = read_numbers(  # all at once, since they share a decimal mark
        [one.column for _, one in numeric],
        request.hints.decimal,
        request.notes,
        throughput_count=len(throughputs),
        marks=request.hints.missing,
    )
    by_kind: dict[str, list[np.ndarray]] = defaultdict(list)
    for (kind, one), numbers in zip(numeric, values, strict=True):
        _check(kind, one, numbers)
        by_kind[kind].append(numbers)

    A = np.full((n, len(request.resources)), np.nan)
    for one, numbers in zip(throughputs, by_kind["throughput"], strict=True):
        A[one.jobs, one.resources] = numbers
    columns = {}
    for kind, each in others.items():
        cells = [_words(kind, one) for one in each] if kind in _WORDS else by_kind[kind]
        columns[kind] = _per_job(kind, each, cells, A.shape)
    return A, columns


def _require_positive_times(A: np.ndarray, throughputs: list[Series], are_times: Any) -> None:
    for one in throughputs:
        is_zero = are_times[one.jobs] & (A[one.jobs, one.resources] == 0)
        one.column.require(~is_zero, f"is not positive, as a time must be; {if_missing('0')}")


def _fill_blanks(jobs: JobTable) -> None:
    is_missing = np.isnan(jobs.throughputs)
    jobs.cannot_run = int(is_missing.sum())
    jobs.throughputs[is_missing] = 0
    for kind, default in DEFAULTS.items():
        if kind not in jobs.columns:
            continue
        is_blank = np.isnan(jobs.columns[kind])
        if is_blank.any():
            jobs.columns[kind][is_blank] = default
            count = counted(is_blank.sum(), f"missing {kind} value")
            jobs.notes.append(f"{count} taken as {default:g}")


def _wanted(source: str, table: Melted, request: Request) -> Melted:
    """Without what the flags leave out, and what has neither a name nor a number."""
    hints = request.hints
    is_kept = np.ones(table.count, bool)
    if table.names is not None and not filled(table.names).all():
        is_kept &= filled(table.names)
        numeric = (each for kind, each in table.series.items() if kind not in _WORDS)
        for one in chain.from_iterable(numeric):
            is_kept[one.jobs[~are_missing(one.column.cells.text)]] = True
        if not is_kept.all():
            first = table.place(int(is_kept.argmin()))
            skipped = counted(int((~is_kept).sum()), first.split()[0])
            request.notes.append(
                f"ignored {skipped} with neither a name nor a number, from {first}"
            )
    if table.names is not None and (hints.jobs or hints.ignore):
        is_kept &= np.array([request.wants(name) for name in table.names.to_pylist()], bool)
    kept = hints.keep if table.layout == "turned" else ()  # no other layout asks
    for flag, names in (("--ignore", hints.ignore), ("--jobs", hints.jobs), ("--keep", kept)):
        if unknown := [name for name in names if key(name) not in request.matched]:
            raise FileError(f"{source}: nothing is named {listed(unknown)}, as {flag} has it")
    if not is_kept.any():
        raise FileError(f"{source}: no jobs are left in it")
    return table.only(is_kept)


def _units_of_cells(throughputs: list[Series], n: int) -> np.ndarray | None:
    """Each job's unit as its cells give it, or else ""; None if no cell has one."""
    found = [units_of_cells(one.column) for one in throughputs]
    series = [one for one, units in zip(throughputs, found, strict=True) if units is not None]
    if not series:
        return None
    # People leave out a unit that they have just written. A duration's seconds are not theirs.
    has_duration = np.zeros(n, bool)
    for one in series:
        has_duration[one.jobs[are_durations(one.column)]] = True
    for one, units in zip(throughputs, found, strict=True) if has_duration.any() else ():
        is_bare = looks_numeric(one.column.cells.text) & (True if units is None else units == "")
        cause = "has no unit, but this job has a duration elsewhere; store all alike"
        one.column.require(~(is_bare & has_duration[one.jobs]), cause)
    return _per_job("unit", series, [units for units in found if units is not None], (n, 1))


def _check(kind: str, one: Series, numbers: np.ndarray) -> None:
    """Each test is written so that NaN, which is a blank, passes."""
    column = one.column
    if kind == "throughput":
        is_wrong = (numbers < 0) | np.isinf(numbers)
        if is_wrong.any():
            i = int(is_wrong.argmax())
            cause = "is negative" if numbers[i] < 0 else "is infinite"
            raise column.error(i, f"{cause}; {if_missing(column.text(i))}")
    else:
        column.require(~are_durations(column), f"is a duration, which a {kind} cannot be")
    if kind == "replica":
        column.require(~(numbers <= 0), "is not a number of replicas: positive, or inf")
        return
    column.require(~np.isinf(numbers), f"is infinite; a {kind} must be finite")
    if kind == "weight":
        column.require(~(numbers <= 0), f"is not positive, as a {kind} must be")
    if kind == "count":
        is_whole = ~(numbers < 1) & ~(numbers % 1 > 0)
        column.require(is_whole, "is not a whole number of jobs, 1 or more")
    column.require(~(numbers < 0), f"is negative; a {kind} must be 0 or more")


def _words(kind: str, one: Series) -> np.ndarray:
    if kind == "direction":
        return read_directions(one.column)
    text = one.column.cells.text
    one.column.require(
        filled(text) | (kind != "utility"), "names no utility; give one, such as log"
    )
    return text.to_numpy(zero_copy_only=False)


def _per_job(kind: str, series: list[Series], values: list[Any], shape: tuple[int, int]) -> Any:
    """Each job's first value. The others must agree, except that a demand may be by resource."""
    is_text = kind in _WORDS
    given = [each != "" if is_text else ~np.isnan(each) for each in values]
    firsts = np.full(shape[0], "" if is_text else np.nan, values[0].dtype)
    # Backwards, so that the first value is the last to be written.
    for one, each, rows in reversed(list(zip(series, values, given, strict=True))):
        firsts[one.jobs[rows][::-1]] = each[rows][::-1]
    varies = np.zeros(shape[0], bool)
    for one, each, rows in zip(series, values, given, strict=True):
        agrees = ~rows | (firsts[one.jobs] == each)
        if is_text:
            for i in np.flatnonzero(~agrees).tolist():
                agrees[i] = key(firsts[one.jobs[i]]) == key(each[i])
        if kind != "demand" and not agrees.all():
            i = int(agrees.argmin())
            earlier = f"this job's {kind} elsewhere, {plain(firsts[one.jobs[i]])!r}"
            raise one.column.error(i, f"differs from {earlier}; give it one {kind}")
        varies[one.jobs[~agrees]] = True
    if not varies.any():
        return firsts

    # A job that gives one demand has it in its blank cells too, whatever other jobs do.
    matrix = np.full(shape, DEFAULTS["demand"])
    for one, each in zip(series, values, strict=True):
        matrix[one.jobs, one.resources] = np.where(varies[one.jobs], each, firsts[one.jobs])
    return matrix


def _lookalikes(table: Melted, missing: np.ndarray) -> list[str]:
    """A note on two jobs that may be one: nearly the same name, and no resource in common."""
    seen: dict[str, tuple[int, str]] = {}
    if table.layout not in ("long", "files"):
        return []
    partial = np.flatnonzero(missing.any(1))
    for job, name in zip(partial.tolist(), table.names.take(partial).to_pylist(), strict=True):
        other, spelling = seen.setdefault(bare(name), (job, name))
        if other != job and (missing[job] | missing[other]).all():
            return [f"{spelling!a} and {name!a} are spelt differently, so they are two jobs"]
    return []
