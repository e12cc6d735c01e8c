"""The jobs as the driver sees them: it sends prices, and gets totals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._backends.base import Backend
from ..._backends.blend import Blend
from ..._backends.cpu import CpuBackend
from ..._backends.merged import MOST_MERGED, find_copies
from ..._backends.totals import Totals
from ..._errors import OutOfRange
from ..._input.custom import check_custom, rows_to_check
from ..._input.faults import explain_fault
from ..._input.jobs import Jobs
from ..._input.labels import Labels
from ..._input.limits import UNLIMITED, Limits
from ..._input.problem import Problem
from ..._input.teams import by_team
from ..._kernels import layout

MOST_CAPS = 1 << 17  # a working set has a few jobs for each, and at most 2**20 in all

_SAMPLED = 32  # one job in this many: a search on them costs about one full pass
_LEAST_SAMPLE = 1 << 11  # with fewer jobs, a pass is mostly Python
_MOST_SAMPLE = 1 << 17  # with more, the prices get no better than they need to be
_SAMPLED_PER_LIMIT = 40
_BRIEF = 200  # prices, on which a dense method takes under a tenth of a second
_WORTH_SAMPLING = 4  # times as many jobs as the sample has


class Accuracy(NamedTuple):
    """Relative errors. Each leaves room for the one before it."""

    rounding: float  # of storing X and summing its usage
    floor: float  # to which floors and levels are found. A floor counts as met within twice this
    exact: float  # of an exact answer


_SINGLE, _DOUBLE = Accuracy(2e-7, 4e-7, 4e-6), Accuracy(1e-13, 1e-10, 1e-9)


def limits_of(problem: Problem) -> Limits:
    limits = problem.all_limits().that_can_bind()
    if (count := limits.team_limit_count) > MOST_CAPS:
        raise ValueError(
            f"{count:,} caps are above 0 and below R, but the most is "
            f"{MOST_CAPS:,}; make those that will not be reached inf"
        )
    return limits


@dataclass
class Ledger:
    """What passes have done. Markets that write to the same X share one."""

    passes: int = 0
    written: Blend | None = None  # the allocation that X now holds


class Market:
    """A problem on a back end. It checks the input in the first pass, and counts the passes."""

    def __init__(self, problem: Problem, backend: Backend, limits: Limits) -> None:
        self.problem, self.backend, self.limits = problem, backend, limits
        self.accuracy = _SINGLE if backend.stored == np.float32 else _DOUBLE
        self.ledger, self._size = Ledger(), len(backend.jobs)
        # A small problem in memory was merged at the start.
        is_small = len(self) * len(problem.limits) <= MOST_MERGED
        self.has_no_copies = is_small and isinstance(backend, CpuBackend)
        self._input_check: Totals | None = None
        self._sample: Market | None = None
        self._is_drawn = False
        self.sampled_rows = np.empty(0, np.intp)  # once it is drawn
        self._mean_demands: np.ndarray | None = None

    def __len__(self) -> int:
        return self._size

    def sweep(self, blend: Blend, tasks: int = 0) -> Totals:
        tasks |= layout.CHECK if self._input_check is None else 0
        self.ledger.passes += 1
        totals = self.backend.sweep(blend, tasks)
        if tasks & layout.CHECK:
            if (fault := totals.minima[layout.FIRST_INVALID]) < math.inf:
                job = self.backend.take(np.array([int(fault)]))
                row = self.backend.given_row(int(fault))
                explain_fault(self.problem, row, job, self.backend.real)
            self._input_check = totals
        if tasks & layout.WRITE:
            self.ledger.written = blend
        return totals

    def margins(self, response: Blend, widths: np.ndarray) -> np.ndarray:
        """Each job's `hull.margin`, for jobs on the host. It lasts until the next write."""
        assert isinstance(self.backend, CpuBackend)
        self.ledger.passes += 1
        self.ledger.written = None
        return self.backend.margins(self.backend.packed_with_widths(response, widths))

    def undecided(
        self, response: Blend, widths: np.ndarray, radius: float, most: int
    ) -> np.ndarray | None:
        self.ledger.passes += 1
        self.ledger.written = None
        return self.backend.undecided(response, widths, radius, most)

    def shares(self, response: Blend) -> np.ndarray:
        """In a new array of float64, for jobs on the host that have been checked."""
        assert isinstance(self.backend, CpuBackend)
        self.ledger.passes += 1
        return self.backend.shares(response).astype(float, copy=False)

    def input_check(self) -> Totals:
        """The totals of the pass that checked the input, which is made now if need be."""
        return self._input_check or self.sweep(Blend.empty(self.problem.caps.size))

    def check_utility(self) -> None:
        if not all(part.form.built_in for part in self.problem.jobs.parts):
            largest = -self.input_check().minima[layout.LARGEST]
            check_custom(self.backend.take(rows_to_check(self.backend.jobs)), largest)

    def _twin(self, backend: Backend, limits: Limits) -> Market:
        """For jobs that have been checked. Its passes count as this one's."""
        clone = Market(self.problem, backend, limits)
        clone.ledger = self.ledger
        clone._input_check = self.input_check()
        clone.has_no_copies = self.has_no_copies
        return clone

    def with_floors(self, floors: Any, stored: np.dtype) -> Market:
        """The same jobs, with a floor for each of the back end's."""
        return self._twin(self.backend.with_floors(floors, stored), self.limits)

    def without(self, is_dropped: np.ndarray) -> Market:
        """The same jobs, with some of the limits lifted."""
        limits = self.limits.with_supply(np.where(is_dropped, math.inf, self.limits.supply))
        clone, sample = self._twin(self.backend, limits.priced()), self.sample
        clone.sampled_rows = self.sampled_rows
        return clone._sampled_by(None if sample is self else sample.without(is_dropped))

    def with_supply(self, supply: np.ndarray) -> Market:
        """For a sample."""
        return self._twin(self.backend, self.limits.with_supply(supply))._sampled_by(None)

    def in_memory(self) -> Market:
        """The same jobs on the host, with an X of their own."""
        jobs = self.backend.jobs
        if not isinstance(self.backend, CpuBackend):
            jobs = self.backend.take(np.arange(len(self)))
        return self._twin(self._host_backend(jobs), self.limits)

    def on_host(self) -> Market:
        """The same jobs on the host, for reading: it may be this market, with its X."""
        return self if isinstance(self.backend, CpuBackend) else self.in_memory()

    def of_remainder(self, jobs: Jobs, limits: Limits) -> Market:
        """Some of these host jobs, with fewer places and less supply."""
        amounts = np.where(limits.is_listed, limits.amounts, self.problem.all_limits().amounts)
        clone = self._twin(self._host_backend(jobs), limits)
        clone.problem = self.problem.with_amounts(amounts)
        return clone

    def part(self, rows: np.ndarray) -> Market:
        """Some of the jobs, on the host. Its passes are not counted."""
        if len(rows) == len(self) and isinstance(self.backend, CpuBackend):
            return self
        part = self._of_host_jobs(self.backend.take(rows), self.limits)
        part._input_check = self.input_check()
        return part

    def of_kinds(self, jobs: Jobs) -> Market:
        """Few jobs that stand for these, with counts. float32 cannot count beyond 2**24."""
        double = np.dtype(float)
        backend = CpuBackend(jobs, self.backend.is_open, double, double)
        market = Market(self.problem, backend, self.limits)
        market._input_check = self.input_check()
        return market._sampled_by(None)

    def _of_host_jobs(self, jobs: Jobs, limits: Limits) -> Market:
        problem = replace(self.problem, jobs=jobs, labels=Labels())
        return Market(problem, self._host_backend(jobs), limits)._sampled_by(None)

    def _host_backend(self, jobs: Jobs) -> CpuBackend:
        """On the same kernel as the whole, so that the jobs choose alike."""
        whole = self.backend
        return CpuBackend(
            jobs,
            whole.is_open,
            whole.real,
            whole.real,
            is_compiled=whole.is_compiled,
            is_threaded=whole.is_threaded,
        )

    def _sampled_by(self, sample: Market | None) -> Market:
        """With None, it is its own sample."""
        self._sample, self._is_drawn = sample, True
        return self

    def open_throughputs(self) -> np.ndarray:
        """A in float64, with 0 where a resource is closed to the job. For jobs on the host."""
        jobs, is_open = self.backend.jobs, self.backend.is_open
        A = np.array(jobs.A, float)
        return A if is_open.all() else A * by_team(is_open, jobs.teams)

    def mean_demands(self) -> np.ndarray:
        """For each limit, what a row of the sample uses of it while it runs."""
        if self._mean_demands is None:
            jobs = self.sample.backend.jobs
            held = jobs.counts * jobs.demands.T.astype(float)
            means = np.add.reduce(held, axis=1) / held.shape[1]
            self._mean_demands = self.limits.mean_over_resources(means) * self.limits.mean_rates()
        return self._mean_demands

    def affords_dense(self, size: int) -> bool:
        """Whether a dense method in this many prices costs no more than a pass, or is brief."""
        return size <= _BRIEF or size**3 <= len(self) * len(self.problem.limits)

    def has_many_prices(self) -> bool:
        """Whether a Newton step, which costs their cube, would cost more than a pass.

        There are then few jobs for each price, so g is all kinks and a sample tells little.
        """
        return len(self.limits) ** 3 > len(self) * len(self.problem.limits)

    def has_few_kinds(self, entries: int) -> bool:
        """Whether A has at most so many once merged. On Dask or a GPU, the sample decides."""
        most = entries // len(self.problem.limits)
        if len(self) <= most or isinstance(self.backend, CpuBackend):
            return len(self) <= most
        jobs = self.sample.backend.jobs
        return find_copies(jobs, min(len(jobs) // 2, most)) is not None

    @property
    def sample(self) -> Market:
        """Checked jobs on the host, with their part of the supply; all of them, if they are few."""
        # No cached_property: in Python 3.11 it takes a lock, which a forked child may inherit.
        if not self._is_drawn:
            self._sampled_by(self._draw())
        return self if self._sample is None else self._sample

    def _draw(self) -> Market | None:
        self.check_utility()
        n, size = len(self), min(max(len(self) // _SAMPLED, _LEAST_SAMPLE), _MOST_SAMPLE)
        size = max(size, _SAMPLED_PER_LIMIT * len(self.limits))
        is_worthless = self.has_many_prices() and self.backend.is_in_memory
        size = n if is_worthless or _WORTH_SAMPLING * size > n else size
        if size == n and isinstance(self.backend, CpuBackend):
            self.input_check()
            return None
        self.sampled_rows = self.backend.sample_rows(size)
        jobs = self.backend.take(self.sampled_rows)
        supply = np.maximum(self.limits.supply * (len(jobs) / n), 1 / UNLIMITED)
        sample = self._of_host_jobs(jobs, self.limits.with_supply(supply))
        try:
            sample.input_check()
        except (ValueError, OutOfRange):
            self.input_check()  # names the first bad row of the whole
            raise
        return sample
