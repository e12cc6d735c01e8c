"""Asks the policy for a plan. Unrunnable jobs are left out, and infeasible floors are scaled."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InfeasibleError
from ..._input.jobs import row_maxima
from ..._input.labels import Labels
from ..._input.prices import Prices, read_prices
from .._inputs import Inputs, zero_where_too_wide
from .._plan import Plan, Subproblem, make_plan
from .jobs import JobList
from .settings import Settings
from .values import SMALLEST

Array = np.ndarray

_NO_TEAM = ""  # the label of the jobs that have none, where others have
_MARGIN = 1e-3  # by which scaled floors stay below the most that can be met
_MOST_SCALINGS = 3  # of one job's floor, before it is dropped
_ROUNDING = 1e-6  # relative: amounts that are this close count as equal
_ALL_PROMISED = "all that it could run on is guaranteed to other teams, which need it"


def inputs_of(settings: Settings, jobs: JobList) -> Inputs:
    """All jobs, with a throughput of 0 wherever no round could hold them."""
    records = jobs.records()
    members = jobs.teams()
    # If there are quotas, they name every job's team.
    named = settings.teams_with_quotas or members
    found = list(dict.fromkeys(named))
    has_teams = found not in ([], [None])
    teams = list(dict.fromkeys(_NO_TEAM if team is None else team for team in found or [None]))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(_NO_TEAM, 0)
    caps, guarantees = settings.tables(teams)
    inputs = Inputs(
        values=records["throughputs"].copy(),
        limits=settings.limits.copy(),
        demands=records["demands"].copy(),
        labels=Labels(jobs.names(), settings.resources, teams=teams if has_teams else None),
        teams=np.fromiter(map(rows.get, members), np.intp, len(members)),
        caps=caps,
        guarantees=guarantees,
    )
    return zero_where_too_wide(inputs)


def plan_for(settings: Settings, jobs: JobList, warm: Prices | None) -> Plan:
    """With a row for every job. One that can run nowhere has no shares, and a reason."""
    inputs = inputs_of(settings, jobs)
    records = jobs.records()
    is_planned = row_maxima(inputs.values) > 0
    reasons = {
        row: _why_unrunnable(inputs, row, records["throughputs"][row])
        for row in np.flatnonzero(~is_planned).tolist()
    }
    while True:
        rows = np.flatnonzero(is_planned)
        try:
            plan = _with_feasible_floors(
                settings, _select_rows(inputs, rows), records.take(rows), warm
            )
            return _with_shortfalls_flagged(_with_all_jobs(plan, inputs, rows, reasons), records)
        except InfeasibleError as error:
            is_shut_out = _shut_out_by_guarantees(inputs, is_planned, error)
            if not is_shut_out.any():
                raise
            reasons |= dict.fromkeys(np.flatnonzero(is_shut_out).tolist(), _ALL_PROMISED)
            is_planned &= ~is_shut_out


def _select_rows(inputs: Inputs, rows: Array) -> Inputs:
    values = inputs.values.take(rows, axis=0)
    demands = inputs.demands.take(rows, axis=0)
    labels = inputs.labels._replace(jobs=None)
    return inputs._replace(values=values, demands=demands, teams=inputs.teams[rows], labels=labels)


def _why_unrunnable(inputs: Inputs, row: int, throughputs: Array) -> str:
    labels = inputs.labels
    team = inputs.teams[row]
    causes = []
    for j in np.flatnonzero(throughputs).tolist():
        demand = inputs.demands[row, j]
        limit = inputs.limits[j]
        cap = inputs.caps[team, j]
        binding = f"the limit is {limit:g}" if demand > limit else f"its team's cap is {cap:g}"
        causes.append(f"it needs {demand:g} of {labels.resource(j)}, but {binding}")
    return "; ".join(causes) or "its throughput is 0 on every resource"


def _shut_out_by_guarantees(inputs: Inputs, is_planned: Array, error: InfeasibleError) -> Array:
    """The jobs for which the guarantees leave nothing, as the solver's error shows.

    Such a job cannot run on its own team's guarantee, and only on what is guaranteed in full.
    """
    if inputs.guarantees is None:
        return np.zeros(len(is_planned), bool)
    can_run = inputs.values > 0
    is_unprotected = is_planned & ~(can_run & (inputs.guarantees[inputs.teams] > 0)).any(axis=1)
    is_promised = inputs.guarantees.sum(axis=0) >= inputs.limits * (1 - _ROUNDING)
    is_scarce = is_promised & np.isin(np.arange(len(inputs.limits)), error.resources)
    is_shut_out = is_unprotected & ~can_run[:, ~is_scarce].any(axis=1)
    if is_shut_out.any():
        return is_shut_out
    return is_unprotected & ~can_run[:, ~is_promised].any(axis=1)  # the error names only a few


def _requested(records: Array) -> Array:
    """The throughput that each job's load or deadline asks for."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(records["work"] > 0, records["work"] / records["deadline"], 0)
    return np.maximum(records["load"], rates)


def _with_feasible_floors(
    settings: Settings, inputs: Inputs, records: Array, warm: Prices | None
) -> Plan:
    """The policy's plan, with each load or deadline as a floor of at most the best throughput.

    If the floors do not fit, those that need what is scarce are all scaled by one fraction. One
    that has been scaled too often is dropped.
    """
    floors = np.minimum(_requested(records), row_maxima(inputs.values))
    times_scaled = np.zeros(len(floors), int)
    while True:
        try:
            return _call_policy(settings, inputs, records, floors, warm)
        except InfeasibleError as error:
            if not floors.any():
                raise
            is_scarce = np.isin(np.arange(len(inputs.limits)), error.resources)
            is_involved = floors > row_maxima(inputs.values * ~is_scarce)
            is_involved = is_involved if is_involved.any() else floors > 0
            fraction = 0 if error.fraction is None else error.fraction
            floors[is_involved] *= fraction * (1 - _MARGIN)
            times_scaled += is_involved
            # The fraction is of the guarantees too. They do not give way, so it may never suffice.
            floors[times_scaled > _MOST_SCALINGS] = 0


def _with_shortfalls_flagged(plan: Plan, records: Array) -> Plan:
    """It is no success if a job gets less than its load or deadline asks for."""
    short = np.flatnonzero(plan.throughputs < _requested(records) * (1 - _ROUNDING)).tolist()
    if not short:
        return plan
    kind = "loads" if records["load"].any() else "deadlines"
    message = (
        f"the {kind} cannot all be met: the plan falls short for {plan._inputs.name_jobs(short)}"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)
    return replace(plan, success=False)


def _call_policy(
    settings: Settings, inputs: Inputs, records: Array, floors: Array, warm: Prices | None
) -> Plan:
    """`floors` are the throughputs that the jobs must have."""
    policy = settings.policy
    given = dict(settings.options)
    teams = inputs.labels.teams or [_NO_TEAM]
    # Teams that have no quotas would only slow a solve. Numbers are read more quickly than labels.
    if settings.teams_with_quotas or "team" in policy.required:
        given |= {"teams": inputs.teams, "caps": inputs.caps}
    if inputs.guarantees is not None:
        given["guarantees"] = inputs.guarantees
    if warm is not None and not policy.is_baseline:
        prices = read_prices(warm, inputs.labels, inputs.caps.shape)
        given["prices"] = prices._replace(labels=Labels(teams=list(range(len(teams)))))
    if "weight" in policy.optional:
        given["weights"] = records["weight"]
    if "costs" in policy.settings:
        given["costs"] = settings.costs
    return policy.function(
        inputs.values,
        inputs.limits,
        demands=inputs.demands,
        **given,
        **_policy_arguments(settings, inputs, records, floors),
    )


def _policy_arguments(
    settings: Settings, inputs: Inputs, records: Array, floors: Array
) -> dict[str, Any]:
    name = settings.policy.name
    if name == "hierarchical_fairness":
        return {
            "team_weights": _list_by_team(settings.team_weights, inputs, default=1.0),
            "within": _list_by_team(settings.within, inputs, default="fair"),
        }
    if name == "min_cost":
        return {"loads": floors, "replicas": 1}
    if name == "max_throughput_per_cost":
        return {"work": floors, "deadlines": 1}
    if "work" not in settings.policy.required:
        return {}
    # A job that outlasts its work is taken to need one more round.
    work = np.where(records["work"] >= SMALLEST, records["work"], inputs.values.max(axis=1))
    if name == "min_makespan":
        return {"work": work}
    return {"work": work, "elapsed": records["elapsed"], "done": records["done"]}


def _list_by_team(setting: Any, inputs: Inputs, default: Any) -> Any:
    """A mapping by team as a list. `default` is for a team that it lacks, which has no jobs."""
    if not isinstance(setting, dict):
        return setting
    return [setting.get(team, default) for team in inputs.labels.teams or [_NO_TEAM]]


def _with_all_jobs(plan: Plan, inputs: Inputs, rows: Array, reasons: dict[int, str]) -> Plan:
    """From a plan for these rows, whose teams have numbers if it has teams at all."""

    def spread(values: Array, fill: float = 0) -> Array:
        every = np.full((len(inputs.values), *values.shape[1:]), fill, float)
        every[rows] = values
        return every

    def per_job(values: Array, fill: float = 0) -> Array:
        return values if len(values) == 1 else spread(values, fill)

    own = plan._subproblem
    subproblem = Subproblem(
        own.utility, per_job(own.weights, 1), per_job(own.floors), per_job(own.costs)
    )
    labels = Labels(teams=inputs.labels.teams if plan.teams is not None else None)
    prices = read_prices(plan._prices._replace(labels=labels), inputs.labels, inputs.caps.shape)
    return make_plan(
        inputs,
        spread(plan.X),
        prices,
        subproblem,
        objective=plan.objective,
        bound=plan.bound,
        success=plan.success,
        exact=plan.exact,
        history=plan.history,
        left_out=reasons,
    )
