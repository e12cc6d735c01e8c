"""The policies of the Gavel scheduler, without job packing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._api import solve
from .._errors import InfeasibleError
from .._input.arrays import per_resource
from .._result import Result
from ._deadlines import meet_deadlines
from ._finish_times import least_worst_ratio
from ._inputs import Table, read_table, require
from ._options import read_options
from ._plan import Plan


def max_min_fairness(
    A: Any, R: Any, *, demands: Any = None, weights: Any = None, **options: Any
) -> Plan:
    """Raises the worst-off job as far as possible, measured against an equal share.

    The objective is the least ``throughput / (weight * unit)``. A job's ``unit`` is the throughput
    that it gets per unit held when it spreads its time over the resources in proportion to their
    limits. With weights of 1, an equal split of a busy cluster scores ``sum(R) / n``.

    Args:
        A: (n, m) throughputs.
        R: (m,) limits.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        weights: (n,) positive entitlements.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    table, options = _read(A, R, demands, options)
    weights = table.column(1 if weights is None else weights, "weights")
    _require_runnable(table)
    supply = _finite_supply(table)
    unit = (table.values * _time_bought(table, supply)).sum(axis=1) / supply.sum()
    result = _max_min(table, weights * unit, options)
    return _plan(table, result, result.utility, result.bound)


def min_makespan(A: Any, R: Any, work: Any, *, demands: Any = None, **options: Any) -> Plan:
    """Finishes the last job as early as possible.

    The objective is the makespan: the greatest ``work / throughput``.

    Args:
        A: (n, m) throughputs, in work per unit of time.
        R: (m,) limits.
        work: (n,) positive work that each job has left.
        demands: (n,) or (n, m) units that a job holds.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    table, options = _read(A, R, demands, options)
    work = table.column(work, "work")
    _require_runnable(table)
    result = _max_min(table, work, options)
    if len(work) == 0:
        return _plan(table, result, 0.0, 0.0)
    return _plan(table, result, _inverse(result.utility), _inverse(result.bound))


def max_throughput_per_cost(
    A: Any,
    R: Any,
    costs: Any,
    *,
    demands: Any = None,
    work: Any = None,
    deadlines: Any = None,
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
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: The deadlines cannot all be met. Its ``jobs`` lists those that would be
            late even alone; if there are none, dividing every deadline by its ``fraction`` is
            enough, and its ``resources`` are the scarce ones.
    """
    table, options = _read(A, R, demands, options)
    costs = table.labels.by_resource(costs, "costs")
    costs = per_resource(costs, "costs", len(table.limits), finite=True)
    if not costs.all():
        raise ValueError(f"costs[{costs.argmin()}] is 0; throughput is divided by it")
    if (work is None) != (deadlines is None):
        raise TypeError("work and deadlines go together; give both or neither")
    if work is not None:
        work = table.column(work, "work", zero=True)
        floors = work / table.column(deadlines, "deadlines", inf=True)
        if floors.any():
            return meet_deadlines(table, costs, floors, options)
    result = solve(table.values / costs, table.limits, "linear", demands=table.demands, **options)
    return _plan(table, result, result.utility, result.bound)


def finish_time_fairness(
    A: Any,
    R: Any,
    work: Any,
    *,
    demands: Any = None,
    elapsed: Any = 0,
    done: Any = 0,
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
        **options: Solver options, such as ``tol`` and ``prices``. This policy solves a few times;
            ``max_iter`` and ``time_limit`` apply to each solve.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    table, options = _read(A, R, demands, options)
    work, done = table.column(work, "work"), table.column(done, "done", zero=True)
    elapsed = table.column(elapsed, "elapsed", zero=True)
    _require_runnable(table)
    if len(work) == 0:
        return _plan(table, _max_min(table, work, options), 0.0, 0.0)
    isolated_time = (done + work) / _isolated_throughputs(table)
    return least_worst_ratio(table, work, elapsed, isolated_time, options)


def _read(A: Any, R: Any, demands: Any, options: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The checked input, with a throughput of 0 wherever no round could hold the job."""
    table = read_table(A, "A", R, demands)
    table.values[(table.demands > table.limits) | (table.limits == 0)] = 0
    return table, read_options(options, table)


def _require_runnable(table: Table) -> None:
    if stuck := np.flatnonzero(~table.values.any(axis=1)).tolist():
        raise InfeasibleError(
            f"{table.name_jobs(stuck)} can run nowhere: every resource gives a throughput of 0, or "
            "has a limit of 0 or below the demand. Leave out the rows in this error's `jobs`",
            jobs=stuck,
        )


def _finite_supply(table: Table) -> np.ndarray:
    """The limits, where an unlimited resource counts as just enough for all jobs at once."""
    return np.where(np.isinf(table.limits), table.demands.sum(axis=0), table.limits)


def _time_bought(table: Table, units: np.ndarray) -> np.ndarray:
    """The time shares that `units` of each resource come to for each job."""
    demands = table.demands
    rule = "positive where the job can run, or an equal share has no meaning"
    require((demands > 0) | (table.values == 0), demands, "demands", rule, table.labels)
    return np.divide(units, demands, out=np.zeros(demands.shape), where=demands > 0)


def _isolated_throughputs(table: Table) -> np.ndarray:
    shares = _time_bought(table, _finite_supply(table) / len(table.values))
    return (table.values * shares).sum(axis=1) / np.maximum(shares.sum(axis=1), 1)


def _max_min(table: Table, weights: np.ndarray, options: dict[str, Any]) -> Result:
    A, R, demands, _ = table
    return solve(A, R, "min", demands=demands, weights=weights, **options)


def _inverse(level: float) -> float:
    return 1 / level if level else math.inf


def _plan(table: Table, result: Result, objective: float, bound: float) -> Plan:
    return Plan(
        X=result.X, throughputs=(table.values * result.X).sum(axis=1), objective=objective,
        bound=bound, prices=result.prices, success=result.success, exact=result.exact,
    )  # fmt: skip
