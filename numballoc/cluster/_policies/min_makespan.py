"""The earliest end of the last job."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._input.problem import Organisation, Problem
from .._plan import Plan, plan_from_result, subproblem_of
from .shared.arguments import read_column, read_throughputs
from .shared.errors import require_runnable
from .shared.policy import Policy, Request
from .shared.solving import Options, read_options, solve_normalised


def min_makespan(
    A: Any,
    R: Any,
    work: Any,
    *,
    demands: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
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
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    work = read_column(problem, work, "work")
    require_runnable(problem)
    return _plan(problem, work, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(problem, request.work, request.options)


def _plan(problem: Problem, work: np.ndarray, options: Options) -> Plan:
    result = solve_normalised(problem, work, "min", options)
    subproblem = subproblem_of(result, "min", work)
    if len(work) == 0:
        return plan_from_result(problem, result, subproblem, 0.0, 0.0)
    makespan = _inverse(result.utility)
    return plan_from_result(problem, result, subproblem, makespan, _inverse(result.bound))


def _inverse(level: float) -> float:
    return 1 / level if level else math.inf


POLICY = Policy(min_makespan, _schedule, required=("work",))
