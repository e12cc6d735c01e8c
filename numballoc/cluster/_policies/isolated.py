"""The baseline of an equal split."""

from __future__ import annotations

from typing import Any

from ..._input.problem import Organisation, Problem
from .._plan import Plan
from .shared.arguments import read_throughputs
from .shared.equal_share import isolated_shares
from .shared.errors import require_runnable
from .shared.fixed_split import fixed_split
from .shared.policy import Policy, Request


def isolated(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    teams: Any = None,
    caps: Any = None,
    parents: Any = None,
    budgets: Any = None,
) -> Plan:
    """A baseline: each job has 1/n of every resource, or as much of that as it has time to use.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    problem = read_throughputs(A, R, demands, Organisation(teams, caps, None, parents, budgets))
    require_runnable(problem)
    return _plan(problem)


def _schedule(problem: Problem, request: Request) -> Plan:
    return _plan(problem)


def _plan(problem: Problem) -> Plan:
    return fixed_split(problem, isolated_shares(problem))


POLICY = Policy(isolated, _schedule, optimises=False)
