"""The baseline of equal time, split in proportion to the limits."""

from __future__ import annotations

from typing import Any

from ..._input.guarantees import factor_to_fit
from ..._input.problem import Organisation, Problem
from .._plan import Plan
from .shared.arguments import read_throughputs
from .shared.equal_share import finite_supply
from .shared.errors import require_runnable
from .shared.fixed_split import fixed_split
from .shared.policy import Policy, Request


def proportional(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    teams: Any = None,
    caps: Any = None,
    parents: Any = None,
    budgets: Any = None,
) -> Plan:
    """A baseline: all jobs run equally long, and divide that time in proportion to the limits.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    problem = read_throughputs(A, R, demands, Organisation(teams, caps, None, parents, budgets))
    require_runnable(problem)
    return _plan(problem)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(problem)


def _plan(problem: Problem) -> Plan:
    supply = finite_supply(problem)
    X = (problem.jobs.A > 0) * supply / (supply.sum() or 1)  # with no supply, X is 0
    usage = (X * problem.jobs.demands).sum(axis=0)
    return fixed_split(problem, X * factor_to_fit(usage, problem.limits).min())


POLICY = Policy(proportional, _schedule, optimises=False)
