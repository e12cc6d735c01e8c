"""The usage of the jobs outside the working set, to first order in the prices and the level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.jobs import Jobs
from ..._kernels import layout
from ..dual.duals import Cut, Dual
from .screen import WorkingSet

Array = np.ndarray

_STEP = 1e-7  # relative, of the difference that stands in for a derivative


class Linearisation(NamedTuple):
    """Each array has a row for each team."""

    paid: Array  # where it is taken
    level: float
    usage: Array
    curvature: Array  # (teams, m, m): -d usage / d paid
    by_level: Array  # d usage / d level
    level_cost: Array  # d (paid @ usage) / d level

    def usage_at(self, paid: Array, level: float) -> Array:
        fall = (self.curvature @ (paid - self.paid)[:, :, None])[:, :, 0]
        return self.usage - fall + self.by_level * (level - self.level)


def usage_by_cell(jobs: Jobs, X: Array, teams: int) -> Array:
    held = np.multiply(X.T, jobs.counts * jobs.demands.T, order="C")  # long rows are quicker
    if teams == 1:
        return np.add.reduce(held, axis=1)[None]
    members = jobs.teams + np.zeros(len(X), np.intp)
    return np.array([np.bincount(members, row, teams) for row in held]).T


def linearise(dual: Dual, cut: Cut, working: WorkingSet, *, reads_all: bool) -> Linearisation:
    """The cut's usage, less the working set's. Its slopes are the sample's, or all jobs'."""
    market = dual.market
    sample = market if reads_all else market.sample
    paid = market.limits.by_cell(cut.prices)
    usage = cut.response.totals.usage.reshape(paid.shape)
    response = dual.response(cut.prices, cut.level)
    # A level's cut has rescaled its prices. At those, rounding could take a tied job elsewhere.
    of_working = working.market.sweep(
        cut.response.blend, layout.LEVELS if dual.maximises_level else layout.USAGE_ONLY
    )
    usage = usage - of_working.usage.reshape(paid.shape)
    X = sample.shares(response)
    X[working.rows if reads_all else working.in_sample] = 0
    curvature, by_level = _slopes(dual, sample.backend.jobs, X, paid, cut.level)
    factor = len(market) / len(sample)
    # The prices are scaled so that a unit of level costs all jobs 1. The sample would miss that.
    # Only the sum over teams matters, so team 0 carries it. MARGINAL_COST is d cost / d level.
    level_cost = np.zeros(len(paid))
    if dual.maximises_level:
        of_all = cut.response.totals.sums[layout.MARGINAL_COST]
        level_cost[0] = 1 - (of_working.sums[layout.MARGINAL_COST] / of_all if of_all > 0 else 0)
    return Linearisation(paid, cut.level, usage, factor * curvature, factor * by_level, level_cost)


def _slopes(dual: Dual, jobs: Jobs, X: Array, paid: Array, level: float) -> tuple[Array, Array]:
    """Only a job that is inside an edge of its hull responds to a small change.

    As its t rises, its usage moves by v = (d[high] e[high] - d[low] e[low]) / (a[high] - a[low]).
    The edge's slope is v @ (paid + costs), and t falls with that. So its curvature is
    -dt/dslope v v'. If the level is what sets its t, its usage rises with the level by rate v.
    """
    teams, m = paid.shape
    rows, columns = np.divmod(np.flatnonzero((X > 0) & (X < 1)), m)
    # A job has an entry for each end of its edge, but none for idleness. Row 0 of `ends`, `a` and
    # `v` is for its first entry, and row 1 for its second or idleness. The order does not matter.
    is_first = np.append(True, rows[1:] != rows[:-1])[: len(rows)]
    is_last = np.append(is_first[1:], True)[: len(rows)]
    ends, is_paired = np.array([columns[is_first], columns[is_last]]), ~is_last[is_first]
    jobs = jobs.take(rows[is_first])
    each = np.arange(len(jobs))

    def at_ends(table: Array) -> Array:
        return np.broadcast_to(table, jobs.A.shape)[each, ends]

    a, v = at_ends(jobs.A).astype(float), at_ends(jobs.demands).astype(float)
    a[1], v[1] = a[1] * is_paired, -v[1] * is_paired
    v /= a[0] - a[1]
    cells = m * jobs.teams + ends
    floors, rates = dual.needs(jobs)
    if dual.maximises_level:
        rise = jobs.counts * rates * (rates * level > floors) * v
        by_level = np.bincount(cells.ravel(), rise.ravel(), teams * m).reshape(teams, m)
        return np.zeros((teams, m, m)), by_level

    slope = (v * (paid.take(cells) + at_ends(jobs.costs))).sum(axis=0)
    marginals = slope / jobs.weights * np.array([[1], [1 + _STEP]])
    low, high = np.tile(np.minimum(*a), (2, 1)), np.tile(np.maximum(*a), (2, 1))
    t = np.minimum(jobs.evaluate("maximiser", marginals, low, high), high)
    t = np.maximum(t, np.maximum(low, floors))
    minus_dt_dslope = np.where(slope > 0, jobs.counts * (t[0] - t[1]) / (_STEP * slope), 0)
    entries, values = m * cells[:, None] + ends, minus_dt_dslope * v * v[:, None]
    curvature = np.bincount(entries.ravel(), values.ravel(), teams * m * m).reshape(teams, m, m)
    return curvature, np.zeros((teams, m))


def updated(
    old: Linearisation, paid: Array, level: float, usage: Array, *, is_linear: bool
) -> Linearisation:
    """Moves it to where `usage` was measured, with slopes that would have predicted that.

    If the problem `is_linear`, the usage has no slope in the prices. It only jumps, as jobs change
    places. A slope through a jump would predict usage that no job has, and false tiny shares would
    make up for that.
    """
    if level != old.level:  # under max-min, the usage follows the level alone: a secant in that
        level_cost = old.level_cost + (old.by_level * (paid - old.paid)).sum(axis=1)
        by_level = (usage - old.usage) / (level - old.level)
        return Linearisation(paid, level, usage, old.curvature, by_level, level_cost)
    if is_linear:
        return old._replace(paid=paid, usage=usage)
    # BFGS, team by team.
    move, fall = (paid - old.paid)[:, :, None], (old.usage - usage)[:, :, None]
    expected = old.curvature @ move
    seen, before = fall.swapaxes(1, 2) @ move, expected.swapaxes(1, 2) @ move
    gained = fall * fall.swapaxes(1, 2) / seen
    lost = np.where(before > 0, expected * expected.swapaxes(1, 2) / before, 0)
    curvature = np.where(seen > 0, old.curvature + gained - lost, old.curvature)
    return Linearisation(paid, level, usage, curvature, old.by_level, old.level_cost)
