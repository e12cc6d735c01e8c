"""The simulated cluster: how far each job has come, and where it has run."""

from __future__ import annotations

import numpy as np

from .trace import Jobs

Array = np.ndarray

_ROUNDING = 1e-12  # of a job's work: if no more than this is left, nothing is

RUN = np.dtype([("job", np.intp), ("resource", np.intp), ("start", float), ("end", float)])


class Progress:
    """Each array has an entry for every job of the trace."""

    def __init__(self, jobs: Jobs, restart_seconds: float) -> None:
        n = len(jobs.work)
        self._jobs, self._restart = jobs, restart_seconds
        self.left = jobs.work.copy()
        self.finish = np.full(n, np.nan)
        self.futile_starts = 0  # since any work was last done, or the caller reset it
        self._place = np.full(n, -1)  # in the last round
        self._since = np.zeros(n)  # when its run there began
        self._running = np.empty(0, np.intp)
        self._clock = 0.0  # the end of the last round
        self._runs = [np.empty(0, RUN)]  # that have ended

    def run(self, jobs: Array, places: Array, start: float, end: float) -> tuple[Array, Array]:
        """One round. Returns the jobs that finish in it, and the others that lose time in it."""
        is_start = self._place[jobs] != places
        has_stayed = np.zeros(len(self.left), bool)
        has_stayed[jobs[~is_start]] = True
        self._runs.append(self._open_runs(self._running[~has_stayed[self._running]]))
        self._place[self._running] = -1
        self._place[jobs] = places
        self._since[jobs[is_start]] = start
        self._running, self._clock = jobs, end

        works_from = np.clip(self._since[jobs] + self._restart, start, end)
        speeds, left = self._jobs.speeds[jobs, places], self.left[jobs]
        work = speeds * (end - works_from)
        ends = left - work <= _ROUNDING * self._jobs.work[jobs]
        self.finish[jobs[ends]] = np.minimum(works_from + left / speeds, end)[ends]
        self.left[jobs] = np.where(ends, 0, left - work)
        self.futile_starts = 0 if work.any() else self.futile_starts + int(is_start.sum())
        return jobs[ends], jobs[~ends & (works_from > start)]

    def runs(self) -> Array:
        """Each stay of a job on a resource, in whole rounds."""
        return np.concatenate([*self._runs, self._open_runs(self._running)])

    def _open_runs(self, jobs: Array) -> Array:
        runs = np.empty(len(jobs), RUN)
        runs["job"], runs["resource"] = jobs, self._place[jobs]
        runs["start"], runs["end"] = self._since[jobs], self._clock
        return runs
