"""What a pass over the jobs returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels import layout


class Totals(NamedTuple):
    """A pass's sums and minima, laid out as `layout` says."""

    sums: np.ndarray
    minima: np.ndarray

    @classmethod
    def blank(cls, cells: int) -> Totals:
        return cls(np.zeros(layout.SUMS + cells), np.full(layout.MINIMA + cells, np.inf))

    @classmethod
    def combine(cls, pieces: Sequence[Totals]) -> Totals:
        if len(pieces) == 1:
            return pieces[0]
        sums, minima = (np.vstack(arrays) for arrays in zip(*pieces, strict=True))
        return cls(sums.sum(axis=0), minima.min(axis=0))

    def rescale_prices(self, price_unit: float) -> None:
        """Brings the marginal cost and the bids from a `PackedBlend`'s unit back to the user's."""
        self.sums[layout.MARGINAL_COST] *= price_unit
        self.minima[layout.MINIMA :] *= price_unit

    @property
    def utility(self) -> float:
        """The total utility, less the costs."""
        return float(self.sums[layout.UTILITY]) - self.spent

    @property
    def spent(self) -> float:
        return float(self.sums[layout.SPENT])

    @property
    def scale(self) -> float:
        return float(self.sums[layout.SCALE])

    @property
    def usage(self) -> np.ndarray:
        """By cell."""
        return self.sums[layout.SUMS :]
