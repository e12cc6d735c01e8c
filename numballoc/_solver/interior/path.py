"""Follows the central path, on which every pair's product is mu, and then polishes its end.

Every test is relative to one equation's own terms. So the path goes on until the lightest job is as
accurate as the heaviest.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.clock import clock
from . import jobs, limits
from .model import Model
from .newton import NewtonSystem, Point
from .start import Guess, go_to_first_point

Array = np.ndarray
IsLate = Callable[[float], bool]  # whether the time would be up after this many more seconds

ACCURACY = 1e-11  # of the conditions of optimality: a tenth of what a floor may be missed by

_LONG = 0.8  # a step that goes further than this part of Newton's is hardly blocked
# A path usually takes about 10 steps, and up to 200 where jobs differ by 1e100. Among very many
# jobs, cautious steps can be short. So until the end is near, each halving of mu renews the count.
_MOST_STEPS = 300
_SHORT = 0.1  # a predictor that goes less far says little about the second-order term
_DIVERGED = 1e40  # times the first mu
_NEAR_END = 1e-3  # of the first mu: from here on, the pairs may show which of the two is 0
_LONG_STEPS = 3  # in a row, after which pairs that still change probably both go to 0
_PATIENCE = 30  # steps with no progress, after which it damps, polishes anyway, or gives up
# With a steep u, full steps can overshoot for ever in a cycle. So once mu has not halved for
# _PATIENCE steps, none is longer than this, until mu has left the cycle far behind.
_DAMPED = 0.5
_SETTLED = 1e-8  # a relative difference between g and u'
_WAITING = 0.1  # of the lagging jobs' stake: the sum of the products stays above this
_NEAR = 1e-5  # an error below which a polished point is worth keeping
_MOST_POLISHING_STEPS = 6
# Polishing takes a larger regularisation, which keeps rounding from moving the tied jobs.
_PATH_REGULARISATION, _POLISH_REGULARISATION = 1e-12, 1e-9
# Where whole jobs fill the limits, a range of prices is optimal, and rounding can take a price out
# of a narrow one. So a polish that only comes near is repeated, with the prices held this firmly.
_FIRM_REGULARISATION = 1e-6
# With the shares regularised by r, a share over its slack is up to 1 / r. The rounding of that adds
# a false curvature of ROUNDING / r in the prices. In relative terms, one step then moves at most
#     a share by   its reduced cost / r
#     a price by   its limit's slack * r / ROUNDING
# So a near tie needs a small r, and a nearly tight limit a large one. They are tried in turn.
_PRIMAL_REGULARISATIONS = _PATH_REGULARISATION, 1e-10, 1e-8, 1e-6
_VANISHED = 1e-4  # of a variable's value on the path, where it was about the root of mu


class _Attempt(NamedTuple):
    primal_r: float
    to_boundary: float  # the part of the way to it that a step may go
    # Among thousands of jobs, a few always block a step. So a short step goes on, to this many
    # times its length but no further than _LONG, and whatever blocks it keeps 1 - _LONG of itself.
    # The next step mends the error. With teams, this saves 4 steps in 10.
    beyond: float


# Bold steps can leave the path, and then jam. So after the first attempt they are cautious.
_ATTEMPTS = (
    _Attempt(_PATH_REGULARISATION, to_boundary=0.999, beyond=3.0),
    *(_Attempt(r, to_boundary=0.9, beyond=1.0) for r in _PRIMAL_REGULARISATIONS),
)


class Found(NamedTuple):
    point: Point
    error: float


def follow(system: NewtonSystem, model: Model, guess: Guess, is_late: IsLate) -> Found:
    """The optimum, or else a point near it. If none was near, the error is inf."""
    results = []
    for attempt in _ATTEMPTS:
        pair_count = go_to_first_point(system, model, guess)
        found = _follow(system, pair_count, attempt, is_late)
        results.append(found)
        if found.error < ACCURACY or is_late(system.seconds_per_step):
            break
    return min(results, key=lambda found: found.error)


def follow_once(system: NewtonSystem, model: Model, guess: Guess, is_late: IsLate) -> Point:
    """For a model of many independent parts: the optimum of most of them. The caller tells which.

    To go on until all are right at once can take hundreds of steps, though each alone takes ten.
    """
    pair_count, attempt = go_to_first_point(system, model, guess), _ATTEMPTS[0]
    gap = first_gap = system.gap()
    for _ in range(_MOST_STEPS):
        gap, length, changes = _predict_and_correct(system, gap, pair_count, attempt, 1.0)
        is_settled = gap < _NEAR_END * first_gap and length > _LONG and changes == 0
        if is_settled or not gap > ACCURACY * first_gap or is_late(0):
            break
    _polish(system, system.point, attempt.primal_r, is_late)
    return system.point


def _follow(system: NewtonSystem, pair_count: int, attempt: _Attempt, is_late: IsLate) -> Found:
    """From the system's point. The *gap* is the sum of the pairs' products."""
    gap = first_gap = system.gap()
    nearest, last_step = None, _MOST_STEPS
    halved_to, halved_at = gap, 0
    damps_above = math.inf  # a gap
    long_steps = 0
    for step in itertools.count():
        if step > last_step or is_late(system.seconds_per_step):
            break
        started, longest = clock(), _DAMPED if gap > damps_above else 1.0
        gap, length, changes = _predict_and_correct(system, gap, pair_count, attempt, longest)
        system.seconds_per_step = clock() - started
        if not 0 < gap < _DIVERGED * first_gap:  # rounding has taken over, or it is infeasible
            break
        if gap < halved_to / 2:
            halved_to, halved_at = gap, step
            if gap > _NEAR_END * first_gap:
                last_step = step + _MOST_STEPS
        elif step > halved_at + _PATIENCE:
            damps_above = _NEAR_END * halved_to
        # Nothing blocks a step once each pair has shown which of the two goes to 0.
        long_steps = long_steps + 1 if length > _LONG else 0
        is_settled = long_steps > 0 and (changes == 0 or long_steps % _LONG_STEPS == 0)
        if gap < _NEAR_END * first_gap and (is_settled or (step >= _PATIENCE and step % 5 == 0)):
            on_path = system.copy_of_point()
            found = _polish(system, on_path, attempt.primal_r, is_late)
            if ACCURACY <= found.error < _NEAR:
                system.go_to(on_path)
                firmer = _polish(system, on_path, attempt.primal_r, is_late, _FIRM_REGULARISATION)
                found = firmer if firmer.error < ACCURACY else found
                # `what_is_unique` needs the usual regularisation.
                system.linearise(*_regularisation(attempt.primal_r, _POLISH_REGULARISATION))
            if found.error < ACCURACY:
                return found
            if found.error < (nearest.error / 2 if nearest else math.inf):
                nearest, last_step = found, step + _PATIENCE
            system.go_to(on_path)
    return nearest or Found(system.copy_of_point(), math.inf)


def _predict_and_correct(
    system: NewtonSystem, gap: float, pair_count: int, attempt: _Attempt, longest: float
) -> tuple[float, float, float]:
    """Mehrotra's step. Returns the new gap (NaN if it fails), its length, and `changes`.

    That is the number of pairs in which the other member now seems to be the one that goes to 0.
    """
    lagging_stake = system.linearise(_PATH_REGULARISATION, attempt.primal_r).lagging_stake
    predictor = system.predict()
    length = _step_length(predictor.fall, attempt)
    ratio = min(max(1 - length + length * length * predictor.second_order / gap, 0), 1)
    # The gap must wait for a job whose g is far from u', or no step would have room to mend that.
    aimed_gap = max(gap * ratio**2, min(gap, _WAITING * lagging_stake))
    # After a very short predictor, its second-order term would swamp the step. So it is cut.
    corrector = system.correct(length * min(length / _SHORT, 1.0), aimed_gap / pair_count)
    if not math.isfinite(corrector.second_order + corrector.fall):
        return math.nan, 0.0, 0.0
    length = min(_step_length(corrector.fall, attempt), longest)
    # Even a cautious attempt holds back what blocks a short step. A long step stays inside anyway.
    kept = 1 - _LONG if length <= _LONG else 0.0
    return system.move(length, kept), length, corrector.changes


def _step_length(fall: float, attempt: _Attempt) -> float:
    """`fall` is the fastest of any variable, slack or g, as a part of itself."""
    to_boundary = attempt.to_boundary / max(fall, attempt.to_boundary)
    return max(to_boundary, min(attempt.beyond * to_boundary, _LONG))


def polish_again(system: NewtonSystem, last: Found, is_late: IsLate) -> Found:
    """After a small change in the other jobs, the same variables are usually 0."""
    system.go_to(last.point)
    for of in system.tables:
        of.is_basic.fill(1)
    return _polish(system, last.point, 0.0, is_late)


def _regularisation(primal_r: float, price_r: float) -> tuple[float, float]:
    return price_r, max(primal_r, _POLISH_REGULARISATION)


def _polish(
    system: NewtonSystem,
    fallback: Point,
    primal_r: float,
    is_late: IsLate,
    price_r: float = _POLISH_REGULARISATION,
) -> Found:
    """Sets all slacks and the variables that are not basic to 0, and takes Newton's steps.

    Returns the optimum or else, if it came near, the nearest point. Otherwise it returns the
    `fallback`, with an error of inf.
    """
    regularisation = _regularisation(primal_r, price_r)
    # Where both of a pair go to 0, the one that was kept all but vanishes.
    vanished = [_VANISHED * of.variable for of in system.tables]
    for of in system.tables:
        of.slack.fill(0)
        np.multiply(of.variable, of.is_basic, out=of.variable)
    system.update_throughputs()
    system.linearise(*regularisation)
    near, last_error = Found(fallback, math.inf), math.inf
    for _ in range(_MOST_POLISHING_STEPS):
        if is_late(system.seconds_per_step):
            break
        system.predict()
        system.move(1.0, 0.0)
        for of, least in zip(system.tables, vanished, strict=True):
            np.multiply(of.variable, of.variable > least, out=of.variable)
        system.update_throughputs()
        error = system.linearise(*regularisation, is_measured=True).error
        if error < ACCURACY and (last_error < ACCURACY or not _needs_one_more_step(system, error)):
            return Found(system.copy_of_point(), error)
        if error < min(near.error, _NEAR):
            near = Found(system.copy_of_point(), error)
        if not error < last_error / 10:
            break
        last_error = error
    return near


class Unique(NamedTuple):
    """What is known to be the same at all optimal prices."""

    worth: bool = False  # p @ R
    budget_prices: bool = False


def what_is_unique(system: NewtonSystem) -> Unique:
    """The system must be where polishing left it: at the optimum, or next to it."""
    supply = np.maximum(system.limits.own[limits.SUPPLY], 0)
    if _is_determined(system, supply):
        return Unique(worth=True)
    # With unequal weights, so that no changes in two budgets' prices cancel.
    weights, budgets = np.zeros(len(supply)), system.budgets
    weights[budgets] = supply[budgets] * (2 + np.sin(np.arange(budgets.stop - budgets.start)))
    return Unique(
        worth=False, budget_prices=bool(weights.any()) and _is_determined(system, weights)
    )


def _is_determined(system: NewtonSystem, weights: Array) -> bool:
    """Whether all optimal prices have the same p @ weights, by Newton's step for more supply.

    If that can fall at no loss, the system is singular. Only its regularisation r then bounds the
    step, which is about 1 / r times the prices. Otherwise it is about as large as they are. The
    test is between the two.
    """
    limit = system.limits
    fall = -float(system.prices_step(-weights) @ weights)
    worth = float((limit.own[limits.LOW] + limit.variable[limits.PRICE]) @ weights)
    return abs(fall) <= worth * _POLISH_REGULARISATION ** (-1 / 3)


def _needs_one_more_step(system: NewtonSystem, error: float) -> bool:
    """Whether an error below ACCURACY may hide a larger one.

    It is of second order in the lag, log(u'(t) / g). And it is relative to what a job has at stake
    when it runs all the time, which is too much for one that hardly runs.
    """
    job = system.jobs
    t = job.own[jobs.THROUGHPUT]
    least_part = (t / job.own[jobs.LEAST_THROUGHPUT]).min(where=t > 0, initial=1)
    return not np.abs(job.lag).max() < _SETTLED or error > ACCURACY * least_part
