"""Water filling among teams, and then within each."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.problem import Organisation, Problem
from ..._input.teams import ranks_of
from .._plan import Plan
from .shared.arguments import read_column, read_per_team, read_team_weights, read_throughputs
from .shared.errors import require_runnable
from .shared.hierarchy import Hierarchy, check_rule
from .shared.levels import plan_by_level
from .shared.policy import Policy, Request
from .shared.solving import read_options


def hierarchical_fairness(
    A: Any,
    R: Any,
    teams: Any,
    *,
    team_weights: Any = None,
    within: Any = "fair",
    demands: Any = None,
    weights: Any = None,
    arrivals: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    parents: Any = None,
    budgets: Any = None,
    **options: Any,
) -> Plan:
    """Water filling among teams, each of which passes what it gets on to its jobs.

    A team's level is the sum of its jobs' ``throughput / reference``, over its weight; see
    `max_min_fairness`. All levels rise together, and a team stops only when none of its jobs can
    have more. The objective is the least level, and the bound holds for allocations that divide
    each team's part as ``within`` says.

    With ``parents``, that holds for the teams at the top, and each divides its sum among its
    children by their weights. So what a team cannot use goes to its siblings first. A team's own
    jobs count as one more child, of weight 1.

    With ``guarantees``, each team first has what its jobs would get with those alone. Its level
    counts only what comes on top.

    Args:
        A: (n, m) throughputs.
        R: (m,) limits.
        teams: (n,) labels.
        team_weights: Positive entitlements: a mapping by label, or a list for teams 0, 1, ...
            With ``parents``, a team that is left out has 1.
        within: "fair" raises a team's jobs together, by ``weights``. "fifo" raises one at a time,
            as far as it can go. One word serves all teams, or each has its own, as above.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        weights: (n,) positive entitlements within a team.
        arrivals: (n,) times of arrival for "fifo"; by default, the order of the rows. Jobs that
            arrived together rise together.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        parents: A mapping from teams to the teams that they belong to.
        budgets: A mapping from names to `numballoc.Budget`.
        **options: Solver options, such as ``tol``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    if teams is None:
        raise TypeError("teams is None; give a label for each job")
    organisation = Organisation(teams, caps, guarantees, parents, budgets)
    problem = read_throughputs(A, R, demands, organisation)
    team_weights = read_team_weights(problem, 1 if team_weights is None else team_weights)
    rules = read_per_team(problem, within, "within", "fair")
    for k, rule in enumerate(rules):
        check_rule(rule, f"within for {problem.labels.team(k)}")
    n = len(problem.jobs)
    ranks = np.arange(n) if arrivals is None else ranks_of(arrivals, "arrivals", n, problem.labels)
    checked = read_options(options, problem)
    weights = read_column(problem, 1 if weights is None else weights, "weights")
    require_runnable(problem)
    utility = Hierarchy.of(problem, team_weights, rules, ranks)
    return plan_by_level(problem, utility, weights, checked)


def _schedule(problem: Problem, request: Request) -> Plan:
    team_weights = np.ones(len(problem.caps)) * (request.settings["team_weights"] or 1)
    ranks = np.arange(len(problem.jobs))  # a scheduler's jobs are in order of arrival
    utility = Hierarchy.of(problem, team_weights, request.settings["within"], ranks)
    return plan_by_level(request.with_floors(problem), utility, request.weights, request.options)


POLICY = Policy(
    hierarchical_fairness,
    _schedule,
    optional=("weight", "floor"),
    required=("team",),
    settings=("team_weights", "within"),
)
