"""What each job would get if its team had its guarantee to itself. That becomes its floor.

Only the outermost teams with guarantees are solved here. The guarantees of teams below them are
part of those problems, so each job gets at least what any of the teams above it would give it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.alone import Group, alone, groups, shut_out
from ..._input.jobs import row_maxima
from ..._input.problem import Problem
from ..._input.settings import DEFAULT_MAX_ITER, Settings
from ..._input.teams import by_team
from ..dual.market import Market
from ..solution import Solution

Array = np.ndarray
Solve = Callable[[Problem, Settings], Solution]

_TOL = 1e-3  # it is the exact answer that counts


class Alone(NamedTuple):
    """Each team on its own guarantee. Together they are within all limits."""

    X: Array
    throughputs: Array
    status: str  # of the first solve that stopped short, if any did
    is_exact: bool


def teams_alone(market: Market, settings: Settings, solve: Solve) -> Alone:
    """For jobs on the host. One that can run on none of its team's guarantee gets nothing."""
    jobs = market.backend.jobs
    problem = replace(market.problem, jobs=replace(jobs, A=jobs.A.astype(float)))
    settings = replace(
        settings.aside("guarantees"), tol=_TOL, exact=True, max_iter=DEFAULT_MAX_ITER
    )
    settings = replace(settings, becomes_floors=True)

    X, status, is_exact = np.zeros(jobs.A.shape), "converged", True
    # A sum of utilities separates by team, so one solve serves all. Max-min does not.
    for group in groups(problem, together=not problem.is_max_min):
        rows, solution = _solved(problem, group, settings, solve)
        X[rows] = solution.market.backend.allocation()
        status = solution.status if status == "converged" else status
        is_exact &= solution.exact
        if solution.status == "time_limit":
            break
    A = problem.jobs.A
    return Alone(
        X, np.minimum(np.einsum("ij,ij->i", A, X), row_maxima(A * (X > 0))), status, is_exact
    )


def _solved(
    problem: Problem, group: Group, settings: Settings, solve: Solve
) -> tuple[Array, Solution]:
    """A team keeps its own floors, unless its guarantee is too small for them.

    A job goes without if the guarantees below leave it nothing. Also returns the rows solved for.
    """
    has_floors = np.ones(len(group.teams), bool)  # by outermost team
    while True:
        own = problem.utility._on_guarantee_alone(alone(problem, group), group.teams)
        jobs, tops = own.jobs, group.tops[own.jobs.teams]
        best = row_maxima(jobs.A * by_team(own.is_open, jobs.teams))
        has_floors[tops[jobs.floors > best]] = False
        floors = jobs.floors * has_floors[tops]
        own = replace(own, jobs=replace(jobs, floors=floors if floors.any() else np.zeros(1)))
        try:
            return group.rows, solve(own, settings)
        except InfeasibleError as error:
            is_named = _is_at_fault(own, error, group.tops)
            is_shut_out = shut_out(own, error) & is_named
            if floors[is_named].any():  # the guarantee is too small for them
                has_floors[tops[is_named]] = False
            elif is_shut_out.any():  # the inner guarantees take all of it
                group = group._replace(rows=group.rows[~is_shut_out])
            elif floors.any():  # the error names only the worst of its causes
                has_floors[:] = False
            else:
                raise


def _is_at_fault(problem: Problem, error: InfeasibleError, tops: Array) -> Array:
    """For each job, whether the error names a limit under its outermost team; or names none."""
    budgets = [problem.labels.budgets.index(name) for name in error.budgets]
    teams = [*error.teams, *(problem.budgets.nodes[budgets] - 1)]
    return np.isin(tops[problem.jobs.teams], tops[teams]) | (not teams)
