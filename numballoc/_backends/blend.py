"""What a pass over the jobs takes: an allocation, in the few numbers that it follows from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import OutOfRange
from .._kernels import layout

_LEAST_EXPONENT = -1000  # of a unit of prices, so that its inverse is finite


class FixedShares(NamedTuple):
    """Jobs whose shares are given, and not a response to prices."""

    rows: np.ndarray  # rising
    shares: np.ndarray
    teams: np.ndarray = np.zeros(1, np.intp)  # each one's, or one for all; not kept once packed

    def within(self, start: int, stop: int) -> FixedShares:
        """Those of a `PackedBlend` in a range of rows, counted from its start."""
        if not len(self.rows):
            return self
        span = slice(*np.searchsorted(self.rows, [start, stop]))
        return FixedShares(self.rows[span] - start, self.shares[span])

    def among(self, rows: np.ndarray) -> FixedShares:
        """Those that are among some rising rows, counted by their positions there."""
        _, own, positions = np.intersect1d(self.rows, rows, assume_unique=True, return_indices=True)
        teams = np.broadcast_to(self.teams, len(self.rows))
        return FixedShares(positions, self.shares[own], teams[own])


NONE_FIXED = FixedShares(np.empty(0, np.intp), np.empty((0, 0)))


class Blend(NamedTuple):
    """X = sum over k of mix[k] * (the jobs' *response*, or best choice, at prices[k], terms[k])."""

    prices: np.ndarray  # (responses, cells): what each team pays for each resource
    mix: np.ndarray  # (responses, cells): each response's weight, cell by cell
    terms: np.ndarray  # (responses, 3): layout.UTILITY_FACTOR, LEVEL and FLOOR_FACTOR
    fixed: FixedShares = NONE_FIXED  # they take their rows' place in the first response

    @classmethod
    def empty(cls, cells: int) -> Blend:
        return cls(np.empty((0, cells)), np.empty((0, cells)), np.empty((0, 3)))

    @classmethod
    def response(
        cls,
        prices: np.ndarray,
        utility_factor: float = 1,
        level: float = 0,
        floor_factor: float = 1,
    ) -> Blend:
        """Each job solves the subproblem that `hull` states, with these gamma, L and phi."""
        mix = np.array([[1.0] * len(prices)])
        terms = np.array([[utility_factor, level, floor_factor]], float)
        return cls(prices[None], mix, terms)

    @classmethod
    def of(cls, blends: Sequence[Blend], weights: Iterable[float]) -> Blend:
        """The weighted sum of blends, of which at most one has fixed shares."""

        def rank(pair: tuple[Blend, float]) -> tuple[int, float]:
            """That one comes first. Then the lightest, so that a float32 sum loses least."""
            blend, weight = pair
            return -len(blend.fixed.rows), weight

        pairs = sorted(zip(blends, weights, strict=True), key=rank)
        parts = [blend.scaled(weight) for blend, weight in pairs]
        return cls(
            prices=np.concatenate([part.prices for part in parts]),
            mix=np.concatenate([part.mix for part in parts]),
            terms=np.concatenate([part.terms for part in parts]),
            fixed=parts[0].fixed,
        )

    def scaled(self, factors: Any) -> Blend:
        return Blend(self.prices, self.mix * factors, self.terms, self.fixed)


class PackedBlend(NamedTuple):
    """A blend as the kernels take it. Its fixed shares are already multiplied by their mix.

    Each response's prices and gamma are divided by a unit that brings the prices near 1. That
    changes no job's choice, and keeps them within the range of float32.
    """

    table: np.ndarray  # laid out as `layout` says
    fixed: FixedShares
    price_unit: float  # of the first response

    @classmethod
    def of(cls, blend: Blend, is_open: np.ndarray, real: np.dtype) -> PackedBlend:
        teams, m = is_open.shape
        mix = blend.mix.reshape(-1, teams, m)
        table = np.zeros((len(blend.prices), teams, 3, max(m, layout.FEW)), real)
        table[:, :, layout.MIX, :m] = mix
        units = [_unit_of(prices) for prices in blend.prices]
        for k, terms in enumerate(blend.terms.tolist()):
            prices = blend.prices[k].reshape(teams, m) / units[k]
            terms[layout.UTILITY_FACTOR] /= units[k]
            _check_range(prices, terms, real)
            table[k, :, layout.PRICES, :m] = np.where(is_open, prices, math.inf)
            table[k, :, layout.TERMS, :3] = terms
        fixed = blend.fixed
        if len(fixed.rows):
            shares = np.ascontiguousarray(fixed.shares * mix[0, fixed.teams], real)
            fixed = FixedShares(fixed.rows, shares)
        return cls(table, fixed, units[0] if units else 1.0)


def _unit_of(prices: np.ndarray) -> float:
    """The greatest power of two up to the greatest price. Dividing by it rounds nothing."""
    _, exponent = math.frexp(prices.max())
    return math.ldexp(0.5, max(exponent, _LEAST_EXPONENT))


def _check_range(prices: np.ndarray, terms: list[float], real: np.dtype) -> None:
    least = layout.LEAST_PRICE[real]
    if least == 0:  # float64 holds them all
        return
    lowest = float(prices.min(where=prices != 0, initial=1))
    if not all(least < x < 1 / least for x in [lowest, *terms] if x):
        raise OutOfRange(f"the prices span more than {real} can hold")
