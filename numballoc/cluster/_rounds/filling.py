"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._input.problem import Problem
from ..._kernels import rounds
from .._problem import team_usage

# Lets three demands of 0.1 fit a limit of 0.3.
_SUM_ROUNDING = 1e-12
# Lets shares that add up to 7.9999999 protect 8 units.
_PLAN_ROUNDING = 1e-6
_INDEX_BITS = 29  # so there may be 500 million claims


class LimitTree(NamedTuple):
    """The limits, numbered: first the resources, then the teams' quotas on them, then a root.

    A job draws on one limit and on all above it. A quota's parent is its resource. A resource's is
    the root, which stands for idleness and has endless room.
    """

    of_cell: np.ndarray  # (teams, m) the limit that a team's jobs draw on
    parent: np.ndarray  # of each limit but the root
    room: np.ndarray
    # For a team's quota, the part of its plan that lies within its guarantee. Otherwise inf.
    protected: np.ndarray

    @classmethod
    def of(cls, problem: Problem, X: np.ndarray) -> LimitTree:
        m = len(problem.limits)
        protected = np.zeros(problem.caps.shape)
        if problem.guarantees is not None:
            planned = team_usage(problem, X) * (1 + _PLAN_ROUNDING)
            protected = np.minimum(problem.guarantees * (1 + _SUM_ROUNDING), planned)
        has_quota = (problem.caps < problem.limits) | (protected > 0)
        root = m + np.count_nonzero(has_quota)
        of_cell = np.resize(np.arange(m), problem.caps.shape)
        parent = np.append([root] * m, of_cell[has_quota])
        of_cell[has_quota] = np.arange(m, root)
        room = np.concatenate([problem.limits, problem.caps[has_quota], [np.inf]])
        protected = np.concatenate([[np.inf] * m, protected[has_quota], [np.inf]])
        return cls(of_cell, parent, room * (1 + _SUM_ROUNDING), protected)

    @property
    def has_guarantees(self) -> bool:
        return bool(self.protected.any(where=self.protected < np.inf))

    def of_children(self, by_limit: np.ndarray) -> np.ndarray:
        """For each limit, the sum over those directly below it."""
        return np.bincount(self.parent, by_limit[:-1], len(by_limit))


class Claims(NamedTuple):
    """The shares above 0, job by job. Each is a claim of one job on one resource."""

    job: np.ndarray
    resource: np.ndarray
    share: np.ndarray
    demand: np.ndarray
    job_share: np.ndarray  # the sum of the job's shares
    limit: np.ndarray  # in the `LimitTree`
    parent: np.ndarray  # the tree's, by limit


def ranked(scores: np.ndarray) -> np.ndarray:
    """The indices of the positive scores, highest first."""
    (index,) = (scores > 0).nonzero()
    return index.take(in_order(-as_integers(scores.take(index))))


def as_integers(scores: np.ndarray) -> np.ndarray:
    """Integers of 32 bits that are in the order of the scores, to float32 precision."""
    with np.errstate(over="ignore"):
        bits = scores.astype(np.float32).view(np.int32)
    bits ^= bits >> 31 & 0x7FFFFFFF  # even negative ones
    return bits.astype(np.int64)


def in_order(keys: np.ndarray) -> np.ndarray:
    """The indices of integer keys below 2**34 in size, least first; ties by index."""
    # Sorting integers that hold key and index is several times faster than a stable argsort.
    both = keys.astype(np.int64) << _INDEX_BITS | np.arange(len(keys))
    both.sort()
    return both & (1 << _INDEX_BITS) - 1


def fill(claims: Claims, urgency: np.ndarray, room: np.ndarray, n: int) -> np.ndarray:
    """The claim that each of the `n` jobs is granted, or -1. Takes their demands off `room`."""
    granted = np.full(n, -1, np.intp)
    order = ranked(urgency)
    reserved = np.zeros(len(room))
    rounds.fill(
        claims.job, claims.limit, claims.demand, order, claims.parent, room, reserved, granted
    )
    return granted


def granted_resources(resource_of_claim: np.ndarray, granted: np.ndarray) -> np.ndarray:
    """Each job's resource, or -1 if it waits."""
    return np.append(resource_of_claim, -1).take(granted)  # a claim of -1 takes the last entry
