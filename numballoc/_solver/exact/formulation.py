"""States the working set's problem as the interior point's `Model`, and reads its answer back.

The model's units make each job's best throughput, each resource's supply and the money at stake 1.
A row that stands for several jobs becomes one job with all of their demand and weight. The root of
its tree has the supply, and each team that has a cap or a budget is a node below that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._input.jobs import Jobs, row_maxima, take_rows
from ..._input.kinks import find_kinks
from ..._input.limits import Limits
from ..interior.limits import BOUGHT, PRICE
from ..interior.model import STEP, TINY, JobTables, LimitTree, Model, Others, Utilities
from ..interior.newton import Point
from ..interior.path import ACCURACY
from ..interior.start import Guess
from .others import Linearisation

Array = np.ndarray

_HERE_AND_BEFORE = np.array([1, 1 - STEP])[:, None, None]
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

    def take(self, rows: Array) -> Objective:
        arrays = (take_rows(x, rows) if len(x) == len(self.A) else x for x in self[1:-1])
        return Objective(self.jobs.take(rows), *arrays, self.ceiling)  # type: ignore[call-arg, arg-type]


class Units(NamedTuple):
    money: float  # for max-min, it is also the unit of the level
    resources: Array  # and last, 1 for the level
    throughputs: Array


class Answer(NamedTuple):
    X: Array
    prices: Array
    level: float  # 0 if there is none
    is_at_low: Array  # whether each price is at the bottom of its box, and that is above 0
    is_at_high: Array


class Formulation(NamedTuple):
    model: Model
    units: Units
    order: Array | slice  # of the jobs in the model. A node's jobs are together, which is quicker
    node_of_team: Array
    cells: Array  # where each limit stands in the model's vectors
    price_units: Array  # by limit

    def guess(self, X: Array, lambdas: Array, prices: Array, mu: float, error: float) -> Guess:
        """A level starts at its unit."""
        jobs, table = self.model.jobs, np.ones(self.model.limits.supply.size)
        table.put(self.cells, prices / self.price_units)
        shares = _by_place(X[self.order], jobs.resource)
        shares[-1] = np.maximum(1 - shares.sum(axis=0), 0)
        lambdas = lambdas[self.order] * self.units.throughputs / self.units.money
        return Guess(shares, np.minimum(lambdas, 1 / TINY), table, mu, error)

    def read(self, point: Point) -> Answer:
        jobs, tree = self.model.jobs, self.model.limits
        (P, n), m = jobs.a.shape, len(self.units.resources) - 1
        x = _without_rounding(self.model, point.of_jobs[:P, :n])
        X = np.zeros((n, m))
        shares = (x[:-1] / x.sum(axis=0)).T  # a job in one place has exactly 1
        if m < P:
            X[self.order] = shares
        else:
            X[np.arange(n)[self.order, None], jobs.resource[:-1].T] = shares
        low = tree.low.take(self.cells)
        above_low = point.of_limits[PRICE].take(self.cells)
        return Answer(
            X=X,
            prices=(low + above_low) * self.price_units,
            level=float(point.of_limits[PRICE, m]) * self.units.money,
            is_at_low=(above_low == 0) & (low > 0),
            is_at_high=point.of_limits[BOUGHT].take(self.cells) > ACCURACY,
        )

    def others(self, others: Linearisation) -> Others:
        """The level is the last price. What a unit of it costs the others is their use of it."""
        (teams, m), money = others.paid.shape, self.units.money
        resources = self.units.resources[:m]
        paid, usage = np.empty((2, teams, m + 1))
        curvature = np.zeros((teams, m + 1, m + 1))
        paid[:, :m], paid[:, m] = others.paid * resources / money, others.level / money
        by_level = others.by_level * money / resources
        usage[:, :m], usage[:, m] = others.usage / resources, -others.level_cost
        curvature[:, :m, :m] = others.curvature * (money / resources) / resources[:, None]
        curvature[:, :m, m], curvature[:, m, :m] = -by_level, by_level

        # The teams of one node all pay the same.
        order = np.argsort(self.node_of_team, kind="stable")
        nodes, starts = np.unique(self.node_of_team[order], return_index=True)
        count = nodes[-1] + 1  # only the root may have no team
        of_nodes = Others(*(np.zeros((count, *x.shape[1:])) for x in (paid, usage, curvature)))
        of_nodes.paid[nodes] = paid[order[starts]]
        of_nodes.usage[nodes] = np.add.reduceat(usage[order], starts)
        of_nodes.curvature[nodes] = np.add.reduceat(curvature[order], starts)
        return of_nodes


def formulate(
    objective: Objective,
    offered: Array | None,
    limits: Limits,
    box: tuple[Array, Array] | None,
    money: float,
    part_of_jobs: float,
    *,
    has_blocks: bool = False,
) -> Formulation:
    """Each job may use the resources that it is `offered`; with None, all of them.

    These jobs are the given part of all jobs. If it `has_blocks`, no team's limit has another
    above it. Each such team then has a level of its own, whose weight is its part of the rates.
    """
    m = limits.m
    node_of, parents = _nodes(limits)
    node_count, caps = 1 + sum(map(len, parents)), slice(limits.first_budget)
    size = node_count * (m + 1)
    cells = node_of.take(limits.nodes[caps]) * (m + 1) + limits.resources
    largest = np.zeros(m + 1)
    np.maximum.at(largest, limits.resources, limits.supply[caps])
    resource_units = np.where(largest > 0, largest, 1)
    limit_units = resource_units.take(limits.resources)
    rates = np.zeros((len(limits) - len(cells), m + 1))
    if limits.has_budgets:  # each is its own unit, and that of any resource with no other limit
        budgets, amounts = limits.listed_budgets(), limits.supply[len(cells) :]
        most = budgets.over(amounts[:, None], np.inf).min(axis=0)
        resource_units[:m] = np.where(
            (largest[:m] == 0) & (most < np.inf), most, resource_units[:m]
        )
        rates[:, :m] = budgets.rates * resource_units[:m] / amounts[:, None]
        cells = np.append(cells, size + np.arange(len(amounts)))
        limit_units = np.append(limit_units, amounts)

    supply, low, width = np.zeros((3, size + len(rates)))
    supply.put(cells, limits.supply / limit_units)
    price_units = money / limit_units
    if box is not None:
        low.put(cells, box[0] / price_units)
        width.put(cells, (box[1] - box[0]) / price_units)
    budget_nodes = node_of.take(limits.nodes[limits.first_budget :])
    tree = LimitTree(parents, supply, low, width, budget_nodes, rates)

    order: Array | slice = slice(None)
    node = node_of[1:].take(objective.jobs.teams)
    if len(node) > 1 and node_count > 1:
        rows = np.argsort(node.astype(np.min_scalar_type(node_count)), kind="stable")
        order, objective, node = rows, objective.take(rows), node.take(rows)
    units = Units(money, resource_units, np.maximum(row_maxima(objective.A), TINY))
    offered = None if offered is None else offered[order]
    jobs, utilities = _job_tables(objective, node, offered, units, part_of_jobs)
    if objective.ceiling is not None:
        weights: Array = np.ones(1)  # by node
        if has_blocks:
            weights = np.bincount(jobs.node, objective.jobs.counts * jobs.rate.sum(axis=0))
        levels = np.flatnonzero(weights) * (m + 1) + m
        supply[levels] = -weights[weights > 0] / weights.sum()
        width[levels] = objective.ceiling / money if objective.ceiling < math.inf else 0
    return Formulation(Model(jobs, utilities, tree), units, order, node_of[1:], cells, price_units)


def _nodes(limits: Limits) -> tuple[Array, list[Array]]:
    """The model has only the root and the nodes with limits, numbered by depth.

    Returns the nearest of those for each of the problem's nodes, and their parents by depth.
    """
    tree = limits.tree
    if not limits.team_limit_count:
        return np.zeros(len(tree.parent), np.intp), []
    has_limit = np.bincount(np.append(limits.nodes, 0), minlength=len(tree.parent)) > 0
    kept = np.flatnonzero(has_limit)
    depth = tree.down(has_limit * 1)[kept]
    kept = kept[np.argsort(depth, kind="stable")]
    number = np.full(len(has_limit), -1)
    number[kept] = np.arange(len(kept))
    node_of = tree.nearest(number)
    ends = np.bincount(depth)[1:].cumsum()
    return node_of, np.split(node_of[tree.parent[kept]], ends[:-1])[1:]


def _without_rounding(model: Model, x: Array) -> Array:
    """A share is rounding error if it is next to no part of the time, of t, or of a limit."""
    if not ((x < 2 * ACCURACY) & (x > 0)).any():
        return x
    jobs, supply = model.jobs, model.limits.supply
    of_t = jobs.a / (jobs.a * x).sum(axis=0)
    cells = jobs.node * model.limits.budget_rates.shape[1] + jobs.resource
    of_limit = jobs.d / np.where(supply > 0, supply, 1)[cells]
    return np.where(x * np.fmax(np.fmax(of_t, of_limit), 1) < 2 * ACCURACY, 0, x)


def _resources_of(offered: Array | None, m: int) -> Array:
    """A row for each place. One column serves all jobs if each has a place on each resource."""
    most = m if offered is None else int(np.count_nonzero(offered, axis=1).max())
    if offered is None or most == m:
        return np.arange(m + 1)[:, None]
    first = np.argsort(~offered, axis=1, kind="stable")[:, :most]
    return np.vstack([first.T, np.full(len(offered), m)])


def _by_place(table: Array, resource: Array, shape: tuple[int, int] | None = None) -> Array:
    """From a table by job and resource, or one that broadcasts to that `shape`. Idleness has 0."""
    n, m = shape or table.shape
    result = np.zeros((len(resource), n), table.dtype)
    if len(resource) > m:
        result[:m] = table.T
    else:
        result[:-1] = np.broadcast_to(table, (n, m))[np.arange(n), resource[:-1]]
    return result


def _job_tables(
    objective: Objective, node: Array, offered: Array | None, units: Units, part_of_jobs: float
) -> tuple[JobTables, Utilities]:
    jobs, shape = objective.jobs, objective.A.shape
    n, m = shape
    counts, top, zeros = jobs.counts, units.throughputs, np.zeros(n)
    floors, rates = np.minimum(objective.floors / top, 1), objective.rates * units.money / top
    needed = floors + rates
    # Where the utility levels off, as at a target.
    enough = jobs.evaluate("maximiser", zeros + TINY, zeros, top) / top
    # Whether it gains nothing above its needs.
    is_satisfied = (enough <= floors) | (top == TINY) | (objective.weights == 0)
    weights = np.where(is_satisfied, 0, counts * objective.weights * top / units.money)
    has_no_use = is_satisfied & (needed == 0)

    resource = _resources_of(offered, m)
    a = _by_place(objective.A if offered is None else objective.A * offered, resource) / top
    a[:, has_no_use] = 0
    has_place = a > 0
    has_place[-1] = True
    a[-1] = has_no_use  # idleness serves such a job, so that its amount is not 0
    copies = has_place * counts
    d = _by_place(jobs.demands, resource, shape) * copies / units.resources.take(resource)
    c = np.zeros((1, 1))
    if objective.costs.any():
        c = _by_place(objective.costs, resource, shape) * copies / units.money

    has_piece, begins, ends = _pieces(
        jobs, top, floors, np.where(is_satisfied, 1, enough), is_satisfied
    )
    has_rate = has_piece & (rates > 0)
    can_idle = np.isfinite(jobs.evaluate("marginal", zeros)) & (needed == 0)
    # A job with no utility at stake still has its part of what all of them need.
    needs = counts * needed
    part_of_needs = part_of_jobs * needs / needs.sum()
    tables = JobTables(
        node=node,
        least_throughput=np.where(can_idle, 1.0, TINY),
        least_stake=np.where(needed > 0, part_of_needs, 1) * is_satisfied,
        has_place=has_place,
        resource=resource,
        a=a,
        d=d,
        c=c,
        has_piece=has_piece,
        begin=begins,
        sign=np.where(has_rate, 1.0, -1.0),
        offset=np.where(has_rate, -begins, begins - ends),
        rate=rates * has_rate,
    )
    return tables, _utilities(jobs, top, weights * has_piece, begins, ends)


def _pieces(
    jobs: Jobs, top: Array, floors: Array, enough: Array, is_satisfied: Array
) -> tuple[Array, Array, Array]:
    """Whether each job has each piece, and the throughputs at which that begins and ends."""
    last = np.where(enough < 1, enough, _OUT_OF_REACH)[None]
    kinks = find_kinks(jobs, top)
    if not len(kinks):
        return np.ones(last.shape, bool), floors[None], last
    is_inside = (kinks > floors * (1 + _HAIR)) & (kinks < np.minimum(last, 1) * (1 - _HAIR))
    begins = np.sort(np.vstack([floors, np.where(is_inside & ~is_satisfied, kinks, -1)]), axis=0)
    begins = begins[(begins >= 0).any(axis=1)]
    has_piece = begins >= 0
    ends = np.where(has_piece, np.vstack([begins[1:], last]), _OUT_OF_REACH)
    return has_piece, np.maximum(begins, floors), ends


def _utilities(jobs: Jobs, top: Array, weights: Array, begins: Array, ends: Array) -> Utilities:
    if not weights.any():
        return Utilities(lambda _: np.full((2, 1, 1), TINY), are_linear=True)
    # u' is read just inside each piece, so that it is never that of the next one.
    lowest = (
        np.where(begins > begins[0], begins * (1 + _HAIR) * top, 0) if len(begins) > 1 else None
    )
    highest = np.minimum(ends, 1) * (1 - _HAIR) * top
    here_and_before = top * _HERE_AND_BEFORE
    unweighted = jobs.method("marginal")

    def at(t: Array) -> Array:
        inside = np.minimum(t * here_and_before, highest)
        marginal = weights * unweighted(inside if lowest is None else np.maximum(inside, lowest))
        return np.minimum(np.fmax(marginal, TINY, out=marginal), 1 / TINY, out=marginal)

    return Utilities(at, are_linear=all(part.form.is_linear for part in jobs.parts))
