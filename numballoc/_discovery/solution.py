"""What the driver hands back, and its prices as they are reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.settings import Iteration
from .duals import Cut, Dual, Outcome
from .market import Market

Array = np.ndarray


class Solution(NamedTuple):
    """What the driver found. The market's back end holds the outcome's allocation."""

    market: Market
    outcome: Outcome
    prices: Array  # of each resource, and then in a row for each team, of its caps
    bound: float
    status: str
    exact: bool
    history: list[Iteration]
    caveat: str = ""


def by_team_and_resource(market: Market, by_limit: Array) -> Array:
    """A row for the resources' limits, and one for each team's caps."""
    teams, m = market.cover.shape
    table = np.zeros((1 + teams, m))
    table[0], table[1:].flat[market.cover.capped] = by_limit[:m], by_limit[m:]
    return table


def quotes(dual: Dual, cut: Cut, equilibrium: Outcome | None) -> Array:
    """The cut's prices, laid out by `by_team_and_resource`. Its bound holds for them too."""
    market, problem = dual.market, dual.market.problem
    table = by_team_and_resource(market, prices := market.spread(cut.prices))
    if equilibrium and market.cover.has_teams:
        # If the caps of its users add up to a resource's limit, both are sold out at once. A cap
        # alone can then only draw on another team, so what all of them pay is the resource's price.
        usage = equilibrium.totals.usage.reshape(market.cover.shape)
        is_sold_out = usage.sum(axis=0) >= problem.limits * (1 - 2 * market.slack)
        common = table[1:].min(axis=0, where=usage > 0, initial=np.inf)
        common = np.where(is_sold_out & (common < np.inf), common, 0)
        table[0], table[1:] = table[0] + common, np.maximum(table[1:] - common, 0)
    if not problem.is_open.all():  # what is closed has the price at which a job would begin to buy
        bids, is_closed = dual.bids(cut), problem.limits == 0
        table[0, is_closed] = market.cover.bids(bids, prices)[: len(is_closed)][is_closed]
        premiums = np.maximum(bids.reshape(market.cover.shape) - table[0], 0)
        table[1:] = np.where(problem.caps == 0, premiums, table[1:])
    return table
