"""Water filling among teams, and then within each."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.arrays import on_host
from ..._input.problem import Problem
from ..._input.teams import ranks_of
from .._plan import Plan
from .shared.arguments import read_column, read_per_team, read_throughputs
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
    **options: Any,
) -> Plan:
    """Water filling among teams, each of which passes what it gets on to its jobs.

    A team's level is the sum of its jobs' ``throughput / reference``, over its weight; see
    `max_min_fairness`. All levels rise together, and a team stops only when none of its jobs can
    have more. The objective is the least level, and the bound holds for allocations that divide
    each team's part as ``within`` says.

    With ``guarantees``, each team first has what its jobs would get with those alone. Its level
    counts only what comes on top.

    Args:
        A: (n, m) throughputs.
        R: (m,) limits.
        teams: (n,) labels.
        team_weights: Positive entitlements: a mapping by label, or a list for teams 0, 1, ...
        within: "fair" raises a team's jobs together, by ``weights``. "fifo" raises one at a time,
            as far as it can go. One word serves all teams, or each has its own, as above.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        weights: (n,) positive entitlements within a team.
        arrivals: (n,) times of arrival for "fifo"; by default, the order of the rows. Jobs that
            arrived together rise together.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        **options: Solver options, such as ``tol``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    if teams is None:
        raise TypeError("teams is None; give a label for each job")
    problem = read_throughputs(A, R, demands, teams, caps, guarantees)
    team_weights = _read_team_weights(problem, 1 if team_weights is None else team_weights)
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


def _read_team_weights(problem: Problem, given: Any) -> np.ndarray:
    weights = on_host(read_per_team(problem, given, "team_weights", 1), "team_weights")
    if weights.ndim != 1:
        raise ValueError("team_weights must have one number for each team")
    is_valid = (weights > 0) & np.isfinite(weights)
    if not is_valid.all():
        k = int(is_valid.argmin())
        mend = "it must be finite and positive"
        raise ValueError(f"team_weights has {weights[k]} for {problem.labels.team(k)}; {mend}")
    return weights


def _schedule(problem: Problem, request: Request) -> Plan:
    team_weights = np.array(request.settings["team_weights"])
    ranks = np.arange(len(problem.jobs))  # a scheduler's jobs are in order of arrival
    utility = Hierarchy.of(problem, team_weights, request.settings["within"], ranks)
    return plan_by_level(problem, utility, request.weights, request.options)


POLICY = Policy(
    hierarchical_fairness,
    _schedule,
    optional=("weight",),
    required=("team",),
    settings=("team_weights", "within"),
)
