"""The highest level for the worst-off job."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.problem import Organisation, Problem
from .._plan import Plan
from .shared.arguments import read_column, read_throughputs
from .shared.errors import require_runnable
from .shared.levels import FairMaxMin, plan_by_level
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options


def max_min_fairness(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Raises the worst-off job as far as possible, measured against an equal share.

    The objective is the least ``throughput / (weight * reference)``. A job's ``reference`` is its
    throughput per unit held, averaged over the resources in proportion to their limits. With
    weights of 1, an equal split of a busy cluster scores ``sum(R) / n``.

    Args:
        A: (n, m) throughputs.
        R: (m,) limits.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        weights: (n,) positive entitlements.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    weights = read_column(problem, 1 if weights is None else weights, "weights")
    require_runnable(problem)
    return _plan(problem, weights, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(request.with_floors(problem), request.weights, request.options)


def _plan(problem: Problem, weights: np.ndarray, options: Options) -> Plan:
    return plan_by_level(problem, FairMaxMin(), weights, options)


POLICY = Policy(max_min_fairness, _schedule, optional=("weight", "floor"))
