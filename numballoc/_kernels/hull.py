"""One job's mathematics, run by a CUDA thread on scalars and by the CPU on lanes of jobs.

A job sees the points (a_j, c_j), throughput and cost, and idleness at (0, 0). The cheapest way to
reach a throughput lies on their lower convex hull. Gift wrapping walks that hull from (0, 0), an
edge at a time, and stops on the edge where marginal utility falls below the slope.

`a[j]` is the job's throughput and `d[j * step]` its demand: with step 0 one demand serves all.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import forms, layout
from .compiling import inline
from .elementary import anywhere, clip, lesser, like, where


@inline
def best_throughput(a: Any, is_open: Any) -> Any:
    top = like(a[0], 0)
    for j in range(len(is_open)):
        if is_open[j]:
            top = where(a[j] > top, a[j], top)
    return top


@inline
def flattest_edge(
    a: Any, d: Any, step: int, prices: Any, is_open: Any, low: Any, low_cost: Any
) -> tuple[Any, Any, Any, Any]:
    """One step of gift wrapping: the next corner's index and throughput, and the run and rise."""
    zero = like(low, 0)
    index, high, run, rise = like(low, -1), low, zero, like(low, 1)
    for j in range(len(is_open)):
        if is_open[j]:
            trial_run, trial_rise = a[j] - low, d[j * step] * prices[j] - low_cost
            flatter = (trial_run > zero) & (trial_rise * run < rise * trial_run)
            index, high = where(flatter, like(low, j), index), where(flatter, a[j], high)
            run, rise = where(flatter, trial_run, run), where(flatter, trial_rise, rise)
    return index, high, run, rise


@inline
def respond(
    form: Any, q: Any, weight: Any, floor: Any, top: Any, a: Any, d: Any, step: int, prices: Any,
    terms: Any, is_open: Any,
) -> tuple[Any, Any, Any, Any, Any]:  # fmt: skip
    """The job's best use of its time at these prices.

    Returns its edge's two resources (-1 is idleness), the share of time on the second, the
    edge's slope, and the cost.
    """
    greed = weight * terms[layout.GREED]
    by_level, by_floor = weight * terms[layout.LEVEL], floor * terms[layout.GUARANTEE]
    need = where(by_level > by_floor, by_level, by_floor)
    zero = like(top, 0)
    low_index, low, low_cost = like(top, -1), zero, zero
    while True:  # `low` rises at each turn, so there are at most m
        high_index, high, run, rise = flattest_edge(a, d, step, prices, is_open, low, low_cost)
        gains = greed * (forms.marginal(form, high, q) * run) > rise
        walks_on = (low < high) & (high < top) & ((high < need) | gains)
        if not anywhere(walks_on):
            break
        low_index, low = where(walks_on, high_index, low_index), where(walks_on, high, low)
        low_cost = where(walks_on, low_cost + rise, low_cost)
    slope = where(rise > zero, rise / run, zero)  # rounding can tip a flat edge downhill
    t = need
    if terms[layout.GREED] > 0:
        t = forms.wanted(form, slope / greed, low, high, q)
        t = where(t > need, t, need)
    share = clip((t - low) / run, zero, like(top, 1))
    share = where(run > zero, share, zero)
    return low_index, high_index, share, slope, low_cost + share * rise


@inline
def share_of(j: int, low_index: Any, high_index: Any, share: Any) -> Any:
    """A response's share of time on resource j."""
    index = like(share, j)
    return where(
        high_index == index,
        share,
        where(low_index == index, like(share, 1) - share, like(share, 0)),
    )


@inline
def pressure(weight: Any, floor: Any, terms: Any, slope: Any) -> Any:
    """How fast the job's cost rises with the level or, at level 0, with the guarantee."""
    zero, level = like(slope, 0), terms[layout.LEVEL]
    rate = where(weight * level >= floor, weight, zero) if level > 0 else floor
    return where(rate > zero, rate * slope, zero)


@inline
def worth_of_throughput(form: Any, q: Any, greed: Any, t: Any, share: Any, slope: Any) -> Any:
    """What the job would pay for one more unit of throughput."""
    zero = like(t, 0)
    paid, gained = where(share > zero, slope, zero), greed * forms.marginal(form, t, q)
    # Between two places it is the slope, even if rounding has left t just short of a kink.
    return where((gained > paid) & ((share == zero) | (share == like(t, 1))), gained, paid)


@inline
def bid(a: Any, demand: Any, t: Any, cost: Any, worth: Any) -> Any:
    """The price below which the job would use a resource of throughput `a`."""
    return where(demand > like(a, 0), (cost + worth * (a - t)) / demand, like(a, 0))


@inline
def margin(
    form: Any, q: Any, greed: Any, a: Any, d: Any, step: int, prices: Any, doubts: Any,
    is_open: Any, choice: Any,
) -> Any:  # fmt: skip
    """How far the job is from a tie: by how many `doubts` prices must move to change its places."""
    low_index, high_index, share, slope, cost = choice
    zero, one = like(share, 0), like(share, 1)
    low = high = own_doubt = zero
    for j in range(len(is_open)):
        is_low, is_high = low_index == like(share, j), high_index == like(share, j)
        low, high = where(is_low, a[j], low), where(is_high, a[j], high)
        own_doubt += where(is_low | is_high, d[j * step] * doubts[j], zero)
    run = high - low
    t, is_between = low + share * run, (share > zero) & (share < one)
    worth = worth_of_throughput(form, q, greed, t, share, slope)
    # Between two places the worth is their edge's slope, which the doubt tilts.
    tilt = where(is_between, own_doubt / run, zero)
    least = like(share, np.inf)
    for end in (low, high):  # no price draws the job to an end that it gains nothing from
        gain = greed * forms.marginal(form, end, q)
        least = where(gain > zero, lesser(least, abs(gain - worth) / tilt), least)
    is_busy = (low_index >= zero) | (share == one)
    least = where(is_busy, lesser(least, (worth * t - cost) / (own_doubt + tilt * t)), least)
    for j in range(len(is_open)):
        if is_open[j]:
            loss = d[j * step] * prices[j] - cost - worth * (a[j] - t)
            doubt = d[j * step] * doubts[j] + own_doubt + tilt * abs(a[j] - t)
            is_spare = (a[j] > zero) & (share_of(j, low_index, high_index, share) == zero)
            least = where(is_spare, lesser(least, loss / doubt), least)
    return least


@inline
def _in_range(x: Any, largest: Any) -> Any:
    return (x == like(x, 0)) | ((x * largest >= like(x, 1)) & (x <= largest))


@inline
def is_sound(
    form: Any, q: Any, weight: Any, floor: Any, top: Any, a: Any, d: Any, step: int, m: int,
    largest: Any,
) -> Any:  # fmt: skip
    """Whether a job's numbers are valid, safe to compute with, and let it have what it needs."""
    zero = like(top, 0)
    sound = (weight > zero) & (top >= floor) & forms.accepts(form, q)
    sound &= _in_range(weight, largest) & _in_range(floor, largest) & _in_range(top, largest)
    sound &= _in_range(abs(q[0]), largest) & _in_range(abs(q[1]), largest)
    sound &= _in_range(abs(q[2]), largest) & _in_range(abs(q[3]), largest)
    for j in range(m):
        sound &= (a[j] >= zero) & (a[j] <= largest)
    for j in range(m if step else 1):
        sound &= _in_range(d[j], largest)
    if anywhere(top == zero):
        sound &= (top > zero) | (forms.value(form, top, q) > like(top, -np.inf))
    return sound


def corners(a: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """One job's whole hull: the indices of its corners, by rising throughput."""
    found, count = np.empty(len(a), np.intp), 0
    ones, is_open = np.ones(1), np.ones(len(a), np.bool_)
    low = low_cost = last_run = last_rise = 0.0
    while True:
        index, high, run, rise = flattest_edge(a, ones, 0, prices, is_open, low, low_cost)
        if index < 0:
            return found[:count]
        if count and rise * last_run <= last_rise * run:  # the last point lay on this edge
            count -= 1
        found[count] = index
        count, low, low_cost, last_run, last_rise = count + 1, high, prices[int(index)], run, rise
