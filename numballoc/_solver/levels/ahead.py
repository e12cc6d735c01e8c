"""Proposes many of leximin's levels at once, where those are set by the limits of single teams.

A *block* is a team that has limits, with no limit below it. All other limits are *shared*. Until a
shared limit runs out, each block fills just as it would alone. So all blocks are filled alone, side
by side, in as many rounds as one of them takes. That gives every job's ceiling. With those, a rough
search finds the level at which a shared limit runs out. The stops below that level are proposed.

The next ordinary round proves them, if it meets the needs at a level beyond them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._input.jobs import Jobs
from ..._input.limits import Limits
from ..._input.teams import by_team
from ..._input.utilities import Leximin
from ..dual.log import Log
from .affordable import STEP, Blocks, Needs
from .blocks import highest_levels
from .filled import Filled, Proof, settled

Array = np.ndarray

# Relative. Stopped jobs fill their limits exactly, so the rough search widens those a little.
_WIDER, _ROUGH, _SHORT = 1e-6, 1e-5, 1e-4


class Proposal(NamedTuple):
    filled: Filled
    prices: Array  # a full vector, of the rough search
    stops: int


class _Stops(NamedTuple):
    """Of one round of the blocks alone. X and the needs are for all jobs, and the proof in full."""

    X: Array
    needs: Array
    has_stopped: Array  # by block
    proof: Proof


def block_of_nodes(limits: Limits) -> Array:
    """For each node, the team that is its block; or -1."""
    tree = limits.tree
    has_limit = np.bincount(limits.nodes, minlength=len(tree.parent)) > 0
    is_block = has_limit & (tree.up(has_limit * 1) == 1)
    return tree.nearest(np.where(is_block, np.arange(-1, len(is_block) - 1), -1))


def propose(jobs: Jobs, utility: Leximin, filled: Filled, low: float, log: Log) -> Proposal | None:
    """From what is filled up to the level `low`. None if it finds nothing."""
    block_of = block_of_nodes(filled.market.limits)
    block_of_job = by_team(block_of[1:], jobs.teams) * np.ones(len(jobs), np.intp)
    ceilings, rounds = filled.ceilings, []
    for stops, alone in _alone(jobs, utility._apart(block_of[1:]), filled, block_of, log):
        ceilings = alone.ceilings
        rounds.append(stops)
    if not rounds:
        return None

    market, rows = filled.market, filled.rows
    is_shared = block_of[market.limits.nodes] < 0
    wider = market.with_supply(market.limits.supply * np.where(is_shared, 1, 1 + _WIDER))
    needs, ends = utility._needs_by_level(jobs, ceilings)
    top = ends.max(keepdims=True) * (1 + STEP)
    rough = highest_levels(wider, Blocks.whole(market), lambda L: needs(L)[rows], top, _ROUGH, log)
    level = rough.offer.level * (1 if rough.offer.level == top else 1 - _SHORT)
    reached, count = needs(level) * (1 + market.accuracy.exact), 0
    for stops in rounds:
        is_beyond = (stops.needs > reached) & (block_of_job >= 0)
        is_passed = stops.has_stopped & ~np.isin(
            np.arange(len(block_of) - 1), block_of_job[is_beyond]
        )
        proof = stops.proof._replace(level=np.clip(stops.proof.level, low, level))
        after = _after(
            filled, stops._replace(has_stopped=is_passed, proof=proof), block_of, block_of_job
        )
        if after is None:
            break
        filled, count = after, count + int(is_passed.sum())
    return Proposal(filled, market.limits.full(rough.offer.prices), count) if count else None


def _alone(
    jobs: Jobs, utility: Leximin, filled: Filled, block_of: Array, log: Log
) -> Iterator[tuple[_Stops, Filled]]:
    """Each round of the blocks without the shared limits, and what is filled after it.

    A block drops out when it has all that it needs, or when a round sells none of its limits.
    """
    count = len(block_of) - 1
    block_of_job = by_team(block_of[1:], jobs.teams) * np.ones(len(jobs), np.intp)
    is_rising = np.append(np.ones(count, bool), False)  # the last stands for no block
    while True:
        is_rising[:-1] &= np.isin(np.arange(count), block_of_job[~filled.is_stopped])
        filled = _of_blocks(filled, is_rising, block_of, block_of_job)
        market, rows = filled.market, filled.rows
        if not len(market.limits) or not len(rows):
            return
        blocks = Blocks(count, block_of_job[rows], block_of[market.limits.nodes])
        needs, top = _needs_by_block(jobs, utility, filled, block_of[1:])
        found = highest_levels(market, blocks, needs, top, market.accuracy.floor, log)

        offer, full = found.offer, market.limits.full
        by_limit = offer.prices, offer.rise[blocks.of_limit], offer.level[blocks.of_limit]
        shared = filled.with_shares(found.X, found.needs)
        has_stopped = found.is_met & (offer.level < top)
        stops = _Stops(shared.X, shared.floors, has_stopped, Proof(*map(full, by_limit)))
        if (after := _after(filled, stops, block_of, block_of_job)) is None:
            return
        is_new = (after.sold_at < filled.sold_at)[market.limits.is_listed]
        is_rising[:-1] &= np.isin(np.arange(count), blocks.of_limit[is_new])
        yield stops, (filled := after)


def _of_blocks(filled: Filled, is_chosen: Array, block_of: Array, block_of_job: Array) -> Filled:
    """With only the jobs and the limits of the chosen blocks in its market."""
    market, limits = filled.market, filled.market.limits
    kept = np.flatnonzero(is_chosen[block_of_job[filled.rows]])
    supply = np.where(is_chosen[block_of[limits.nodes]], limits.supply, np.inf)
    own = market.of_remainder(market.backend.jobs.take(kept), limits.with_supply(supply).priced())
    return filled._replace(market=own, rows=filled.rows[kept])


def _needs_by_block(
    jobs: Jobs, utility: Leximin, filled: Filled, block_of_team: Array
) -> tuple[Needs, Array]:
    """Of its market's jobs; and by block, a level just past that at which they stop rising."""
    needs, ends = utility._needs_by_level(jobs, filled.ceilings)
    top = np.zeros(len(block_of_team) + 1)
    np.maximum.at(top, block_of_team[: len(ends)], ends * (1 + STEP))
    return lambda levels: needs(levels[block_of_team])[filled.rows], top[:-1]


def _after(filled: Filled, stops: _Stops, block_of: Array, block_of_job: Array) -> Filled | None:
    """Settles the blocks that have stopped. The others keep their shares and their needs."""
    if not stops.has_stopped.any():
        return None
    rows, limits = filled.rows, filled.market.limits
    has_stopped = np.append(stops.has_stopped, False)
    is_moved = has_stopped[block_of_job[rows]]
    X = np.where(is_moved[:, None], stops.X[rows], filled.X[rows])
    needs = np.where(is_moved, stops.needs[rows], filled.floors[rows])
    prices, rise, level = (np.asarray(full)[limits.is_listed] for full in stops.proof)
    proof = Proof(prices * has_stopped[block_of[limits.nodes]], rise, level)
    return settled(filled.with_shares(X, needs), proof)
