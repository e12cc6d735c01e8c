"""A plan for all of a scheduler's jobs. The policy sees only those that can run and be stopped."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._input.jobs import row_maxima
from ..._input.labels import Labels
from ..._input.prices import Prices
from ..._input.problem import Problem
from .._outcome import FINISHED
from .._plan import Classes, Plan
from .._problem import (
    first_exceeded,
    make_cluster,
    of_rows,
    put_rows,
    team_usage,
    with_jobs,
    zero_where_too_wide,
)
from .._rounds.queueing.fluid import Fluid, Running, Terms
from .._rounds.queueing.packing import room_beside_guarantees, those_that_fit
from .asking import ask_policy
from .classes import Asking, ClassPlan, after_serving, plan_classes
from .draining import barred_places
from .fair_share import Factors, Usage, factors, has_drifted, team_weights_of
from .jobs import JobList, Records, of_jobs
from .joining import joined, with_shortfalls_flagged
from .settings import Settings
from .values import NO_TEAM

Array = np.ndarray

_ALL_PROMISED = "all that it could run on is guaranteed to other teams, which need it"


class Planned(NamedTuple):
    """A plan, and what a step needs to follow it."""

    plan: Plan
    fluid: Fluid
    factors: Array  # by which past usage had changed the jobs' weights
    is_followed: bool = False  # whether a step has followed it

    @classmethod
    def of(
        cls, plan: Plan, problem: Problem, settings: Settings, terms: Terms, factors: Array
    ) -> Planned:
        """`problem` has every place that could hold a job, since backfill may use them all."""
        for array in plan.X, plan.prices, plan.team_prices:  # later steps read them
            if array is not None:
                array.flags.writeable = False
        # Without throughputs, the rounds neither backfill nor choose among tied resources.
        A, costs = None if settings.policy.plans_one_round else problem.jobs.A, settings.costs
        fluid = Fluid(problem, plan.X, terms, settings.min_run, settings.backfill, A, costs)
        return cls(plan, fluid, factors)

    @property
    def classes(self) -> Classes:
        assert self.plan._classes is not None
        return self.plan._classes

    @property
    def stopped_early(self) -> bool:
        return self.plan.status not in FINISHED


def is_unstoppable(settings: Settings, records: Records) -> Array:
    """Whether each job is running, and must go on for as long as a plan lasts."""
    if settings.policy.plans_one_round:
        min_runs = np.where(records["min_run"] > 0, records["min_run"], settings.min_run)
        return (records["rounds"] < min_runs) & (records["resource"] >= 0)
    return (records["min_run"] == np.inf) & (records["resource"] >= 0)


def terms_of(settings: Settings, problem: Problem, records: Records) -> Terms:
    """If the supply has shrunk, the higher classes hold their places first, and the older runs."""
    is_held = is_unstoppable(settings, records)
    if is_held.any():
        order = np.lexsort([-records["rounds"], -records["priority"]])
        is_held = those_that_fit(problem, records["resource"], order[is_held[order]])
    return Terms.of(records["priority"], records["min_run"], is_held, records["floor"])


def is_outdated(planned: Planned, settings: Settings, records: Records, usage: Usage) -> bool:
    """By a step: if it has started a job for good, or past usage has changed the weights."""
    fluid = planned.fluid
    if settings.policy.plans_one_round:
        return True
    if not np.array_equal(is_unstoppable(settings, records), fluid.is_held):
        return True
    if settings.half_life is None:
        return False
    now = _factors(settings, fluid.problem, fluid.terms, records, usage)
    return has_drifted(fluid, planned.factors, now.of_jobs)


def problem_of(settings: Settings, jobs: JobList) -> Problem:
    """All jobs, with a throughput of 0 wherever no round could hold them."""
    records = jobs.records
    members = jobs.teams
    # If there are quotas, the settings name every job's team. Otherwise only the jobs may.
    of_jobs_only = [] if settings.caps or settings.guarantees else members
    found = list(dict.fromkeys([*settings.teams_with_limits, *settings.parents, *of_jobs_only]))
    has_teams = found not in ([], [None])
    teams = list(dict.fromkeys(NO_TEAM if team is None else team for team in found or [None]))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(NO_TEAM, 0)
    problem = make_cluster(
        A=records["throughputs"],
        limits=settings.limits.copy(),
        demands=records["demands"],
        labels=Labels(jobs.names, settings.resources, teams=teams if has_teams else None),
    )
    problem = with_jobs(problem, teams=np.fromiter(map(rows.get, members), np.intp, len(members)))
    return zero_where_too_wide(settings.organise(problem))


def plan_for(settings: Settings, jobs: JobList, usage: Usage, warm: dict[int, Prices]) -> Planned:
    """With a row for every job. One that can run nowhere has no shares, and a reason.

    What the other teams' guarantees leave for a job is known only from a plan. If that plan counts
    on a place where the job will never have room, it is solved again without that place.

    Such a place `has_no_room`, and a job with no other is unrunnable. A place `is_taken` if it is
    only jobs that come first that leave no room there, or wait for that room; see
    `draining`. The job then just waits.
    """
    problem = problem_of(settings, jobs)
    records = jobs.records
    terms = terms_of(settings, problem, records)
    by_usage = _factors(settings, problem, terms, records, usage)
    asking = _asking(settings, problem, terms, records, by_usage, warm)

    can_run = row_maxima(problem.jobs.A) > 0
    reasons = {
        row: _why_unrunnable(problem, row, records["throughputs"][row])
        for row in np.flatnonzero(~can_run).tolist()
    }
    places = np.where(terms.is_held, records["resource"], -1)
    X = held = Running(places, records["rounds"]).as_table(len(problem.limits))
    left = after_serving(problem, team_usage(problem, held)) if terms.is_held.any() else problem
    is_planned = can_run & ~terms.is_held
    if (is_barred := barred_places(problem, terms, held)).any():
        left = without_places(left, is_barred)
        is_planned &= row_maxima(left.jobs.A) > 0
    has_no_room, is_taken = np.zeros((2, *X.shape), bool)
    while True:
        rows = np.flatnonzero(is_planned)
        shares = plan_classes(of_rows(left, rows), rows, asking, must_fit=True)
        X = put_rows(held * 1.0, rows, shares.X)
        is_taken = put_rows(is_taken, rows, shares.is_taken) | is_barred
        if problem.guarantees is None:
            break
        room = room_beside_guarantees(problem, X)
        is_too_wide = (left.jobs.A > 0) & (problem.jobs.demands > room) & is_planned[:, None]
        has_no_room |= is_too_wide
        left = without_places(left, has_no_room)
        for row in np.flatnonzero(is_planned & (row_maxima(left.jobs.A) == 0)).tolist():
            if not is_barred[row].any():
                reasons[row] = _why_no_room(problem, row, room[row])
            is_planned[row] = False
        if not X[is_too_wide].any():
            break

    if len(shut_out := rows[shares.is_shut_out]):
        # If jobs that come first hold what the guarantees leave, it only waits for those.
        is_behind = _is_behind_others(problem, terms, X)[shut_out] | is_barred[shut_out]
        is_taken[shut_out] = is_behind
        reasons |= dict.fromkeys(shut_out[~is_behind.any(axis=1)].tolist(), _ALL_PROMISED)

    plans = shares.plans or [ClassPlan(rows[:0], asking.plan(of_rows(problem, rows[:0]), rows[:0]))]
    classes = Classes(terms.priorities, {}, is_taken, terms.is_held)
    usable = without_places(problem, has_no_room)
    plan = joined(usable, X, plans, shares.plans_alone, classes, reasons, has_no_room)
    plan = with_shortfalls_flagged(plan, records)
    return Planned.of(plan, problem, settings, terms, by_usage.of_jobs)


def _is_behind_others(problem: Problem, terms: Terms, X: Array) -> Array:
    """(n, m) where each job could run, but a held job or one of a higher class has a share."""
    ranks = np.where(terms.is_held, -1, terms.ranks)[:, None]
    first = np.where(X > 0, ranks, len(terms.classes)).min(axis=0)
    return (problem.jobs.A > 0) & (first < ranks)


def _factors(
    settings: Settings, problem: Problem, terms: Terms, records: Records, usage: Usage
) -> Factors:
    if settings.half_life is None:
        return Factors(np.ones(len(terms.ranks)), {})
    is_planned = (row_maxima(problem.jobs.A) > 0) & ~terms.is_held
    return factors(settings, problem, terms, records["weight"] * is_planned, usage)


def _asking(
    settings: Settings,
    problem: Problem,
    terms: Terms,
    records: Records,
    by_usage: Factors,
    warm: dict[int, Prices],
) -> Asking:
    teams = problem.labels.teams or [NO_TEAM]
    team_weights = team_weights_of(settings, problem)
    weighted = records | {"weight": records["weight"] * by_usage.of_jobs}

    def plan(own: Problem, rows: Array) -> Plan:
        priority = int(records["priority"][rows[0]]) if len(rows) else 0
        own_settings = settings
        own_records = weighted if len(rows) == len(terms.ranks) else of_jobs(weighted, rows)
        if team_weights is not None and priority in by_usage.of_teams:
            weights = (team_weights * by_usage.of_teams[priority]).tolist()
            own_settings = settings._replace(team_weights=dict(zip(teams, weights, strict=True)))
        return ask_policy(own_settings, own, own_records, warm.get(priority))

    return Asking(plan, terms.priorities, settings.policy.is_separable)


def without_places(problem: Problem, has_no_room: Array) -> Problem:
    return with_jobs(problem, A=problem.jobs.A * ~has_no_room)


def _why_unrunnable(problem: Problem, row: int, throughputs: Array) -> str:
    labels = problem.labels
    team = problem.jobs.teams[row]
    causes = []
    for j in np.flatnonzero(throughputs).tolist():
        demand = problem.jobs.demands[row, j]
        k, most = first_exceeded(problem, row, j)
        node = k // len(problem.limits)  # see `Limits`
        words = {0: "the limit is", 1 + team: "its team's cap is"}
        binding = f"{words.get(node, f'{problem.name_of_limit(k)} allows')} {most:g}"
        causes.append(f"it needs {demand:g} of {labels.resource(j)}, but {binding}")
    return "; ".join(causes) or "its throughput is 0 on every resource"


def _why_no_room(problem: Problem, row: int, room: Array) -> str:
    return "; ".join(
        f"it needs {problem.jobs.demands[row, j]:g} of {problem.labels.resource(j)}, but what is "
        f"guaranteed to other teams leaves {round(room[j], 9):g}"
        for j in np.flatnonzero(problem.jobs.A[row]).tolist()
    )
