"""How a team divides what it gets among its jobs, as a rule for leximin's rising level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._input.arrays import on_host
from .._input.jobs import Jobs, Part
from .._input.teams import ranks_of
from ._inputs import Inputs
from ._levels import FairLeximin
from ._shares import gains_alone

Array = np.ndarray

_RULES = "fair", "fifo"
_ROUNDING = 1e-12  # of a team's total: a part of it this small is not yet the next job's turn


@dataclass(frozen=True, eq=False)
class Hierarchy(FairLeximin):
    """A team's jobs are served rank by rank, and those of one rank together, by their weights."""

    team_weights: Array
    ranks: Array

    _starves_nobody: ClassVar[bool] = False

    @classmethod
    def of(cls, table: Inputs, team_weights: Any, within: Any, arrivals: Any) -> Hierarchy:
        labels = table.labels
        n = len(table.values)
        weights = on_host(table.per_team(team_weights, "team_weights", 1), "team_weights")
        if weights.ndim != 1:
            raise ValueError("team_weights must have one number for each team")
        for k in np.flatnonzero(~((weights > 0) & np.isfinite(weights))).tolist():
            mend = "it must be finite and positive"
            raise ValueError(f"team_weights has {weights[k]} for {labels.team(k)}; {mend}")
        rules = table.per_team(within, "within", _RULES[0])
        for k, rule in enumerate(rules):
            check_rule(rule, f"within for {labels.team(k)}")
        ranks = np.arange(n) if arrivals is None else ranks_of(arrivals, "arrivals", n, labels)
        is_queued = np.array([rule == "fifo" for rule in rules], bool)[table.teams]
        return cls(gains_alone(table), weights, is_queued * ranks)

    def _parts(self) -> tuple[Part, ...]:
        (part,) = super()._parts()
        return (part._replace(params=part.params | {"rank": self.ranks}),)

    def _levels(self, jobs: Jobs, throughputs: Array) -> Array:
        """Of the teams that have jobs: what each has above its floors, over its weight."""
        teams = np.broadcast_to(jobs.teams, len(jobs))
        added = np.bincount(teams, jobs.counts * np.maximum(throughputs - jobs.floors, 0))
        present = np.flatnonzero(np.bincount(teams))
        return added[present] / self.team_weights[present]

    def _least_level(self, jobs: Jobs, throughputs: Array) -> float:
        return float(self._levels(jobs, throughputs).min())

    def _filling(self, jobs: Jobs, ceilings: Array) -> tuple[Callable[[float], Array], Array]:
        """A team has its jobs' floors, and level * its weight on top of those.

        Its jobs of one rank are *peers*, and stand at a common height h: each has h * w, but no
        less than its floor and no more than its ceiling.
        """
        columns = jobs.teams, jobs.parts[0].params["rank"], jobs.weights, jobs.counts, ceilings
        teams, ranks, weights, counts, _ = np.broadcast_arrays(*columns)
        floors = np.minimum(jobs.floors, ceilings)
        # Two events for each job, in the order that they happen: it starts to rise, and it ends.
        heights = np.append(floors / weights, ceilings / weights)
        order = np.lexsort([heights, np.tile(ranks, 2), np.tile(teams, 2)])
        is_end, job = np.divmod(order, len(teams))
        team = teams[job]
        height = heights[order]
        mass = (counts * weights)[job]
        is_new_team = np.diff(team, prepend=-1) != 0
        is_new_rank = is_new_team | (np.diff(ranks[job], prepend=-1) != 0)
        peers = np.cumsum(is_new_rank) - 1

        def from_here_on(values: Array) -> Array:
            return _running_sums(values[::-1], np.roll(is_new_rank, -1)[::-1])[::-1]

        # On the way to an event, the weight that rises is that still to end, less that still to
        # start. `added` is what the team has by then, above its floors.
        rising = np.maximum(from_here_on(mass * is_end) - from_here_on(mass * (1 - is_end)), 0)
        climb = np.where(is_new_rank, 0, np.diff(height, prepend=0))
        added = _running_sums(rising * climb, is_new_team)
        peers_of_job = np.empty(len(teams), np.intp)
        peers_of_job[job] = peers

        def needs(level: float) -> Array:
            due = level * self.team_weights[team]
            # The first event that its peers have not reached tells how high they stand.
            ahead = np.flatnonzero(added > due)
            first = ahead[np.diff(peers[ahead], prepend=-1) != 0]
            left = due[first] - np.where(is_new_team[first], 0, added[first - 1])
            has_begun = ~is_new_rank[first]
            rise = left * (left > _ROUNDING * due[first]) / np.where(has_begun, rising[first], 1)
            common = np.full(peers[-1] + 1, np.inf)
            common[peers[first]] = np.where(has_begun, height[first - 1] + rise, 0)
            return np.minimum(np.maximum(common[peers_of_job] * weights, floors), ceilings)

        return needs, self._levels(jobs, ceilings)


def check_rule(rule: Any, what: str) -> str:
    if not isinstance(rule, str) or rule not in _RULES:
        raise ValueError(f"{what} is {rule!r}; pass 'fair' or 'fifo'")
    return rule


def _running_sums(values: Array, starts: Array) -> Array:
    """Sums that begin afresh at each start. Differences of one long sum would lose small runs."""
    sums = values.astype(float)
    run = np.cumsum(starts)
    reach = 1
    while (is_same := run[reach:] == run[:-reach]).any():
        sums[reach:] += sums[:-reach] * is_same
        reach *= 2
    return sums
