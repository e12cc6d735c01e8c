"""Rounds that follow the shares as closely as they can, however often that moves a job.

A claim is *owed* its share of every round so far, less the rounds in which it was granted.
"""

from __future__ import annotations

import numpy as np

from ..._input.problem import Problem
from .chains import Chains
from .exchanges import exchange
from .filling import Claims, fill, granted_resources

# By how much X may overstep a limit or a job's time: the rounding of float32, with a margin.
SHARE_ROUNDING = 1e-5
# The rounds owed beyond which greedy filling is not trusted to catch up.
_OVERDUE = 2.0


class ShareTracker:
    """Makes the rounds for one X."""

    def __init__(self, problem: Problem, X: np.ndarray, owed: np.ndarray) -> None:
        chains = Chains.of(problem, X)
        job, resource = map(np.ascontiguousarray, np.nonzero(X))
        shares = X[job, resource]
        self._claims = Claims(
            job=job,
            resource=resource,
            share=shares,
            demand=problem.jobs.demands[job, resource],
            job_share=np.bincount(job, shares).take(job),
            link=chains.of_cell[problem.jobs.teams[job], resource],
            chains=chains,
        )
        self._room = chains.room
        slots = _slots(self._claims, self._room)
        self._is_matching = slots is not None
        if slots is not None:
            self._claims = self._claims._replace(demand=np.ones(len(job)))
            self._room = slots
        self._owed_at_first = owed  # by job and resource; it stays so where the share is 0
        self._owed = owed[job, resource]  # by claim

    def owed(self) -> np.ndarray:
        owed = self._owed_at_first.copy()
        owed[self._claims.job, self._claims.resource] = self._owed
        return owed

    def next_round(self) -> np.ndarray:
        """Each job's resource, or -1."""
        claims = self._claims
        room = self._room.copy()
        self._owed += claims.share
        urgency = self._urgency()
        granted = fill(claims, urgency, room, len(self._owed_at_first))
        if self._is_matching and self._owed.max(initial=0) > _OVERDUE:
            exchange(claims, urgency, room, granted)
        self._owed[granted[granted >= 0]] -= 1
        return granted_resources(claims.resource, granted)

    def _urgency(self) -> np.ndarray:
        """What a claim is owed, plus what its job is owed in all.

        So a job that has just run on one resource waits for its equals on the others too.
        """
        claims, owed = self._claims, self._owed
        job_owed = np.bincount(claims.job, owed).take(claims.job)
        if self._is_matching:
            return owed + job_owed
        # Packing unequal demands loses some capacity. Dividing by shares spreads that loss evenly.
        return owed / claims.share + job_owed / claims.job_share


def _slots(claims: Claims, room: np.ndarray) -> np.ndarray | None:
    """How many jobs each limit holds, if that is the same for any of its jobs and X keeps to it.

    X is then a mixture of rounds, each a matching of jobs to slots, and can be followed exactly.
    """
    chains = claims.chains
    if chains.has_budgets:
        return None
    links = [claims.link]
    for _ in range(chains.length - 1):
        links.append(np.append(chains.parent, len(chains.parent)).take(links[-1]))
    limits, demands = np.concatenate(links), np.tile(claims.demand, len(links))
    size = np.zeros(len(room))
    size[limits] = demands
    if ((demands != size[limits]) & np.isfinite(room)[limits]).any():
        return None
    slots = np.floor(np.divide(room, size, out=np.full(len(room), np.inf), where=size > 0))
    load = np.bincount(limits, np.tile(claims.share, len(links)), len(room))
    return slots if (load <= slots * (1 + SHARE_ROUNDING)).all() else None
