"""Throughput per cost under deadlines.

One `solve` cannot state this: its floors and its utility see the same throughput, but a deadline
counts A and the objective counts A / costs. `respond` can, at given prices, if what a job forgoes
on a dear resource is added to the price that it pays there. The best blend of such responses that
keeps the limits is a small linear program, whose dual gives the next prices to try.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from scipy.optimize import linprog

from .._api import respond, solve
from .._errors import InfeasibleError
from .._result import Result
from ._inputs import Table
from ._options import warn_unfinished
from ._plan import Plan

# The program's prices swing wildly, so each trial moves only this far to them from the best yet.
_STEP = 0.3


def meet_deadlines(
    table: Table, costs: np.ndarray, floors: np.ndarray, options: dict[str, Any]
) -> Plan:
    """Maximises ``(A / costs * X).sum()`` while every throughput is at least its floor."""
    started, tol = time.monotonic(), options["tol"]
    first = _on_time(table, floors, options | {"prices": None})
    blend = _Blend(table, costs, floors, first.X, options["device"])
    blend.add_response(first.prices * blend.value / (first.utility or 1))  # exact for equal costs
    if options["prices"] is not None:
        blend.add_response(options["prices"])
    updates, cause = 0, ""
    cutoff = started + (math.inf if options["time_limit"] is None else options["time_limit"])
    while first.success and not cause:
        next_prices = blend.optimise()
        if blend.rel_gap <= tol:
            break
        if updates >= options["max_iter"]:
            cause = "max_iter"
        elif time.monotonic() > cutoff:
            cause = "time_limit"
        elif next_prices is None or not blend.step_towards(next_prices):
            cause = "the limit of rounding error"
        updates += 1
    if cause:
        warn_unfinished(cause, blend.rel_gap, tol)
    elif options["exact"] and first.success:
        warn_unfinished("tol, since a plan with deadlines cannot be exact", blend.rel_gap, tol)
    X = blend.allocation()
    objective = float((table.values / costs * X).sum())
    return Plan(
        X=X, throughputs=(table.values * X).sum(axis=1), objective=objective,
        bound=max(blend.bound, objective), prices=blend.prices,
        success=first.status != "floors_unmet" and blend.rel_gap <= tol,
    )  # fmt: skip


def _on_time(table: Table, floors: np.ndarray, options: dict[str, Any]) -> Result:
    """The most total throughput that meets the deadlines, whatever it costs."""
    A, R, demands, labels = table
    if late := np.flatnonzero(floors > A.max(axis=1)).tolist():
        raise InfeasibleError(
            f"{table.name_jobs(late)} cannot be on time even alone: the deadline needs a "
            f"throughput of {floors[late[0]]:.9g}, but the best on a resource that can hold the "
            f"job is {A[late[0]].max():.9g}",
            jobs=late,
        )
    try:
        return solve(A, R, "linear", demands=demands, floors=floors, **options)
    except InfeasibleError as error:
        if not error.fraction:
            raise
        raise InfeasibleError(
            f"the deadlines cannot all be met; they could if each were "
            f"{math.ceil(1e3 / error.fraction) / 1e3:g} times as far off. Move them, or add to "
            f"what is scarce: {', '.join(map(labels.resource, error.resources))}",
            resources=error.resources,
            fraction=error.fraction,
        ) from None


class _Blend:
    """A mixture of allocations that each meet the floors. The first also keeps the limits."""

    def __init__(
        self, table: Table, costs: np.ndarray, floors: np.ndarray, first: np.ndarray, device: Any
    ) -> None:
        self.table, self.floors, self.first, self.device = table, floors, first, device
        self.worth = table.values / costs
        self.weight = 1 / costs.min()
        self.forgone = table.values * (self.weight - 1 / costs)
        self.is_priced = (table.limits > 0) & np.isfinite(table.limits)
        self.limits = table.limits[self.is_priced]
        self.trials: list[np.ndarray] = []  # prices only: a response is cheap to make again
        self.values: list[float] = []
        self.usages: list[np.ndarray] = []
        self._record(first)
        self.mixture, self.value = np.ones(1), self.values[0]
        self.bound, self.prices = math.inf, np.zeros(len(costs))

    @property
    def rel_gap(self) -> float:
        return self.bound / self.value - 1 if self.value else math.inf

    def add_response(self, prices: np.ndarray) -> None:
        prices = prices * self.is_priced
        self.trials.append(prices)
        self._record(self._response(prices))
        bound = self._dual_value(prices)
        if bound < self.bound:
            self.bound, self.prices = bound, prices

    def step_towards(self, prices: np.ndarray) -> bool:
        """Adds a response that can improve the mixture or the bound; False if there is none."""
        bound = self.bound
        self.add_response(self.prices + _STEP * (prices - self.prices))
        return self.bound < bound or self._dual_value(prices) > self.value * (1 + 1e-9)

    def optimise(self) -> np.ndarray | None:
        """Finds the best mixture that keeps the limits. Returns its prices; None if that fails."""
        scale, count = self.value, len(self.values)
        program = linprog(
            -np.array(self.values) / scale,
            A_ub=(np.array(self.usages) / self.limits).T, b_ub=np.ones(len(self.limits)),
            A_eq=np.ones((1, count)), b_eq=[1.0],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )  # fmt: skip
        if not program.success:
            return None
        self.mixture = np.maximum(program.x, 0) / np.maximum(program.x, 0).sum()
        self.value = float(self.mixture @ self.values)
        prices = np.zeros(len(self.is_priced))
        prices[self.is_priced] = np.maximum(-program.ineqlin.marginals, 0) * scale / self.limits
        return prices

    def allocation(self) -> np.ndarray:
        X = self.mixture[0] * self.first
        for part, prices in zip(self.mixture[1:], self.trials, strict=False):
            if part > 0:
                X += part * self._response(prices)
        return X

    def _response(self, prices: np.ndarray) -> np.ndarray:
        ones = np.ones(len(prices))
        charges = prices * self.table.demands + self.forgone
        return respond(
            self.table.values, ones, "linear", ones,
            demands=charges, weights=self.weight, floors=self.floors, device=self.device,
        ).X  # fmt: skip

    def _record(self, X: np.ndarray) -> None:
        self.values.append(float(np.einsum("ij,ij->", self.worth, X)))
        self.usages.append(np.einsum("ij,ij->j", self.table.demands, X)[self.is_priced])

    def _dual_value(self, prices: np.ndarray) -> float:
        """The latest response's value plus the worth of the supply that it leaves."""
        return self.values[-1] + float(prices[self.is_priced] @ (self.limits - self.usages[-1]))
