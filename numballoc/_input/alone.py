"""The problem of teams that each have only their guarantee, with all teams below them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InfeasibleError
from .guarantees import fitted_guarantees, outermost, promised
from .jobs import row_maxima
from .labels import Labels
from .limits import PLAN_ROUNDING
from .problem import Problem
from .tree import Tree

Array = np.ndarray


class Group(NamedTuple):
    """Outermost teams with guarantees, and what is below them."""

    rows: Array  # the jobs that can run on those guarantees
    teams: Array  # rising
    tops: Array  # for each of those, the outermost team's position among them


def groups(problem: Problem, *, together: bool) -> Iterator[Group]:
    """One for each outermost team that has such jobs, or one for all. The jobs are on the host."""
    assert problem.guarantees is not None
    top_of_team = outermost(problem.guarantees, problem.tree)
    teams = problem.jobs.teams + np.zeros(len(problem.jobs), np.intp)
    is_open = problem.is_open & (problem.guarantees[top_of_team] > 0) & (top_of_team >= 0)[:, None]
    rows = np.flatnonzero(row_maxima(problem.jobs.A * is_open[teams]) > 0)
    top_of_row = top_of_team[teams[rows]]
    below = np.flatnonzero(np.isin(top_of_team, top_of_row))
    pairs = [(rows, below)]
    if not together:
        pairs = list(zip(_split(rows, top_of_row), _split(below, top_of_team[below]), strict=True))
    for own_rows, own_teams in pairs if len(rows) else ():
        yield Group(own_rows, own_teams, own_teams.searchsorted(top_of_team[own_teams]))


def _split(values: Array, keys: Array) -> list[Array]:
    order = np.argsort(keys, kind="stable")
    return np.split(values[order], 1 + np.flatnonzero(np.diff(keys[order])))


def alone(problem: Problem, group: Group) -> Problem:
    """One team's guarantee is its supply. Those of several are caps, on a supply without limit.

    The caps, budgets and guarantees below them stay.
    """
    assert problem.guarantees is not None
    teams, is_top = group.teams, group.tops == np.arange(len(group.teams))
    guarantees = problem.guarantees[teams]
    caps = np.where(is_top[:, None], guarantees, problem.caps[teams])
    supply = caps[is_top][0] if is_top.sum() == 1 else np.full(caps.shape[1], np.inf)
    parents = 1 + teams.searchsorted(problem.tree.parent[1 + teams] - 1)
    kept = np.flatnonzero(np.isin(problem.budgets.nodes - 1, teams))
    budgets = problem.budgets.take(kept)
    jobs = problem.jobs.take(group.rows)
    own = Problem(
        replace(jobs, teams=teams.searchsorted(jobs.teams) + np.zeros(len(jobs), np.intp)),
        supply,
        problem.utility,
        Labels(budgets=[problem.labels.budgets[k] for k in kept.tolist()]),
        caps,
        Tree.of(np.append(0, parents * ~is_top)),
        budgets._replace(nodes=1 + teams.searchsorted(budgets.nodes - 1)),
    )
    inner = np.where(is_top[:, None], 0, guarantees)
    if not inner.any():
        return own
    return replace(own, guarantees=fitted_guarantees(inner, own.all_limits()))


def shut_out(problem: Problem, error: InfeasibleError) -> Array:
    """Whether the guarantees leave nothing for each job, as the error of this problem shows.

    No guarantee gives such a job anything, and wherever it can run, some limit is fully promised.
    Failing such jobs, it is those with the least throughput elsewhere, if that is so little that it
    is lost in the guarantees' rounding.
    """
    if problem.guarantees is None or error._is_unprotected is None:
        return np.zeros(len(problem.jobs), bool)
    limits, teams = problem.all_limits(), problem.jobs.teams
    needed = limits.usage_of(promised(problem.guarantees, problem.tree))
    is_full = needed >= limits.supply * (1 - PLAN_ROUNDING)
    is_promised = (limits.by_cell(is_full * 1.0) > 0)[teams]
    A = problem.jobs.A * problem.is_open[teams]
    is_scarce = is_promised & np.isin(np.arange(limits.m), error.resources)
    is_shut_out = error._is_unprotected & A.any(axis=1) & ~(A * ~is_scarce).any(axis=1)
    if is_shut_out.any():
        return is_shut_out
    # The error names only a few resources.
    part_elsewhere = row_maxima(A * ~is_promised) / row_maxima(A)
    least = part_elsewhere.min(where=error._is_unprotected, initial=PLAN_ROUNDING)
    return error._is_unprotected & (part_elsewhere <= least)
