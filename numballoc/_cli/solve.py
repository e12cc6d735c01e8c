"""``numballoc solve``: checks the flags, reads, solves, writes and reports."""

from __future__ import annotations

import json
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack, redirect_stdout
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._api import solve
from .._errors import ConvergenceWarning, InfeasibleError
from .._extras import require
from .._input.arrays import to_numpy
from .._input.labels import Labelled, Labels
from .._output import writing
from .._output.destination import check_destination, writing_to
from .._result import Result
from .._tables.amounts import is_file, read_amounts
from .._tables.model import FileError, Hints, JobTable, key, listed
from .._tables.quotas import CAP, GUARANTEE, read_quotas
from .._tables.reading import read_jobs
from .explain import as_data, explanations, idle_supply, rows_to_explain
from .summary import as_text, summarise, what_was_read
from .teams import Given, Teams, find_teams
from .terminal import Exit, Progress, say, show_progress
from .unrunnable import can_run, explained, most_held, without_misfits
from .utilities import Choice, make_utility, parse_utility

_PICTURES = (".png", ".svg", ".pdf")
_PER_RESOURCE = "price", "cost"


def run(options: Namespace) -> Exit:
    hints = Hints(**{field.name: getattr(options, field.name) for field in fields(Hints)})
    notes: list[str] = []
    choice = parse_utility(options.utility)
    limits = read_amounts(options.limits, "limit", hints, notes)
    resources = list(limits)
    prices, costs = (_by_resource(options, kind, resources, hints, notes) for kind in _PER_RESOURCE)
    flags = {CAP: options.caps, GUARANTEE: options.guarantees}
    by_team = {
        kind: read_quotas(kind, argument, resources, hints, notes)
        for kind, argument in flags.items()
        if argument is not None
    }
    for _, flag in hints.named_columns().values() if options.rounds else ():
        raise ValueError(f"--rounds places single jobs, so it cannot go with {flag}")
    with show_progress(not options.verbose) as progress:
        _check_outputs(options, resources)
        progress.stage = f"reading {', '.join(options.table)}"
        kinds = ["demand", "weight", "floor", *choice.columns]
        kinds += ["team"] * bool(by_team)
        every = read_jobs(options.table, resources, kinds, hints, ["team"] * (not by_team))
        every.notes[:0] = notes
        if options.out is not None:
            writing.check_size(options.out, every, resources, options.rounds)
        progress.stage = "solving"
        jobs, teams, caveat, runs = _to_solve(options, every, limits, by_team)
        asked = rows_to_explain(jobs, options.explain)
        quotas = teams.for_solve() if teams else {}
        try:
            result = _solve(
                options,
                jobs,
                limits,
                choice,
                {"prices": prices, "costs": costs, **quotas},
                progress,
            )
        except InfeasibleError as error:
            cause = explained(error, jobs, most_held(limits, teams))
            raise InfeasibleError(f"{jobs.source}: {cause}{caveat and f' ({caveat})'}") from None
        progress.stage = "scheduling rounds"
        schedule = _schedule(result, jobs, limits, quotas, options.rounds)
        written = writing.Allocation.of(result, schedule, runs)
        _write(options, every, resources, written, result, schedule, progress)
    why = explanations(result, jobs, asked)
    summary = summarise(jobs, limits, costs, teams, result)
    summary["read"] = what_was_read(every, runs, bool(options.times))
    if idle := idle_supply(result, has_replicas=options.replicas_column is not None):
        summary["idle_supply"] = idle
    if options.json:
        if options.rounds:
            summary["rounds"] = np.array([*resources, None], object)[written.schedule].tolist()
        if why:
            summary["explain"] = list(map(as_data, why))
        say(json.dumps(summary, indent=2, allow_nan=False), sys.stdout)
    else:
        text = as_text(summary, str(choice), jobs, schedule)
        say("\n\n".join([text, *map(str, why)]), sys.stdout)
    if not result.success:
        say(f"numballoc: not converged: {result.message}", sys.stderr)
    elif options.exact and not result.exact:
        say(f"numballoc: warning: {result.message}", sys.stderr)
    return Exit.SOLVED if result.success else Exit.NOT_CONVERGED


def _to_solve(
    options: Namespace, jobs: JobTable, limits: dict[str, float], by_team: Given
) -> tuple[JobTable, Teams | None, str, np.ndarray]:
    """The jobs as the flags leave them, their teams, a caveat, and which of all jobs they are."""
    teams = find_teams(jobs, by_team, len(limits))
    caveat = ""
    runs = np.broadcast_to(True, len(jobs.throughputs))
    if options.rounds:
        A, caveat = without_misfits(jobs, most_held(limits, teams))
        jobs = replace(jobs, throughputs=A)
    if options.skip_unrunnable:
        jobs = jobs.without_unrunnable(runs := can_run(jobs, most_held(limits, teams)))
        teams = teams and teams._replace(members=teams.members[runs])
    return jobs, teams, caveat, runs


def _by_resource(
    options: Namespace, kind: str, resources: list[str], hints: Hints, notes: list[str]
) -> list[float] | None:
    """What --prices or --costs gives, in the order of --limits."""
    if (argument := getattr(options, f"{kind}s")) is None:
        return None
    given = read_amounts(argument, kind, hints, notes)
    amounts = {key(resource): amount for resource, amount in given.items()}
    if set(amounts) != set(map(key, resources)):
        raise ValueError(
            f"--{kind}s names {listed(list(given))}, but --limits names {listed(resources)}"
        )
    return [amounts[key(resource)] for resource in resources]


def _check_outputs(options: Namespace, resources: list[str]) -> None:
    lists = options.limits, options.prices, options.costs, options.caps, options.guarantees
    inputs = [*options.table, *filter(is_file, filter(None, lists))]
    if options.out is not None:
        check_destination(options.out, inputs)
        writing.check_format(options.out, resources, options.rounds)
    if options.plot is not None:
        check_destination(options.plot, inputs)
        if Path(options.plot).suffix.lower() not in _PICTURES:
            raise FileError(f"{options.plot}: the name must end in one of {', '.join(_PICTURES)}")
        require("matplotlib", "plot")


def _solve(
    options: Namespace,
    jobs: JobTable,
    limits: dict[str, float],
    choice: Choice,
    more: dict[str, Any],
    progress: Progress,
) -> Result:
    utility = make_utility(choice, jobs)
    R = np.array(list(limits.values()))
    A = jobs.throughputs
    demands = jobs.columns.get("demand")
    names = None if jobs.names is None else jobs.names.to_numpy(zero_copy_only=False)
    callback = progress.on_iteration if progress.is_shown else None
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", ConvergenceWarning)  # the exit code tells
            return solve(
                Labelled(A, Labels(names, list(limits), jobs.place)),
                R,
                utility,
                demands=demands,
                weights=jobs.columns.get("weight"),
                floors=jobs.columns.get("floor"),
                counts=jobs.columns.get("count"),
                replicas=jobs.columns.get("replica"),
                tol=options.tol,
                exact=options.exact,
                max_iter=options.max_iter,
                time_limit=options.time_limit,
                method=options.method,
                device=options.device,
                callback=callback,
                verbose=options.verbose,
                **more,
            )
    except InfeasibleError:
        raise
    except (ValueError, RuntimeError) as error:  # the latter for a device that is not there
        raise FileError(f"{jobs.source}: {error}") from None


def _schedule(
    result: Result, jobs: JobTable, limits: dict[str, float], quotas: dict[str, Any], count: int
) -> np.ndarray:
    """(rounds, jobs) resource indices, with -1 for a job that waits."""
    schedule = np.empty((count, len(jobs.throughputs)), np.int16)
    if count:
        from ..cluster import rounds

        R = list(limits.values())
        demands = jobs.columns.get("demand")
        turns = rounds(
            to_numpy(result.X), R, demands, teams=quotas.get("teams"), caps=quotas.get("caps")
        )
        for k, turn in enumerate(islice(turns, count)):
            schedule[k] = turn
    return schedule


def _write(
    options: Namespace,
    jobs: JobTable,
    resources: list[str],
    written: writing.Allocation,
    result: Result,
    schedule: np.ndarray,
    progress: Progress,
) -> None:
    # Neither file is put in place until both are whole.
    with ExitStack() as drafts:
        if options.out is not None:
            progress.stage = f"writing {options.out}"
            file = drafts.enter_context(writing_to(options.out))
            jobs.notes += writing.write_allocation(file, options.out, jobs, resources, written)
        if options.plot is not None:
            progress.stage = f"drawing {options.plot}"
            file = drafts.enter_context(writing_to(options.plot))
            jobs.notes += _draw(file, options.plot, result, schedule)


def _draw(file: IO[bytes], path: str, result: Result, schedule: np.ndarray) -> list[str]:
    from ..plot import report

    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure = report(result, rounds=schedule if len(schedule) else None)
        figure.savefig(file, format=Path(path).suffix.lower()[1:])
    if any("Glyph" in str(warning.message) for warning in caught):
        return [f"the font of {path} lacks letters of some names; set font.family in matplotlibrc"]
    return []
