"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels import rounds
from .._loading import load

# With up to this many claims, a thousand rounds in Python take about as long as the compiler.
_FEW_CLAIMS = 1 << 14


class Claims(NamedTuple):
    """The shares above 0, job by job. Each is a claim of one job on one resource.

    It draws on a place: its resource, or its team's cap on that. Above a cap is its resource, and
    above a resource is one last place, idleness, which has endless room.
    """

    job: np.ndarray
    resource: np.ndarray
    share: np.ndarray
    demand: np.ndarray
    job_share: np.ndarray  # the sum of the job's shares
    place: np.ndarray
    above: np.ndarray  # for each place but the last

    def are_many(self) -> bool:
        return len(self.job) > _FEW_CLAIMS and not load("_kernels.compiling").is_disabled()


def accrue(claims: Claims, lag: np.ndarray, relative: bool) -> np.ndarray:
    """Adds one round's shares to `lag`, and returns how urgent each claim then is.

    Urgency is the claim's lag plus its job's, so that a job that has just run on one resource
    waits for its equals on the others too. If `relative`, each lag is divided by its share.
    """
    lag += claims.share
    job_lag = np.bincount(claims.job, lag).take(claims.job)
    return lag / claims.share + job_lag / claims.job_share if relative else lag + job_lag


def ranked(scores: np.ndarray) -> np.ndarray:
    """The indices of the positive scores, highest first, to float32 precision; ties by index."""
    # Sorting integers that hold score and index is several times faster than a stable argsort.
    (index,) = (scores > 0).nonzero()
    with np.errstate(over="ignore"):
        bits = scores.take(index).astype(np.float32).view(np.int32)  # ordered as the floats are
    keys = -bits.astype(np.int64) << 32 | index
    keys.sort()
    return keys & 0xFFFFFFFF


def fill(claims: Claims, urgency: np.ndarray, room: np.ndarray, n: int) -> np.ndarray:
    """The claim that each of the `n` jobs is granted, or -1. Takes their demands off `room`."""
    granted = np.full(n, -1, np.intp)
    arrays = claims.job, claims.place, claims.demand, ranked(urgency), claims.above, room, granted
    if claims.are_many():
        load("_kernels.launch").filler()(*arrays)
    else:  # Python reads a memoryview several times faster than an array
        rounds.fill(*(array.data for array in arrays))
    return granted


def settle(claims: Claims, granted: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Takes the round off the lag of the granted claims. Returns each job's resource, or -1."""
    lag[granted[granted >= 0]] -= 1
    return np.append(claims.resource, -1).take(granted)
