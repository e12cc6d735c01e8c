"""The output of Slurm's ``sacct --parsable2``."""

from __future__ import annotations

import re

import numpy as np

from ..._extras import require
from ..tables.grid import SCAN_LIMIT, Grid
from ..tables.model import FileError, key
from ..tables.numerals import Column, are_missing
from . import clock
from .columns import Header, read_fields
from .model import Rows, TraceHints

COMMAND = "sacct -aX --parsable2 --format JobID,JobName,Account,Submit,Elapsed,State,AllocTRES"
_USUAL = {
    "job": ["JobID", "JobIDRaw"],
    "arrival": ["Submit"],
    "team": ["Account"],
    "kind": ["JobName"],
}
# Others, such as gres/gpumem and gres/gpuutil, count no GPUs.
_GPUS = re.compile(r"gres/gpu(?::(?P<type>[^=]+))?=(?P<count>.*)", re.IGNORECASE)
_NOT_ENDED = re.compile(r"(RUNNING|SUSPENDED|R|S)$", re.IGNORECASE)


def is_sacct(labels: list[str]) -> bool:
    keys = set(map(key, labels))
    return bool(keys & {"jobid", "jobidraw"}) and bool(keys & {"alloctres", "reqtres", "alloccpus"})


def grid_of_dump(name: str, text: str) -> Grid | None:
    """None if the text is no dump. sacct quotes nothing, so a reader of CSV may fail on one."""
    lines = text.split("\n")
    at = next((i for i, line in enumerate(lines[:SCAN_LIMIT]) if is_sacct(line.split("|"))), None)
    if at is None:
        return None
    rows = [line.split("|") if i >= at and line.strip() else [] for i, line in enumerate(lines)]
    for i, row in enumerate(rows):
        if row and len(row) != len(rows[at]):
            raise FileError(
                f"{name}, row {i + 1}: it has {len(row)} fields but the header has "
                f"{len(rows[at])}; if a name holds '|', run sacct with --delimiter=';' or without "
                "that field"
            )
    return Grid.of_rows(name, rows, delimiter="|")


def read_sacct(grid: Grid, hints: TraceHints) -> Rows:
    label = next(cell for row in grid.head() for cell in row if key(cell) in ("jobid", "jobidraw"))
    header, notes = Header(grid, label, hints), list(grid.notes)
    # A step is a part of its job. So is a repeated header, from dumps that were joined.
    ids = np.array(_required(header, label).cells.text.to_pylist(), str)
    is_step, is_header = np.char.find(ids, ".") >= 0, ids == label
    header.body = header.body.only(np.flatnonzero(~is_step & ~is_header))

    fields = header.fields(_USUAL)
    fields["arrival"] = fields.get("arrival") or _required(header, "Submit")
    if clash := sorted(set(fields) & {"work", "duration", "start", "end", "demand"}):
        raise FileError(f"{grid.source}: sacct's own fields give the {clash[0]}; drop that flag")
    values, _, has_dates = read_fields(fields, [], hints, notes)
    tres = _required(header, "AllocTRES")
    gpus = [_gpus(tres, i, cell) for i, cell in enumerate(tres.cells.text.to_pylist())]
    values["demand"] = [count for count, _ in gpus]
    values["types"] = [len(types) for _, types in gpus]
    values.setdefault("ran_on", [next(iter(types), "") for _, types in gpus])
    values["duration"] = _durations(header, hints, notes)
    values["never_started"] = are_missing(tres.cells.text) | _has_no_time(header, "Start")
    # Dumps that overlap have a job twice. A job that was requeued has another time of submission.
    ids = ids[~is_step & ~is_header].tolist()
    values["record"] = list(zip(ids, values["arrival"], values["duration"], strict=True))
    values["not_ended"] = _has_not_ended(header, notes)

    rows = Rows(grid.source, require("pandas", "tables").DataFrame(values), None, has_dates)
    rows.left_out.update({"a step of a job": int(is_step.sum())} if is_step.any() else {})
    rows.leave_out(rows.frame.pop("never_started"), "never started")
    rows.leave_out(rows.frame["demand"] == 0, "no GPU")
    rows.leave_out(rows.frame.pop("not_ended"), "still running, so of unknown length")
    rows.leave_out(rows.frame.pop("types") > 1, "GPUs of several types")
    rows.leave_out(rows.frame["arrival"].isna(), "no time of arrival")
    rows.notes = [*notes, "a job is as long as it ran, even if it failed or was cancelled"]
    if any("+" in job for job, _, _ in rows.frame["record"]):
        rows.notes.append("each part of a heterogeneous job is a job of its own")
    return rows


def _required(header: Header, label: str) -> Column:
    if (column := header.find(label)) is None:
        raise FileError(f"{header.body.source}: it lacks the field {label}; run {COMMAND}")
    return column


def _gpus(column: Column, i: int, cell: str) -> tuple[int, list[str]]:
    """How many a job had, and their types. gres/gpu counts all, and so includes the typed ones."""
    counts = {}
    for match in filter(None, (_GPUS.fullmatch(item.strip()) for item in cell.split(","))):
        if not match["count"].isdecimal():
            raise column.error(i, "has a number of GPUs that is not whole")
        counts[match["type"] or ""] = int(match["count"])
    in_all = counts.pop("", 0)
    types = [name for name, count in counts.items() if count]
    has_others = bool(types) and in_all > sum(counts.values())
    return max(in_all, sum(counts.values())), types + [""] * has_others


def _durations(header: Header, hints: TraceHints, notes: list[str]) -> np.ndarray:
    if raw := header.find("ElapsedRaw"):
        return read_fields({"duration": raw}, [], TraceHints(time_unit="s"), notes)[0]["duration"]
    start, end = header.find("Start"), header.find("End")
    if start and end and not header.find("Elapsed"):
        times, _, _ = read_fields({"start": start, "end": end}, [], hints, notes)
        end.require(~(times["end"] < times["start"]), "is before the job's start; ask for Elapsed")
        return times["end"] - times["start"]
    return clock.read_clock_times(_required(header, "Elapsed"), may_lack_hours=True)


def _has_no_time(header: Header, label: str) -> np.ndarray:
    if (column := header.find(label)) is None:
        return np.zeros(len(header.body.rows), bool)
    return are_missing(column.cells.text, clock.NO_TIME)


def _has_not_ended(header: Header, notes: list[str]) -> np.ndarray:
    has_no_end, state = _has_no_time(header, "End"), header.find("State")
    if state is None:
        if header.find("End") is None:
            notes.append("it has neither State nor End, so every job is taken to have ended")
        return has_no_end
    is_running = [bool(_NOT_ENDED.match(cell)) for cell in state.cells.text.to_pylist()]
    return has_no_end | np.array(is_running, bool)
