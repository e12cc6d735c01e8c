"""Every allocation seen so far, and the best blend of them.

Under ties no single response is both feasible and good: all copies of a job jump together. A blend
has the blended usage and, by concavity, at least the blended utility, so a linear program over the
totals finds one.
"""

from __future__ import annotations

import math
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


class Bundle:
    def __init__(self, limits: np.ndarray) -> None:
        self.limits, m = limits, len(limits)
        self.blends: list[Blend] = []
        self.excesses, self.values, self.scales = np.empty((0, m)), np.empty(0), np.empty(0)
        self._basis, self._inverse, self._pivots = np.full(m + 1, -1), np.empty((m + 1, m + 1)), 0
        self._scraps = np.zeros(m, bool)

    def add(self, outcome: Outcome) -> None:
        if math.isfinite(outcome.value + outcome.scale):
            self.blends.append(outcome.blend)
            self.excesses = np.concatenate([self.excesses, [outcome.usage - self.limits]])
            self.values = np.concatenate([self.values, [outcome.value]])
            self.scales = np.concatenate([self.scales, [outcome.scale]])

    def blend(self, mixture: Mixture) -> Blend:
        if len(mixture.members) == 1:
            return self.blends[mixture.members[0]]
        return Blend.of([self.blends[k] for k in mixture.members], mixture.weights)

    def best_mixture(
        self, centre: np.ndarray, penalty: np.ndarray, unit: np.ndarray, money: float
    ) -> Mixture:
        """The blend of most value, less `penalty` for each unit of use beyond a limit.

        `centre` has good prices, `unit` large ones and `money` a typical utility. They serve
        accuracy alone.
        """
        # Relative to the centre, so that the small differences between cuts survive.
        at_centre = self.values - self.excesses @ centre
        excesses = self.excesses
        if self._scraps.any():
            # Such a cut could have next to no weight, and its size would swamp the others' digits.
            wild = (excesses[:, self._scraps] > 1e6 * self.limits[self._scraps]).any(axis=1)
            excesses = np.where(wild[:, None], self.limits, excesses)
            at_centre[wild] = at_centre.min() - 1e3 * money
        start = int(at_centre.argmax())
        gains = np.concatenate([-centre, centre - penalty, at_centre - at_centre[start]])
        weights = np.zeros(len(at_centre))
        refactor = 4 * self._pivots > len(centre)
        self._pivots = (0 if refactor else self._pivots) + entry_point(simplex.optimise)(
            np.fmax(gains / money, -1e100), excesses, unit / money, self._basis,
            self._inverse, refactor, start, weights,
        )  # fmt: skip
        if not abs(weights.sum() - 1) < 1e-6:
            self.forget_basis()
            weights = np.where(np.arange(len(weights)) == start, 1.0, 0.0)
        (members,) = weights.nonzero()
        weights = weights[members] / weights.sum()
        value, scale = float(weights @ self.values[members]), float(weights @ self.scales[members])
        return Mixture(members, weights, value, scale, weights @ self.excesses[members])

    def mark_scraps(self, scraps: np.ndarray) -> None:
        """Notes which resources are of negligible worth."""
        if (scraps != self._scraps).any():
            self._scraps = scraps
            self.forget_basis()

    def forget_basis(self) -> None:
        """Makes the next linear program start afresh, in case rounding has spoilt the basis."""
        self._basis[:] = -1
