"""The policy that serves given loads at the least cost."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InfeasibleError
from .._input.arrays import per_resource
from .._input.replicas import PRODUCT_ROUNDING
from .._input.utilities import TargetPriority
from .._text import percent_at_most
from ._inputs import read_throughputs
from ._options import read_options
from ._plan import Plan, plan_from_result, subproblem_of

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
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: The loads cannot all be served. Its ``jobs`` lists those that have too few
            replicas or can run nowhere; if there are none, its ``fraction`` of every load fits.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, inputs)
    labels = inputs.labels
    costs = per_resource(
        labels.by_resource(costs, "costs"), "costs", len(inputs.limits), finite=True
    )
    loads = inputs.column(loads, "loads", zero=True)
    replicas = inputs.column(replicas, "replicas", inf=True)

    fastest = inputs.values.max(axis=1)
    most = fastest * np.where(fastest > 0, replicas, 0)
    if short := np.flatnonzero(loads > most * (1 + PRODUCT_ROUNDING)).tolist():
        raise InfeasibleError(
            f"{inputs.name_jobs(short)} cannot be served even alone: the load is "
            f"{loads[short[0]]:.9g}, but all its replicas on the best resource that can hold one "
            f"give {most[short[0]]:.9g}",
            jobs=short,
        )

    given = {"costs": costs, "floors": loads, "replicas": replicas} | options
    try:
        result = inputs._replace(guarantees=None).solve(inputs.values, _NO_UTILITY, **given)
    except InfeasibleError as error:
        percent = percent_at_most(error.fraction or 0)
        cause = f"the loads cannot all be served: {percent:g}% of each could be. Lower them"
        raise inputs.scarcity(error, cause) from None
    # Where a resource is free, more than the load is optimal too.
    t = result.throughputs
    X = result.X * np.divide(loads, t, out=np.ones(len(t)), where=t > loads * (1 + _EXACT))[:, None]
    subproblem = subproblem_of(result, "linear")._replace(weights=np.zeros(1))
    return plan_from_result(
        inputs,
        replace(result, X=X),
        subproblem,
        objective=0 - result.utility,
        bound=0 - result.bound,
    )
