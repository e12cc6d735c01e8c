"""Solves the held jobs' problem with the finish."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._finish.model import TINY, Point
from .._finish.newton import NewtonSystem
from .._finish.path import ACCURACY, Found, follow, polish
from .._finish.start import Guess, first_point
from .._input.teams import by_team
from .._limits import Limits
from .duals import Cut, Dual
from .formulation import Formulation, Objective, formulate
from .market import Market
from .others import Linearisation
from .others import usage_by_cell as _usage_by_cell
from .progress import Task, imbalance, scales_at
from .screen import Held

Array = np.ndarray

_FIRST_MU = 0.3  # of a job's part of the money
_LEAST_DOUBT = 1e-3
_FIRST_PLACES = 16  # of each job


class Optimum(NamedTuple):
    X: Array
    prices: Array
    level: float
    is_inside: bool  # whether the finish has converged, with no price at the edge of its box
    # What it takes to solve again:
    formulation: Formulation
    point: Point
    guess: Guess


def usage_by_cell(market: Market, X: Array) -> Array:
    return _usage_by_cell(market.backend.jobs, X, len(market.problem.caps))


def solve_held(
    task: Task, cut: Cut, held: Held, response: Array, others: Linearisation | None, supply: Array
) -> Optimum:
    """`response` has the held jobs' shares at the cut's prices."""
    dual, jobs = task.dual, held.market.backend.jobs
    objective, limits = _objective(dual, held.market), dual.market.limits.with_supply(supply)
    part_held = len(jobs) / len(dual.market)
    money = cut.level if dual.maximises_level else scales_at(task, cut).money
    if held.box is None:
        fit = limits.least_by_cell(np.fmin(supply / cut.response.usage, 1), 1.0)
        fit = by_team(fit, jobs.teams)
        doubt = min(max(imbalance(dual, cut), _LEAST_DOUBT), 1)
        mu = doubt * _FIRST_MU * max(1, _at_stake(objective, limits, response, fit) / money) / len(jobs)
    else:
        fit = np.ones((1, 1))
        doubt = min(float((held.box.high - held.box.low).dot(supply)) / 2 / money, 1)
        mu = _FIRST_MU * doubt / len(dual.market)

    width, chosen = _FIRST_PLACES + 2 * response.shape[1] // len(jobs), response > 0
    cost = _unit_costs(dual, objective, cut.prices)
    worth = latest_worth = _worth(objective, cost, response)
    while True:
        if 2 * width >= response.shape[1]:
            chosen[:] = True
        else:
            chosen |= _likeliest(_reduced_costs(objective, cost, latest_worth), width)
        formulation = formulate(objective, chosen, limits, held.box, money, part_held)
        if others is not None:
            formulation = formulation.with_others(others)
        idle = np.maximum(1 - response @ np.ones(response.shape[1]), 0)
        guess = formulation.guess(response * fit, idle, jobs.counts * worth, cut.prices, mu, doubt)
        found = _follow(task, formulation, guess)
        optimum = _optimum(task, formulation, found, guess)
        if chosen.all() or task.log.is_late():
            return optimum
        if found.error < ACCURACY:
            wanted = held.market.shares(dual.response(optimum.prices, optimum.level))
            if not wanted[~chosen].any():
                return optimum
            chosen |= wanted > 0
            cost = _unit_costs(dual, objective, optimum.prices)
            latest_worth = _worth(objective, cost, wanted)
        width *= 2


def solve_again(task: Task, last: Optimum, others: Linearisation) -> Optimum:
    """After a small change in the other jobs' usage, the same variables are usually 0."""
    formulation = last.formulation.with_others(others)
    system = NewtonSystem(formulation.model, formulation.derivatives)
    found = polish(system, last.point, last.point.variables > 0)
    if not found.error < ACCURACY:
        found = _follow(task, formulation, last.guess)
    return _optimum(task, formulation, found, last.guess)


def _follow(task: Task, formulation: Formulation, guess: Guess) -> Found:
    model, derivatives = formulation.model, formulation.derivatives
    start = first_point(model, derivatives, guess)
    return follow(NewtonSystem(model, derivatives), start, task.log.is_late)


def _optimum(task: Task, formulation: Formulation, found: Found, guess: Guess) -> Optimum:
    dual, model, point = task.dual, formulation.model, found.point
    limits = model.limits
    X, prices, level = formulation.read(point)
    level = min(level, dual.ceiling) if dual.maximises_level else dual.level
    is_at_low = (point.variables[model.prices] == 0) & (limits.low > 0)
    is_at_high = (point.variables[model.highs] > ACCURACY) & formulation.is_real[limits.bounded]
    is_inside = found.error < math.inf and not (is_at_high.any() or (is_at_low.any() and not dual.maximises_level))
    return Optimum(X, prices, level, is_inside, formulation, point, guess)


def _objective(dual: Dual, held: Market) -> Objective:
    jobs = held.backend.jobs
    A = jobs.A * by_team(held.backend.is_open, jobs.teams).astype(float)
    floors, rates = dual.needs(jobs)
    if dual.maximises_level:
        return Objective(jobs, A, np.zeros(1), np.zeros((1, 1)), floors, rates, dual.ceiling)
    return Objective(jobs, A, jobs.weights, jobs.demands * jobs.costs, floors, rates, 0.0)


def _at_stake(objective: Objective, limits: Limits, response: Array, fit: Array) -> float:
    """The sum of w t u'(t) in an allocation that fits. Prices fall along the path much faster than
    they rise, so it should not start below that.
    """
    jobs, A = objective.jobs, objective.A
    m, teams = A.shape[1], len(limits.supply_table) - 1
    equal = limits.totals(_usage_by_cell(jobs, (A > 0) / m, teams))
    equal_fit = by_team(limits.least_by_cell(np.fmin(limits.supply / equal, 1), 1.0), jobs.teams)
    ones = np.ones(m)
    t = np.maximum((A * response * fit) @ ones, np.minimum((A * response) @ ones, (A * equal_fit) @ ones / m))
    stakes = jobs.counts * objective.weights * t * jobs.evaluate("marginal", t)
    return float(np.sum(stakes, where=np.isfinite(stakes)))


def _unit_costs(dual: Dual, objective: Objective, prices: Array) -> Array:
    paid = by_team(dual.market.limits.by_cell(prices), objective.jobs.teams)
    return objective.costs + objective.jobs.demands * paid


def _worth(objective: Objective, cost: Array, X: Array) -> Array:
    """Each job's price of throughput: the slope of its hull, or u' if it would like more."""
    jobs, A, ones = objective.jobs, objective.A, np.ones(X.shape[1])
    t, paid = (A * X) @ ones, (cost * X) @ ones
    A, cost = A.T.copy(), cost.T
    slope = np.max((paid - cost) / (t - A), axis=0, where=A < t * (1 - 1e-6), initial=0)
    slope = np.fmax(slope, paid / t)
    wanted = objective.weights * jobs.evaluate("marginal", t * (1 + 1e-6) + TINY)
    return np.fmax(slope, wanted)


def _reduced_costs(objective: Objective, cost: Array, worth: Array) -> Array:
    """What each job would lose on each resource, relative to what is at stake there."""
    gain = worth[:, None] * objective.A
    surplus = np.maximum((gain - cost).max(axis=1, keepdims=True), 0)
    losses = (surplus + cost - gain) / (cost + gain + surplus + TINY)
    return np.where(objective.A > 0, losses, np.inf)


def _likeliest(losses: Array, width: int) -> Array:
    """Each job's `width` best places, and among its next best, each resource's keenest bidders."""
    ranks, bidders = [width - 1, 2 * width - 1], min(4, len(losses)) - 1
    best, next_best = np.partition(losses, ranks, axis=1)[:, ranks].T[:, :, None]
    bids = np.where(losses <= next_best, losses, 1)
    keenest = np.partition(bids, bidders, axis=0)[bidders]
    return losses <= np.maximum(best, np.minimum(next_best, keenest))
