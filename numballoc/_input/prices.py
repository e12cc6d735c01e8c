"""Prices from the caller: a vector for the resources, or all those of an earlier answer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import per_resource
from .labels import Labels

Array = np.ndarray


class Prices(NamedTuple):
    """Each array is a full vector, with an entry for every limit; see `Limits`."""

    full: Array
    m: int
    labels: Labels = Labels()  # of its resources, teams and budgets
    leftovers: Array | None = None  # for max-min, of its second solve, which shares what is left
    levels: Array | None = None  # for leximin, at which each limit was sold out; inf if never

    def split(self, full: Array) -> tuple[Array, Array]:
        """A table with a row for the resources and then one for each team; and the budgets'."""
        size = len(full) - len(self.labels.budgets)
        return full[:size].reshape(-1, self.m), full[size:]

    @property
    def table(self) -> Array:
        return self.split(self.full)[0]

    @property
    def of_budgets(self) -> Array:
        return self.split(self.full)[1]

    def for_problem(self, labels: Labels) -> Prices:
        """With the problem's labels, but for its jobs'."""
        own = Labels(resources=labels.resources, teams=labels.teams, budgets=labels.budgets)
        return self._replace(labels=own)


def read_prices(given: Any, labels: Labels, shape: tuple[int, ...]) -> Prices:
    """For a problem with these labels, whose caps have this shape. What is new has no price."""
    teams, m = shape
    earlier = given if isinstance(given, Prices) else getattr(given, "_prices", None)
    if not isinstance(earlier, Prices):
        if hasattr(given, "_prices"):  # a Plan that was made by hand has only the resources'
            given = given.prices
        full = np.zeros((1 + teams) * m + len(labels.budgets))
        full[:m] = per_resource(labels.by_resource(given, "prices"), "prices", m, finite=True)
        return Prices(full, m).for_problem(labels)

    columns = _columns(earlier, labels, m)
    earlier_teams = earlier.labels.teams or []
    own_teams = labels.teams or [None]  # with no teams, all jobs are one that has no label
    rows = np.append(0, 1 + _positions(earlier_teams, own_teams))
    budgets = _positions(earlier.labels.budgets, labels.budgets)

    def matched(full: Array, new: float = 0) -> Array:
        """One more row, column and budget, filled with `new`, serve the labels that it lacks."""
        table, of_budgets = earlier.split(full)
        padded = np.full((2 + len(earlier_teams), 1 + earlier.m), new, float)
        padded[:-1, :-1] = table[: 1 + len(earlier_teams)]
        return np.append(padded[rows][:, columns], np.append(of_budgets, new)[budgets])

    leftovers = None if earlier.leftovers is None else matched(earlier.leftovers)
    levels = None if earlier.levels is None else matched(earlier.levels, new=np.inf)
    return Prices(matched(earlier.full), m, leftovers=leftovers, levels=levels).for_problem(labels)


def _columns(earlier: Prices, labels: Labels, m: int) -> Array:
    """By label if both have labels, and else by position."""
    have = earlier.labels.resources
    want = labels.resources
    count = earlier.m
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


def _positions(have: Sequence[Any], want: Sequence[Any]) -> Array:
    """Where each wanted label stands among those at hand; past their end, if it is new."""
    places = {label: k for k, label in enumerate(have)}
    return np.array([places.get(label, len(have)) for label in want], np.intp)
