"""An equal share of the cluster, which the fair policies measure a job against."""

from __future__ import annotations

import numpy as np

from ...._input.problem import Problem
from ..._problem import require


def finite_supply(problem: Problem) -> np.ndarray:
    """The limits, where an unlimited resource counts as just enough for all jobs at once."""
    return np.where(np.isinf(problem.limits), _demand_in_all(problem), problem.limits)


def _demand_in_all(problem: Problem) -> np.ndarray:
    jobs = problem.jobs
    return (jobs.counts[:, None] * jobs.demands).sum(axis=0)


def _time_bought(problem: Problem, amounts: np.ndarray) -> np.ndarray:
    """amounts_j / d_ij: the time shares that so much of each resource would give each job."""
    demands = problem.jobs.demands
    rule = "positive where the job can run, or an equal share has no meaning"
    require((demands > 0) | (problem.jobs.A == 0), demands, "demands", rule, problem.labels)
    return np.divide(amounts, demands, out=np.zeros(demands.shape), where=demands > 0)


def reference_throughputs(problem: Problem) -> np.ndarray:
    """sum_j (a_ij / d_ij) R_j / sum_j R_j: each job's mean throughput per unit held."""
    supply = finite_supply(problem)
    return (problem.jobs.A * _time_bought(problem, supply)).sum(axis=1) / supply.sum()


def isolated_shares(problem: Problem) -> np.ndarray:
    """x_ij = R_j / (n d_ij), scaled down if that is more than the job has time to use."""
    shares = _time_bought(problem, finite_supply(problem) / max(len(problem.jobs), 1))
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
