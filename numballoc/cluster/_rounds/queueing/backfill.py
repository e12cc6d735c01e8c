"""Gives waiting jobs the room that would be idle, or that a lower class holds.

That room may be needed again in the next round, so it is not for a job that is never stopped.
"""

from __future__ import annotations

import numpy as np

from ..filling import granted_resources
from . import order as ordering
from .claims import Claims
from .fluid import Fluid, Running
from .granting import Granting, Grants
from .packing import Packing

Array = np.ndarray


def with_backfill(
    fluid: Fluid, lag: Array, running: Running, granting: Granting, grants: Grants
) -> Array:
    """Each job's resource, or -1. Room that is kept for a job is not handed out in its class."""
    assert fluid.A is not None
    packing, (target, now) = granting.packing, grants
    m, lowest = lag.shape[1], len(fluid.classes) - 1
    backfilled = np.full(len(lag), -1)
    taken = np.zeros(len(packing.chains.room))  # by limit, by those jobs
    for rank in range(lowest + 1):
        # In the lowest class, a job for which room is kept waits for that. In a higher one it does
        # not, since a lower class could run meanwhile. If no later job fits either, this ends.
        is_waiting = (now < 0) & (fluid.ranks >= rank) & ((target < 0) | (fluid.ranks < lowest))
        is_waiting &= fluid.is_stoppable
        if not (is_waiting & (fluid.ranks == rank)).any():
            continue
        is_lower = fluid.ranks > rank
        kept_now, kept_target = (_kept(granting, granted, is_lower) for granted in (now, target))
        room = np.minimum(packing.room(kept_now), packing.room(kept_target)) - taken
        waiting = np.flatnonzero(is_waiting)
        might_fit = fluid.demands.take(waiting, axis=0) <= room[:m]
        rows, resources = np.nonzero(might_fit & (fluid.A.take(waiting, axis=0) > 0))
        if not len(rows):
            break

        claims = Claims.at(
            (waiting[rows] * m + resources)[~is_lower[waiting[rows]]], fluid, running
        )
        own = Packing.of(claims, fluid)
        granted = own.fill(ordering.for_idle_room(fluid, lag, claims), own.nothing(), room)
        backfilled = np.where(granted >= 0, granted_resources(claims.resource, granted), backfilled)
        if rank < lowest and (granted >= 0).any():
            taken += packing.chains.usage(own.held(granted))
            rest = _in_what_is_left(granting, now, kept_now, is_lower, taken)
            # No room is kept any longer for a job that has just been placed or displaced.
            target = np.where((rest == now) & (granted < 0), target, rest)
            now = rest
    return np.where(now >= 0, granted_resources(granting.queue.claims.resource, now), backfilled)


def _kept(granting: Granting, granted: Array, is_lower: Array) -> Array:
    """The grants, if the lower classes had only their minimum runs and their guarantees."""
    if not is_lower.any():
        return granted
    claims = granting.queue.claims
    least = np.where(is_lower, granting.minimum_runs, granted)
    planned = np.flatnonzero(is_lower.take(claims.job) & (claims.share > 0))
    order = np.append(_claims_of(granted, is_lower), planned)
    return granting.packing.fill_guarantees(order, least, may_displace=True)


def _in_what_is_left(
    granting: Granting, now: Array, kept: Array, is_lower: Array, taken: Array
) -> Array:
    """The lower classes' grants go on as far as they fit, first those that were `kept`."""
    packing = granting.packing
    least = np.where(is_lower, granting.minimum_runs, now)
    first = _claims_of(now, is_lower & (now == kept))
    order = np.concatenate([first, _claims_of(now, is_lower), _claims_of(kept, is_lower)])
    return packing.fill(order, least, packing.room(least) - taken)


def _claims_of(granted: Array, is_chosen: Array) -> Array:
    """In the order of service."""
    return np.sort(granted[is_chosen & (granted >= 0)])
