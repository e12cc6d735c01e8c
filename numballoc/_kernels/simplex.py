"""The small linear program over cuts, by a primal simplex method that resumes from its last basis.

    maximise   gains @ x
    subject to excesses.T @ weights + slack - overuse = 0,  sum(weights) = 1,  x >= 0

with x = (slack, overuse, weights). A new cut or new gains leave the basis feasible, so a call
takes a few pivots: microseconds, where a call of `scipy.optimize.linprog` takes milliseconds.
`worth[j]` turns an amount of resource j into a number near 1, for comparing pivots.
"""

from __future__ import annotations

import numpy as np

from .compiling import linear_algebra

Array = np.ndarray


@linear_algebra
def _direction(inverse: Array, excesses: Array, variable: int, out: Array) -> None:
    """The variable's column in terms of the basis."""
    m = len(inverse) - 1
    for row in range(m + 1):
        if variable < m:
            out[row] = inverse[row, variable]
        elif variable < 2 * m:
            out[row] = -inverse[row, variable - m]
        else:
            total = inverse[row, m]
            for j in range(m):
                total += inverse[row, j] * excesses[np.uintp(variable - 2 * m), j]
            out[row] = total


@linear_algebra
def _pivot(inverse: Array, direction: Array, leaving: int) -> None:
    pivot_row, pivot = inverse[leaving], direction[leaving]
    for j in range(len(inverse)):
        pivot_row[j] /= pivot
    for row in range(len(inverse)):
        target, factor = inverse[row], direction[row]
        if row != leaving and factor != 0:
            for j in range(len(inverse)):
                target[j] -= factor * pivot_row[j]


@linear_algebra
def _factor(basis: Array, inverse: Array, excesses: Array, worth: Array, work: Array) -> bool:
    """Inverts the basis afresh, reordering it; returns whether it is regular and feasible."""
    m = len(worth)
    direction, placed = work[0], work[1]
    for row in range(m + 1):
        placed[row] = -1
        for j in range(m + 1):
            inverse[row, j] = row == j
    for variable in basis:
        if variable < 2 * m:
            placed[variable % m] = variable
            inverse[variable % m, variable % m] = 1 if variable < m else -1
    for variable in basis:
        if variable >= 2 * m:
            _direction(inverse, excesses, variable, direction)
            best, largest = -1, 0.0
            for row in range(m + 1):
                size = abs(direction[row]) * (worth[row] if row < m else 1.0)
                if placed[row] < 0 and size > largest:
                    best, largest = row, size
            if best < 0:
                return False
            _pivot(inverse, direction, best)
            placed[best] = variable
    for row in range(m + 1):
        basis[row] = placed[row]
        if not inverse[row, m] * (worth[row] if basis[row] < 2 * m else 1.0) > -1e-9:
            return False
    return True


@linear_algebra
def _entering(gains: Array, excesses: Array, worth: Array, basis: Array, duals: Array) -> int:
    """A variable whose entry would raise the objective, or -1. `gains` are in units near 1."""
    m = len(worth)
    best, largest = -1, 1e-14
    for variable in range(len(gains)):
        if variable < 2 * m:
            j = variable % m
            profit = (gains[variable] - (duals[j] if variable < m else -duals[j])) / worth[j]
        elif 0 <= best < 2 * m and largest > 1e-9:
            break  # a price out of range comes first, and spares a scan of the cuts
        else:
            profit = gains[variable] - duals[m]
            for j in range(m):
                profit -= duals[j] * excesses[np.uintp(variable - 2 * m), j]
        if profit > largest:
            is_basic = False
            for other in basis:
                is_basic |= other == variable or (
                    variable < 2 * m and abs(other - variable) == m and other < 2 * m
                )
            if not is_basic:
                best, largest = variable, profit
    return best


@linear_algebra
def _leaving(basis: Array, inverse: Array, direction: Array, worth: Array, sizes: Array) -> int:
    """Harris's ratio test: of the rows that block about first, the one with the largest pivot."""
    m = len(worth)
    step, biggest = np.inf, 0.0
    for row in range(m + 1):
        unit = worth[basis[row] % m] if basis[row] < 2 * m else 1.0
        sizes[row] = direction[row] * unit
        biggest = max(biggest, abs(sizes[row]))
        if sizes[row] > 0:
            step = min(step, (max(inverse[row, m], 0.0) * unit + 1e-15) / sizes[row])
    best, largest = -1, 1e-15 * biggest
    for row in range(m + 1):
        if sizes[row] > largest and inverse[row, m] <= step * direction[row]:
            best, largest = row, sizes[row]
    return best


def optimise(
    gains: Array, excesses: Array, worth: Array, basis: Array, inverse: Array, refactor: bool,
    start: int, weights: Array,
) -> int:  # fmt: skip
    """Fills `weights`, and returns the number of pivots.

    `basis` and its `inverse` carry over between calls. If the basis is unusable (or all -1), the
    method starts again from the cut `start` alone.
    """
    m = len(worth)
    work, duals = np.empty((2, m + 1)), np.empty(m + 1)
    if basis[0] < 0 or (refactor and not _factor(basis, inverse, excesses, worth, work)):
        for j in range(m):
            basis[j] = j if excesses[start, j] <= 0 else m + j
        basis[m] = 2 * m + start
        _factor(basis, inverse, excesses, worth, work)
    pivots = 0
    while True:
        for j in range(m + 1):
            duals[j] = 0
        for row in range(m + 1):
            gain = gains[basis[row]]
            for j in range(m + 1):
                duals[j] += gain * inverse[row, j]
        entering = _entering(gains, excesses, worth, basis, duals)
        if entering < 0 or pivots > 50 + 20 * m:  # rounding can make it cycle
            break
        _direction(inverse, excesses, entering, work[0])
        leaving = _leaving(basis, inverse, work[0], worth, work[1])
        if leaving < 0:
            break
        _pivot(inverse, work[0], leaving)
        basis[leaving] = entering
        pivots += 1

    # One step of iterative refinement, since the weights must meet the limits to rounding.
    residual = work[0]
    for j in range(m + 1):
        residual[j] = j == m
    for row in range(m + 1):
        variable, amount = basis[row], inverse[row, m]
        if variable < 2 * m:
            residual[variable % m] -= amount if variable < m else -amount
        else:
            residual[m] -= amount
            for j in range(m):
                residual[j] -= amount * excesses[np.uintp(variable - 2 * m), j]
    for row in range(m + 1):
        if basis[row] >= 2 * m:
            amount = inverse[row, m]
            for j in range(m + 1):
                amount += inverse[row, j] * residual[j]
            weights[basis[row] - 2 * m] = max(amount, 0.0)
    return pivots
