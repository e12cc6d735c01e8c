"""The loops over limits. Their vectors over pairs begin with the limits', and go on to the highs.

With what is bought eliminated, a limit's equation is E dp = residual + d_usage, summed over its
teams. Team k's usage changes by a known amount, less S[k] d_paid[k], where S is its *curvature*.
Teams share no job, so the system is an arrow. Each team's caps are eliminated from its own S. The
sum of what is left is the Schur complement: one system in the resources' prices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._runtime.on_demand import scalar_loop
from .model import ROUNDING, TINY, Others, PricedLimits

Array = np.ndarray


class Arrow(NamedTuple):
    """The factors of the system."""

    pivots: Array  # by limit
    crosses: Array  # for each cap, the column and the row of S when it was eliminated
    schur: Array  # transposed, as LAPACK takes it, and scaled to a unit diagonal ...
    scale: Array  # ... by these
    swaps: Array  # of rows, once LAPACK has put the LU factors in its place


@scalar_loop
def find_paid(
    limits: PricedLimits, others: Others, variables: Array, paid: Array, usage: Array
) -> None:
    """Writes what each team pays, and what its other jobs then use."""
    teams, width = paid.shape
    for k in range(teams):
        for j in range(width):
            paid[k, j] = 0
    for limit in range(len(limits.low)):
        for k in range(limits.first_team[limit], limits.stop_team[limit]):
            paid[k, limits.resource[limit]] += limits.low[limit] + variables[limit]
    for k in range(teams):
        for j in range(width):
            fall = 0.0
            for other in range(width):
                fall += others.curvature[k, j, other] * (paid[k, other] - others.paid[k, other])
            usage[k, j] = others.usage[k, j] - fall


@scalar_loop
def evaluate_limits(limits: PricedLimits, variables: Array, usage: Array, implied: Array) -> None:
    """Writes the slacks that the point implies."""
    highs_at = len(limits.supply)
    for limit in range(highs_at):
        unsold = limits.supply[limit]
        for k in range(limits.first_team[limit], limits.stop_team[limit]):
            unsold -= usage[k, limits.resource[limit]]
        implied[limit] = unsold
    for b in range(len(limits.bounded)):
        implied[limits.bounded[b]] += variables[highs_at + b]
        implied[highs_at + b] = limits.width[b] - variables[limits.bounded[b]]


@scalar_loop
def eliminate_caps(limits: PricedLimits, D: Array, S: Array, out: Arrow) -> None:
    """Gaussian elimination, a cap at a time: S -= S[:, j] S[j, :] / (S[j, j] + E)."""
    pivots, crosses, schur, scale, _ = out
    highs_at, shared, width = len(pivots), len(scale), S.shape[1]
    for limit in range(highs_at):
        pivots[limit] = 1 / max(D[limit], TINY)
    for b in range(len(limits.bounded)):
        pivots[limits.bounded[b]] += D[highs_at + b]

    for cap in range(len(crosses)):
        k, j, E = (
            limits.first_team[shared + cap],
            limits.resource[shared + cap],
            pivots[shared + cap],
        )
        S[k, j, j] = max(S[k, j, j], 0.0)
        pivot = S[k, j, j] + E
        pivots[shared + cap] = pivot
        for other in range(width):
            crosses[cap, 0, other], crosses[cap, 1, other] = S[k, other, j], S[k, j, other]
        for one in range(width):
            factor = crosses[cap, 0, one] / pivot
            S[k, one, one] *= 1 + ROUNDING
            for other in range(width):
                S[k, one, other] -= factor * crosses[cap, 1, other]
        for other in range(width):  # the same for its own column and row, with no cancellation
            S[k, other, j] = crosses[cap, 0, other] * (E / pivot)
            S[k, j, other] = crosses[cap, 1, other] * (E / pivot)

    for one in range(shared):
        for other in range(shared):
            total = 0.0
            for k in range(len(S)):
                total += S[k, limits.resource[one], limits.resource[other]]
            schur[other, one] = total
        scale[one] = 1 / np.sqrt(max(schur[one, one], 0.0) * (1 + ROUNDING) + pivots[one])
    for one in range(shared):
        for other in range(shared):
            schur[one, other] = schur[one, other] * scale[one] * scale[other]
        schur[one, one] = 1


@scalar_loop
def step_prices(
    limits: PricedLimits,
    arrow: Arrow,
    D: Array,
    residual: Array,
    d_usage: Array,
    x: Array,
    d_paid: Array,
) -> None:
    """From `d_usage` at fixed prices to the step x, which it adds to `d_paid`."""
    pivots, crosses, lu, scale, swaps = arrow
    highs_at, shared, width = len(pivots), len(scale), d_paid.shape[1]
    for limit in range(highs_at):
        x[limit] = residual[limit]
    for b in range(len(limits.bounded)):
        x[limits.bounded[b]] -= D[highs_at + b] * residual[highs_at + b]

    # Forward: each cap's step at fixed resource prices changes its team's usage.
    for limit in range(shared, highs_at):
        k = limits.first_team[limit]
        x[limit] = (x[limit] + d_usage[k, limits.resource[limit]]) / pivots[limit]
        for j in range(width):
            d_usage[k, j] -= crosses[limit - shared, 0, j] * x[limit]
    for limit in range(shared):
        for k in range(len(d_usage)):
            x[limit] += d_usage[k, limits.resource[limit]]
        x[limit] *= scale[limit]

    # The Schur complement, by substitution. Row j of `lu` is its factors' column j.
    for j in range(shared):
        x[j], x[swaps[j]] = x[swaps[j]], x[j]
    for j in range(shared):
        for below in range(j + 1, shared):
            x[below] -= lu[j, below] * x[j]
    for j in range(shared - 1, -1, -1):
        x[j] /= lu[j, j]
        for above in range(j):
            x[above] -= lu[j, above] * x[j]

    # Back: the resources, the caps in reverse, and what is bought.
    for limit in range(shared):
        x[limit] *= scale[limit]
        for k in range(len(d_paid)):
            d_paid[k, limits.resource[limit]] = x[limit]
    for limit in range(highs_at - 1, shared - 1, -1):
        k, fall = limits.first_team[limit], 0.0
        for j in range(width):
            fall += crosses[limit - shared, 1, j] * d_paid[k, j]
        x[limit] -= fall / pivots[limit]
        d_paid[k, limits.resource[limit]] += x[limit]
    for b in range(len(limits.bounded)):
        x[highs_at + b] = D[highs_at + b] * (residual[highs_at + b] + x[limits.bounded[b]])
