"""A first point, near given shares and prices, whose pairs all have a product of about mu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .model import Model
from .newton import NewtonSystem

Array = np.ndarray


class Guess(NamedTuple):
    shares: Array  # by place and job
    throughput_prices: Array  # lambda, by job
    prices: Array  # by node and resource
    mu: float
    error: float  # of the prices, as a part of themselves, up to 1


def go_to_first_point(system: NewtonSystem, model: Model, guess: Guess) -> int:
    """Returns the number of pairs."""
    _set_prices(system, model, guess)
    jobs, job, own = model.jobs, system.jobs, slice(system.n)
    shares, lambda_, _, mu, error = guess
    P, K = system.shape[:2]
    paid = system.paid()

    # Every place gets a share that would cost its job about mu.
    cost = jobs.c + jobs.d * paid.take(job.cell[:, own].astype(np.intp))
    gain = lambda_ * jobs.a
    y = np.maximum((gain - cost).max(axis=0), 0)
    reduced_cost = y + cost - gain
    x = shares + mu / (mu * jobs.has_place.sum(axis=0) + reduced_cost + error * (cost + gain))
    x /= np.maximum((x * jobs.has_place).sum(axis=0), 1)
    job.variable[:P, own] = x * jobs.has_place
    job.slack[:P, own] = (reduced_cost + mu / x) * jobs.has_place

    t = (jobs.a * x).sum(axis=0)
    least = mu / (2 * mu + error * lambda_)
    s = np.maximum(np.minimum(t - jobs.begin, np.where(jobs.sign < 0, -jobs.offset, 1)), least)
    gap = np.maximum(jobs.sign * s - jobs.offset - jobs.rate * paid[system.shape.m], least)
    job.variable[P : P + K, own] = s * jobs.has_piece
    system.update_throughputs()
    system.read_utilities()
    job.g[:] = job.marginal
    # What lambda differs from g by is put down to the nearest bound on that side.
    excess = lambda_ - job.g[:, own]
    nu = np.maximum(jobs.sign * excess, 0) * (gap <= s) + mu / gap
    job.slack[P : P + K, own] = (np.maximum(excess - jobs.sign * nu, 0) + mu / s) * jobs.has_piece
    job.variable[P + K :, own] = nu * jobs.has_piece
    job.slack[P + K :, own] = gap * jobs.has_piece
    job.multiplier[:, own] = y, lambda_
    job.is_basic.fill(1)
    system.limits.is_basic.fill(1)
    return np.count_nonzero(job.variable) + np.count_nonzero(system.limits.variable)


def _set_prices(system: NewtonSystem, model: Model, guess: Guess) -> None:
    """A price starts in the middle of its box. The level, whose supply is below 0, stays as it is."""
    _, supply, low, width = model.limits
    mu, has_high = guess.mu, width > 0
    above_low = np.maximum(guess.prices - low, mu / np.abs(supply))
    above_low = np.where(has_high & (supply > 0), width / 2, above_low)
    room = np.maximum(width - above_low, above_low / 4)
    has_pair = np.array([supply != 0, has_high]).reshape(2, -1)
    variables = np.array([above_low, mu / room]).reshape(2, -1)
    slacks = np.array([mu / above_low, room]).reshape(2, -1)
    system.limits.variable[:, system.cells] = np.where(has_pair, variables, 0)
    system.limits.slack[:, system.cells] = np.where(has_pair, slacks, 0)
