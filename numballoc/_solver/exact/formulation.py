"""States the held jobs' problem as the finish's `Model`, and reads its answer back.

The model's units make each job's best throughput, each resource's supply and the money at stake 1.
A row that stands for several jobs becomes one job with all of their demand and weight.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._input.jobs import Jobs, row_maxima
from ..._input.kinks import find_kinks
from ..dual.limits import Limits
from ..interior.model import TINY, HeldJobs, Model, Others, Point, PricedLimits
from ..interior.newton import Derivatives
from ..interior.path import ACCURACY
from ..interior.start import Guess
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
    ceiling: float | None  # of the level; None if there is no level


class Units(NamedTuple):
    money: float  # for max-min, it is also the unit of the level
    resources: Array
    throughputs: Array


class Formulation(NamedTuple):
    model: Model
    derivatives: Derivatives
    units: Units
    price_units: Array  # for each of the model's limits
    is_real: Array  # whether each of those is one of the problem's, and not the level
    places: Array  # where each lies in a table with a row per job, and idleness in its last column

    def guess(
        self, X: Array, idle: Array, lambdas: Array, prices: Array, mu: float, error: float
    ) -> Guess:
        """A level starts at its unit."""
        vector = np.ones(len(self.is_real))
        vector[self.is_real] = prices / self.price_units[self.is_real]
        lambdas = lambdas * self.units.throughputs / self.units.money
        return Guess(
            _by_place(X, idle, self.places), np.minimum(lambdas, 1 / TINY), vector, mu, error
        )

    def read(self, point: Point) -> tuple[Array, Array, float]:
        """X, the prices, and the level; 0 if there is none."""
        model, m = self.model, len(self.units.resources)
        table = np.zeros((len(model.jobs.team), m + 1))
        table.put(self.places, _without_rounding(model, point.variables[model.places]))
        X = table[:, :m] / (table @ np.ones((m + 1, 1)))  # a job in one place has exactly 1
        prices = (model.limits.low + point.variables[model.prices]) * self.price_units
        return X, prices[self.is_real], float(prices[~self.is_real].sum())

    def with_others(self, others: Linearisation) -> Formulation:
        return self._replace(
            model=Model(self.model.jobs, self.model.limits, _in_units(others, self.units))
        )


def formulate(
    objective: Objective,
    offered: Array,
    limits: Limits,
    box: tuple[Array, Array] | None,
    money: float,
    part_held: float,
) -> Formulation:
    """Each job may use the resources that it is `offered`. `with_others` adds the other jobs."""
    largest = np.where(limits.is_priced, limits.supply_table, 0).max(axis=0)
    top = np.maximum(row_maxima(objective.A), TINY)
    units = Units(money, np.where(largest > 0, largest, 1), top)
    teams, m = len(limits.supply_table) - 1, len(largest)

    table = np.zeros((1 + teams, m + 1))
    table[:, :m] = np.where(limits.is_priced, limits.supply_table / units.resources, 0)
    table[0, m] = 0 if objective.ceiling is None else -1
    has_price = np.append(limits.is_priced, table[:, m:] != 0, axis=1)
    rows, resources = np.divmod(np.flatnonzero(has_price), m + 1)
    is_real, price_units = resources < m, money / np.append(units.resources, 1)[resources]
    low, high = np.zeros(len(rows)), np.full(len(rows), objective.ceiling or 0.0)
    low[is_real], high[is_real] = (0, math.inf) if box is None else box
    bounded = np.flatnonzero(high < math.inf)
    width = ((high - low) / price_units)[bounded]
    priced = PricedLimits(
        first_team=np.maximum(rows - 1, 0),
        stop_team=np.where(rows > 0, rows, teams),
        resource=resources,
        supply=table[has_price],
        low=low / price_units,
        bounded=bounded,
        width=width,
        shared=int(np.count_nonzero(rows == 0)),
    )

    jobs, derivatives, places = _held_jobs(objective, offered, units, part_held)
    nothing = np.zeros((teams, m + 1))
    nobody = Others(nothing, nothing, np.zeros((teams, m + 1, m + 1)))
    model = Model(jobs, priced, nobody)
    return Formulation(model, derivatives, units, price_units, is_real, places)


def _without_rounding(model: Model, x: Array) -> Array:
    """A share is rounding error if it is next to no part of the time, of t, or of a limit."""
    if not x[x < 2 * ACCURACY].any():
        return x
    jobs, limits, first = model.jobs, model.limits, model.jobs.first_place[:-1]
    owner = np.repeat(np.arange(len(first)), np.diff(jobs.first_place))
    least_supply = np.ones(model.others.paid.shape)
    caps = slice(limits.shared, None)
    least_supply[limits.first_team[caps], limits.resource[caps]] = limits.supply[caps]
    of_t = jobs.a / np.add.reduceat(jobs.a * x, first)[owner]
    of_limit = jobs.d / least_supply[jobs.team[owner], jobs.resource]
    return np.where(x * np.fmax(np.fmax(of_t, of_limit), 1) < 2 * ACCURACY, 0, x)


def _by_place(values: Array, idle: Array | float, places: Array) -> Array:
    table = np.empty((len(values), values.shape[1] + 1))
    table[:, :-1], table[:, -1] = values, idle
    return table.take(places)


def _in_units(others: Linearisation, units: Units) -> Others:
    """The level is the last price. What a unit of it costs the other jobs is their use of it."""
    (teams, m), per_unit = others.paid.shape, units.money / units.resources
    paid, usage = np.empty((2, teams, m + 1))
    curvature = np.zeros((teams, m + 1, m + 1))
    paid[:, :m], paid[:, m] = others.paid / per_unit, others.level / units.money
    by_level = others.by_level * per_unit
    usage[:, :m], usage[:, m] = others.usage / units.resources, -others.level_cost
    curvature[:, :m, :m] = others.curvature * per_unit / units.resources[:, None]
    curvature[:, :m, m], curvature[:, m, :m] = -by_level, by_level
    return Others(paid, usage, curvature)


def _held_jobs(
    objective: Objective, offered: Array, units: Units, part_held: float
) -> tuple[HeldJobs, Derivatives, Array]:
    jobs, (n, m) = objective.jobs, objective.A.shape
    counts, top = jobs.counts * np.ones(n), units.throughputs
    floors, rates = np.minimum(objective.floors / top, 1), objective.rates * units.money / top
    needed = floors + rates
    # Where the utility levels off, as at a target.
    enough = jobs.evaluate("maximiser", np.full(n, TINY), np.zeros(n), top) / top
    is_content = (enough <= floors) | (top == TINY) | (objective.weights == 0)
    weights = np.where(is_content, 0, counts * objective.weights * top / units.money)
    has_no_use = is_content & (needed == 0)

    is_place = np.ones((n, m + 1), bool)
    is_place[:, :m] = offered & (objective.A > 0) & ~has_no_use[:, None]

    places = np.flatnonzero(is_place)
    resource = (places % (m + 1)).astype(np.uint32)
    each = np.broadcast_to(counts[:, None], (n, m))
    owner, begins, ends = _pieces(jobs, top, floors, np.where(is_content, 1, enough), is_content)
    has_rate = rates[owner] > 0
    can_idle = np.isfinite(jobs.evaluate("marginal", np.zeros(n))) & (needed == 0)
    # A job with no utility at stake still has its part of what all of them need.
    part_of_needs = part_held * counts * needed / counts.dot(needed)
    held = HeldJobs(
        first_place=np.append(0, np.flatnonzero(resource == m) + 1).astype(np.uint32),
        first_piece=np.searchsorted(owner, np.arange(n + 1)).astype(np.uint32),
        team=(jobs.teams + np.zeros(n, np.intp)).astype(np.uint32),
        least_throughput=np.where(can_idle, 1.0, TINY),
        least_stake=np.where(needed > 0, part_of_needs, 1) * is_content,
        resource=resource,
        # Idleness serves a job that has no use for throughput, so that its amount is not 0.
        a=_by_place(objective.A / top[:, None], np.where(has_no_use, 1.0, 0.0), places),
        d=_by_place(each * jobs.demands / units.resources, 0, places),
        c=_by_place(each * objective.costs / units.money, 0, places),
        begin=begins,
        sign=np.where(has_rate, 1.0, -1.0),
        offset=np.where(has_rate, -begins, begins - ends),
        rate=rates[owner],
    )
    pieces = jobs if len(owner) == n else jobs.take(owner)
    is_kink = begins > floors[owner]
    return held, _derivatives(pieces, top[owner], weights[owner], begins, ends, is_kink), places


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


def _derivatives(
    pieces: Jobs, top: Array, weights: Array, begins: Array, ends: Array, is_kink: Array
) -> Derivatives:
    if not weights.any():
        nothing = np.full(len(top), TINY), np.zeros(len(top))
        return lambda _: nothing
    # u' is read just inside each piece, so that it is never that of the next one.
    lowest = np.where(is_kink, begins * (1 + _HAIR) * top, 0)
    highest = np.minimum(ends, 1) * (1 - _HAIR) * top
    here_and_before = top * _HERE_AND_BEFORE

    def derivatives(t: Array) -> tuple[Array, Array]:
        inside = np.minimum(np.maximum(t * here_and_before, lowest), highest)
        marginal = weights * pieces.evaluate("marginal", inside)
        marginal = np.minimum(np.fmax(marginal, TINY), 1 / TINY)
        return marginal[0], np.maximum(marginal[1] / marginal[0] - 1, 0) / _STEP

    return derivatives
