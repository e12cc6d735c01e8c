"""Max-min and leximin on throughputs over their references, which depend on the supply."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._input.jobs import Jobs, Part
from ...._input.problem import Problem
from ...._input.utilities import Leximin, MaxMin
from ..._plan import Plan, plan_from_result, subproblem_of
from ..._problem import with_jobs
from .equal_share import reference_throughputs
from .solving import Options, solve_normalised


@dataclass(frozen=True, eq=False)
class FairMaxMin(MaxMin):
    """A team that is alone measures its jobs against an equal share of its guarantee."""

    ratios: np.ndarray  # from `reference_ratios`

    def _parts(self) -> tuple[Part, ...]:
        # The kernels ignore the parameter, but it follows the jobs as they are merged or taken.
        return (super()._parts()[0]._replace(params={"ratio": self.ratios}),)

    def _on_guarantee_alone(self, jobs: Jobs) -> Jobs:
        return replace(jobs, A=jobs.A * jobs.parts[0].params["ratio"][:, None])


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
