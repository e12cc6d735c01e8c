"""Gives waiting jobs room outside their plans: what would be idle, or what a lower class holds.

That room may soon be needed again, so it is not for a job that is never stopped.

Whatever displaces a job is a claim that `granting` serves, since that keeps the guarantees and
takes back needless moves. The lowest class displaces nobody. It is often the largest, so it claims
only the room that is idle in the end.
"""

from __future__ import annotations

import numpy as np

from ..filling import granted_resources
from . import order as ordering
from .claims import Claims
from .fluid import Fluid, Running
from .granting import Granting, Grants
from .order import Queue
from .packing import Packing, claims_of

Array = np.ndarray


def with_fallback_claims(
    fluid: Fluid, lag: Array, running: Running, queue: Queue, must_stay: Array
) -> Queue:
    """A job that has a class below it claims, last in its class, all else on which it can run."""
    assert fluid.A is not None
    is_asking = _may_take_from_lower(fluid) & ~must_stay
    if not is_asking.any():
        return queue
    is_new = (fluid.A > 0) & is_asking[:, None]
    is_new.put(queue.claims.entry, False)
    claims = Claims.at(np.flatnonzero(is_new), fluid, running)
    claims = claims.take(ordering.for_backfill(fluid, lag, claims))
    return queue.followed_by(claims, fluid.ranks.take(claims.job))


def with_second_choices(fluid: Fluid, granting: Granting, grants: Grants) -> Grants:
    """A job does not wait for the room that is kept for it, if a lower class holds other room.

    It gives up the room that was kept, and claims it again when its own minimum run has ended.
    """
    packing, (target, now) = granting.packing, grants
    is_blocked = _may_take_from_lower(fluid) & (target >= 0) & (now < 0)
    for rank in np.unique(fluid.ranks[is_blocked]).tolist():
        is_lower = fluid.ranks > rank
        claims = np.flatnonzero((is_blocked & (fluid.ranks == rank)).take(packing.job))
        claims = claims[packing.fits_instead(claims, _without(is_lower, granting, target))]
        room = packing.room(_without(is_lower, granting, now))
        second = packing.fill(claims, packing.nothing(), room)
        target = np.where(second >= 0, second, target)
        now = np.where(second >= 0, second, now)
    has_changed = target != grants.target
    if not has_changed.any():
        return grants
    # Second choices come after the others, so that they take no room that is kept for another.
    chosen = claims_of(target[~has_changed]), claims_of(target[has_changed])
    order = np.concatenate([*chosen, np.arange(len(packing.job))])
    return granting.grants(granting.queue.by_class(order))


def with_idle_room_filled(
    fluid: Fluid, lag: Array, running: Running, granting: Granting, grants: Grants
) -> Array:
    """Each job's resource, or -1. Room that is kept for a job is not idle, and the job waits."""
    assert fluid.A is not None
    packing, (target, now), m = granting.packing, grants, lag.shape[1]
    resources = granted_resources(granting.queue.claims.resource, now)
    room = np.minimum(packing.room(now), packing.room(target))
    waiting = np.flatnonzero((now < 0) & (target < 0) & fluid.is_stoppable)
    might_fit = fluid.demands.take(waiting, axis=0) <= room[:m]
    rows, columns = np.nonzero(might_fit & (fluid.A.take(waiting, axis=0) > 0))
    if not len(rows):
        return resources
    claims = Claims.at(waiting[rows] * m + columns, fluid, running)
    own = Packing.of(claims, fluid)
    granted = own.fill(ordering.for_backfill(fluid, lag, claims), own.nothing(), room)
    return np.where(granted >= 0, granted_resources(claims.resource, granted), resources)


def _may_take_from_lower(fluid: Fluid) -> Array:
    return fluid.is_stoppable & (fluid.ranks < len(fluid.classes) - 1)


def _without(is_lower: Array, granting: Granting, granted: Array) -> Array:
    """The grants, if the lower classes kept only their minimum runs and their guarantees."""
    least = np.where(is_lower, granting.minimum_runs, granted)
    return granting.packing.fill_guarantees(claims_of(granted), least, may_displace=True)
