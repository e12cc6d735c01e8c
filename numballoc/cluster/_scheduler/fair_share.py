"""Past usage lowers a weight, by the classic fair-share rule of Slurm:

    F = 2 ** (-U / S / d)

Among siblings, U is one's part of their decayed usage, and S its part of their weights. F
multiplies its weight. All have the same F when U = S, so the weights decide in the long run.

The dampening factor is d = max(1, ln 2 * sum(U * U / S)). Then a rise of 1% in a sibling's usage
lowers its weight by at most 1%, on an average by usage. So the plans do not overshoot.

Usage is in units times rounds, and counts what the plans gave. The lags make up the difference to
what ran, and counting that too would make the weights swing with each turn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._input.problem import Problem
from .._policies.shared.siblings import Siblings
from .._rounds.queueing.fluid import Fluid, Terms, quotient
from .settings import Settings
from .values import NO_TEAM, Name

Array = np.ndarray

_MOST_HALVINGS = 10  # of a weight at one node, so that the policy's problem stays well scaled
_HARDLY = 1.05  # by which one job's weight may change over another's, before a plan is outdated
FORGOTTEN = 1e-3  # units times rounds


class Factors(NamedTuple):
    """What past usage makes of the weights. Both are 1 if each sibling has had its part."""

    of_jobs: Array  # (n,) with those of all teams above
    # By priority: for each team's `team_weights`, over that of its parent's own jobs.
    of_teams: dict[int, Array]


class Usage(NamedTuple):
    of_jobs: Array
    of_teams: dict[Name, float]  # of their own jobs, even those that have left


def decay(settings: Settings) -> float:
    """The part of past usage that is still counted a round later."""
    return 0.0 if settings.half_life is None else 2 ** (-1 / settings.half_life)


def charged(usage: dict[Name, float], kept: float, units: dict[Name, float]) -> dict[Name, float]:
    """The teams' usage, of which a part is `kept`, plus these units."""
    totals = {team: kept * usage.get(team, 0) + units.get(team, 0) for team in usage | units}
    return {team: total for team, total in totals.items() if total > FORGOTTEN}


def team_weights_of(settings: Settings, problem: Problem) -> Array | None:
    """None if the policy shares among the jobs, so that a team counts as much as its jobs do."""
    if not settings.shares_among_teams:
        return None
    given = settings.of_policy(problem.labels.teams or [NO_TEAM])["team_weights"]
    return np.ones(len(problem.caps)) * (given or 1)


def factors(
    settings: Settings, problem: Problem, terms: Terms, weights: Array, usage: Usage
) -> Factors:
    """Only jobs of one class are siblings, but a team's usage is that of all its classes.

    A weight of 0 leaves a job out.
    """
    count, teams = len(terms.classes), len(problem.caps)
    cell = problem.jobs.teams * count + terms.ranks
    team_weights = team_weights_of(settings, problem)
    siblings = Siblings.of(problem.tree, np.ones(teams) if team_weights is None else team_weights)

    # Tables by node and class. The last nodes are each team's own jobs.
    shares = siblings.below(np.bincount(cell, weights, teams * count).reshape(teams, count))
    if team_weights is not None:
        shares = siblings.weights[:, None] * (shares > 0)
    shares[0] = 0  # the root has no siblings
    own = [usage.of_teams.get(team, 0) for team in problem.labels.teams or [NO_TEAM]]
    used = siblings.below(np.array(own, float)).repeat(count)
    family = siblings.tree.parent[:, None] * count + np.arange(count)
    F = _among_siblings(family.ravel(), shares.ravel(), used).reshape(shares.shape)

    from_root = siblings.tree.down(F, np.multiply)[-teams:]
    of_own_jobs = np.vstack([np.ones(count), F[-teams:]])  # by node of the problem's tree
    of_teams = F[1 : 1 + teams] / of_own_jobs[problem.tree.parent[1:]]
    return Factors(
        of_jobs=from_root.take(cell) * _among_siblings(cell, weights, usage.of_jobs),
        of_teams=dict(zip(terms.classes.tolist(), of_teams.T, strict=True)),
    )


def _among_siblings(family: Array, weights: Array, usage: Array) -> Array:
    """F, over its mean by S, so that a family's weights keep their sum; 1 without a weight."""

    def total(values: Array) -> Array:
        return np.bincount(family, values).take(family)

    usage = usage * (weights > 0)
    S, U = quotient(weights, total(weights)), quotient(usage, total(usage))
    ratio = quotient(U, S)
    d = np.maximum(1, math.log(2) * total(U * ratio))
    F = np.exp2(-np.minimum(ratio / d, _MOST_HALVINGS))
    return np.where(weights > 0, quotient(F, total(S * F)), 1)


def has_drifted(fluid: Fluid, planned: Array, now: Array) -> bool:
    """From the jobs' factors then and now. It matters only in a class that has a share."""
    change = now / planned
    for rank in np.flatnonzero(np.bincount(fluid.ranks, np.einsum("ij->i", fluid.X))):
        own = change[(fluid.ranks == rank) & ~fluid.is_held]
        if len(own) and own.max() > _HARDLY * own.min():
            return True
    return False
