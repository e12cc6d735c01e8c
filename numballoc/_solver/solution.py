"""What the driver hands back, and its prices as they are reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.settings import Iteration
from .dual.duals import Allocation, Cut, Dual
from .dual.market import Market

Array = np.ndarray


class Solution(NamedTuple):
    """What the driver found. The market's back end holds the allocation."""

    market: Market
    allocation: Allocation
    prices: Array  # of each resource, and then in a row for each team, of its caps
    bound: float
    status: str
    exact: bool
    history: list[Iteration]
    caveat: str = ""
    leftover_prices: Array | None = None  # a table too, at which max-min's leftovers were shared
    sold_at: Array | None = None  # a table: leximin's level when each limit was sold out, or inf
    floors: Array | None = None  # of each row of the input, if guarantees have raised them


def reported_prices(dual: Dual, cut: Cut, equilibrium: Allocation | None) -> Array:
    """The cut's prices as a table, with those of what is closed. Its bound holds for them too."""
    market, problem = dual.market, dual.market.problem
    table = market.limits.as_table(cut.prices)
    if equilibrium is not None and market.limits.has_caps:
        # If the caps of its users add up to a resource's limit, both are sold out at once. A cap
        # alone can then only draw on another team, so what all of them pay is the resource's price.
        usage = equilibrium.totals.usage.reshape(problem.caps.shape)
        is_sold_out = usage.sum(axis=0) >= problem.limits * (1 - 2 * market.accuracy.exact)
        common = table[1:].min(axis=0, where=usage > 0, initial=np.inf)
        common = np.where(is_sold_out & (common < np.inf), common, 0)
        table[0] += common
        table[1:] = np.maximum(table[1:] - common, 0)
    if not market.backend.is_open.all():
        # What is closed has the price at which a job would begin to buy.
        bids = dual.bids(cut).reshape(problem.caps.shape)
        highest = np.max(bids - table[1:], axis=0, where=problem.caps > 0, initial=0)
        table[0] = np.where(problem.limits == 0, highest, table[0])
        table[1:] = np.where(problem.caps == 0, np.maximum(bids - table[0], 0), table[1:])
    return table
