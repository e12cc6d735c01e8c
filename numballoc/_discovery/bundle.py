"""Every allocation seen so far, and the best blend of them.

Under ties no single response is both feasible and good: all copies of a job jump together. A blend
has the blended usage and, by concavity, at least the blended utility, so a linear program over the
totals finds one. Its dual is the cutting-plane model of the dual function.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._backends.seam import Blend
from .._kernels import simplex
from .._kernels.compiling import entry_point
from .dual import Outcome


class Mixture(NamedTuple):
    """A solution of the linear program."""

    members: np.ndarray
    weights: np.ndarray
    value: float
    scale: float
    excess: np.ndarray  # usage less the limits
    prices: np.ndarray  # where the model is least
    model: float  # the model there


class Bundle:
    def __init__(self, limits: np.ndarray) -> None:
        self.limits = limits
        self.blends: list[Blend] = []
        self.excesses, self.values, self.scales = (
            np.empty((0, len(limits))),
            np.empty(0),
            np.empty(0),
        )

    def add(self, outcome: Outcome) -> None:
        if np.isfinite(outcome.value + outcome.scale):
            self.blends.append(outcome.blend)
            self.excesses = np.concatenate([self.excesses, [outcome.usage - self.limits]])
            self.values = np.concatenate([self.values, [outcome.value]])
            self.scales = np.concatenate([self.scales, [outcome.scale]])

    def blend(self, mixture: Mixture) -> Blend:
        if len(mixture.members) == 1:
            return self.blends[mixture.members[0]]
        return Blend.of([self.blends[k] for k in mixture.members], mixture.weights)


class Master:
    """The linear program over a growing bundle, with the prices kept in a box."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, size = bundle, len(bundle.limits) + 1
        self._basis, self._inverse = np.full(size, -1), np.empty((size, size))
        self._pivots = 0

    def solve(
        self, centre: np.ndarray, low: np.ndarray, high: np.ndarray, unit: np.ndarray, money: float
    ) -> Mixture:
        """`unit` has typical prices and `money` a typical utility; both only set tolerances."""
        bundle = self.bundle
        with np.errstate(over="ignore", invalid="ignore"):
            # Relative to the centre, so that the small differences between cuts survive.
            at_centre = bundle.values - bundle.excesses @ centre
            start = int(at_centre.argmax())
            gains = np.concatenate([low - centre, centre - high, at_centre - at_centre[start]])
            gains = np.fmax(gains / money, -1e100)
        weights, duals = np.zeros(len(at_centre)), np.empty(len(centre) + 1)
        refactor = 4 * self._pivots > len(centre)
        self._pivots = (0 if refactor else self._pivots) + entry_point(simplex.optimise)(
            gains, bundle.excesses, unit / money, self._basis, self._inverse, refactor, start,
            weights, duals,
        )  # fmt: skip
        if not (abs(weights.sum() - 1) < 1e-6 and np.isfinite(duals).all()):
            self.forget()
            weights[:], duals[:] = 0, 0
            weights[start] = 1
        (members,) = weights.nonzero()
        weights = weights[members] / weights.sum()
        return Mixture(
            members,
            weights,
            float(weights @ bundle.values[members]),
            float(weights @ bundle.scales[members]),
            weights @ bundle.excesses[members],
            np.minimum(np.maximum(centre + duals[:-1] * money, low), high),
            float(at_centre[start] + duals[-1] * money),
        )

    def forget(self) -> None:
        """Makes the next solve start afresh, for when rounding has spoilt the basis."""
        self._basis[:] = -1
