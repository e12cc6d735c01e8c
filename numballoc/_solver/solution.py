"""What the driver hands back, and its prices as they are reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.jobs import row_maxima
from .._input.limits import Limits
from .._input.settings import Iteration
from .._input.teams import by_team
from .dual.duals import Allocation, Cut, Dual
from .dual.market import Market
from .route import fits_in_memory

Array = np.ndarray


class Solution(NamedTuple):
    """What the driver found. The market's back end holds the allocation."""

    market: Market
    allocation: Allocation
    prices: Array  # a full vector, as are the other two by limit; see `Limits`
    bound: float
    status: str
    exact: bool
    history: list[Iteration]
    caveat: str = ""
    leftover_prices: Array | None = None  # at which max-min's leftovers were shared
    sold_at: Array | None = None  # leximin's level when each limit was sold out, or inf
    floors: Array | None = None  # of each row of the input, if guarantees have raised them


def reported_prices(dual: Dual, cut: Cut, equilibrium: Allocation | None) -> Array:
    """The cut's prices in full, with those of what is closed. Its bound holds for them too."""
    market = dual.market
    prices = market.limits.full(cut.prices)
    if equilibrium is not None and market.limits.team_limit_count:
        cells, error = equilibrium.totals.usage, 2 * market.accuracy.exact
        prices = _moved_up(market.problem.all_limits(), prices, cells, error)
    if not market.backend.is_open.all():
        limits = market.problem.all_limits()
        is_at_ceiling = dual.maximises_level and cut.bound >= dual.ceiling
        if is_at_ceiling and fits_in_memory(market):
            bids = _bids_at_ceiling(market.on_host(), limits, dual.ceiling)
        else:
            bids = dual.bids(cut)
        prices = _with_closed(limits, prices, bids)
    return prices


def _bids_at_ceiling(host: Market, limits: Limits, ceiling: float) -> Array:
    """`Dual.bids` under max-min, if some jobs hold the level down though all that is open is free.

    Each of those runs at t, its best. It gains only by moving to a faster cell that is closed, and
    a unit of throughput then takes

        units = min over closed cells of  d rate / (a - t)

    A unit of level takes sum(w units), and must cost 1. So a job's throughput has the price
    lambda = units / sum(w units), and it bids lambda (a - t) / d.
    """
    best = row_maxima(host.open_throughputs())
    is_lowest = best <= host.backend.jobs.weights * ceiling * (1 + 2 * host.accuracy.floor)
    jobs = host.backend.jobs.take(np.flatnonzero(is_lowest))
    gain = np.maximum(jobs.A - best[is_lowest, None], 0)
    rates = limits.by_cell((limits.supply == 0) * 1.0)
    taken = jobs.demands * by_team(rates, jobs.teams)
    units = np.where(gain > 0, taken / gain, np.inf).min(axis=1)
    per_level = float((jobs.counts * jobs.weights * units).sum())
    bids = np.zeros(rates.shape)
    if 0 < per_level < np.inf:  # or else some job is as fast as it can ever be
        of_jobs = np.where(jobs.demands > 0, units[:, None] / per_level * gain / jobs.demands, 0)
        np.maximum.at(bids, np.broadcast_to(jobs.teams, len(of_jobs)), of_jobs)
    return bids.ravel()


def _moved_up(limits: Limits, prices: Array, cells: Array, error: float) -> Array:
    """If the caps of its users add up to a supply or a cap, their prices are not unique.

    Raising one user's cap then adds nothing in all, and only takes from another. So the least that
    any user pays becomes the price of the limit further up the tree. `cells` is their usage.
    """
    tree, cells = limits.tree, cells.reshape(-1, limits.m)
    paid = tree.down(limits.table(prices))
    common = tree.below(np.where(cells > 0, paid[1:], np.inf), np.minimum, np.inf)
    is_sold_out = tree.below(cells) >= limits.table(limits.amounts) * (1 - error)
    raised = tree.down(np.where(is_sold_out & (common < np.inf), common, paid), np.maximum)
    if np.array_equal(raised, paid):  # which spares the prices a rounding
        return prices
    return limits.join(limits.own_prices(raised), limits.of_budgets(prices))


def _with_closed(limits: Limits, prices: Array, bids: Array) -> Array:
    """A limit of 0 has the price at which a job would begin to buy.

    Jobs that another limit of 0 keeps out, further down the tree, count only for that one.
    """
    is_closed = limits.supply == 0
    is_budget = np.arange(len(limits)) >= limits.first_budget
    turns = 2 * limits.tree.depth()[limits.nodes] + is_budget  # from the top; caps, then budgets
    for turn in np.unique(turns[is_closed]).tolist():
        is_closed_below = limits.by_cell((is_closed & (turns > turn)) * 1.0) > 0
        excess = np.where(is_closed_below, 0, bids.reshape(-1, limits.m) - limits.by_cell(prices))
        highest = limits.per_unit(limits.tree.below(excess, np.maximum), np.maximum, 0)
        highest = np.clip(highest, 0, np.finfo(float).max)
        prices = np.where(is_closed & (turns == turn), highest, prices)
    return prices
