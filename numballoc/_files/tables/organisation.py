"""What --parents and --budgets take: a list, or a file with a list or with JSON."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from typing import Any

from ..._input.budgets import Budget
from .amounts import inline, is_file, json_object, number_in_json
from .decoding import decode
from .model import FileError, Hints, key, listed, quoted
from .source import open_source

_PARENTS = "vision=research,speech=research"
_BUDGETS = "power=5000,power:k80=300,power:v100=250,gpus@research=16"
_JSON_BUDGET = '{"amount": 5000, "rates": {"k80": 300}, "team": "research"}'
_OF_SUMMARY = {"usage", "price"}  # what --json adds to a budget


def read_parents(argument: str, hints: Hints, notes: list[str]) -> dict[str, str | None]:
    place, content = _content("--parents", argument, _PARENTS, hints, notes)
    pairs: list[tuple[str, Any]]
    if isinstance(content, str):
        items = [item.split("=") for item in filter(str.strip, re.split(r"[,;\n]", content))]
        for item in (item for item in items if len(item) != 2):
            cause = f"{quoted('='.join(item).strip())} is not team=parent"
            raise FileError(f"{place}: {cause}; write {_PARENTS}")
        pairs = [(team, parent) for team, parent in items]
    elif _is_summary(content):
        pairs = [(team, row.get("parent")) for team, row in content.get("teams", {}).items()]
    else:
        pairs = list(content.items())
    for team, parent in pairs:
        if not team.strip() or not isinstance(parent, str | None):
            raise FileError(f"{place}: {quoted(team)} needs a team's name, and its parent's")
    _require_distinct(place, [team for team, _ in pairs], "the parent of")
    return {team.strip(): (parent or "").strip() or None for team, parent in pairs}


def read_budgets(
    argument: str, resources: Sequence[str], hints: Hints, notes: list[str]
) -> dict[str, Budget]:
    """Each has its rates in the order of `resources`."""
    place, content = _content("--budgets", argument, _BUDGETS, hints, notes)
    if isinstance(content, str):
        content = _as_objects(place, content)
    elif _is_summary(content):
        content = content.get("budgets", {})
    return {name: _budget(place, name, given, resources) for name, given in content.items()}


def _content(
    flag: str, argument: str, example: str, hints: Hints, notes: list[str]
) -> tuple[str, Any]:
    """Its place, and its list as text or its JSON as an object."""
    if not is_file(argument):
        return flag, argument
    if not os.path.exists(argument):
        raise ValueError(f"{flag}: {argument!r} is neither a file nor a list such as {example}")
    source = open_source(argument)
    if source.format != "text" or source.content is None:
        raise FileError(f"{argument}: {flag} takes JSON, or a list such as {example}")
    text, assumed = decode(source.name, source.content, hints.encoding)
    notes += assumed
    if not text.strip():
        raise FileError(f"{argument}: it is empty; write a list such as {example}")
    is_json = text.lstrip().startswith(("{", "["))
    return argument, json_object(argument, text, '{"name": ...}') if is_json else text


def _is_summary(content: dict[str, Any]) -> bool:
    """Whether it is what --json printed."""
    return isinstance(content.get("success"), bool)


def _require_distinct(place: str, names: list[str], what: str) -> None:
    seen = set()
    for name in names:
        if key(name) in seen:
            raise FileError(f"{place}: {what} {quoted(name.strip())} is given twice; keep one")
        seen.add(key(name))


def _as_objects(place: str, text: str) -> dict[str, Any]:
    """From name=amount, name@team=amount and name:resource=rate."""
    budgets: dict[str, Any] = {}
    rates, names = [], []
    entries = inline(place, text, _BUDGETS)
    _require_distinct(place, [name for _, name, _ in entries], "the entry")
    for _, entry, number in entries:
        name, mark, rest = map(str.strip, re.split("([:@]|$)", entry, maxsplit=1))
        if not name or (mark and not rest):
            raise FileError(f"{place}: {quoted(entry)} lacks a name; write {_BUDGETS}")
        if mark == ":":
            rates.append((name, rest, number))
        else:
            names.append(name)
            budgets[name] = {"amount": number, "team": rest or None}
    _require_distinct(place, names, "the budget")
    for name, resource, rate in rates:
        if name not in budgets:
            raise FileError(f"{place}: {quoted(name)} has a rate but no amount; write {_BUDGETS}")
        budgets[name].setdefault("rates", {})[resource] = rate
    return budgets


def _budget(place: str, name: str, given: Any, resources: Sequence[str]) -> Budget:
    what = f"the budget {quoted(name)}"
    is_object = isinstance(given, dict) and "amount" in given
    if not is_object or set(given) - {"amount", "rates", "team"} - _OF_SUMMARY:
        raise FileError(f"{place}: give {what} an object such as {_JSON_BUDGET}")
    team, rates = given.get("team"), given.get("rates", 1)
    if not isinstance(team, str | None):
        raise FileError(f"{place}: the team of {what} is not text")
    rates = rates if isinstance(rates, dict) else dict.fromkeys(resources, rates)
    _require_distinct(place, list(rates), f"the rate of {what} on")
    by_key = {
        key(at): number_in_json(rate, place, f"a rate of {what}") for at, rate in rates.items()
    }
    if unknown := [at for at in rates if key(at) not in map(key, resources)]:
        raise FileError(
            f"{place}: {what} has a rate on {quoted(unknown[0])}, which is none of --limits, "
            f"{listed(resources)}"
        )
    amount = number_in_json(given["amount"], place, f"the amount of {what}", math.inf)
    if not (amount >= 0 and all(0 <= rate < math.inf for rate in by_key.values())):
        raise FileError(f"{place}: {what} needs an amount of 0 or more, and such finite rates")
    return Budget(amount, [by_key.get(key(at), 0.0) for at in resources], team)
