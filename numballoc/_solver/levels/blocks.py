"""The highest level of each of several blocks at once, by Dinkelbach's method as `leximin_trials`.

One interior-point solve finds for each block the greatest part f of its needs that can be met:

    maximise the sum over blocks of weight * f,    with t >= f * need and f <= 1

No pass certifies it, so its X is only a proposal. Its prices bound the levels, as any prices do.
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
from ..interior.path import follow
from .affordable import Blocks, Needs, Offer, affordable

Array = np.ndarray

_FIRST_MU = 0.3  # of a job's part of the objective


class Highest(NamedTuple):
    offer: Offer
    X: Array
    needs: Array
    is_met: Array  # by block. If not, its offer is only a bound


def highest_levels(
    market: Market, blocks: Blocks, needs: Needs, top: Array, tol: float, log: Log
) -> Highest:
    """Each from 0 to its `top`. Needs count as met if they are to within `tol`."""
    zeros = np.zeros(blocks.size)
    offer = Offer(top, zeros, np.zeros(len(market.limits)))
    X, is_met = np.zeros(market.backend.jobs.A.shape), zeros > 0
    is_open = np.bincount(blocks.of_job, minlength=blocks.size) > 0
    while is_open.any() and not log.is_late():
        rows, wanted = np.flatnonzero(is_open[blocks.of_job]), needs(offer.level)
        X[rows], prices = _greatest_parts(market, blocks, is_open, wanted, log)
        t = np.einsum("ij,ij->i", market.backend.jobs.A, X)
        is_met |= is_open & (np.bincount(blocks.of_job, t < wanted * (1 - tol), blocks.size) == 0)
        is_open &= ~is_met
        if not is_open.any():
            break
        lower = affordable(
            market, blocks, needs, prices * is_open[blocks.of_limit], zeros, offer.level
        )
        is_open &= lower.level < offer.level
        offer = Offer(
            np.where(is_open, lower.level, offer.level),
            np.where(is_open, lower.rise, offer.rise),
            np.where(is_open[blocks.of_limit], lower.prices, offer.prices),
        )
    return Highest(offer, X, needs(offer.level), is_met)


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
    formulation = formulate(objective, None, limits, None, 1.0, 1.0, has_blocks=blocks.size > 1)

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
    answer = formulation.read(follow(system, formulation.model, guess, log.is_late).point)
    log.add_stage("interior point", len(rows), 0, system.steps, started)
    return answer.X, np.nan_to_num(limits.full(answer.prices))[market.limits.is_listed]
