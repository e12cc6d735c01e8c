"""Each limit's part of a step. Each budget has a column, and so has each cell, limited or not.

A limit has two pairs: its price, and what is bought. With the latter eliminated, its equation is

    d_price = gain (force + d_usage)

Here d_usage is that of all jobs below its node. `tree` solves these equations together.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._kernels.elementary import greater, like, where
from ..._kernels.tiles import helper, raise_to, tiled_loop
from . import pairs

PRICE, BOUGHT, PAIRS = range(3)


class LimitRows(NamedTuple):
    """All but the last are by pair."""

    variable: Any
    slack: Any
    implied: Any
    aim: Any
    scaling: Any
    growth: Any
    is_basic: Any
    own: Any


SUPPLY, LOW, WIDTH, USAGE, GAIN, FORCE, D_PRICE, OWN_ROWS = range(8)
HEIGHTS = LimitRows._make([PAIRS] * 7 + [OWN_ROWS])


@tiled_loop(maxima=1)
def linearise_limits(limit: LimitRows, worst: Any, r: float) -> None:
    """From the USAGE to the ERROR, the GAIN and the FORCE. r regularises the slacks."""
    price, bought = limit.variable[PRICE], limit.variable[BOUGHT]
    supply, width = limit.own[SUPPLY], limit.own[WIDTH]
    unsold = where(abs(supply) > 0.0, supply - limit.own[USAGE] + bought, 0.0)
    below_high = where(width > 0.0, width - price, 0.0)
    limit.implied[PRICE], limit.implied[BOUGHT] = unsold, below_high
    error = pairs.error_of(price, unsold, abs(supply))
    raise_to(worst, pairs.ERROR, greater(error, pairs.error_of(bought, below_high, width)))

    limit.scaling[PRICE] = pairs.scaling_of(price, limit.slack[PRICE] + r * abs(supply))
    limit.scaling[BOUGHT] = pairs.scaling_of(bought, limit.slack[BOUGHT] + r * width)
    limit.aim[PRICE] = limit.aim[BOUGHT] = like(price, 0.0)
    of_price, of_bought = price * limit.scaling[PRICE], bought * limit.scaling[BOUGHT]
    limit.own[GAIN] = of_price / (1.0 + of_price * of_bought)
    _find_force(limit)


@tiled_loop(sums=1)
def correct_limits(limit: LimitRows, totals: Any, length: float, mu: float) -> None:
    """From the predictor's step to the corrector's aim and FORCE."""
    pairs.correct(limit, PAIRS, totals, length, mu)
    _find_force(limit)


@helper
def _find_force(limit: LimitRows) -> None:
    D = limit.variable[BOUGHT] * limit.scaling[BOUGHT]
    d_bought = D * (limit.aim[BOUGHT] - limit.implied[BOUGHT])  # at a fixed price
    limit.own[FORCE] = limit.aim[PRICE] - limit.implied[PRICE] - d_bought


@tiled_loop(sums=1, maxima=1)
def step_limits(limit: LimitRows, totals: Any, worst: Any) -> None:
    """From the D_PRICE to each limit's step."""
    price, d_price = limit.variable[PRICE], limit.own[D_PRICE]
    limit.growth[PRICE] = where(price > 0.0, d_price / price, 0.0)
    force = limit.aim[BOUGHT] - limit.implied[BOUGHT] + d_price
    limit.growth[BOUGHT] = limit.scaling[BOUGHT] * force
    pairs.measure_step(limit, PAIRS, totals, worst)


@tiled_loop(sums=1)
def move_limits(limit: LimitRows, totals: Any, length: float, kept: float) -> None:
    pairs.move(limit, PAIRS, totals, length, kept)
