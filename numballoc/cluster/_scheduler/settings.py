"""All that a scheduler knows apart from its jobs, checked."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._input.budgets import Budget, named_budgets, read_budgets, read_rates
from ..._input.guarantees import fitted_guarantees
from ..._input.labels import Labels
from ..._input.parents import read_parents, tree_of
from ..._input.problem import MAX_RESOURCES, Organisation, Problem, organised
from ..._input.settings import check_device
from .._policies.shared.hierarchy import check_rule
from .._policies.shared.policy import Policy
from .._policies.shared.solving import DEFAULT_OPTIONS
from .._problem import make_cluster
from .._rounds.rounds import check_min_run
from .values import (
    NO_TEAM,
    Name,
    by_resource,
    is_mapping,
    read_mapping,
    read_name,
    read_number,
    with_more_resources,
)

Array = np.ndarray
Quotas = dict[Name, Array]

# Of a policy's options, those that a file can hold.
_OPTIONS = "tol", "exact", "max_iter", "time_limit", "method", "device"


class Settings(NamedTuple):
    policy: Policy
    resources: list[Name]
    limits: Array
    caps: Quotas = {}  # noqa: RUF012 - these are never changed in place
    guarantees: Quotas = {}  # noqa: RUF012
    parents: dict[Name, Name | None] = {}  # noqa: RUF012 - it has every team that it names
    budgets: dict[Name, Budget] = {}  # noqa: RUF012 - each has one rate, or a mapping of them
    min_run: int = 1
    backfill: bool = True
    costs: Array | None = None
    team_weights: dict[Name, float] | float | None = None
    within: dict[Name, str] | str = "fair"
    half_life: float | None = None
    options: dict[str, Any] = {}  # noqa: RUF012

    @property
    def shares_among_teams(self) -> bool:
        """Whether the policy divides among the teams first, and only then among their jobs."""
        return self.policy.reads("team") or self.team_weights is not None

    @property
    def teams_with_limits(self) -> list[Name]:
        """Those with caps, guarantees or budgets."""
        with_budgets = (budget.team for budget in self.budgets.values() if budget.team is not None)
        return list(self.caps | self.guarantees | dict.fromkeys(with_budgets))

    def organise(self, problem: Problem) -> Problem:
        """With the limits of its teams, which must include all that are named here.

        Guarantees shrink with the supply, if need be.
        """
        teams, m = problem.labels.teams or [NO_TEAM], len(self.limits)
        labels = problem.labels._replace(budgets=list(self.budgets))
        problem = replace(
            problem,
            labels=labels,
            caps=_table(self.caps, teams, np.full(m, math.inf)),
            tree=tree_of(teams, self.parents),
            budgets=read_budgets(self.budgets, m, labels),
        )
        if not self.guarantees:
            return problem
        guarantees = _table(self.guarantees, teams, np.zeros(m))
        return replace(problem, guarantees=fitted_guarantees(guarantees, problem.all_limits()))

    def of_policy(self, teams: list[Name]) -> dict[str, Any]:
        """The policy's own settings, with a list for these teams where one is by team."""
        every = {
            "costs": self.costs,
            "team_weights": _list_by_team(self.team_weights, teams, default=1.0),
            "within": _list_by_team(self.within, teams, default="fair"),
        }
        return {name: every[name] for name in self.policy.settings}

    def check_team(self, team: Name | None, job: Name) -> None:
        """A team that is not named is refused, so that a misspelling lifts no cap."""
        if team is None and (self.caps or self.guarantees):
            raise ValueError(f"job {job!r} needs a team, since there are caps or guarantees")
        if team in self.parents:
            return
        if (self.caps or self.guarantees) and not (team in self.caps or team in self.guarantees):
            raise ValueError(
                f"job {job!r} is in team {team!r}, which has neither caps nor guarantees; mend "
                f"the spelling, or add {team!r}: {{}} to one of them"
            )
        for name, by_team in ("team_weights", self.team_weights), ("within", self.within):
            if isinstance(by_team, dict) and team not in by_team:
                raise ValueError(f"job {job!r} is in team {team!r}, which {name} lacks; add it")

    def as_arguments(self) -> dict[str, Any]:
        """What `changed` would take, in numbers, text and mappings."""

        def labelled(amounts: Array) -> dict[Name, float]:
            return dict(zip(self.resources, amounts.tolist(), strict=True))

        every = {
            "caps": {team: labelled(row) for team, row in self.caps.items()},
            "guarantees": {team: labelled(row) for team, row in self.guarantees.items()},
            "parents": self.parents,
            "budgets": self.budgets,
            "min_run": self.min_run,
            "backfill": self.backfill,
            "costs": None if self.costs is None else labelled(self.costs),
            "team_weights": self.team_weights,
            "within": self.within,
            "half_life": self.half_life,
        }
        taken = {name: every[name] for name in every if name in keywords(self.policy)}
        return {"limits": labelled(self.limits)} | taken | self.options


def first_settings(policy: Policy, limits: Any, given: dict[str, Any]) -> Settings:
    return changed(Settings(policy, [], np.zeros(0)), given | {"limits": limits})


def changed(settings: Settings, given: dict[str, Any]) -> Settings:
    """`given` may have any of the scheduler's keywords, and limits for old or new resources."""
    policy = settings.policy
    if "limits" in given:
        settings = _with_resources(settings, read_mapping(given["limits"], "limits", "resource"))
    found = dict[str, Any]()
    for name, value in given.items():
        if name not in ("limits", *keywords(policy)):
            if name == "guarantees" and value is None:
                continue
            taken = ", ".join(keywords(policy))
            raise TypeError(f"a scheduler on {policy.name} takes no {name}; it takes {taken}")
        if name not in _OPTIONS:
            found[name] = _read_setting(name, value, settings)
    options = settings.options | {name: given[name] for name in _OPTIONS if name in given}
    settings = settings._replace(**found, options=_checked_options(options))
    if "costs" in policy.settings and settings.costs is None:
        raise TypeError(f"{policy.name} needs costs: a mapping from each resource to its cost")
    if settings.costs is not None and np.isnan(settings.costs).any():
        lacking = settings.resources[int(np.isnan(settings.costs).argmax())]
        raise ValueError(f"costs lacks the resource {lacking!r}; give a cost for each")
    _check_organisation(settings, np.full(len(settings.limits), math.inf))
    return settings


def _with_resources(settings: Settings, named: Iterable[Name]) -> Settings:
    """A new one has no supply, cap, guarantee or cost yet."""
    resources = list(dict.fromkeys([*settings.resources, *named]))
    m, costs = len(resources), settings.costs
    if not 1 <= m <= MAX_RESOURCES:
        raise ValueError(f"limits names {m} resources; give 1 to {MAX_RESOURCES}")
    if m == len(settings.resources):
        return settings
    return settings._replace(
        resources=resources,
        limits=with_more_resources(settings.limits, m),
        caps={team: with_more_resources(row, m, math.inf) for team, row in settings.caps.items()},
        guarantees={team: with_more_resources(row, m) for team, row in settings.guarantees.items()},
        costs=None if costs is None else with_more_resources(costs, m, math.nan),
    )


def check_guarantees_fit(settings: Settings) -> None:
    """For guarantees as they are given. Later the supply may shrink under them."""
    _check_organisation(settings, settings.limits)


def keywords(policy: Policy) -> tuple[str, ...]:
    """All that a scheduler on this policy takes."""
    of_optimisers = ("guarantees", *_OPTIONS) if policy.optimises else ()
    of_fair_ones = ("half_life",) if policy.reads("weight") else ()
    common = "caps", "parents", "budgets", "min_run", "backfill"
    return *common, *of_optimisers, *of_fair_ones, *policy.settings


def _read_setting(name: str, value: Any, settings: Settings) -> Any:
    resources = settings.resources
    if name == "limits":
        return by_resource(value, name, resources, settings.limits, zero=True, inf=True)
    if name == "caps":
        return _read_quotas(value, name, resources, math.inf)
    if name == "guarantees":
        return _read_quotas(value, name, resources, 0.0)
    if name == "parents":
        return {
            read_name(team, "a team in parents"): above
            if above is None
            else read_name(above, "a parent")
            for team, above in read_parents(value).items()
        }
    if name == "budgets":
        budgets = named_budgets(value).items()
        return {
            read_name(key, "a budget"): _read_budget(key, one, resources) for key, one in budgets
        }
    if name in ("team_weights", "half_life") and value is None:
        return None
    if name == "min_run":
        return check_min_run(value)
    if name == "backfill":
        value = settings.policy.backfill if value is None else value
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"backfill is {value!r}; pass True or False")
        return bool(value)
    if name == "costs":
        return by_resource(value, name, resources, math.nan, zero=settings.policy.costs_may_be_zero)
    if name == "half_life":
        if read_number(value, name, inf=True) < 1:
            raise ValueError(f"half_life is {value}; it is in rounds, and must be at least 1")
        return float(value)
    read = read_number if name == "team_weights" else check_rule
    if not is_mapping(value, name):
        return read(value, name)
    by_team = read_mapping(value, name, "team")
    return {team: read(item, f"{name} for team {team!r}") for team, item in by_team.items()}


def _read_quotas(value: Any, name: str, resources: list[Name], default: float) -> Quotas:
    rows = {} if value is None else read_mapping(value, name, "team")
    admitted = {"zero": True, "inf": default == math.inf}
    return {
        team: by_resource(row, f"{name}[{team!r}]", resources, default, **admitted)
        for team, row in rows.items()
    }


def _read_budget(name: Any, budget: Budget, resources: list[Name]) -> Budget:
    what = f"the budget {name!r}"
    rates = read_rates(name, budget.rates, len(resources), Labels(resources=resources)).tolist()
    rates = [read_number(rate, f"a rate of {what}", zero=True) for rate in rates]
    is_for_any_resource = isinstance(budget.rates, numbers.Real)  # even one that comes later
    return Budget(
        read_number(budget.amount, f"the amount of {what}", zero=True, inf=True),
        rates[0] if is_for_any_resource else dict(zip(resources, rates, strict=True)),
        None if budget.team is None else read_name(budget.team, f"the team of {what}"),
    )


def _table(quotas: Quotas, teams: list[Name], default: Array) -> Array:
    return np.reshape([quotas.get(team, default) for team in teams], (-1, len(default)))


def _list_by_team(setting: Any, teams: list[Name], default: Any) -> list[Any] | None:
    """`default` is for a team that a mapping lacks."""
    if setting is None:
        return None
    if isinstance(setting, dict):
        return [setting.get(team, default) for team in teams]
    return [setting] * len(teams)


def _check_organisation(settings: Settings, limits: Array) -> None:
    """As a solve with no jobs would. A budget's team must be named elsewhere, if any team is."""
    by_team = settings.team_weights if isinstance(settings.team_weights, dict) else {}
    named = [*settings.caps, *settings.guarantees, *settings.parents, *by_team]
    parents = dict.fromkeys(named or settings.teams_with_limits) | settings.parents
    quotas = settings.caps or None, settings.guarantees or None
    nothing = np.zeros((0, len(limits)))
    problem = make_cluster(nothing, nothing, limits, Labels(resources=settings.resources))
    organised(problem, Organisation([], *quotas, parents, settings.budgets))


def _checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """As plain Python values."""
    every = DEFAULT_OPTIONS._replace(**options)
    check_device(every.device)
    checked = dict(vars(every.settings()))
    checked["device"] = every.device
    checked["time_limit"] = None if every.time_limit is None else float(every.time_limit)
    return {name: checked[name] for name in options}
