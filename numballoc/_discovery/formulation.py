"""States the held jobs' problem as the finish's `Model`, and reads its answer back.

The model's units make each job's best throughput, each resource's supply and the money at stake 1.
A row that stands for several jobs becomes one job with all of their demand and weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._finish.model import TINY, Box, HeldJobs, Model, Others, Point, Slopes
from .._input.jobs import Jobs
from .._input.kinks import find_kinks
from .._limits import Limits
from .others import Linearisation

Array = np.ndarray

_STEP = 1e-6  # relative, of the difference that stands in for u''
_HERE_AND_BEFORE = np.array([[1], [1 - _STEP]])
_HAIR = 1e-13  # a relative distance that is more than rounding, and nothing else
_OUT_OF_REACH = 2.0  # a throughput, in units of the job's best


class Objective(NamedTuple):
    """Maximises sum(weights u(t)) - sum(costs X) + level, with t >= max(floors, rates level)."""

    jobs: Jobs
    A: Array  # with 0 where a job may not run
    weights: Array
    costs: Array  # for all of a job's time on a resource
    floors: Array
    rates: Array
    ceiling: float  # of the level; 0 if there is none


class Units(NamedTuple):
    money: float  # and level
    resources: Array

    def prices(self, limits: Limits) -> Array:
        return self.money / self.resources[limits.resources]


class Formulation(NamedTuple):
    model: Model
    units: Units
    limits: Limits  # the problem's own
    is_real: Array  # whether each of the model's limits is one of those, and not the level
    is_place: Array  # (jobs, m + 1), with idleness last

    def as_model_prices(self, prices: Array, level: float) -> Array:
        vector = np.full(len(self.is_real), level / self.units.money)
        vector[self.is_real] = prices / self.units.prices(self.limits)
        return vector

    def by_place(self, X: Array, idle: Array | float) -> Array:
        table = np.empty(self.is_place.shape)
        table[:, :-1], table[:, -1] = X, idle
        return table[self.is_place]

    def read(self, point: Point) -> tuple[Array, Array, float]:
        """X, the prices, and the level; 0 if there is none."""
        table, vector = np.zeros(self.is_place.shape), self.model.prices(point)
        table[self.is_place] = self.model.parts(point.variables).places
        X = table[:, :-1]
        X /= np.maximum(X @ np.ones(X.shape[1]), 1)[:, None]
        prices = vector[self.is_real] * self.units.prices(self.limits)
        return X, prices, float(vector[~self.is_real].sum()) * self.units.money

    def with_others(self, others: Linearisation) -> Formulation:
        return self._replace(model=self.model._replace(others=_in_units(others, self.units)))


def formulate(
    objective: Objective,
    chosen: Array,
    limits: Limits,
    box: tuple[Array, Array] | None,
    money: float,
    part_held: float,
) -> Formulation:
    """Each job may use the resources that are `chosen` for it. No other job uses any, so far."""
    finite = np.where(limits.is_priced, limits.supply_table, 0).max(axis=0)
    units = Units(money, np.where(finite > 0, finite, 1))
    teams, m = len(limits.supply_table) - 1, len(finite)
    table = np.full((1 + teams, m + 1), math.inf)
    table[:, :m] = limits.supply_table / units.resources
    table[0, m] = -1 if objective.ceiling else math.inf
    with_level = Limits(table)
    is_real = with_level.resources < m

    low, width = np.zeros(len(is_real)), np.full(len(is_real), objective.ceiling / money)
    if box is None:
        width[is_real] = math.inf
    else:
        low[is_real] = box[0] / units.prices(limits)
        width[is_real] = (box[1] - box[0]) / units.prices(limits)
    bounded = np.flatnonzero(width < math.inf)

    jobs, slopes, is_place = _held_jobs(objective, chosen, units, part_held)
    nobody = Others(*np.zeros((2, teams, m + 1)), np.zeros((teams, m + 1, m + 1)))
    model = Model(jobs, slopes, nobody, with_level, Box(low, bounded, width[bounded]))
    return Formulation(model, units, limits, is_real, is_place)


def _in_units(others: Linearisation, units: Units) -> Others:
    """The level is the last price. What a unit of it costs the other jobs is their use of it."""
    (teams, m), per_unit = others.paid.shape, units.money / units.resources
    paid, usage = np.empty((2, teams, m + 1))
    curvature = np.zeros((teams, m + 1, m + 1))
    paid[:, :m], paid[:, m] = others.paid / per_unit, others.level / units.money
    by_level = others.by_level * per_unit
    usage[:, :m], usage[:, m] = others.usage / units.resources, -(by_level * paid[:, :m]).sum(axis=1)
    curvature[:, :m, :m] = others.curvature * per_unit / units.resources[:, None]
    curvature[:, :m, m], curvature[:, m, :m] = -by_level, by_level
    return Others(paid, usage, curvature)


def _held_jobs(
    objective: Objective, chosen: Array, units: Units, part_held: float
) -> tuple[HeldJobs, Callable[[Array], Slopes], Array]:
    jobs, (n, m) = objective.jobs, objective.A.shape
    counts = jobs.counts * np.ones(n)
    top = np.maximum(objective.A.T.copy().max(axis=0), TINY)
    floors, rates = np.minimum(objective.floors / top, 1), objective.rates * units.money / top
    needed = floors + rates
    # Where the utility levels off, as at a target.
    enough = jobs.evaluate("wanted", np.full(n, TINY), np.zeros(n), top) / top
    is_content = (enough <= floors) | (top == TINY) | (objective.weights == 0)
    weights = np.where(is_content, 0, counts * objective.weights * top / units.money)
    has_no_use = is_content & (needed == 0)

    is_place = np.ones((n, m + 1), bool)
    is_place[:, :m] = chosen & (objective.A > 0) & ~has_no_use[:, None]

    def by_place(values: Array, idle: Array | float = 0) -> Array:
        table = np.empty((n, m + 1))
        table[:, :m], table[:, m] = values, idle
        return table[is_place]

    resource = (np.flatnonzero(is_place) % (m + 1)).astype(np.uint32)
    owner, begins, ends = _pieces(jobs, top, floors, np.where(is_content, 1, enough), is_content)
    has_rate = rates[owner] > 0
    can_idle = np.isfinite(jobs.evaluate("marginal", np.zeros(n))) & (needed == 0)
    # A job with no utility at stake still has its part of what all of them need.
    part_of_needs = part_held * counts * needed / counts.dot(needed)
    held = HeldJobs(
        first_place=np.append(0, np.flatnonzero(resource == m) + 1).astype(np.uint32),
        first_piece=np.searchsorted(owner, np.arange(n + 1)).astype(np.uint32),
        team=(jobs.teams + np.zeros(n, np.intp)).astype(np.uint32),
        floor=floors,
        least_throughput=can_idle * 1.0,
        least_stake=np.where(needed > 0, part_of_needs, 1) * is_content,
        resource=resource,
        # Idleness serves a job that has no use for throughput, so that its amount is not 0.
        a=by_place(objective.A / top[:, None], has_no_use),
        d=by_place(jobs.demands * counts[:, None] / units.resources),
        c=by_place(objective.costs * counts[:, None] / units.money),
        sign=np.where(has_rate, 1.0, -1.0),
        offset=np.where(has_rate, -begins, begins - ends),
        rate=rates[owner],
    )
    pieces = jobs if len(owner) == n else jobs.take(owner)
    is_kink = begins > floors[owner]
    return held, _slopes(pieces, top[owner], weights[owner], begins, ends, is_kink), is_place


def _pieces(
    jobs: Jobs, top: Array, floors: Array, enough: Array, is_content: Array
) -> tuple[Array, Array, Array]:
    """Each piece's job, and the throughputs at which it begins and ends."""
    last = np.where(enough < 1, enough, _OUT_OF_REACH)
    kinks = find_kinks(jobs, top)
    if not len(kinks):
        return np.arange(len(top)), floors, last
    is_inside = (kinks > floors * (1 + _HAIR)) & (kinks < np.minimum(last, 1) * (1 - _HAIR))
    begins = np.vstack([floors, np.where(is_inside & ~is_content, kinks, math.inf)]).T
    owner, _ = np.nonzero(begins < math.inf)
    begins = begins[begins < math.inf]
    has_next = np.append(owner[1:] == owner[:-1], False)
    return owner, begins, np.where(has_next, np.roll(begins, -1), last[owner])


def _slopes(
    pieces: Jobs, top: Array, weights: Array, begins: Array, ends: Array, is_kink: Array
) -> Callable[[Array], Slopes]:
    # u' is read just inside each piece, so that it is never that of the next one.
    lowest, highest = is_kink * begins * (1 + _HAIR) * top, ends * (1 - _HAIR) * top
    here_and_before = top * _HERE_AND_BEFORE

    def slopes(amounts: Array) -> Slopes:
        t = np.maximum(begins + amounts, TINY)
        inside = np.minimum(np.maximum(t * here_and_before, lowest), highest)
        marginal = weights * pieces.evaluate("marginal", inside)
        here, before = np.minimum(np.fmax(marginal, TINY), 1 / TINY)
        return Slopes(t, here, np.maximum(before / here - 1, 0) / _STEP)

    return slopes
