"""Proportional fairness that favours the jobs which are nearest to their end."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.jobs import row_maxima
from ..._input.problem import Organisation, Problem
from .._plan import Plan
from .proportional_fairness import plan_by_weight
from .shared.arguments import read_column, read_team_weights, read_throughputs
from .shared.errors import require_runnable
from .shared.policy import Policy, Request
from .shared.solving import read_options


def shortest_first(
    A: Any,
    R: Any,
    work: Any,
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
    """`proportional_fairness`, with each job's weight divided by the time that it has left.

    That time is its positive ``work`` over its best throughput. As in Smith's rule for one machine,
    serving by weight over time lowers the mean completion time. Every job still has a share.
    """
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    checked = read_options(options, problem)
    work = read_column(problem, work, "work")
    weights = read_column(problem, 1 if weights is None else weights, "weights")
    by_team = None if team_weights is None else read_team_weights(problem, team_weights)
    require_runnable(problem)
    return plan_by_weight(problem, weights * row_maxima(problem.jobs.A) / work, by_team, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    rounds_left = np.maximum(request.work / row_maxima(problem.jobs.A), 1)  # a round is not split
    weights, by_team = request.weights / rounds_left, request.settings["team_weights"]
    return plan_by_weight(request.with_floors(problem), weights, by_team, request.options)


POLICY = Policy(
    shortest_first,
    _schedule,
    optional=("weight", "floor"),
    required=("work",),
    settings=("team_weights",),
    is_separable=True,
)
