"""What a CUDA thread does with one job: it runs `hull`, and adds to its own totals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.compiling import inline
from .. import forms, hull, layout, lowering  # noqa: F401
from ..elementary import greater, lesser, like
from .vectors import Charges, as_uint64, entries_from, of_job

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
    blend: Any
    fixed_rows: Any  # rising, and then a last one of -1
    fixed_shares: Any  # theirs, in place of the first response
    is_open: Any
    X: Any
    partials: Any  # a row of totals for each block of threads
    member: int  # the utility of the jobs to take
    groups: int  # how many utilities there are
    is_varied: int  # whether any array but A has a row for each job
    responses: int
    tasks: int
    tile_jobs: int
    shares_at: int  # where a tile's shares begin: 0 if they take the throughputs' place


@inline
def is_sum(column: int, tasks: int) -> bool:
    """Whether a total is a sum. A resource's column has its usage or, with BIDS, a minimum."""
    return column < layout.SUMS or (column >= SCALARS and tasks & layout.BIDS == 0)


@inline
def merge(first: float, second: float, adds: bool) -> float:
    return first + second if adds else lesser(first, second)


@inline
def row_at(call: Call, position: int) -> int:
    return call.order[as_uint64(position)] if call.tasks & layout.ORDERED else position


@inline
def _lower(totals: Any, minimum: int, value: Any) -> None:
    totals[layout.SUMS + minimum] = lesser(totals[layout.SUMS + minimum], np.float64(value))


@inline
def _checks_parameters(call: Call, row: int) -> bool:
    """What all jobs share is checked with the first."""
    return call.tasks & layout.CHECK != 0 and (call.is_varied != 0 or row == 0)


@inline
def is_member(call: Call, row: int, totals: Any) -> bool:
    """Whether the job has the utility in hand. It is invalid if it has none of them."""
    if call.groups == 1 and not _checks_parameters(call, row):
        return True
    group = of_job(call.group, row)
    is_in_range = like(group, 0) <= group < like(group, call.groups)
    if not (is_in_range and group == like(group, np.int32(group))):
        _lower(totals, layout.FIRST_INVALID, row)
    return group == like(group, call.member)


@inline
def _check_input(
    form: Any, job: hull.Job, row: int, copies: Any, largest: Any, call: Call, totals: Any
) -> None:
    is_valid = hull.has_valid_throughputs(form, job, largest)
    if _checks_parameters(call, row):
        is_valid &= hull.has_valid_parameters(form, job, copies, largest)
    if not is_valid:
        _lower(totals, layout.FIRST_INVALID, row)
    _lower(totals, layout.LEVEL_CEILING, job.top / job.weight)
    _lower(totals, layout.LARGEST, -job.top)


@inline
def _response(call: Call, job: hull.Job, k: Any, team: int) -> tuple[Any, Any, Any]:
    span = max(job.m, layout.FEW)
    rows = entries_from(call.blend, (k * call.blend.shape[1] + team) * 3 * span)
    terms = entries_from(rows, layout.TERMS * span)
    charges = Charges(job, entries_from(rows, layout.PRICES * span), terms)
    return charges, entries_from(rows, layout.MIX * span), terms


@inline
def _blend(form: Any, job: hull.Job, row: int, team: int, call: Call, x: Any) -> tuple[Any, ...]:
    """Puts the job's shares in x. Returns its last choice, its throughput and its cost.

    With one response, x may be `job.a` itself.
    """
    k = np.int32(0)
    while True:  # unlike a range, it shows the compiler that `choice` is set
        charges, mix, terms = _response(call, job, k, team)
        choice = hull.respond(form, job, charges, terms)
        fixed_at = -1
        if call.tasks & layout.HAS_FIXED and k == 0:
            fixed_at = layout.first_at_least(call.fixed_rows, len(call.fixed_rows) - 1, row)
            fixed_at = fixed_at if call.fixed_rows[as_uint64(fixed_at)] == row else -1
        is_last = k + 1 == call.responses
        t = like(job.top, 0)
        cost = like(job.top, 0)
        j = 0
        while j < job.m:
            share = hull.share_of(j, choice) * mix[j]
            if k:
                share += x[j]
            elif fixed_at >= 0:
                share = call.fixed_shares[as_uint64(fixed_at), j]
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
    choice, t, cost = found
    charges, widths, terms = _response(call, job, 0, team)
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
        totals[layout.MARGINAL_COST] += np.float64(copies * hull.marginal_cost(job, terms, choice))
        _lower(totals, layout.LEAST_LEVEL, t / job.weight)
        _lower(totals, layout.FLOORS_MET, t / job.floor)
        _lower(totals, layout.LEAST_SLOPE, choice.slope)
    if call.tasks & layout.BIDS:
        multiplier = hull.throughput_multiplier(form, job, terms, choice, t)
        for j in range(job.m):
            x[j] = -hull.bid(job, terms, j, t, choice.cost, multiplier)
    if call.tasks & layout.MARGINS:
        x[0] = hull.margin(form, job, charges, widths, terms, choice)


def step_for(variant: Variant) -> Any:
    """A function that runs the job in `row` on its `vectors`, and leaves its shares in x."""
    form = variant.form_type()
    step = variant.step
    has_costs = variant.has_costs
    largest = variant.real.type(layout.LARGEST_INPUT[variant.real])

    @inline
    def run_job(jobs: Any, call: Call, row: int, team: int, vectors: Any, totals: Any) -> None:
        a, d, c, x, m = vectors
        q = of_job(jobs.q0, row), of_job(jobs.q1, row), of_job(jobs.q2, row), of_job(jobs.q3, row)
        top = hull.best_throughput(a, m, entries_from(call.is_open, team * max(m, layout.FEW)))
        weight = of_job(jobs.weights, row)
        floor = of_job(jobs.floors, row)
        copies = of_job(jobs.counts, row)
        job = hull.Job(a, d, step, m, c, has_costs, top, weight, floor, q)
        if call.tasks & layout.CHECK:
            _check_input(form, job, row, copies, largest, call, totals)
        if call.responses:
            found = _blend(form, job, row, team, call, x)
            _measure(form, job, copies, found, team, call, x, totals)

    return run_job
