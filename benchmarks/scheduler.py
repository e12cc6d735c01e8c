"""A `Scheduler` with jobs that come and go: how it follows its plans, and what a step costs."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import numballoc
from numballoc import cluster
from numballoc._api import solve_problem

from . import problems

TEAMS, MIN_RUN, ROUNDS, WIDE = 20, 4, 400, 8
TURN = 4 * MIN_RUN - 3  # rounds
GUARANTEED = 0.6  # of an equal part of each resource; no cap is lower
HALF_LIFE = 100
PRIORITIES = 1, 0, 0, -1, -1, -1, -1, -1  # so that each class has something left
BURST = 4  # times the jobs that were there, from one more team that has no quotas


class Run(NamedTuple):
    interrupted: float  # the mean part of the running jobs that a round moves or stops
    most_interrupted: float
    # The least throughput that a job got over what was planned, of those present in every round.
    least_served: float
    least_served_with_turn: float  # the same, once it has had the turn that it may be waiting for
    least_served_wide_with_turn: float
    least_served_team: float  # of all its jobs, with no turn added
    busy: float  # units held, over those that the plans use
    longest_short: int  # the most rounds in a row for which a team was short of its guarantee


class Workload:
    """The jobs of `problems.cluster`, n at a time, in capped teams."""

    def __init__(
        self,
        n: int,
        arrivals: int,
        seed: int,
        *,
        has_guarantees: bool = False,
        has_classes: bool = False,
    ) -> None:
        self.case = case = problems.cluster(n + arrivals, "log", seed, TEAMS)
        part = n / (n + arrivals)
        self.guaranteed = np.floor(case.R * part * GUARANTEED / TEAMS) * has_guarantees
        limits = dict(enumerate(np.ceil(case.R * part)))
        caps = {team: dict(enumerate(np.ceil(row * part))) for team, row in enumerate(case.caps)}
        guarantees = {team: dict(enumerate(self.guaranteed)) for team in caps}
        self.scheduler = cluster.Scheduler(
            limits,
            "log",
            caps=caps,
            guarantees=guarantees | {TEAMS: {}} if has_guarantees else None,
            min_run=MIN_RUN,
            half_life=HALF_LIFE if has_classes else None,
        )
        self._priorities = PRIORITIES if has_classes else (0,)
        self.teams = case.teams.copy()
        self._rng = np.random.default_rng(seed)
        self._arrived = 0
        for _ in range(n):
            self._add()

    def _add(self) -> None:
        case, i = self.case, self._arrived
        own = {"demand": case.demands[i], "weight": case.weights[i], "team": self.teams[i]}
        own["priority"] = self._priorities[i % len(self._priorities)]
        self.scheduler.add(i, dict(enumerate(case.A[i])), **own)
        self._arrived += 1

    def replace_a_job(self) -> None:
        jobs = self.scheduler.jobs
        self.scheduler.remove(jobs[self._rng.integers(len(jobs))])
        self._add()

    def burst(self, count: int) -> None:
        self.teams[self._arrived : self._arrived + count] = TEAMS
        for _ in range(count):
            self._add()

    def short_teams(self) -> np.ndarray:
        """Whether a job of each team waits, though it fits in the guaranteed part of its plan."""
        jobs, running, X = self.scheduler.jobs, self.scheduler.running, self.scheduler.plan.X
        teams, demands = self.teams[jobs], self.case.demands[jobs, None]
        places = np.array([running.get(job, -1) for job in jobs])[:, None]
        planned, held = np.zeros((2, TEAMS + 1, X.shape[1]))
        np.add.at(planned, teams, demands * X)
        np.add.at(held, teams, demands * (places == np.arange(X.shape[1])))
        unused = np.minimum(planned, self.guaranteed) - held
        is_short = (places < 0) & (X > 0) & (demands <= unused[teams])
        return np.bincount(teams, is_short.any(axis=1), TEAMS + 1)[:TEAMS] > 0


def simulate(seed: int, n: int = 500, rounds: int = ROUNDS, *, has_burst: bool = False) -> Run:
    """A job leaves and another arrives in every other round.

    With a burst, which comes after a third of the rounds, the first teams have guarantees.
    """
    burst = BURST * n * has_burst
    workload = Workload(n, rounds // 2 + burst, seed, has_guarantees=has_burst)
    scheduler, A, demands = workload.scheduler, workload.case.A, workload.case.demands
    got, planned = np.zeros((2, len(A)))
    interrupted, held, used = [], 0.0, 0.0
    short_for, longest_short = np.zeros(TEAMS, int), 0
    for k in range(rounds):
        if k % 2:
            workload.replace_a_job()
        if k == rounds // 3:
            workload.burst(burst)
        before = scheduler.running
        placed, plan = scheduler.step(), scheduler.plan
        if before:
            interrupted.append(np.mean([placed.get(job) != j for job, j in before.items()]))
        got[list(placed)] += A[list(placed), list(placed.values())]
        planned[plan.jobs] += plan.throughputs
        held += demands[list(placed)].sum()
        used += plan.usage.sum()
        short_for = (short_for + 1) * workload.short_teams()
        longest_short = max(longest_short, int(short_for.max()))

    stayed = np.array([job for job in scheduler.jobs if job < n and planned[job]])
    served = got[stayed] / planned[stayed]
    with_turn = served + TURN * A[stayed].max(axis=1) / planned[stayed]
    # Jobs have units of their own, so a team's work is counted in rounds at each job's best.
    in_units = demands / A.max(axis=1)
    team_got, team_planned = (np.bincount(workload.teams, t * in_units) for t in (got, planned))
    return Run(
        interrupted=np.mean(interrupted),
        most_interrupted=max(interrupted),
        least_served=served.min(),
        least_served_with_turn=with_turn.min(),
        least_served_wide_with_turn=with_turn[demands[stayed] == WIDE].min(),
        least_served_team=(team_got / team_planned).min(),
        busy=held / used,
        longest_short=longest_short,
    )


@contextmanager
def timing_solves() -> Iterator[list[float]]:
    """Collects the seconds of each solve that a policy makes."""
    seconds: list[float] = []

    def timed_solve(*arguments: Any, **keywords: Any) -> numballoc.Result:
        started = time.perf_counter()
        result = solve_problem(*arguments, **keywords)
        seconds.append(time.perf_counter() - started)
        return result

    with mock.patch("numballoc.cluster._policies.shared.solving.solve_problem", timed_solve):
        yield seconds


def step_seconds(n: int, steps: int = 31, **kind: bool) -> tuple[float, float]:
    """Medians for a step after an arrival and a departure, and for the solves in it."""
    workload = Workload(n, steps, seed=0, **kind)
    whole, solves = [], []
    workload.scheduler.step()
    for _ in range(steps):
        workload.replace_a_job()
        with timing_solves() as seconds:
            started = time.perf_counter()
            workload.scheduler.step()
            whole.append(time.perf_counter() - started)
        solves.append(sum(seconds))
    return statistics.median(whole), statistics.median(solves)
