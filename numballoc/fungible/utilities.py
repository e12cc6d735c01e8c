"""resalloc's four utilities: numballoc's own, made callable and given a CVXPY expression."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .._input import utilities as _utilities
from .._input.arrays import on_host, to_numpy
from .._input.problem import make_problem

__all__ = ["Linear", "Log", "Power", "TargetPriority"]


def _cvxpy() -> Any:
    return importlib.import_module("cvxpy")


class _Callable(_utilities.Utility):
    def __call__(self, t: Any) -> np.ndarray:
        """The utility of each throughput in ``t``, which has a row per job."""
        t = on_host(t, "t")
        table = np.atleast_1d(t).reshape(len(np.atleast_1d(t)), -1)
        jobs = make_problem(table[:, :1], [1], self).jobs
        return np.column_stack([jobs.evaluate("value", x) for x in table.T]).reshape(t.shape)

    def initial_prices(self, alloc_problem: Any) -> np.ndarray:
        """After a 0 for the slack, each resource's mean marginal utility under an equal split."""
        A, limits = alloc_problem.A[:, 1:], alloc_problem.resource_limits[1:]
        n, is_limited = max(len(A), 1), np.isfinite(limits)
        shares = np.where(is_limited, limits / n, 1)
        jobs = make_problem(alloc_problem._given, limits, self).jobs.map(to_numpy, shared=True)
        gains = jobs.evaluate("marginal", A @ (shares / max(shares.sum(), 1)))
        return np.append(0, is_limited * (np.where(np.isfinite(gains), gains, 0) @ A) / n)


class Log(_utilities.Log, _Callable):
    """u(t) = log t."""

    def cvxpy_utility(self, t: Any) -> Any:
        return _cvxpy().log(t)


class Linear(_utilities.Linear, _Callable):
    """u(t) = t."""

    def cvxpy_utility(self, t: Any) -> Any:
        return t


class Power(_utilities.Power, _Callable):
    """u(t) = t**exponent, or its negative for a negative exponent."""

    def __init__(self, exponent: Any) -> None:
        super().__init__(exponent)

    @property
    def exponent(self) -> float:
        return self.p

    def cvxpy_utility(self, t: Any) -> Any:
        return np.sign(self.p) * _cvxpy().power(t, self.p)


class TargetPriority(_utilities.TargetPriority, _Callable):
    """u(t) = priority * min(t - target, 0), with parameters of shape (n, 1) or (n,)."""

    def cvxpy_utility(self, t: Any) -> Any:
        targets = on_host(self.targets, "targets").squeeze()
        priorities = on_host(self.priorities, "priorities").squeeze()
        return _cvxpy().multiply(priorities, _cvxpy().minimum(t - targets, 0))
