"""Given loads, served at the least cost."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InfeasibleError
from ..._input.problem import Organisation, Problem
from ..._input.replicas import PRODUCT_ROUNDING
from ..._input.utilities import TargetPriority
from ..._text import percent_at_most
from .._plan import Plan, plan_from_result, subproblem_of
from .._problem import name_jobs, with_jobs
from .shared.arguments import read_column, read_costs, read_throughputs
from .shared.errors import scarcity
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options, solve

_NO_UTILITY = TargetPriority(targets=0, priorities=0)  # u(t) = 0, which leaves only the costs
_EXACT = 1e-9  # the relative error of an exact answer


def min_cost(
    A: Any,
    R: Any,
    costs: Any,
    loads: Any,
    *,
    replicas: Any = math.inf,
    demands: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Serves each job's load at the least total cost.

    The objective is that cost, ``(costs * demands * X).sum()``. ``X[i, j]`` is the mean number of
    replicas of job i on resource j. A price is the cost that one more unit would save.

    Args:
        A: (n, m) throughputs of one replica.
        R: (m,) limits.
        costs: (m,) cost of holding a unit of each resource.
        loads: (n,) throughputs that the jobs must have.
        replicas: (n,) how many times each job may run at once.
        demands: (n,) or (n, m) units that a replica holds.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised. They are reported, but change nothing,
            since every job gets its load.
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: The loads cannot all be served. Its ``jobs`` lists those that have too few
            replicas or can run nowhere; if there are none, its ``fraction`` of every load fits.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    costs = read_costs(problem, costs)
    loads = read_column(problem, loads, "loads", zero=True)
    replicas = read_column(problem, replicas, "replicas", inf=True)
    return _plan(problem, costs, loads, replicas, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    replicas = np.ones(len(problem.jobs))  # a round runs a job at most once
    return _plan(problem, request.settings["costs"], request.floors, replicas, request.options)


def _plan(
    problem: Problem, costs: np.ndarray, loads: np.ndarray, replicas: np.ndarray, options: Options
) -> Plan:
    fastest = problem.jobs.A.max(axis=1)
    most = fastest * np.where(fastest > 0, replicas, 0)
    if short := np.flatnonzero(loads > most * (1 + PRODUCT_ROUNDING)).tolist():
        raise InfeasibleError(
            f"{name_jobs(problem.labels, short)} cannot be served even alone: the load is "
            f"{loads[short[0]]:.9g}, but all its replicas on the best resource that can hold one "
            f"give {most[short[0]]:.9g}",
            jobs=short,
        )

    restated = with_jobs(problem, costs=costs[None], floors=loads)
    restated = replace(restated, guarantees=None, replicas=replicas)
    try:
        result = solve(restated, _NO_UTILITY, options, has_replicas=True)
    except InfeasibleError as error:
        percent = percent_at_most(error.fraction or 0)
        cause = f"the loads cannot all be served: {percent:g}% of each could be. Lower them"
        raise scarcity(problem, error, cause) from None
    # Where a resource is free, more than the load is optimal too.
    t = result.throughputs
    X = result.X * np.divide(loads, t, out=np.ones(len(t)), where=t > loads * (1 + _EXACT))[:, None]
    subproblem = subproblem_of(result, "linear")._replace(weights=np.zeros(1))
    return plan_from_result(
        problem,
        replace(result, X=X),
        subproblem,
        objective=0 - result.utility,
        bound=0 - result.bound,
    )


POLICY = Policy(
    min_cost,
    _schedule,
    required=("load",),
    settings=("costs",),
    backfill=False,  # it would raise the cost
    costs_may_be_zero=True,
    is_separable=True,
)
