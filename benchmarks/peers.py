"""Other solvers, each timed from arrays to an allocation. A peer that is not installed is None."""

from __future__ import annotations

import importlib.util
import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .problems import TOL, Case


def median_seconds(work: Callable[[], object], runs: int = 21, budget: float = 25) -> float:
    """The median of up to `runs` runs; no more start once `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < runs and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def resalloc_seconds(case: Case) -> float | None:
    if not all(map(importlib.util.find_spec, ("resalloc", "torch"))):
        return None
    import torch
    from resalloc.fungible import AllocationProblem, utilities

    A, R = torch.as_tensor(case.A).float(), torch.as_tensor(case.R).float()
    if case.utility == "log":
        utility = utilities.Log()
    else:
        priorities = torch.as_tensor(case.utility.priorities)[:, None]
        utility = utilities.TargetPriority(0 * priorities + case.utility.targets, priorities)
    return median_seconds(lambda: AllocationProblem(A, R, utility).solve(eps=TOL), runs=3)


def _cvxpy_solve(case: Case, solver: str, **options: Any) -> str:
    import cvxpy as cp

    X = cp.Variable(case.A.shape, nonneg=True)
    t = cp.sum(cp.multiply(case.A, X), axis=1)
    if case.utility == "min":
        objective = cp.min(t / case.weights)
    else:
        weights = np.ones(len(case.A)) if case.weights is None else case.weights
        objective = weights @ (cp.log(t) if case.utility == "log" else t)
    demands = np.ones(len(case.A)) if case.demands is None else case.demands
    limits = [cp.sum(X, axis=1) <= 1, demands @ X <= case.R]
    if case.teams is not None:
        limits.append(
            sparse.csr_array((demands, (case.teams, range(len(demands))))) @ X <= case.caps
        )
    problem = cp.Problem(cp.Maximize(objective), limits)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=solver, **options)
    return problem.status


def cvxpy_seconds(case: Case) -> float | None:
    """With Clarabel at our tolerance or, for a linear problem, HiGHS if that is faster."""
    if importlib.util.find_spec("cvxpy") is None:
        return None
    import cvxpy as cp

    def timed(solver: str, **options: Any) -> float:
        statuses = []
        try:
            seconds = median_seconds(
                lambda: statuses.append(_cvxpy_solve(case, solver, **options)), runs=9, budget=10
            )
        except cp.SolverError:
            return math.inf
        return seconds if all(status.startswith("optimal") for status in statuses) else math.inf

    best = timed("CLARABEL", tol_gap_rel=TOL)
    if case.utility != "log" and "HIGHS" in cp.installed_solvers():
        best = min(best, timed("HIGHS", time_limit=min(best, 600)))
    return best if best < math.inf else None
