"""From the long form to numbers. Each rule here holds for every layout."""

from __future__ import annotations

import unicodedata
from itertools import chain
from typing import Any

import numpy as np
import pyarrow.compute as pc

from . import units
from .grid import filled
from .long import Long, Series
from .model import FileError, JobTable, Request, counted, key, listed, quoted
from .numerals import are_missing, read_numbers
from .totals import without_totals
from .units import Said

# What a blank stands for. A blank target is left as NaN, since only some utilities need one.
DEFAULTS = {
    "demand": 1.0,
    "weight": 1.0,
    "floor": 0.0,
    "priority": 1.0,
    "count": 1.0,
    "replica": 1.0,
}
_WORDS = "utility", "team", "unit", "metric"


def from_long(source: str, table: Long, request: Request) -> JobTable:
    table, notes = _wanted(source, table, request), request.notes
    n, m, series = table.count, len(request.resources), _without_duplicates(table, request)
    numeric = [(kind, one) for kind in series if kind not in _WORDS for one in series[kind]]
    said = list(table.said)
    values = read_numbers(
        [one.column for _, one in numeric],
        request.hints.decimal,
        notes,
        said,
        len(series["throughput"]),
    )
    for (kind, one), numbers in zip(numeric, values, strict=True):
        _check(kind, one, numbers, bool(request.hints.times))
    found = iter(values)
    A, columns = np.full((n, m), np.nan), {}
    for one in series.pop("throughput"):
        A[one.jobs, one.resources] = next(found)
    for kind, each in series.items():
        cells = [_words(kind, one) if kind in _WORDS else next(found) for one in each]
        columns[kind] = _per_job(kind, each, cells, A.shape)
    texts = {text for kind in ("unit", "metric") for text in columns.pop(kind, ())}
    if table.names is not None:  # that end in a unit
        has_unit = pc.match_substring_regex(table.names, rf"(?i)[(\[]{units.UNIT}[)\]]$")
        texts |= set(table.names.filter(has_unit).to_pylist())
    said += [Said(source, text, "job") for text in sorted(texts)]
    units.check(said, request.hints.times)
    notes += _lookalikes(table, np.isnan(A))

    heads = dict.fromkeys(one.column.label for one in table.series["throughput"])
    jobs = JobTable(source, A, table.place, table.names, columns, table.ignored, notes=notes)
    jobs.layout, jobs.measured = table.layout, list(heads)
    jobs = jobs if request.hints.jobs else without_totals(jobs)
    jobs.throughputs = 1 / jobs.throughputs if request.hints.times else jobs.throughputs
    jobs.cannot_run = int((missing := np.isnan(jobs.throughputs)).sum())
    jobs.throughputs[missing] = 0
    for kind, default in DEFAULTS.items():
        if kind in jobs.columns and (blank := np.isnan(jobs.columns[kind])).any():
            jobs.columns[kind][blank] = default
            notes.append(f"{counted(blank.sum(), f'missing {kind} value')} taken as {default:g}")
    return jobs


def _wanted(source: str, table: Long, request: Request) -> Long:
    """Without what the flags leave out, and what has neither a name nor a number."""
    hints, is_kept = request.hints, np.ones(table.count, bool)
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
    for flag, names in (("--ignore", hints.ignore), ("--jobs", hints.jobs)):
        if unknown := [name for name in names if key(name) not in request.matched]:
            raise FileError(f"{source}: nothing is named {listed(unknown)}, as {flag} has it")
    if not is_kept.any():
        raise FileError(f"{source}: no jobs are left in it")
    return table.only(is_kept)


def _without_duplicates(table: Long, request: Request) -> dict[str, list[Series]]:
    """Of the rows for one job and resource, the one that --duplicates chooses."""
    series = {kind: list(each) for kind, each in table.series.items()}
    choice = request.hints.duplicates
    for one in table.series["throughput"] if table.layout in ("long", "files") else ():
        order = np.arange(len(one.jobs))[:: -1 if choice == "last" else 1]
        pairs = (one.jobs * len(request.resources) + one.resources)[order]
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        if (is_first := first[inverse] == np.arange(len(order))).all():
            continue
        if choice is None:
            i, grid = int(is_first.argmin()), one.column.grid
            raise FileError(
                f"{grid.source}, {grid.row_place(i)}: {quoted(table.names[one.jobs[i]].as_py())} "
                f"on {request.resources[one.resources[i]]!r} is a duplicate of "
                f"{grid.row_place(first[inverse[i]])}; tell the jobs apart with a --name-column "
                "for each column that does, or choose with --duplicates first or --duplicates last"
            )
        request.notes.append(f"of rows for the same job and resource, the {choice} was used")
        for each in series.values():
            source = one.column.grid.source
            each[:] = [
                s.only(is_first[order]) if s.column.grid.source == source else s for s in each
            ]
    return series


def _check(kind: str, one: Series, numbers: np.ndarray, are_times: bool) -> None:
    column, kind = one.column, "time" if are_times and kind == "throughput" else kind
    if kind == "replica":
        column.require(~(numbers <= 0), "is not a number of replicas: positive, or inf")
        return
    column.require(~np.isinf(numbers), f"is infinite; a {kind} must be finite")
    if kind in ("weight", "time"):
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
            one.column.require(agrees, f"differs from this job's {kind} in an earlier row")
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
        bare = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()
        other, spelling = seen.setdefault(bare, (job, name))
        if other != job and (missing[job] | missing[other]).all():
            return [f"{spelling!a} and {name!a} are spelt differently, so they are two jobs"]
    return []
