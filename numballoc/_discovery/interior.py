"""A primal-dual interior point for the jobs on the host, each with a few places to choose from.

Each variable has a slack, and at the optimum one of the two is 0:

    a job's share of a place        what the job loses by going there
    what a bound on t is worth      how far t is from it (a floor, a cap, or the common level)
    a limit's price                 what is left of it

The central path keeps their products in step as they fall. Every test and safeguard is relative to
an equation's own terms, so it can go on until the lightest job is as accurate as the heaviest.
Arrays have a column per job. A job's equations are diagonal plus rank two, which leaves one system
in the prices and the level.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from .places import Places
from .program import TINY, Program

Array = np.ndarray

ACCURACY = 1e-11  # of the conditions of optimality: a tenth of what a floor may be missed by
_FIRST_MU = 0.3  # the products at the start, as a part of a job's share of the money
_TO_BOUNDARY = 0.99  # the part of the way to it that a step may go
# Among thousands of jobs one is always about to reach the boundary. So a bold step goes this
# many times as far as they allow, and those in the way keep this part of their distance.
_OVERSHOOT, _LEFT = 2, 0.1
# No slack counts as less than this part of its own terms, which bounds the system's condition. At
# the end a larger part keeps rounding from moving the jobs that are tied.
_SOFTNESS, _END_SOFTNESS = 1e-12, 1e-9
_MOST_LAG = -np.log(1 - _TO_BOUNDARY)  # the log of the factor by which a step can change the gain
_VANISHED = 1e-4  # of its value on the path, where it was about the root of mu
_ROUNDING = 4 * float(np.finfo(float).eps)


class Step(NamedTuple):
    variables: Array
    t: Array
    gain: Array
    rate: Array
    level: float


class Path:
    """Starts near `X`, `prices` and `worth`."""

    def __init__(
        self, program: Program, places: Places, X: Array, prices: Array, worth: Array
    ) -> None:
        self.program, self.places, self.m = program, places, len(prices)
        tables, self._signs = (*program.tables, X), program.signs[:, None]
        self.a, self.d, self.rent, x = (
            np.take_along_axis(table, places.rows, 0) for table in tables
        )
        self.load, self._ends = self.d * program.counts, (x.size, x.size + program.bounds.size)
        self._sum = np.ones(len(x)).dot  # over places; much quicker than np.sum on a few jobs
        self._total = places.totals
        x[:-1] *= self.a[:-1] > 0
        t = np.maximum(self._sum(self.a * x), TINY)
        self.gain, self.level = program.marginal(t), 1.0  # the gain trails u'(t)

        # Prices fall along the path much faster than they rise. So the money at stake is taken from
        # an allocation that fits, and each kind of job and each resource has an equal part of it.
        x *= self._fitting(x)
        fair = self._sum(self.a * self._fitting(np.ones(x.shape))) / len(x)
        lean = np.maximum(self._sum(self.a * x), np.minimum(t, fair)) + TINY
        money = max(1, program.counts.dot(program.marginal(lean) * lean))
        money *= program.held**1.5  # they are few, and the fewer, the nearer all are to a tie
        size, price_size = money / (len(t) * program.counts), money / len(t)
        prices = np.maximum(prices, _FIRST_MU * price_size)
        cost, gain, product = self._cost(prices) + self.rent, worth * self.a, _FIRST_MU * size
        self.rate = (gain - cost).max(axis=0)  # what a unit of the job's time is worth
        x += product / (size + cost + gain)
        x /= np.maximum(self._sum(x), 1)
        # What throughput is worth beyond the gain is put down to the nearest bound on that side.
        gaps, extra = self._gaps(t), np.maximum(self._signs * (worth - self.gain), 0)
        extra *= gaps == np.where(extra > 0, gaps, np.inf).min(axis=0, initial=np.inf)
        gaps = np.maximum(gaps, product / (size + worth))
        left = program.room - self._total(self.load * x)
        left = np.maximum(left, _FIRST_MU * price_size / (price_size + prices))
        self.variables = _join(x, product / gaps + extra, prices)
        self.slacks = _join(self.rate + cost - gain + product / x, gaps, left)
        self.weights = _join(size + 0 * x, size + 0 * gaps, price_size + 0 * prices)
        self._averaging = 1 / (len(self.weights) * self.weights)
        self.stays = np.ones(len(self.slacks), bool)  # which variables will not go to 0
        self._measure()

    def _split(self, pairs: Array) -> tuple[Array, Array, Array]:
        (first, second), n = self._ends, self.a.shape[1]
        return pairs[:first].reshape(-1, n), pairs[first:second].reshape(-1, n), pairs[second:]

    def _cost(self, prices: Array) -> Array:
        return self.places.prices(prices) * self.d

    def _fitting(self, x: Array) -> Array:
        """The factors that bring `x` within the limits."""
        factors = self.places.least(np.fmin(1 / self._total(self.load * x), 1))
        return np.where(self.d > 0, factors, 1)

    def _gaps(self, t: Array) -> Array:
        gaps = self._signs * (t - self.program.bounds)
        if self.program.has_level:
            gaps[0] -= self.program.needs * self.level
        return gaps

    def _measure(self) -> None:
        """Evaluates the equations at the present variables."""
        program, (x, multipliers, prices) = self.program, self._split(self.variables)
        self.x, self.prices, cost = x, prices, self._cost(prices) + self.rent
        self.t = t = np.maximum(self._sum(self.a * x), TINY)
        self.worth = self.gain + program.signs.dot(multipliers)
        self.lag, self.elasticity = program.tangent(t, self.gain)
        left = program.room + program.response.dot(prices - program.prices)
        self.unpaid = 0.0  # what a unit of level brings, less what the jobs would pay for it
        if program.has_level:
            left -= program.level_usage * (self.level - 1)
            pressure = program.counts.dot(program.needs * multipliers[0])
            self.unpaid = 1 - pressure - program.level_usage.dot(prices)
        self.due = _join(  # what the slacks should be
            self.rate + cost - self.worth * self.a, self._gaps(t), left - self._total(self.load * x)
        )
        stake = self.gain + np.add.reduce(multipliers)
        own = stake * np.maximum(t, program.can_idle) + np.abs(self.rate) + program.least_stake
        self.terms = _join(cost + stake * self.a + own, t + np.abs(program.bounds), np.ones(self.m))
        self.mu = float(self._averaging.dot(self.variables * self.slacks))

    def _newton(self, softness: float) -> Callable[[Array], Step]:
        """Factors the system. The result takes what each slack should be, if its variable stays."""
        program, add, counts, m = self.program, self._sum, self.program.counts, self.m
        eases = self.variables / (self.slacks + softness * self.terms)
        ease, stiffness, price_ease = self._split(eases)
        total = add(ease)
        part = ease / total
        mean = add(part * self.a)
        centred = self.a - mean
        swing = ease * centred  # how the shares move with the worth of throughput
        variance, bend = add(swing * centred), self.elasticity * self.gain / self.t
        curvature = bend + np.add.reduce(stiffness)
        damping = 1 / (1 + curvature * variance)

        root = np.sqrt(counts) * self.d
        by_worth = swing * np.sqrt(curvature * damping)
        system = np.identity(m + 1)
        # The terms of the diagonal cancel, so it gets their rounding error on top.
        own = np.maximum(part * (total - ease) - by_worth * by_worth, 0) + _ROUNDING * ease
        held = self.places.hessian(root * part * total**0.5, root * by_worth, root * root * own)
        system[:m, :m] = program.response + held
        diagonal = system.ravel()[:: m + 2]
        diagonal[:m] += 1 / np.maximum(price_ease, TINY) + _ROUNDING * diagonal[:m]
        scale, pull = diagonal**-0.5, 0.0
        if program.has_level:
            pull = stiffness[0] * program.needs
            border = self._total(self.load * swing * (pull * damping)) + program.level_usage
            unbent = 1 + (bend + np.add.reduce(stiffness[1:])) * variance
            system[:m, m], system[m, :m] = -border, border
            system[m, m] = counts.dot(pull * program.needs * unbent * damping)
            scale[m] = (system[m, m] + border.dot(border / diagonal[:m])) ** -0.5
        lu, pivots, _ = dgetrf((system * scale * scale[:, None]).T, overwrite_a=True)
        untimed, lagging = 1 - add(self.x), self.gain * self.lag
        spare, idling = untimed / total, mean * untimed

        def by_job(wanted: Array, push: Array) -> tuple[Array, Array, Array]:
            """The moves in the shares, t and the rate."""
            middle = add(part * wanted) - spare
            wanted = wanted - middle
            drift = add(swing * wanted) + idling
            worth = (push - curvature * drift) * damping
            t = (drift + variance * push) * damping
            return ease * wanted + worth * swing, t, middle + worth * mean

        def solve(slacks: Array) -> Step:
            for_shares, for_bounds, for_prices = self._split(slacks - self.due)
            pushes, right = stiffness * for_bounds, np.zeros(m + 1)
            push = lagging + program.signs.dot(pushes)
            shares, t, _ = by_job(for_shares, push)
            right[:m] = for_prices + self._total(self.load * shares)
            if program.has_level:
                right[m] = self.unpaid - counts.dot(program.needs * pushes[0] - pull * t)
            move = dgetrs(lu, pivots, right * scale, trans=1)[0] * scale
            prices, level = move[:m], move[m]
            shares, t, rate = by_job(for_shares - self._cost(prices), push + pull * level)
            bounds = pushes - stiffness * self._signs * t
            if program.has_level:
                bounds[0] += pull * level
            return Step(_join(shares, bounds, prices), t, lagging - bend * t, rate, level)

        return solve

    def _move(self, length: float, step: Step, variables: Array) -> None:
        self.variables, self.gain = variables, np.maximum(self.gain + length * step.gain, TINY)
        self.rate, self.level = self.rate + length * step.rate, self.level + length * step.level
        self._measure()

    def step(self, is_bold: bool) -> bool:
        """Mehrotra's predictor and corrector. Returns False if rounding allows no step."""
        solve, variables, slacks = self._newton(_SOFTNESS), self.variables, self.slacks
        # As t falls, u' may grow as far as the barrier hides it, and as the gain can follow.
        hidden = np.log1p(self.mu * self.weights[: len(self.t)] / (self.gain * self.t)) - self.lag
        spare_t = -self.t * np.expm1(-(np.maximum(hidden, 0) + _MOST_LAG) / np.abs(self.elasticity))

        def towards(aim: Array) -> tuple[float, Array, Array, Step]:
            """The step's length, how it changes the variables and slacks, and which would stay."""
            step, growth = solve(aim), np.empty((2, len(aim)))
            np.divide(step.variables, variables, out=growth[0])
            np.subtract(aim / slacks - 1, growth[0], out=growth[1])
            stays = growth[0] > growth[1]  # Tapia's indicator, which needs no units
            of_jobs = np.minimum(step.gain / self.gain, step.t / spare_t).min()
            firm = max(-of_jobs, -growth[:, -self.m :].min(), _TO_BOUNDARY)
            fall = max(firm, -growth.min())
            length = _TO_BOUNDARY / max(firm, fall / (_OVERSHOOT if is_bold else 1))
            growth *= length
            left = max(_LEFT * (length * fall / _TO_BOUNDARY - 1), 1 - _TO_BOUNDARY)
            return length, np.maximum(growth, left - 1, out=growth), stays, step

        length, growth, self.stays, _ = towards(0 * slacks)
        parts, curving = self._averaging * variables * slacks, growth[0] * growth[1]
        predicted = 1 + (growth.dot(parts).sum() + curving.dot(parts)) / self.mu
        aim = self.mu * predicted**3 * self.weights / variables - curving * slacks / length
        length, growth, _, step = towards(aim)
        if not length > 0:
            return False
        growth += 1
        self.slacks = slacks * growth[1]
        self._move(length, step, variables * growth[0])
        return True

    def end(self) -> Path:
        """Where the path is heading: Newton's method with one of each pair set to exactly 0."""
        end = copy(self)
        end.variables, end.slacks = self.variables * self.stays, 0 * self.slacks
        end._measure()
        for _ in range(2):
            step = end._newton(_END_SOFTNESS)(end.slacks)
            moved = end.variables + step.variables
            # Where both of a pair go to 0, the one that was kept now all but vanishes.
            end._move(1, step, moved * (moved > _VANISHED * self.variables))
        return end

    def error(self) -> float:
        """The worst relative violation of the conditions of optimality."""
        missed = np.where(self.variables > 0, np.abs(self.due), -self.due) / self.terms
        untimed, regret = np.abs(1 - self._sum(self.x)), self.lag**2 / (1 + self.elasticity)
        worst = np.max([missed.max(), untimed.max(), abs(self.unpaid), regret.max()])
        return float(worst) if worst >= 0 else np.inf

    def shares(self) -> Array:
        """A row for each resource and one for idleness."""
        X = np.zeros(self.program.tables[0].shape)
        # A share is rounding error if it is next to no part of t, of a limit, or of the time.
        part = self.x * np.maximum(self.a / self.t, np.maximum(self.load, self.a > 0))
        np.put_along_axis(X, self.places.rows, self.x * (part > 2 * ACCURACY), 0)
        X[-1] = np.maximum(1 - X.sum(axis=0), 0)
        return X


def _join(*parts: Array) -> Array:
    return np.concatenate(parts, None)
