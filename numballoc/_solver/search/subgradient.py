"""The paper's projected subgradient method, in units that make the prices alike."""

from __future__ import annotations

import math
from itertools import count

import numpy as np

from ..dual.iteration import iterate
from ..dual.progress import Progress, Target, Task, is_over, scales_at, stage

_FIRST_STRIDE = 0.3  # in units where Newton's step would be near 1


@stage("subgradient")
def subgradient(task: Task, progress: Progress) -> Progress:
    """p = max(p - alpha (R - r), 0), where the length of the step shrinks as 1 / sqrt(k)."""
    cut = progress.best
    for k in count(1):
        if is_over(task, progress, Target(task.tol, error=None)):
            break
        scales = scales_at(task, progress.best)
        direction = (task.dual.supply - cut.response.usage) * (scales.step / scales.money)
        direction[(cut.prices <= 0) & (direction > 0)] = 0
        length = _FIRST_STRIDE / k**0.5 / (np.linalg.norm(direction) or 1)
        prices = np.maximum(cut.prices - length * scales.step * direction, 0)
        is_due = k % math.isqrt(k) == 0  # looking for a blend costs more as the responses add up
        progress = iterate(task, progress, prices, gap=task.tol * is_due)
        cut = progress.cuts[-1]
    return progress
