"""The problem that the interior point solves, and its conditions of optimality.

Job i divides its time among its *places* e, of which idleness is one. A place has a throughput a,
a cost c, and a demand d for one resource, for which the job pays pi. The job's throughput is its
floor, plus an amount s from each *piece* of its utility: a range in which u is smooth.

    sum(x) = 1                    with the multiplier y, the job's price of time
    a @ x = floor + sum(s)        with the multiplier lambda, its price of throughput
    g = u'(t)                     for each piece, at the t that its amount reaches

Here g is not the dual function, but an unknown that converges to the marginal utility.

Each of the other conditions is a *pair*, a variable >= 0 and a slack >= 0 whose product is 0:

    variable                      slack
    x, a share                    c + d pi + y - lambda a          the place's reduced cost
    s, an amount                  lambda - g - sign * nu           the piece's reduced cost
    nu, a bound's multiplier      sign * s - offset - rate L       each piece has one bound
    p - low, a limit's price      R - usage + bought               what is unsold
    bought                        high - p                         where the price has a high

Any shortage can be bought at the price `high`, so a model with a box of prices is feasible.

The limits form a tree. Each job belongs to a *node*, and each node may limit each resource, for all
the jobs below it. The root's limits are the supply. A node may also have *budgets*, each of which
limits rates @ usage. A job pays rate * price for each limit of each node above it.

For max-min, the level L must satisfy sum(rate nu) = 1. That has the form of a limit's condition. So
L is the root's price for one last resource, with R = -1, of which each bound uses -rate nu.
Subtrees that share no limit may each have a level in place of the root's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Array = np.ndarray

TINY = 1e-200  # stands for 0 where a logarithm or a quotient is taken
ROUNDING = 4 * float(np.finfo(float).eps)


class JobTables(NamedTuple):
    """Each table has a column for each job. What a job lacks has a variable of 0 throughout."""

    node: Array
    # The least scales of its relative errors, in throughput and in utility. Its own t and its
    # *stake* t u'(t) would not do for a job that stays idle, or wants no more than it needs.
    least_throughput: Array
    least_stake: Array
    # A row for each place. The last is idleness, which is on the level's resource with d = c = 0:
    has_place: Array
    resource: Array
    a: Array
    d: Array
    c: Array
    # A row for each piece. A job with fewer pieces lacks the first ones:
    has_piece: Array
    begin: Array  # the throughput at which its amount is 0; for the first, the floor
    sign: Array  # 1 for the level's bound from below, and -1 for the piece's end
    # With a sign of 1 it is -begin. With -1 it is minus the piece's length, and a piece with no end
    # is given one beyond the job's best throughput.
    offset: Array
    rate: Array  # the throughput that a unit of level takes. Only a lone piece has one, with sign 1


class LimitTree(NamedTuple):
    """A vector by limit has the cells of each node in turn, and then the budgets.

    A node has a *cell* for each resource, and a last one for the level.
    """

    parents: list[Array]  # of the nodes at each depth from 1, which are numbered in that order
    supply: Array  # 0 where there is no limit
    low: Array
    width: Array  # high - low; 0 where the price has no high
    budget_nodes: Array
    budget_rates: Array  # a row for each budget, and a column for each of its node's cells


class Others(NamedTuple):
    """Each node's own jobs outside the working set, to first order in what they pay."""

    paid: Array  # (nodes, m + 1)
    usage: Array  # (nodes, m + 1), at those prices
    curvature: Array  # (nodes, m + 1, m + 1): minus the derivative of the usage


class Utilities(NamedTuple):
    """`at` takes each piece's t, and returns u'(t) and u'(t (1 - STEP))."""

    at: Callable[[Array], Array]
    are_linear: bool  # on each piece


STEP = 1e-6  # relative, of the difference that stands in for u''


class Model(NamedTuple):
    jobs: JobTables
    utilities: Utilities
    limits: LimitTree
