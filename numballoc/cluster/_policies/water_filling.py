"""Max-min fairness for the worst-off job, and then for each next one."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.problem import Organisation, Problem
from .._plan import Plan
from .shared.arguments import read_column, read_throughputs
from .shared.errors import require_runnable
from .shared.levels import FairLeximin, plan_by_level
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options


def water_filling(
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
    """Raises the worst-off job as far as possible, then the next, and so on.

    The arguments, the errors and the objective are those of `max_min_fairness`.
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
    return plan_by_level(problem, FairLeximin(), weights, options)


POLICY = Policy(water_filling, _schedule, optional=("weight", "floor"))
