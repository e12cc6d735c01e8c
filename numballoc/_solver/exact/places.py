"""Which resources a job of the working set is offered. Of many, it gets its few likeliest."""

from __future__ import annotations

import numpy as np

from ..._input.teams import by_team
from ..interior.model import TINY
from .formulation import Objective

Array = np.ndarray

_BIDDERS = 4  # the keenest jobs, that each resource is offered to
APART = 1e-6  # a relative distance between throughputs that is more than rounding


def full_costs(objective: Objective, paid: Array) -> Array:
    """What all of each job's time on each resource would cost it, if the cells pay this."""
    return objective.costs + objective.jobs.demands * by_team(paid, objective.jobs.teams)


def throughput_prices(objective: Objective, costs: Array, response: Array) -> Array:
    """Each job's lambda: the slope of its hull at its response, or u' if it would like more."""
    # With a row for each resource, which NumPy reduces over far more quickly.
    a, x = objective.A.T.copy(), response.T.copy()
    cost = costs.T + np.zeros(a.shape)
    t, spent = np.add.reduce(a * x), np.add.reduce(cost * x)
    from_slower = (spent - cost) / (t - a) * (a < t * (1 - APART))
    slope = np.fmax(np.fmax.reduce(from_slower, initial=0), spent / t)  # or from idleness
    marginal = objective.jobs.evaluate("marginal", t * (1 + APART) + TINY)
    return np.fmax(slope, objective.weights * marginal)


def likeliest(objective: Objective, costs: Array, lambdas: Array, count: int) -> Array:
    """Each job's `count` places of least reduced cost, and each resource's keenest bidders."""
    gain = lambdas[:, None] * objective.A
    time_price = np.maximum((gain - costs).max(axis=1, keepdims=True), 0)
    reduced = (time_price + costs - gain) / (time_price + costs + gain + TINY)  # from 0 to 1
    reduced[objective.A == 0] = np.inf

    ranks = [count - 1, 2 * count - 1]
    best, next_best = np.partition(reduced, ranks, axis=1)[:, ranks].T[:, :, None]
    # Bidders come from the next best places, so that no job gets more than twice as many.
    bidders = min(_BIDDERS, len(reduced)) - 1
    keenest = np.partition(np.where(reduced <= next_best, reduced, 1), bidders, axis=0)[bidders]
    return reduced <= np.maximum(best, np.minimum(next_best, keenest))
