"""``numballoc solve``: checks the flags, reads, solves, writes and reports."""

from __future__ import annotations

import json
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack, redirect_stdout
from dataclasses import fields, replace
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from .._api import solve
from .._errors import ConvergenceWarning, InfeasibleError
from .._files.output import writing
from .._files.output.destination import check_destination, writing_to
from .._files.tables.amounts import is_file, read_amounts
from .._files.tables.model import FileError, Hints, JobTable, key, listed
from .._files.tables.reading import read_jobs
from .._input.arrays import to_numpy
from .._input.labels import Labelled, Labels
from .._input.problem import Organisation
from .._results.result import Result
from .explain import as_data, explanations, idle_supply, rows_to_explain
from .pictures import check_picture, save_picture
from .summary import as_text, summarise, what_was_read
from .teams import TeamFlags, Teams, find_teams, for_solve, read_team_flags
from .terminal import Exit, Progress, say, show_progress
from .unrunnable import can_run, explained, most_held, zero_where_too_wide
from .utilities import UtilitySpec, make_utility, parse_utility


class _Amounts(NamedTuple):
    """What the flags give for each resource, in the order of --limits."""

    limits: dict[str, float]
    prices: list[float] | None
    costs: list[float] | None
    of_teams: TeamFlags


class _ToSolve(NamedTuple):
    """The jobs as --rounds and --skip-unrunnable leave them."""

    jobs: JobTable
    teams: Teams | None
    organisation: dict[str, Any]  # as `solve` takes it
    caveat: str  # for an error, if --rounds has taken throughputs away
    is_solved: np.ndarray  # for each job in the table, whether it is among these


def run(options: Namespace) -> Exit:
    hints = Hints(**{field.name: getattr(options, field.name) for field in fields(Hints)})
    notes: list[str] = []
    spec = parse_utility(options.utility)
    amounts = _read_amounts(options, hints, notes)
    resources = list(amounts.limits)
    flags = [flag for _, flag in hints.named_columns().values()]
    if options.rounds and flags:
        raise ValueError(f"--rounds places single jobs, so it cannot go with {flags[0]}")

    with show_progress(not options.verbose) as progress:
        _check_outputs(options, resources)
        progress.stage = f"reading {', '.join(options.table)}"
        all_jobs = _read_table(options, spec, amounts, hints)
        all_jobs.notes[:0] = notes
        if options.out is not None:
            writing.check_size(options.out, all_jobs, resources, options.rounds)

        progress.stage = "solving"
        to_solve = _to_solve(options, all_jobs, amounts)
        jobs = to_solve.jobs
        asked = rows_to_explain(jobs, options.explain)
        result = _solve(options, spec, amounts, to_solve, progress)

        progress.stage = "scheduling rounds"
        schedule = _schedule(result, to_solve, amounts, options.rounds)
        written = writing.Allocation.of(result, schedule, to_solve.is_solved)
        _write(options, all_jobs, resources, written, result, schedule, progress)

    why = explanations(result, jobs, asked)
    summary = summarise(jobs, amounts.limits, amounts.costs, to_solve.teams, result)
    summary["read"] = what_was_read(all_jobs, to_solve.is_solved)
    if idle := idle_supply(result, has_replicas=options.replicas_column is not None):
        summary["idle_supply"] = idle
    if options.json:
        if options.rounds:
            summary["rounds"] = np.array([*resources, None], object)[written.schedule].tolist()
        if why:
            summary["explain"] = list(map(as_data, why))
        say(json.dumps(summary, indent=2, allow_nan=False), sys.stdout)
    else:
        text = as_text(summary, str(spec), jobs, schedule)
        say("\n\n".join([text, *map(str, why)]), sys.stdout)
    return _exit_code(result, options.exact)


def _exit_code(result: Result, exact: bool | None) -> Exit:
    if not result.success:
        say(f"numballoc: not converged: {result.message}", sys.stderr)
        return Exit.NOT_CONVERGED
    if exact and not result.exact:
        say(f"numballoc: warning: {result.message}", sys.stderr)
    return Exit.SOLVED


def _read_amounts(options: Namespace, hints: Hints, notes: list[str]) -> _Amounts:
    limits = read_amounts(options.limits, "limit", hints, notes)
    resources = list(limits)
    prices = _by_resource(options, "price", resources, hints, notes)
    costs = _by_resource(options, "cost", resources, hints, notes)
    of_teams = read_team_flags(options, resources, hints, notes)
    return _Amounts(limits, prices, costs, of_teams)


def _read_table(options: Namespace, spec: UtilitySpec, amounts: _Amounts, hints: Hints) -> JobTable:
    resources = list(amounts.limits)
    kinds = ["demand", "weight", "floor", *spec.columns]
    if amounts.of_teams.needing_teams:
        return read_jobs(options.table, resources, [*kinds, "team"], hints)
    return read_jobs(options.table, resources, kinds, hints, inessential=["team"])


def _to_solve(options: Namespace, jobs: JobTable, amounts: _Amounts) -> _ToSolve:
    teams = find_teams(jobs, amounts.of_teams, len(amounts.limits))
    organisation = for_solve(teams, amounts.of_teams.budgets)
    caveat = ""
    is_solved = np.broadcast_to(True, len(jobs.throughputs))
    if options.rounds:
        A, caveat = zero_where_too_wide(
            jobs, most_held(amounts.limits, teams, organisation["budgets"])
        )
        jobs = replace(jobs, throughputs=A)
    if options.skip_unrunnable:
        is_solved = can_run(jobs, most_held(amounts.limits, teams, organisation["budgets"]))
        jobs = jobs.without_unrunnable(is_solved)
        if teams:
            teams = teams._replace(members=teams.members[is_solved])
            organisation = for_solve(teams, amounts.of_teams.budgets)
    return _ToSolve(jobs, teams, organisation, caveat, is_solved)


def _by_resource(
    options: Namespace, kind: str, resources: list[str], hints: Hints, notes: list[str]
) -> list[float] | None:
    """What --prices or --costs gives, in the order of --limits."""
    argument = getattr(options, f"{kind}s")
    if argument is None:
        return None
    given = read_amounts(argument, kind, hints, notes)
    amounts = {key(resource): amount for resource, amount in given.items()}
    if set(amounts) != set(map(key, resources)):
        raise ValueError(
            f"--{kind}s names {listed(list(given))}, but --limits names {listed(resources)}"
        )
    return [amounts[key(resource)] for resource in resources]


def _check_outputs(options: Namespace, resources: list[str]) -> None:
    lists = [options.limits, options.prices, options.costs, options.caps, options.guarantees]
    lists += [options.parents, options.budgets]
    inputs = [*options.table, *filter(is_file, filter(None, lists))]
    if options.out is not None:
        check_destination(options.out, inputs)
        writing.check_format(options.out, resources, options.rounds)
    if options.plot is not None:
        check_picture(options.plot, inputs)


def _solve(
    options: Namespace, spec: UtilitySpec, amounts: _Amounts, to_solve: _ToSolve, progress: Progress
) -> Result:
    jobs, teams, limits = to_solve.jobs, to_solve.teams, amounts.limits
    utility = make_utility(spec, jobs)
    callback = progress.on_iteration if progress.is_shown else None
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", ConvergenceWarning)  # the exit code tells
            return solve(
                Labelled(jobs.throughputs, _labels(jobs, limits)),
                np.array(list(limits.values())),
                utility,
                demands=jobs.columns.get("demand"),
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
                prices=amounts.prices,
                costs=amounts.costs,
                **to_solve.organisation,
            )
    except InfeasibleError as error:
        cause = explained(error, jobs, most_held(limits, teams, to_solve.organisation["budgets"]))
        if to_solve.caveat:
            cause += f" ({to_solve.caveat})"
        raise InfeasibleError(f"{jobs.source}: {cause}") from None
    except (ValueError, RuntimeError) as error:  # the latter for a device that is not there
        raise FileError(f"{jobs.source}: {error}") from None


def _schedule(result: Result, to_solve: _ToSolve, amounts: _Amounts, count: int) -> np.ndarray:
    """(rounds, jobs) resource indices, with -1 for a job that waits. It may add to the notes."""
    jobs = to_solve.jobs
    schedule = np.empty((count, len(jobs.throughputs)), np.int16)
    if not count:
        return schedule
    from ..cluster._problem import read_problem
    from ..cluster._rounds.feasibility import check_shares, first_crowded_out
    from ..cluster._rounds.rounds import Rounds

    problem = read_problem(
        Labelled(to_numpy(result.X), _labels(jobs, amounts.limits)),
        "X",
        np.array(list(amounts.limits.values())),
        jobs.columns.get("demand"),
        Organisation(**to_solve.organisation),
    )
    X = problem.jobs.A
    check_shares(problem, X)
    if (crowded_out := first_crowded_out(problem, X)) is not None:
        jobs.notes.append(f"the rounds keep the guarantees only on average, since {crowded_out}")
        problem = replace(problem, guarantees=None)
    each_round = Rounds(
        (problem, X),
        np.zeros(X.shape),
        _throughputs=np.asarray(jobs.throughputs, float),
        _costs=None if amounts.costs is None else np.array(amounts.costs),
    )
    for k, resources in enumerate(islice(each_round, count)):
        schedule[k] = resources
    return schedule


def _labels(jobs: JobTable, limits: dict[str, float]) -> Labels:
    names = None if jobs.names is None else jobs.names.to_numpy(zero_copy_only=False)
    return Labels(names, list(limits), jobs.place)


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

    rounds = schedule if len(schedule) else None
    return save_picture(file, path, lambda: report(result, rounds=rounds))
