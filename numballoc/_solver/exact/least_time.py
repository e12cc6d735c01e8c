"""Takes jobs that have all they want for free to their least running time.

Any mix of free places serves such a job alike, and the central path ends at the most even one. The
least running time is a vertex, where nearly every job is in one or two places.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._input.teams import by_team
from ..dual.progress import Task
from ..interior.newton import NewtonSystem
from ..interior.path import ACCURACY, follow
from .formulation import Objective, formulate
from .others import usage_by_cell
from .places import APART, full_costs
from .screen import WorkingSet
from .working_problem import Optimum, objective_of

Array = np.ndarray

_FIRST_MU = 0.3  # of a job's time


def in_least_time(task: Task, working: WorkingSet, optimum: Optimum, unsold: Array) -> Array:
    """The working set's shares. `unsold` is what all jobs together leave of each limit."""
    dual, limits, X = task.dual, task.dual.market.limits, optimum.X
    if dual.maximises_level or not any(
        part.form.saturates for part in working.market.problem.jobs.parts
    ):
        return X
    objective = objective_of(dual, working)
    is_free = full_costs(objective, limits.by_cell(optimum.prices)) == 0
    t, fastest = (objective.A * X).sum(axis=1), (objective.A * (X > 0)).max(axis=1)
    places = np.count_nonzero(X, axis=1) + (X.sum(axis=1) < 1 - ACCURACY)
    is_spread = (places > 2) & (is_free | (X == 0)).all(axis=1) & (t < fastest * (1 - APART))
    if not is_spread.any() or task.log.is_late():
        return X

    rows = np.flatnonzero(is_spread)
    jobs = replace(objective.jobs, A=objective.A * is_free).take(rows)
    own = limits.totals(usage_by_cell(jobs, X[rows], len(dual.market.problem.caps)))
    # They may have what they use now, and what is unsold. A limit must be positive, so where that
    # is nothing, it is the places that are closed.
    has_room = (own > 0) | (unsold > ACCURACY * limits.supply)
    room = limits.with_supply(np.where(has_room, own + np.maximum(unsold, 0), limits.supply))
    is_open = by_team(limits.least_by_cell(has_room, True), jobs.teams) | (jobs.demands == 0)
    jobs = replace(jobs, A=jobs.A * is_open)
    # A linear program: a cost of 1 for each share, and the present throughputs as floors.
    time = Objective(jobs, jobs.A, np.zeros(1), np.ones((1, 1)), t[rows], np.zeros(1), None)
    total_time = jobs.total(np.ones(1))
    formulation = formulate(time, None, room, None, total_time, 1.0)
    lambdas = jobs.counts / fastest[rows]
    guess = formulation.guess(X[rows], lambdas, 0 * unsold, _FIRST_MU / len(rows), 1.0)
    found = follow(NewtonSystem(formulation.model), formulation.model, guess, task.log.is_late)
    X = X.copy()
    if found.error < ACCURACY:
        X[rows] = formulation.read(found.point).X
    return X
