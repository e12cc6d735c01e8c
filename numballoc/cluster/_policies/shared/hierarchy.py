"""How a team divides what it gets among its jobs, as a rule for leximin's rising level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...._input.jobs import Jobs, Part
from ...._input.problem import Problem
from ...._input.tree import Tree
from .levels import FairLeximin
from .siblings import Siblings, running_sums

Array = np.ndarray

_RULES = "fair", "fifo"
_ROUNDING = 1e-12  # of a team's total: a part of it this small is not yet the next job's turn


@dataclass(frozen=True, eq=False)
class Hierarchy(FairLeximin):
    """A team's jobs are served rank by rank, and those of one rank together, by their weights."""

    siblings: Siblings
    ranks: Array

    _refuses_level_zero: ClassVar[bool] = False

    @classmethod
    def of(cls, problem: Problem, team_weights: Array, rules: list[str], ranks: Array) -> Hierarchy:
        """The jobs' `ranks` count only in the teams whose rule is "fifo"."""
        is_queued = np.array([rule == "fifo" for rule in rules], bool)[problem.jobs.teams]
        return cls(Siblings.of(problem.tree, team_weights), is_queued * ranks)

    def _parts(self) -> tuple[Part, ...]:
        # The kernels ignore the parameter, but it follows the jobs as they are merged or taken.
        (part,) = super()._parts()
        return (part._replace(params=part.params | {"rank": self.ranks}),)

    def _on_guarantee_alone(self, problem: Problem, teams: Array) -> Problem:
        siblings = Siblings.of(problem.tree, self.siblings.weights[1 + teams])
        return replace(
            super()._on_guarantee_alone(problem, teams), utility=replace(self, siblings=siblings)
        )

    def _apart(self, blocks: Array) -> Hierarchy:
        parent = self.siblings.tree.parent[: 1 + len(blocks)].copy()
        parent[1 + blocks[blocks >= 0]] = 0
        weights = self.siblings.weights[1 : 1 + len(blocks)]
        return replace(self, siblings=Siblings.of(Tree.of(parent), weights))

    def _by_team(self, jobs: Jobs, values: Array) -> Array:
        teams = np.broadcast_to(jobs.teams, len(jobs))
        return np.bincount(teams, jobs.counts * values, len(self.siblings.weights) // 2)

    def _least_level(self, jobs: Jobs, throughputs: Array) -> float:
        """Of the top teams that have jobs: what each has above its floors, over its weight."""
        added = self._by_team(jobs, np.maximum(throughputs - jobs.floors, 0))
        return float(self.siblings.top_levels(added, self._by_team(jobs, np.ones(len(jobs)))).min())

    def _needs_by_level(
        self, jobs: Jobs, ceilings: Array
    ) -> tuple[Callable[[Array], Array], Array]:
        """What each job needs at a level L, and by team, the level at which that stops rising.

        A team's jobs of one rank are *peers*, and stand at a common height h. Each has
        t = clip(h w, floor, ceiling). Rank after rank rises, until the team has

            sum over its own jobs of count * (t - floor) = what they are due at L
        """
        floors = np.minimum(jobs.floors, ceilings)
        events = _Events.of(jobs, floors, ceilings)
        peers_of_job = np.empty(len(ceilings), np.intp)
        peers_of_job[events.job] = events.peers
        floors_by_team = self._by_team(jobs, floors)
        due, ends = self.siblings.filling(self._by_team(jobs, ceilings - floors))

        def needs(levels: Array) -> Array:
            heights = events.heights_of_peers(due(levels), floors_by_team)
            return np.minimum(np.maximum(heights[peers_of_job] * jobs.weights, floors), ceilings)

        return needs, ends


class _Events(NamedTuple):
    """Each job starts to rise at h = floor / w, and stops at h = ceiling / w.

    These events are sorted by team, rank and height. Between two, a team's sum is linear in h.
    """

    job: Array
    team: Array
    peers: Array  # the number of the job's team and rank
    height: Array
    is_new_team: Array
    is_new_rank: Array
    rising: Array  # the sum of count * w over the peers that rise on the way to the event
    added: Array  # what the team has by then, above its floors

    @classmethod
    def of(cls, jobs: Jobs, floors: Array, ceilings: Array) -> _Events:
        n = len(ceilings)
        teams = np.broadcast_to(jobs.teams, n)
        ranks = np.broadcast_to(jobs.parts[0].params["rank"], n)
        weights = np.broadcast_to(jobs.weights, n)
        heights = np.append(floors / weights, ceilings / weights)  # n starts, and then n stops
        order = np.lexsort([heights, np.tile(ranks, 2), np.tile(teams, 2)])
        job = order % n
        is_stop = order >= n
        team = teams[job]
        height = heights[order]
        is_new_team = np.diff(team, prepend=-1) != 0
        is_new_rank = is_new_team | (np.diff(ranks[job], prepend=-1) != 0)

        def from_here_on(values: Array) -> Array:
            """Sums over this and the later events of the same peers."""
            return running_sums(values[::-1], np.roll(is_new_rank, -1)[::-1])[::-1]

        # What rises is what has still to stop, less what has still to start.
        weight = (jobs.counts * weights)[job]
        rising = np.maximum(from_here_on(weight * is_stop) - from_here_on(weight * ~is_stop), 0)
        climb = np.where(is_new_rank, 0, np.diff(height, prepend=0))
        added = running_sums(rising * climb, is_new_team)
        peers = np.cumsum(is_new_rank) - 1
        return cls(job, team, peers, height, is_new_team, is_new_rank, rising, added)

    def heights_of_peers(self, due_by_team: Array, floors_by_team: Array) -> Array:
        """When each team has so much above its floors. It is inf for peers that are done."""
        due = due_by_team[self.team]
        ahead = np.flatnonzero(self.added > due)
        # The first event that some peers have not reached, and the one before it, bracket their h.
        first = ahead[np.diff(self.peers[ahead], prepend=-1) != 0]
        left = due[first] - np.where(self.is_new_team[first], 0, self.added[first - 1])
        left *= left > _ROUNDING * (due[first] + floors_by_team[self.team[first]])
        has_begun = ~self.is_new_rank[first]
        rise = left / np.where(has_begun, self.rising[first], 1)
        heights = np.full(self.peers[-1] + 1, np.inf)
        heights[self.peers[first]] = np.where(has_begun, self.height[first - 1] + rise, 0)
        return heights


def check_rule(rule: Any, what: str) -> str:
    if not isinstance(rule, str) or rule not in _RULES:
        raise ValueError(f"{what} is {rule!r}; pass 'fair' or 'fifo'")
    return rule
