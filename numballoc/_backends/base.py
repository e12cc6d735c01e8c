"""What the driver asks of a back end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import OutOfRange
from .._input.jobs import Jobs, sample_rows
from .._kernels import layout
from .blend import Blend, PackedBlend
from .totals import Totals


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
        packed = PackedBlend.of(blend, self.is_open, self.real)
        tasks |= layout.ROUND_TO_FLOAT32 if self.stored.itemsize < self.real.itemsize else 0
        totals = Totals.combine(self.run(packed, tasks))
        if tasks & (layout.LEVELS | layout.BIDS):
            totals.rescale_prices(packed.price_unit)
        return totals

    @abstractmethod
    def run(self, packed: PackedBlend, tasks: int) -> list[Totals]:
        """The totals of each piece of the jobs, in a fixed order."""

    def packed_with_widths(self, response: Blend, widths: np.ndarray) -> PackedBlend:
        """What a pass with layout.MARGINS takes."""
        packed = PackedBlend.of(response, self.is_open, self.real)
        packed.table[0, :, layout.MIX, : self.is_open.shape[1]].flat[:] = widths / packed.price_unit
        return packed

    def undecided(
        self, response: Blend, widths: np.ndarray, radius: float, most: int
    ) -> np.ndarray | None:
        """The rising rows whose `hull.margin` is within `radius`; None if there are over `most`.

        It may use X as scratch space.
        """
        rows = self.list_undecided(self.packed_with_widths(response, widths), radius, most)
        return None if rows is None or len(rows) > most else rows

    @abstractmethod
    def list_undecided(self, packed: PackedBlend, radius: float, most: int) -> np.ndarray | None:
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
