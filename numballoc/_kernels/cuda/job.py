"""What a CUDA thread does with one job: it runs `hull`, and adds to its own totals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import forms, hull, layout, lowering  # noqa: F401
from ..compiling import inline
from ..elementary import greater, lesser, like
from .vectors import Charges, cells_from, own, unsigned

# Totals are in float64: the sums, the minima, and then a column for each resource.
SCALARS = layout.SUMS + layout.MINIMA


class Variant(NamedTuple):
    """What a sweep is compiled for."""

    form_type: Any
    real: np.dtype
    stored: np.dtype
    in_registers: bool  # for up to layout.FEW resources, with neither of the next two
    step: int  # as in hull.Job
    has_costs: bool


class Call(NamedTuple):
    """What a sweep takes besides the `layout.Block` of jobs. No array is empty."""

    group: Any  # each job's utility
    order: Any
    chunks: Any
    recipes: Any
    pinned: Any  # rising rows and a last one of -1, which have the shares `pins` ...
    pins: Any  # ... in place of the first response
    is_open: Any
    X: Any
    partials: Any  # a row of totals for each block of threads
    member: int  # the utility of the jobs to take, ...
    groups: int  # ... of so many
    is_varied: int  # whether any array but A has a row for each job
    responses: int
    tasks: int
    tile_jobs: int
    shares_at: int  # where a tile's shares begin: 0 if they take the throughputs' place


@inline
def is_sum(column: int, tasks: int) -> bool:
    return column < layout.SUMS or (column >= SCALARS and tasks & layout.BIDS == 0)


@inline
def merge(first: float, second: float, adds: bool) -> float:
    return first + second if adds else lesser(first, second)


@inline
def row_at(call: Call, position: int) -> int:
    return call.order[unsigned(position)] if call.tasks & layout.ORDERED else position


@inline
def _lower(totals: Any, minimum: int, value: Any) -> None:
    totals[layout.SUMS + minimum] = lesser(totals[layout.SUMS + minimum], np.float64(value))


@inline
def _checks_terms(call: Call, row: int) -> bool:
    """What all jobs share is checked with the first."""
    return call.tasks & layout.AUDIT != 0 and (call.is_varied != 0 or row == 0)


@inline
def is_member(call: Call, row: int, totals: Any) -> bool:
    """Whether the job has the utility in hand. It is at fault if it has none of them."""
    if call.groups == 1 and not _checks_terms(call, row):
        return True
    group = own(call.group, row)
    is_in_range = like(group, 0) <= group < like(group, call.groups)
    if not (is_in_range and group == like(group, np.int32(group))):
        _lower(totals, layout.FAULT, row)
    return group == like(group, call.member)


@inline
def _audit(
    form: Any, job: hull.Job, row: int, copies: Any, largest: Any, call: Call, totals: Any
) -> None:
    sound = hull.has_sound_throughputs(form, job, largest)
    if _checks_terms(call, row):
        sound &= hull.has_sound_terms(form, job, copies, largest)
    if not sound:
        _lower(totals, layout.FAULT, row)
    _lower(totals, layout.REACH, job.top / job.weight)
    _lower(totals, layout.LARGEST, -job.top)


@inline
def _response(call: Call, job: hull.Job, k: Any, team: int) -> tuple[Any, Any, Any]:
    span = max(job.m, layout.FEW)
    rows = cells_from(call.recipes, (k * call.recipes.shape[1] + team) * 3 * span)
    terms = cells_from(rows, layout.TERMS * span)
    charges = Charges(job, cells_from(rows, layout.PRICES * span), terms)
    return charges, cells_from(rows, layout.MIX * span), terms


@inline
def _blend(form: Any, job: hull.Job, row: int, team: int, call: Call, x: Any) -> tuple[Any, ...]:
    """Puts the job's shares in x. Returns its last choice, its throughput and its cost.

    With one response, x may be `job.a` itself.
    """
    k = np.int32(0)
    while True:  # unlike a range, this is known to make a choice
        charges, mix, terms = _response(call, job, k, team)
        choice = hull.respond(form, job, charges, terms)
        pin = -1
        if call.tasks & layout.PINNED and k == 0:
            pin = layout.first_at_least(call.pinned, len(call.pinned) - 1, row)
            pin = pin if call.pinned[unsigned(pin)] == row else -1
        is_last = k + 1 == call.responses
        t = like(job.top, 0)
        cost = like(job.top, 0)
        j = 0
        while j < job.m:
            share = hull.share_of(j, choice) * mix[j]
            share = share + x[j] if k else share if pin < 0 else call.pins[unsigned(pin), j]
            if is_last:  # rounded as X will hold it
                share = like(share, like(call.X[0, 0], share))
            t += job.a[j] * share
            if job.has_costs:
                cost += hull.demand(job, j) * share * job.c[j]
            x[j] = share
            j += 1
        if is_last:
            return choice, t, cost
        k = np.int32(k + 1)


@inline
def _measure(
    form: Any, job: hull.Job, copies: Any, found: Any, team: int, call: Call, x: Any, totals: Any
) -> None:
    """Adds what `_blend` has `found` to the totals. Bids and margins take the shares' place."""
    (choice, t, cost) = found
    (charges, doubts, terms) = _response(call, job, 0, team)
    if not call.tasks & layout.USAGE_ONLY:
        u = forms.value(form, t, job.q)
        mass = copies * job.weight
        scale = mass * forms.scale(form, t, u, job.q)
        if job.has_costs:
            totals[layout.SPENT] += np.float64(copies * cost)
            scale = greater(copies * cost, scale)
        totals[layout.UTILITY] += np.float64(mass * u)
        totals[layout.SCALE] += np.float64(scale)
    if call.tasks & layout.LEVELS:
        totals[layout.PRESSURE] += np.float64(copies * hull.pressure(job, terms, choice))
        _lower(totals, layout.LOWEST, t / job.weight)
        _lower(totals, layout.FLOORS_MET, t / job.floor)
        _lower(totals, layout.CHEAPEST, choice.slope)
    if call.tasks & layout.BIDS:
        worth = hull.worth_of_throughput(form, job, terms, choice, t)
        for j in range(job.m):
            x[j] = -hull.bid(job, terms, j, t, choice.cost, worth)
    if call.tasks & layout.MARGINS:
        x[0] = hull.margin(form, job, charges, doubts, terms, choice)


def step_for(variant: Variant) -> Any:
    """A function that runs the job in `row` on its `vectors`, and leaves its shares in x."""
    form = variant.form_type()
    step = variant.step
    has_costs = variant.has_costs
    largest = variant.real.type(layout.LARGEST_INPUT[variant.real])

    @inline
    def run_job(jobs: Any, call: Call, row: int, team: int, vectors: Any, totals: Any) -> None:
        a, d, c, x, m = vectors
        q = own(jobs.q0, row), own(jobs.q1, row), own(jobs.q2, row), own(jobs.q3, row)
        top = hull.best_throughput(a, m, cells_from(call.is_open, team * max(m, layout.FEW)))
        weight = own(jobs.weights, row)
        floor = own(jobs.floors, row)
        copies = own(jobs.counts, row)
        job = hull.Job(a, d, step, m, c, has_costs, top, weight, floor, q)
        if call.tasks & layout.AUDIT:
            _audit(form, job, row, copies, largest, call, totals)
        if call.responses:
            found = _blend(form, job, row, team, call, x)
            _measure(form, job, copies, found, team, call, x, totals)

    return run_job
