"""A policy's answer."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._input.prices import Prices
from .._input.problem import Problem
from .._input.settings import Iteration
from .._results.answer import Answer, fields_by_limit
from .._results.explanation import Explanation, without_prices
from .._results.result import Result
from ._outcome import Outcome
from ._problem import team_usage, with_jobs, with_utility

Array = np.ndarray

_UNKNOWN: Any = None  # to a plan that is made by hand


class Subproblem(NamedTuple):
    """Each job's subproblem, for `explain`, in the units of A. One row may serve all jobs."""

    utility: str | None  # "log", "linear" or "min"; None for a baseline
    weights: Array = np.ones(1)
    floors: Array = np.zeros(1)
    costs: Array = np.zeros((1, 1))
    replicas: Array = np.ones(1)


class Classes(NamedTuple):
    """A scheduler plans each class of priority by itself, at prices of its own."""

    priorities: Array  # of each job
    prices: dict[int, Prices]  # by priority, for the classes that had something left
    is_taken: Array  # (n, m) where higher classes and held jobs leave a job no room
    is_held: Array  # whether each job is running, and may not be stopped


@dataclass(frozen=True, eq=False)
class Plan(Answer):
    """The time shares that a policy chose, and how good they are.

    Pass it as ``prices`` to the same policy's next call, for a warm start.

    A policy of your own may return ``Plan(X, throughputs, objective, bound, prices, success)``.
    That does not know its problem, so what needs the problem raises a ValueError.
    """

    X: np.ndarray = field(repr=False)  #: (n, m) float64 time shares, in the order of A.
    throughputs: np.ndarray = field(repr=False)  #: Each job's throughput, in the units of A.
    objective: float  #: The policy's objective at X; 0 if there are no jobs.
    bound: float  #: No feasible allocation has a better objective.
    prices: np.ndarray  #: Of each resource, in the policy's own units.
    success: bool  #: Whether X meets any deadlines and ``objective`` is within tol of ``bound``.
    _: KW_ONLY
    #: One of those of ``Result.status``; or "fixed" for a baseline, "shortfall" if a scheduler's
    #: loads or deadlines cannot all be met, or "unknown". If it is left out, or contradicts
    #: ``success``, it is "converged" or "unknown" as that says.
    status: str = ""
    message: str = field(default="", repr=False)  #: The status in words.
    usage: np.ndarray = _UNKNOWN  #: What X uses of each resource; None if made by hand.
    exact: bool = False  #: Whether the plan is exact, as ``Result.exact`` is.
    #: The price updates of the policy's last solve, in that solve's units; None if made by hand.
    history: list[Iteration] = field(default=_UNKNOWN, repr=False)
    #: The teams' labels, in the order of the rows below. All three are None without ``teams``.
    teams: list[Any] | None = field(default=None, repr=False)
    #: (teams, m) what each team holds of each resource, with all teams below it.
    team_usage: np.ndarray | None = field(default=None, repr=False)
    #: (teams, m) the price of each cap, in the units of ``prices``.
    team_prices: np.ndarray | None = field(default=None, repr=False)
    #: What X uses of each budget, by name.
    budget_usage: dict[Any, float] = field(default_factory=dict, repr=False)
    #: The price of each budget, by name, in the units of ``prices``.
    budget_prices: dict[Any, float] = field(default_factory=dict, repr=False)
    _prices: Prices = field(default=_UNKNOWN, repr=False)
    _problem: Problem = field(default=_UNKNOWN, repr=False)
    _subproblem: Subproblem = field(default=_UNKNOWN, repr=False)
    # A scheduler's unrunnable rows, and why.
    _left_out: dict[int, str] = field(default=_UNKNOWN, repr=False)
    # (n, m), or one row for all: where the other teams' guarantees leave a job no room.
    _has_no_room: Array = field(default=_UNKNOWN, repr=False)
    _classes: Classes | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        outcome = Outcome(self.status, self.message or self.status)
        if not self.status:
            default = Outcome.without_cause(self.success)
            outcome = Outcome(default.status, self.message or default.message)
        elif outcome.success != self.success:  # as after dataclasses.replace(plan, success=False)
            outcome = Outcome.without_cause(self.success)
        object.__setattr__(self, "status", outcome.status)
        object.__setattr__(self, "message", outcome.message)

    @property
    def gap(self) -> float:
        """How far ``objective`` is from ``bound``, whether the policy maximises or minimises."""
        is_closed = self.objective == self.bound  # which both may be at inf
        return 0.0 if is_closed else float(abs(self.bound - self.objective))

    @property
    def charges(self) -> np.ndarray:
        """What each job pays for its share at the prices of all its limits, costs apart."""
        self._require_problem("charges")
        jobs = self._problem.jobs
        return (self.X * jobs.demands * self._paid()[jobs.teams]).sum(axis=1)

    def _explain(self, row: int, name: Any) -> Explanation:
        classes = self._classes
        explanation = super()._explain(row, name) if classes is None else self._in_class(row, name)
        if (has_no_room := np.broadcast_to(self._has_no_room, self.X.shape)[row]).any():
            reasons = np.where(has_no_room, "guaranteed to other teams", explanation.reasons)
            explanation = replace(explanation, reasons=reasons.tolist())
        if row in self._left_out:
            return without_prices(explanation, f"It can run nowhere: {self._left_out[row]}.")
        if classes is not None and classes.is_held[row]:
            return without_prices(explanation, "It holds its place, since it may not be stopped.")
        if classes is not None and classes.is_taken[row].any() and not self.X[row].any():
            cause = "Jobs of a higher priority, or that are never stopped, leave it too little."
            return without_prices(explanation, cause)
        if self._subproblem.utility is None:
            return without_prices(explanation, "This is a fixed split, so no price decided it.")
        return explanation

    def _in_class(self, row: int, name: Any) -> Explanation:
        """At the prices of the job's own class."""
        assert self._classes is not None
        prices = self._classes.prices.get(int(self._classes.priorities[row]), self._prices)
        explanation = Answer._explain(replace(self, _prices=prices), row, name)
        is_taken = self._classes.is_taken[row]
        return replace(
            explanation,
            must_fall=np.where(is_taken, np.inf, explanation.must_fall),
            reasons=np.where(
                is_taken, "held by jobs that come first", explanation.reasons
            ).tolist(),
        )


def make_plan(
    problem: Problem,
    X: Array,
    prices: Prices,
    subproblem: Subproblem,
    *,
    objective: float,
    bound: float,
    outcome: Outcome,
    exact: bool,
    history: list[Iteration],
    left_out: dict[int, str] | None = None,
    has_no_room: Array | None = None,
    classes: Classes | None = None,
) -> Plan:
    return Plan(
        X=X,
        throughputs=np.einsum("ij,ij->i", problem.jobs.A, X),
        objective=objective,
        bound=bound,
        success=outcome.success,
        status=outcome.status,
        message=outcome.message,
        exact=exact,
        history=history,
        **fields_by_limit(problem, team_usage(problem, X), prices),
        _problem=_with_subproblem(problem, subproblem),
        _subproblem=subproblem,
        _left_out=left_out or {},
        _has_no_room=np.zeros(1, bool) if has_no_room is None else has_no_room,
        _classes=classes,
    )


def with_outcome(plan: Plan, outcome: Outcome) -> Plan:
    return replace(plan, success=outcome.success, status=outcome.status, message=outcome.message)


def plan_from_result(
    problem: Problem, result: Result, subproblem: Subproblem, objective: float, bound: float
) -> Plan:
    """From a solve of this problem, however it was restated."""
    return make_plan(
        problem,
        result.X,
        result._prices,
        subproblem,
        objective=objective,
        bound=bound,
        outcome=Outcome.of(result),
        exact=result.exact,
        history=result.history,
    )


def subproblem_of(result: Result, utility: str, references: Array | float = 1.0) -> Subproblem:
    """That of a solve that had each job's throughputs divided by its reference."""
    jobs = result._problem.jobs
    floors = result._needs(jobs) * references
    return Subproblem(utility, jobs.weights, floors, jobs.costs, result._problem.replicas)


def _with_subproblem(problem: Problem, subproblem: Subproblem) -> Problem:
    problem = with_jobs(
        problem, costs=subproblem.costs, weights=subproblem.weights, floors=subproblem.floors
    )
    if subproblem.utility is not None:  # a baseline has none, and `explain` then reads none
        problem = with_utility(problem, subproblem.utility)
    return replace(problem, replicas=subproblem.replicas)
