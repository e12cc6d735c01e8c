"""What each job would get if its team had its guarantee to itself. That becomes its floor."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.jobs import Jobs
from ..._input.labels import Labels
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
    problem, jobs = market.problem, market.backend.jobs
    assert problem.guarantees is not None
    jobs = replace(jobs, A=jobs.A.astype(float), teams=jobs.teams + np.zeros(len(jobs), np.intp))
    top = (jobs.A * by_team(problem.guarantees > 0, jobs.teams)).max(axis=1)
    settings = replace(
        settings.aside("guarantees"), tol=_TOL, exact=True, max_iter=DEFAULT_MAX_ITER
    )
    settings = replace(settings, becomes_floors=True)

    X, status, is_exact = np.zeros(jobs.A.shape), "converged", True
    for rows in _groups(problem, jobs.teams, top > 0):
        own = problem.utility._on_guarantee_alone(jobs.take(rows))
        solution = _solved(problem, own, top[rows], settings, solve)
        X[rows] = solution.market.backend.allocation()
        status = solution.status if status == "converged" else status
        is_exact &= solution.exact
        if solution.status == "time_limit":
            break
    return Alone(X, np.minimum(np.einsum("ij,ij->i", jobs.A, X), top), status, is_exact)


def _groups(problem: Problem, teams: Array, can_run: Array) -> Iterator[Array]:
    """The rows that one solve takes. A sum of utilities is the same for each team or for all."""
    rows = np.flatnonzero(can_run)
    if len(rows) and not problem.is_max_min:
        yield rows
    elif len(rows):
        rows = rows[np.argsort(teams[rows], kind="stable")]
        yield from np.split(rows, 1 + np.flatnonzero(np.diff(teams[rows])))


def _solved(problem: Problem, jobs: Jobs, top: Array, settings: Settings, solve: Solve) -> Solution:
    """A team keeps its own floors, unless its guarantee is too small for them."""
    assert problem.guarantees is not None
    present, teams = np.unique(jobs.teams, return_inverse=True)
    caps, has_floors = problem.guarantees[present], np.ones(len(present), bool)
    has_floors[teams[jobs.floors > top]] = False
    # One team's guarantee is its supply. Those of several are caps, on a supply without limit.
    limits = caps[0] if len(caps) == 1 else np.full(caps.shape[1], np.inf)
    while True:
        floors = jobs.floors * has_floors[teams] if jobs.has_floors else jobs.floors
        own = replace(jobs, teams=teams, floors=floors if floors.any() else np.zeros(1))
        try:
            return solve(Problem(own, limits, problem.utility, Labels(), caps), settings)
        except InfeasibleError as error:
            if not own.has_floors:
                raise
            is_short = np.isin(np.arange(len(caps)), error.teams) & has_floors
            # If the error names no team that still has floors, all go without.
            has_floors = has_floors & ~is_short & is_short.any()
