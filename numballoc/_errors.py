"""The package's exceptions and warnings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class InfeasibleError(ValueError):
    """No allocation gives every job what it must have.

    Attributes:
        jobs: The rows of jobs that cannot be served: the first from `solve`, all from a policy.
        resources: The columns of the scarce resources, if the floors ask for too much together.
        fraction: A fraction of every floor that could be met in that case; otherwise None.
        teams: The teams whose caps are a cause, by their rows in ``caps``.
        budgets: The names of the budgets that are a cause.
    """

    __module__ = "numballoc"
    # If there are guarantees: for each job, whether they give it nothing.
    _is_unprotected: Any = None

    def __init__(
        self,
        message: str,
        jobs: Sequence[int] = (),
        resources: Sequence[int] = (),
        fraction: float | None = None,
        teams: Sequence[int] = (),
        budgets: Sequence[object] = (),
    ) -> None:
        super().__init__(message)
        self.teams, self.budgets = tuple(teams), tuple(budgets)
        self.jobs, self.resources, self.fraction = tuple(jobs), tuple(resources), fraction


class ConvergenceWarning(UserWarning):
    """A solve stopped short of its tolerance, or of the exact answer that was asked for."""

    __module__ = "numballoc"


class OutOfRange(Exception):
    """The float type at hand cannot carry the problem's numbers. A wider one may."""


class CompilerFailure(Exception):
    """This version of Numba cannot build one of the kernels. The uncompiled path may serve."""
