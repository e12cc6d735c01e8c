"""A plan from shares that nothing optimised."""

from __future__ import annotations

import math

import numpy as np

from ...._input.prices import Prices
from ...._input.problem import Problem
from ...._input.teams import factor_to_fit
from ..._outcome import FIXED
from ..._plan import Plan, Subproblem, make_plan
from ..._problem import team_usage
from .equal_share import reference_throughputs


def fixed_split(problem: Problem, X: np.ndarray) -> Plan:
    """Where a team would exceed a cap, its jobs give way alike."""
    X = X * (problem.jobs.A > 0)
    X *= factor_to_fit(team_usage(problem, X), problem.caps)[problem.jobs.teams]
    throughputs = (problem.jobs.A * X).sum(axis=1)
    objective = float((throughputs / reference_throughputs(problem)).min()) if len(X) else 0.0
    return make_plan(
        problem,
        X,
        Prices(np.zeros((1 + len(problem.caps), len(problem.limits)))),
        Subproblem(utility=None),
        objective=objective,
        bound=math.inf,
        outcome=FIXED,
        exact=False,
        history=[],
    )
