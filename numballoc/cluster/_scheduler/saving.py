"""A scheduler's state as a JSON file. docs/rounds.rst describes the format."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._input.budgets import Budget
from ..._input.labels import Labels
from ..._input.prices import Prices
from ..._input.tree import Tree, ancestry
from ..._runtime.atomic import replacing
from .._outcome import FIXED, Outcome
from .._plan import Classes, Subproblem, make_plan
from .._policies import read_policy
from .._rounds.feasibility import check_shares, first_crowded_out
from .checksum import canonical, checksum, matches
from .jobs import JobList, Records, as_columns, read_team, record_type
from .leads import LEAD
from .ledger import COLUMNS, Holdings, Ledger
from .planning import Planned, problem_of, terms_of, without_places
from .settings import Settings, first_settings
from .state import State, TeamLags
from .values import MOST_PRIORITY, NO_TEAM, read_name, read_number, read_priority

Array = np.ndarray

_FORMAT, _VERSION = "numballoc.cluster.Scheduler", 2
_PRICE_FIELDS = {"table": "full", "leftovers": "leftovers", "levels": "levels"}  # by their keys
_SUBPROBLEM_ARRAYS = "weights", "floors", "costs"
_ZERO_IF_ABSENT = (
    "rate", "priority", "min_run", "floor", "used", "held",
    "is_correctable", "was_placed", "last_done", "last_planned", "last_used", "work_before",
)  # fmt: skip


def write(path: str | os.PathLike[str], state: State) -> None:
    body = canonical(_state_as_data(state))
    header = {"format": _FORMAT, "version": _VERSION, "sha256": checksum(body)}
    with replacing(path) as file:  # the body is spliced in, since encoding it takes the most time
        file.write(json.dumps(header).encode()[:-1] + b', "state": ' + body + b"}\n")


def read(path: str | os.PathLike[str]) -> State:
    content = Path(path).read_bytes()
    try:
        data = json.loads(content, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or no saved scheduler: not JSON ({error})") from None
    if not isinstance(data, dict) or data.get("format") != _FORMAT:
        raise ValueError(f"{path} is no saved scheduler: its 'format' is not {_FORMAT!r}")
    version = data.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > _VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer numballoc; this one reads up to "
            f"version {_VERSION}, so upgrade it"
        )
    if not matches(data.get("state"), data.get("sha256")):
        raise ValueError(f"{path} is damaged, or was edited: it does not match its checksum")
    try:
        return _state_from(data["state"] if version > 1 else _from_version_1(data["state"]))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None


def _integer(text: str) -> float:
    return -0.0 if text == "-0" else int(text)  # as jq writes -0.0


def _state_as_data(state: State) -> dict[str, Any]:
    settings = state.settings
    jobs = state.jobs
    columns = _columns(jobs.records)
    columns["min_run"] = [one if one == "inf" else int(one) for one in columns["min_run"]]
    return {
        "policy": settings.policy.name,
        "settings": {name: _paired(value) for name, value in settings.as_arguments().items()},
        "round": state.round,
        "jobs": {"name": jobs.names, "team": jobs.teams, **columns},
        "teams": _team_lags_as_data(state.team_lags),
        "usage": {"name": list(state.team_usage), "used": list(state.team_usage.values())},
        "ledger": _ledger_as_data(state.ledger),
        "leads": _columns(as_columns(state.leads)),
        "warm_start": _prices_as_data(state.warm[0]) if 0 in state.warm else None,
        "warm_starts": _by_class_as_data({p: one for p, one in state.warm.items() if p}),
        "plan": None if state.planned is None else _plan_as_data(state.planned),
    }


def _state_from(data: dict[str, Any]) -> State:
    given = {name: _unpaired(value) for name, value in data["settings"].items()}
    given["budgets"] = {name: Budget(**one) for name, one in given.get("budgets", {}).items()}
    settings = first_settings(read_policy(data["policy"]), given.pop("limits"), given)
    jobs = _jobs_from(data["jobs"], settings)
    m = len(settings.resources)
    if type(data["round"]) is not int or data["round"] < 0:
        raise ValueError(f"its round is {data['round']!r}")
    warm = _by_class_from(data.get("warm_starts", []), m)
    if data["warm_start"] is not None:
        warm[0] = _prices_from(data["warm_start"], m)
    plan = None if data["plan"] is None else _plan_from(data["plan"], settings, jobs)
    team_lags = _team_lags_from(data["teams"], m)
    by_team = data.get("usage", {"name": [], "used": []})
    pairs = zip(by_team["name"], by_team["used"], strict=True)
    usage = {read_name(team, "a team"): read_number(used, "usage") for team, used in pairs}
    ledger = _ledger_from(data["ledger"], m) if "ledger" in data else Ledger.empty(m)
    leads = _records_from(data["leads"], LEAD, len(data["leads"]["name"]), {})
    return State(settings, jobs, {}, data["round"], team_lags, usage, ledger, leads, warm, plan)


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """That has no lags of teams, so each is owed what its jobs are. No job has left a lead."""
    jobs = data["jobs"]
    by_team: dict[Any, Array] = {}
    for team, owed, demands in zip(jobs["team"], jobs["owed"], jobs["demands"], strict=True):
        name = NO_TEAM if team is None else team
        by_team[name] = by_team.get(name, 0) + np.array(owed, float) * np.array(demands, float)
    plan = data["plan"]
    if plan is not None:
        is_baseline = plan["utility"] is None
        outcome = FIXED if is_baseline else Outcome.without_cause(plan["success"])
        plan = plan | outcome._asdict() | {"has_no_room": [], "is_followed": True}
    return data | {
        "teams": {"name": list(by_team), "owed": list(by_team.values())},
        "leads": _columns(as_columns(np.empty(0, LEAD))),
        "plan": plan,
    }


def _columns(records: Records) -> dict[str, Any]:
    return {name: _listed(column) for name, column in records.items()}


def _records_from(
    data: dict[str, Any], dtype: np.dtype, count: int, ranges: dict[str, tuple[float, float]]
) -> Array:
    """A field that `ranges` lacks is 0 or more."""
    records = np.zeros(count, dtype)
    for name in dtype.names or ():
        if name in data or name not in _ZERO_IF_ABSENT:
            low, high = ranges.get(name, (0, 1e300))
            records[name] = _array(data[name], name, records[name].shape, low, high)
    return records


def _team_lags_as_data(lags: TeamLags) -> dict[str, Any]:
    teams, classes, m = lags.values.shape
    owed = lags.values.reshape(teams, classes * m)
    return {"name": lags.names, "priorities": lags.priorities, "owed": _listed(owed)}


def _team_lags_from(data: dict[str, Any], m: int) -> TeamLags:
    names = [read_name(name, "a team") for name in data["name"]]
    priorities = [read_priority(one, "a priority") for one in data.get("priorities", [0])]
    owed = _array(data["owed"], "owed", (len(names), len(priorities) * m), -1e300, 1e300)
    return TeamLags(names, priorities, owed.reshape(len(names), len(priorities), m))


def _ledger_as_data(ledger: Ledger) -> dict[str, Any]:
    data = {"teams": ledger.teams, "totals": _listed(ledger.totals), "last": None}
    if (last := ledger.last) is not None:
        data["last"] = {
            "teams": last.teams,
            "parent": last.tree.parent.tolist(),
            "held": _listed(last.own),
            "guarantees": None if last.guarantees is None else _listed(last.guarantees),
        }
    return data


def _ledger_from(data: dict[str, Any], m: int) -> Ledger:
    teams = [read_name(name, "a team") for name in data["teams"]]
    totals = _array(data["totals"], "totals", (len(teams), m, len(COLUMNS)), 0, 1e300)
    if (last := data["last"]) is None:
        return Ledger(teams, totals, None)
    names = [read_name(name, "a team") for name in last["teams"]]
    parent = _array(last["parent"], "parent", (1 + len(names),), 0, len(names)).astype(np.intp)
    held, guarantees = (
        None if last[name] is None else _array(last[name], name, (len(names), m), 0, 1e300)
        for name in ("held", "guarantees")
    )
    if held is None or ancestry(parent)[0].any():
        raise ValueError("the last round of its ledger has no holdings, or no tree of teams")
    return Ledger(teams, totals, Holdings(names, Tree.of(parent), held, guarantees))


def _jobs_from(data: dict[str, Any], settings: Settings) -> JobList:
    names = [read_name(name, "a job") for name in data["name"]]
    m = len(settings.resources)
    if len(set(names)) < len(names):
        raise ValueError("it has a job twice")
    pairs = zip(data["team"], names, strict=True)
    teams = [read_team(team, job, settings) for team, job in pairs]
    ranges = {"owed": (-1e300, 1e300), "resource": (-1, m - 1), "deadline": (0, math.inf)}
    ranges |= {"priority": (-MOST_PRIORITY, MOST_PRIORITY), "min_run": (0, math.inf)}
    ranges |= {"work_before": (-1, 1e300)}
    return JobList(
        names, teams, as_columns(_records_from(data, record_type(m), len(names), ranges))
    )


def _plan_as_data(planned: Planned) -> dict[str, Any]:
    plan = planned.plan
    return {
        "X": _listed(plan.X),
        "prices": _prices_as_data(plan._prices),
        "objective": _listed(plan.objective),
        "bound": _listed(plan.bound),
        "success": bool(plan.success),
        "status": plan.status,
        "message": plan.message,
        "exact": bool(plan.exact),
        "utility": plan._subproblem.utility,
        **{name: _listed(getattr(plan._subproblem, name)) for name in _SUBPROBLEM_ARRAYS},
        "left_out": list(plan._left_out.items()),
        "has_no_room": np.argwhere(plan._has_no_room).tolist(),
        "class_prices": _by_class_as_data(planned.classes.prices),
        "is_taken": np.flatnonzero(planned.classes.is_taken).tolist(),
        "factors": _listed(planned.factors),
        "is_followed": planned.is_followed,
    }


def _plan_from(data: dict[str, Any], settings: Settings, jobs: JobList) -> Planned | None:
    problem = problem_of(settings, jobs)
    n, m = problem.jobs.A.shape
    X = _array(data["X"], "X", (n, m), 0, math.inf)
    check_shares(problem, X)
    terms = terms_of(settings, problem, jobs.records)
    # Version 1 could count on a job that has no room. One that holds its place has room.
    if not terms.is_held.any() and first_crowded_out(problem, X):
        return None
    is_taken = np.zeros((n, m), bool)
    is_taken.put(np.array(data.get("is_taken", []), np.intp), True)
    prices = _by_class_from(data.get("class_prices", []), m)
    factors = _array(data.get("factors", [1] * n), "factors", (n,), 1e-300, 1e300)
    has_no_room = np.zeros((n, m), bool)
    for row, resource in data["has_no_room"]:
        has_no_room[row, resource] = True
    plan = make_plan(
        without_places(problem, has_no_room),
        X,
        _prices_from(data["prices"], m),
        Subproblem(data["utility"], *(np.array(data[name], float) for name in _SUBPROBLEM_ARRAYS)),
        objective=float(data["objective"]),
        bound=float(data["bound"]),
        outcome=_outcome_from(data),
        exact=bool(data["exact"]),
        history=[],
        left_out=dict(data["left_out"]),
        has_no_room=has_no_room,
        classes=Classes(terms.priorities, prices, is_taken, terms.is_held),
    )
    planned = Planned.of(plan, problem, settings, terms, factors)
    return planned._replace(is_followed=bool(data["is_followed"]))


def _outcome_from(data: dict[str, Any]) -> Outcome:
    outcome = Outcome(data["status"], data["message"])
    if not all(isinstance(text, str) for text in outcome) or outcome.success != data["success"]:
        raise ValueError(f"its plan's status is {outcome.status!r}, with success {data['success']}")
    return outcome


def _by_class_as_data(prices: dict[int, Prices]) -> list[Any]:
    return [{"priority": p} | _prices_as_data(prices[p]) for p in sorted(prices)]


def _by_class_from(data: list[Any], m: int) -> dict[int, Prices]:
    return {read_priority(one["priority"], "a priority"): _prices_from(one, m) for one in data}


def _prices_as_data(prices: Prices) -> dict[str, Any]:
    data: dict[str, Any] = {"teams": prices.labels.teams}
    budgets: dict[str, Any] = {"name": list(prices.labels.budgets)}
    for name, field in _PRICE_FIELDS.items():
        full = getattr(prices, field)
        data[name], budgets[name] = (
            (None, None) if full is None else map(_listed, prices.split(full))
        )
    return data | {"budgets": budgets} if budgets["name"] else data


def _prices_from(data: dict[str, Any], m: int) -> Prices:
    budgets = data.get("budgets", {"name": []})
    labels = Labels(teams=data["teams"], budgets=budgets["name"])

    def full(name: str) -> Array:
        table = _array(data[name], "prices", (1 + len(labels.teams or [None]), m), 0, math.inf)
        shape = (len(labels.budgets),)
        return np.append(table, _array(budgets.get(name, []), "prices", shape, 0, math.inf))

    leftovers, levels = (
        None if data[name] is None else full(name) for name in ("leftovers", "levels")
    )
    return Prices(full("table"), m, labels, leftovers, levels)


def _listed(numbers: Any) -> Any:
    """JSON has no infinity, so that is the text "inf". Other floats read back to the bit."""
    array = np.asarray(np.add(numbers, 0))  # without -0.0, whose sign JavaScript would drop
    is_finite = np.isfinite(array)
    if is_finite.all():
        return array.tolist()
    return np.where(is_finite, array.astype(object), array.astype(str).astype(object)).tolist()


def _array(data: Any, name: str, shape: tuple[int, ...], low: float, high: float) -> Array:
    array = np.array(data, float) if shape[0] or data else np.empty(shape)
    if array.shape != shape:
        raise ValueError(f"{name!r} has shape {array.shape}, not {shape}")
    if not ((low <= array) & (array <= high)).all():
        raise ValueError(f"{name!r} has a number that is out of range")
    return array


def _paired(setting: Any) -> Any:
    """A mapping becomes a list of pairs, since a JSON object would turn the key 7 into "7"."""
    setting = vars(setting) if isinstance(setting, Budget) else setting
    if isinstance(setting, dict):
        return [[key, _paired(value)] for key, value in setting.items()]
    return "inf" if setting == math.inf else setting


def _unpaired(data: Any) -> Any:
    if isinstance(data, list):
        return {key: _unpaired(value) for key, value in data}
    return math.inf if data == "inf" else data
