"""Matches the table's column of teams to --caps, --guarantees, --parents and --budgets."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._files.tables.model import FileError, Hints, JobTable, key, listed, quoted
from .._files.tables.organisation import read_budgets, read_parents
from .._files.tables.quotas import CAP, GUARANTEE, Quota, read_quotas
from .._files.tables.spelling import first_misspelt
from .._input.budgets import Budget
from .._input.parents import tree_of
from .._input.tree import Tree


class TeamFlags(NamedTuple):
    """What the flags have for each team that they name, as they spell it."""

    quotas: dict[Quota, dict[str, list[float]]]
    parents: dict[str, str | None]
    budgets: dict[str, Budget]

    @property
    def needing_teams(self) -> str:
        """A flag that needs the table's teams, if any does."""
        flags = [kind.flag for kind in self.quotas] + ["--parents"] * bool(self.parents)
        flags += ["--budgets" for budget in self.budgets.values() if budget.team is not None]
        return next(iter(flags), "")


class Teams(NamedTuple):
    names: list[str]
    members: np.ndarray  # each job's index among them
    caps: np.ndarray
    guarantees: np.ndarray | None
    tree: Tree

    @property
    def parents(self) -> dict[str, str | None]:
        by_node = [None, *self.names]
        return {name: by_node[k] for name, k in zip(self.names, self.tree.parent[1:], strict=True)}


def read_team_flags(
    options: Namespace, resources: list[str], hints: Hints, notes: list[str]
) -> TeamFlags:
    quotas = {
        kind: read_quotas(kind, argument, resources, hints, notes)
        for kind, argument in ((CAP, options.caps), (GUARANTEE, options.guarantees))
        if argument is not None
    }
    parents, budgets = options.parents, options.budgets
    return TeamFlags(
        quotas,
        {} if parents is None else read_parents(parents, hints, notes),
        {} if budgets is None else read_budgets(budgets, resources, hints, notes),
    )


def for_solve(teams: Teams | None, budgets: dict[str, Budget]) -> dict[str, Any]:
    """Teams with no limit and no parent change nothing, so the solver need not know of them."""
    spellings = {key(name): name for name in teams.names} if teams else {}
    budgets = {
        name: budget if budget.team is None else replace(budget, team=spellings[key(budget.team)])
        for name, budget in budgets.items()
    }
    arguments: dict[str, Any] = {"budgets": budgets}
    if teams is None:
        return arguments
    has_budgets = any(budget.team is not None for budget in budgets.values())
    has_quotas = np.isfinite(teams.caps).any() or teams.guarantees is not None
    if has_quotas or has_budgets or not teams.tree.is_flat:
        arguments["teams"] = np.array(teams.names, object)[teams.members]
        arguments["caps"] = dict(zip(teams.names, teams.caps, strict=True))
        arguments["parents"] = teams.parents
    if teams.guarantees is not None:
        arguments["guarantees"] = dict(zip(teams.names, teams.guarantees, strict=True))
    return arguments


def find_teams(jobs: JobTable, flags: TeamFlags, m: int) -> Teams | None:
    flag, given = flags.needing_teams, flags.quotas
    if "team" not in jobs.columns:
        if not flag:
            return None
        raise FileError(f"{jobs.source}: {flag} needs a column 'team', which it lacks")
    # Teams are told apart as resources are, and spelt as they first appear.
    spellings: dict[str, str] = {}
    own = {
        cell: spellings.setdefault(key(cell), cell) for cell in dict.fromkeys(jobs.columns["team"])
    }
    indices = {name: k for k, name in enumerate(spellings.values())}
    index = np.array([indices[own[cell]] for cell in jobs.columns["team"]], np.intp)
    if flag and "" in indices:
        place = jobs.place(int((index == indices[""]).argmax()))
        raise FileError(f"{jobs.source}, {place}: its 'team' is missing, and {flag} needs it")
    _check_parents(flags.parents, list(indices), jobs)
    for team in filter(None, [*flags.parents, *flags.parents.values()]):
        spellings.setdefault(key(team), team)
    for kind, rows in given.items():
        _check_names(kind, list(rows), list(spellings.values()), jobs, bool(flags.parents))
    # An idle team's guarantee is lent in full, but it must still fit in the supply.
    idle = [team for team in given.get(GUARANTEE, ()) if key(team) not in spellings]
    names = [*spellings.values(), *idle]
    for name, budget in flags.budgets.items():
        if budget.team is not None and key(budget.team) not in map(key, names):
            raise FileError(
                f"{jobs.source}: the budget {quoted(name)} is for {quoted(budget.team)}, which has "
                f"no jobs and is not in --parents; the teams are {listed(names)}"
            )
    parents = {
        spellings[key(team)]: parent and spellings[key(parent)]
        for team, parent in flags.parents.items()
    }

    def table(kind: Quota) -> np.ndarray:
        rows = {key(team): row for team, row in given.get(kind, {}).items()}
        return np.reshape([rows.get(key(name), [kind.default] * m) for name in names], (-1, m))

    guarantees = table(GUARANTEE) if GUARANTEE in given else None
    return Teams(names, index, table(CAP), guarantees, tree_of(names, parents))


def _check_parents(parents: dict[str, str | None], teams: list[str], jobs: JobTable) -> None:
    """A child with no jobs and no children may be a misspelling of a team that is left out."""
    named = set(map(key, filter(None, [*parents, *parents.values()])))
    in_use = set(map(key, filter(None, [*teams, *parents.values()])))
    left_out = [team for team in teams if key(team) not in named]
    jobless = [team for team in parents if key(team) not in in_use]
    if left_out and jobless:
        raise FileError(
            f"{jobs.source}: no job is in {listed(jobless)}, which --parents names, and it does "
            f"not name {listed(left_out)}; mend the spelling, or add {left_out[0]}= for no parent"
        )


def _check_names(
    kind: Quota, named: list[str], teams: list[str], jobs: JobTable, is_nested: bool
) -> None:
    """A team that the flag leaves out is likely misspelt if one is like it, or has no jobs."""
    named_keys = set(map(key, named))
    team_keys = set(map(key, teams))
    left_out = [team for team in teams if key(team) not in named_keys]
    jobless = [team for team in named if key(team) not in team_keys]
    if left_out and jobless:
        raise FileError(
            f"{jobs.source}: no job is in {listed(jobless)}, which {kind.flag} names, and it does "
            f"not name {listed(left_out)}; mend the spelling, or give the latter a {kind.word} of "
            f"{kind.default:g}"
        )
    if pair := first_misspelt(left_out, named):
        raise FileError(
            f"{jobs.source}: the team {pair[0]!a} is spelt almost like {pair[1]!a}, which "
            f"{kind.flag} names; mend the spelling or, if it is another team, give it a "
            f"{kind.word} of {kind.default:g}"
        )
    if left_out:
        outcome = "only --limits holds there" if kind is CAP else "nothing is promised there"
        outcome = f"there is no {kind.word} of its own there" if is_nested else outcome
        jobs.notes.append(f"{kind.flag} does not name {listed(left_out)}, so {outcome}")
    if jobless:
        jobs.notes.append(f"no job is in {listed(jobless)}, which {kind.flag} names")
