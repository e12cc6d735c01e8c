"""Rounds with a minimum run for each job that starts, and with backfill of idle capacity.

A *claim* is a job's wish to run on one resource. It is *owed* its planned rounds there, less those
that it ran, and is ``owed / share`` rounds *overdue*. Claims are served in that order, against two
accounts of the room that is left:

- The room *now*, of which the jobs within their minimum run take theirs first.
- The room *later*, when those runs have ended, which goes by the order alone.

A job starts only if it fits both. So room is reserved for a job with a large demand that is due:
jobs that are less overdue may go on running in it, but none may start there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.jobs import row_maxima
from .._kernels.rounds import fill_and_reserve
from ._filling import LimitTree, by_falling, granted_resources
from ._inputs import Inputs

Array = np.ndarray

# Hysteresis: to displace a running job, another must be this * (min_run - 1) rounds more overdue.
# More would interrupt fewer jobs, but leave those with small shares further off their plans.
_HYSTERESIS = 4
# Outside its shares, a job counts as this * min_run rounds less overdue than its throughput is.
_BACKFILL_PENALTY = 4
# A round aims to interrupt at most max(running / k, k) jobs, where k = 1 + this * (min_run - 1).
# It is below the hysteresis, so that the limit acts only on bursts.
_ROTATION = 3
# Beyond this * min_run rounds, debt fades and a lead is cut off, so no new job waits for long.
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


class _Claims(NamedTuple):
    job: Array
    resource: Array
    demand: Array
    is_running: Array  # whether the job ran on this resource in the last round
    must_go_on: Array  # whether it is also within its minimum run


class MinimumRuns(NamedTuple):
    """Makes a round for the shares X, which are `inputs.values`. It keeps no state."""

    inputs: Inputs
    min_run: int
    A: Array | None  # for backfill: each job's throughput, wherever it may use idle capacity

    def next_round(self, owed: Array, running: Running) -> tuple[Array, Running]:
        """What is owed after one more round, and who ran where in it."""
        owed = owed + self.inputs.values
        claims = self._claims(self._urgency(owed, running), running)
        resources = self._with_few_interruptions(claims, running)
        runners = np.flatnonzero(resources >= 0)
        owed[runners, resources[runners]] -= 1
        if self.A is not None:
            owed = _onto_shares(owed, self.inputs.values, self.A)
        return self._within_horizon(owed), running.then(resources)

    def _urgency(self, owed: Array, running: Running) -> Array:
        """Of each claim, in rounds; -inf for none, unless the job is within its minimum run.

        On a share:    owed / x
        For backfill:  (a @ owed) / (a @ x) - penalty - (1 - a / max(a))

        The hysteresis is added where the job is running. Without backfill, it must end above 0.
        """
        X, A = self.inputs.values, self.A
        is_running = running.resource[:, None] == np.arange(X.shape[1])
        with np.errstate(over="ignore"):
            overdue = np.divide(owed, X, out=np.full(X.shape, -np.inf), where=X > 0)
        if A is not None:
            behind = _per_planned_throughput(owed * A, X, A) - _BACKFILL_PENALTY * self.min_run
            # Less than a round, so that of those resources it tries the fastest first.
            slowness = 1 - A / np.maximum(row_maxima(A), _TINY)[:, None]
            overdue = np.where((X == 0) & (A > 0), behind[:, None] - slowness, overdue)
        urgency = overdue + is_running * float(_HYSTERESIS * (self.min_run - 1))
        return urgency if A is not None else np.where(urgency > 0, urgency, -np.inf)

    def _claims(self, urgency: Array, running: Running) -> _Claims:
        """Those that may be granted, most urgent first."""
        inputs = self.inputs
        m = urgency.shape[1]
        is_young = (running.resource >= 0) & (running.rounds < self.min_run)
        is_claim = urgency > -np.inf
        is_claim[is_young, running.resource[is_young]] = True
        entries = np.flatnonzero(is_claim)
        entries = entries.take(by_falling(urgency.take(entries)))
        job = entries // m
        resource = entries - job * m
        is_running = running.resource.take(job) == resource
        must_go_on = is_running & is_young.take(job)
        return _Claims(job, resource, inputs.demands.take(entries), is_running, must_go_on)

    def _with_few_interruptions(self, claims: _Claims, running: Running) -> Array:
        """Each job's resource, or -1. Jobs that started together would else all stop together.

        If too many would be interrupted, fewer starts may displace a job: the most urgent ones, and
        at least one, so that a job gets its turn however large its demand.
        """
        was_running = running.resource >= 0
        k = 1 + _ROTATION * (self.min_run - 1)
        most = max(int(was_running.sum()) // k, k)  # a small cluster needs a few at once too
        tree = LimitTree.of(self.inputs)
        resources = self._granted(claims, tree)
        is_start = ~claims.is_running & (resources.take(claims.job) == claims.resource)
        starts = np.flatnonzero(is_start)
        count = len(starts)
        while True:
            interrupted = int((was_running & (resources != running.resource)).sum())
            if interrupted <= most or count <= 1:
                return resources
            count = max(count * most // interrupted, 1)
            is_put_off = ~claims.is_running & (np.arange(len(claims.job)) > starts[count - 1])
            order = np.argsort(is_put_off, kind="stable")
            resources = self._granted(_Claims(*(column.take(order) for column in claims)), tree)

    def _granted(self, claims: _Claims, tree: LimitTree) -> Array:
        """Each job's resource, or -1, if the claims are served in their order."""
        n, m = self.inputs.values.shape
        limit = tree.of_cell.take(self.inputs.teams.take(claims.job) * m + claims.resource)
        room_now = tree.room.copy()
        room_later = tree.room.copy()
        has_reserved = np.zeros(n, bool)
        granted = np.full(n, -1, np.intp)
        fill_and_reserve(
            claims.job,
            limit,
            claims.demand,
            claims.is_running,
            claims.must_go_on,
            tree.parent,
            room_now,
            room_later,
            has_reserved,
            granted,
        )
        return granted_resources(claims.resource, granted)

    def _within_horizon(self, owed: Array) -> Array:
        """Debt beyond the horizon H fades, and keeps its order: owed -= (owed - H x) / H.

        Under one plan a round adds x, so the debt stays below 2 H x.

        A lead is cut off at the horizon, or at one minimum run if that is more.
        """
        horizon = _HORIZON * self.min_run
        most = horizon * self.inputs.values
        faded = owed - np.maximum(owed - most, 0) / horizon
        return np.maximum(faded, -np.maximum(most, self.min_run))


def _onto_shares(owed: Array, X: Array, A: Array) -> Array:
    """Moves what is owed where the share is 0 onto the job's shares, at equal throughput.

    That is x * (a @ moved) / (a @ x).

    So a round of backfill pays off debt, and debt follows a job that a new plan moves.
    """
    has_shares = np.einsum("ij,ij->i", A, X) > _TINY
    elsewhere = owed * ((X == 0) & (A > 0) & has_shares[:, None])
    return owed - elsewhere + X * _per_planned_throughput(elsewhere * A, X, A)[:, None]


def _per_planned_throughput(work: Array, X: Array, A: Array) -> Array:
    """The rounds that each job's plan needs for its row of `work`; 0 if it has no shares."""
    planned = np.einsum("ij,ij->i", A, X)
    total = np.einsum("ij->i", work)
    return np.divide(total, planned, out=np.zeros(len(X)), where=planned > _TINY)
