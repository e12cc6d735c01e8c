"""A first point, near given shares and prices, whose pairs all have a product of about mu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .limits import find_paid
from .model import Model, Point
from .newton import Derivatives

Array = np.ndarray


class Guess(NamedTuple):
    shares: Array  # by place
    throughput_prices: Array  # lambda, by job
    prices: Array  # by limit
    mu: float
    error: float  # of the prices, as a part of themselves, up to 1


def first_point(model: Model, derivatives: Derivatives, guess: Guess) -> Point:
    jobs, limits, others = model.jobs, model.limits, model.others
    shares, lambda_, prices, mu, error = guess
    first = jobs.first_place[:-1]
    places, pieces = jobs.first_place[1:] - first, jobs.first_piece[1:] - jobs.first_piece[:-1]

    # A price starts in the middle of its box. The level, whose supply is below 0, stays as it is.
    above_low = np.maximum(prices - limits.low, mu / np.abs(limits.supply))
    boxed = np.where(limits.supply[limits.bounded] > 0, limits.width / 2, above_low[limits.bounded])
    above_low[limits.bounded] = boxed
    room = np.maximum(limits.width - boxed, boxed / 4)
    paid, usage = np.empty((2, *others.paid.shape))
    find_paid(limits, others, above_low, paid, usage)

    # Every place gets a share that would cost its job about mu.
    cost = jobs.c + jobs.d * paid[jobs.team.repeat(places), jobs.resource]
    gain = lambda_.repeat(places) * jobs.a
    y = np.maximum(np.maximum.reduceat(gain - cost, first), 0)
    reduced_cost = y.repeat(places) + cost - gain
    x = shares + mu / ((mu * places).repeat(places) + reduced_cost + error * (cost + gain))
    x /= np.maximum(np.add.reduceat(x, first), 1).repeat(places)
    reduced_cost += mu / x

    t, lambda_by_piece = np.add.reduceat(jobs.a * x, first).repeat(pieces), lambda_.repeat(pieces)
    least = mu / (2 * mu + error * lambda_by_piece)
    s = np.maximum(np.minimum(t - jobs.begin, np.where(jobs.sign < 0, -jobs.offset, 1)), least)
    gap = np.maximum(jobs.sign * s - jobs.offset - jobs.rate * paid[0, -1], least)
    # What lambda differs from g by is put down to the nearest bound on that side.
    g, _ = derivatives(jobs.begin + s)
    nu = np.maximum(jobs.sign * (lambda_by_piece - g), 0) * (gap <= s) + mu / gap
    piece_cost = np.maximum(lambda_by_piece - g - jobs.sign * nu, 0) + mu / s

    variables = x, s, nu, above_low, mu / room
    slacks = reduced_cost, piece_cost, gap, mu / above_low, room
    return model.point_of(np.concatenate([*variables, *slacks, y, lambda_, g]))
