"""``numballoc simulate``: reads a trace, replays it for each policy and supply, and compares."""

from __future__ import annotations

import json
import math
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._extras import require
from .._files.output import writing
from .._files.output.destination import check_destination, writing_to
from .._files.read_trace import Trace, read_trace
from .._files.tables.amounts import is_file, read_amounts
from .._files.tables.model import FileError, Hints, JobTable, key, listed
from .._files.traces.model import FIELDS
from ..cluster._policies import read_policy
from ..cluster._policies.shared.policy import Policy
from ..cluster._replay import example
from ..cluster._replay.replay import Replay
from ..cluster._replay.simulating import simulate
from ..cluster._scheduler.scheduler import Scheduler
from ..cluster._scheduler.settings import keywords
from .comparison import Scenario, as_data, as_text
from .pictures import check_picture, save_picture
from .teams import find_teams, for_solve, read_team_flags
from .terminal import Exit, Progress, say, show_progress

_BAR = 20  # characters


def run(options: Namespace) -> Exit:
    hints = Hints(encoding=options.encoding, decimal=options.decimal)
    notes: list[str] = []
    supplies = _supplies(options, hints, notes)
    resources = list(supplies[0])
    names = [options.policy, *filter(None, map(str.strip, (options.against or "").split(",")))]
    policies = {name: read_policy(name) for name in names}
    _check_outputs(options)

    with show_progress() as progress:
        progress.stage = f"reading {', '.join(options.trace)}"
        trace = _read(options, resources)
        notes[:0] = trace.notes
        jobs, settings = _settings(options, trace.jobs, resources, hints, notes)
        own_settings = _by_policy(settings, policies, notes)
        scenarios = _scenarios(names, supplies)
        for one in scenarios:  # so that no mistake is found only after a long replay
            _checked(Scheduler, one.limits, one.policy, **own_settings[one.policy])
        replays = {
            one: _replay(options, jobs, one, own_settings[one.policy], progress, notes)
            for one in scenarios
        }
        _write(options, replays, progress, notes)

    timing = {name: getattr(options, name) for name in ("round_seconds", "restart_seconds")}
    summary = as_data(replays, timing, trace.left_out, list(dict.fromkeys(notes)))
    text = json.dumps(summary, indent=2, allow_nan=False) if options.json else as_text(summary)
    say(text, sys.stdout)
    return Exit.SOLVED


def _supplies(options: Namespace, hints: Hints, notes: list[str]) -> list[dict[str, float]]:
    """Each has every resource that any names."""
    if bool(options.trace) == options.example:
        raise ValueError("give a trace, or --example for a synthetic one")
    if not options.limits and not options.example:
        raise ValueError("give the supply with --limits, such as k80=8,v100=4")
    given = [read_amounts(argument, "limit", hints, notes) for argument in options.limits]
    given = given or [{name: float(amount) for name, amount in example.LIMITS.items()}]
    spellings: dict[str, str] = {}
    for name in (name for limits in given for name in limits):
        spellings.setdefault(key(name), name)
    by_key = [{key(name): amount for name, amount in limits.items()} for limits in given]
    return [{name: own.get(k, 0.0) for k, name in spellings.items()} for own in by_key]


def _scenarios(policies: list[str], supplies: list[dict[str, float]]) -> list[Scenario]:
    """A name says only what differs from the first."""
    first, scenarios = supplies[0], []
    for limits in supplies:
        changes = [f"{x - first[name]:+g} {name}" for name, x in limits.items() if x != first[name]]
        for policy in policies:
            words = [policy] if policies[1:] or not supplies[1:] else []
            name = " ".join([*words, *changes]) or "as is"
            scenarios.append(Scenario(name, policy, tuple(limits.items())))
    if len(set(scenarios)) < len(scenarios):
        raise ValueError("a policy or a supply is given twice; keep one")
    return scenarios


def _read(options: Namespace, resources: list[str]) -> Trace:
    if options.example:
        return Trace(jobs=example.example_trace(), left_out={}, notes=["the trace is synthetic"])
    headers = {name: getattr(options, f"{name}_column") for name in FIELDS}
    flags = [
        "speeds",
        "ran_on",
        "date_format",
        "time_unit",
        "ignore",
        "times",
        "decimal",
        "encoding",
        "sheet",
    ]
    columns = {name: header for name, header in headers.items() if header is not None}
    given = {name: getattr(options, name) for name in flags}
    return read_trace(options.trace, resources, columns=columns, **given)


def _settings(
    options: Namespace, jobs: Any, resources: list[str], hints: Hints, notes: list[str]
) -> tuple[Any, dict[str, Any]]:
    """The jobs, with one spelling for each team; and the scheduler's keywords that flags give."""
    flags = read_team_flags(options, resources, hints, notes)
    columns = {"team": jobs["team"].tolist()} if "team" in jobs else {}
    source, names = ", ".join(options.trace) or "the example", jobs.index
    table = JobTable(source, np.empty(0), lambda i: f"job {names[i]!r}", None, columns, notes=notes)
    teams = find_teams(table, flags, len(resources))
    settings = {
        name: given for name, given in for_solve(teams, flags.budgets).items() if len(given)
    }
    settings.pop("teams", None)
    for name in settings.keys() & {"caps", "guarantees"}:
        rows = settings[name].items()
        settings[name] = {team: dict(zip(resources, row, strict=True)) for team, row in rows}
    if teams is not None:
        jobs = jobs.assign(team=np.array(teams.names, object)[teams.members])
    for name, known in ("costs", resources), ("team_weights", teams.names if teams else []):
        if (argument := getattr(options, name)) is not None:
            settings[name] = _amounts(argument, name, known, hints, notes)
    given = {name: getattr(options, name) for name in ("min_run", "half_life", "backfill")}
    return jobs, settings | {name: value for name, value in given.items() if value is not None}


def _amounts(
    argument: str, name: str, known: list[str], hints: Hints, notes: list[str]
) -> dict[str, float]:
    """What --costs or --team-weights gives, in the `known` spellings."""
    kind, spellings = name.replace("_", "-").removesuffix("s"), {key(one): one for one in known}
    amounts = read_amounts(argument, kind, hints, notes)
    if unknown := [label for label in amounts if key(label) not in spellings]:
        raise FileError(f"--{kind}s names {listed(unknown)}, but there are {listed(known)}")
    return {spellings[key(label)]: amount for label, amount in amounts.items()}


def _by_policy(
    settings: dict[str, Any], policies: dict[str, Policy], notes: list[str]
) -> dict[str, dict[str, Any]]:
    """Each policy gets the settings that it takes. One that none takes is refused."""
    for setting in settings:
        flag = "--" + setting.replace("_", "-")
        without = [name for name, policy in policies.items() if setting not in keywords(policy)]
        if len(without) == len(policies):
            raise ValueError(f"{flag} is of no use to {listed(without)}; leave it out")
        if without:
            notes.append(f"{flag} does not apply to {', '.join(without)}")
    return {
        name: {setting: value for setting, value in settings.items() if setting in keywords(policy)}
        for name, policy in policies.items()
    }


def _checked(call: Any, *arguments: Any, **settings: Any) -> Any:
    """What the scheduler lacks is bad input here, and no fault of a program."""
    try:
        return call(*arguments, **settings)
    except TypeError as error:
        raise ValueError(str(error)) from None


def _replay(
    options: Namespace,
    jobs: Any,
    scenario: Scenario,
    settings: dict[str, Any],
    progress: Progress,
    notes: list[str],
) -> Replay:
    def show(done: float) -> None:
        progress.stage = f"[{'#' * round(_BAR * done):{_BAR}}] {done:4.0%} {scenario.name}"

    show(0)
    settings = settings | {"until": options.until or math.inf, "callback": show}
    settings |= {"round_seconds": options.round_seconds, "restart_seconds": options.restart_seconds}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        replay = _checked(simulate, jobs, scenario.limits, scenario.policy, **settings)
    notes += replay.notes
    if caught:
        notes.append(f"{scenario.name} had {len(caught):,} warnings, first: {caught[0].message}")
    return replay


def _check_outputs(options: Namespace) -> None:
    lists = [options.speeds, options.caps, options.guarantees, options.parents, options.budgets]
    lists += [options.costs, options.team_weights, *options.limits]
    inputs = [*options.trace, *filter(is_file, filter(None, lists))]
    if options.out is not None:
        check_destination(options.out, inputs)
        writing.check_suffix(options.out, writing.TABLE_SUFFIXES)
    if options.plot is not None:
        check_picture(options.plot, inputs)


def _write(
    options: Namespace, replays: dict[Scenario, Replay], progress: Progress, notes: list[str]
) -> None:
    # Neither file is put in place until both are whole.
    with ExitStack() as drafts:
        if options.out is not None:
            progress.stage = f"writing {options.out}"
            frames = [
                replay.to_frame().reset_index().assign(scenario=one.name)
                for one, replay in replays.items()
            ]
            frame = require("pandas", "tables").concat(frames)
            table = require("pyarrow", "tables").Table.from_pandas(frame, preserve_index=False)
            if options.out.lower().endswith(".xlsx"):
                from .._files.output.workbook import check_fits

                text = [str(cell) for name in ("job", "team") for cell in frame[name].unique()]
                check_fits(options.out, len(frame) + 1, frame.shape[1], text)
            file = drafts.enter_context(writing_to(options.out))
            notes += writing.write_table(file, options.out, table)
        if options.plot is not None:
            from ..plot import replays as draw

            progress.stage = f"drawing {options.plot}"
            file = drafts.enter_context(writing_to(options.plot))
            by_name = {one.name: replay for one, replay in replays.items()}
            notes += save_picture(file, options.plot, lambda: draw(by_name))
