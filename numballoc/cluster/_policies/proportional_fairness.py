"""The greatest weighted sum of log throughputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.problem import Problem
from .._plan import Plan, plan_from_result, subproblem_of
from .._problem import with_jobs
from .shared.arguments import read_column, read_throughputs
from .shared.errors import require_runnable
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options, solve


def proportional_fairness(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    **options: Any,
) -> Plan:
    """Maximises ``sum(weights * log(throughput))``, which is the objective.

    No other plan has a positive weighted sum of the jobs' relative gains. The arguments and the
    errors are those of `max_min_fairness`, but a demand may be 0.
    """
    problem = read_throughputs(A, R, demands, teams, caps, guarantees)
    checked = read_options(options, problem)
    weights = read_column(problem, 1 if weights is None else weights, "weights")
    require_runnable(problem)
    return _plan(problem, weights, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(problem, request.weights, request.options)


def _plan(problem: Problem, weights: np.ndarray, options: Options) -> Plan:
    result = solve(with_jobs(problem, weights=weights), "log", options)
    subproblem = subproblem_of(result, "log")
    return plan_from_result(problem, result, subproblem, result.utility, result.bound)


POLICY = Policy(proportional_fairness, _schedule, optional=("weight",), aliases=("log",))
