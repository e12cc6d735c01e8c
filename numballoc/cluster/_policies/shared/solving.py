"""How a policy calls the solver, and the options that it passes on."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...._api import solve as public_solve
from ...._api import solve_problem
from ...._input.labels import Labels
from ...._input.prices import Prices
from ...._input.problem import Problem, require_resource_count
from ...._input.settings import Iteration, Settings, check_tol, make_settings
from ...._input.utilities import Utility
from ...._results.result import Result
from ..._problem import with_jobs, with_utility

_OF_SOLVE = inspect.signature(public_solve).parameters


class Options(NamedTuple):
    """The rest of solve's arguments would change the problem that the policy states."""

    tol: float
    exact: bool | None
    prices: Prices | None  # in the order of the problem's resources and teams
    max_iter: int
    time_limit: float | None
    method: str
    device: str | None
    callback: Callable[[Iteration], object] | None
    verbose: bool

    def settings(self) -> Settings:
        """Checked. Their clock starts now, so each solve needs its own."""
        return make_settings(
            self.tol, self.max_iter, self.time_limit, self.method, self.exact, self.callback
        )


DEFAULT_OPTIONS = Options(*(_OF_SOLVE[name].default for name in Options._fields))


def read_options(given: dict[str, Any], problem: Problem) -> Options:
    if unknown := [name for name in given if name not in Options._fields]:
        raise TypeError(
            f"this policy has no argument {unknown[0]!r}; the solver options that it takes are "
            + ", ".join(Options._fields)
        )
    options = DEFAULT_OPTIONS._replace(**given)
    tol = check_tol(options.tol)  # a policy may hand the solver only a part of it
    prices = None if options.prices is None else problem.check_prices(options.prices)
    return options._replace(tol=tol, prices=prices)


def solve(
    problem: Problem, utility: Utility | str, options: Options, *, has_replicas: bool = False
) -> Result:
    settings = options.settings()
    require_resource_count(len(problem.limits))  # the fixed splits and the rounds take any number
    problem = with_utility(problem, utility)
    if problem.labels.teams is None:  # one entry for all spares the solver a column
        problem = with_jobs(problem, teams=np.zeros(1, np.intp))
    return solve_problem(
        replace(problem, labels=_numbered(problem)),
        settings,
        options.prices,
        has_replicas=has_replicas,
        device=options.device,
        verbose=options.verbose,
    )


def solve_normalised(
    problem: Problem, references: np.ndarray, utility: Utility | str, options: Options
) -> Result:
    """Solves with each job's throughputs and floor divided by its reference.

    As weights, they would also decide who gets the capacity that cannot raise the level.
    """
    jobs = problem.jobs
    floors = jobs.floors / references if jobs.has_floors else jobs.floors
    return solve(
        with_jobs(problem, A=jobs.A / references[:, None], floors=floors), utility, options
    )


def _numbered(problem: Problem) -> Labels:
    """The solver's own errors give rows and columns."""
    has_teams = problem.labels.teams is not None
    teams = list(range(len(problem.caps))) if has_teams else None
    return Labels(teams=teams, budgets=problem.labels.budgets)
