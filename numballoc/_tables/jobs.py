"""From the long form to numbers. Each rule here holds for every layout."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
import pyarrow.compute as pc

from .._input.labels import plain
from .duplicates import without_duplicates
from .grid import filled, mask
from .long import UNIT_KINDS, Long, Series
from .model import FileError, JobTable, Request, counted, key, listed
from .numerals import are_missing, if_missing, read_numbers, units_of_cells
from .spelling import bare
from .times import which_are_times
from .totals import without_totals
from .units import BARE_UNIT, LATENCY, UNIT

# What a blank stands for. A blank target is left as NaN, since only some utilities need one.
DEFAULTS = {
    "demand": 1.0,
    "weight": 1.0,
    "floor": 0.0,
    "priority": 1.0,
    "count": 1.0,
    "replica": 1.0,
}
_WORDS = "utility", "team", *UNIT_KINDS
_ENDS_IN_UNIT = rf"(?i)([(\[]{UNIT}[)\]]|\s{BARE_UNIT}|(^|[ _])({LATENCY}|throughput))$"


def from_long(source: str, table: Long, request: Request) -> JobTable:
    table = _wanted(source, table, request)
    notes = request.notes
    n = table.count
    m = len(request.resources)
    series = without_duplicates(table, request)
    numeric = [(kind, one) for kind in series if kind not in _WORDS for one in series[kind]]
    values = read_numbers(
        [one.column for _, one in numeric],
        request.hints.decimal,
        notes,
        len(series["throughput"]),
        request.hints.missing,
    )
    for (kind, one), numbers in zip(numeric, values, strict=True):
        _check(kind, one, numbers)
    found = iter(values)
    A = np.full((n, m), np.nan)
    columns = {}
    for one in (measured := series.pop("throughput")):
        A[one.jobs, one.resources] = next(found)
    for kind, each in series.items():
        cells = [_words(kind, one) if kind in _WORDS else next(found) for one in each]
        columns[kind] = _per_job(kind, each, cells, A.shape)
    own_units = _own_units(table, columns, measured)
    are_times = which_are_times(source, table.said, own_units, request.hints.times)
    for one in measured if are_times.any() else ():
        is_zero = are_times[one.jobs] & (A[one.jobs, one.resources] == 0)
        one.column.require(~is_zero, f"is not positive, as a time must be; {if_missing('0')}")
    columns = {kind: each for kind, each in columns.items() if kind not in UNIT_KINDS}
    notes += _lookalikes(table, np.isnan(A))

    heads = dict.fromkeys(one.column.label for one in table.series["throughput"])
    jobs = JobTable(source, A, table.place, table.names, columns, table.ignored, notes=notes)
    jobs.layout = table.layout
    jobs.measured = list(heads)
    jobs.columns["is a time"] = are_times  # so that it follows the jobs as totals are left out
    jobs = jobs if request.hints.jobs else without_totals(jobs)
    A = jobs.throughputs
    are_times = jobs.columns.pop("is a time")
    np.divide(1, A, out=A, where=are_times[:, None])
    jobs.cannot_run = int((missing := np.isnan(jobs.throughputs)).sum())
    jobs.throughputs[missing] = 0
    for kind, default in DEFAULTS.items():
        if kind in jobs.columns and (blank := np.isnan(jobs.columns[kind])).any():
            jobs.columns[kind][blank] = default
            notes.append(f"{counted(blank.sum(), f'missing {kind} value')} taken as {default:g}")
    return jobs


def _wanted(source: str, table: Long, request: Request) -> Long:
    """Without what the flags leave out, and what has neither a name nor a number."""
    hints = request.hints
    is_kept = np.ones(table.count, bool)
    if table.names is not None and not (is_kept := filled(table.names).copy()).all():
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


def _own_units(table: Long, columns: dict[str, Any], measured: list[Series]) -> np.ndarray:
    """What is said of each job alone: a unit in its cells, in a column or in its name; else ""."""
    own = np.full(table.count, "", object)
    if table.names is not None:
        rows = np.flatnonzero(mask(pc.match_substring_regex(table.names, _ENDS_IN_UNIT)))
        own[rows] = table.names.take(rows).to_pylist()
    for kind in reversed(UNIT_KINDS):  # a unit says more than a metric's name
        if kind in columns:
            own = np.where(columns[kind] != "", columns[kind], own)
    found = [units_of_cells(one.column) for one in measured]
    series = [one for one, units in zip(measured, found, strict=True) if units is not None]
    if series:
        cells = [units for units in found if units is not None]
        of_cells = _per_job("unit", series, cells, (table.count, 1))
        own = np.where(of_cells != "", of_cells, own)
    return own


def _check(kind: str, one: Series, numbers: np.ndarray) -> None:
    column = one.column
    if kind == "throughput":
        for i in np.flatnonzero((numbers < 0) | np.isinf(numbers))[:1].tolist():
            cause = "is negative" if numbers[i] < 0 else "is infinite"
            raise column.error(i, f"{cause}; {if_missing(column.text(i))}")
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
    text = one.column.cells.text
    one.column.require(
        filled(text) | (kind != "utility"), "names no utility; give one, such as log"
    )
    return text.to_numpy(zero_copy_only=False)


def _per_job(kind: str, series: list[Series], values: list[Any], shape: tuple[int, int]) -> Any:
    """Each job's first value. The others must agree, except that a demand may be by resource."""
    is_text = kind in _WORDS
    given = [each != "" if is_text else ~np.isnan(each) for each in values]
    result = np.full(shape[0], "" if is_text else np.nan, values[0].dtype)
    for one, each, rows in reversed(list(zip(series, values, given, strict=True))):
        result[one.jobs[rows][::-1]] = each[rows][::-1]
    matrix = np.full(shape, DEFAULTS[kind]) if kind == "demand" else None
    is_by_resource = False
    for one, each, rows in zip(series, values, given, strict=True):
        agrees = ~rows | (result[one.jobs] == each)
        for i in np.flatnonzero(~agrees).tolist() if is_text else ():
            agrees[i] = key(result[one.jobs[i]]) == key(each[i])
        if matrix is None:
            for i in np.flatnonzero(~agrees)[:1].tolist():
                earlier = f"this job's {kind} elsewhere, {plain(result[one.jobs[i]])!r}"
                raise one.column.error(i, f"differs from {earlier}; give it one {kind}")
        else:
            matrix[one.jobs, one.resources] = each
            is_by_resource |= not agrees.all()
    return matrix if is_by_resource else result


def _lookalikes(table: Long, missing: np.ndarray) -> list[str]:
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
