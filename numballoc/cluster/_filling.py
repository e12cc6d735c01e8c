"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._kernels import rounds
from .._kernels.fallback import can_compile, load_kernels, or_uncompiled
from ._inputs import Inputs

# With up to this many claims, a thousand rounds in Python take about as long as the compiler.
_FEW_CLAIMS = 1 << 14
# Lets three demands of 0.1 fit a limit of 0.3.
_SUM_ROUNDING = 1e-12


class Places(NamedTuple):
    """The limits, as a tree: a job draws on its resource, or on its team's cap on that.

    Above a cap is its resource, and above a resource is one last place, idleness, which has endless
    room.
    """

    of_cell: np.ndarray  # (teams, m) the place that a team's jobs draw on
    above: np.ndarray  # for each place but the last
    room: np.ndarray

    @classmethod
    def of(cls, table: Inputs) -> Places:
        m = len(table.limits)
        is_capped = table.caps < table.limits
        idle = m + np.count_nonzero(is_capped)
        of_cell = np.resize(np.arange(m), table.caps.shape)
        above = np.append([idle] * m, of_cell[is_capped])
        of_cell[is_capped] = np.arange(m, idle)
        room = np.r_[table.limits, table.caps[is_capped], np.inf]
        return cls(of_cell, above, room * (1 + _SUM_ROUNDING))


class Claims(NamedTuple):
    """The shares above 0, job by job. Each is a claim of one job on one resource."""

    job: np.ndarray
    resource: np.ndarray
    share: np.ndarray
    demand: np.ndarray
    job_share: np.ndarray  # the sum of the job's shares
    place: np.ndarray  # one of the `Places`
    above: np.ndarray

    def compiled(self, loop: str) -> Any:
        """A loop of `_kernels.launch`, if there are enough claims for that to pay; else None."""

        def build() -> Any:
            return getattr(load_kernels("launch"), loop)() if can_compile() else None

        return or_uncompiled(build) if len(self.job) > _FEW_CLAIMS else None


def accrue(claims: Claims, lag: np.ndarray, relative: bool) -> np.ndarray:
    """Adds one round's shares to `lag`, and returns how urgent each claim then is.

    Urgency is the claim's lag plus its job's, so that a job that has just run on one resource
    waits for its equals on the others too. If `relative`, each lag is divided by its share.
    """
    lag += claims.share
    job_lag = np.bincount(claims.job, lag).take(claims.job)
    return lag / claims.share + job_lag / claims.job_share if relative else lag + job_lag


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
    arrays = claims.job, claims.place, claims.demand, ranked(urgency), claims.above, room, granted
    # Python reads a memoryview several times faster than an array.
    loop = claims.compiled("filler") or (lambda *arrays: rounds.fill(*(x.data for x in arrays)))
    loop(*arrays)
    return granted


def settle(claims: Claims, granted: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Takes the round off the lag of the granted claims. Returns each job's resource, or -1."""
    lag[granted[granted >= 0]] -= 1
    return np.append(claims.resource, -1).take(granted)
