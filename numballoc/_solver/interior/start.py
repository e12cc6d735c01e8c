"""A first point, near given shares and prices, whose pairs all have a product of about mu."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._kernels.elementary import greater, lesser, like, where
from ..._kernels.tiles import each, gather, greatest, plus, tiled_loop
from . import limits
from .jobs import THROUGHPUT_PRICE, TIME_PRICE, JobRows, Shape
from .limits import BOUGHT, PRICE, LimitRows
from .model import TINY, Model
from .newton import NewtonSystem

Array = np.ndarray


class Guess(NamedTuple):
    shares: Array  # by place and job
    throughput_prices: Array  # lambda, by job
    prices: Array  # by limit
    mu: float
    error: float  # of the prices, as a part of themselves, up to 1


def go_to_first_point(system: NewtonSystem, model: Model, guess: Guess) -> int:
    """Returns the number of pairs. At first, `is_basic` says which there are."""
    job, own, (P, K) = system.jobs, slice(system.n), system.shape[:2]
    system.limits.variable[PRICE, system.cells] = guess.prices
    job.variable[:P, own] = guess.shares
    job.multiplier[THROUGHPUT_PRICE, own] = guess.throughput_prices
    job.is_basic[:P, own] = model.jobs.has_place
    job.is_basic[P : P + K, own] = model.jobs.has_piece
    job.is_basic[:, system.n :] = 0

    mu, error = float(guess.mu), float(guess.error)  # a loop's types must never change
    _start_limits(system.limit_tiles, mu)
    _start_shares(system.job_tiles, system.paid(), system.shape, mu, error)
    system.read_utilities()
    _start_pieces(system.job_tiles, system.shape, mu)
    return int(np.count_nonzero(job.variable) + np.count_nonzero(system.limits.variable))


@tiled_loop()
def _start_limits(limit: LimitRows, mu: float) -> None:
    """A price starts near its guess, in its box's lower half. A level has a supply below 0."""
    supply, width = limit.own[limits.SUPPLY], limit.own[limits.WIDTH]
    has_limit, has_high = abs(supply) > 0.0, width > 0.0
    above_low = greater(mu / abs(supply), limit.variable[PRICE] - limit.own[limits.LOW])
    above_low = where(has_high & (supply > 0.0), lesser(above_low, 0.5 * width), above_low)
    room = greater(width - above_low, 0.25 * above_low)
    limit.variable[PRICE] = where(has_limit, above_low, 0.0)
    limit.slack[PRICE] = where(has_limit, mu / above_low, 0.0)
    limit.variable[BOUGHT] = where(has_high, mu / room, 0.0)
    limit.slack[BOUGHT] = where(has_high, room, 0.0)


@tiled_loop()
def _start_shares(job: JobRows, paid: Any, shape: Shape, mu: float, error: float) -> None:
    """Every place gets a share that would cost its job about mu. The amounts follow from those."""
    P, K = shape.P, shape.K
    lambda_ = job.multiplier[THROUGHPUT_PRICE]
    y = places = time = t = like(lambda_, 0.0)
    cost = job.implied  # as scratch
    for e in each(P):
        cost[e] = job.d[e] * gather(paid, job.cell[e])
        if shape.has_costs:
            cost[e] = cost[e] + job.c[e]
        y = greatest(y, lambda_ * job.a[e] - cost[e])
        places = plus(places, job.is_basic[e])
    job.multiplier[TIME_PRICE] = y
    for e in each(P):
        gain = lambda_ * job.a[e]
        job.slack[e] = y + cost[e] - gain
        x = job.variable[e] + mu / (mu * places + job.slack[e] + error * (cost[e] + gain))
        job.variable[e] = where(job.is_basic[e] > 0.0, x, 0.0)
        time = plus(time, job.variable[e])
    for e in each(P):
        job.variable[e] = job.variable[e] / greater(time, 1.0)
        job.slack[e] = where(job.is_basic[e] > 0.0, job.slack[e] + mu / job.variable[e], 0.0)
        t = plus(t, job.a[e] * job.variable[e])

    least = mu / (2 * mu + error * lambda_)
    level = gather(paid, job.cell[P - 1])
    for k in range(K):
        has_piece, sign, offset = job.is_basic[P + k] > 0.0, job.sign[k], job.offset[k]
        s = greater(least, lesser(t - job.begin[k], where(sign < 0.0, -offset, 1.0)))
        to_bound = greater(least, sign * s - offset - job.rate[k] * level)
        job.variable[P + k] = where(has_piece, s, 0.0)
        job.slack[P + K + k] = where(has_piece, to_bound, 0.0)
        job.t[k] = job.begin[k] + job.variable[P + k] + TINY


@tiled_loop()
def _start_pieces(job: JobRows, shape: Shape, mu: float) -> None:
    """g starts at u'. What lambda differs from it by is put down to a near bound on that side."""
    P, K = shape.P, shape.K
    for k in range(K):
        s, to_bound, sign = job.variable[P + k], job.slack[P + K + k], job.sign[k]
        zero, excess = like(s, 0.0), job.multiplier[THROUGHPUT_PRICE] - job.marginal[k]
        nu = where(to_bound <= s, greater(zero, sign * excess), 0.0) + mu / to_bound
        job.g[k] = job.marginal[k]
        job.slack[P + k] = where(s > 0.0, greater(zero, excess - sign * nu) + mu / s, 0.0)
        job.variable[P + K + k] = where(s > 0.0, nu, 0.0)
