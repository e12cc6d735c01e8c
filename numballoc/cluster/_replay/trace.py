"""The jobs to replay, checked."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._input.labels import in_pandas, is_instance, plain
from .._scheduler.values import Name

Array = np.ndarray

# What `Scheduler.add` takes besides the throughputs and the work.
TERMS = "demand", "team", "weight", "priority", "min_run", "floor", "load", "deadline"
_WHOLE = "team", "priority", "min_run"  # a column with a blank turns these into floats


class Jobs(NamedTuple):
    labels: list[Any]
    names: list[Name]  # for the scheduler: the labels, if they can serve
    arrival: Array
    work: Array
    speeds: Array  # (n, m) work per second
    terms: dict[str, list[Any]]  # those of the `TERMS` that there are; None for a blank
    ignored: list[Any]  # the other columns


def read_jobs(trace: Any, resources: list[Name]) -> Jobs:
    labels, columns = _columns(trace)
    if clash := [name for name in resources if name in ("job", "arrival", "work", *TERMS)]:
        raise ValueError(f"a resource is named {clash[0]!r}, as a column of a trace is; rename it")
    for name in "arrival", "work", *resources:
        if name not in columns:
            raise ValueError(
                f"the trace has no column {name!r}; it needs 'arrival', 'work', and each "
                f"resource's work per second, but has {list(columns)}"
            )
    for name, column in columns.items():
        if len(column) != len(labels):
            raise ValueError(f"the column {name!r} has {len(column)} rows, not {len(labels)}")

    def numbers_in(name: Name, rule: str, is_valid: Any, blank: float = np.nan) -> Array:
        cells = [blank if cell is None else cell for cell in columns[name]]
        values = np.array([cell if _is_number(cell) else np.nan for cell in cells], float)
        for row in np.flatnonzero(~(np.isfinite(values) & is_valid(values)))[:1].tolist():
            raise ValueError(
                f"the trace has {columns[name][row]!r} under {name!r} for job {labels[row]!r}; "
                f"it must be {rule}"
            )
        return values

    rule = "work per second, or 0 or blank where the job cannot run"
    speeds = [numbers_in(name, rule, lambda values: values >= 0, blank=0) for name in resources]
    can_serve = all(type(label) in (str, int) for label in labels)
    return Jobs(
        labels=labels,
        names=labels if can_serve and len(set(labels)) == len(labels) else [*range(len(labels))],
        arrival=numbers_in("arrival", "a number of seconds, 0 or more", lambda values: values >= 0),
        work=numbers_in("work", "a positive number", lambda values: values > 0),
        speeds=np.array(speeds).T,
        terms={name: _terms(name, columns[name]) for name in TERMS if name in columns},
        ignored=[name for name in columns if name not in ("arrival", "work", *TERMS, *resources)],
    )


def _columns(trace: Any) -> tuple[list[Any], dict[Any, list[Any]]]:
    """The jobs' labels, and the other columns, with None for each blank."""
    trace, index = in_pandas(trace, "trace"), None
    if is_instance(trace, "pandas", "DataFrame"):
        if not trace.columns.is_unique:
            repeated = trace.columns[trace.columns.duplicated()][0]
            raise ValueError(f"the trace has the column {repeated!r} twice; keep one")
        index = trace.index.tolist()
        trace = trace.astype(object).where(trace.notna(), None).to_dict("list")
    elif is_instance(trace, "polars", "DataFrame"):
        trace = trace.to_dict(as_series=False)
    elif isinstance(trace, list | tuple) and all(isinstance(row, Mapping) for row in trace):
        keys = dict.fromkeys(key for row in trace for key in row)
        trace = {key: [row.get(key) for row in trace] for key in keys}
    if not isinstance(trace, Mapping) or not all(map(_is_column, trace.values())):
        raise TypeError(
            f"the trace is a {type(trace).__name__}; pass a DataFrame, a mapping of columns or a "
            "list of rows, or for a file, read_trace(...).jobs"
        )
    columns = {plain(name): list(map(_cell, column)) for name, column in trace.items()}
    rows = range(len(columns.get("arrival", ())))
    return columns.pop("job", None) or index or list(rows), columns


def _is_column(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _cell(value: Any) -> Any:
    if type(value) in (int, float, str):  # as most are
        return value if value == value else None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)  # which is refused; as a plain value it might be nanoseconds
    return None if _is_number(value) and value != value else plain(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | numbers.Real) and not isinstance(value, bool)


def _terms(name: str, cells: list[Any]) -> list[Any]:
    if name not in _WHOLE:
        return cells
    return [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]
