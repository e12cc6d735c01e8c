"""The fair policies, and the fixed splits that they beat."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._input.prices import Prices
from .._input.teams import factor_to_fit
from ._hierarchy import Hierarchy
from ._inputs import Inputs, read_throughputs
from ._levels import FairLeximin, FairMaxMin
from ._options import read_options
from ._plan import Plan, Subproblem, make_plan, plan_from_result, subproblem_of
from ._shares import finite_supply, isolated_shares, reference_ratios, reference_throughputs


def proportional_fairness(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    **options: Any,
) -> Plan:
    """Maximises ``sum(weights * log(throughput))``, which is the objective.

    No other plan has a positive weighted sum of the jobs' relative gains. The arguments and the
    errors are those of `max_min_fairness`, but a demand may be 0.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, inputs)
    weights = inputs.column(1 if weights is None else weights, "weights")
    inputs.require_runnable()
    result = inputs.solve(inputs.values, "log", weights=weights, **options)
    return plan_from_result(
        inputs, result, subproblem_of(result, "log"), result.utility, result.bound
    )


def max_min_fairness(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    **options: Any,
) -> Plan:
    """Raises the worst-off job as far as possible, measured against an equal share.

    The objective is the least ``throughput / (weight * reference)``. A job's ``reference`` is its
    throughput per unit held, averaged over the resources in proportion to their limits. With
    weights of 1, an equal split of a busy cluster scores ``sum(R) / n``.

    Args:
        A: (n, m) throughputs.
        R: (m,) limits.
        demands: (n,) or (n, m) units that a job holds, positive wherever it can run.
        weights: (n,) positive entitlements.
        teams: (n,) labels.
        caps: (teams, m) quotas.
        guarantees: (teams, m) what each team is promised.
        **options: Solver options, such as ``tol`` and ``prices``.

    Raises:
        InfeasibleError: Some jobs can run nowhere; its ``jobs`` lists them all.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    return _by_level(FairMaxMin(reference_ratios(inputs)), inputs, weights, options)


def water_filling(
    A: Any,
    R: Any,
    *,
    demands: Any = None,
    weights: Any = None,
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
    **options: Any,
) -> Plan:
    """Raises the worst-off job as far as possible, then the next, and so on.

    The arguments, the errors and the objective are those of `max_min_fairness`.
    """
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    return _by_level(FairLeximin(reference_ratios(inputs)), inputs, weights, options)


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
    inputs = read_throughputs(A, R, demands, teams, caps, guarantees)
    utility = Hierarchy.of(inputs, 1 if team_weights is None else team_weights, within, arrivals)
    return _by_level(utility, inputs, weights, options)


def _by_level(utility: Any, inputs: Inputs, weights: Any, options: dict[str, Any]) -> Plan:
    options = read_options(options, inputs)
    weights = inputs.column(1 if weights is None else weights, "weights")
    inputs.require_runnable()
    references = reference_throughputs(inputs)
    result = inputs.solve_normalised(references, utility, weights=weights, **options)
    return plan_from_result(
        inputs, result, subproblem_of(result, "min", references), result.utility, result.bound
    )


def isolated(A: Any, R: Any, *, demands: Any = None, teams: Any = None, caps: Any = None) -> Plan:
    """A baseline: each job has 1/n of every resource, or as much of that as it has time to use.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    inputs = read_throughputs(A, R, demands, teams, caps)
    inputs.require_runnable()
    return _baseline(inputs, isolated_shares(inputs))


def proportional(
    A: Any, R: Any, *, demands: Any = None, teams: Any = None, caps: Any = None
) -> Plan:
    """A baseline: all jobs run equally long, and divide that time in proportion to the limits.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    inputs = read_throughputs(A, R, demands, teams, caps)
    inputs.require_runnable()
    supply = finite_supply(inputs)
    X = (inputs.values > 0) * supply / (supply.sum() or 1)  # with no supply, X is 0
    usage = (X * inputs.demands).sum(axis=0)
    return _baseline(inputs, X * factor_to_fit(usage, inputs.limits).min())


def _baseline(inputs: Inputs, X: np.ndarray) -> Plan:
    """A plan from fixed shares. Where a team would exceed a cap, its jobs give way alike."""
    X = X * (inputs.values > 0)
    X *= factor_to_fit(inputs.team_usage(X), inputs.caps)[inputs.teams]
    throughputs = (inputs.values * X).sum(axis=1)
    objective = float((throughputs / reference_throughputs(inputs)).min()) if len(X) else 0.0
    return make_plan(
        inputs,
        X,
        Prices(np.zeros((1 + len(inputs.caps), len(inputs.limits)))),
        Subproblem(utility=None),
        objective=objective,
        bound=math.inf,
        success=True,
        exact=False,
        history=[],
    )
