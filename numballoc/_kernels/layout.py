"""What goes into a sweep and what comes out, on any device.

From large to small: a back end cuts the jobs into `Block`s, a block into a `Piece` for each
utility, and a piece into `Chunk`s for its threads. A thread takes a *tile* of jobs at a time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# The *tasks*: what a sweep does besides summing utility and usage.
WRITE = 1  # store X
CHECK = 2  # check the input, and find FIRST_INVALID, LEVEL_CEILING and LARGEST
LEVELS = 4  # find MARGINAL_COST, LEAST_LEVEL, FLOORS_MET and LEAST_SLOPE
BIDS = 8  # of one response, find each cell's highest `hull.bid`; its usage may be left out
MARGINS = 64  # put `hull.margin` in X's first column; MIX holds each price's width
USAGE_ONLY = 128  # all totals but the usage may be left out
# A back end sets these for its own kernel, if that needs telling.
ROUND_TO_FLOAT32 = 16  # round the shares to the type that X will have
HAS_FIXED = 32  # some jobs' shares are given
ORDERED = 256  # the jobs are taken in a given order

# A blend has these three rows for each response and team. A closed resource's price is inf.
PRICES, MIX, TERMS = range(3)
# The terms of `hull`'s subproblem.
UTILITY_FACTOR = 0  # gamma: 0 if a job buys just its need, else 1 in the unit of the prices
LEVEL = 1  # L: the least t / w
FLOOR_FACTOR = 2  # phi: the part of its floor that a job must have
FEW = 4  # up to this many resources share one unrolled kernel; shorter rows are filled up with 0

# A *cell* is one team's part of one resource; they are listed team by team.
# A sweep returns these SUMS over the jobs, followed by each cell's usage.
UTILITY = 0  # w u(t)
SCALE = 1  # w * `Form.scale`, or the job's costs if those are greater
MARGINAL_COST = 2  # `hull.marginal_cost`, for a blend of one response
SPENT = 3  # (d * c) @ x
SUMS = 4
# It also returns these MINIMA, followed by each cell's highest bid. Maxima are stored negated.
FIRST_INVALID = 0  # the row of a job that fails the check
LEVEL_CEILING = 1  # top / w
LARGEST = 2  # -top
LEAST_LEVEL = 3  # t / w
FLOORS_MET = 4  # t / floor
LEAST_SLOPE = 5  # of the job's edge in the last response, in the kernel's unit of prices
MINIMA = 6

# The input's magnitudes must lie between these and their inverses, which leaves room to compute.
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
    q0: Any  # the utility's parameters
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
    team_stops = np.cumsum(sizes)
    team_starts = team_stops - sizes
    team = np.repeat(np.arange(len(sizes)), ceiling_ratio(sizes, length))
    number_in_team = np.arange(len(team)) - np.searchsorted(team, team)
    first = team_starts[team] + length * number_in_team
    return np.column_stack([first, np.minimum(first + length, team_stops[team]), team])


def ceiling_ratio(count: Any, size: int) -> Any:
    """ceil(count / size), in integers."""
    return -(-count // size)


def in_team_order(teams: np.ndarray, n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts n jobs by team, empty if they are sorted; and each team's size."""
    if len(teams) == 1:
        return np.empty(0, np.intp), n * (np.arange(count) == teams[0])
    is_sorted = (teams[:-1] <= teams[1:]).all()
    narrow = teams.astype(np.min_scalar_type(count))  # NumPy has a radix sort for these
    order = np.empty(0, np.intp) if is_sorted else narrow.argsort(kind="stable")
    return order, np.bincount(teams, minlength=count)


def first_at_least(rows: Any, count: int, row: int) -> int:
    """Where `row` is, or would be, among the first `count` of some rising rows."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low
