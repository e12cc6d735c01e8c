"""What goes into a sweep kernel and what comes out, on any device."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# What a sweep does besides summing utility and usage.
WRITE = 1  # store X
AUDIT = 2  # check the input
LEVELS = 4  # measure the pressure and the lowest throughputs
BIDS = 8  # find each cell's highest bid
NARROW = 16  # round shares to float32, the type that X will have
PINNED = 32  # some jobs are pinned
MARGINS = 64  # put `hull.margin` in X's first column; MIX holds the doubt in each price
USAGE_ONLY = 128  # the utility and its scale may be left out
ORDERED = 256  # the jobs are taken in a given order

# A recipe has these three rows for each response and team. A closed resource's price is inf.
PRICES, MIX, TERMS = range(3)
GREED, LEVEL, GUARANTEE = range(3)  # the terms
FEW = 4  # up to this many resources share one unrolled kernel; shorter rows are filled up with 0

# A cell is one team's part of one resource; they are listed team by team.
# A sweep returns sums, followed by each cell's usage ...
UTILITY, SCALE, PRESSURE, SPENT, SUMS = range(5)
# ... and minima, followed by each cell's highest bid. Maxima are stored negated.
FAULT, REACH, LARGEST, LOWEST, FLOORS_MET, CHEAPEST, MINIMA = range(7)

# Input of these magnitudes and their inverses keeps slopes and marginal utilities finite.
LARGEST_INPUT = {np.dtype(np.float32): 1e10, np.dtype(np.float64): 1e290}
# Beside a greatest price of 1, a lesser one than this would underflow in a product.
LEAST_PRICE = {np.dtype(np.float32): 1e-18, np.dtype(np.float64): 0.0}


class Block(NamedTuple):
    """Per-job arrays of one float type. One with a single row holds for every job."""

    A: Any  # (n, m)
    demands: Any  # (n or 1, m or 1)
    costs: Any  # (n or 1, m), or a lone 0
    weights: Any
    floors: Any
    counts: Any
    q0: Any
    q1: Any
    q2: Any
    q3: Any


class Piece(NamedTuple):
    """The jobs in `rows` of a block, which have one utility; all of them, if `rows` is empty."""

    form: Any
    block: Block
    rows: np.ndarray
    is_open: np.ndarray  # (teams, m)
    has_costs: bool


class Chunk(NamedTuple):
    """A run of one team's jobs, which one thread or block of threads works through."""

    first: int
    stop: int
    team: int


def chunks_of(sizes: np.ndarray, length: int) -> np.ndarray:
    """A row for each `Chunk` of up to `length` jobs, for teams of these sizes in a row."""
    ends = np.cumsum(sizes)
    counts = -(-sizes // length)
    team = np.repeat(np.arange(len(sizes)), counts)
    first = (ends - sizes)[team] + length * (np.arange(len(team)) - np.searchsorted(team, team))
    return np.column_stack([first, np.minimum(first + length, ends[team]), team])


def in_team_order(teams: np.ndarray, n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts n jobs by team, empty if they are sorted; and each team's size."""
    if len(teams) == 1:
        return np.empty(0, np.intp), n * (np.arange(count) == teams[0])
    is_sorted = (teams[:-1] <= teams[1:]).all()
    short = teams.astype(np.min_scalar_type(count))  # NumPy has a radix sort for these
    order = np.empty(0, np.intp) if is_sorted else short.argsort(kind="stable")
    return order, np.bincount(teams, minlength=count)


def first_at_least(pinned: Any, count: int, row: int) -> int:
    """Where `row` is, or would be, among the rising rows of the pinned jobs."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pinned[middle] < row else (low, middle)
    return low
