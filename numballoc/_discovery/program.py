"""The finish's problem, in units where a job's best throughput, a limit and the money are 1.

Tables have a column per job, a row per resource, and a last row for idleness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.jobs import Jobs
from .._input.kinks import find_kinks
from .cover import Cover

Array = np.ndarray

TINY = 1e-200  # stands for 0 where a logarithm or a quotient is taken
STEP = 1e-6  # of the differences that stand in for a second derivative
_HERE_AND_BEFORE = np.array([[1], [1 - STEP]])
_HAIR = 1e-13  # a relative distance that is more than rounding, and nothing else


class Aims(NamedTuple):
    """Maximises `greed` times the utility, or else the level, less `rent` for the time run."""

    greed: float
    floors: Array
    needs: Array  # each job's least throughput, for each unit of level
    ceiling: float  # of the level
    money: float  # about what is at stake; if that is the level, where it starts
    rent: float = 0


class Others(NamedTuple):
    """The jobs that are not held, near the starting prices and level."""

    usage: Array
    hessian: Array  # how their usage falls as the prices rise
    by_level: Array  # how it rises with the level
    held: float  # the part of all jobs that is held

    @classmethod
    def none(cls, limits: int) -> Others:
        return cls(np.zeros(limits), np.zeros((limits, limits)), np.zeros(limits), 1.0)


class Program:
    """`supply` and `prices` have an entry for each of the cover's limits."""

    def __init__(
        self, jobs: Jobs, cover: Cover, supply: Array, aims: Aims, prices: Array, rest: Others
    ) -> None:
        (n, m), self.jobs, self.has_level = jobs.A.shape, jobs, bool(aims.needs.any())
        self.counts, self.held, money = np.resize(jobs.counts, n), rest.held, aims.money
        per_unit = np.where(supply > 0, 1 / supply, 0)
        self.price_units = money * per_unit
        self.prices = np.where(prices > 0, prices / self.price_units, 0)
        self.room, self.level_usage = 1 - rest.usage * per_unit, rest.by_level * self.price_units
        self.response = rest.hessian * self.price_units * per_unit[:, None]
        if self.has_level:  # the ceiling is one more resource, which only the level uses
            self.prices, self.response = np.append(self.prices, 0), np.pad(self.response, (0, 1))
            self.room = np.append(self.room, 1 - money / aims.ceiling)
            self.level_usage = np.append(self.level_usage, money / aims.ceiling)

        self.cover, self.has_teams = cover.in_parts(supply, int(self.has_level)), cover.has_teams
        self.width = m if self.has_teams else len(self.room)  # a team's cells
        a, d, rent = np.zeros((3, m + self.has_level + 1, n))
        self._cells = self.cells(np.arange(len(a))[:, None])
        least = np.where(cover.is_allowed, cover.least(supply), 0).take(self._cells[:m])
        a[:m] = jobs.A.T * (least > 0)
        self.top = top = np.maximum(a.max(axis=0), TINY)
        floors, self.needs = np.minimum(aims.floors / top, 1), aims.needs * money / top
        needed = floors + self.needs
        # Where the utility levels off, as at a target.
        cap = jobs.evaluate("wanted", np.full(n, TINY), np.zeros(n), top) / top
        is_content = (cap <= floors) | (top == TINY) | (not aims.greed)
        self._weight = np.where(is_content, 0, aims.greed / money * top * jobs.weights)
        cap = np.where(is_content, 1, np.minimum(cap, 1))
        kinks = find_kinks(jobs, top) if aims.greed else np.empty((0, n))
        kinks[(kinks <= floors * (1 + _HAIR)) | (kinks >= cap * (1 - _HAIR))] = np.inf
        # The ends of each job's smooth pieces, filled up with its cap.
        self._ends = np.vstack([floors, np.sort(kinks, axis=0), cap]).clip(max=cap)
        a *= (~is_content | (needed > 0)) / top
        held = (a[:m] > 0) * jobs.demands.T
        d[:m] = held * np.where(least > 0, 1 / least, 0)
        rent[:m] = (aims.rent * (a[:m] > 0) + aims.greed * held * jobs.costs.T) / money
        self.tables = a, d, rent
        self._fits = False  # whether some choice of pieces is known to fit the limits
        self.can_idle = np.isfinite(jobs.evaluate("marginal", 0 * top)) & (needed == 0)
        # A job with no utility at stake still has its part of what all of them need.
        self.least_stake = is_content * np.where(needed > 0, needed / (self.counts @ needed), 1)

    def cells(self, rows: Array) -> Array:
        """The cell of each job in these rows of a table. It holds none of it in the last rows."""
        cells = np.minimum(rows, self.width - 1)
        if self.has_teams:
            return cells + self.width * np.broadcast_to(self.jobs.teams, len(self.jobs))
        return cells

    def _keep_to(self, pieces: Array) -> None:
        """Confines each job to one smooth piece of its utility."""
        self._pieces = pieces
        self._low, self._high = np.take_along_axis(self._ends, np.array([pieces, pieces + 1]), 0)
        # Each row asks for sign * (t - bound) >= 0, and the level's adds need * level to its bound.
        # Where a job has no such bound, it is out of reach.
        applies = np.array([self.needs > 0, self._low > 0, self._high < 1])
        bounds = np.where(applies, [0 * self.top, self._low, self._high], [[-1], [-1], [2]])
        self.signs, self.bounds = np.array([1.0, 1, -1])[applies.any(1)], bounds[applies.any(1)]
        self._inside = self._low * (self._pieces > 0) * (1 + _HAIR), self._high * (1 - _HAIR)

    def cross_kinks(self, worth: Array, doubt: float, is_final: bool) -> bool:
        """Moves the jobs that would cross a kink at this worth; returns whether there were any.

        On the way they only move down, and only until some pieces are known to fit the limits.
        """
        self._fits |= is_final
        if len(self._ends) == 2 or (self._fits and not is_final):
            return False
        below, above = self._slope(np.array([self._low * (1 - _HAIR), self._high * (1 + _HAIR)]))
        down = (self._pieces > 0) & (worth * (1 - doubt) > below)
        up = is_final & (self._high < self._ends[-1]) & (worth < above * (1 - doubt))
        self._keep_to(self._pieces + up - down)
        return bool((up | down).any())

    def _slope(self, t: Array) -> Array:
        return np.fmax(self._weight * self.jobs.evaluate("marginal", t * self.top), TINY)

    def marginal(self, t: Array) -> Array:
        return self._slope(np.minimum(np.maximum(t, self._inside[0]), self._inside[1]))

    def tangent(self, t: Array, gain: Array) -> tuple[Array, Array]:
        """log(u'(t) / gain), and the elasticity of u'."""
        if self.has_level:  # no job cares for its utility
            return 0 * t, 0 * t
        here, before = self.marginal(t * _HERE_AND_BEFORE)
        return np.log(here / gain), np.log(before / here) / STEP

    def _costs(self, prices: Array) -> Array:
        return self.tables[1] * self.cover.prices(prices).take(self._cells) + self.tables[2]

    def start(self, response: Array) -> tuple[Array, Array]:
        """The jobs' response to `prices` as a table, and what throughput is then worth to each."""
        a, cost, X = self.tables[0], self._costs(self.prices), np.zeros(self.tables[0].shape)
        X[: response.shape[1]], X[-1] = response.T, np.maximum(1 - response.sum(axis=1), 0)
        t, paid = (a * X).sum(axis=0), (cost * X).sum(axis=0)
        slope = np.max((paid - cost) / (t - a), axis=0, where=a < t * (1 - STEP), initial=0)
        self._keep_to((self._ends[1:-1] < np.minimum(t, self._ends[-1])).sum(axis=0))
        is_capped = (self._high < 1) & (t > self._high * (1 - STEP))
        return X, np.where(is_capped, slope, np.maximum(slope, self.marginal(np.maximum(t, TINY))))

    def losses(self, prices: Array, worth: Array, rate: Array | None = None) -> Array:
        """What each job would lose on each resource, relative to what is at stake there."""
        cost, gain = self._costs(prices), worth * self.tables[0]
        rate = (gain - cost).max(axis=0) if rate is None else rate
        stake = cost + np.abs(gain) + (np.abs(rate) + self.least_stake + TINY)
        return np.where(self.tables[0] > 0, (rate + cost - gain) / stake, np.inf)[:-1]
