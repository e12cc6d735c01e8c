"""Prices from the caller: a vector for the resources, or all those of an earlier answer."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .arrays import per_resource
from .labels import Labels

Array = np.ndarray


class Prices(NamedTuple):
    """Each table has a row for the resources, and then one for each team's caps."""

    table: Array
    leftovers: Array | None = None  # for max-min, of its second solve, which shares what is left
    labels: Labels = Labels()  # of its resources and teams
    levels: Array | None = None  # for leximin, at which each limit was sold out; inf if never


def read_prices(given: Any, labels: Labels, shape: tuple[int, ...]) -> Prices:
    """For a problem with these labels, whose caps have this shape. What is new has no price."""
    teams, m = shape
    earlier = given if isinstance(given, Prices) else getattr(given, "_prices", None)
    if not isinstance(earlier, Prices):
        if hasattr(given, "_prices"):  # a Plan that was made by hand has only the resources'
            given = given.prices
        table = np.zeros((1 + teams, m))
        table[0] = per_resource(labels.by_resource(given, "prices"), "prices", m, finite=True)
        return Prices(table)

    columns = _columns(earlier, labels, m)
    earlier_teams = earlier.labels.teams or []
    own_teams = labels.teams or [None]  # with no teams, all jobs are one that has no label
    rows = np.append(0, 1 + _positions(earlier_teams, own_teams))

    def matched(table: Array, new: float = 0) -> Array:
        """One more row and column, filled with `new`, serve the labels that it lacks."""
        known = table[: 1 + len(earlier_teams)]
        return np.pad(known, (0, 1), constant_values=new)[rows][:, columns]

    leftovers = None if earlier.leftovers is None else matched(earlier.leftovers)
    levels = None if earlier.levels is None else matched(earlier.levels, new=np.inf)
    return Prices(matched(earlier.table), leftovers, levels=levels)


def _columns(earlier: Prices, labels: Labels, m: int) -> Array:
    """By label if both have labels, and else by position."""
    have = earlier.labels.resources
    want = labels.resources
    count = earlier.table.shape[1]
    if have is None or want is None or have == want:
        if count != m:
            raise ValueError(
                f"prices is an answer for {count} resources, but A has {m}; to match them by "
                "label, give both solves a DataFrame"
            )
        return np.arange(m)
    if len(set(have)) < len(have) or len(set(want)) < len(want):
        raise ValueError("prices cannot be matched to A, since a resource's label is repeated")
    columns = _positions(have, want)
    if (columns == count).all():
        raise ValueError(f"prices is an answer for other resources, such as {have[0]!r}")
    return columns


def _positions(have: list[Any], want: list[Any]) -> Array:
    """Where each wanted label stands among those at hand; past their end, if it is new."""
    places = {label: k for k, label in enumerate(have)}
    return np.array([places.get(label, len(have)) for label in want], np.intp)
