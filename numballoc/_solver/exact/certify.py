"""Measures the gap of a settlement, and checks whether it is a market equilibrium."""

from __future__ import annotations

import numpy as np

from ..._backends.blend import Blend
from ..._input.teams import by_team
from ..dual.duals import Cut
from ..dual.iteration import report
from ..dual.progress import Progress, Task, stage
from ..interior.path import ACCURACY
from .screen import WorkingSet
from .settle import Settlement

# Relative. ACCURACY is of the sum of an equation's terms, of which a price is one. This
# is still only a tenth of the error that an exact answer may have.
_PRICE_ERROR = 10 * ACCURACY


def certify(
    task: Task, progress: Progress, working: WorkingSet, settlement: Settlement
) -> Progress:
    """Keeps the allocation and the prices if they are better; both, if they are an equilibrium."""
    progress, cut = _check(task, progress, working, settlement)
    report(task, progress, cut)
    return progress


@stage("certificate")
def _check(
    task: Task, progress: Progress, working: WorkingSet, settlement: Settlement
) -> tuple[Progress, Cut]:
    dual, allocation = task.dual, settlement.allocation
    cut = dual.cut_at_optimum(settlement.prices, settlement.level)
    progress = progress.with_cut(cut).with_allocation(dual, allocation)
    if dual.is_feasible(allocation) and dual.clears(allocation, cut):
        progress = _as_equilibrium(task, progress, working, settlement, cut)
    return progress, cut


def _as_equilibrium(
    task: Task, progress: Progress, working: WorkingSet, settlement: Settlement, cut: Cut
) -> Progress:
    """Marks the answer as exact, if the working set has its best at the cut's prices or near.

    A price that is low by its own error lets a tied job gain on all of its time. That can outweigh
    a job that hardly runs or, where the supply is minute, the objective. Even its rounding can.
    So the prices are also tried a little higher. Under max-min a job has no utility of its own, and
    `clears` has said all.
    """
    dual, allocation = task.dual, settlement.allocation

    def exact_at(cut: Cut, cuts: tuple[Cut, ...]) -> Progress | None:
        if dual.maximises_level or _have_their_best(task, working, allocation.blend, cut):
            found = Progress(cuts, cut, min(cut.bound, dual.ceiling), allocation, is_exact=True)
            near_ties = None if working.box is None else working.rows
            return found._replace(unique=settlement.unique, near_ties=near_ties)
        return None

    found = exact_at(cut, progress.cuts)
    is_sharp = dual.rounding(cut) <= dual.market.accuracy.exact * allocation.scale
    if found and found.gap <= task.tol and is_sharp:
        return found
    higher = dual.cut_at_optimum(cut.prices * (1 + _PRICE_ERROR), settlement.level)
    raised = exact_at(higher, (*progress.cuts, higher))
    if raised and raised.gap <= max(task.tol, (found or progress).gap):
        return raised
    return found or progress


def _have_their_best(task: Task, working: WorkingSet, written: Blend, cut: Cut) -> bool:
    """Whether each stored row of the working set is as good as the hull kernel's own choice.

    It may lose a small part of its *stake*, t u'(t), and of its cost. Every other row was written
    by that kernel.
    """
    market, jobs = task.dual.market, working.market.backend.jobs
    shape, stored = market.problem.caps.shape, market.backend.stored
    response = cut.response.blend
    charges = jobs.demands * (by_team(response.prices.reshape(shape), jobs.teams) + jobs.costs)
    own = written.fixed.shares * by_team(written.mix.reshape(shape), jobs.teams)
    best = working.market.shares(response)
    # The best that can be stored: a share may be too small for float32.
    both = np.array([own, best], stored)
    t = np.einsum("kij,ij->ki", both, jobs.A, dtype=float)
    cost = np.einsum("kij,ij->ki", both, charges * np.ones(own.shape)) / jobs.weights
    u = jobs.evaluate("value", t)
    regret = (u[1] - u[0]) - (cost[1] - cost[0])
    stakes = jobs.evaluate("scale", t, u)
    own_stake, best_stake = np.where(np.isfinite(stakes), stakes, 0)
    stake = np.where(t[0] > 0, own_stake, best_stake)  # an idle job has none of its own
    rounding = 4 * (np.spacing(np.abs(u[0])) + np.spacing(best_stake))
    allowed = market.accuracy.exact * (stake + cost[0]) + rounding
    return bool(((regret <= allowed) & (u[1] > -np.inf)).all())
