"""What goes into a sweep kernel and what comes out, on any device."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# What a sweep does besides summing utility and usage.
WRITE = 1  # store X
AUDIT = 2  # check the input
LEVELS = 4  # measure the pressure and the lowest throughputs
BIDS = 8  # find what each closed resource would fetch
NARROW = 16  # round shares to float32, the type that X will have
RESPOND = 32  # the blend is not empty; a GPU is never sent an empty array
PINNED = 64  # some jobs are pinned, for the same reason
MARGINS = 128  # put `hull.margin` in X's first column; MIX holds the doubt in each price
USAGE_ONLY = 256  # the utility and its scale may be left out

# A recipe has these three rows for each response in the blend. A closed resource's price is inf.
PRICES, MIX, TERMS = range(3)
GREED, LEVEL, GUARANTEE = range(3)  # the terms
FEW = 4  # up to this many resources share one unrolled kernel; shorter rows are filled up with 0

# A sweep returns sums, followed by each resource's usage ...
UTILITY, SCALE, PRESSURE, SUMS = range(4)
# ... and minima, followed by each resource's highest bid. Maxima are stored negated.
FAULT, REACH, LARGEST, LOWEST, FLOORS_MET, CHEAPEST, MINIMA = range(7)

# Input of these magnitudes and their inverses keeps slopes and marginal utilities finite.
LARGEST_INPUT = {np.dtype(np.float32): 1e10, np.dtype(np.float64): 1e290}
# Beside a greatest price of 1, a lesser one than this would underflow in a product.
LEAST_PRICE = {np.dtype(np.float32): 1e-18, np.dtype(np.float64): 0.0}


class Block(NamedTuple):
    """Per-job arrays of one float type. One with a single row holds for every job."""

    A: Any  # (n, m)
    demands: Any  # (n or 1, m or 1)
    weights: Any
    floors: Any
    counts: Any
    q0: Any
    q1: Any
    q2: Any
    q3: Any


def first_at_least(pinned: Any, count: int, row: int) -> int:
    """Where `row` is, or would be, among the rising rows of the pinned jobs."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pinned[middle] < row else (low, middle)
    return low
