"""A plan from shares that nothing optimised."""

from __future__ import annotations

import math

import numpy as np

from ...._input.guarantees import factor_to_fit
from ...._input.prices import Prices
from ...._input.problem import Problem
from ..._outcome import FIXED
from ..._plan import Plan, Subproblem, make_plan
from ..._problem import team_usage
from .equal_share import reference_throughputs


def fixed_split(problem: Problem, X: np.ndarray) -> Plan:
    """Where a cap or a budget would be exceeded, the jobs under it give way alike."""
    X = X * (problem.jobs.A > 0)
    limits = problem.all_limits()
    # From the lowest up, since what gives way below leaves room above.
    turns = 2 * limits.tree.depth()[limits.nodes] + (np.arange(len(limits)) < limits.first_budget)
    for turn in np.unique(turns[limits.m :])[::-1]:
        factors = factor_to_fit(limits.totals(team_usage(problem, X)), limits.supply)
        X *= limits.least_by_cell(np.where(turns == turn, factors, 1), 1.0)[problem.jobs.teams]
    throughputs = (problem.jobs.A * X).sum(axis=1)
    objective = float((throughputs / reference_throughputs(problem)).min()) if len(X) else 0.0
    return make_plan(
        problem,
        X,
        Prices(np.zeros(len(limits)), limits.m),
        Subproblem(utility=None),
        objective=objective,
        bound=math.inf,
        outcome=FIXED,
        exact=False,
        history=[],
    )
