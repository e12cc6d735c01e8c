"""Matches the table's column of teams to --caps and --guarantees."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._files.tables.model import FileError, JobTable, key, listed
from .._files.tables.quotas import CAP, GUARANTEE, Quota
from .._files.tables.spelling import first_misspelt

QuotasByKind = dict[Quota, dict[str, list[float]]]  # what each flag has for each team that it names


class Teams(NamedTuple):
    names: list[str]
    members: np.ndarray  # each job's index among them
    caps: np.ndarray
    guarantees: np.ndarray | None

    def for_solve(self) -> dict[str, Any]:
        """Without a cap or a guarantee they change nothing, so the solver need not know of them."""
        if np.isinf(self.caps).all() and self.guarantees is None:
            return {}
        labels = np.array(self.names, object)[self.members]
        arguments = {"teams": labels, "caps": dict(zip(self.names, self.caps, strict=True))}
        if self.guarantees is not None:
            arguments["guarantees"] = dict(zip(self.names, self.guarantees, strict=True))
        return arguments


def find_teams(jobs: JobTable, given: QuotasByKind, m: int) -> Teams | None:
    flag = next((kind.flag for kind in given), "")
    if "team" not in jobs.columns:
        if not given:
            return None
        raise FileError(f"{jobs.source}: {flag} needs a column 'team', which it lacks")
    # Teams are told apart as resources are, and spelt as they first appear.
    spellings: dict[str, str] = {}
    own = {
        cell: spellings.setdefault(key(cell), cell) for cell in dict.fromkeys(jobs.columns["team"])
    }
    indices = {name: k for k, name in enumerate(spellings.values())}
    index = np.array([indices[own[cell]] for cell in jobs.columns["team"]], np.intp)
    if given and "" in indices:
        place = jobs.place(int((index == indices[""]).argmax()))
        raise FileError(f"{jobs.source}, {place}: its 'team' is missing, and {flag} needs it")
    for kind, rows in given.items():
        _check_names(kind, list(rows), list(indices), jobs)
    # An idle team's guarantee is lent in full, but it must still fit in the supply.
    idle = [team for team in given.get(GUARANTEE, ()) if key(team) not in spellings]
    names = [*indices, *idle]

    def table(kind: Quota) -> np.ndarray:
        rows = {key(team): row for team, row in given.get(kind, {}).items()}
        return np.reshape([rows.get(key(name), [kind.default] * m) for name in names], (-1, m))

    return Teams(names, index, table(CAP), table(GUARANTEE) if GUARANTEE in given else None)


def _check_names(kind: Quota, named: list[str], teams: list[str], jobs: JobTable) -> None:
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
        jobs.notes.append(f"{kind.flag} does not name {listed(left_out)}, so {outcome}")
    if jobless:
        jobs.notes.append(f"no job is in {listed(jobless)}, which {kind.flag} names")
