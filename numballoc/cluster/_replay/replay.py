"""The outcome of a replay."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._extras import require
from .._scheduler.ledger import COLUMNS
from .._scheduler.scheduler import Scheduler
from .._scheduler.values import NO_TEAM, Name, by_resource, is_mapping
from .progress import Progress
from .trace import Jobs

Array = np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Replay:
    """What `simulate` found. The arrays are in the order of the trace, and times are in seconds.

    A job that did not finish counts until `end`, so any figure that includes one is too low.
    """

    jobs: list[Any]  #: Their labels.
    arrival: np.ndarray  #: When each was submitted.
    start: np.ndarray  #: When it first started; NaN if it never did.
    finish: np.ndarray  #: When it finished; NaN if it did not.
    starts: np.ndarray  #: How often it started or moved.
    end: float  #: When the replay ended.
    limits: dict[Any, float]  #: The supply of each resource.
    #: For each resource, the part of its supply that was held, from the first job's first round
    #: until `end`. A job holds its units for whole rounds.
    utilisation: dict[Any, float]
    unrunnable: dict[Any, str]  #: The jobs that would never finish, each with its reason.
    notes: list[str]  #: What was ignored.
    _began: float
    _round_seconds: float
    _is_submitted: Array  # before the replay ended
    _teams: list[Name]
    _fastest: Array  # the seconds that each job takes on the fastest resource that it fits; or NaN
    _runs: Array  # see `progress.RUN`
    _units: Array  # that each run held
    _scheduler: Scheduler = field(repr=False)

    @classmethod
    def _of(
        cls,
        jobs: Jobs,
        progress: Progress,
        scheduler: Scheduler,
        span: tuple[float, float],
        is_submitted: Array,
        round_seconds: float,
        stuck: dict[int, str],
        notes: list[str],
    ) -> Replay:
        n, limits, runs = len(jobs.labels), scheduler.limits, progress.runs()
        supply = np.array(list(limits.values()))
        start = np.full(n, np.nan)
        np.fmin.at(start, runs["job"], runs["start"])
        demands = _demands(jobs, is_submitted, list(limits))
        units = demands[runs["job"], runs["resource"]]
        held = np.bincount(runs["resource"], units * (runs["end"] - runs["start"]), len(supply))
        best = (jobs.speeds * (demands <= supply)).max(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            utilisation = np.where(held > 0, held / supply / (span[1] - span[0]), 0)
            fastest = np.where(best > 0, jobs.work / best, np.nan)
        return cls(
            jobs=jobs.labels,
            arrival=jobs.arrival,
            start=start,
            finish=progress.finish,
            starts=np.bincount(runs["job"], minlength=n),
            end=float(span[1]),
            limits=limits,
            utilisation=dict(zip(limits, utilisation.tolist(), strict=True)),
            unrunnable={jobs.labels[i]: reason for i, reason in stuck.items()},
            notes=notes,
            _began=span[0],
            _round_seconds=round_seconds,
            _is_submitted=is_submitted,
            _teams=[NO_TEAM if t is None else t for t in jobs.terms.get("team", [None] * n)],
            _fastest=fastest,
            _runs=runs,
            _units=units,
            _scheduler=scheduler,
        )

    @property
    def completion(self) -> np.ndarray:
        """From each job's arrival to its finish, or to `end`. It is NaN if it came after `end`."""
        return self._since_arrival(self.finish)

    @property
    def wait(self) -> np.ndarray:
        """Likewise, to its first start."""
        return self._since_arrival(self.start)

    @property
    def slowdown(self) -> np.ndarray:
        """`completion`, over the job's time on the fastest resource that it fits; or NaN."""
        return self.completion / self._fastest

    def _since_arrival(self, times: Array) -> Array:
        seconds = np.where(np.isnan(times), self.end, times) - self.arrival
        return np.where(self._is_submitted, seconds, np.nan)

    def summary(self) -> Any:
        """A pandas Series of figures for all jobs that were submitted.

        It has how many are ``unfinished``; the mean, median and 95th and 99th percentiles of
        `completion`, `wait` and `slowdown`; the mean of `starts`; and each `utilisation`.
        """
        figures = self._figures(self._is_submitted)
        figures |= {"unrunnable": len(self.unrunnable)}
        figures |= {"not_submitted": int((~self._is_submitted).sum())}
        figures |= {f"utilisation_{name}": part for name, part in self.utilisation.items()}
        return require("pandas", "tables").Series(figures, dtype=float)

    def team_summary(self) -> Any:
        """A pandas DataFrame with a row per team: the figures of its jobs, and its ledger.

        The figures are those of `summary`, for its own jobs. ``held``, ``borrowed`` and ``lent``
        are the sums of its `ledger` over the resources, in units times hours.
        """
        pandas = require("pandas", "tables")
        ledger = self.ledger().groupby(level="team", sort=False).sum() * self._round_seconds / 3600
        teams = pandas.Index(list(dict.fromkeys([*self._teams, *ledger.index])), name="team")
        members = teams.get_indexer(self._teams)
        rows = [self._figures(self._is_submitted & (members == k)) for k in range(len(teams))]
        frame = pandas.DataFrame(rows, teams)
        frame[list(COLUMNS)] = ledger.reindex(teams, fill_value=0)
        return frame

    def ledger(self) -> Any:
        """The scheduler's `Scheduler.ledger` at the end, in units times rounds."""
        return self._scheduler.ledger()

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per job: its team, times, slowdown and starts."""
        pandas = require("pandas", "tables")
        names = "arrival", "start", "finish", "completion", "wait", "slowdown", "starts"
        columns = {"team": self._teams} | {name: getattr(self, name) for name in names}
        return pandas.DataFrame(columns, pandas.Index(self.jobs, name="job", tupleize_cols=False))

    def _figures(self, is_chosen: Array) -> dict[str, float]:
        count = int(is_chosen.sum())
        figures: dict[str, float] = {"jobs": count}
        figures["unfinished"] = int(np.isnan(self.finish[is_chosen]).sum())
        for name in "completion", "wait", "slowdown":
            values = getattr(self, name)[is_chosen]
            values = values[~np.isnan(values)] if np.isfinite(values).any() else np.full(1, np.nan)
            median, p95, p99 = np.percentile(values, [50, 95, 99]).tolist()
            by_kind = {"mean": float(values.mean()), "median": median, "p95": p95, "p99": p99}
            figures |= {f"{kind}_{name}": value for kind, value in by_kind.items()}
        return figures | {"mean_starts": float(self.starts[is_chosen].mean()) if count else np.nan}

    def __repr__(self) -> str:
        figures = self._figures(self._is_submitted)
        return (
            f"<Replay of {figures['jobs']:,} jobs, {figures['unfinished']:,} unfinished: mean "
            f"completion {figures['mean_completion'] / 3600:.3g} h, median "
            f"{figures['median_completion'] / 3600:.3g} h>"
        )


def _demands(jobs: Jobs, is_submitted: Array, resources: list[Name]) -> Array:
    demands = np.ones(jobs.speeds.shape)
    for i, demand in enumerate(jobs.terms.get("demand", ())):
        if is_submitted[i] and demand is not None:
            is_by_resource = is_mapping(demand, "demand")
            demands[i] = by_resource(demand, "demand", resources, 1) if is_by_resource else demand
    return demands
