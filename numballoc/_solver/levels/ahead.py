"""Settles many of leximin's levels at once, where those are set by the limits of single teams.

A *block* is a team that has limits, with no limit below it. All other limits are *shared*. Until a
shared limit runs out, each block fills just as it would alone. So all blocks are filled alone, side
by side, in as many rounds as one of them takes. That gives every job's ceiling, and the *stops*:
each time that a block's own limits run out, and stop some of its jobs.

The stops below a level are real if all jobs can have their needs at that level. That takes one
trial, without the jobs that have stopped. Bisection finds the most stops for which it succeeds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._input.jobs import Jobs
from ..._input.limits import Limits
from ..._input.settings import Settings
from ..._input.teams import by_team
from ..._input.utilities import Leximin
from ..dual.log import Log
from .affordable import EVEN, STEP, Blocks, Needs
from .blocks import highest_levels
from .filled import Filled, Proof, settled
from .leximin_trials import shares_that_meet

Array = np.ndarray


class Ahead(NamedTuple):
    filled: Filled
    level: float  # at which its X meets the needs
    stops: int


class _Members(NamedTuple):
    """The team that is each one's block, or -1."""

    nodes: Array
    jobs: Array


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


def look_ahead(
    jobs: Jobs, utility: Leximin, filled: Filled, low: float, settings: Settings
) -> Ahead:
    """From what is filled up to the level `low`."""
    log, nodes = Log(settings.aside("blocks")), block_of_nodes(filled.market.limits)
    members = _Members(nodes, by_team(nodes[1:], jobs.teams) * np.ones(len(jobs), np.intp))
    rounds, ceilings = [], filled.ceilings
    for stops, alone in _alone(jobs, utility._apart(nodes[1:]), filled, members, log):
        rounds.append(stops)
        ceilings = alone.ceilings
    needs, ends = utility._needs_by_level(jobs, ceilings)

    def passed_at(level: float) -> Array:
        """(rounds, blocks) whether each stop lies below this level."""
        reached = needs(np.array([level])) * (1 + filled.market.accuracy.floor)
        passed = np.zeros((len(rounds), len(nodes)), bool)
        for row, stops in zip(passed, rounds, strict=True):
            row[:-1] = stops.has_stopped
            row[members.jobs[stops.needs > reached]] = False
        return np.logical_and.accumulate(passed[:, :-1])

    # Invariant: the stops below `low` are settled. Those below `high` are too many, or are all.
    found, done = Ahead(filled, low, 0), np.zeros((len(rounds), len(nodes) - 1), bool)
    level = high = float(ends.max()) * (1 + STEP)
    too_many = math.inf
    while found.stops + 1 < too_many and low + STEP * level < high and not log.is_late():
        passed = passed_at(level)
        count, after = int(passed.sum()), None
        if found.stops < count < too_many:
            after = _with_stops(found, rounds, passed & ~done, members, level)
            after = after and _meeting(jobs, utility, after, level, settings)
        if after is not None:
            found, done = Ahead(after, level, count), passed
        if count <= found.stops:
            low = level
        else:
            high, too_many = level, count
        level = math.sqrt(max(low, STEP * high) * high)
    return found


def _with_stops(
    found: Ahead, rounds: list[_Stops], is_new: Array, members: _Members, level: float
) -> Filled | None:
    """With these stops settled too. None if the jobs that stop would exceed a shared limit."""
    filled: Filled | None = found.filled
    for k, (stops, has_stopped) in enumerate(zip(rounds, is_new, strict=True)):
        if filled is not None and has_stopped.any():
            # Below a parent, a block's own level is not the whole's. `explain` needs only the order
            # in which a job's limits ran out, so that is kept.
            levels = np.clip(stops.proof.level, found.level, level) * (1 + (1 + k) * EVEN)
            proof = stops.proof._replace(level=levels)
            filled = _after(filled, stops._replace(has_stopped=has_stopped, proof=proof), members)
    return filled


def _meeting(
    jobs: Jobs, utility: Leximin, filled: Filled, level: float, settings: Settings
) -> Filled | None:
    """With shares that meet the needs at this level, if there are any."""
    needs = utility._needs_by_level(jobs, filled.ceilings)[0](np.array([level]))
    if (needs < filled.floors * (1 - filled.market.accuracy.exact)).any():
        return None  # some job would stop at more than it is due
    if not len(filled.rows):
        return filled
    X = shares_that_meet(filled.market, needs[filled.rows], settings)
    return None if X is None else filled.with_shares(X, needs[filled.rows])


def _alone(
    jobs: Jobs, utility: Leximin, filled: Filled, members: _Members, log: Log
) -> Iterator[tuple[_Stops, Filled]]:
    """Each round of the blocks without the shared limits, and what is filled after it.

    A block drops out when it has all that it needs, or when a round sells none of its limits.
    """
    teams = np.arange(len(members.nodes) - 1)
    is_rising = np.ones(len(teams), bool)
    while True:
        is_rising &= np.isin(teams, members.jobs[~filled.is_stopped])
        is_rising &= np.isin(teams, members.nodes[filled.market.limits.nodes])
        if not is_rising.any():
            return
        filled = _of_blocks(filled, is_rising, members)
        market = filled.market
        blocks = Blocks(len(teams), members.jobs[filled.rows], members.nodes[market.limits.nodes])
        needs, top = _needs_by_block(jobs, utility, filled, members.nodes[1:])
        found = highest_levels(market, blocks, needs, top, log)

        offer, at_stops = found.offer, filled.with_shares(found.X, found.needs)
        by_limit = offer.prices, offer.rise[blocks.of_limit], offer.level[blocks.of_limit]
        proof = Proof(*map(market.limits.full, by_limit))
        stops = _Stops(at_stops.X, at_stops.floors, found.is_met & (offer.level < top), proof)
        if not stops.has_stopped.any() or (after := _after(filled, stops, members)) is None:
            return
        is_sold_now = (after.sold_at < filled.sold_at)[market.limits.is_listed]
        is_rising &= np.isin(teams, blocks.of_limit[is_sold_now])
        yield stops, (filled := after)


def _of_blocks(filled: Filled, is_chosen: Array, members: _Members) -> Filled:
    """With only the jobs and the limits of the chosen blocks in its market."""
    market, limits = filled.market, filled.market.limits
    is_chosen = np.append(is_chosen, False)  # for what is in no block
    kept = np.flatnonzero(is_chosen[members.jobs[filled.rows]])
    supply = np.where(is_chosen[members.nodes[limits.nodes]], limits.supply, np.inf)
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


def _after(filled: Filled, stops: _Stops, members: _Members) -> Filled | None:
    """Settles the blocks that have stopped. The others keep their shares and their needs."""
    rows, limits = filled.rows, filled.market.limits
    has_stopped = np.append(stops.has_stopped, False)
    is_moved = has_stopped[members.jobs[rows]]
    X = np.where(is_moved[:, None], stops.X[rows], filled.X[rows])
    needs = np.where(is_moved, stops.needs[rows], filled.floors[rows])
    prices, rise, level = (np.asarray(full)[limits.is_listed] for full in stops.proof)
    proof = Proof(prices * has_stopped[members.nodes[limits.nodes]], rise, level)
    return settled(filled.with_shares(X, needs), proof)
