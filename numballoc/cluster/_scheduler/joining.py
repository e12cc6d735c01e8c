"""One plan for all of a scheduler's jobs, from those of its classes."""

from __future__ import annotations

import warnings

import numpy as np

from ..._input.limits import PLAN_ROUNDING
from ..._input.prices import Prices
from ..._input.problem import Problem
from .._outcome import Outcome
from .._plan import Classes, Plan, Subproblem, make_plan, with_outcome
from .._problem import name_jobs
from .asking import requested
from .classes import ClassPlan
from .jobs import Records

Array = np.ndarray


def joined(
    problem: Problem,
    X: Array,
    plans: list[ClassPlan],
    plans_alone: list[ClassPlan],
    classes: Classes,
    reasons: dict[int, str],
    has_no_room: Array,
) -> Plan:
    """Its objective is that of the highest class, and its status that of any solve that failed."""
    prices = [problem.check_prices(plan._prices) for _, plan in plans]
    by_priority = {
        int(classes.priorities[rows[0]]): own
        for (rows, _), own in zip(plans, prices, strict=True)
        if len(rows)
    }
    highest = plans[0].plan
    every = [plan for _, plan in plans + plans_alone]
    return make_plan(
        problem,
        X,
        _of_highest_class(prices),
        _subproblem(plans, X.shape),
        objective=highest.objective,
        bound=highest.bound,
        outcome=Outcome.of(next((plan for plan in every if not plan.success), highest)),
        exact=all(plan.exact for plan in every),
        history=highest.history,
        left_out=reasons,
        has_no_room=has_no_room,
        classes=classes._replace(prices=by_priority),
    )


def with_shortfalls_flagged(plan: Plan, records: Records) -> Plan:
    """It is no success if a job gets less than its floor, load or deadline asks for."""
    short = np.flatnonzero(plan.throughputs < requested(records) * (1 - PLAN_ROUNDING)).tolist()
    if not short:
        return plan
    kind = next((f"{name}s" for name in ("floor", "load") if records[name].any()), "deadlines")
    names = name_jobs(plan._problem.labels, short)
    message = f"the {kind} cannot all be met: the plan falls short for {names}"
    warnings.warn(message, RuntimeWarning, stacklevel=1)
    return with_outcome(plan, Outcome.of(plan).with_shortfall(message))


def _of_highest_class(prices: list[Prices]) -> Prices:
    """One more unit of a limit would go to the highest class that has a price for it."""
    if len(prices) == 1:
        return prices[0]
    full = prices[0].full
    for lower in prices[1:]:
        full = np.where(full > 0, full, lower.full)
    return Prices(full, prices[0].m, prices[0].labels)


def _subproblem(plans: list[ClassPlan], shape: tuple[int, ...]) -> Subproblem:
    def for_all_jobs(field: str, fill: float, own_shape: tuple[int, ...]) -> Array:
        values = [getattr(plan._subproblem, field) for _, plan in plans]
        if all(len(own) == 1 and np.array_equal(own, values[0]) for own in values):
            return values[0]  # one row serves all jobs
        every = np.full(own_shape, fill, float)
        for (rows, _), own in zip(plans, values, strict=True):
            every[rows] = own
        return every

    return Subproblem(
        plans[0].plan._subproblem.utility,
        weights=for_all_jobs("weights", 1, shape[:1]),
        floors=for_all_jobs("floors", 0, shape[:1]),
        costs=for_all_jobs("costs", 0, shape),
    )
