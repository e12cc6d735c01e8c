"""How a team divides what it gets among its jobs, as a rule for leximin's rising level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.arrays import on_host
from .._input.jobs import Jobs, Part
from .._input.teams import ranks_of
from .._input.utilities import Leximin
from ._inputs import Inputs

Array = np.ndarray

_RULES = "fair", "fifo"
_ROUNDING = 1e-12  # of a team's total: a part of it this small is not yet the next job's turn


@dataclass(frozen=True, eq=False)
class Hierarchy(Leximin):
    """A team's jobs are served rank by rank, and those of one rank together, by their weights."""

    team_weights: Array
    ranks: Array

    @classmethod
    def of(cls, table: Inputs, team_weights: Any, within: Any, arrivals: Any) -> Hierarchy:
        labels, n = table.labels, len(table.values)
        weights = on_host(table.per_team(team_weights, "team_weights", 1), "team_weights")
        if weights.ndim != 1:
            raise ValueError("team_weights must have one number for each team")
        for k in np.flatnonzero(~((weights > 0) & np.isfinite(weights))).tolist():
            mend = "it must be finite and positive"
            raise ValueError(f"team_weights has {weights[k]} for {labels.team(k)}; {mend}")
        rules = table.per_team(within, "within", _RULES[0])
        for k, rule in enumerate(rules):
            if not isinstance(rule, str) or rule not in _RULES:
                raise ValueError(f"within has {rule!r} for {labels.team(k)}; pass 'fair' or 'fifo'")
        ranks = np.arange(n) if arrivals is None else ranks_of(arrivals, "arrivals", n, labels)
        is_queued = np.array([rule == "fifo" for rule in rules], bool)[table.teams]
        return cls(weights, is_queued * ranks)

    def _parts(self) -> tuple[Part, ...]:
        # The kernels ignore the rank, but jobs that differ in it are not merged.
        return (super()._parts()[0]._replace(params={"rank": self.ranks}),)

    def levels(self, teams: Array, amounts: Array) -> Array:
        """Of the teams that have jobs."""
        present = np.unique(teams)
        return np.bincount(teams, amounts)[present] / self.team_weights[present]

    def _filling(self, jobs: Jobs, ceilings: Array) -> tuple[Callable[[float], Array], Array]:
        columns = jobs.teams, jobs.parts[0].params["rank"], jobs.weights, jobs.counts, ceilings
        teams, ranks, weights, counts, ceilings = np.broadcast_arrays(*columns)
        order = np.lexsort([ceilings / weights, ranks, teams])
        team, rank, weight, count, ceiling = (
            array[order] for array in (teams, ranks, weights, counts, ceilings)
        )
        is_new_team = np.diff(team, prepend=-1) != 0
        is_new_rank = is_new_team | (np.diff(rank, prepend=-1) != 0)
        peers, full, mass = np.cumsum(is_new_rank) - 1, count * ceiling, count * weight
        # What the team's jobs before this one take at most, and the weight of its peers from it on.
        before = _running_sums(full, is_new_team) - full
        rising = _running_sums(mass[::-1], np.roll(is_new_rank, -1)[::-1])[::-1]
        ends = before + rising * ceiling / weight  # the team's total when the job is full

        def needs(level: float) -> Array:
            total = level * self.team_weights[team]
            # The first of its peers that is not full tells how high they all stand.
            left, open_rows = total - before, np.flatnonzero(ends > total)
            firsts = open_rows[np.diff(peers[open_rows], prepend=-1) != 0]
            heights, result = np.full(peers[-1] + 1, np.inf), np.empty(len(order))
            heights[peers[firsts]] = (left * (left > _ROUNDING * total) / rising)[firsts]
            result[order] = np.minimum(heights[peers] * weight, ceiling)
            return result

        return needs, self.levels(team, full)


def _running_sums(values: Array, starts: Array) -> Array:
    """Sums that begin afresh at each start. Differences of one long sum would lose small runs."""
    sums, run, reach = values.astype(float), np.cumsum(starts), 1
    while (is_same := run[reach:] == run[:-reach]).any():
        sums[reach:] += sums[:-reach] * is_same
        reach *= 2
    return sums
