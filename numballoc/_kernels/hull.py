"""One job's mathematics: a CUDA thread runs it on scalars, a CPU on lanes, NumPy on arrays of jobs.

A job sees the points (a_j, c_j), throughput and cost, and idleness at (0, 0). The cheapest way to
reach a throughput lies on their lower convex hull. Gift wrapping walks that hull from (0, 0), an
edge at a time, and stops on the edge where marginal utility falls below the slope.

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
    c: Any  # its cost of holding a unit of each resource, ...
    has_costs: int  # ... if it has any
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
    low_cost: Any
    rise: Any  # of the cost, along the edge
    slope: Any


class Choice(NamedTuple):
    """A job's use of its time: an edge of its hull, and a point on it."""

    low_index: Any  # the two resources; -1 is idleness
    high_index: Any
    share: Any  # of the time, on the second
    slope: Any
    cost: Any


def best_throughput(a: Any, m: int, is_open: Any) -> Any:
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
    """What all of its time on resource j would cost the job. Costs are weighed as utility is."""
    if job.has_costs:
        return demand(job, j) * (job.c[j] * terms[layout.GREED] + price)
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
        flatter = (trial_run > zero) & (trial_rise * run < rise * trial_run)
        index = where(flatter, like(low, j), index)
        high = where(flatter, job.a[j], high)
        run = where(flatter, trial_run, run)
        rise = where(flatter, trial_rise, rise)
        j += 1
    return index, high, run, rise


def need_of(job: Job, terms: Any) -> Any:
    return greater(job.floor * terms[layout.GUARANTEE], job.weight * terms[layout.LEVEL])


def walk(form: Any, job: Job, charges: Any, terms: Any) -> Edge:
    """The edge that holds the job's best throughput, given its `charge` for each resource."""
    greed = job.weight * terms[layout.GREED]
    zero = like(job.top, 0)
    need = need_of(job, terms)
    low_index = like(zero, -1)
    low = zero
    low_cost = zero
    while True:  # `low` rises at each turn, so there are at most m
        high_index, high, run, rise = next_edge(job, charges, low, low_cost)
        gains = greed * (forms.marginal(form, high, job.q) * run) > rise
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
    """The job's best use of its time: where w u'(t) is the hull's slope, unless it needs more."""
    edge = walk(form, job, charges, terms)
    t = need_of(job, terms)
    if terms[layout.GREED] > 0:
        marginal = edge.slope / (job.weight * terms[layout.GREED])
        t = greater(t, forms.wanted(form, marginal, edge.low, edge.high, job.q))
    return choose(edge, t)


def share_of(j: Any, choice: Choice) -> Any:
    """A response's share of time on resource j."""
    share = choice.share
    index = like(choice.share, j)
    rest = where(choice.low_index == index, like(share, 1) - share, like(share, 0))
    return where(choice.high_index == index, share, rest)


def pressure(job: Job, terms: Any, choice: Choice) -> Any:
    """How fast the job's cost rises with the level or, at level 0, with the guarantee."""
    zero = like(choice.slope, 0)
    level = terms[layout.LEVEL]
    rate = where(job.weight * level >= job.floor, job.weight, zero) if level > 0 else job.floor
    return where(rate > zero, rate * choice.slope, zero)


def worth_of_throughput(form: Any, job: Job, terms: Any, choice: Choice, t: Any) -> Any:
    """What the job would pay for one more unit of throughput."""
    zero = like(t, 0)
    share = choice.share
    paid = where(share > zero, choice.slope, zero)
    gained = job.weight * terms[layout.GREED] * forms.marginal(form, t, job.q)
    # A job that would pay more than the slope wants a share, which has only underflowed.
    gained = where((share == zero) & (gained > choice.slope), choice.slope, gained)
    # Between two places it is the slope, even if rounding has left t just short of a kink.
    return where((gained > paid) & ((share == zero) | (share == like(t, 1))), gained, paid)


def bid(job: Job, terms: Any, j: Any, t: Any, cost: Any, worth: Any) -> Any:
    """The price below which the job would use resource j."""
    zero = like(t, 0)
    units = demand(job, j)
    most = cost + worth * (job.a[j] - t) - charge(job, zero, terms, j)
    return where(units > zero, most / units, zero)


def margin(form: Any, job: Job, charges: Any, doubts: Any, terms: Any, choice: Choice) -> Any:
    """How far the job is from a tie: by how many `doubts` prices must move to change its places."""
    a = job.a
    d = job.d
    step = job.step
    (low_index, high_index, share, _, cost) = choice
    zero = like(share, 0)
    one = like(share, 1)
    low = high = own_doubt = zero
    for j in range(job.m):
        is_low = low_index == like(share, j)
        is_high = high_index == like(share, j)
        low = where(is_low, a[j], low)
        high = where(is_high, a[j], high)
        own_doubt += where(share_of(j, choice) > zero, d[j * step] * doubts[j], zero)
    run = high - low
    t = low + share * run
    is_between = (share > zero) & (share < one)
    worth = worth_of_throughput(form, job, terms, choice, t)
    # Between two places the worth is their edge's slope, which the doubt tilts.
    tilt = where(is_between, own_doubt / run, zero)
    least = like(share, np.inf)
    for end in (low, high):  # no price draws the job to an end that it gains nothing from
        gain = job.weight * terms[layout.GREED] * forms.marginal(form, end, job.q)
        least = where(gain > zero, lesser(least, abs(gain - worth) / tilt), least)
    has_leeway = need_of(job, terms) < high  # or else no slower place will do
    is_busy = has_leeway & ((low_index >= zero) | (share == one))
    least = where(is_busy, lesser(least, (worth * t - cost) / (own_doubt + tilt * t)), least)
    for j in range(job.m):
        loss = entry(charges, j) - cost - worth * (a[j] - t)
        doubt = d[j * step] * doubts[j] + own_doubt + tilt * abs(a[j] - t)
        is_spare = (a[j] > zero) & (share_of(j, choice) == zero)
        is_spare = is_spare & (has_leeway | (a[j] >= high))
        least = where(is_spare, lesser(least, loss / doubt), least)
    return least


def _in_range(x: Any, largest: Any) -> Any:
    return (x == like(x, 0)) | ((x * largest >= like(x, 1)) & (x <= largest))


def has_sound_throughputs(form: Any, job: Job, largest: Any) -> Any:
    """Whether they are valid, safe to compute with, and let the job have what it needs."""
    zero = like(job.top, 0)
    top = job.top
    j = 0
    sound = (top >= job.floor) & _in_range(top, largest)
    while j < job.m:
        sound = sound & (job.a[j] >= zero) & (job.a[j] <= largest)
        j += 1
    if anywhere(top == zero):
        sound = sound & ((top > zero) | (forms.value(form, top, job.q) > like(top, -np.inf)))
    return sound


def has_sound_terms(form: Any, job: Job, count: Any, largest: Any) -> Any:
    """Whether the job's other numbers are valid and safe to compute with."""
    sound = (job.weight > like(job.weight, 0)) & (count <= largest) & forms.accepts(form, job.q)
    sound = sound & _in_range(job.weight, largest) & _in_range(job.floor, largest)
    for parameter in job.q:
        sound = sound & _in_range(abs(parameter), largest)
    for j in range(job.m if job.step else 1):
        sound = sound & _in_range(job.d[j], largest)
    for j in range(job.m if job.has_costs else 0):
        sound = sound & _in_range(job.c[j], largest)
    return sound
