"""Who runs in a round, if the claims are served in a given order.

The *target* is who would run if no job had to finish its minimum run, but for those that never end.
Only a job in the target starts here. So room is kept for a wide job that is due: others may go on
running in that room, but none may start there.

The exception is a *pinned* claim. It goes before all others, since it fills a guarantee that would
go unused.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .fluid import Fluid
from .moves import Moves
from .order import Queue
from .packing import Packing, claims_of, of_granted

Array = np.ndarray


class Grants(NamedTuple):
    """Each job's claim, or -1."""

    target: Array
    now: Array


class Granting(NamedTuple):
    queue: Queue
    packing: Packing
    moves: Moves
    # For each job, its claim on the place where it is running, if it must stay there; or -1.
    minimum_runs: Array
    endless_runs: Array  # likewise, if it must stay for good

    @classmethod
    def of(cls, fluid: Fluid, queue: Queue, must_stay: Array) -> Granting:
        packing = Packing.of(queue.claims, fluid)
        moves = Moves.of(fluid, queue.claims, packing)
        minimum_runs = np.where(must_stay, moves.stay, -1)
        return cls(queue, packing, moves, minimum_runs, np.where(fluid.is_held, minimum_runs, -1))

    def grants(self, order: Array) -> Grants:
        target = self._target(order)
        if np.array_equal(self.minimum_runs, self.endless_runs):  # the target heeds them all
            return Grants(target, target)
        return Grants(target, self._towards(target, order))

    def _target(self, order: Array) -> Array:
        """No job waits in it that would fit in the guaranteed part of its team's plan.

        Room for the guarantees is reserved by the jobs' first choices. A team may still come out
        short, as when a job took another resource. The claims that would fill that gap are then
        pinned to the front of the order.
        """
        is_pinned = np.zeros(len(self.packing.job), bool)
        while True:
            reserving = order[(self.queue.is_first_choice | is_pinned).take(order)]
            served: Array | None = self.packing.serve(order, self.endless_runs, reserving)
            while served is not None:
                target = self._without_needless_moves(served, order, is_pinned)
                served = self._with_more_of_a_higher_class(target, order, is_pinned)
            missed = self._missed_guarantees(target, is_pinned)
            if not len(missed):
                return target
            is_pinned[missed] = True
            order = _pinned_first(order, is_pinned)

    def _without_needless_moves(self, target: Array, order: Array, is_pinned: Array) -> Array:
        """Every job that had a place still has one. Waiting jobs get the room that is freed."""
        # First to spare jobs a move, and then to find room for those that were left out.
        no_rivals = order[:0]
        target = self.moves.placed_again(no_rivals, target, is_pinned)
        target = self.moves.placed_again(order, target, is_pinned)
        target = self.moves.swapped_back(target)
        return self.moves.taken_back(order, self.packing.fill(order, target))

    def _with_more_of_a_higher_class(
        self, target: Array, order: Array, is_pinned: Array
    ) -> Array | None:
        """Serves each class again, its grants first. None if that gains no class a job.

        A job may have been refused for room that was freed afterwards, by a move that was taken
        back or a guarantee that went unused. It may fit in that and what a lower class holds.
        """
        job, rank = self.packing.job, self.queue.rank
        if not rank.any():
            return None
        waiting = order[target.take(job.take(order)) < 0]
        if not (rank.take(waiting) < rank.max()).any():
            return None
        chosen = claims_of(target)
        # A job with a pinned claim keeps the place that it has, which may be another.
        of_pinned_jobs = chosen[np.isin(job.take(chosen), job[is_pinned])]
        by_class = self.queue.by_class(np.append(chosen, order))
        order = np.concatenate([of_pinned_jobs, np.flatnonzero(is_pinned), by_class])
        reserving = np.append(chosen, waiting[self.queue.is_first_choice.take(waiting)])
        served = self.packing.serve(order, self.endless_runs, reserving)
        # The numbers of jobs by class must rise in lexicographic order, so repeating this ends.
        old, new = (np.bincount(rank.take(claims_of(g))).tolist() for g in (target, served))
        return served if new > old else None

    def _missed_guarantees(self, granted: Array, is_excluded: Array) -> Array:
        """The claims of waiting jobs that fit in their teams' unused guarantees."""
        if not self.packing.chains.tiers:
            return granted[:0]
        candidates = np.flatnonzero((self.queue.claims.share > 0) & ~is_excluded)
        completed = self.packing.fill_guarantees(candidates, granted, may_displace=True)
        return completed[completed != granted]

    def _towards(self, target: Array, order: Array) -> Array:
        """The minimum runs come first, and then each class in turn.

        In a class, first the target's running jobs, then its starts, and then other running jobs.
        Missed guarantees are pinned as in the target, except where room may be being kept.
        """
        is_stay = self.queue.claims.is_stay
        chosen = claims_of(target)
        stays = chosen[is_stay.take(chosen)]
        starts = chosen[~is_stay.take(chosen)]
        order = self.queue.by_class(np.concatenate([stays, starts, order[is_stay.take(order)]]))
        is_pinned = np.zeros(len(is_stay), bool)
        while True:
            first = self._with_guaranteed_teams(target, order, is_pinned)
            now = self.moves.taken_back(order, self.packing.serve(order, first, order))
            if not self.packing.chains.tiers:
                return now
            missed = self._missed_guarantees(now, is_pinned | self._is_beside_minimum_runs())
            if not len(missed):
                return now
            is_pinned[missed] = True
            order = _pinned_first(order, is_pinned)

    def _with_guaranteed_teams(self, target: Array, order: Array, is_pinned: Array) -> Array:
        """The minimum runs, and what teams with guarantees can have of the target beside them.

        No job outside the target goes before those, even if its class is higher. Or a job that is
        wider than its team's guarantee would wait, and the guarantee would go unused.
        """
        packing = self.packing
        if not (packing.chains.tiers and self.queue.rank.any()):
            return self.minimum_runs
        is_in_target = target.take(packing.job.take(order)) == order
        wanted = order[is_in_target | is_pinned.take(order)]
        possible = packing.serve(wanted, self.minimum_runs, order)
        has_guarantee = packing.chains.tiers[-1].covers.take(packing.link)  # the outermost tier
        return np.where(of_granted(has_guarantee, possible), possible, self.minimum_runs)

    def _is_beside_minimum_runs(self) -> Array:
        """Whether each claim shares a limit with a minimum run that will end."""
        packing, chains = self.packing, self.packing.chains
        is_shared = packing.room(self.minimum_runs) < packing.room(self.endless_runs)
        links = chains.starting_at(np.arange(len(chains.limit)))
        return is_shared.take(chains.limit.take(links)).any(axis=0).take(packing.link)


def _pinned_first(order: Array, is_pinned: Array) -> Array:
    return np.append(np.flatnonzero(is_pinned), order[~is_pinned.take(order)])
