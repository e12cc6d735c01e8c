"""Who runs in a round, if the claims are served in a given order.

The *target* is who would run if no job had to finish its minimum run, but for those that never end.
Only a job in the target may start. So room is kept for a wide job that is due: others may go on
running in that room, but none may start there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .fluid import Fluid
from .moves import Moves
from .order import Queue
from .packing import Packing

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
    held: Array  # likewise, if it must stay for good

    @classmethod
    def of(cls, fluid: Fluid, queue: Queue, must_stay: Array) -> Granting:
        packing = Packing.of(queue.claims, fluid)
        moves = Moves.of(fluid, queue.claims, packing)
        minimum_runs = np.where(must_stay, moves.stay, -1)
        return cls(queue, packing, moves, minimum_runs, np.where(fluid.is_held, minimum_runs, -1))

    def grants(self, order: Array) -> Grants:
        target = self._target(order)
        if np.array_equal(self.minimum_runs, self.held):  # the target heeds all that must stay
            return Grants(target, target)
        return Grants(target, self._towards(target, order))

    def _target(self, order: Array) -> Array:
        """No job waits in it that would fit in the guaranteed part of its team's plan.

        Room for the guarantees is reserved by the jobs' first choices. A team may still come out
        short, as when a job took another resource. The claims that would fill that gap are then
        pinned to the front of the order.
        """
        packing, moves = self.packing, self.moves
        is_pinned = np.zeros(len(packing.job), bool)
        while True:
            reserving = order[(self.queue.is_first_choice | is_pinned).take(order)]
            target = packing.serve(order, self.held, reserving)
            # First to spare jobs a move, and then to find room for those that were left out.
            no_rivals = order[:0]
            target = moves.placed_again(no_rivals, target, is_pinned)
            target = moves.placed_again(order, target, is_pinned)
            target = moves.swapped_back(target)
            target = moves.taken_back(order, packing.fill(order, target))
            missed = self._missed_guarantees(target, is_pinned)
            if not len(missed):
                return target
            is_pinned[missed] = True
            order = np.concatenate([np.flatnonzero(is_pinned), order[~is_pinned.take(order)]])

    def _missed_guarantees(self, target: Array, is_pinned: Array) -> Array:
        """The claims of waiting jobs that fit in their teams' unused guarantees."""
        if not self.packing.chains.tiers:
            return target[:0]
        candidates = np.flatnonzero((self.queue.claims.share > 0) & ~is_pinned)
        completed = self.packing.fill_guarantees(candidates, target, may_displace=True)
        return completed[completed != target]

    def _towards(self, target: Array, order: Array) -> Array:
        """The minimum runs come first, and then each class in turn.

        In a class, first the target's running jobs, then its starts, and then other running jobs.
        """
        is_stay = self.queue.claims.is_stay
        chosen = np.sort(target[target >= 0])
        stays = chosen[is_stay.take(chosen)]
        starts = chosen[~is_stay.take(chosen)]
        order = self.queue.by_class(np.concatenate([stays, starts, order[is_stay.take(order)]]))
        return self.moves.taken_back(order, self.packing.serve(order, self.minimum_runs, order))
