"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels import rounds
from ._inputs import Inputs

# Lets three demands of 0.1 fit a limit of 0.3.
_SUM_ROUNDING = 1e-12


class LimitTree(NamedTuple):
    """The limits, numbered: first the resources, then the caps that are below those, then a root.

    A job draws on one limit and on its parent. A cap's parent is its resource. A resource's is the
    root, which stands for idleness and has endless room.
    """

    of_cell: np.ndarray  # (teams, m) the limit that a team's jobs draw on
    parent: np.ndarray  # of each limit but the root
    room: np.ndarray

    @classmethod
    def of(cls, inputs: Inputs) -> LimitTree:
        m = len(inputs.limits)
        is_capped = inputs.caps < inputs.limits
        root = m + np.count_nonzero(is_capped)
        of_cell = np.resize(np.arange(m), inputs.caps.shape)
        parent = np.append([root] * m, of_cell[is_capped])
        of_cell[is_capped] = np.arange(m, root)
        room = np.r_[inputs.limits, inputs.caps[is_capped], np.inf]
        return cls(of_cell, parent, room * (1 + _SUM_ROUNDING))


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
    return index.take(by_falling(scores.take(index)))


def by_falling(scores: np.ndarray) -> np.ndarray:
    """The indices of the scores, highest first, to float32 precision; ties by index."""
    # Sorting integers that hold score and index is several times faster than a stable argsort.
    with np.errstate(over="ignore"):
        bits = scores.astype(np.float32).view(np.int32)
    bits ^= bits >> 31 & 0x7FFFFFFF  # now ordered as the floats are, even negative ones
    keys = -bits.astype(np.int64) << 32 | np.arange(len(bits))
    keys.sort()
    return keys & 0xFFFFFFFF


def fill(claims: Claims, urgency: np.ndarray, room: np.ndarray, n: int) -> np.ndarray:
    """The claim that each of the `n` jobs is granted, or -1. Takes their demands off `room`."""
    granted = np.full(n, -1, np.intp)
    order = ranked(urgency)
    rounds.fill(claims.job, claims.limit, claims.demand, order, claims.parent, room, granted)
    return granted


def granted_resources(resource_of_claim: np.ndarray, granted: np.ndarray) -> np.ndarray:
    """Each job's resource, or -1 if it waits."""
    return np.append(resource_of_claim, -1).take(granted)  # a claim of -1 takes the last entry
