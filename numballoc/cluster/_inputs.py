"""Reads the arguments of the policies and of `rounds` into checked float64 arrays on the host."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._api import solve
from .._errors import InfeasibleError
from .._input.arrays import on_host, per_job, per_resource
from .._input.labels import (
    Labels,
    in_pandas,
    is_instance,
    labelled_items,
    require_all,
    split_labels,
)
from .._input.problem import as_table
from .._input.teams import read_teams
from .._results.result import Result


class Inputs(NamedTuple):
    """Throughputs or shares, with the limits and demands that go with them."""

    values: np.ndarray  # (n, m): A for a policy, and X for the rounds
    limits: np.ndarray  # (m,)
    demands: np.ndarray  # (n, m), read-only
    labels: Labels
    teams: np.ndarray  # (n,) rows of `caps`, read-only
    caps: np.ndarray  # (teams, m). With no teams, all jobs are one that has no caps
    guarantees: np.ndarray | None  # (teams, m)

    def column(self, value: Any, name: str, *, zero: bool = False, inf: bool = False) -> np.ndarray:
        """A positive number for each job; `zero` and `inf` admit those too."""
        n = len(self.values)
        array = per_job(on_host(self.labels.by_job(value, name), name), name, n)
        valid = ((array >= 0) if zero else (array > 0)) & (np.isfinite(array) | inf)
        sign = "0 or more" if zero else "positive"
        require(valid, array, name, sign if inf else f"finite and {sign}", self.labels)
        return np.broadcast_to(array, n)

    def per_team(self, value: Any, name: str, default: Any) -> list[Any]:
        """An item for each team: by label, by number or one for all. Idle ones may lack it."""
        names = self.labels.teams or []
        value = in_pandas(value, name)
        if (pairs := labelled_items(value, name)) is not None:
            items = {team: _lone(item) for team, item in pairs}
            mend = "add it"
            if len(items) < len(pairs):
                raise ValueError(f"{name} repeats a team; keep one entry for each")
        elif isinstance(value, str) or not np.iterable(value):
            items = dict.fromkeys(names, value)
            mend = ""
        else:
            items = dict(enumerate(value))
            mend = "a list is for teams 0, 1, ..., so add it or pass a mapping by label"
        for k in np.unique(self.teams):
            if names[k] not in items:
                raise ValueError(f"{name} has nothing for {self.labels.team(k)}; {mend}")
        return [items.get(team, default) for team in names]

    def most_held(self) -> np.ndarray:
        """The most of each resource that each job could hold at once."""
        most = np.minimum(self.limits, self.caps)
        return most if len(most) == 1 else most.take(self.teams, axis=0)

    def team_usage(self, X: np.ndarray) -> np.ndarray:
        held = (X * self.demands).T
        columns = [np.bincount(self.teams, column, len(self.caps)) for column in held]
        return np.array(columns, float).T

    def team_subproblems(self) -> Iterator[tuple[np.ndarray, Inputs]]:
        """For each team, the rows that can run on its guarantee, with that as their supply."""
        assert self.guarantees is not None
        no_caps = np.full((1, len(self.limits)), np.inf)
        ends = np.cumsum(np.bincount(self.teams, minlength=len(self.guarantees)))
        members = np.split(np.argsort(self.teams, kind="stable"), ends[:-1])
        for rows, supply in zip(members, self.guarantees, strict=True):
            rows = rows[self.values[rows][:, supply > 0].any(axis=1)]
            if len(rows):
                values = self.values[rows] * (supply > 0)
                teams = np.zeros(len(rows), np.intp)
                alone = Inputs(
                    values=values,
                    limits=supply,
                    demands=self.demands[rows],
                    labels=Labels(),
                    teams=teams,
                    caps=no_caps,
                    guarantees=None,
                )
                yield rows, alone

    def name_jobs(self, rows: list[int]) -> str:
        return self.labels.job(rows[0]) + (f" and {len(rows) - 1} more" if rows[1:] else "")

    def require_runnable(self) -> None:
        if stuck := np.flatnonzero(~self.values.any(axis=1)).tolist():
            raise InfeasibleError(
                f"{self.name_jobs(stuck)} can run nowhere: every resource gives a throughput of 0, "
                "or has a limit or cap of 0 or below the demand. Leave out the rows in this "
                "error's `jobs`",
                jobs=stuck,
            )

    def scarcity(self, error: InfeasibleError, cause: str) -> InfeasibleError:
        """The solver's error on floors, with a policy's own words and the user's labels."""
        scarce = ", ".join(map(self.labels.resource, error.resources))
        scarce += "".join(f", in the caps of {self.labels.team(team)}" for team in error.teams)
        return InfeasibleError(
            f"{cause}, or add to what is scarce: {scarce}",
            resources=error.resources,
            fraction=error.fraction,
            teams=error.teams,
        )

    def solve(self, A: np.ndarray, utility: Any, **arguments: Any) -> Result:
        if self.labels.teams is not None:
            arguments |= {"teams": self.teams, "caps": self.caps, "guarantees": self.guarantees}
        arguments.setdefault("demands", self.demands)
        return solve(A, self.limits, utility, **arguments)

    def solve_normalised(self, references: np.ndarray, utility: Any, **arguments: Any) -> Result:
        """Solves with each job's throughputs divided by its reference.

        As weights, they would also decide who gets the capacity that cannot raise the level.
        """
        return self.solve(self.values / references[:, None], utility, **arguments)


def _lone(item: Any) -> Any:
    """A table's row of one column as its value."""
    is_row = isinstance(item, Mapping) or is_instance(item, "pandas", "Series")
    return next(iter(dict(item).values())) if is_row and len(item) == 1 else item


def read_throughputs(
    A: Any, R: Any, demands: Any, teams: Any, caps: Any, guarantees: Any = None
) -> Inputs:
    """A policy's input, with a throughput of 0 wherever no round could hold the job."""
    return zero_where_too_wide(read_inputs(A, "A", R, demands, teams, caps, guarantees))


def zero_where_too_wide(inputs: Inputs) -> Inputs:
    """With a throughput of 0 wherever a job's demand is above a whole limit or cap."""
    most = inputs.most_held()
    return inputs._replace(values=inputs.values * ((inputs.demands <= most) & (most > 0)))


def read_inputs(
    given: Any, name: str, R: Any, demands: Any, teams: Any, caps: Any, guarantees: Any = None
) -> Inputs:
    values, labels = split_labels(given, name)
    values = on_host(values, name)
    R = labels.by_resource(R, "R")
    values = as_table(values, name, R)
    n, m = values.shape
    if m == 0:
        raise ValueError(f"{name} has shape {values.shape}; give a column per resource")
    limits = per_resource(R, "R", m, finite=False)
    demands = labels.by_job(1 if demands is None else demands, "demands")
    demands = per_job(on_host(demands, "demands"), "demands", n, m)
    for array, its_name in ((values, name), (demands, "demands")):
        require(np.isfinite(array) & (array >= 0), array, its_name, "finite and 0 or more", labels)
    inputs = Inputs(
        values=values,
        limits=limits,
        demands=np.broadcast_to(demands, (n, m)),
        labels=labels,
        teams=np.broadcast_to(np.intp(0), n),
        caps=np.full((1, m), np.inf),
        guarantees=None,
    )
    grouping = read_teams(teams, caps, guarantees, n, limits, labels)
    if grouping is None:
        return inputs
    members = np.broadcast_to(np.asarray(grouping.members), n)
    inputs = inputs._replace(labels=labels._replace(teams=grouping.names), teams=members)
    if not grouping.names:  # there are no jobs either
        return inputs
    return inputs._replace(caps=grouping.caps, guarantees=grouping.guarantees)


def require(valid: np.ndarray, array: np.ndarray, name: str, rule: str, labels: Labels) -> None:
    require_all(valid, array, name, f"it must be {rule}", labels)
