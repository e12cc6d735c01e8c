"""Gives the jobs of a trace their speeds, and makes work of a duration:

work = duration * the job's speed on the resource that it ran on
"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..tables.amounts import inline, is_file
from ..tables.decoding import decode
from ..tables.model import FileError, Hints, key, listed, quoted
from ..tables.reading import read_jobs
from ..tables.source import open_source
from . import gavel
from .model import Rows, TraceHints, flag_of

Array = np.ndarray

_MEND = "pass --speeds with a number for each type, such as k80=1,v100=4, or with a table by kind"


def add_speeds_and_work(rows: Rows, resources: Sequence[str], hints: TraceHints) -> None:
    """Then `rows.speeds` has a column for each of the resources, and the frame has "work"."""
    has_durations = "duration" in rows.frame
    length = "duration" if has_durations else "work"
    rows.leave_out(~(rows.frame[length] > 0), f"a {length} that is 0 or blank")
    # A job may have run on a type that is not on offer any more.
    types = {key(resource): resource for resource in resources}
    if has_durations:
        ran_on = _ran_on(rows, resources, hints)
        rows.frame["ran_on"] = list(map(key, ran_on))
        for name in ran_on:
            types.setdefault(key(name), name)
    if rows.speeds is None:
        _add_speeds(rows, list(types.values()), hints)
    elif len(types) > len(resources):
        others = listed(list(types.values())[len(resources) :])
        raise FileError(f"{rows.source}: jobs ran on {others}; add that to --limits, if only as 0")
    assert rows.speeds is not None

    if has_durations:
        columns = [list(types).index(name) for name in rows.frame.pop("ran_on")]
        speeds_there = rows.speeds[np.arange(len(columns)), columns]
        rows.frame["work"] = rows.frame.pop("duration") * speeds_there
        rows.leave_out(speeds_there == 0, "no speed on the type that it ran on")
        rows.notes.append("a job's work is its duration times its speed on the type that it ran on")
    rows.speeds = rows.speeds[:, : len(resources)]


def _ran_on(rows: Rows, resources: Sequence[str], hints: TraceHints) -> list[str]:
    given = rows.frame["ran_on"].tolist() if "ran_on" in rows.frame else [""] * len(rows.frame)
    if not (count := given.count("")):
        return given
    if hints.ran_on is None and len({*map(key, resources), *filter(None, map(key, given))}) > 1:
        raise FileError(
            f"{rows.source}: for {count:,} of its jobs it does not say which type they ran on; "
            f"name one with --ran-on, or a column with {flag_of('ran_on')}"
        )
    usual = hints.ran_on or resources[0]
    rows.notes.append(f"the {count:,} jobs with no type are taken to have run on {quoted(usual)}")
    return [name or usual for name in given]


def _add_speeds(rows: Rows, types: list[str], hints: TraceHints) -> None:
    given = hints.speeds
    if given is None and (len(types) > 1 or "duration" not in rows.frame):
        raise FileError(f"{rows.source}: it has no speeds for {listed(types)}; {_MEND}")
    if given is None:
        rows.speeds = np.ones((len(rows.frame), 1))
    elif isinstance(given, Mapping) or not is_file(os.fspath(given)):
        ratios = _ratios(given, types)
        rows.speeds = np.tile(ratios, (len(rows.frame), 1))
        pairs = ", ".join(f"{name}={x:g}" for name, x in zip(types, ratios, strict=True))
        rows.notes.append(f"every job is taken to have the speeds {pairs}")
    else:
        _add_speeds_by_kind(rows, os.fspath(given), types, hints)


def _ratios(given: Any, types: list[str]) -> list[float]:
    if isinstance(given, Mapping):
        pairs = [(str(name), x) for name, x in given.items()]
    else:
        pairs = [(name, x) for _, name, x in inline("--speeds", given, "k80=1,v100=4.5")]
    ratios = {key(name): x for name, x in pairs}
    if len(ratios) < len(pairs):
        raise FileError("--speeds names a type twice; keep one")
    for name, x in pairs:
        if not (isinstance(x, numbers.Real) and 0 <= float(x) < math.inf):
            raise FileError(f"--speeds has {x!r} for {quoted(name)}; give a number, 0 or more")
    if lacking := [name for name in types if key(name) not in ratios]:
        raise FileError(f"--speeds lacks {listed(lacking)}, which jobs ran on or --limits names")
    return [ratios[key(name)] for name in types]


def _add_speeds_by_kind(rows: Rows, path: str, types: list[str], hints: TraceHints) -> None:
    if "kind" not in rows.frame:
        raise FileError(f"{rows.source}: a table of --speeds needs a {flag_of('kind')}")
    names = rows.frame["kind"].tolist()
    kinds: list[Any] = list(map(key, names))
    source, table = open_source(path), None
    if source.format == "text" and source.content is not None:
        text, _ = decode(source.name, source.content, hints.table.encoding)
        table = gavel.read_throughputs(source.name, text, types)
    if table is None:
        speeds: Mapping[Any, Any] = _read_table(path, types, hints, rows.notes)
    else:
        demands = rows.frame.get("demand", [1] * len(kinds))
        speeds, kinds = table, list(zip(kinds, demands, strict=True))

    is_known = [kind in speeds for kind in kinds]
    rows.leave_out(np.logical_not(is_known), "a kind of job that has no speeds")
    rows.speeds = np.reshape([speeds[kind] for kind in kinds if kind in speeds], (-1, len(types)))
    rows.notes.append(f"each job has the speeds of its kind in {source.name}")
    unknown = [name for name, known in zip(names, is_known, strict=True) if not known]
    if unknown and table is None:
        rows.notes.append(f"{source.name} lacks {listed(list(dict.fromkeys(unknown)), 5)}")


def _read_table(path: str, types: list[str], hints: TraceHints, notes: list[str]) -> dict[str, Any]:
    """In any layout that `numballoc solve` reads."""
    own = hints.table
    found = read_jobs(
        [path], types, [], Hints(encoding=own.encoding, decimal=own.decimal, times=own.times)
    )
    if found.names is None:
        raise FileError(f"{path}: it does not name the kinds of job; give it a column 'job'")
    notes += [f"{path}: {note}" for note in (*found.remarks(), *found.notes)]
    speeds = dict(zip(map(key, found.names.to_pylist()), found.throughputs, strict=True))
    if len(speeds) < len(found.throughputs):
        raise FileError(f"{path}: it names a kind of job twice; keep one row for each")
    return speeds
