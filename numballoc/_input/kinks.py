"""Finds where a utility's derivative jumps, from its values alone.

Over an interval [low, high] with the geometric middle t, the second difference

    log u'(low) + log u'(high) - 2 log u'(t)

soon vanishes under bisection if u' is smooth. Around a kink it stays as large as the jump.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .jobs import Jobs

Array = np.ndarray

# Throughputs as parts of a job's best. Kinks in one interval of this grid hide each other.
_GRID = np.geomspace(1e-7, 1, 161)
_BISECTIONS = 50  # of an interval, down to rounding
_INTERVALS = 1 << 20  # looked at together
_LEAST_JUMP = 1e-7  # relative; to miss a smaller one loses utility of the order of its square


def find_kinks(jobs: Jobs, top: Array) -> Array:
    """A column for each host job with its kinks, rising, as parts of `top`; filled up with inf."""
    if all(part.form.built_in for part in jobs.parts):  # their only kink is where they level off
        return np.empty((0, len(jobs)))
    jobs = replace(jobs, A=jobs.A[:, :0], demands=jobs.demands[:, :0])  # so that `take` is quick
    batches = np.array_split(np.arange(len(jobs)), 1 + len(jobs) * len(_GRID) // _INTERVALS)
    found = [_kinks_of(jobs.take(rows), top[rows]) for rows in batches]
    most = max(map(len, found))
    return np.hstack(
        [np.pad(k, ((0, most - len(k)), (0, 0)), constant_values=np.inf) for k in found]
    )


def _log_marginal(jobs: Jobs, t: Array) -> Array:
    return np.log(jobs.evaluate("marginal", t).clip(np.finfo(float).tiny))


def _kinks_of(jobs: Jobs, top: Array) -> Array:
    grid = _GRID[:, None] * top
    on_grid = _log_marginal(jobs, grid)
    is_falling = on_grid[:-1] > on_grid[1:]
    interval, job = is_falling.nonzero()
    low, high = grid[:-1][is_falling], grid[1:][is_falling]
    at_low, at_high = on_grid[:-1][is_falling], on_grid[1:][is_falling]
    for _ in range(_BISECTIONS):
        t = np.sqrt(low) * np.sqrt(high)
        at_t = _log_marginal(jobs.take(job), t)
        second_difference = at_low + at_high - 2 * at_t
        is_left = second_difference > 0  # whether u' falls more in the left half
        may_jump = np.abs(second_difference) > _LEAST_JUMP
        low = np.where(is_left, low, t)[may_jump]
        high = np.where(is_left, t, high)[may_jump]
        at_low = np.where(is_left, at_low, at_t)[may_jump]
        at_high = np.where(is_left, at_t, at_high)[may_jump]
        interval = interval[may_jump]
        job = job[may_jump]
        if not len(job):
            break
    kinks = np.full(grid.shape, np.inf)
    kinks[interval, job] = high / top[job]
    return np.sort(kinks, axis=0)[: np.bincount(job).max(initial=0)]
