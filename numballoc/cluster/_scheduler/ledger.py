"""What each team has held, borrowed and lent, in units times rounds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._extras import require
from ..._input.guarantees import promised
from ..._input.problem import Problem
from ..._input.tree import Tree
from .values import NO_TEAM, Name, with_more_resources

Array = np.ndarray

COLUMNS = "held", "borrowed", "lent"


class Holdings(NamedTuple):
    """What the teams held in one round."""

    teams: list[Name]
    tree: Tree
    own: Array  # (teams, m) held by each team's own jobs
    guarantees: Array | None

    @classmethod
    def of(cls, problem: Problem, resources: Array, units: Array) -> Holdings:
        """From each job's resource and the units that it holds there, which are 0 if it waits."""
        cells = problem.jobs.teams * len(problem.limits) + np.maximum(resources, 0)
        own = np.bincount(cells, units, problem.caps.size).reshape(problem.caps.shape) * 1.0
        return cls(problem.labels.teams or [NO_TEAM], problem.tree, own, problem.guarantees)

    def entries(self) -> Array:
        """(teams, m, 3) the `COLUMNS`. A team counts all teams below it."""
        held = self.tree.below(self.own)[1:]
        excess = np.zeros(held.shape)
        if self.guarantees is not None:
            excess = held - promised(self.guarantees, self.tree)[1:]
        return np.stack([held, np.maximum(excess, 0), np.maximum(-excess, 0)], axis=-1)


class Ledger(NamedTuple):
    teams: list[Name]
    totals: Array  # (teams, m, 3), of all rounds but the last
    last: Holdings | None  # it stands apart, since `observe` may still correct it

    @classmethod
    def empty(cls, m: int) -> Ledger:
        return cls([], np.zeros((0, m, len(COLUMNS))), None)

    def closed(self, rounds: int = 1) -> Ledger:
        """With the last round in its totals, so many times. A team enters once it has an entry."""
        if self.last is None:
            return self
        entries = self.last.entries()
        chosen = np.flatnonzero(entries.any(axis=(1, 2)))
        rows = {team: k for k, team in enumerate(self.teams)}
        at = [rows.setdefault(self.last.teams[k], len(rows)) for k in chosen.tolist()]
        totals = np.zeros((len(rows), *entries.shape[1:]))
        totals[: len(self.teams)] = self.totals
        totals[at] += rounds * entries[chosen]
        return Ledger(list(rows), totals, None)

    def then(self, holdings: Holdings) -> Ledger:
        return self.closed()._replace(last=holdings)

    def on_more_resources(self, m: int) -> Ledger:
        last = self.last
        if last is not None:
            guarantees = (
                None if last.guarantees is None else with_more_resources(last.guarantees, m)
            )
            last = last._replace(own=with_more_resources(last.own, m), guarantees=guarantees)
        return Ledger(self.teams, with_more_resources(self.totals, m, axis=1), last)

    def to_frame(self, resources: list[Name], also: list[Name]) -> Any:
        """The teams in `also` have rows too, even if they are all 0."""
        pandas, ledger = require("pandas", "tables"), self.closed()
        teams = list(dict.fromkeys([*also, *ledger.teams]))
        rows = {team: k for k, team in enumerate(teams)}
        totals = np.zeros((len(teams), *ledger.totals.shape[1:]))
        totals[[rows[team] for team in ledger.teams]] = ledger.totals
        levels = {"team": teams, "resource": resources}
        index = pandas.MultiIndex.from_product(
            [pandas.Index(level, name=name) for name, level in levels.items()]
        )
        return pandas.DataFrame(totals.reshape(-1, len(COLUMNS)), index, list(COLUMNS))
