"""The jobs as the driver sees them: it sends prices, and gets totals.

Its vectors have an entry for each *priced* limit of the `Cover`: one that is neither 0 nor inf.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.cpu import CpuBackend
from .._backends.merged import find_copies
from .._backends.seam import SMALL, Backend, Blend, Totals
from .._errors import OutOfRange
from .._input.custom import check_custom, rows_to_check
from .._input.faults import explain_fault
from .._input.jobs import Jobs
from .._input.labels import Labels
from .._input.problem import UNLIMITED, Problem
from .._kernels import layout
from .cover import Cover, cover_of

# One job in this many is sampled: a search on them costs about a full pass. With fewer jobs than
# the least, a pass is mostly Python; with more than the most, the prices get no better than needed.
_SAMPLED, _LEAST_SAMPLE, _MOST_SAMPLE = 32, 1 << 12, 1 << 17
_WORTH_SAMPLING = 8 * _LEAST_SAMPLE


class Market:
    """A problem on a back end. Checks the input on the first pass, and counts passes."""

    def __init__(self, problem: Problem, backend: Backend, cover: Cover | None = None) -> None:
        self.problem, self.backend, self.cover = problem, backend, cover or cover_of(problem)
        self.supply = self.cover.supply.copy()
        self.is_priced = (self.supply > 0) & (self.supply < math.inf)
        self.limits = self.supply[self.is_priced]
        self.is_small = len(backend.jobs) * len(problem.limits) <= SMALL
        self.is_merged = self.is_small and isinstance(backend, CpuBackend)  # has no copies
        # Relative errors: of storing X and summing its usage, of a floor that is met, and of an
        # exact answer. Each leaves room for the one before it.
        self.rounding, self.leeway, self.slack = (
            (2e-7, 4e-7, 4e-6) if backend.stored == np.float32 else (1e-13, 1e-10, 1e-9)
        )
        self.passes = 0
        self.written: Blend | None = None
        self._audit: Totals | None = None
        self._sample: Market | None = None
        self._is_drawn = False

    def spread(self, priced: np.ndarray, fill: float = 0) -> np.ndarray:
        """A vector over all limits."""
        if len(priced) == len(self.is_priced):
            return priced.copy()
        full = np.full(len(self.is_priced), fill, float)
        full[self.is_priced] = priced
        return full

    def posted(self, prices: np.ndarray) -> np.ndarray:
        """What each cell pays."""
        return self.cover.prices(self.spread(prices))

    def used(self, totals: Totals) -> np.ndarray:
        """The usage of all limits."""
        return self.cover.totals(totals.usage)

    def with_floors(self, floors: Any, stored: np.dtype) -> Market:
        """The same jobs, with a floor for each of the back end's."""
        return Market(self.problem, self.backend.with_floors(floors, stored), self.cover)

    def sweep(self, blend: Blend, tasks: int = 0) -> Totals:
        tasks |= layout.AUDIT if self._audit is None else 0
        self.passes += 1
        totals = self.backend.sweep(blend, tasks)
        if tasks & layout.AUDIT:
            if (fault := totals.minima[layout.FAULT]) < math.inf:
                job, backend = self.backend.take(np.array([int(fault)])), self.backend
                explain_fault(self.problem, backend.given_row(int(fault)), job, backend.real)
            self._audit = totals
        if tasks & layout.WRITE:
            self.written = blend
        return totals

    def audit(self) -> Totals:
        """The totals of the pass that checked the input, which is made now if need be."""
        return self._audit or self.sweep(Blend.empty(self.problem.caps.size))

    def check(self) -> None:
        """Checks the utility and the sample. The other jobs are checked in their first pass."""
        self.sample.audit()

    def check_utility(self) -> None:
        if not all(part.form.built_in for part in self.problem.jobs.parts):
            largest = -self.audit().minima[layout.LARGEST]
            check_custom(self.backend.take(rows_to_check(self.backend.jobs)), largest)

    def on_host(self, jobs: Jobs) -> CpuBackend:
        """Some of the jobs, on the same kernel as the others, so that it compiles once."""
        whole = self.backend
        return CpuBackend(
            jobs,
            whole.is_open,
            whole.real,
            whole.real,
            is_compiled=whole.is_compiled,
            is_threaded=whole.is_threaded,
        )

    def has_few_kinds(self) -> bool:
        """Whether the jobs are few once merged. Those on Dask or a GPU are judged by the sample."""
        if self.is_small or isinstance(self.backend, CpuBackend):
            return self.is_small
        jobs = self.sample.backend.jobs
        return find_copies(jobs, min(len(jobs) // 2, SMALL // jobs.A.shape[1])) is not None

    @property
    def sample(self) -> Market:
        """Some of the jobs, checked, with their share of the supply; all, if that is as quick."""
        # No cached_property: in Python 3.11 it takes a lock, which a forked child may inherit.
        if not self._is_drawn:
            self._sample, self._is_drawn = self._draw(), True
        return self._sample or self

    def _draw(self) -> Market | None:
        self.check_utility()
        n = len(self.backend.jobs)
        if not self.backend.passes_are_dear and (self.is_small or n < _WORTH_SAMPLING):
            return None
        jobs = self.backend.sample(min(max(n // _SAMPLED, _LEAST_SAMPLE), _MOST_SAMPLE))
        problem = replace(self.problem, jobs=jobs, labels=Labels())
        sample = Market(problem, self.on_host(jobs), self.cover)
        sample.limits = np.maximum(self.limits * (len(jobs) / n), 1 / UNLIMITED)
        try:
            sample.audit()
        except (ValueError, OutOfRange):
            self.audit()  # names the first bad row of the whole
            raise
        return sample
