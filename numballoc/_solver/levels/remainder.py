"""Settles a level for good, and leaves a smaller problem for the jobs that can still rise.

At the highest level, a job is *stopped* if it cannot have more than its need without something that
is sold out. As a floor, its need would leave a later solve no room at all, and a rounding error in
it could be worth 1e8 times as much to a job some levels up. So the job keeps its shares, and goes
out of the problem with what it uses. It stays only while a tie leaves its shares open.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backends.blend import Blend, FixedShares
from ..._input.jobs import row_maxima
from ..._input.teams import by_team
from ..dual.duals import Allocation, Dual
from ..dual.market import Market
from ..dual.recovery import scaled_into_limits
from ..exact.optimal_face import can_move, cheapest_places
from ..exact.others import usage_by_cell

Array = np.ndarray


class Remainder(NamedTuple):
    """The arrays are for all the jobs that it was taken from."""

    market: Market  # of the jobs that stay, with floors that keep the level
    stays: Array  # whether its shares may still change
    is_stopped: Array  # whether its throughput is final, though as a tied job it may stay
    floors: Array  # each job's need
    ceilings: Array  # the most that it can ever have
    teams: Array


def remainder_of(
    market: Market, X: Array, needs: Array, prices: Array, is_sold: Array
) -> Remainder | None:
    """X meets the needs, and `prices` prove that no level is higher. The jobs are on the host.

    `is_sold` marks the limits that every allocation at this level uses up. X may exceed the others.
    There is then no remainder if the jobs that leave exceed one, or use up all of one that another
    job uses or needs.
    """
    jobs, limits, accuracy = market.backend.jobs, market.limits, market.accuracy
    A = market.open_throughputs()
    is_barred = _draws_on(market, is_sold)
    best_unsold = row_maxima(A * ~is_barred)
    is_stopped = needs >= best_unsold * (1 - accuracy.floor)
    ceilings = np.where(is_stopped, needs, best_unsold)

    rows, error = np.flatnonzero(is_stopped), accuracy.exact
    stopped = replace(jobs, A=A).take(rows)
    costs = stopped.demands * by_team(limits.by_cell(prices), stopped.teams)
    places = cheapest_places(stopped.A, np.broadcast_to(costs, stopped.A.shape), X[rows], error)
    # A rising job may still use a sold-out place that it has, in case a faint price was overlooked.
    stays, may_use = ~is_stopped, ~is_barred | (X > 0)
    stays[rows], may_use[rows] = can_move(stopped, places, limits, is_sold), places[:, :-1]

    supply = _supply_left(market, X, stays, is_sold)
    if (supply < 0).any():
        return None
    A *= may_use & ~_draws_on(market, supply == 0)
    top = np.where(stays, row_maxima(A), np.inf)
    if (needs > top * (1 + accuracy.floor)).any():
        return None
    floors, ceilings, stays = np.minimum(needs, top), np.minimum(ceilings, top), stays & (top > 0)
    staying = replace(jobs, A=A, floors=floors).take(np.flatnonzero(stays))
    # A limit that none of them can use needs no price. That includes any with nothing left.
    has_users = limits.totals(usage_by_cell(staying, staying.A > 0, len(market.problem.caps))) > 0
    rest = market.of_remainder(
        staying, limits.with_supply(np.where(has_users, supply, np.inf)).priced()
    )
    return Remainder(rest, stays, is_stopped, floors, ceilings, jobs.teams)


def _draws_on(market: Market, is_chosen: Array) -> Array:
    """Whether each job would hold some of the chosen limits, on each resource."""
    jobs = market.backend.jobs
    return by_team(market.limits.by_cell(is_chosen * 1.0) > 0, jobs.teams) & (jobs.demands > 0)


def _supply_left(market: Market, X: Array, stays: Array, is_sold: Array) -> Array:
    """Of each limit, for the jobs that stay. Rounding neither takes from them nor leaves a trace.

    It is not simply what they use in X, whose errors would then grow from level to level.
    """
    jobs, limits, teams = market.backend.jobs, market.limits, len(market.problem.caps)
    own = limits.totals(usage_by_cell(jobs, X * stays[:, None], teams))
    left = limits.supply - limits.totals(usage_by_cell(jobs, X * ~stays[:, None], teams))
    is_all_used = np.abs(left - own) <= market.accuracy.floor * limits.supply
    is_all_used |= is_sold & (own - left <= market.accuracy.exact * limits.supply)
    # If X exceeds a limit and the jobs that leave take all of it, the result is negative, and the
    # caller gives up. A 0 would lower the others' ceilings, though no price shows that it must.
    left_or_short = np.where(left <= market.accuracy.floor * limits.supply, left - own, left)
    return np.where(is_all_used, np.maximum(left, own) * (own > 0), left_or_short)


def written(dual: Dual, X: Array, teams: Array) -> Allocation:
    """Writes X on the dual's back end, within its limits. `teams` has each job's, on the host."""
    blend = Blend.response(np.zeros(dual.market.problem.caps.size), utility_factor=0)
    blend = blend._replace(fixed=FixedShares(np.arange(len(X)), X, teams))
    return scaled_into_limits(dual, blend, usage=np.zeros(len(dual.supply)))
