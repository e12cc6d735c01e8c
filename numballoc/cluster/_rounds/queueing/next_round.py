"""One round. It keeps no state: the lags and the running jobs go in, and the next ones come out."""

from __future__ import annotations

import numpy as np

from ..filling import granted_resources, in_order
from . import backfill
from . import order as ordering
from .claims import Claims
from .fluid import Fluid, Running, least_mean_turn
from .granting import Granting, Grants
from .lags import Lags, after_round, before_round
from .packing import Packing, of_granted

Array = np.ndarray


def next_round(fluid: Fluid, lags: Lags, running: Running) -> tuple[Lags, Running]:
    shares = fluid.shares_in_place(running)
    planned = fluid.by_team(shares)
    lags = before_round(fluid, lags, shares, planned)

    claims, turns = ordering.by_job(fluid, lags.jobs, running)
    must_stay = _within_minimum_runs(fluid, claims, running)
    possible = np.flatnonzero(claims.is_stay | ~must_stay.take(claims.job))
    queue = ordering.by_team(
        fluid, lags, shares, planned, claims.take(possible), turns.take(possible)
    )
    has_backfill = fluid.backfill and fluid.A is not None
    if has_backfill:
        queue = backfill.with_fallback_claims(fluid, lags.jobs, running, queue, must_stay)

    claims = queue.claims
    granting = Granting.of(fluid, queue, must_stay)
    order = np.flatnonzero(queue.is_admitted)
    grants = _with_few_interruptions(granting, order, running, fluid.min_run)
    if has_backfill:
        grants = backfill.with_second_choices(fluid, granting, grants)
        resources = backfill.with_idle_room_filled(fluid, lags.jobs, running, granting, grants)
    else:
        resources = granted_resources(claims.resource, grants.now)

    is_refused = queue.is_entitled & (grants.now.take(claims.job) < 0)
    refused = fluid.columns.take(claims.entry[is_refused])
    is_contended = np.bincount(refused, minlength=lags.teams.shape[1]) > 0
    running = running.then(resources)
    return after_round(fluid, lags, shares, planned, running, is_contended), running


def _within_minimum_runs(fluid: Fluid, claims: Claims, running: Running) -> Array:
    """Whether each job must stay where it is. If the supply has shrunk, not all can."""
    young = np.flatnonzero(claims.is_stay & (running.rounds < fluid.min_runs).take(claims.job))
    young = young.take(in_order(fluid.ranks.take(claims.job.take(young))))
    packing = Packing.of(claims, fluid)
    held = packing.fill(young[fluid.is_held.take(claims.job.take(young))], packing.nothing())
    return packing.serve(young, held, young) >= 0


def _with_few_interruptions(
    granting: Granting, order: Array, running: Running, min_run: int
) -> Grants:
    """Jobs that began together end their turns together. This spreads that over a few rounds.

    A round interrupts at most 1 / k of the running jobs, or k jobs if that is more. Jobs with the
    common `min_run` keep within that on average, and at a `min_run` of 1 it is no limit.

    To keep to it, the later starts go to the end of their class. They still get what is idle,
    guaranteed or held by a lower class. The first start is never put off, even if it alone exceeds
    the limit, so that a job gets its turn however wide it is. Claims are numbered in the order of
    service.
    """
    is_stay = granting.queue.claims.is_stay
    was_running = running.resource >= 0
    k = least_mean_turn(min_run)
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
        later = np.concatenate([order[~is_put_off], order[is_put_off]])
        grants = granting.grants(granting.queue.by_class(later))
