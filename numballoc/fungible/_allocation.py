"""resalloc's problem object. Its arrays have an extra first column, or entry, for idle time."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._api import closing_line, progress_line, respond, solve
from .._input.arrays import number, on_host, per_resource, to_numpy
from .._input.jobs import Jobs
from .._input.problem import make_problem
from .._input.settings import DEFAULT_MAX_ITER, Iteration


@dataclass
class SolveStats:
    """A list for each figure, with an entry per iteration. Utilities and gaps are per job."""

    values: list[float] = field(default_factory=list)  #: The least dual value so far, in total.
    dual_values: list[float] = field(default_factory=list)
    utils: list[float] = field(default_factory=list)
    gaps: list[float] = field(default_factory=list)
    rel_gaps: list[float] = field(default_factory=list)  #: The gap over the dual value's size.
    residual_norms: list[float] = field(default_factory=list)
    step_size_percents: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    snapshots: list[np.ndarray] = field(default_factory=list)  #: The prices.
    allocations: list[np.ndarray] = field(default_factory=list)
    throughputs: list[np.ndarray] = field(default_factory=list)
    resource_usage: list[np.ndarray] = field(default_factory=list)
    solve_time: float = 0.0
    snapshot_every: int = 1  #: Always 1.

    @property
    def iterations(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        gap = f", gap per job {self.gaps[-1]:.3g}" if self.gaps else ""
        return f"SolveStats({self.iterations} iterations, {self.solve_time:.3g} s{gap})"


def _with_first(value: Any, array: np.ndarray) -> np.ndarray:
    return np.insert(array, 0, value, axis=-1)


def _with_slack(X: Any) -> np.ndarray:
    X = to_numpy(X)
    return _with_first(np.maximum(1 - X.sum(axis=1), 0), X)


class AllocationProblem:
    """A resource allocation problem, with resalloc's methods and attributes."""

    X: np.ndarray  #: After `solve`: (n, m + 1) time shares, with the slack in column 0.
    prices: np.ndarray  #: After `solve`: the m prices.

    def __init__(
        self,
        throughput_matrix: Any,
        resource_limits: Any,
        utility_function: Any,
        job_demands: Any = None,
    ) -> None:
        self.utility_fn, self.job_demands = utility_function, job_demands
        problem = make_problem(
            throughput_matrix, resource_limits, utility_function, demands=job_demands
        )
        self._A, self._labels = problem.jobs.A, problem.labels
        self._jobs, self._given = problem.jobs, throughput_matrix
        self.n_jobs, self.n_resources = self._A.shape
        self.set_resource_limits(problem.limits)

    @cached_property
    def A(self) -> np.ndarray:
        """The throughputs, after a column of zeros."""
        return _with_first(0, to_numpy(self._A))

    def set_resource_limits(self, resource_limits: Any) -> None:
        """Replaces the m limits."""
        limits = self._labels.by_resource(resource_limits, "resource_limits")
        limits = per_resource(limits, "resource_limits", self.n_resources, finite=False)
        self.resource_limits = _with_first(np.inf, limits)

    @cached_property
    def _host_jobs(self) -> Jobs:
        return self._jobs.map(to_numpy, shared=True)

    def _arguments(self) -> tuple[Any, np.ndarray, Any]:
        return self._given, self.resource_limits[1:], self.utility_fn

    def _checked(self, allocation: Any) -> np.ndarray:
        X, shape = on_host(allocation, "allocation"), (self.n_jobs, self.n_resources + 1)
        if X.shape != shape:
            raise ValueError(f"allocation has shape {X.shape}; with its slack it must be {shape}")
        return X

    def resources_used(self, X: Any) -> np.ndarray:
        """What an allocation uses of idle time and of each resource."""
        demands = self._host_jobs.demands
        demands = _with_first(0, demands) if demands.shape[1] > 1 else demands
        return (self._checked(X) * demands).sum(axis=0)

    def evaluate_dual_function(self, prices: Any) -> np.float64:
        """The dual function's value at ``prices``, which start with a 0 for the slack.

        Sets ``X`` to the jobs' choices at these prices, which may exceed the limits.
        """
        prices = per_resource(prices, "prices", self.n_resources + 1, finite=True)
        if prices[0]:
            raise ValueError(f"prices[0] is {prices[0]}; it is the slack's, and must be 0")
        chosen = respond(*self._arguments(), prices[1:], demands=self.job_demands)
        self.X = _with_slack(chosen.X)
        return np.float64(chosen.dual_value)

    def make_feasible(self, allocation: Any) -> np.ndarray:
        """A copy with the columns that exceed their limits scaled down."""
        X, used = self._checked(allocation), self.resources_used(allocation)
        over = used > self.resource_limits
        X[:, over] *= self.resource_limits[over] / used[over]
        return X

    def utility(self, allocation: Any) -> float:
        """An allocation's total utility."""
        t = (self.A * self._checked(allocation)).sum(axis=1)
        return float(self._host_jobs.evaluate("value", t).sum())

    def make_cvxpy_problem(self) -> Any:
        """The same problem for CVXPY. Its one variable has the shape of ``X``."""
        if not hasattr(self.utility_fn, "cvxpy_utility"):
            raise TypeError("make_cvxpy_problem needs a utility from numballoc.fungible.utilities")
        import cvxpy as cp

        X = cp.Variable(self.A.shape, nonneg=True)
        total = cp.sum(self.utility_fn.cvxpy_utility(cp.sum(cp.multiply(self.A, X), axis=1)))
        demands = np.broadcast_to(self._host_jobs.demands, self._A.shape)
        used, limits = cp.sum(cp.multiply(demands, X[:, 1:]), axis=0), self.resource_limits[1:]
        (limited,) = np.isfinite(limits).nonzero()
        supply = [used[limited] <= limits[limited]] if len(limited) else []
        return cp.Problem(cp.Maximize(total), [cp.sum(X, axis=1) <= 1, *supply])

    def solve(
        self,
        eps: float = 1e-3,
        max_iter: int = DEFAULT_MAX_ITER,
        prices: Any = None,
        snapshot_allocations: bool = False,
        snapshot_throughputs: bool = False,
        snapshot_resource_usage: bool = False,
        print_every: int | None = None,
        verbose: bool = False,
    ) -> tuple[np.ndarray, SolveStats]:
        """Solves until the gap per job is at most ``eps``.

        Returns the prices, after a 0 for the slack, and statistics. Sets ``X`` and ``prices``.
        """
        if (eps := number(eps, "eps")) <= 0:
            raise ValueError(f"eps is {eps}; it must be positive")
        if print_every is not None and number(print_every, "print_every") < 1:
            raise ValueError(f"print_every is {print_every}; it must be at least 1")
        stats, started, n = SolveStats(), time.perf_counter(), max(self.n_jobs, 1)

        def observe(step: Iteration) -> None:
            if verbose and stats.iterations % (print_every or 5) == 0:
                print(progress_line(stats.iterations, step, n), flush=True)
            self._record(stats, step, time.perf_counter() - started)
            if snapshot_allocations or snapshot_throughputs or snapshot_resource_usage:
                chosen = respond(*self._arguments(), step.prices, demands=self.job_demands)
                X = _with_slack(chosen.X)
                if snapshot_allocations:
                    stats.allocations.append(X)
                if snapshot_throughputs:
                    stats.throughputs.append((self.A * self.make_feasible(X)).sum(axis=1))
                if snapshot_resource_usage:
                    stats.resource_usage.append(self.resources_used(X))

        # Our tolerance is relative to a scale that only a solve reveals, so tighten it if need be.
        tol = eps
        while True:
            result = solve(
                *self._arguments(),
                demands=self.job_demands,
                tol=tol,
                prices=prices,
                max_iter=max(max_iter - stats.iterations, 1) if stats.values else max_iter,
                callback=observe,
            )
            if result.gap <= eps * n or not result.success:
                break
            tol, prices = 0.9 * result.rel_gap * eps * n / result.gap, result.prices
        self.X, self.prices = _with_slack(result.X), result.prices
        stats.solve_time = time.perf_counter() - started
        if verbose and result.success:
            print(closing_line(stats.iterations, result.gap / n))
        return _with_first(0, self.prices), stats

    def _record(self, stats: SolveStats, step: Iteration, seconds: float) -> None:
        n, prices = max(self.n_jobs, 1), _with_first(0, step.prices)
        slack = self.resource_limits[1:] - step.usage
        before = stats.snapshots[-1] if stats.snapshots else prices
        stats.values.append(step.bound)
        stats.dual_values.append(step.bound / n)
        stats.utils.append(step.utility / n)
        stats.gaps.append(step.gap / n)
        stats.rel_gaps.append(step.gap / (abs(step.bound) or 1))
        stats.residual_norms.append(float(np.linalg.norm(slack[(step.prices > 0) | (slack < 0)])))
        stats.step_size_percents.append(
            float(100 * np.linalg.norm(prices - before) / (np.linalg.norm(before) or 1))
        )
        stats.times.append(seconds)
        stats.snapshots.append(prices)
