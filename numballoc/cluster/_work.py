"""The policies that are about the work that jobs have left, or what it costs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InfeasibleError
from .._input.arrays import per_resource
from .._results.result import Result
from ._finish_times import least_worst_ratio
from ._inputs import Inputs, read_throughputs
from ._options import read_options
from ._plan import Plan, Subproblem, plan_from_result, subproblem_of

_NEXT_TO_NOTHING = 1e-100  # a demand that no limit notices


def min_makespan(
    A: Any,
    R: Any,
    work: Any,
    *,
    demands: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    **options: Any,
) -> Plan:
    """Finishes the last job as early as possible.

    The objective is the makespan: the greatest ``work / throughput``.

    Args:
        A: (n, m) throughputs, in work per unit of time.
        R: (m,) limits.
        work: (n,) positive work that each job has left.
        demands: (n,) or (n, m) units that a job holds.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, inputs)
    work = inputs.column(work, "work")
    inputs.require_runnable()
    result = inputs.solve_normalised(work, "min", **options)
    subproblem = subproblem_of(result, "min", work)
    if len(work) == 0:
        return plan_from_result(inputs, result, subproblem, 0.0, 0.0)
    return plan_from_result(
        inputs, result, subproblem, _inverse(result.utility), _inverse(result.bound)
    )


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
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: The deadlines cannot all be met. Its ``jobs`` lists those that would be
            late even alone; if there are none, dividing every deadline by its ``fraction`` is
            enough, and its ``resources`` are the scarce ones.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, inputs)
    costs = inputs.labels.by_resource(costs, "costs")
    costs = per_resource(costs, "costs", len(inputs.limits), finite=True)
    if not costs.all():
        raise ValueError(f"costs[{costs.argmin()}] is 0; throughput is divided by it")
    if (work is None) != (deadlines is None):
        raise TypeError("work and deadlines go together; give both or neither")
    floors = np.zeros(len(inputs.values))
    if work is not None:
        work = inputs.column(work, "work", zero=True)
        floors = work / inputs.column(deadlines, "deadlines", inf=True)
    if len(floors) and (floors.any() or inputs.guarantees is not None):
        return _above_floors(inputs, costs, floors, options)
    result = inputs.solve(inputs.values / costs, "linear", **options)
    return plan_from_result(inputs, result, _per_cost(inputs, costs), result.utility, result.bound)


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
        **options: Solver options, such as ``tol`` and ``prices``. This policy solves a few times;
            ``max_iter`` and ``time_limit`` apply to each solve.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, inputs)
    work = inputs.column(work, "work")
    done = inputs.column(done, "done", zero=True)
    elapsed = inputs.column(elapsed, "elapsed", zero=True)
    inputs.require_runnable()
    if len(work) == 0:
        return plan_from_result(
            inputs, inputs.solve_normalised(work, "min", **options), Subproblem("min"), 0.0, 0.0
        )
    return least_worst_ratio(inputs, work, elapsed, done, options)


def _inverse(level: float) -> float:
    return 1 / level if level else math.inf


def _per_cost(inputs: Inputs, costs: np.ndarray) -> Subproblem:
    """``(A / costs * X).sum()`` as a linear utility of the throughput, less costs.

    With w = 1 / min(costs), a_j / costs_j = w a_j - a_j (w - 1 / costs_j). So all throughput is
    valued as on the cheapest resource, and a job pays what it forgoes elsewhere.
    """
    weight = 1 / costs.min()
    forgone = inputs.values * (weight - 1 / costs)
    per_unit = forgone / np.maximum(inputs.demands, _NEXT_TO_NOTHING)  # a cost is for a unit held
    return Subproblem("linear", weights=np.array([weight]), costs=per_unit)


def _above_floors(
    inputs: Inputs, costs: np.ndarray, floors: np.ndarray, options: dict[str, Any]
) -> Plan:
    """`max_throughput_per_cost` with floors on A @ x, though its objective has A / costs."""
    A = inputs.values
    subproblem = _per_cost(inputs, costs)
    if late := np.flatnonzero(floors > A.max(axis=1)).tolist():
        raise InfeasibleError(
            f"{inputs.name_jobs(late)} cannot be on time even alone: the deadline needs a "
            f"throughput of {floors[late[0]]:.9g}, but the best on a resource that can hold the "
            f"job is {A[late[0]].max():.9g}",
            jobs=late,
        )
    demands = np.maximum(inputs.demands, _NEXT_TO_NOTHING)
    weight = subproblem.weights.item()
    given = {"demands": demands, "weights": weight, "costs": subproblem.costs} | options
    given["floors"] = floors if floors.any() else None
    tol = options["tol"]

    def plan(result: Result) -> Plan:
        objective = float((A / costs * result.X).sum())
        bound = max(result.bound, objective)
        found = plan_from_result(inputs, result, subproblem_of(result, "linear"), objective, bound)
        return replace(found, success=found.success and found.bound <= objective * (1 + tol))

    try:
        result = inputs.solve(A, "linear", **given)
    except InfeasibleError as error:
        if not error.fraction or inputs.guarantees is not None:  # its fraction is of those too
            raise
        stretch = math.ceil(1e3 / error.fraction) / 1e3
        cause = f"the deadlines cannot all be met; they could if each were {stretch:g} times as far"
        raise inputs.scarcity(error, f"{cause} off. Move them") from None
    first = plan(result)
    if first.success or not result.success:
        return first
    # The solver's gap is relative to w * sum(t), which can be far above the objective. So ask for
    # a gap of half of tol * objective.
    tighter = tol * first.objective / (weight * first.throughputs.sum()) / 2
    return plan(inputs.solve(A, "linear", **given | {"tol": tighter, "prices": result}))
