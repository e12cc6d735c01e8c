"""Everything that is known per job, in whatever arrays the user keeps it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._kernels.forms import PARAMETERS, Form
from .._kernels.layout import Block
from .arrays import is_dask, to_numpy


class Part(NamedTuple):
    """One utility: its closed forms, and its parameters by name."""

    form: Form
    params: dict[str, Any]

    def padded_params(self) -> list[Any]:
        return [*self.params.values(), *[np.zeros(1)] * (PARAMETERS - len(self.params))]


@dataclass(frozen=True)
class Jobs:
    """NumPy, Dask or device arrays. Apart from A, one with a single row holds for every job."""

    A: Any
    demands: Any
    costs: Any  # of a unit held, in utility: a column per resource, or a lone 0
    weights: Any
    floors: Any
    counts: Any  # how many identical jobs a row stands for
    group: Any  # each job's index into `parts`
    teams: Any  # each job's team, from 0; never on a device
    parts: tuple[Part, ...]
    _groups: list[Any] = field(default_factory=list, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return int(self.A.shape[0])

    @property
    def has_costs(self) -> bool:
        return not _is_lone_zero(self.costs)

    @property
    def has_floors(self) -> bool:
        return not _is_lone_zero(self.floors)

    def total(self, values: Any) -> float:
        """The sum of a per-job array over all the jobs that the rows stand for."""
        values, counts = (x if is_dask(x) else to_numpy(x) for x in (values, self.counts))
        return float((values.astype(float) * counts).mean()) * len(self) if len(self) else 0.0

    def _numbers(self) -> tuple[Any, ...]:
        """The first fields of both this class and `Block`, in their order."""
        return self.A, self.demands, self.costs, self.weights, self.floors, self.counts

    def map(self, function: Callable[[Any], Any], shared: bool = False) -> Jobs:
        """Applies `function` to the arrays that have a row per job and, if `shared`, the others."""

        n = None if shared else len(self)

        def apply(array: Any) -> Any:
            return function(array) if shared or array.shape[0] == n else array

        columns = [apply(array) for array in (*self._numbers(), self.group, self.teams)]
        parts = tuple(
            Part(part.form, {name: apply(array) for name, array in part.params.items()})
            for part in self.parts
        )
        return Jobs(*columns, parts=parts)  # type: ignore[misc]

    def take(self, rows: np.ndarray) -> Jobs:
        """Some of the host jobs."""
        return self.map(lambda array: take_rows(array, rows))

    def arrays(self) -> list[Any]:
        """All the arrays, in the order that `map` visits them."""
        found: list[Any] = []
        self.map(found.append, shared=True)
        return found

    def per_job_arrays(self) -> list[Any]:
        """Those that can tell one job from another: all with a row per job, but the counts."""
        arrays = replace(self, counts=np.empty(0)).arrays()
        return [array for array in arrays if array.shape[0] == len(self)]

    def block(self, part: Part, convert: Callable[[Any], Any]) -> Block:
        return Block(*map(convert, (*self._numbers(), *part.padded_params())))

    def _by_utility(self) -> list[tuple[Form, Any, tuple[np.ndarray, ...]]]:
        """Each utility's form, its host jobs' rows, and their parameters."""
        groups = []
        for index, part in enumerate(self.parts):
            is_mixed = len(self.parts) > 1
            rows = np.resize(self.group == index, len(self)) if is_mixed else slice(None)
            q = tuple((p if len(p) == 1 else p[rows]).astype(float) for p in part.padded_params())
            groups.append((part.form, rows, q))
        return groups

    def method(self, name: str) -> Callable[..., np.ndarray]:
        """A method of each host job's unweighted form, such as "value". Jobs are the last axis.

        Its result may need broadcasting, and NumPy may warn of what overflows.
        """
        if not self._groups:
            self._groups[:] = self._by_utility()
        if len(self._groups) == 1:  # which is worth sparing the indexing
            form, _, q = self._groups[0]
            return partial(getattr(form, name), q=q)

        def by_utility(*args: np.ndarray) -> np.ndarray:
            result = np.empty(args[0].shape)
            for form, rows, q in self._groups:
                result[..., rows] = getattr(form, name)(*[x[..., rows] for x in args], q)
            return result

        return by_utility

    def evaluate(self, name: str, *args: np.ndarray) -> np.ndarray:
        """`method`, in a new array."""
        result = np.empty(args[0].shape)
        with np.errstate(all="ignore"):
            result[...] = self.method(name)(*args)
        return result


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # `take` is several times faster, but would first copy an array that is not contiguous.
    is_plain = array.flags.c_contiguous and array.flags.aligned
    return array.take(rows, axis=0) if is_plain else array[rows]


def row_maxima(table: np.ndarray) -> np.ndarray:
    return table.T.copy().max(axis=0)  # several times quicker, for short rows


def _is_lone_zero(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.size == 1 and not array.item()


@lru_cache(maxsize=4)
def sample_rows(n: int, size: int) -> np.ndarray:
    """A row at random from each of `size` strides: even on sorted input, fair on periodic."""
    if size >= n:
        return np.arange(n)
    edges = np.arange(size + 1) * n // size
    rows = edges[:-1] + (np.random.default_rng(0).random(size) * np.diff(edges)).astype(np.intp)
    rows.flags.writeable = False
    return rows
