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
from .._inputs import Inputs, without_misfits
from .._plan import Plan, Terms, make_plan
from .jobs import JobList
from .settings import Settings
from .values import SMALLEST

Array = np.ndarray

_NO_TEAM = ""  # the label of the jobs that have none, where others have
_MARGIN = 1e-3  # by which scaled floors stay below the most that can be met
_MOST_SCALINGS = 3  # of one job's floor, before it is dropped
_ROUNDING = 1e-6  # relative: amounts that are this close count as equal
_ALL_PROMISED = "all that it could run on is guaranteed to other teams, which need it"


def table_of(settings: Settings, jobs: JobList) -> Inputs:
    """All jobs, with a throughput of 0 wherever no round could hold them."""
    records = jobs.records()
    members = jobs.teams()
    found = list(dict.fromkeys(settings.teams_with_quotas or members)) or [None]
    teams = list(dict.fromkeys(_NO_TEAM if team is None else team for team in found))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(_NO_TEAM, 0)
    caps, guarantees = settings.tables(teams)
    table = Inputs(
        values=records["throughputs"].copy(),
        limits=settings.limits.copy(),
        demands=records["demands"].copy(),
        labels=Labels(jobs.names(), settings.resources, teams=None if found == [None] else teams),
        teams=np.fromiter(map(rows.get, members), np.intp, len(members)),
        caps=caps,
        guarantees=guarantees,
    )
    return without_misfits(table)


def plan_for(settings: Settings, jobs: JobList, warm: Prices | None) -> Plan:
    """With a row for every job. One that can run nowhere has no shares, and a reason."""
    table = table_of(settings, jobs)
    records = jobs.records()
    is_planned = row_maxima(table.values) > 0
    reasons = {
        row: _why_unrunnable(table, row, records["throughputs"][row])
        for row in np.flatnonzero(~is_planned).tolist()
    }
    while True:
        rows = np.flatnonzero(is_planned)
        try:
            plan = _with_feasible_floors(settings, _only(table, rows), records.take(rows), warm)
            return _judged(_with_all_jobs(plan, table, rows, reasons), records)
        except InfeasibleError as error:
            is_starved = _starved(table, is_planned, error)
            if not is_starved.any():
                raise
            reasons |= dict.fromkeys(np.flatnonzero(is_starved).tolist(), _ALL_PROMISED)
            is_planned &= ~is_starved


def _only(table: Inputs, rows: Array) -> Inputs:
    values = table.values.take(rows, axis=0)
    demands = table.demands.take(rows, axis=0)
    labels = table.labels._replace(jobs=None)
    return table._replace(values=values, demands=demands, teams=table.teams[rows], labels=labels)


def _why_unrunnable(table: Inputs, row: int, throughputs: Array) -> str:
    labels = table.labels
    team = table.teams[row]
    causes = []
    for j in np.flatnonzero(throughputs).tolist():
        demand = table.demands[row, j]
        limit = table.limits[j]
        cap = table.caps[team, j]
        bar = f"the limit is {limit:g}" if demand > limit else f"its team's cap is {cap:g}"
        causes.append(f"it needs {demand:g} of {labels.resource(j)}, but {bar}")
    return "; ".join(causes) or "its throughput is 0 on every resource"


def _starved(table: Inputs, is_planned: Array, error: InfeasibleError) -> Array:
    """The jobs for which the guarantees leave nothing, as the solver's error shows."""
    if table.guarantees is None:
        return np.zeros(len(is_planned), bool)
    can_run = table.values > 0
    is_unprotected = is_planned & ~(can_run & (table.guarantees[table.teams] > 0)).any(axis=1)
    is_promised = table.guarantees.sum(axis=0) >= table.limits * (1 - _ROUNDING)
    is_scarce = is_promised & np.isin(np.arange(len(table.limits)), error.resources)
    is_starved = is_unprotected & ~can_run[:, ~is_scarce].any(axis=1)
    if is_starved.any():
        return is_starved
    return is_unprotected & ~can_run[:, ~is_promised].any(axis=1)  # the error names only a few


def _requested(records: Array) -> Array:
    """The throughput that each job's load or deadline asks for."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(records["work"] > 0, records["work"] / records["deadline"], 0)
    return np.maximum(records["load"], rates)


def _with_feasible_floors(
    settings: Settings, table: Inputs, records: Array, warm: Prices | None
) -> Plan:
    """If the floors do not fit, those that need what is scarce are all scaled by one fraction."""
    floors = np.minimum(_requested(records), row_maxima(table.values))
    times_scaled = np.zeros(len(floors), int)
    while True:
        try:
            return _call_policy(settings, table, records, floors, warm)
        except InfeasibleError as error:
            if not floors.any():
                raise
            is_scarce = np.isin(np.arange(len(table.limits)), error.resources)
            is_involved = floors > row_maxima(table.values * ~is_scarce)
            is_involved = is_involved if is_involved.any() else floors > 0
            floors[is_involved] *= (error.fraction or 0) * (1 - _MARGIN)
            times_scaled += is_involved
            # The fraction is of the guarantees too. They do not give way, so it may never suffice.
            floors[times_scaled > _MOST_SCALINGS] = 0


def _judged(plan: Plan, records: Array) -> Plan:
    """It is no success if a job gets less than its load or deadline asks for."""
    short = np.flatnonzero(plan.throughputs < _requested(records) * (1 - _ROUNDING)).tolist()
    if not short:
        return plan
    kind = "loads" if records["load"].any() else "deadlines"
    message = (
        f"the {kind} cannot all be met: the plan falls short for {plan._table.name_jobs(short)}"
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)
    return replace(plan, success=False)


def _call_policy(
    settings: Settings, table: Inputs, records: Array, floors: Array, warm: Prices | None
) -> Plan:
    """`floors` are the throughputs that the jobs must have."""
    policy = settings.policy
    given = dict(settings.options)
    teams = table.labels.teams or [_NO_TEAM]
    # Teams that have no quotas would only slow a solve. Numbers are read more quickly than labels.
    if settings.teams_with_quotas or "team" in policy.required:
        given |= {"teams": table.teams, "caps": table.caps}
    if table.guarantees is not None:
        given["guarantees"] = table.guarantees
    if warm is not None and "tol" in policy.settings:
        prices = read_prices(warm, table.labels, table.caps.shape)
        given["prices"] = prices._replace(labels=Labels(teams=list(range(len(teams)))))
    if "weight" in policy.optional:
        given["weights"] = records["weight"]
    if "costs" in policy.settings:
        given["costs"] = settings.costs
    return policy.function(
        table.values,
        table.limits,
        demands=table.demands,
        **given,
        **_own_arguments(settings, table, records, floors),
    )


def _own_arguments(
    settings: Settings, table: Inputs, records: Array, floors: Array
) -> dict[str, Any]:
    name = settings.policy.name
    if name == "hierarchical_fairness":
        return {
            "team_weights": _by_number(settings.team_weights, table, spare=1.0),
            "within": _by_number(settings.within, table, spare="fair"),
        }
    if name == "min_cost":
        return {"loads": floors, "replicas": 1}
    if name == "max_throughput_per_cost":
        return {"work": floors, "deadlines": 1}
    if "work" not in settings.policy.required:
        return {}
    # A job that outlasts its work is taken to need one more round.
    work = np.where(records["work"] >= SMALLEST, records["work"], table.values.max(axis=1))
    if name == "min_makespan":
        return {"work": work}
    return {"work": work, "elapsed": records["elapsed"], "done": records["done"]}


def _by_number(setting: Any, table: Inputs, spare: Any) -> Any:
    """A mapping by team as a list. `spare` is for a team that it lacks, which has no jobs."""
    if not isinstance(setting, dict):
        return setting
    return [setting.get(team, spare) for team in table.labels.teams or [_NO_TEAM]]


def _with_all_jobs(plan: Plan, table: Inputs, rows: Array, reasons: dict[int, str]) -> Plan:
    """From a plan for these rows, whose teams have numbers if it has teams at all."""

    def spread(values: Array, fill: float = 0) -> Array:
        every = np.full((len(table.values), *values.shape[1:]), fill, float)
        every[rows] = values
        return every

    def per_job(values: Array, fill: float = 0) -> Array:
        return values if len(values) == 1 else spread(values, fill)

    own = plan._terms
    terms = Terms(own.utility, per_job(own.weights, 1), per_job(own.floors), per_job(own.costs))
    labels = Labels(teams=table.labels.teams if plan.teams is not None else None)
    prices = read_prices(plan._prices._replace(labels=labels), table.labels, table.caps.shape)
    return make_plan(
        table,
        spread(plan.X),
        prices,
        terms,
        objective=plan.objective,
        bound=plan.bound,
        success=plan.success,
        exact=plan.exact,
        history=plan.history,
        left_out=reasons,
    )
