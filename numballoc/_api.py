"""`solve`; and `respond` and `lower_hull`, which show one step of it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ._errors import ConvergenceWarning
from ._input.arrays import on_host, per_resource
from ._input.budgets import Budget, read_budget_prices
from ._input.labels import paired_by_resource, require_all
from ._input.limits import UNLIMITED
from ._input.overlap import require_apart
from ._input.prices import Prices
from ._input.problem import Organisation, Problem, make_problem
from ._input.replicas import rescaled, scales_of, with_replicas
from ._input.settings import (
    DEFAULT_MAX_ITER,
    DEFAULT_METHOD,
    Iteration,
    Settings,
    make_settings,
)
from ._input.stages import StageLog
from ._input.teams import read_team_prices
from ._input.utilities import Utility
from ._kernels.corners import corners
from ._results.result import Response, Result, result_of
from ._runtime.loading import load


def solve(
    A: Any,
    R: Any,
    utility: Utility | str = "log",
    *,
    demands: Any = None,
    weights: Any = None,
    floors: Any = None,
    costs: Any = None,
    counts: Any = None,
    replicas: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Mapping[Any, Budget] | None = None,
    tol: float = 1e-3,
    exact: bool | None = None,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    prices: Any = None,
    method: str = DEFAULT_METHOD,
    device: str | None = None,
    callback: Callable[[Iteration], object] | None = None,
    verbose: bool = False,
    out: np.ndarray | None = None,
) -> Result:
    """Finds the time shares X that maximise ``sum(weights * u(t))``, ``t = (A * X).sum(1)``.

    Wherever a per-job array is taken, a scalar is too.

    Args:
        A: (n, m) throughput of each job on each resource; 0 where it cannot run. An array,
            DataFrame, memory map, Dask array or CUDA array.
        R: (m,) supply of each resource, from 0 to inf. A mapping or Series is matched to a
            DataFrame's columns by label.
        utility: "log", "linear", "min", "leximin", or an instance such as ``Power(0.5)``.
        demands: (n,) or (n, m) units of a resource that a job holds while it runs.
        weights: (n,) positive weights.
        floors: (n,) guaranteed throughputs.
        costs: (m,) or (n, m) utility that is lost for each unit of a resource held. The objective
            then has ``(costs * demands * X).sum()`` taken off. Not for max-min or leximin.
        counts: (n,) numbers of identical jobs that the rows stand for.
        replicas: (n,) how many times each job may run at once, inf allowed. Its row of X adds up
            to at most that, in place of 1. The solve is then in host memory, in float64.
        teams: (n,) each job's team, as any label.
        caps: (teams, m) the most of each resource that a team may hold; inf for no cap. An array
            for teams 0, 1, ..., or else a DataFrame or mapping with a row for each label.
        guarantees: (teams, m) what each team is promised, shaped and labelled like ``caps``. No
            job gets less throughput than it would if its team had just that to itself.
            There it keeps its ``floors``, if they fit.
        parents: A mapping from teams to the teams that they belong to, to any depth. A team's
            caps, guarantees and budgets count all jobs below it. With it, ``caps`` and
            ``guarantees`` may leave teams out.
        budgets: A mapping from names to `Budget`: limits across resources, such as power.
        tol: The relative gap at which to stop.
        exact: Whether to go on to a market equilibrium, in which every job's row and every price
            is right. None does so if A has up to 100,000 entries, counting identical jobs once, or
            if that is the quicker way to ``tol``.
        max_iter: The most price updates to make.
        time_limit: Seconds, compiling apart, after which no new step starts. Writing X takes a
            few passes more.
        prices: Where to start: (m,) prices, or an earlier `Result` or ``Plan``. That carries its
            teams' and budgets' prices too. All are matched by label.
        method: "L-BFGS-B" or "subgradient".
        device: "cpu" or "cuda"; None for where A lives.
        callback: Called with an `Iteration` after each update; it may raise StopIteration.
        verbose: Whether to print a line for each update, and for each of ``Result.stages``.
        out: An (n, m) float array or memory map to write X into. It must not overlap any input.

    Raises:
        ValueError: The input is invalid, or ``replicas`` leaves the problem unbounded.
        TypeError: An argument has the wrong type.
        InfeasibleError: A job cannot have the throughput that its utility or floor needs.

    Warns:
        ConvergenceWarning: The solve stopped short of ``tol``, or of ``exact=True``, other than
            by the callback.
    """
    settings = make_settings(tol, max_iter, time_limit, method, exact, callback)
    per_job = {"demands": demands, "weights": weights, "floors": floors, "counts": counts}
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = make_problem(A, R, utility, **per_job, costs=costs, organisation=organisation)
    warm = None if prices is None else problem.check_prices(prices)
    require_apart(out, problem, [A, R, costs, replicas, prices, *per_job.values(), *organisation])
    has_replicas = replicas is not None
    if has_replicas:
        problem = with_replicas(problem, replicas)
    return solve_problem(
        problem, settings, warm, has_replicas=has_replicas, device=device, verbose=verbose, out=out
    )


def solve_problem(
    problem: Problem,
    settings: Settings,
    warm: Prices | None,
    *,
    has_replicas: bool = False,
    device: str | None = None,
    verbose: bool = False,
    out: np.ndarray | None = None,
) -> Result:
    """`solve`, once its arguments are read. `problem.replicas` counts only if `has_replicas`."""
    if verbose:
        observers = _printer(problem), *settings.observers
        settings = replace(settings, observers=observers, stage_log=StageLog(on_each=print))
    driver = load("_solver.driver")
    if not has_replicas:
        solution = driver.solve(problem, settings, warm, device=device, out=out)
        result = result_of(solution, settings)
    else:
        scales = scales_of(problem)
        solution = driver.solve(rescaled(problem, scales), settings, warm, device=device, out=out)
        result = _in_replicas(result_of(solution, settings), problem, scales)
    if verbose and result.success:
        print(closing_line(result.nit, result.rel_gap))
    elif verbose:
        print(result.message)
    if result.status != "callback" and (not result.success or solution.caveat):
        warnings.warn(f"numballoc {result.message}", ConvergenceWarning, stacklevel=3)
    return result


def _in_replicas(result: Result, problem: Problem, scales: np.ndarray) -> Result:
    """The answer to `problem`, from that to the rescaled one. X may be the caller's `out`."""
    X = np.multiply(result.X, scales[:, None], out=result.X)
    jobs = replace(problem.jobs, floors=result._problem.jobs.floors)
    return replace(result, X=X, _problem=replace(problem, jobs=jobs))


def respond(
    A: Any,
    R: Any,
    utility: Utility | str,
    prices: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    floors: Any = None,
    costs: Any = None,
    counts: Any = None,
    replicas: Any = None,
    teams: Any = None,
    caps: Any = None,
    parents: Any = None,
    budgets: Mapping[Any, Budget] | None = None,
    team_prices: Any = None,
    budget_prices: Any = None,
    device: str | None = None,
) -> Response:
    """Evaluates the dual function: each job maximises its utility less its cost at ``prices``.

    The arguments are those of `solve`, but ``replicas`` must be finite. A resource with a limit of
    0 is closed to all jobs. For max-min, jobs buy the highest common level that the supply's worth
    can pay for.

    A job also pays its team's prices. ``team_prices`` is labelled like ``caps``, or is an array
    with the teams in the order of ``Result.teams``. By default they are 0 or, if ``prices`` is an
    earlier `Result`, its own. So are ``budget_prices``, which is a mapping by name.
    """
    per_job = {"demands": demands, "weights": weights, "floors": floors, "counts": counts}
    organisation = Organisation(teams, caps, None, parents, budgets)
    problem = make_problem(A, R, utility, **per_job, costs=costs, organisation=organisation)
    checked, labels = problem.check_prices(prices), problem.labels
    table, of_budgets = checked.split(checked.full)  # which are views
    if team_prices is not None:
        if teams is None:
            raise TypeError("team_prices are per team, so give teams too: a label for each job")
        given = read_team_prices(team_prices, problem.jobs.teams, len(problem.limits), labels)
        table[1 : 1 + len(given)] = given
    if budget_prices is not None:
        of_budgets[:] = read_budget_prices(budget_prices, labels)
    _require_limits(problem, checked)
    driver = load("_solver.driver")
    if replicas is None:
        return Response(*driver.respond(problem, checked.full, device=device))
    problem = with_replicas(problem, replicas)
    scales, mend = problem.replicas, "at given prices it must be finite"
    require_all(scales < np.inf, scales, "replicas", mend, labels)
    scales = np.broadcast_to(scales, len(problem.jobs))
    Y, usage, dual_value = driver.respond(rescaled(problem, scales), checked.full, device=device)
    return Response(Y * scales[:, None], usage, dual_value)


def _require_limits(problem: Problem, prices: Prices) -> None:
    """A price on what is unlimited would make the dual value inf."""
    labels, table = problem.labels, prices.table
    in_table, of_budgets = prices.split(
        (problem.all_limits().supply >= UNLIMITED) & (prices.full > 0)
    )
    for row, j in np.argwhere(in_table)[:1].tolist():
        if row == 0:
            raise ValueError(f"prices[{j}] is {table[0, j]}, but R[{j}] is unlimited; make it 0")
        raise ValueError(
            f"{labels.team(row - 1)} has a price of {table[row, j]} on "
            f"{labels.resource(j)}, but no cap there; give caps, or make the price 0"
        )
    for k in np.flatnonzero(of_budgets)[:1].tolist():
        price = prices.of_budgets[k]
        raise ValueError(f"{labels.budget(k)} has a price of {price}, but is unlimited; make it 0")


def lower_hull(a: Any, p: Any) -> np.ndarray:
    """The resources at the corners of the lower convex hull of (0, 0) and the points (a, p).

    These are the only ones that a job with throughputs ``a`` would use at prices ``p``. Returns
    their indices in ``a``, by rising throughput. Of equal points the first is taken. If both have
    labels, they are matched. A Series that is only numbered 0, 1, ... goes with any labels, by
    position.
    """
    a, p = paired_by_resource(a, p)
    m = on_host(a, "a").size
    throughputs, prices = per_resource(a, "a", m, True), per_resource(p, "p", m, True)
    if m == 0:
        return np.empty(0, np.intp)
    # Exact scaling, so that the products of the two stay in range.
    throughputs, prices = (np.ldexp(x, 500 - math.frexp(x.max())[1]) for x in (throughputs, prices))
    with np.errstate(all="ignore"):
        return corners(throughputs, prices)


def progress_line(iteration: int, step: Iteration, n: float) -> str:
    """The paper's line, whose figures are means over n jobs."""
    return (
        f"iteration {iteration:02d} | utility={step.utility / n:g} | "
        f"dual_value={step.bound / n:g} | gap={step.gap / n:.2e}"
    )


def closing_line(iterations: int, residual: float) -> str:
    return f"Converged in {iterations:03d} iterations, with residual {residual:g}"


def _printer(problem: Problem) -> Callable[[Iteration], None]:
    n = problem.objective_divisor
    return lambda step: print(progress_line(step.iteration, step, n), flush=True)
