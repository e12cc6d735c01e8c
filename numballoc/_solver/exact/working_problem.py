"""Solves the working set's problem with the interior point."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._input.limits import Limits
from ..._input.teams import by_team
from ..._runtime.clock import clock
from ..dual.duals import Cut, Dual
from ..dual.progress import Task, imbalance, scales_at
from ..interior.newton import NewtonSystem
from ..interior.path import ACCURACY, Found, follow, polish_again
from ..interior.start import Guess
from ..route import FEW_RESOURCES
from .formulation import Formulation, Objective, formulate
from .others import Linearisation, usage_by_cell
from .places import full_costs, likeliest, throughput_prices
from .screen import Box, WorkingSet

Array = np.ndarray

_FIRST_MU = 0.3  # of what a job has at stake within the error of the prices
_START_PER_SET_UP = 4  # the time to the end of the first step, over that of stating the model
_LEAST_ERROR = 1e-3  # a balanced total says little about the lightest job


class Optimum(NamedTuple):
    X: Array
    prices: Array
    level: float
    is_inside: bool  # whether it came near the optimum, with no price held back by its box
    # What it takes to solve again:
    formulation: Formulation
    system: NewtonSystem
    found: Found
    guess: Guess


def objective_of(dual: Dual, working: WorkingSet) -> Objective:
    jobs = working.market.backend.jobs
    A = working.market.open_throughputs()
    floors, rates = dual.needs(jobs)
    if dual.maximises_level:
        return Objective(jobs, A, np.zeros(1), np.zeros((1, 1)), floors, rates, dual.ceiling)
    return Objective(jobs, A, jobs.weights, jobs.demands * jobs.costs, floors, rates, None)


def solve_working_set(
    task: Task, cut: Cut, working: WorkingSet, others: Linearisation | None, limits: Limits
) -> Optimum | None:
    """Of many resources, a job is offered its likeliest, and then any others that it wants.

    None if the time runs out before the interior point can start.
    """
    dual, objective = task.dual, objective_of(task.dual, working)
    response = working.market.shares(dual.response(cut.prices, cut.level))
    part_of_jobs = len(working.rows) / len(dual.market)
    (n, m), counts = response.shape, objective.jobs.counts
    money = cut.level if dual.maximises_level else scales_at(task, cut).money
    shares, mu, error = _start(dual, cut, working, objective, response, money)
    costs = full_costs(objective, limits.by_cell(cut.prices))
    first_lambdas = lambdas = throughput_prices(objective, costs, response)

    offered = response > 0
    per_job = FEW_RESOURCES // 2 + 2 * m // n  # more, if jobs are too few to cover resources
    optimum = None
    while not task.log.is_late():
        started = clock()
        has_all = 2 * per_job >= m
        if not has_all:
            offered |= likeliest(objective, costs, lambdas, per_job)
        places = None if has_all else offered
        formulation = formulate(objective, places, limits, working.box, money, part_of_jobs)
        system = NewtonSystem(formulation.model)
        if others is not None:
            system.use_others(formulation.others(others))
        if task.log.is_late(ahead=_START_PER_SET_UP * (clock() - started)):
            break
        guess = formulation.guess(shares, counts * first_lambdas, cut.prices, mu, error)
        found = follow(system, formulation.model, guess, task.log.is_late)
        optimum = _optimum(dual, formulation, system, found, guess)
        if has_all or offered.all():
            return optimum
        if optimum.found.error < ACCURACY:  # or else these places are too few to meet the needs
            wanted = working.market.shares(dual.response(optimum.prices, optimum.level))
            if not wanted[~offered].any():
                return optimum
            offered |= wanted > 0
            costs = full_costs(objective, limits.by_cell(optimum.prices))
            lambdas = throughput_prices(objective, costs, wanted)
        per_job *= 2
    return optimum


def solve_again(task: Task, last: Optimum, others: Linearisation) -> Optimum:
    """After a small change in the other jobs' usage."""
    formulation, system = last.formulation, last.system
    system.use_others(formulation.others(others))
    found = polish_again(system, last.found, task.log.is_late)
    if not found.error < ACCURACY:
        found = follow(system, formulation.model, last.guess, task.log.is_late)
    return _optimum(task.dual, formulation, system, found, last.guess)


def _start(
    dual: Dual, cut: Cut, working: WorkingSet, objective: Objective, response: Array, money: float
) -> tuple[Array, float, float]:
    """The shares to start from, mu in units of the money, and the relative error of the prices."""
    limits = dual.market.limits
    n = len(dual.market) * len(response) / len(working.rows)  # had all jobs been merged alike
    if working.box is not None:
        low, high = Box.around(cut.prices, working.widths)
        error = min(float((high - low).dot(limits.supply)) / 2 / money, 1)
        return response, _FIRST_MU * error / n, error

    # Prices fall along the path much faster than they rise. So what is at stake, the sum of
    # w t u'(t), is taken from an allocation that fits, in which no job is much worse off than it
    # would be under an equal split.
    jobs, A, ones = objective.jobs, objective.A, np.ones(response.shape[1])

    def fitted(X: Array) -> Array:
        usage = limits.totals(usage_by_cell(jobs, X, len(dual.market.problem.caps)))
        return X * by_team(limits.least_by_cell(np.fmin(limits.supply / usage, 1), 1.0), jobs.teams)

    shares, equal = fitted(response), fitted((A > 0) / len(ones))
    t = np.minimum((A * response) @ ones, (A * equal) @ ones)
    t = np.maximum((A * shares) @ ones, t)
    stakes = jobs.counts * objective.weights * t * jobs.evaluate("marginal", t)
    at_stake = max(float(stakes[np.isfinite(stakes)].sum()) / money, 1)
    error = min(max(imbalance(dual, cut), _LEAST_ERROR), 1)
    return shares, _FIRST_MU * error * at_stake / n, error


def _optimum(
    dual: Dual, formulation: Formulation, system: NewtonSystem, found: Found, guess: Guess
) -> Optimum:
    X, prices, level, is_at_low, is_at_high = formulation.read(found.point)
    level = min(level, dual.ceiling) if dual.maximises_level else dual.level
    # At its ceiling, the level needs no prices, and they fall as far as they may.
    is_held_back = is_at_high | (is_at_low & (level < dual.ceiling * (1 - ACCURACY)))
    is_inside = found.error < math.inf and not is_held_back.any()
    return Optimum(X, prices, level, is_inside, formulation, system, found, guess)
