"""The least worst finish-time ratio, by a search over max-min solves.

A ratio is attainable when max-min can give every job the throughput that the ratio needs: when it
reaches a level of 1 in units of those throughputs. Each solve narrows the ratio from both ends.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import ConvergenceWarning, InfeasibleError
from ..._input.alone import Group, alone, groups, shut_out
from ..._input.problem import Organisation, Problem
from ..._input.settings import relative
from .._outcome import Outcome
from .._plan import Plan, Subproblem, make_plan, plan_from_result, subproblem_of, with_outcome
from .._problem import with_jobs
from .shared.arguments import read_column, read_throughputs
from .shared.equal_share import isolated_shares
from .shared.errors import require_runnable
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options, solve_normalised

# Enough for bisection alone to close any bracket that float64 can hold.
_MAX_SOLVES = 64
_EXACT = 1e-8  # a bracket as narrow as exact solves can make it


def finish_time_fairness(
    A: Any,
    R: Any,
    work: Any,
    *,
    demands: Any = None,
    elapsed: Any = 0,
    done: Any = 0,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Keeps every job's finish as early as possible, relative to having 1/n of the cluster.

    The objective is the greatest ``(elapsed + work / throughput) / ((done + work) / isolated)``,
    where ``isolated`` is the job's throughput on 1/n of each resource, scaled down if that is more
    than it has time to use. At 1 or less, no job loses by sharing.

    Args:
        A: (n, m) throughputs, in work per unit of time.
        R: (m,) limits.
        work: (n,) positive work that each job has left.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        elapsed: (n,) time since each job arrived.
        done: (n,) work that each job has completed in that time.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol`` and ``prices``. This policy solves a few times;
            ``max_iter`` and ``time_limit`` apply to each solve.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    work = read_column(problem, work, "work")
    done = read_column(problem, done, "done", zero=True)
    elapsed = read_column(problem, elapsed, "elapsed", zero=True)
    require_runnable(problem)
    return _plan(problem, work, elapsed, done, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    records = request.records
    return _plan(problem, request.work, records["elapsed"], records["done"], request.options)


def _plan(
    problem: Problem,
    work: np.ndarray,
    elapsed: np.ndarray,
    done: np.ndarray,
    options: Options,
) -> Plan:
    """Minimises the greatest ``(elapsed + work / throughput) / isolated_time``."""
    if len(work) == 0:
        result = solve_normalised(problem, work, "min", options)
        return plan_from_result(problem, result, Subproblem("min"), 0.0, 0.0)
    if problem.guarantees is None:
        return _search(problem, work, elapsed, done, None, options)

    # Each trial has other references, so `solve` would find other floors each time.
    floors = np.zeros(len(work))
    plans = []
    inner_options = options._replace(exact=True, prices=None, callback=None, verbose=False)
    for group in groups(problem, together=False):
        rows, own = _plan_alone(problem, group, (work, elapsed, done), inner_options)
        floors[rows] = np.minimum(own.throughputs, own._problem.jobs.A.max(axis=1))
        plans.append(own)
    try:
        plan = _search(problem, work, elapsed, done, floors, options)
    except InfeasibleError as error:
        error._is_unprotected = floors == 0
        raise
    plan = replace(plan, exact=plan.exact and all(own.exact for own in plans))
    for own in plans:
        if not own.success:
            message = f"for a team on its guarantee alone, {own.message}"
            return with_outcome(plan, Outcome(own.status, message))
    return plan


def _plan_alone(
    problem: Problem, group: Group, columns: tuple[np.ndarray, ...], options: Options
) -> tuple[np.ndarray, Plan]:
    """A job goes without if the guarantees below leave it nothing. Returns the others' rows too."""
    while True:
        own = alone(problem, group)
        own = with_jobs(own, A=own.jobs.A * own.is_open[own.jobs.teams])
        own = replace(own, labels=own.labels._replace(teams=group.teams.tolist()))
        work, elapsed, done = (column[group.rows] for column in columns)
        try:
            return group.rows, _plan(own, work, elapsed, done, options)
        except InfeasibleError as error:
            if not (is_shut_out := shut_out(own, error)).any():
                raise
            group = group._replace(rows=group.rows[~is_shut_out])


def _search(
    problem: Problem,
    work: np.ndarray,
    elapsed: np.ndarray,
    done: np.ndarray,
    floors: np.ndarray | None,
    options: Options,
) -> Plan:
    """Narrows [low, high] around the least worst ratio. `floors` stand for the guarantees.

    With T for a job's isolated time, a ratio rho needs t = work / (rho T - elapsed).
    """
    with_floors = replace(problem, guarantees=None)
    if floors is not None:
        with_floors = with_jobs(with_floors, floors=floors)
    isolated_time = (done + work) / (problem.jobs.A * isolated_shares(problem)).sum(axis=1)

    def ratios(throughputs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return (elapsed + work / throughputs) / isolated_time

    tol = options.tol
    fastest = problem.jobs.A.max(axis=1)
    options = options._replace(tol=tol / 2)
    target_gap = min(tol, _EXACT) if options.exact else tol
    ratio = low = float(ratios(fastest).max())
    high = math.inf
    tried = []
    for _ in range(_MAX_SOLVES):
        # The clamp is for rounding: no ratio from `low` on needs more than the fastest.
        needed = work / np.maximum(ratio * isolated_time - elapsed, work / fastest)
        result = solve_normalised(with_floors, needed, "min", options)
        options = options._replace(prices=result._prices)
        last_bracket = high / low
        tried.append((ratio, result.utility))
        worst = float(ratios(result.throughputs * needed).max())
        if worst <= high:
            high, best, best_needed = worst, result, needed
        # In any allocation, some job has at most `bound` times what it needs.
        low = max(low, float(ratios(result.bound * needed).min()))
        if high <= low * (1 + (target_gap if result.exact else tol)) or not result.success:
            break
        ratio = _secant(tried)
        has_halved = high / low < math.sqrt(last_bracket)  # in logs
        if not (low < ratio < high and has_halved):
            ratio = math.sqrt(low * high)
    else:
        figures = f"relative gap {high / low - 1:.3g}, tol {tol:g}"
        message = f"numballoc stopped at the limit of rounding error ({figures})"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return make_plan(
        problem,
        best.X,
        best._prices,
        subproblem_of(best, "min", best_needed),
        objective=high,
        bound=min(low, high),
        outcome=Outcome.of_search(high <= low * (1 + tol), relative(high - low, low), tol, result),
        exact=best.exact and high <= low * (1 + _EXACT),
        history=best.history,
    )


def _secant(tried: list[tuple[float, float]]) -> float:
    """The ratio at which the line through the last two (ratio, level) pairs has a level of 1."""
    # Before there are two, take the level as proportional to the ratio, as it is for new jobs.
    (ratio0, level0), (ratio1, level1) = [(0.0, 0.0), *tried][-2:]
    if level0 == level1:
        return math.nan
    return ratio1 + (1 - level1) * (ratio1 - ratio0) / (level1 - level0)


POLICY = Policy(finish_time_fairness, _schedule, required=("work",))
