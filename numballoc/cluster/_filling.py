"""Fills one round greedily, most urgent claim first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.compiling import entry_point


class Claims(NamedTuple):
    """The shares above 0, job by job. Each is a claim of one job on one resource."""

    job: np.ndarray
    resource: np.ndarray
    share: np.ndarray
    demand: np.ndarray


def accrue(claims: Claims, lag: np.ndarray, relative: bool, urgency: np.ndarray) -> None:
    """Adds one round's shares to `lag`, and writes how urgent each claim then is.

    Urgency is the claim's lag plus its job's, so that a job that has just run on one resource
    waits for its equals on the others too. If `relative`, each lag is divided by its share.
    """
    entry_point(_accrue)(claims, lag, relative, urgency)


def _accrue(claims: Claims, lag: np.ndarray, relative: bool, urgency: np.ndarray) -> None:
    job, share = claims.job, claims.share
    first, job_lag, job_share = 0, 0.0, 0.0
    for last in range(len(lag)):
        lag[last] += share[last]
        job_lag += lag[last]
        job_share += share[last]
        if last + 1 == len(lag) or job[last + 1] != job[last]:
            for c in range(first, last + 1):
                urgency[c] = (
                    lag[c] / share[c] + job_lag / job_share if relative else lag[c] + job_lag
                )
            first, job_lag, job_share = last + 1, 0.0, 0.0


def ranked(scores: np.ndarray) -> np.ndarray:
    """The indices of the positive scores, highest first, to float32 precision; ties by index."""
    # Sorting integers that hold score and index is several times faster than a stable argsort.
    keys = entry_point(_sort_keys)(scores)
    keys.sort()
    keys &= 0xFFFFFFFF
    return keys


def _sort_keys(scores: np.ndarray) -> np.ndarray:
    keys, count = np.empty(len(scores), np.int64), 0
    for index in range(len(scores)):
        bits = np.float32(scores[index]).view(np.int32)  # ordered as positive floats are
        keys[count] = (-np.int64(bits) << 32) | index
        count += scores[index] > 0
    return keys[:count]


def fill(claims: Claims, urgency: np.ndarray, room: np.ndarray, n: int) -> np.ndarray:
    """The claim that each of the `n` jobs is granted, or -1. Takes their demands off `room`."""
    granted = np.full(n, -1, np.int32)
    entry_point(_fill)(claims, ranked(urgency), room, granted)
    return granted


def _fill(claims: Claims, order: np.ndarray, room: np.ndarray, granted: np.ndarray) -> None:
    job, resource, _, demand = claims
    for c in order:
        if demand[c] <= room[resource[c]] and granted[job[c]] < 0:
            room[resource[c]] -= demand[c]
            granted[job[c]] = c


def settle(claims: Claims, granted: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Takes the round off the lag of the granted claims. Returns each job's resource, or -1."""
    return entry_point(_settle)(claims, granted, lag)


def _settle(claims: Claims, granted: np.ndarray, lag: np.ndarray) -> np.ndarray:
    places = np.full(len(granted), -1, np.intp)
    for i, c in enumerate(granted):
        if c >= 0:
            places[i] = claims.resource[c]
            lag[c] -= 1
    return places
