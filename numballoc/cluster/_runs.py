"""Rounds in which a job that starts keeps its place for a while, and idle capacity is handed out.

A *claim* is a job's wish to run on one resource. It is ``owed / share`` rounds *overdue*. Claims
are served in that order, against two accounts of the room that is left:

- The room *now*, of which the jobs within their minimum run take theirs first.
- The room *later*, when those runs have ended, which goes by the order alone.

A job starts only if it fits both. So room is kept for a wide job that is due: jobs that are less
overdue may go on running in it, but none may start there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.jobs import row_maxima
from .._kernels.rounds import fill_and_reserve
from ._filling import Places, by_falling
from ._inputs import Inputs

Array = np.ndarray

# These three are in minimum runs. A waiting job interrupts a running one once it is about this much
# more overdue. More would interrupt fewer jobs, but leave those with small shares further off plan.
_PATIENCE = 4
# At the most interruptions that a round allows, it takes about this long to interrupt every job.
_ROTATION = 3
# Beyond this, being overdue or ahead is forgotten, so that no new job waits for old debts for long.
_HORIZON = 16
_TINY = 1e-200  # a throughput that counts as none, so that nothing is divided by it


class Running(NamedTuple):
    """Where each job ran in the last round."""

    resource: Array  # -1 if it waited
    rounds: Array  # for how long it had been there, without a break

    def then(self, resource: Array) -> Running:
        """After one more round, in which the jobs ran on these resources."""
        rounds = np.where(resource == self.resource, self.rounds + 1, 1)
        return Running(resource, rounds * (resource >= 0))


class Runs(NamedTuple):
    """The rules of a schedule. The table's values are the shares X."""

    table: Inputs
    min_run: int
    backfill: Array | None  # each job's throughput, wherever it may use idle capacity

    def next_round(self, owed: Array, running: Running) -> tuple[Array, Running]:
        """What is owed after one more round, and who ran where in it."""
        owed = owed + self.table.values
        resources = self._with_few_interruptions(self._urgency(owed, running), running)
        runners = np.flatnonzero(resources >= 0)
        owed[runners, resources[runners]] -= 1
        if self.backfill is not None:
            owed = _onto_shares(owed, self.table.values, self.backfill)
        return self._within_horizon(owed), running.then(resources)

    def _urgency(self, owed: Array, running: Running) -> Array:
        """Of each claim, in rounds; -inf where the job may not run in this round."""
        X, A = self.table.values, self.backfill
        is_running = running.resource[:, None] == np.arange(X.shape[1])
        with np.errstate(over="ignore"):
            overdue = np.divide(owed, X, out=np.full(X.shape, -np.inf), where=X > 0)
        if A is not None:
            # Outside its shares a job is as overdue as its throughput is, but must be more patient.
            behind = _per_planned_throughput(owed * A, X, A) - _PATIENCE * self.min_run
            # Less than a round, so that of those resources it tries the fastest first.
            slowness = 1 - A / np.maximum(row_maxima(A), _TINY)[:, None]
            overdue = np.where((X == 0) & (A > 0), behind[:, None] - slowness, overdue)
        urgency = overdue + is_running * float(_PATIENCE * (self.min_run - 1))
        return urgency if A is not None else np.where(urgency > 0, urgency, -np.inf)

    def _with_few_interruptions(self, urgency: Array, running: Running) -> Array:
        """Each job's resource, or -1. Jobs that started together would else all stop together."""
        is_running = running.resource >= 0
        is_young = is_running & (running.rounds < self.min_run)
        resources = self._assigned(urgency, running, must_go_on=is_young)
        interrupted = np.flatnonzero(is_running & ~is_young & (resources != running.resource))
        one_in = 1 + _ROTATION * (self.min_run - 1)
        most = max(np.count_nonzero(is_running) // one_in, one_in)
        if len(interrupted) <= most:
            return resources
        # By the length of their runs, since by urgency some would never make way for a wide job.
        longest_first = interrupted[np.argsort(-running.rounds[interrupted], kind="stable")]
        must_go_on = is_running.copy()
        must_go_on[longest_first[:most]] = False
        return self._assigned(urgency, running, must_go_on)

    def _assigned(self, urgency: Array, running: Running, must_go_on: Array) -> Array:
        """Each job's resource, or -1. Those that `must_go_on` stop only for lack of supply."""
        table, places, (n, m) = self.table, Places.of(self.table), urgency.shape
        is_claim = urgency > -np.inf
        is_claim[must_go_on, running.resource[must_go_on]] = True
        claims = np.flatnonzero(is_claim)
        claims = claims.take(by_falling(urgency.take(claims)))
        job = claims // m
        resource = claims - job * m
        is_running = running.resource.take(job) == resource

        granted = np.full(n, -1, np.intp)
        fill_and_reserve(
            job,
            places.of_cell.take(table.teams, axis=0).take(claims),
            table.demands.take(claims),
            is_running,
            is_running & must_go_on.take(job),
            places.above,
            places.room.copy(),
            places.room.copy(),
            np.zeros(n, bool),
            granted,
        )
        return np.append(resource, -1)[granted]

    def _within_horizon(self, owed: Array) -> Array:
        """Debt beyond the horizon fades, which keeps it below twice that and keeps its order."""
        horizon = _HORIZON * self.min_run
        most = horizon * self.table.values
        faded = owed - np.maximum(owed - most, 0) / horizon
        return np.maximum(faded, -np.maximum(most, self.min_run))


def _onto_shares(owed: Array, X: Array, A: Array) -> Array:
    """Moves what is owed where the share is 0 onto the job's shares, at equal throughput.

    So a round of backfill pays off debt, and a change of plan loses none.
    """
    elsewhere = owed * (X == 0)
    return owed - elsewhere + X * _per_planned_throughput(elsewhere * A, X, A)[:, None]


def _per_planned_throughput(work: Array, X: Array, A: Array) -> Array:
    """The rounds that each job's plan needs for its row of `work`; 0 if it has no shares."""
    planned = np.einsum("ij,ij->i", A, X)
    total = np.einsum("ij->i", work)
    return np.divide(total, planned, out=np.zeros(len(X)), where=planned > _TINY)
