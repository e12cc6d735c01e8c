"""Max-min and leximin on throughputs over their references, which depend on the supply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._input.problem import Problem
from ...._input.utilities import Leximin, MaxMin
from ..._plan import Plan, plan_from_result, subproblem_of
from ..._problem import with_jobs
from .equal_share import reference_throughputs
from .solving import Options, solve_normalised


@dataclass(frozen=True, eq=False)
class FairMaxMin(MaxMin):
    """A team that is alone measures its jobs against an equal share of its guarantee."""

    def _on_guarantee_alone(self, problem: Problem, teams: np.ndarray) -> Problem:
        jobs = problem.jobs
        references = reference_throughputs(problem)  # linear in A, so its units do not matter
        return with_jobs(problem, A=jobs.A / references[:, None], floors=jobs.floors / references)


@dataclass(frozen=True, eq=False)
class FairLeximin(FairMaxMin, Leximin):
    pass


def plan_by_level(
    problem: Problem, utility: FairMaxMin, weights: np.ndarray, options: Options
) -> Plan:
    references = reference_throughputs(problem)
    result = solve_normalised(with_jobs(problem, weights=weights), references, utility, options)
    subproblem = subproblem_of(result, "min", references)
    return plan_from_result(problem, result, subproblem, result.utility, result.bound)
