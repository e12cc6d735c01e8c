"""Budgets: limits on a weighted sum of what is held of several resources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import on_host
from .labels import Labels, labelled_items, plain
from .limits import Budgets

_EXTREME = 1e100  # a rate. Below it, an amount that counts as unlimited is so in effect
MAX_BUDGETS = (
    1024  # of one team, or of the whole cluster: they are a dense system, as resources are
)


@dataclass(frozen=True)
class Budget:
    """A limit on ``sum(rates * units held)``, such as money, power, or GPUs of all types.

    Args:
        amount: The most that the sum may be, from 0 to inf.
        rates: What one unit of each resource counts while it is held: a number, a vector, or a
            mapping by resource, in which what is left out is 0.
        team: The team whose jobs count, with those of all teams below it. By default, all jobs.
    """

    __module__ = "numballoc"

    amount: float
    rates: Any = 1
    team: Any = None


def named_budgets(given: Any) -> dict[Any, Budget]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            f"budgets is a {type(given).__name__}; it must be a mapping from names to Budget, such "
            "as {'power': Budget(5000, rates)}"
        )
    for name, budget in given.items():
        if not isinstance(budget, Budget):
            raise TypeError(f"budgets[{name!r}] is {budget!r}; it must be a numballoc.Budget")
    return {plain(name): budget for name, budget in given.items()}


def read_budgets(given: dict[Any, Budget], m: int, labels: Labels) -> Budgets:
    """`labels` has all the teams."""
    if not given:
        return Budgets.none(m)
    nodes = {team: 1 + k for k, team in enumerate(labels.teams or [])} | {None: 0}
    rows = [
        (_node(name, budget.team, nodes), read_rates(name, budget.rates, m, labels))
        for name, budget in given.items()
    ]
    amounts = [_amount(name, budget.amount) for name, budget in given.items()]
    own_nodes, rates = map(np.array, zip(*rows, strict=True))
    if (most := np.bincount(own_nodes).max()) > MAX_BUDGETS:
        raise ValueError(f"{most:,} budgets cover the same jobs; the most is {MAX_BUDGETS:,}")
    return Budgets(own_nodes, rates, np.array(amounts))


def _node(name: Any, team: Any, nodes: dict[Any, int]) -> int:
    try:
        return nodes[plain(team)]
    except (KeyError, TypeError):
        mend = "mend the spelling, or name it in parents"
        if len(nodes) == 1:
            mend = "give teams too: a label for each job"
        raise ValueError(
            f"the budget {name!r} is for team {plain(team)!r}, which is unknown; {mend}"
        ) from None


def _amount(name: Any, given: Any) -> float:
    what = f"the amount of the budget {name!r}"
    amount = on_host(given, what)
    if amount.shape or not amount >= 0:
        raise ValueError(f"{what} is {plain(given)!r}; it must be a number from 0 to inf")
    return float(amount)


def read_rates(name: Any, given: Any, m: int, labels: Labels) -> np.ndarray:
    what = f"the rates of the budget {name!r}"
    if (items := labelled_items(given, what)) is not None:
        given = _by_resource(what, items, list(labels.resources or range(m)))
    rates = on_host(given, what)
    if rates.shape not in ((), (m,)):
        raise ValueError(f"{what} have shape {rates.shape}; give one number, or ({m},)")
    rates = np.resize(rates, m)
    if not (is_valid := (rates >= 0) & (rates < np.inf)).all():
        j = int(is_valid.argmin())
        raise ValueError(
            f"the rate of the budget {name!r} on {labels.resource(j)} is {rates[j]}; a rate cannot "
            "be negative, and must be finite"
        )
    if (is_extreme := (rates > 0) & ~((rates > 1 / _EXTREME) & (rates < _EXTREME))).any():
        raise ValueError(
            f"the budget {name!r} has a rate of {rates[is_extreme][0]:g}; use units in which its "
            f"rates lie between {1 / _EXTREME:g} and {_EXTREME:g}, or are 0"
        )
    return rates


def _by_resource(what: str, items: list[tuple[Any, Any]], resources: list[Any]) -> list[Any]:
    rates = dict(items)
    if len(rates) < len(items):
        raise ValueError(f"{what} name a resource twice; keep one entry for each")
    if unknown := [resource for resource in rates if resource not in resources]:
        known = ", ".join(map(repr, resources[:12])) + ", ..." * (len(resources) > 12)
        raise ValueError(f"{what} name the unknown resource {unknown[0]!r}; there are {known}")
    return [rates.get(resource, 0) for resource in resources]


def read_budget_prices(given: Any, labels: Labels) -> np.ndarray:
    items = labelled_items(given, "budget_prices")
    if items is None:
        raise TypeError("budget_prices must be a mapping from the budgets' names to their prices")
    by_name = dict(items)
    if by_name.keys() != set(labels.budgets):
        raise ValueError(f"budget_prices names {list(by_name)}, but budgets {list(labels.budgets)}")
    prices = on_host([by_name[name] for name in labels.budgets], "budget_prices")
    if prices.ndim != 1 or not ((prices >= 0) & (prices < np.inf)).all():
        raise ValueError(f"budget_prices has {by_name}; each must be finite and 0 or more")
    return prices
