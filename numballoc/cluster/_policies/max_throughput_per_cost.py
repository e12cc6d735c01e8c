"""The most throughput for the money, with deadlines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._errors import InfeasibleError
from ..._input.problem import Organisation, Problem
from ..._input.settings import relative
from ..._results.result import Result
from .._outcome import Outcome
from .._plan import Plan, Subproblem, plan_from_result, subproblem_of, with_outcome
from .._problem import name_jobs, with_jobs
from .shared.arguments import read_column, read_costs, read_throughputs
from .shared.errors import scarcity
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options, solve

_NEXT_TO_NOTHING = 1e-100  # a demand that no limit notices


def max_throughput_per_cost(
    A: Any,
    R: Any,
    costs: Any,
    *,
    demands: Any = None,
    work: Any = None,
    deadlines: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Gets the most throughput for the money, while every job meets its deadline.

    The objective is ``(A / costs * X).sum()``. A deadline is a floor of ``work / deadline`` on the
    job's throughput. A job without one may get nothing.

    Args:
        A: (n, m) throughputs, in work per unit of time.
        R: (m,) limits.
        costs: (m,) positive cost of each resource.
        demands: (n,) or (n, m) units that a job holds.
        work: (n,) work that each job has left. Give it with ``deadlines``.
        deadlines: (n,) positive time that each job has left; inf for no deadline.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: The deadlines cannot all be met. Its ``jobs`` lists those that would be
            late even alone; if there are none, dividing every deadline by its ``fraction`` is
            enough, and its ``resources`` are the scarce ones.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    costs = read_costs(problem, costs)
    if not costs.all():
        raise ValueError(f"costs[{costs.argmin()}] is 0; throughput is divided by it")
    if (work is None) != (deadlines is None):
        raise TypeError("work and deadlines go together; give both or neither")
    floors = np.zeros(len(problem.jobs))
    if work is not None:
        work = read_column(problem, work, "work", zero=True)
        floors = work / read_column(problem, deadlines, "deadlines", inf=True)
    return _plan(problem, costs, floors, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(problem, request.settings["costs"], request.floors, request.options)


def _plan(problem: Problem, costs: np.ndarray, floors: np.ndarray, options: Options) -> Plan:
    if len(floors) and (floors.any() or problem.guarantees is not None):
        return _above_floors(problem, costs, floors, options)
    result = solve(with_jobs(problem, A=problem.jobs.A / costs), "linear", options)
    subproblem = _per_cost(problem, costs)
    return plan_from_result(problem, result, subproblem, result.utility, result.bound)


def _per_cost(problem: Problem, costs: np.ndarray) -> Subproblem:
    """``(A / costs * X).sum()`` as a linear utility of the throughput, less costs.

    With w = 1 / min(costs), a_j / costs_j = w a_j - a_j (w - 1 / costs_j). So all throughput is
    valued as on the cheapest resource, and a job pays what it forgoes elsewhere.
    """
    weight = 1 / costs.min()
    forgone = problem.jobs.A * (weight - 1 / costs)
    per_unit = forgone / np.maximum(
        problem.jobs.demands, _NEXT_TO_NOTHING
    )  # a cost is for a unit held
    return Subproblem("linear", weights=np.array([weight]), costs=per_unit)


def _above_floors(
    problem: Problem, costs: np.ndarray, floors: np.ndarray, options: Options
) -> Plan:
    """With floors on A @ x, though the objective has A / costs."""
    A = problem.jobs.A
    subproblem = _per_cost(problem, costs)
    if late := np.flatnonzero(floors > A.max(axis=1)).tolist():
        raise InfeasibleError(
            f"{name_jobs(problem.labels, late)} cannot be on time even alone: the deadline needs a "
            f"throughput of {floors[late[0]]:.9g}, but the best on a resource that can hold the "
            f"job is {A[late[0]].max():.9g}",
            jobs=late,
        )
    demands = np.maximum(problem.jobs.demands, _NEXT_TO_NOTHING)
    weight = subproblem.weights.item()
    restated = with_jobs(
        problem,
        demands=demands,
        weights=subproblem.weights,
        costs=subproblem.costs,
        floors=floors if floors.any() else np.zeros(1),
    )
    tol = options.tol

    def plan(result: Result) -> Plan:
        objective = float((A / costs * result.X).sum())
        bound = max(result.bound, objective)
        found = plan_from_result(problem, result, subproblem_of(result, "linear"), objective, bound)
        success = result.success and bound <= objective * (1 + tol)
        rel_gap = relative(found.gap, objective)
        return with_outcome(found, Outcome.of_search(success, rel_gap, tol, result))

    try:
        result = solve(restated, "linear", options)
    except InfeasibleError as error:
        if not error.fraction or problem.guarantees is not None:  # its fraction is of those too
            raise
        stretch = math.ceil(1e3 / error.fraction) / 1e3
        cause = f"the deadlines cannot all be met; they could if each were {stretch:g} times as far"
        raise scarcity(problem, error, f"{cause} off. Move them") from None
    first = plan(result)
    if first.success or not result.success:
        return first
    # The solver's gap is relative to w * sum(t), which can be far above the objective. So ask for
    # a gap of half of tol * objective.
    tighter = tol * first.objective / (weight * first.throughputs.sum()) / 2
    return plan(solve(restated, "linear", options._replace(tol=tighter, prices=result._prices)))


POLICY = Policy(
    max_throughput_per_cost,
    _schedule,
    optional=("work", "deadline"),
    settings=("costs",),
    is_separable=True,
)
