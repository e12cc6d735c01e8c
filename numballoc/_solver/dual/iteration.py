"""One update of the prices: a pass over all jobs, and its line in the log."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels import layout
from ..interior.path import Unique
from .duals import Cut
from .progress import Progress, Task
from .recovery import recover, scaled_into_limits

_BELOW_BOUND = 0.4  # of the gap that is wanted


def iterate(
    task: Task,
    progress: Progress | None,
    prices: np.ndarray,
    *,
    gap: float | None = None,
    writes: bool = False,
) -> Progress:
    """Evaluates the dual function. With a `gap`, it also looks for an allocation within that.

    If it `writes`, X holds the response afterwards.
    """
    dual, estimate = task.dual, task.estimate
    if progress is not None and progress.bound < dual.ceiling:
        # A level just under the bound is one that some blend of responses can reach.
        estimate = progress.bound * (1 - _BELOW_BOUND * min(gap or 0, 1))
    writes = writes and dual.market.backend.writes_freely
    cut = dual.evaluate(prices, estimate, layout.WRITE if writes else 0)
    if progress is None:
        progress = Progress((cut,), cut, min(cut.bound, dual.ceiling), task.seed)
    else:
        progress = progress.with_cut(cut)
    progress = progress.with_allocation(dual, cut.response)
    # In float32, a limit counts as sold out with more left than a tight tol allows.
    is_answer = progress.answer is cut.response and progress.gap <= task.tol
    if is_answer and dual.clears(cut.response, cut):
        progress = progress._replace(best=cut, bound=min(cut.bound, dual.ceiling), is_exact=True)
        # A lone price of a level is fixed by its scaling.
        progress = progress._replace(unique=Unique(worth=dual.maximises_level and len(prices) == 1))
    elif gap is not None and gap < progress.gap:
        progress = recover(task, progress, gap)
    report(task, progress, cut)
    return progress


def report(task: Task, progress: Progress, cut: Cut) -> None:
    known = progress.answer
    if known is None and task.log.settings.observers:  # it takes a pass, so only if one is watching
        known = scaled_into_limits(task.dual, cut.response.blend, cut.response.usage, tasks=0)
    value, scale = (-math.inf, math.inf) if known is None else (known.value, known.scale)
    task.log.record(task.dual.market, cut, value, progress.bound, scale)
