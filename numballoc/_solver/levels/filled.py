"""What leximin has settled so far, and how one more level is settled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._backends.blend import Blend
from ..._input.jobs import row_maxima
from ..dual.market import Market
from ..exact.others import usage_by_cell
from .affordable import EVEN
from .remainder import remainder_of

Array = np.ndarray

_DOUBT = 3e-5  # the root of an exact answer's error, which a proof of a sold-out limit magnifies


class Filled(NamedTuple):
    """The first four are for all jobs."""

    X: Array
    floors: Array  # each job's need at the last level
    ceilings: Array
    is_stopped: Array
    prices: Array  # a full vector: how fast the level rose with each limit, where that was sold out
    sold_at: Array  # a full vector: the level at which each limit was sold out; inf if it is not
    market: Market  # of the jobs whose shares may still change, ...
    rows: Array  # ... which are these

    @classmethod
    def at_first(cls, whole: Market, seed: Blend | None) -> Filled:
        jobs, n, size = whole.backend.jobs, len(whole), len(whole.limits.amounts)
        return cls(
            X=np.zeros(jobs.A.shape) if seed is None else whole.shares(seed),
            floors=jobs.floors * np.ones(n),
            ceilings=row_maxima(whole.open_throughputs()),
            is_stopped=np.zeros(n, bool),
            prices=np.zeros(size),
            sold_at=np.full(size, np.inf),
            market=whole,
            rows=np.arange(n),
        )

    def with_shares(self, X: Array, needs: Array) -> Filled:
        """Of its market's jobs."""
        return self._replace(
            X=_put(self.X, self.rows, X), floors=_put(self.floors, self.rows, needs)
        )


class Proof(NamedTuple):
    """That the needs can rise no further. The arrays are by limit, and a number holds for all."""

    prices: Array
    rise: Array | float  # d level / d (prices @ supply)
    level: Array | float


def settled(filled: Filled, proof: Proof) -> Filled | None:
    """With its X and floors at the proof's level. None if rounding hides what is sold out."""
    market, rows = filled.market, filled.rows
    limits, X, needs = market.limits, filled.X[rows], filled.floors[rows]
    usage = limits.totals(usage_by_cell(market.backend.jobs, X, len(market.problem.caps)))
    was_sold = filled.sold_at[limits.is_listed] < np.inf
    is_new = _newly_sold(limits.supply, usage, proof.prices, was_sold)
    rest = remainder_of(market, X, needs, proof.prices, was_sold | is_new)
    if rest is None:
        return None
    is_stopped = filled.is_stopped[rows] | rest.is_stopped | ~rest.stays
    if not (is_new.any() or (is_stopped != filled.is_stopped[rows]).any()):
        return None
    return Filled(
        X=filled.X,
        floors=_put(filled.floors, rows, rest.floors),
        ceilings=_put(filled.ceilings, rows, np.minimum(filled.ceilings[rows], rest.ceilings)),
        is_stopped=_put(filled.is_stopped, rows, is_stopped),
        prices=filled.prices + limits.full(is_new * proof.prices * proof.rise),
        sold_at=np.minimum(
            limits.full(np.where(is_new, proof.level, np.inf), np.inf), filled.sold_at
        ),
        market=rest.market,
        rows=rows[rest.stays],
    )


def _put(array: Array, rows: Array, values: Array) -> Array:
    result = array.copy()
    result[rows] = values
    return result


def _newly_sold(supply: Array, usage: Array, prices: Array, is_sold: Array) -> Array:
    """The limits that these prices prove to be sold out, besides those known.

    What may be left of one is the proof's error over its worth. So a price that is next to nothing
    beside the others proves nothing; if it is real, a later round finds it again.
    """
    is_used_up = usage >= supply * (1 - _DOUBT)
    worth = prices * supply * (is_used_up & ~is_sold)
    return worth > max(_DOUBT * worth.max(initial=0), EVEN)
