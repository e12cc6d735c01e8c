"""A `Scheduler` with jobs that come and go: how it follows its plans, and what a step costs."""

from __future__ import annotations

import statistics
import time
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import numballoc
from numballoc import cluster

from . import problems

TEAMS, MIN_RUN, ROUNDS, WIDE = 20, 4, 400, 8


class Run(NamedTuple):
    interrupted: float  # the mean part of the running jobs that a round moves or stops
    most_interrupted: float
    # The least throughput that a job got over what was planned, of those present in every round.
    least_served: float
    least_served_wide: float
    busy: float  # units held, over those that the plans use


class Workload:
    """The jobs of `problems.cluster`, n at a time, in capped teams."""

    def __init__(self, n: int, arrivals: int, seed: int) -> None:
        self.case = case = problems.cluster(n + arrivals, "log", seed, TEAMS)
        part = n / (n + arrivals)
        limits = dict(enumerate(np.ceil(case.R * part)))
        caps = {team: dict(enumerate(np.ceil(row * part))) for team, row in enumerate(case.caps)}
        self.scheduler = cluster.Scheduler(limits, "log", caps=caps, min_run=MIN_RUN)
        self._rng, self._arrived = np.random.default_rng(seed), 0
        for _ in range(n):
            self._add()

    def _add(self) -> None:
        case, i = self.case, self._arrived
        own = {"demand": case.demands[i], "weight": case.weights[i], "team": case.teams[i]}
        self.scheduler.add(i, dict(enumerate(case.A[i])), **own)
        self._arrived += 1

    def replace_a_job(self) -> None:
        jobs = self.scheduler.jobs
        self.scheduler.remove(jobs[self._rng.integers(len(jobs))])
        self._add()


def simulate(seed: int, n: int = 500, rounds: int = ROUNDS) -> Run:
    """A job leaves and another arrives in every other round."""
    workload = Workload(n, rounds // 2, seed)
    scheduler, A, demands = workload.scheduler, workload.case.A, workload.case.demands
    got, planned, interrupted, held, used = Counter(), Counter(), [], 0.0, 0.0
    for k in range(rounds):
        if k % 2:
            workload.replace_a_job()
        before = scheduler.running
        placed, plan = scheduler.step(), scheduler.plan
        if before:
            interrupted.append(np.mean([placed.get(job) != j for job, j in before.items()]))
        got.update({job: A[job, j] for job, j in placed.items()})
        planned.update(dict(zip(plan.jobs, plan.throughputs, strict=True)))
        held, used = held + demands[list(placed)].sum(), used + plan.usage.sum()
    served = {job: got[job] / planned[job] for job in scheduler.jobs if job < n and planned[job]}
    wide = [part for job, part in served.items() if demands[job] == WIDE]
    return Run(np.mean(interrupted), max(interrupted), min(served.values()), min(wide), held / used)


def step_seconds(n: int, steps: int = 31) -> tuple[float, float]:
    """Medians for a step after an arrival and a departure, and for the call of `solve` in it."""
    workload, whole, solves = Workload(n, steps, seed=0), [], []

    def timed_solve(*arguments: Any, **keywords: Any) -> numballoc.Result:
        started = time.perf_counter()
        result = numballoc.solve(*arguments, **keywords)
        solves.append(time.perf_counter() - started)
        return result

    workload.scheduler.step()
    with mock.patch("numballoc.cluster._inputs.solve", timed_solve):
        for _ in range(steps):
            workload.replace_a_job()
            started = time.perf_counter()
            workload.scheduler.step()
            whole.append(time.perf_counter() - started)
    return statistics.median(whole), statistics.median(solves)
