"""Plans for one class of jobs after another. A *class* is the jobs of one priority.

Each class is planned on what the higher ones leave, less what the guarantees give the lower
ones. That is found by the same method, with each team's guarantee as its supply.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.alone import alone, groups, shut_out
from ..._input.guarantees import fitted_guarantees, promised
from ..._input.jobs import row_maxima
from ..._input.limits import PLAN_ROUNDING
from ..._input.problem import Problem
from .._plan import Plan
from .._problem import most_held, of_rows, put_rows, team_usage, with_jobs

Array = np.ndarray


class Asking(NamedTuple):
    """How to plan one class. The jobs are given by their `rows` among all of the scheduler's."""

    plan: Callable[[Problem, Array], Plan]  # from their problem and their rows
    priorities: Array  # by row
    is_separable: bool  # whether teams that share no limit can be planned in one solve


class ClassPlan(NamedTuple):
    rows: Array
    plan: Plan


class Shares(NamedTuple):
    """The arrays have a row for each job of the problem."""

    X: Array
    is_taken: Array  # where the higher classes leave no room for the job
    is_shut_out: Array  # whether all else that it could run on is guaranteed to others
    plans: list[ClassPlan]  # highest first, of the classes for which something was left
    plans_alone: list[ClassPlan]  # those on the guarantees alone


def plan_classes(problem: Problem, rows: Array, asking: Asking, *, must_fit: bool) -> Shares:
    """With `must_fit`, a job has no share where its whole demand would never have room."""
    usable, is_taken = problem, np.zeros(problem.jobs.A.shape, bool)
    while True:
        guaranteed, plans_alone = _on_guarantees(usable, rows, asking)
        shares = _from_the_top(usable, rows, asking, guaranteed, must_fit)
        is_taken |= shares.is_taken
        # What was set aside for a job that turns out to have no room is free for others.
        if guaranteed is None or not guaranteed[is_taken].any():
            return shares._replace(is_taken=is_taken, plans_alone=plans_alone)
        usable = with_jobs(problem, A=problem.jobs.A * ~is_taken)


def after_serving(problem: Problem, usage: Array) -> Problem:
    """With the limits and guarantees that are left, once each team's own jobs hold so much."""
    limits = problem.all_limits()
    left = problem.with_amounts(_less(limits.supply, limits.totals(usage)))
    if problem.guarantees is None:
        return left
    return _with_guarantees(left, _less(problem.guarantees, problem.tree.below(usage)[1:]))


def _from_the_top(
    problem: Problem, rows: Array, asking: Asking, guaranteed: Array | None, must_fit: bool
) -> Shares:
    """`guaranteed` are the jobs' shares on the guarantees alone, if the classes must heed those."""
    X = np.zeros(problem.jobs.A.shape)
    is_taken, is_shut_out, plans = np.zeros(X.shape, bool), np.zeros(len(X), bool), []
    left, leeway = problem, np.zeros(X.shape[1])
    for members, is_lower in _classes(asking.priorities[rows]):
        own = of_rows(left, members)
        free = most_held(own) * (1 + PLAN_ROUNDING)
        has_room = (free > 0) & ((own.jobs.demands <= free + leeway) | (not must_fit))
        if not has_room.all():
            is_taken = put_rows(is_taken, members, (own.jobs.A > 0) & ~has_room)
            own = with_jobs(own, A=own.jobs.A * has_room)
        can_run = row_maxima(own.jobs.A) > 0
        if not can_run.any():
            continue

        if guaranteed is not None:
            # Set aside what the lower classes are guaranteed, and give this one its own part.
            own = after_serving(own, team_usage(problem, guaranteed * is_lower[:, None]))
            own = _with_guarantees(own, _as_guarantees(problem, own, guaranteed[members]))
            own = with_jobs(own, A=own.jobs.A * own.is_open[own.jobs.teams])
        served, plan = _without_the_shut_out(own, rows[members], asking)
        is_shut_out[members] = can_run & ~served
        X = put_rows(X, members[served], plan.X)
        plans.append(ClassPlan(rows[members[served]], plan))
        if is_lower.any():
            asked = of_rows(own, np.flatnonzero(served))
            left = after_serving(left, team_usage(asked, plan.X))
            leeway = np.maximum(leeway, _widest_that_takes_turns(asked, plan.X))
    return Shares(X, is_taken, is_shut_out, plans, [])


def _classes(priorities: Array) -> Iterator[tuple[Array, Array]]:
    """Each class's jobs, highest first; and whether each job is in a lower one."""
    is_lower = np.ones(len(priorities), bool)
    while is_lower.any():
        priority = priorities[is_lower].max()
        is_lower = priorities < priority
        yield np.flatnonzero(priorities == priority), is_lower


def _widest_that_takes_turns(problem: Problem, X: Array) -> Array:
    """(m,) the greatest demand among the jobs that are on a resource for only part of the time.

    The rounds keep a class within about one such job of its plan. So a lower job may at times find
    that much more room than the plan leaves on average.
    """
    takes_turns = (X > 0) & (X < 1 - PLAN_ROUNDING)
    return (problem.jobs.demands * takes_turns).max(axis=0, initial=0)


def _without_the_shut_out(problem: Problem, rows: Array, asking: Asking) -> tuple[Array, Plan]:
    """Whether the guarantees leave anything for each job, and the plan for those jobs."""
    is_served = row_maxima(problem.jobs.A) > 0
    while True:
        served = np.flatnonzero(is_served)
        asked = of_rows(problem, served)
        try:
            return is_served, asking.plan(asked, rows[served])
        except InfeasibleError as error:
            if not (is_shut_out := shut_out(asked, error)).any():
                raise
            is_served[served[is_shut_out]] = False


def _on_guarantees(
    problem: Problem, rows: Array, asking: Asking
) -> tuple[Array | None, list[ClassPlan]]:
    """The shares if each team had only its guarantee. With one class, the policy finds them."""
    priorities = asking.priorities[rows]
    if problem.guarantees is None or (priorities == priorities[:1]).all():
        return None, []
    X, plans = np.zeros(problem.jobs.A.shape), []
    names = problem.labels.teams or []
    for group in groups(problem, together=asking.is_separable):
        own = alone(problem, group)
        teams = [names[k] for k in group.teams.tolist()]
        labels = own.labels._replace(resources=problem.labels.resources, teams=teams)
        own = replace(own, labels=labels)
        # As in a solve, a job that is wider than the guarantee has a share of the time.
        shares = plan_classes(own, rows[group.rows], asking, must_fit=False)
        X[group.rows] = shares.X
        plans += shares.plans + shares.plans_alone
    return X, plans


def _as_guarantees(problem: Problem, of_class: Problem, X: Array) -> Array:
    """What one class uses of each team's guarantee, if X are its shares on those alone."""
    assert problem.guarantees is not None
    has_guarantee = problem.guarantees.any(axis=1, keepdims=True)
    return problem.tree.below(team_usage(of_class, X))[1:] * has_guarantee


def _with_guarantees(problem: Problem, guarantees: Array) -> Problem:
    """A limit that they fill but for rounding shrinks to them, or a job would get that trace."""
    limits = problem.all_limits()
    fitted = fitted_guarantees(guarantees, limits)
    taken = limits.usage_of(promised(fitted, problem.tree))
    amounts = np.where(_less(limits.supply, taken) > 0, limits.supply, taken)
    return replace(problem.with_amounts(amounts), guarantees=fitted if fitted.any() else None)


def _less(amounts: Array, used: Array) -> Array:
    """It is 0 if only rounding is left."""
    return np.where(used < amounts * (1 - PLAN_ROUNDING), amounts - used, 0)
