"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels import rounds
from .chains import Chains

_INDEX_BITS = 29  # so there may be 500 million claims


class Claims(NamedTuple):
    """The shares above 0, job by job. Each is a claim of one job on one resource."""

    job: np.ndarray
    resource: np.ndarray
    share: np.ndarray
    demand: np.ndarray
    job_share: np.ndarray  # the sum of the job's shares
    link: np.ndarray  # the first of its chain
    chains: Chains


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
    _, parent, limit, rate, *_ = claims.chains
    links = parent, limit, rate, np.zeros(len(limit))
    rounds.fill(claims.job, claims.link, claims.demand, order, *links, room, granted)
    return granted


def granted_resources(resource_of_claim: np.ndarray, granted: np.ndarray) -> np.ndarray:
    """Each job's resource, or -1 if it waits."""
    return np.append(resource_of_claim, -1).take(granted)  # a claim of -1 takes the last entry
