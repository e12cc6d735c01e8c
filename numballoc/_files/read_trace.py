"""`read_trace`: the command line's reader of traces, for Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._extras import require
from .._runtime.loading import load
from .arguments import check_choice, paths_and_resources, read_hints


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """What `read_trace` found. Pass it on as ``simulate(trace.jobs, limits)``."""

    jobs: Any = field(repr=False)  #: A DataFrame with a row per job.
    left_out: dict[str, int]  #: How many rows were left out, for each reason.
    notes: list[str]  #: What was ignored or assumed.


def read_trace(
    path: Any,
    resources: Iterable[Any],
    *,
    speeds: Any = None,
    ran_on: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_format: str | None = None,
    time_unit: str | None = None,
    ignore: str | Iterable[str] = (),
    times: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Trace:
    """Reads a plain table of jobs, the output of ``sacct --parsable2``, or Gavel's traces.

    Each keyword is the flag of that name of ``numballoc simulate``, and an error names the flag
    that would settle it. It needs the extra ``tables``.

    Args:
        path: A file, or a list of them.
        resources: Their names, or a mapping from them, such as the limits.
        speeds: If the trace has none: a mapping with a number for each type of resource, or the
            path of a table by kind of job.
        ran_on: The type that a job's duration is for, where the trace does not say.
        columns: The file's own headers, such as ``{"arrival": "submit_time"}`` for
            ``--arrival-column submit_time``.

    Raises:
        ValueError: The file cannot be read, or could be read in several ways.
    """
    require("pandas", "tables")
    require("pyarrow", "tables")
    model = load("_files.traces.model")
    check_choice("time_unit", time_unit, (None, *model.SECONDS_IN))
    for key in columns or ():
        check_choice("a key of columns", key, tuple(model.FIELDS))
    paths, names = paths_and_resources(path, resources)
    hints = model.TraceHints(
        columns=dict(columns or {}),
        speeds=speeds,
        ran_on=ran_on,
        date_format=date_format,
        time_unit=time_unit,
        table=read_hints(
            encoding=encoding, decimal=decimal, sheet=sheet, ignore=ignore, times=times
        ),
    )
    rows = load("_files.traces.reading").read_rows(paths, names, hints)
    return Trace(jobs=rows.frame, left_out=dict(rows.left_out), notes=rows.notes)
