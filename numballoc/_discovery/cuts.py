"""What the responses so far say: the next prices to try, and whether a blend of them will do.

Under ties no single response is both feasible and good, since whole groups of jobs jump together. A
blend has the blended usage and, by concavity, at least the blended utility.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from .duals import Outcome

Array = np.ndarray

_PIVOTS = 30  # for each column; SciPy's 3 are too few among cuts that are almost parallel
_FLATTEST = 1e-12  # curvature, against that of the prices one at a time; less is rounding


def _least_squares(matrix: Array, target: Array) -> Array:
    """The x >= 0 that brings matrix @ x nearest to `target`; 0 if that cannot be found."""
    norms = np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    try:
        return nnls(matrix / norms, target, maxiter=_PIVOTS * len(norms))[0] / norms
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(len(norms))


def mixture_within(
    outcomes: Sequence[Outcome], limits: Array, bound: float, gap: float, leeway: float
) -> tuple[list[Outcome], Array] | None:
    """Outcomes, and weights for them, that keep the limits and come within `gap` of `bound`."""
    outcomes = [outcome for outcome in outcomes if np.isfinite(outcome.value + outcome.scale)]
    if len(outcomes) < 2:
        return None
    values, scales = np.array([(outcome.value, outcome.scale) for outcome in outcomes]).T
    # In a blend, each of these rows must come to 0 or less.
    excess = np.array([outcome.usage for outcome in outcomes]).T / limits[:, None] - 1
    short = (bound - values - gap * scales) / scales[-1:].clip(
        min=np.sort(scales)[len(scales) // 2]
    )
    rows = np.vstack([excess[(excess > 0).any(axis=1)], short])
    if not (rows.min(axis=1) <= leeway).all():
        return None
    count, size = len(outcomes), len(rows)
    matrix = np.zeros((size + 1, count + size))
    matrix[:size, :count], matrix[:size, count:], matrix[size, :count] = rows, np.eye(size), 1
    weights = _least_squares(matrix, np.eye(size + 1)[-1])[:count]
    weights /= weights.sum()
    if not (rows @ weights <= min(leeway, gap / 16)).all():  # well within the part of tol left
        return None
    return [outcomes[k] for k in weights.nonzero()[0]], weights[weights > 0]


def model_minimum(
    heights: Array, slopes: Array, hessian: Array, low: Array, high: Array, most: float
) -> tuple[Array, float]:
    """The x in a box that minimises max(heights + slopes @ x) + x @ hessian @ x / 2, and that max.

    With r for the max, (r + most)**2 / (2 * most) stands in for r, which it nearly is while
    |r| << most. That leaves the least distance to a polyhedron: nonnegative least squares.
    """
    units = np.abs(hessian.diagonal()) ** -0.5
    m, count, unit = len(low), len(heights), np.identity(len(low) + 2)
    root, has_failed = dpotrf(hessian * units * units[:, None] + _FLATTEST * unit[2:, 2:])
    if has_failed or not m:
        return 0 * low, 0.0
    to_x = (units * most**0.5)[:, None] * dtrtri(root)[0]
    rows = np.zeros((count + 2 * m, m + 2))  # rows[:, :-1] @ (y, 1 + r / most) >= rows[:, -1]
    rows[:count, :m], rows[:count, m], rows[:count, -1] = -slopes @ to_x, most, heights + most
    rows[count:, :m], rows[count:, -1] = np.concatenate([to_x, -to_x]), np.concatenate([low, -high])
    weights = _least_squares(rows.T, unit[-1])
    residual = weights @ rows
    x = np.minimum(np.maximum(to_x @ residual[:m] / (1 - residual[-1]), low), high)
    x = np.where(weights[count : count + m] > 0, low, x)
    return x, float((heights + slopes @ x).max())
