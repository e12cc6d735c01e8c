"""Measures the gap of a settlement, and checks whether it is a market equilibrium."""

from __future__ import annotations

import numpy as np

from .._backends.blend import Blend
from .._finish.path import ACCURACY
from .._input.teams import by_team
from .duals import Dual
from .iteration import report
from .progress import Progress, Task
from .screen import Held
from .settle import Settlement


def certify(task: Task, progress: Progress, held: Held, settlement: Settlement) -> Progress:
    """Keeps the allocation and the prices if they are better; both, if they are an equilibrium."""
    dual, (allocation, prices, level, _) = task.dual, settlement
    cut = dual.cut_at_optimum(prices, level)
    progress = progress.with_cut(cut).with_allocation(dual, allocation)
    is_exact = dual.is_feasible(allocation) and dual.clears(allocation, cut)
    if is_exact and (dual.maximises_level or _have_their_best(task, held, allocation.blend)):
        progress = Progress(progress.cuts, cut, min(cut.bound, dual.ceiling), allocation, True)
        if progress.gap > task.tol:
            progress = _bounded_from_above(dual, progress, level)
    report(task, progress, cut)
    return progress


def _bounded_from_above(dual: Dual, progress: Progress, level: float) -> Progress:
    """With the prices raised by their own error, if that gives the better bound.

    A price that is a little low lets tied jobs gain on all of their time. Where the supply is
    minute, that outweighs the objective.
    """
    cut = dual.cut_at_optimum(progress.best.prices * (1 + ACCURACY), level)
    if cut.bound >= progress.bound:
        return progress
    return progress._replace(cuts=(*progress.cuts, cut), best=cut, bound=cut.bound)


def _have_their_best(task: Task, held: Held, written: Blend) -> bool:
    """Whether each held job's row, as it is stored, is as good as the hull kernel's own choice.

    Every other row was written by that kernel.
    """
    market, jobs = task.dual.market, held.market.backend.jobs
    shape, stored = market.problem.caps.shape, market.backend.stored
    charges = jobs.demands * (by_team(written.prices.reshape(shape), jobs.teams) + jobs.costs)
    own = written.fixed.shares * by_team(written.mix.reshape(shape), jobs.teams)
    best = held.market.shares(Blend.response(written.prices[0], *written.terms[0]))
    # The best that can be stored: a share may be too small for float32.
    both = np.array([own, best], stored)
    t = np.einsum("kij,ij->ki", both, jobs.A, dtype=float)
    cost = np.einsum("kij,ij->ki", both, charges * np.ones(own.shape)) / jobs.weights
    u = jobs.evaluate("value", t)
    regret = (u[1] - u[0]) - (cost[1] - cost[0])
    stake = np.fmax(*jobs.evaluate("scale", t, u))
    stake = np.where(np.isfinite(stake), stake, 0)
    allowed = market.accuracy.exact * (stake + cost[0]) + 4 * np.spacing(np.abs(u[0]))
    return bool(((regret <= allowed) & (u[1] > -np.inf)).all())
