"""One round. It keeps no state: the lags and the running jobs go in, and the next ones come out."""

from __future__ import annotations

import numpy as np

from ..filling import granted_resources
from . import order as ordering
from .claims import Claims
from .fluid import Fluid, Running
from .granting import Granting, Grants
from .lags import Lags, after_round, before_round
from .moves import Moves
from .packing import Packing, of_granted

Array = np.ndarray


def next_round(fluid: Fluid, lags: Lags, running: Running) -> tuple[Lags, Running]:
    shares = fluid.shares_in_place(running)
    lags = before_round(fluid, lags, shares)

    claims, turns = ordering.by_job(fluid, lags.jobs, running)
    must_stay = _within_minimum_runs(fluid, claims, running)
    possible = np.flatnonzero(claims.is_stay | ~must_stay.take(claims.job))
    queue = ordering.by_team(fluid, lags, shares, claims.take(possible), turns.take(possible))

    claims = queue.claims
    packing = _packing(fluid, claims)
    granting = Granting(queue, packing, Moves.of(fluid, claims, packing), must_stay)
    order = np.flatnonzero(queue.is_admitted)
    grants = _with_few_interruptions(granting, order, running, fluid.min_run)
    resources = granted_resources(claims.resource, grants.now)
    if fluid.backfill and fluid.A is not None:
        extra = _backfill(fluid, lags.jobs, running, packing, grants)
        resources = np.where(extra >= 0, extra, resources)

    is_refused = queue.is_entitled & (grants.now.take(claims.job) < 0)
    is_contended = np.bincount(claims.resource[is_refused], minlength=shares.shape[1]) > 0
    running = running.then(resources)
    return after_round(fluid, lags, shares, running, is_contended), running


def _packing(fluid: Fluid, claims: Claims) -> Packing:
    return Packing(claims.job, claims.link, claims.demand, len(fluid.X), fluid.chains)


def _within_minimum_runs(fluid: Fluid, claims: Claims, running: Running) -> Array:
    """Whether each job must stay where it is. If the supply has shrunk, not all can."""
    young = np.flatnonzero(claims.is_stay & (running.rounds.take(claims.job) < fluid.min_run))
    packing = _packing(fluid, claims)
    return packing.serve(young, packing.nothing(), young) >= 0


def _with_few_interruptions(
    granting: Granting, order: Array, running: Running, min_run: int
) -> Grants:
    """Jobs that began together end their turns together. This spreads that over a few rounds.

    A round interrupts at most 1 / k of the running jobs, or k jobs if that is more. k is below the
    length of a turn, so this acts only on bursts. To keep to it, the later starts go to the end of
    the order. They still get what is idle or guaranteed. The first start is never put off, so that
    a job gets its turn however wide it is. Claims are numbered in the order of service.
    """
    is_stay = granting.queue.claims.is_stay
    was_running = running.resource >= 0
    k = 1 + 3 * (min_run - 1)
    most = max(int(was_running.sum()) // k, k)
    grants = granting.grants(order)
    starts = np.sort(grants.now[of_granted(~is_stay, grants.now)])
    count = len(starts)
    while True:
        interrupted = int((was_running & ~of_granted(is_stay, grants.now)).sum())
        if interrupted <= most or count <= 1:
            return grants
        count = max(count * most // interrupted, 1)
        is_put_off = ~is_stay.take(order) & (order > starts[count - 1])
        grants = granting.grants(np.concatenate([order[~is_put_off], order[is_put_off]]))


def _backfill(
    fluid: Fluid, lag: Array, running: Running, packing: Packing, grants: Grants
) -> Array:
    """A resource for each waiting job that can use room which is neither held nor kept, or -1."""
    assert fluid.A is not None
    m = lag.shape[1]
    room = np.minimum(packing.room(grants.now), packing.room(grants.target))
    is_waiting = (grants.now < 0) & (grants.target < 0)
    might_fit = (fluid.demands <= room[:m]) & (fluid.A > 0) & is_waiting[:, None]
    claims = Claims.at(np.flatnonzero(might_fit), fluid, running)
    order = ordering.for_idle_room(fluid, lag, claims)
    granted = _packing(fluid, claims).fill(order, packing.nothing(), room)
    return granted_resources(claims.resource, granted)
