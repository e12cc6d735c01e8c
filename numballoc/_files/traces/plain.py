"""A trace as a plain table, with a row for each job."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._extras import require
from ..tables.grid import Grid
from ..tables.model import NAME_HEADERS, FileError, listed
from ..tables.numerals import Column, are_summaries
from .columns import Header, read_fields
from .model import FIELDS, Rows, TraceHints, flag_of

_USUAL = {name: [name] for name in FIELDS} | {"job": [h for h in NAME_HEADERS if h != "model"]}
_LENGTHS = ("work",), ("duration",), ("start", "end")


def read_plain(grid: Grid, resources: Sequence[str], hints: TraceHints) -> Rows:
    header, notes = Header(grid, hints.columns.get("arrival", "arrival"), hints), list(grid.notes)
    fields = header.fields(_USUAL)
    speeds = _speed_columns(header, resources, hints)
    length = _length(grid.source, fields, hints, has_speeds=bool(speeds))
    unused = [name for names in _LENGTHS for name in names if name not in length and name in fields]
    ignored = [*header.unused(), *(fields.pop(name).label for name in unused)]
    if "arrival" not in fields:
        raise FileError(f"{grid.source}: it needs a column of arrivals; see {flag_of('arrival')}")

    values, by_resource, has_dates = read_fields(fields, speeds, hints, notes)
    if "start" in values:
        values["duration"] = values.pop("end") - values.pop("start")
        fields["end"].require(~(values["duration"] < 0), "is before the job's start")
    frame = require("pandas", "tables").DataFrame(values)
    table = np.nan_to_num(np.array(by_resource).T) if speeds else None
    rows = Rows(grid.source, frame, table, has_dates, notes=notes)
    if "job" in fields:
        is_total = are_summaries(fields["job"].cells.text)
        if is_total[-1] and not is_total[:-1].any():
            raise fields["job"].error(len(is_total) - 1, "looks like a total; remove or rename it")
    rows.leave_out(rows.frame["arrival"].isna(), "no time of arrival")
    if "demand" in fields:
        rows.leave_out(~(rows.frame["demand"] > 0), "a demand that is 0 or blank")
    else:
        rows.notes.append(f"each job holds 1 unit, since no {flag_of('demand')} was given")
    if ignored:
        rows.notes.append(f"ignored {listed(ignored)}")
    return rows


def _speed_columns(header: Header, resources: Sequence[str], hints: TraceHints) -> list[Column]:
    """One for each resource, or none."""
    columns = {resource: header.find(resource) for resource in resources}
    found = list(filter(None, columns.values()))
    labels, source = listed([column.label for column in found]), header.body.source
    if found and hints.speeds is not None:
        raise FileError(f"{source}: it has speeds under {labels}; --ignore those, or drop --speeds")
    if found and len(found) < len(resources):
        lacking = listed([resource for resource, column in columns.items() if not column])
        raise FileError(f"{source}: it has speeds under {labels}, but no column for {lacking}")
    return found


def _length(
    source: str, fields: dict[str, Column], hints: TraceHints, *, has_speeds: bool
) -> tuple[str, ...]:
    """The fields that say how long a job is."""
    offered = [names for names in _LENGTHS if set(names) <= set(fields)]
    if not offered:
        raise FileError(
            f"{source}: it does not say how long its jobs are; name a column with "
            f"{flag_of('work')} or {flag_of('duration')}, or two with {flag_of('start')} and "
            f"{flag_of('end')}"
        )
    offered = [names for names in offered if set(names) & set(hints.columns)] or offered
    if offered[0] == ("work",) and offered[1:] and not has_speeds:
        raise FileError(
            f"{source}: it has both work and durations; choose with {flag_of('work')} or "
            f"{flag_of('duration')}"
        )
    return offered[0]
