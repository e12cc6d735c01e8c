"""Asks the policy for a plan. Unrunnable jobs are left out, and infeasible floors are scaled."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.jobs import row_maxima
from ..._input.labels import Labels
from ..._input.prices import Prices, read_prices
from .._inputs import Inputs, zero_where_too_wide
from .._plan import Plan, Subproblem, make_plan
from .._rounds.queueing.fluid import Fluid, quotient
from .._rounds.queueing.packing import room_beside_guarantees
from .jobs import JobList
from .settings import Settings
from .values import SMALLEST

Array = np.ndarray

NO_TEAM = ""  # the label of the jobs that have none, where others have
_MARGIN = 1e-3  # by which scaled floors stay below the most that can be met
_MOST_SCALINGS = 3  # of one job's floor, before it is dropped
_ROUNDING = 1e-6  # relative: amounts that are this close count as equal
_ALL_PROMISED = "all that it could run on is guaranteed to other teams, which need it"


class Planned(NamedTuple):
    """A plan, and what a step needs to follow it."""

    plan: Plan
    fluid: Fluid
    is_finished: bool  # False if its solve stopped early
    is_followed: bool = False  # whether a step has followed it

    @classmethod
    def of(cls, plan: Plan, inputs: Inputs, settings: Settings, is_finished: bool) -> Planned:
        """`inputs` has every place that could hold a job, since backfill may use them all."""
        for array in plan.X, plan.prices, plan.team_prices:  # later steps read them
            if array is not None:
                array.flags.writeable = False
        shares = inputs._replace(values=plan.X)
        fluid = Fluid(shares, settings.min_run, settings.backfill, inputs.values, settings.costs)
        return cls(plan, fluid, is_finished)


def inputs_of(settings: Settings, jobs: JobList) -> Inputs:
    """All jobs, with a throughput of 0 wherever no round could hold them."""
    records = jobs.records
    members = jobs.teams
    # If there are quotas, they name every job's team.
    named = settings.teams_with_quotas or members
    found = list(dict.fromkeys(named))
    has_teams = found not in ([], [None])
    teams = list(dict.fromkeys(NO_TEAM if team is None else team for team in found or [None]))
    rows: dict[Any, int] = {team: k for k, team in enumerate(teams)}
    rows[None] = rows.get(NO_TEAM, 0)
    caps, guarantees = settings.tables(teams)
    inputs = Inputs(
        values=records["throughputs"].copy(),
        limits=settings.limits.copy(),
        demands=records["demands"].copy(),
        labels=Labels(jobs.names, settings.resources, teams=teams if has_teams else None),
        teams=np.fromiter(map(rows.get, members), np.intp, len(members)),
        caps=caps,
        guarantees=guarantees,
    )
    return zero_where_too_wide(inputs)


def plan_for(settings: Settings, jobs: JobList, warm: Prices | None) -> Planned:
    """With a row for every job. One that can run nowhere has no shares, and a reason.

    What the other teams' guarantees leave for a job is known only from a plan. If that plan counts
    on a place where the job will never have room, it is solved again without that place.
    """
    inputs = inputs_of(settings, jobs)
    records = jobs.records
    is_planned = row_maxima(inputs.values) > 0
    reasons = {
        row: _why_unrunnable(inputs, row, records["throughputs"][row])
        for row in np.flatnonzero(~is_planned).tolist()
    }
    has_no_room = np.zeros(inputs.values.shape, bool)
    usable = inputs
    while True:
        rows = np.flatnonzero(is_planned)
        try:
            own = _with_feasible_floors(
                settings, _select_rows(usable, rows), records.take(rows), warm
            )
        except InfeasibleError as error:
            is_shut_out = _shut_out_by_guarantees(usable, is_planned, error)
            if not is_shut_out.any():
                raise
            reasons |= dict.fromkeys(np.flatnonzero(is_shut_out).tolist(), _ALL_PROMISED)
            is_planned &= ~is_shut_out
            continue

        X = _for_all_jobs(own.X, rows, len(records))
        if inputs.guarantees is None:
            break
        room = room_beside_guarantees(inputs._replace(values=X))
        is_too_wide = (usable.values > 0) & (inputs.demands > room) & is_planned[:, None]
        has_no_room |= is_too_wide
        usable = without_places(inputs, has_no_room)
        for row in np.flatnonzero(is_planned & (row_maxima(usable.values) == 0)).tolist():
            reasons[row] = _why_no_room(inputs, row, room[row])
            is_planned[row] = False
        if not X[is_too_wide].any():
            break

    plan = _with_all_jobs(own, X, usable, rows, reasons, has_no_room)
    return Planned.of(_with_shortfalls_flagged(plan, records), inputs, settings, plan.success)


def without_places(inputs: Inputs, has_no_room: Array) -> Inputs:
    return inputs._replace(values=inputs.values * ~has_no_room)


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


def _why_no_room(inputs: Inputs, row: int, room: Array) -> str:
    return "; ".join(
        f"it needs {inputs.demands[row, j]:g} of {inputs.labels.resource(j)}, but what is "
        f"guaranteed to other teams leaves {room[j]:g}"
        for j in np.flatnonzero(inputs.values[row]).tolist()
    )


def _shut_out_by_guarantees(inputs: Inputs, is_planned: Array, error: InfeasibleError) -> Array:
    """The jobs for which the guarantees leave nothing, as the solver's error shows.

    Such a job's team has no guarantee where it can run, and all those resources are fully promised.
    If there is none, it is the job that comes nearest to that: what it could do elsewhere is lost
    in the guarantees' rounding.
    """
    if inputs.guarantees is None:
        return np.zeros(len(is_planned), bool)
    A = inputs.values
    is_unprotected = is_planned & ~((A > 0) & (inputs.guarantees[inputs.teams] > 0)).any(axis=1)
    is_promised = inputs.guarantees.sum(axis=0) >= inputs.limits * (1 - _ROUNDING)
    is_scarce = is_promised & np.isin(np.arange(len(inputs.limits)), error.resources)
    is_shut_out = is_unprotected & ~A[:, ~is_scarce].any(axis=1)
    if is_shut_out.any():
        return is_shut_out
    # The error names only a few resources.
    part_elsewhere = quotient(row_maxima(A * ~is_promised), row_maxima(A))
    least = part_elsewhere.min(where=is_unprotected, initial=_ROUNDING)
    return is_unprotected & (part_elsewhere <= least)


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
    teams = inputs.labels.teams or [NO_TEAM]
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
    return [setting.get(team, default) for team in inputs.labels.teams or [NO_TEAM]]


def _for_all_jobs(values: Array, rows: Array, n: int, fill: float = 0) -> Array:
    """From the values of these rows."""
    every = np.full((n, *values.shape[1:]), fill, float)
    every[rows] = values
    return every


def _with_all_jobs(
    plan: Plan, X: Array, inputs: Inputs, rows: Array, reasons: dict[int, str], has_no_room: Array
) -> Plan:
    """From a plan for these rows, whose teams have numbers if it has teams at all."""

    def per_job(values: Array, fill: float = 0) -> Array:
        is_for_all = len(values) != len(rows)
        return values if is_for_all else _for_all_jobs(values, rows, len(X), fill)

    own = plan._subproblem
    subproblem = Subproblem(
        own.utility, per_job(own.weights, 1), per_job(own.floors), per_job(own.costs)
    )
    labels = Labels(teams=inputs.labels.teams if plan.teams is not None else None)
    prices = read_prices(plan._prices._replace(labels=labels), inputs.labels, inputs.caps.shape)
    return make_plan(
        inputs,
        X,
        prices,
        subproblem,
        objective=plan.objective,
        bound=plan.bound,
        success=plan.success,
        exact=plan.exact,
        history=plan.history,
        left_out=reasons,
        has_no_room=has_no_room,
    )
