"""The greatest weighted sum of log throughputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.problem import Organisation, Problem
from .._plan import Plan, plan_from_result, subproblem_of
from .._problem import with_jobs
from .shared.arguments import read_column, read_team_weights, read_throughputs
from .shared.errors import require_runnable
from .shared.policy import Policy, Request
from .shared.siblings import Siblings
from .shared.solving import Options, read_options, solve


def proportional_fairness(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    team_weights: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Maximises ``sum(weights * log(throughput))``, which is the objective.

    No other plan has a positive weighted sum of the jobs' relative gains. The arguments and the
    errors are those of `max_min_fairness`, but a demand may be 0.

    With ``team_weights``, as for `hierarchical_fairness`, the sum of all ``weights`` is first
    divided among the teams that have jobs, down the tree. Each team's part is then divided among
    its jobs by their ``weights``. So a team gains nothing by splitting its jobs.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    weights = read_column(problem, 1 if weights is None else weights, "weights")
    by_team = None if team_weights is None else read_team_weights(problem, team_weights)
    require_runnable(problem)
    return plan_by_weight(problem, weights, by_team, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    by_team = request.settings["team_weights"]
    return plan_by_weight(request.with_floors(problem), request.weights, by_team, request.options)


def _by_team(problem: Problem, weights: np.ndarray, team_weights: np.ndarray) -> np.ndarray:
    """w * (its team's part of the whole) * sum(w) / (its team's sum of w)."""
    teams = problem.jobs.teams
    sums = np.bincount(teams, weights, len(team_weights))
    parts = Siblings.of(problem.tree, team_weights).parts(sums > 0)
    return weights / sums[teams] * (parts[teams] * sums.sum())


def plan_by_weight(
    problem: Problem, weights: np.ndarray, team_weights: Any, options: Options
) -> Plan:
    """`team_weights` has one for each team, or is None."""
    if team_weights is not None:
        weights = _by_team(problem, weights, np.array(team_weights))
    result = solve(with_jobs(problem, weights=weights), "log", options)
    subproblem = subproblem_of(result, "log")
    return plan_from_result(problem, result, subproblem, result.utility, result.bound)


POLICY = Policy(
    proportional_fairness,
    _schedule,
    optional=("weight", "floor"),
    settings=("team_weights",),
    aliases=("log",),
    is_separable=True,
)
