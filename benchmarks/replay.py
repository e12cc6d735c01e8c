"""Replays of Gavel's traces: what they cost, and what the policies gain over the baselines."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from numballoc import cluster

from .scheduler import timing_solves

DAY = 86400
RESOURCES = "k80", "p100", "v100"
TIMING = {"round_seconds": 1800, "restart_seconds": 120, "until": 30 * DAY}
BUSY, LIGHT = 160, 320  # GPUs of each type
# The days on which the jobs arrive. The settings were chosen on the first of these spans.
DAYS = (3, 18), (18, 24)
SCHEDULERS = {
    "fifo": ("fifo", {}),
    "least-served": ("least-served", {}),
    "least-served, min_run 4": ("least-served", {"min_run": 4}),
    "log": ("log", {"min_run": 4}),
    "log, half_life 48": ("log", {"min_run": 4, "half_life": 48}),
    "shortest_first": ("shortest_first", {"min_run": 4}),
}
BASELINES = "fifo", "least-served", "least-served, min_run 4"


class Figures(NamedTuple):
    mean: float  # hours to completion
    median: float
    p95: float
    starts: float
    unfinished: int
    jobs: int

    def __str__(self) -> str:
        hours = f"{self.mean:.1f} h, {self.median:.1f} h, {self.p95:.0f} h"
        return f"{hours}, {self.starts:.1f} starts, {self.unfinished} of {self.jobs} left"


def read_jobs(table: Path) -> Any:
    """Those of the first 30 days, from the folder beside Gavel's table of throughputs."""
    paths = sorted((table.parent / "traces").glob("*.trace"))
    jobs = cluster.read_trace(paths, RESOURCES, speeds=table).jobs
    return jobs[jobs["arrival"] < TIMING["until"]]


def misjudged(jobs: Any) -> Any:
    """Each weight is off as it would be if the length were guessed, typically by a factor of 3."""
    return jobs.assign(weight=np.random.default_rng(0).lognormal(0, np.log(3), len(jobs)))


def multiplied(jobs: Any, copies: int) -> Any:
    """No two copies of a job are alike, since the solver would merge them."""
    rng = np.random.default_rng(0)
    many = jobs.iloc[np.tile(np.arange(len(jobs)), copies)].reset_index(drop=True)
    many["arrival"] += rng.uniform(0, 3600, len(many))
    many["work"] *= rng.uniform(0.9, 1.1, len(many))
    return many


def replay(jobs: Any, name: str, gpus: int) -> cluster.Replay:
    policy, settings = SCHEDULERS[name]
    return cluster.simulate(jobs, dict.fromkeys(RESOURCES, gpus), policy, **TIMING, **settings)


def figures(one: cluster.Replay, days: tuple[int, int]) -> Figures:
    chosen = (days[0] * DAY <= one.arrival) & (one.arrival < days[1] * DAY)
    hours = one.completion[chosen] / 3600
    unfinished = int(np.isnan(one.finish[chosen]).sum())
    median, p95 = np.percentile(hours, [50, 95])
    return Figures(hours.mean(), median, p95, one.starts[chosen].mean(), unfinished, len(hours))


def seconds(jobs: Any, name: str, gpus: int) -> tuple[float, float]:
    """Of a replay, and of the solves in it."""
    with timing_solves() as solves:
        started = time.perf_counter()
        replay(jobs, name, gpus)
        return time.perf_counter() - started, sum(solves)
