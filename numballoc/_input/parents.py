"""Reads which team each team belongs to."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from .labels import labelled_items, plain
from .tree import Tree, ancestry


def read_parents(given: Any) -> dict[Any, Any]:
    """Every team that it names, with its parent or None."""
    if given is None:
        return {}
    items = labelled_items(given, "parents")
    if items is None:
        raise TypeError(
            f"parents is a {type(given).__name__}; it must be a mapping from teams to their parents"
        )
    try:
        parents = {team: None if _is_missing(above) else plain(above) for team, above in items}
        tops = dict.fromkeys(above for above in parents.values() if above not in parents)
    except (TypeError, ValueError):
        raise TypeError("parents must map each team to one team, or to None") from None
    if len(parents) < len(items):
        raise ValueError("parents names a team twice; keep one entry for each")
    if any(map(_is_missing, parents)):
        raise ValueError("parents has an entry for no team; each key must be a team's label")
    tops.pop(None, None)
    return parents | tops


def _is_missing(label: Any) -> bool:
    """NaN differs from itself, and pandas' NA is not even sure of that."""
    hash(label)  # which refuses a list, or a table's row
    return label is None or plain(label == label) is not True


def tree_of(teams: list[Any], parents: dict[Any, Any]) -> Tree:
    """`teams` has all that `parents` names."""
    if not parents:
        return Tree.flat(len(teams))
    nodes = {team: 1 + k for k, team in enumerate(teams)} | {None: 0}
    parent = np.array([0, *(nodes[parents.get(team)] for team in teams)], np.intp)
    ends, _ = ancestry(parent)
    if ends.any():
        cycle = [int(ends.max())]
        while len(cycle) == 1 or cycle[-1] != cycle[0]:
            cycle.append(int(parent[cycle[-1]]))
        names = [repr(teams[node - 1]) for node in cycle]
        shown = names if len(names) <= 8 else [*names[:6], "...", names[-1]]
        raise ValueError(f"parents has a cycle: {' -> '.join(shown)}; no team may be above itself")
    return Tree.of(parent)


def refuse_likely_misspelling(
    argument: str, named: Collection[Any], known: Collection[Any]
) -> None:
    """With a tree, an argument may leave teams out. An unknown name may then be one of those."""
    unknown = [team for team in named if team not in known]
    if unknown and any(team not in named for team in known):
        raise ValueError(
            f"{argument} names the unknown team {unknown[0]!r}, which has no jobs and is not in "
            f"parents; mend the spelling, or add {unknown[0]!r}: None to parents"
        )
