"""`rounds`, and the iterator that it returns."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._input.arrays import on_host
from ..._input.problem import Organisation, Problem
from .._problem import read_problem, require
from .feasibility import check_shares, first_crowded_out
from .queueing.fluid import Fluid, Running, Terms
from .queueing.lags import Lags
from .queueing.next_round import next_round
from .tracking import ShareTracker

_MOST_ROUNDS = 1e15  # past this, float64 cannot count single rounds


class Rounds(Iterator[np.ndarray]):
    """An endless iterator over the rounds of a schedule. Make one with `rounds`."""

    def __init__(
        self,
        table: tuple[Problem, np.ndarray],
        owed: np.ndarray,
        running: Running | None = None,
        min_run: int = 1,
        backfill: np.ndarray | bool | None = None,
        *,
        _throughputs: np.ndarray | None = None,
        _costs: np.ndarray | None = None,
    ) -> None:
        problem, X = table
        n = len(owed)
        A = backfill if isinstance(backfill, np.ndarray) else _throughputs
        backfills = backfill is not None and backfill is not False
        self._fluid = Fluid(problem, X, Terms.alike(n), min_run, backfills, A, _costs)
        self._owed = owed
        self._running = running or Running(np.full(n, -1), np.zeros(n, np.intp))
        # With nothing but the shares to heed, a schedule can follow them more closely.
        is_plain = min_run == 1 and not backfills and A is None and problem.guarantees is None
        self._tracker = ShareTracker(problem, X, owed) if is_plain else None

    def __next__(self) -> np.ndarray:
        if self._tracker is None:
            # No job leaves, so a team's lag is that of its jobs.
            lags = Lags(self._owed, self._fluid.by_team(self._owed))
            (self._owed, _), self._running = next_round(self._fluid, lags, self._running)
        else:
            self._running = self._running.then(self._tracker.next_round())
        return self._running.resource.copy()

    @property
    def owed(self) -> np.ndarray:
        """(n, m) rounds that each job is behind on each resource; negative where it is ahead.

        It is what was carried in, plus X for each round so far, less the rounds that the job ran.
        In rounds that are made as a `Scheduler` makes them, a large debt or lead is forgotten in
        time, and with throughputs it is moved to where the job has shares. Each reading is a new
        array.
        """
        return self._owed.copy() if self._tracker is None else self._tracker.owed()

    @property
    def running(self) -> np.ndarray:
        """(n, m) rounds for which each job has now been running without a break; 0 elsewhere."""
        return self._running.as_table(self._owed.shape[1]) * self._running.rounds[:, None]


def rounds(
    X: Any,
    R: Any,
    demands: Any = None,
    *,
    owed: Any = None,
    teams: Any = None,
    caps: Any = None,
    min_run: int = 1,
    backfill: Any = False,
    running: Any = None,
    throughputs: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
) -> Rounds:
    """Turns time shares into an endless sequence of rounds.

    No round exceeds a limit, cap or budget, or splits a demand. Jobs that are furthest behind go
    first, so equal jobs take turns. By default no job runs where its share is 0 and, with unit
    demands and whole limits and caps, the fraction of rounds that it spends on a resource tends to
    its share. Other demands may not pack as tightly as X assumes, and jobs then fall behind in
    proportion.

    With any of ``min_run``, ``backfill``, ``throughputs`` or ``guarantees``, the rounds are made as
    a `Scheduler` makes them.

    Args:
        X: (n, m) time shares, such as those of a `Plan` or `Result`. If it is a DataFrame, the
            other arguments are matched to it by label.
        R: (m,) supply of each resource, from 0 to inf.
        demands: (n,) or (n, m) units of a resource that a job holds while it runs.
        owed: (n, m) rounds carried over: the rows of an earlier `Rounds.owed` for jobs that stay,
            and zeros for new ones. By default, what is owed where the share is now 0 is kept but
            not served.
        teams: (n,) labels, as for `numballoc.solve`.
        caps: (teams, m) the most of each resource that a team may hold in a round.
        min_run: The rounds for which a job that starts keeps its place, if that still has room.
        backfill: Whether capacity that would be idle goes to waiting jobs. True offers it to those
            with a share there. The (n, m) throughputs A offer it to all that can run there.
        running: (n, m) the rows of an earlier `Rounds.running`, carried over as ``owed`` is.
        throughputs: (n, m) A, if it is not given as ``backfill``. A job then does not move between
            resources on which it is equally fast, and may have its shares on any of those.
        guarantees: (teams, m) what each team is promised. As far as X uses that, it holds in every
            round.
        parents: As for `numballoc.solve`.
        budgets: Likewise. Each holds in every round.

    Returns:
        An iterator. Each item is a new (n,) integer array: each job's resource, or -1 if it waits.

    Raises:
        ValueError: The input is invalid, X is not feasible, or a job has a share of a resource
            where its limits or the other teams' guarantees leave less than its demand.
        TypeError: An argument has the wrong type.
    """
    if isinstance(R, Mapping) and not hasattr(X, "columns"):
        raise TypeError("R has labels but X has none; make X a DataFrame, or R a list")
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_problem(X, "X", R, demands, organisation)
    X = problem.jobs.A
    check_shares(problem, X)
    if (crowded_out := first_crowded_out(problem, X)) is not None:
        raise ValueError(f"{crowded_out}; set its throughput there to 0 and solve again")
    if backfill is None or isinstance(backfill, bool | np.bool_):
        backfill = bool(backfill)
    elif throughputs is not None:
        raise TypeError("the throughputs are given twice; with throughputs, pass backfill=True")
    else:
        backfill = _read_throughputs(backfill, "backfill", problem)
    if throughputs is not None:
        throughputs = _read_throughputs(throughputs, "throughputs", problem)
    return Rounds(
        (problem, X),
        np.zeros(X.shape) if owed is None else _read_owed(owed, problem),
        None if running is None else _read_running(running, problem),
        check_min_run(min_run),
        backfill,
        _throughputs=throughputs,
    )


def check_min_run(min_run: Any, what: str = "min_run") -> int:
    if isinstance(min_run, bool) or not isinstance(min_run, numbers.Integral):
        raise TypeError(f"{what} is {min_run!r}; it must be a whole number of rounds")
    if not 1 <= int(min_run) < _MOST_ROUNDS:
        raise ValueError(f"{what} is {min_run}; it must be at least 1, and below 1e15")
    return int(min_run)


def _like_shares(value: Any, name: str, problem: Problem) -> np.ndarray:
    array = on_host(problem.labels.by_job(value, name), name)
    shape = problem.jobs.A.shape
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but X has {shape}; drop the rows of jobs that left, "
            "and add a row for each that arrived"
        )
    return array


def _read_owed(owed: Any, problem: Problem) -> np.ndarray:
    owed = _like_shares(owed, "owed", problem)
    rule = "a number of rounds below 1e15"
    require(np.abs(owed) < _MOST_ROUNDS, owed, "owed", rule, problem.labels)
    return owed


def _read_running(running: Any, problem: Problem) -> Running:
    running = _like_shares(running, "running", problem)
    is_count = (running >= 0) & (running < _MOST_ROUNDS) & (running == running.round())
    require(is_count, running, "running", "a whole number of rounds, 0 or more", problem.labels)
    is_on_several = np.count_nonzero(running, axis=1) > 1
    if is_on_several.any():
        row = int(is_on_several.argmax())
        raise ValueError(f"running has {problem.labels.job(row)} on several resources at once")
    rounds = running.max(axis=1).astype(np.intp)
    return Running(np.where(rounds > 0, running.argmax(axis=1), -1), rounds)


def _read_throughputs(A: Any, name: str, problem: Problem) -> np.ndarray:
    A = _like_shares(A, name, problem)
    require(np.isfinite(A) & (A >= 0), A, name, "finite and 0 or more", problem.labels)
    return A
