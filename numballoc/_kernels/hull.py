"""One job's mathematics: a CUDA thread runs it on scalars, a CPU on lanes, NumPy on arrays of jobs.

Given prices p, a job chooses time shares x >= 0 with sum(x) <= 1, and so a throughput t = a @ x:

    maximise    gamma w u(t) - sum_j charge_j x_j,      charge_j = d_j (gamma c_j + p_j)
    subject to  t >= need = max(phi floor, L w)

Here w is its weight, d its demands and c its costs. The *terms* (gamma, L, phi) are the same for
all jobs; see `layout`. The paper's subproblem has w = gamma = 1, and no costs or need.

The least charge for a throughput lies on the lower convex hull of the points (a_j, charge_j) and
idleness, (0, 0). Gift wrapping walks that hull from (0, 0), an edge at a time, and stops on the
edge where gamma w u' falls below the slope. A *place* is a resource or idleness.

The busiest loops count with `while`: NVIDIA's compiler spends six instructions a turn on `range`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import forms, layout
from .elementary import anywhere, entry, greater, lesser, like, where


class Job(NamedTuple):
    """On resource j < m it has throughput `a[j]` and demand `d[j * step]`."""

    a: Any
    d: Any
    step: int  # 0 if one demand serves all
    m: int
    c: Any  # its cost of holding a unit of each resource; read only if it `has_costs`
    has_costs: int
    top: Any  # its `best_throughput`
    weight: Any
    floor: Any
    q: Any  # its utility's parameters


class Edge(NamedTuple):
    """An edge of a job's hull, from the throughput `low` to `high`."""

    low_index: Any  # the two resources; -1 is idleness
    high_index: Any
    low: Any
    high: Any
    low_cost: Any  # the charge at `low`
    rise: Any  # of the charge, along the edge
    slope: Any


class Choice(NamedTuple):
    """A job's use of its time: an edge of its hull, and a point on it."""

    low_index: Any  # the two resources; -1 is idleness
    high_index: Any
    share: Any  # of the time, on the second
    slope: Any
    cost: Any  # charge @ x


def best_throughput(a: Any, m: int, is_open: Any) -> Any:
    """The greatest a_j among the resources that the job may use."""
    top = like(a[0], 0)
    j = 0
    while j < m:
        if is_open[j]:
            top = greater(top, a[j])
        j += 1
    return top


def demand(job: Job, j: Any) -> Any:
    return job.d[j] if job.step else job.d[0]


def charge(job: Job, price: Any, terms: Any, j: Any) -> Any:
    """d_j (gamma c_j + p_j): what all of its time on resource j would cost the job."""
    if job.has_costs:
        return demand(job, j) * (job.c[j] * terms[layout.UTILITY_FACTOR] + price)
    return demand(job, j) * price


def next_edge(job: Job, charges: Any, low: Any, low_cost: Any) -> tuple[Any, Any, Any, Any]:
    """One step of gift wrapping: the next corner's index and throughput, and the run and rise."""
    zero = like(low, 0)
    j = 0
    index = like(low, -1)
    high = low
    run = zero
    rise = like(low, 1)
    while j < job.m:
        trial_run = job.a[j] - low
        trial_rise = entry(charges, j) - low_cost
        # trial_rise / trial_run < rise / run, without dividing
        flatter = (trial_run > zero) & (trial_rise * run < rise * trial_run)
        index = where(flatter, like(low, j), index)
        high = where(flatter, job.a[j], high)
        run = where(flatter, trial_run, run)
        rise = where(flatter, trial_rise, rise)
        j += 1
    return index, high, run, rise


def need_of(job: Job, terms: Any) -> Any:
    """max(phi floor, L w)."""
    return greater(job.floor * terms[layout.FLOOR_FACTOR], job.weight * terms[layout.LEVEL])


def walk(form: Any, job: Job, charges: Any, terms: Any) -> Edge:
    """The edge that holds the job's optimal throughput, given its `charge` for each resource."""
    weight = job.weight * terms[layout.UTILITY_FACTOR]
    zero = like(job.top, 0)
    need = need_of(job, terms)
    low_index = like(zero, -1)
    low = zero
    low_cost = zero
    while True:  # `low` rises at each turn, so there are at most m
        high_index, high, run, rise = next_edge(job, charges, low, low_cost)
        # gamma w u'(high) > the edge's slope
        gains = weight * (forms.marginal(form, high, job.q) * run) > rise
        walks_on = (low < high) & (high < job.top) & ((high < need) | gains)
        low_index = where(walks_on, high_index, low_index)
        low = where(walks_on, high, low)
        low_cost = where(walks_on, low_cost + rise, low_cost)
        if not anywhere(walks_on):
            break
    slope = greater(zero, rise / run)  # rounding can tip a flat edge downhill
    return Edge(low_index, high_index, low, high, low_cost, rise, slope)


def choose(edge: Edge, t: Any) -> Choice:
    """The point of the edge that is nearest to the throughput t."""
    zero = like(t, 0)
    run = edge.high - edge.low
    share = where(run > zero, lesser(like(zero, 1), greater(zero, (t - edge.low) / run)), zero)
    cost = edge.low_cost + share * edge.rise
    return Choice(edge.low_index, edge.high_index, share, edge.slope, cost)


def respond(form: Any, job: Job, charges: Any, terms: Any) -> Choice:
    """The job's best use of its time: where gamma w u'(t) is the slope, or its need."""
    edge = walk(form, job, charges, terms)
    t = need_of(job, terms)
    if terms[layout.UTILITY_FACTOR] > 0:
        marginal = edge.slope / (job.weight * terms[layout.UTILITY_FACTOR])
        t = greater(t, forms.maximiser(form, marginal, edge.low, edge.high, job.q))
    return choose(edge, t)


def share_of(j: Any, choice: Choice) -> Any:
    """A response's share of time on resource j."""
    share = choice.share
    index = like(choice.share, j)
    rest = where(choice.low_index == index, like(share, 1) - share, like(share, 0))
    return where(choice.high_index == index, share, rest)


def marginal_cost(job: Job, terms: Any, choice: Choice) -> Any:
    """d cost / d L = slope * d need / d L, for a job that buys just its need.

    If L > 0 then phi is 1. If L = 0, the derivative is in phi instead.
    """
    zero = like(choice.slope, 0)
    level = terms[layout.LEVEL]
    rate = where(job.weight * level >= job.floor, job.weight, zero) if level > 0 else job.floor
    return where(rate > zero, rate * choice.slope, zero)


def throughput_multiplier(form: Any, job: Job, terms: Any, choice: Choice, t: Any) -> Any:
    """lambda, the multiplier of t = a @ x: what the job would pay for a unit more of throughput.

    Inside an edge it is the slope. At a corner it is gamma w u'(t), or more if the need binds.
    """
    zero = like(t, 0)
    share = choice.share
    paid = where(share > zero, choice.slope, zero)
    gained = job.weight * terms[layout.UTILITY_FACTOR] * forms.marginal(form, t, job.q)
    # A job that would pay more than the slope wants a share, which has only underflowed.
    gained = where((share == zero) & (gained > choice.slope), choice.slope, gained)
    # Inside an edge it is the slope, even if rounding has left t just short of a kink.
    is_at_corner = (share == zero) | (share == like(t, 1))
    return where((gained > paid) & is_at_corner, gained, paid)


def bid(job: Job, terms: Any, j: Any, t: Any, cost: Any, multiplier: Any) -> Any:
    """The price below which the job would use resource j.

    That is (cost + lambda (a_j - t) - gamma d_j c_j) / d_j, where j's reduced cost is 0.
    """
    zero = like(t, 0)
    units = demand(job, j)
    most = cost + multiplier * (job.a[j] - t) - charge(job, zero, terms, j)
    return where(units > zero, most / units, zero)


def margin(form: Any, job: Job, charges: Any, widths: Any, terms: Any, choice: Choice) -> Any:
    """How far the job is from a tie: by how many `widths` prices must move to change its places.

    It keeps its places while each of these slacks is positive. The margin is the least slack, over
    how much it changes when every price moves by its width:

        |gamma w u'(end) - lambda|              of its optimum from either end of its edge
        lambda t - cost                         the reduced cost of idleness
        charge_j - cost - lambda (a_j - t)      the reduced cost of a resource that it does not use
    """
    a = job.a
    low_index, high_index, share, _, cost = choice
    zero = like(share, 0)
    one = like(share, 1)
    low = high = cost_width = zero
    for j in range(job.m):
        low = where(low_index == like(share, j), a[j], low)
        high = where(high_index == like(share, j), a[j], high)
        cost_width += where(share_of(j, choice) > zero, job.d[j * job.step] * widths[j], zero)
    run = high - low
    t = low + share * run
    multiplier = throughput_multiplier(form, job, terms, choice, t)
    # Inside an edge lambda is its slope, and so moves with the prices.
    is_inside = (share > zero) & (share < one)
    slope_width = where(is_inside, cost_width / run, zero)

    least = like(share, np.inf)
    for end in (low, high):  # no price draws the job to an end that it gains nothing from
        gain = job.weight * terms[layout.UTILITY_FACTOR] * forms.marginal(form, end, job.q)
        least = where(gain > zero, lesser(least, abs(gain - multiplier) / slope_width), least)

    may_slow_down = need_of(job, terms) < high
    is_never_idle = (low_index >= zero) | (share == one)
    to_idleness = (multiplier * t - cost) / (cost_width + slope_width * t)
    least = where(may_slow_down & is_never_idle, lesser(least, to_idleness), least)

    for j in range(job.m):
        reduced_cost = entry(charges, j) - cost - multiplier * (a[j] - t)
        width = job.d[j * job.step] * widths[j] + cost_width + slope_width * abs(a[j] - t)
        is_unused = (a[j] > zero) & (share_of(j, choice) == zero)
        is_candidate = is_unused & (may_slow_down | (a[j] >= high))
        least = where(is_candidate, lesser(least, reduced_cost / width), least)
    return least


def _in_range(x: Any, largest: Any) -> Any:
    """x = 0, or 1 / largest <= x <= largest."""
    return (x == like(x, 0)) | ((x * largest >= like(x, 1)) & (x <= largest))


def has_valid_throughputs(form: Any, job: Job, largest: Any) -> Any:
    """Whether they are valid, safe to compute with, and let the job have what it needs."""
    zero = like(job.top, 0)
    top = job.top
    j = 0
    is_valid = (top >= job.floor) & _in_range(top, largest)
    while j < job.m:
        is_valid = is_valid & (job.a[j] >= zero) & (job.a[j] <= largest)
        j += 1
    if anywhere(top == zero):
        is_valid = is_valid & ((top > zero) | (forms.value(form, top, job.q) > like(top, -np.inf)))
    return is_valid


def has_valid_parameters(form: Any, job: Job, count: Any, largest: Any) -> Any:
    """Whether the job's other numbers are valid and safe to compute with."""
    is_valid = (job.weight > like(job.weight, 0)) & (count <= largest) & forms.accepts(form, job.q)
    is_valid = is_valid & _in_range(job.weight, largest) & _in_range(job.floor, largest)
    for parameter in job.q:
        is_valid = is_valid & _in_range(abs(parameter), largest)
    for j in range(job.m if job.step else 1):
        is_valid = is_valid & _in_range(job.d[j], largest)
    for j in range(job.m if job.has_costs else 0):
        is_valid = is_valid & _in_range(job.c[j], largest)
    return is_valid
