"""The highest level of each of several blocks at once, by Dinkelbach's method as `leximin_trials`.

One interior-point solve finds for each block the greatest part f of its needs that can be met:

    maximise the sum over blocks of weight * f,    with t >= f * need and f <= 1

Its answer need not be right for every block. Any prices bound a level, and X shows if that is met.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._input.teams import by_team
from ..._runtime.clock import clock
from ..dual.log import Log
from ..dual.market import Market
from ..exact.formulation import Objective, formulate
from ..exact.others import usage_by_cell
from ..interior.newton import NewtonSystem
from ..interior.path import follow_once
from .affordable import Blocks, Needs, Offer, affordable

Array = np.ndarray

_FIRST_MU = 0.3  # of a job's part of the objective


class Highest(NamedTuple):
    offer: Offer
    X: Array
    needs: Array
    is_met: Array  # by block. If not, its offer is only a bound


def highest_levels(market: Market, blocks: Blocks, needs: Needs, top: Array, log: Log) -> Highest:
    """Each from 0 to its `top`. It goes on while any block comes nearer."""
    zeros = np.zeros(blocks.size)
    offer = Offer(top, zeros, np.zeros(len(market.limits)))
    X = np.zeros(market.backend.jobs.A.shape)
    has_jobs = is_open = np.bincount(blocks.of_job, minlength=blocks.size) > 0
    while is_open.any() and not log.is_late():
        wanted = needs(offer.level)
        X[is_open[blocks.of_job]], prices = _greatest_parts(market, blocks, is_open, wanted, log)
        is_met = is_open & _are_met(market, blocks, X, wanted)
        if not (is_open := is_open & ~is_met).any():
            break
        prices *= is_open[blocks.of_limit]
        lower = affordable(market, blocks, needs, prices, zeros, offer.level)
        is_lower = is_open & (lower.level < offer.level)
        if not (is_met.any() or is_lower.any()):
            break
        offer = Offer(
            np.where(is_lower, lower.level, offer.level),
            np.where(is_lower, lower.rise, offer.rise),
            np.where(is_lower[blocks.of_limit], lower.prices, offer.prices),
        )
    return Highest(offer, X, needs(offer.level), has_jobs & ~is_open)


def _are_met(market: Market, blocks: Blocks, X: Array, needs: Array) -> Array:
    """By block, whether X meets the needs within the limits, to the accuracy of a floor."""
    jobs, limits, tol = market.backend.jobs, market.limits, market.accuracy.floor
    has_enough = np.einsum("ij,ij->i", jobs.A, X) >= needs * (1 - tol)
    usage = limits.totals(usage_by_cell(jobs, np.nan_to_num(X), len(market.problem.caps)))
    is_met = np.ones(blocks.size, bool)
    is_met[blocks.of_job[~has_enough]] = False
    is_met[blocks.of_limit[usage > limits.supply * (1 + tol)]] = False
    return is_met


def _greatest_parts(
    market: Market, blocks: Blocks, is_open: Array, needs: Array, log: Log
) -> tuple[Array, Array]:
    """The shares of the open blocks' jobs, and the prices of all limits."""
    started, rows = clock(), np.flatnonzero(is_open[blocks.of_job])
    jobs = replace(market.backend.jobs, A=market.open_throughputs()).take(rows)
    is_kept = is_open[blocks.of_limit]
    limits = market.limits.with_supply(np.where(is_kept, market.limits.supply, np.inf)).priced()
    objective = Objective(
        jobs, jobs.A, np.zeros(1), np.zeros((1, 1)), np.zeros(1), needs[rows], 1.0
    )
    formulation = formulate(objective, None, limits, None, 1.0, 1.0, has_blocks=True)

    # A block's weight is its part of the jobs' needs, each as a part of its best throughput.
    lambdas = jobs.counts / jobs.A.max(axis=1)
    lambdas /= lambdas @ needs[rows]
    weights = np.bincount(blocks.of_job[rows], lambdas * needs[rows], blocks.size)
    block = blocks.of_limit[is_kept]
    prices = weights[block] / np.bincount(block)[block] / limits.supply
    shares = (jobs.A > 0) / jobs.A.shape[1]
    usage = limits.totals(usage_by_cell(jobs, shares, len(market.problem.caps)))
    shares *= by_team(limits.least_by_cell(np.fmin(limits.supply / usage, 1), 1.0), jobs.teams)

    system = NewtonSystem(formulation.model)
    guess = formulation.guess(shares, lambdas, prices, _FIRST_MU / len(rows), 1.0)
    answer = formulation.read(follow_once(system, formulation.model, guess, log.is_late))
    log.add_stage("interior point", len(rows), 0, system.steps, started)
    return answer.X, np.nan_to_num(limits.full(answer.prices))[market.limits.is_listed]
