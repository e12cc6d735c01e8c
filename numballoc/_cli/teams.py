"""Matches the table's column of teams to --caps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._tables.model import FileError, JobTable, key, listed


class Teams(NamedTuple):
    names: list[str]
    members: np.ndarray  # each job's place among them
    caps: np.ndarray

    def for_solve(self) -> dict[str, object]:
        """Without a cap they change nothing, so the solver need not know of them."""
        if np.isinf(self.caps).all():
            return {}
        labels = np.array(self.names, object)[self.members]
        return {"teams": labels, "caps": dict(zip(self.names, self.caps, strict=True))}


def find_teams(jobs: JobTable, caps: dict[str, list[float]] | None, m: int) -> Teams | None:
    if "team" not in jobs.columns:
        if caps is None:
            return None
        raise FileError(f"{jobs.source}: --caps needs a column 'team', which it lacks")
    # Teams are told apart as resources are, and spelt as they first appear.
    spellings: dict[str, str] = {}
    own = {
        cell: spellings.setdefault(key(cell), cell) for cell in dict.fromkeys(jobs.columns["team"])
    }
    places = {name: k for k, name in enumerate(spellings.values())}
    index = np.array([places[own[cell]] for cell in jobs.columns["team"]], np.intp)
    table = np.full((len(places), m), np.inf)
    if caps is None:
        return Teams(list(places), index, table)
    if "" in places:
        place = jobs.place(int((index == places[""]).argmax()))
        raise FileError(f"{jobs.source}, {place}: its 'team' is missing, and --caps needs it")
    given = {key(team): row for team, row in caps.items()}
    uncapped = [name for name in places if key(name) not in given]
    jobless = [team for team in caps if key(team) not in spellings]
    if uncapped and jobless:
        raise FileError(
            f"{jobs.source}: no job is in {listed(jobless)}, which --caps names, and it does not "
            f"name {listed(uncapped)}; mend the spelling, or give the latter a cap of inf"
        )
    if uncapped:
        jobs.notes.append(f"--caps does not name {listed(uncapped)}, so only --limits holds there")
    if jobless:
        jobs.notes.append(f"no job is in {listed(jobless)}, which --caps names")
    for name, k in places.items():
        table[k] = given.get(key(name), np.inf)
    return Teams(list(places), index, table)
