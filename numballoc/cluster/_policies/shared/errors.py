"""What a policy says of jobs that it cannot serve."""

from __future__ import annotations

import numpy as np

from ...._errors import InfeasibleError
from ...._input.problem import Problem
from ..._problem import name_jobs


def require_runnable(problem: Problem) -> None:
    if stuck := np.flatnonzero(~problem.jobs.A.any(axis=1)).tolist():
        names = name_jobs(problem.labels, stuck)
        raise InfeasibleError(
            f"{names} can run nowhere: every resource gives a throughput of 0, "
            "or has a limit, cap or budget of 0 or below the demand. Leave out the rows in this "
            "error's `jobs`",
            jobs=stuck,
        )


def scarcity(problem: Problem, error: InfeasibleError, cause: str) -> InfeasibleError:
    """The solver's error on floors, with a policy's own words and the user's labels."""
    scarce = ", ".join(map(problem.labels.resource, error.resources))
    scarce += "".join(f", in the caps of {problem.labels.team(team)}" for team in error.teams)
    scarce += "".join(f", in the budget {name!r}" for name in error.budgets)
    return InfeasibleError(
        f"{cause}, or add to what is scarce: {scarce}",
        resources=error.resources,
        fraction=error.fraction,
        teams=error.teams,
        budgets=error.budgets,
    )
