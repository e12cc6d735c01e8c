"""The problem that the finish solves, and its conditions of optimality.

Job i divides its time among its *places* e, of which idleness is one. A place has a throughput a,
a cost c, and a demand d for one resource, for which the job's team pays pi. The job's throughput
is its floor, plus an amount s from each *piece* of its utility: a range in which u is smooth.

    sum(x) = 1                    with the multiplier y, the job's price of time
    a @ x = floor + sum(s)        with the multiplier lambda, its price of throughput
    g = u'(t)                     for each piece, at the t that its amount reaches

Each of the other conditions is a pair, a variable >= 0 and a slack >= 0 whose product is 0:

    variable                      slack
    x, a share                    c + d pi + y - lambda a          the place's reduced cost
    s, an amount                  lambda - g - sign nu             the piece's reduced cost
    nu, a bound's multiplier      sign s - offset - rate L         each piece has one bound
    p - low, a limit's price      R - usage + bought               what is unsold
    bought                        high - p                         where the price has a high

So any shortage can be bought at the price `high`, and a model with a box of prices is feasible.

For max-min, the level L must satisfy sum(rate nu) = 1. That has the form of a limit's condition. So
L is the price of one last resource, with R = -1, of which each bound uses -rate nu.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._limits import Limits

Array = np.ndarray

TINY = 1e-200  # stands for 0 where a logarithm or a quotient is taken


class HeldJobs(NamedTuple):
    """Job i has the places first_place[i] to first_place[i + 1], and likewise its pieces."""

    first_place: Array
    first_piece: Array
    # By job:
    team: Array
    floor: Array
    # Lower bounds on the throughput and the utility by which its errors are judged. Its own t and
    # t u'(t) would not do for a job that stays idle, or that wants no more than it needs.
    least_throughput: Array
    least_stake: Array
    # By place. Idleness is on the level's resource, with a = d = c = 0:
    resource: Array
    a: Array
    d: Array
    c: Array
    # By piece:
    sign: Array
    offset: Array
    rate: Array


class Others(NamedTuple):
    """The jobs that are not held, to first order in what their teams pay."""

    paid: Array  # (teams, m + 1)
    usage: Array  # (teams, m + 1), at those prices
    curvature: Array  # (teams, m + 1, m + 1): minus the derivative of the usage

    def usage_at(self, paid: Array) -> Array:
        return self.usage - (self.curvature @ (paid - self.paid)[:, :, None])[:, :, 0]


class Box(NamedTuple):
    """The range of the prices."""

    low: Array  # for each limit
    bounded: Array  # the limits whose price has a high
    width: Array  # high - low, for each of those


class Slopes(NamedTuple):
    """The utility near each piece's amount."""

    t: Array
    marginal: Array  # u'(t)
    elasticity: Array  # -t u''(t) / u'(t)


class Model(NamedTuple):
    jobs: HeldJobs
    slopes: Callable[[Array], Slopes]  # from the amounts
    others: Others
    limits: Limits
    box: Box

    def parts(self, pairs: Array) -> Pairs:
        """Views of a vector with an entry for each pair."""
        first_piece = len(self.jobs.a)
        first_bound = first_piece + len(self.jobs.sign)
        first_limit = first_bound + len(self.jobs.sign)
        first_high = first_limit + len(self.limits)
        return Pairs(
            pairs[:first_piece],
            pairs[first_piece:first_bound],
            pairs[first_bound:first_limit],
            pairs[first_limit:first_high],
            pairs[first_high:],
        )

    def prices(self, point: Point) -> Array:
        return self.box.low + self.parts(point.variables).limits


class Pairs(NamedTuple):
    """The five kinds, in the order of the table above."""

    places: Array
    pieces: Array
    bounds: Array
    limits: Array
    highs: Array


class Point(NamedTuple):
    """An iterate or, with the same fields, a step."""

    variables: Array
    slacks: Array
    time_price: Array  # y
    throughput_price: Array  # lambda
    marginal: Array  # g
