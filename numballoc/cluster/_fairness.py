"""The fair policies, and the fixed splits that they beat."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._input.prices import Prices
from ._hierarchy import Hierarchy
from ._inputs import Inputs, read_throughputs
from ._levels import FairLeximin, FairMaxMin
from ._options import read_options
from ._plan import Plan, Terms, make_plan, plan_of, terms_of
from ._shares import finite_supply, gains_alone, isolated_shares, units_of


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
    table = read_throughputs(A, R, demands, teams, caps, guarantees)
    options = read_options(options, table)
    weights = table.column(1 if weights is None else weights, "weights")
    table.require_runnable()
    result = table.solve(table.values, "log", weights=weights, **options)
    return plan_of(table, result, terms_of(result, "log"), result.utility, result.bound)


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

    The objective is the least ``throughput / (weight * unit)``. A job's ``unit`` is the throughput
    that it gets per unit held when it spreads its time over the resources in proportion to their
    limits. With weights of 1, an equal split of a busy cluster scores ``sum(R) / n``.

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
    table = read_throughputs(A, R, demands, teams, caps, guarantees)
    return _by_level(FairMaxMin(gains_alone(table)), table, weights, options)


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
    table = read_throughputs(A, R, demands, teams, caps, guarantees)
    return _by_level(FairLeximin(gains_alone(table)), table, weights, options)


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

    A team's level is the sum of its jobs' ``throughput / unit``, over its weight. All levels rise
    together, and a team stops only when none of its jobs can have more. The objective is the least
    level, and the bound holds for allocations that divide each team's part as ``within`` says.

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
    table = read_throughputs(A, R, demands, teams, caps, guarantees)
    utility = Hierarchy.of(table, 1 if team_weights is None else team_weights, within, arrivals)
    return _by_level(utility, table, weights, options)


def _by_level(utility: Any, table: Inputs, weights: Any, options: dict[str, Any]) -> Plan:
    options = read_options(options, table)
    weights = table.column(1 if weights is None else weights, "weights")
    table.require_runnable()
    units = units_of(table)
    result = table.solve_in(units, utility, weights=weights, **options)
    return plan_of(table, result, terms_of(result, "min", units), result.utility, result.bound)


def isolated(A: Any, R: Any, *, demands: Any = None, teams: Any = None, caps: Any = None) -> Plan:
    """A baseline: each job has 1/n of every resource, or as much of that as it has time to use.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    table = read_throughputs(A, R, demands, teams, caps)
    table.require_runnable()
    return _baseline(table, isolated_shares(table))


def proportional(
    A: Any, R: Any, *, demands: Any = None, teams: Any = None, caps: Any = None
) -> Plan:
    """A baseline: all jobs run equally long, and divide that time in proportion to the limits.

    Nothing is optimised. The objective is that of `max_min_fairness`, and the bound is inf.
    """
    table = read_throughputs(A, R, demands, teams, caps)
    table.require_runnable()
    supply = finite_supply(table)
    X = (table.values > 0) * supply / (supply.sum() or 1)
    return _baseline(table, X * _room(table.limits, (X * table.demands).sum(axis=0)).min())


def _room(limits: np.ndarray, usage: np.ndarray) -> np.ndarray:
    return np.divide(limits, usage, out=np.ones(usage.shape), where=usage > limits)


def _baseline(table: Inputs, X: np.ndarray) -> Plan:
    """Where a team would exceed a cap, its jobs give way in proportion."""
    X = X * (table.values > 0)
    X *= _room(table.caps, table.team_usage(X))[table.teams]
    throughputs = (table.values * X).sum(axis=1)
    objective = float((throughputs / units_of(table)).min()) if len(X) else 0.0
    return make_plan(
        table,
        X,
        Prices(np.zeros((1 + len(table.caps), len(table.limits)))),
        Terms(utility=None),
        objective=objective,
        bound=math.inf,
        success=True,
        exact=False,
        history=[],
    )
