"""`simulate`: the loop over the rounds of a replay."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._policies import read_policy
from .._policies.shared.policy import Policy
from .._scheduler.scheduler import Scheduler
from .._scheduler.values import read_number
from .progress import Progress
from .replay import Replay
from .trace import Jobs, read_jobs

Array = np.ndarray

_MOST_ROUNDS = 1e15  # past this, float64 cannot count single rounds
_FUTILE = 1000  # starts for each job, with no work done and no arrival, after which it gives up
_NO_SHARE = "the policy gives it no share"
_NO_WORK = "it is always stopped before restart_seconds are over; raise min_run"


def simulate(
    trace: Any,
    limits: Any,
    policy: Any = "log",
    *,
    round_seconds: float = 1800,
    restart_seconds: float = 0,
    until: float = math.inf,
    callback: Callable[[float], object] | None = None,
    **settings: Any,
) -> Replay:
    """Replays a trace of jobs on a `Scheduler`.

    Rounds begin at the multiples of ``round_seconds``. A job is first seen in the first round that
    begins at or after its arrival. It ends in mid-round, and its units are free from the next.

    Args:
        trace: A DataFrame, a mapping of columns or a list of rows. It has each job's ``arrival`` in
            seconds, its ``work``, and its work per second under each resource's name. It may have
            a name in ``job``, and anything else that `Scheduler.add` takes. There, ``floor`` and
            ``load`` are per second, and ``deadline`` is in seconds from the arrival.
        limits: A mapping from each resource to its supply.
        policy: As for `Scheduler`, which includes the baselines "fifo" and "least-served".
        round_seconds: The length of a round.
        restart_seconds: What a job loses whenever it starts or moves.
        until: The time at which to stop. By default, it is when no job is left that can finish.
        callback: It is called after each round, with the part of the jobs or of the time that is
            done.
        **settings: Those of `Scheduler`, such as ``min_run``, ``half_life`` and ``caps``.
    """
    seconds = read_number(round_seconds, "round_seconds")
    restart = read_number(restart_seconds, "restart_seconds", zero=True)
    until = read_number(until, "until", inf=True)
    scheduler, rules = Scheduler(limits, policy, **settings), read_policy(policy)
    resources = list(scheduler.limits)
    jobs = read_jobs(trace, resources)
    first_rounds = _first_rounds(jobs.arrival, seconds)
    is_submitted = jobs.arrival < until
    coming = [i for i in np.argsort(jobs.arrival, kind="stable")[::-1].tolist() if is_submitted[i]]
    rows = {name: i for i, name in enumerate(jobs.names)}
    columns = {resource: j for j, resource in enumerate(resources)}

    progress, stuck = Progress(jobs, restart), {}
    k = first_rounds[coming[-1]] if coming else 0
    began, present = k * seconds, 0
    while (coming or present) and (now := k * seconds) < until:
        while coming and first_rounds[coming[-1]] <= k:
            _add(scheduler, rules, jobs, coming.pop(), now, seconds)
            present, progress.futile_starts = present + 1, 0
        placed = scheduler.step()
        running = np.fromiter(map(rows.get, placed), np.intp, len(placed))
        places = np.fromiter(map(columns.get, placed.values()), np.intp, len(placed))
        finished, delayed = progress.run(running, places, now, min(now + seconds, until))
        for i in delayed.tolist() if rules.reads("work") else ():
            scheduler.update(jobs.names[i], work=progress.left[i])
        for i in finished.tolist():
            scheduler.remove(jobs.names[i])
        present -= len(finished)
        k += 1

        is_idle = not placed and not scheduler.plan.X.any()
        if not coming and (is_idle or progress.futile_starts > _FUTILE * present > 0):
            stuck = dict.fromkeys(scheduler.jobs, _NO_SHARE if is_idle else _NO_WORK)
            if is_idle and present and until < math.inf:
                scheduler._stay_idle(math.ceil(until / seconds) - k)
            break
        if is_idle:
            resumes = int(min(first_rounds[coming[-1]], np.ceil(until / seconds)))
            scheduler._stay_idle(resumes - k)
            k = resumes
        if callback is not None:
            callback(max(1 - (len(coming) + present) / is_submitted.sum(), min(now / until, 1)))

    # If a job that has arrived is still waited for, it counts until the end.
    is_open = (is_submitted & np.isnan(progress.finish)).any() and until < math.inf
    stuck |= scheduler.unrunnable if present else {}
    return Replay._of(
        jobs,
        progress,
        scheduler,
        (began, until if is_open else min(k * seconds, until)),
        is_submitted,
        seconds,
        {rows[name]: reason for name, reason in stuck.items()},
        _notes(jobs, rules),
    )


def _first_rounds(arrival: Array, seconds: float) -> list[int]:
    """The least k with k * seconds >= arrival, even if the quotient is rounded."""
    if arrival.max(initial=0) / seconds > _MOST_ROUNDS:
        raise ValueError(f"an arrival of {arrival.max():g} s is over 1e15 rounds after time 0")
    k = np.ceil(arrival / seconds)
    return (k - ((k - 1) * seconds >= arrival) + (k * seconds < arrival)).astype(np.int64).tolist()


def _takes(policy: Policy, term: str) -> bool:
    is_for_any_policy = term in ("demand", "team", "priority")
    return is_for_any_policy or policy.reads(term) or (term == "min_run" and not policy.never_stops)


def _add(
    scheduler: Scheduler, policy: Policy, jobs: Jobs, i: int, now: float, seconds: float
) -> None:
    """With its rates and times in rounds."""
    terms = {name: cells[i] for name, cells in jobs.terms.items() if cells[i] is not None}
    terms = {name: value for name, value in terms.items() if _takes(policy, name)}
    for name in terms.keys() & {"floor", "load", "deadline"}:
        what = f"the {name} of job {jobs.names[i]!r}"
        value = read_number(terms[name], what, zero=True, inf=name == "deadline")
        in_time = max(jobs.arrival[i] + value - now, 0) / seconds
        terms[name] = in_time if name == "deadline" else value * seconds
    if policy.reads("work"):
        terms["work"] = jobs.work[i]
    throughputs = dict(zip(scheduler.limits, (jobs.speeds[i] * seconds).tolist(), strict=True))
    scheduler.add(jobs.names[i], throughputs, **terms)


def _notes(jobs: Jobs, policy: Policy) -> list[str]:
    notes = [f"the column {name!r} is ignored" for name in jobs.ignored]
    unused = [name for name in jobs.terms if not _takes(policy, name)]
    return notes + [f"{policy.name} ignores the column {name!r}" for name in unused]
