"""The problem that the finish solves, and its conditions of optimality.

Job i divides its time among its *places* e, of which idleness is one. A place has a throughput a,
a cost c, and a demand d for one resource, for which the job's team pays pi. The job's throughput
is its floor, plus an amount s from each *piece* of its utility: a range in which u is smooth.

    sum(x) = 1                    with the multiplier y, the job's price of time
    a @ x = floor + sum(s)        with the multiplier lambda, its price of throughput
    g = u'(t)                     for each piece, at the t that its amount reaches

Here g is not the dual function, but an unknown that converges to the marginal utility.

Each of the other conditions is a pair, a variable >= 0 and a slack >= 0 whose product is 0:

    variable                      slack
    x, a share                    c + d pi + y - lambda a          the place's reduced cost
    s, an amount                  lambda - g - sign nu             the piece's reduced cost
    nu, a bound's multiplier      sign s - offset - rate L         each piece has one bound
    p - low, a limit's price      R - usage + bought               what is unsold
    bought                        high - p                         where the price has a high

Any shortage can be bought at the price `high`, so a model with a box of prices is feasible.

For max-min, the level L must satisfy sum(rate nu) = 1. That has the form of a limit's condition. So
L is the price of one last resource, with R = -1, of which each bound uses -rate nu.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Array = np.ndarray

TINY = 1e-200  # stands for 0 where a logarithm or a quotient is taken
ROUNDING = 4 * float(np.finfo(float).eps)


class HeldJobs(NamedTuple):
    """Job i has the places first_place[i] to first_place[i + 1], and likewise its pieces."""

    first_place: Array
    first_piece: Array
    # By job:
    team: Array
    # Lower bounds on the throughput and the utility by which its errors are judged. Its own t and
    # t u'(t) would not do for a job that stays idle, or that wants no more than it needs.
    least_throughput: Array
    least_stake: Array
    # By place. A job's last is idleness, which is on the level's resource with d = c = 0:
    resource: Array
    a: Array
    d: Array
    c: Array
    # By piece:
    begin: Array  # the throughput at which its amount is 0; for the first, the floor
    sign: Array  # 1 for the level's bound from below, and -1 for the piece's end
    offset: Array
    rate: Array


class PricedLimits(NamedTuple):
    """The resources' limits, then the level, and then the caps, team by team."""

    first_team: Array  # each covers these teams: all, or the one whose cap it is
    stop_team: Array
    resource: Array
    supply: Array
    low: Array
    # For those whose price has a high:
    bounded: Array  # which they are
    width: Array  # high - low
    shared: int  # how many are no caps


class Others(NamedTuple):
    """The jobs that are not held, to first order in what their teams pay."""

    paid: Array  # (teams, m + 1)
    usage: Array  # (teams, m + 1), at those prices
    curvature: Array  # (teams, m + 1, m + 1): minus the derivative of the usage


class Unknowns(NamedTuple):
    variables: Array  # by pair: the kinds in the order of the table above
    time_price: Array  # y, by job
    throughput_price: Array  # lambda, by job
    marginal: Array  # g, by piece


class Point(NamedTuple):
    """An iterate or, with the same fields, a step. The other fields are views of `values`."""

    values: Array
    variables: Array
    slacks: Array
    marginal: Array
    unknowns: Unknowns


class Model:
    def __init__(self, jobs: HeldJobs, limits: PricedLimits, others: Others) -> None:
        self.jobs, self.limits, self.others = jobs, limits, others
        # Where each kind lies in a vector over all pairs.
        self.places = slice(0, len(jobs.a))
        self.pieces = slice(self.places.stop, self.places.stop + len(jobs.begin))
        first_limit = self.pieces.stop + len(jobs.begin)
        self.prices = slice(first_limit, first_limit + len(limits.supply))
        self.highs = slice(self.prices.stop, self.prices.stop + len(limits.width))
        self.pair_count = self.highs.stop

    def point_of(self, values: Array) -> Point:
        """From the variables, the slacks, y, lambda and g, in a row."""
        pairs, n = self.pair_count, len(self.jobs.team)
        variables, slacks, rest = values[:pairs], values[pairs : 2 * pairs], values[2 * pairs :]
        unknowns = Unknowns(variables, rest[:n], rest[n : 2 * n], rest[2 * n :])
        return Point(values, variables, slacks, unknowns.marginal, unknowns)

    def empty_point(self) -> Point:
        size = 2 * self.pair_count + 2 * len(self.jobs.team) + len(self.jobs.begin)
        return self.point_of(np.zeros(size))

    def throughputs(self, point: Point) -> Array:
        """The t that each piece's amount reaches."""
        return self.jobs.begin + point.variables[self.pieces] + TINY
