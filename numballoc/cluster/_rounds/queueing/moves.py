"""Takes back the moves and stops by which nobody gains. Granting claims in order makes some."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .claims import Claims
from .fluid import Fluid
from .packing import Packing, of_granted

Array = np.ndarray


class Moves(NamedTuple):
    packing: Packing
    stay: Array  # for each job, its claim on the place where it is running, or -1
    tie: Array  # for each claim, a number that it shares with those that are tied with it
    is_no_gain: Array  # whether it moves a running job to a place that is no better for that job
    is_free_choice: Array  # whether it starts a job on a resource that is tied with another

    @classmethod
    def of(cls, fluid: Fluid, claims: Claims, packing: Packing) -> Moves:
        stay = packing.nothing()
        stay[claims.job[claims.is_stay]] = np.flatnonzero(claims.is_stay)
        tie = claims.tie
        old = stay.take(claims.job)
        is_no_better = tie == tie.take(old)
        # Without backfill, a job must follow its plan to a slower resource too.
        if fluid.backfill and fluid.A is not None:
            a = fluid.A.take(claims.entry)
            is_no_better = a <= a.take(old)
            if fluid.costs is not None:
                cost = claims.demand * fluid.costs.take(claims.resource)
                is_no_better &= cost >= cost.take(old)
        is_start = ~claims.is_stay
        is_no_gain = is_start & (old >= 0) & is_no_better
        return cls(packing, stay, tie, is_no_gain, is_start & fluid.is_tied.take(claims.entry))

    def taken_back(self, order: Array, granted: Array) -> Array:
        """A job that gains nothing by moving stays, if its old place has room.

        So do several that would only take each other's places. The place that a job would have
        taken is offered to the claims in `order`.
        """
        packing = self.packing
        while (is_mover := of_granted(self.is_no_gain, granted)).any():
            stays = packing.fill(self.stay[is_mover], packing.nothing(), packing.room(granted))
            undone = np.where(stays >= 0, stays, granted)
            if (stays < 0).all():
                gives_up = self._to_give_up(is_mover, granted)
                undone = self._granted_again(gives_up, self.stay[gives_up], granted)
            if (undone == granted).all():
                break
            granted = packing.fill(order, undone)
        return granted

    def _to_give_up(self, is_mover: Array, granted: Array) -> Array:
        """The movers who could go back once they had left their own new places; or else all.

        Under a budget there can be such movers. Tried with the others, they could be crowded out.
        """
        if not self.packing.chains.has_budgets:
            return is_mover
        needs_no_other = is_mover.copy()
        needs_no_other[is_mover] = self.packing.fits_instead(self.stay[is_mover], granted)
        return needs_no_other if needs_no_other.any() else is_mover

    def placed_again(self, rivals: Array, granted: Array, is_pinned: Array) -> Array:
        """Jobs that start on one of several tied resources choose again, after all others.

        Such a job may have displaced another, though a tied resource had room. So the jobs that
        were moved between tied resources get their places back first, and then the claims `rivals`
        get theirs. A job that this would leave out keeps the place that it was granted, as does one
        whose claim `is_pinned`.
        """
        packing = self.packing
        may_choose = of_granted(self.is_free_choice & ~is_pinned, granted)
        if not may_choose.any():
            return granted
        choices = self._choices(may_choose, granted)
        stays = choices[choices == self.stay.take(packing.job.take(choices))]
        # The widest are the hardest to fit. Each tries first what it was granted.
        is_other = choices != granted.take(packing.job.take(choices))
        starts = choices.take(np.lexsort([is_other, -packing.demand.take(choices)]))
        rivals = rivals[granted.take(packing.job.take(rivals)) < 0]
        return self._granted_again(may_choose, np.concatenate([stays, rivals, starts]), granted)

    def _granted_again(self, gives_up: Array, order: Array, granted: Array) -> Array:
        """Some jobs give up their grants, and `order` is served. One left out keeps its own."""
        while gives_up.any():
            trial = self.packing.fill(order, np.where(gives_up, -1, granted))
            is_left_out = gives_up & (trial < 0)
            if not is_left_out.any():
                return trial
            gives_up = gives_up & ~is_left_out
        return granted

    def swapped_back(self, granted: Array) -> Array:
        """A job that moved between tied resources swaps with one that starts in its old place.

        They must have the same demand and limits, so that every limit holds as much as before.
        """
        job, limit, demand = self.packing.job, self.packing.link, self.packing.demand
        may_choose = of_granted(self.is_free_choice, granted)
        while (movers := self._tied_movers(may_choose, granted)).size:
            choices = self._choices(may_choose, granted)
            own = granted.take(job.take(choices))
            offers = defaultdict(list)  # by demand, the limit left and the limit taken
            for c, old in zip(choices.tolist(), own.tolist(), strict=True):
                offers[demand[c], limit[old], limit[c]].append(c)

            swapped = granted.copy()
            for i in movers:
                stay = self.stay[i]
                partners = offers[demand[stay], limit[stay], limit[granted[i]]]
                while partners and swapped[i] == granted[i]:
                    c = partners.pop()
                    if swapped[job[c]] == granted[job[c]]:
                        swapped[i], swapped[job[c]] = stay, c
            if (swapped == granted).all():
                break
            granted = swapped
            may_choose = of_granted(self.is_free_choice, granted)
        return granted

    def _choices(self, may_choose: Array, granted: Array) -> Array:
        """The claims of these jobs that are tied with those that they were granted."""
        job = self.packing.job
        claims = np.flatnonzero(may_choose.take(job))
        return claims[self.tie.take(claims) == self.tie.take(granted.take(job.take(claims)))]

    def _tied_movers(self, may_choose: Array, granted: Array) -> Array:
        """Those of these jobs that were granted a resource tied with the one where they run."""
        jobs = np.flatnonzero(may_choose & (self.stay >= 0))
        return jobs[self.tie.take(granted.take(jobs)) == self.tie.take(self.stay.take(jobs))]
