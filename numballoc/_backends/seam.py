"""What the driver asks of a back end, and what it gets back."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import OutOfRange
from .._input.jobs import Jobs, sample_rows
from .._kernels import layout


class Pins(NamedTuple):
    """Jobs whose shares are given, and not a response to prices."""

    rows: np.ndarray  # rising
    shares: np.ndarray
    teams: np.ndarray = np.zeros(1, np.intp)  # each one's, or one for all

    def within(self, start: int, stop: int) -> Pins:
        """Those of a recipe in a range of rows, counted from its start."""
        if not len(self.rows):
            return self
        span = slice(*np.searchsorted(self.rows, [start, stop]))
        return Pins(self.rows[span] - start, self.shares[span])

    def among(self, rows: np.ndarray) -> Pins:
        """Those that are among some rising rows, counted by their positions there."""
        _, own, positions = np.intersect1d(self.rows, rows, assume_unique=True, return_indices=True)
        return Pins(positions, self.shares[own], np.broadcast_to(self.teams, len(self.rows))[own])


# Up to this many cells, a problem is solved before its utility's kernel would even be loaded.
SMALL = 100_000
NO_PINS = Pins(np.empty(0, np.intp), np.empty((0, 0)))


class Blend(NamedTuple):
    """An allocation in few numbers: a weighted sum of the jobs' responses to prices."""

    prices: np.ndarray  # (responses, cells): what each team pays for each resource
    mix: np.ndarray  # (responses, cells): each response's weight, cell by cell
    terms: np.ndarray  # (responses, 3): layout.GREED, LEVEL and GUARANTEE
    pins: Pins = NO_PINS  # they take their rows' place in the first response

    @classmethod
    def empty(cls, cells: int) -> Blend:
        return cls(np.empty((0, cells)), np.empty((0, cells)), np.empty((0, 3)))

    @classmethod
    def response(
        cls, prices: np.ndarray, greed: float = 1, level: float = 0, guarantee: float = 1
    ) -> Blend:
        """Each job maximises greed * w * u(t) - cost with t >= level * w, guarantee * floor."""
        mix = np.array([[1.0] * len(prices)])
        terms = np.array([[greed, level, guarantee]], float)
        return cls(prices[None], mix, terms)

    @classmethod
    def of(cls, blends: Sequence[Blend], weights: Iterable[float]) -> Blend:
        """The weighted sum of blends, of which at most one has pins."""
        # After that one, the lightest first, so that a float32 sum loses least.
        pairs = list(zip(blends, weights, strict=True))
        pairs.sort(key=lambda pair: (-len(pair[0].pins.rows), pair[1]))
        columns = zip(*(blend.scaled(weight)[:3] for blend, weight in pairs), strict=True)
        prices, mix, terms = map(np.concatenate, columns)
        return cls(prices, mix, terms, pairs[0][0].pins)

    def scaled(self, factors: Any) -> Blend:
        return Blend(self.prices, self.mix * factors, self.terms, self.pins)


class Recipe(NamedTuple):
    """A blend as the kernels take it: with prices near 1, and the pins weighted."""

    table: np.ndarray  # laid out as `layout` says
    pins: Pins
    money: float  # the unit of the first response's prices

    @classmethod
    def of(cls, blend: Blend, is_open: np.ndarray, real: np.dtype) -> Recipe:
        (teams, m) = is_open.shape
        least = layout.LEAST_PRICE[real]
        units = []
        table = np.zeros((len(blend.prices), teams, 3, max(m, layout.FEW)), real)
        table[:, :, layout.MIX, :m] = mix = blend.mix.reshape(-1, teams, m)
        for k, terms in enumerate(blend.terms.tolist()):
            prices = blend.prices[k].reshape(teams, m)
            units.append(money := math.ldexp(0.5, max(math.frexp(prices.max())[1], -1000)))
            prices = prices / money
            terms[layout.GREED] /= money
            if least:
                lowest = float(prices.min(where=prices != 0, initial=1))
                if not all(least < x < 1 / least for x in [lowest, *terms] if x):
                    raise OutOfRange(f"the prices span more than {real} can hold")
            table[k, :, layout.PRICES, :m] = np.where(is_open, prices, math.inf)
            table[k, :, layout.TERMS, :3] = terms
        pins = blend.pins
        if len(pins.rows):
            pins = Pins(pins.rows, np.ascontiguousarray(pins.shares * mix[0, pins.teams], real))
        return cls(table, pins, units[0] if units else 1.0)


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

    def in_money(self, money: float) -> Totals:
        """Undoes the scaling of prices in a `Recipe`."""
        self.sums[layout.PRESSURE] *= money
        self.minima[layout.MINIMA :] *= money
        return self

    @property
    def utility(self) -> float:
        """What is left of it after the costs."""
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


class Backend(ABC):
    """Passes over `jobs`, computed in `real`, for an X of type `stored`.

    `is_open` says whether each team may have any of each resource.
    """

    def __init__(self, jobs: Jobs, is_open: np.ndarray, real: np.dtype, stored: np.dtype) -> None:
        self.jobs, self.is_open, self.real, self.stored = jobs, is_open, real, stored

    # Whether a write that may have to be repeated is cheap and destroys nothing of the user's.
    writes_freely = True
    # Whether the jobs are in the host's memory, so that a copy of them is likely to fit there too.
    is_in_memory = False
    # Whether passes use the compiled CPU kernel, and Numba's threads.
    is_compiled = is_threaded = False

    def sweep(self, blend: Blend, tasks: int = 0) -> Totals:
        """The totals of one pass; `tasks` are flags from `layout`."""
        recipe = Recipe.of(blend, self.is_open, self.real)
        tasks |= layout.NARROW if self.stored.itemsize < self.real.itemsize else 0
        totals = Totals.combine(self.run(recipe, tasks))
        return totals.in_money(recipe.money) if tasks & (layout.LEVELS | layout.BIDS) else totals

    @abstractmethod
    def run(self, recipe: Recipe, tasks: int) -> list[Totals]:
        """The totals of each piece of the jobs, in a fixed order."""

    def probe(self, response: Blend, doubts: np.ndarray) -> Recipe:
        """What a pass with layout.MARGINS takes."""
        recipe = Recipe.of(response, self.is_open, self.real)
        recipe.table[0, :, layout.MIX, : self.is_open.shape[1]].flat[:] = doubts / recipe.money
        return recipe

    def undecided(
        self, response: Blend, doubts: np.ndarray, radius: float, most: int
    ) -> np.ndarray | None:
        """The rising rows whose `hull.margin` is within `radius`; None if there are over `most`.

        It may use X as scratch space.
        """
        rows = self.list_undecided(self.probe(response, doubts), radius, most)
        return None if rows is None or len(rows) > most else rows

    @abstractmethod
    def list_undecided(self, probe: Recipe, radius: float, most: int) -> np.ndarray | None:
        """A pass with layout.MARGINS. With over `most` rows, it may return None or stop short."""

    @abstractmethod
    def allocation(self) -> Any:
        """X, as the last pass with layout.WRITE left it."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> Jobs:
        """A few jobs, by rising row, in NumPy arrays."""

    def with_floors(self, floors: Any, stored: np.dtype) -> Backend:
        """The same jobs with other floors. If X keeps its type, the two may share its memory."""
        return type(self)(replace(self.jobs, floors=floors), self.is_open, self.real, stored)

    def sample_rows(self, size: int) -> np.ndarray:
        return sample_rows(len(self.jobs), size)

    def given_row(self, row: int) -> int:
        """Where a job stands in the caller's input."""
        return row

    def for_given_rows(self, values: np.ndarray) -> np.ndarray:
        """A value for each of these jobs, as one for each row of the caller's input."""
        return values

    def kept_jobs(self) -> Jobs:
        """The jobs in arrays that `row_sums` can combine with X."""
        return self.jobs

    @staticmethod
    def row_sums(matrix: Any, X: Any, factors: np.ndarray, teams: Any) -> Any:
        """(matrix * X * factors[teams]).sum(axis=1) in float64, with no temporary of X's size."""
        matrix = np.broadcast_to(matrix, X.shape)
        if len(factors) == 1:
            return np.einsum("ij,ij,j->i", matrix, X, factors[0])
        return sum(column[teams] * matrix[:, j] * X[:, j] for j, column in enumerate(factors.T))


def in_type(array: np.ndarray, real: np.dtype) -> np.ndarray:
    """A plain C-ordered array of the working type: the array itself, if it is one."""
    is_plain = type(array) is np.ndarray and array.flags.c_contiguous and array.flags.aligned
    if is_plain and array.dtype == real:
        return array
    if array.size == 1 and array.item() in (0, 1):  # the defaults, which need no check
        return np.array(array, real)
    with np.errstate(over="ignore"):  # the kernel's check finds the infinity
        converted = np.require(array, real, ("C", "A", "E"))
    narrowed = array.dtype.kind == "f" and array.itemsize > real.itemsize == 4
    if narrowed and ((converted == 0) != (array == 0)).any():
        raise OutOfRange(f"some input is too small for {real}")
    return converted
