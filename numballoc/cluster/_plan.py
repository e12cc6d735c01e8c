"""A policy's answer."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._input.prices import Prices
from .._result import Result
from ._inputs import Inputs


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """The time shares that a policy chose, and how good they are.

    Pass it as ``prices`` to the same policy's next call, for a warm start.
    """

    X: np.ndarray = field(repr=False)  #: (n, m) float64 time shares, in the order of A.
    throughputs: np.ndarray = field(repr=False)  #: Each job's throughput, in the units of A.
    objective: float  #: The policy's objective at X; 0 if there are no jobs.
    bound: float  #: No feasible allocation has a better objective.
    prices: np.ndarray  #: Of each resource, in the policy's own units.
    success: bool  #: Whether X meets any deadlines and ``objective`` is within tol of ``bound``.
    exact: bool = False  #: Whether the plan is exact, as ``Result.exact`` is.
    _prices: Prices | None = field(default=None, repr=False)  # for a warm start


def plan_of(table: Inputs, result: Result, objective: float, bound: float) -> Plan:
    return Plan(
        X=result.X,
        throughputs=(table.values * result.X).sum(axis=1),
        objective=objective,
        bound=bound,
        prices=result.prices,
        success=result.success,
        exact=result.exact,
        _prices=table.labelled_prices(result),
    )
