"""An amount for each team and resource, as --caps and --guarantees take it: inline or in a file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .amounts import Entry, inline, is_file, json_object, number_in_json, text_of
from .model import FileError, Hints, Request, key, listed, quoted
from .source import open_source

if TYPE_CHECKING:
    from .grid import Grid

_EXAMPLE = "vision:k80=4,vision:v100=2,speech:v100=1"

Amount = tuple[str, str, str, float]  # its place, the team, the resource and the number


class Quota(NamedTuple):
    """A kind of amount."""

    word: str
    default: float  # which stands for none
    headers: tuple[str, ...]  # of its column in a long table

    @property
    def flag(self) -> str:
        return f"--{self.word}s"

    def of(self, team: str, resource: str) -> str:
        return f"the {self.word} of {quoted(team)} on {quoted(resource)}"

    def hint(self) -> str:
        return f"{self.default:g} for no {self.word}"


CAP = Quota("cap", math.inf, ("cap", "caps", "quota", "limit"))
GUARANTEE = Quota("guarantee", 0.0, ("guarantee", "guarantees", "guaranteed"))


def read_quotas(
    kind: Quota, argument: str, resources: Sequence[str], hints: Hints, notes: list[str]
) -> dict[str, list[float]]:
    """A row for each team that is named, in the order of `resources`."""
    columns = {key(resource): j for j, resource in enumerate(resources)}
    rows: dict[str, list[float]] = {}
    spellings: dict[str, str] = {}
    seen = set()
    for place, team, resource, amount in _entries(kind, argument, resources, hints, notes):
        what = kind.of(team, resource)
        if not team:
            raise FileError(f"{place}: the {kind.word} on {quoted(resource)} names no team")
        if key(resource) not in columns:
            raise FileError(f"{place}: {what} is for none of --limits, {listed(resources)}")
        if (key(team), key(resource)) in seen:
            raise FileError(f"{place}: {what} is given twice; keep one")
        if not amount >= 0:
            raise FileError(f"{place}: {what} must be 0 or more, with {kind.hint()}")
        seen.add((key(team), key(resource)))
        row = rows.setdefault(
            spellings.setdefault(key(team), team), [kind.default] * len(resources)
        )
        row[columns[key(resource)]] = amount
    if not rows:
        cause = f"{quoted(argument)} gives no {kind.word}"
        raise FileError(f"{kind.flag}: {cause}; write one as in {_EXAMPLE}")
    return rows


def _entries(
    kind: Quota, argument: str, resources: Sequence[str], hints: Hints, notes: list[str]
) -> list[Amount]:
    if not is_file(argument):
        return _split(inline(kind.flag, argument, _EXAMPLE), resources)
    source = open_source(argument)
    form, text = text_of(source, hints, notes)
    if form == "json":
        return _from_json(kind, argument, json_object(argument, text, '{"vision": {"k80": 4}}'))
    if form == "list":
        return _split(inline(argument, text, _EXAMPLE), resources)
    hints = replace(hints, sheet=None, ignore=())
    grid = source.grid(["team", *resources], hints)
    return _from_grid(kind, grid, set(map(key, resources)), hints, notes)


def _split(entries: list[Entry], resources: Sequence[str]) -> list[Amount]:
    """Either name may hold a colon, so the resource is the longest known one at the end."""
    amounts = []
    known = set(map(key, resources))
    for place, name, amount in entries:
        colons = [at for at, letter in enumerate(name) if letter == ":"]
        if not colons:
            raise FileError(f"{place}: {quoted(name)} is not team:resource; write {_EXAMPLE}")
        at = next((at for at in colons if key(name[at + 1 :]) in known), colons[-1])
        amounts.append((place, name[:at].strip(), name[at + 1 :].strip(), amount))
    return amounts


def _from_json(kind: Quota, path: str, rows: dict[str, Any]) -> list[Amount]:
    if isinstance(rows.get("success"), bool):  # what --json printed
        rows = {team: row.get(f"{kind.word}s", {}) for team, row in rows.get("teams", {}).items()}
    amounts = []
    for team, row in rows.items():
        if not isinstance(row, dict):
            raise FileError(f'{path}: give {quoted(team)} an object such as {{"k80": 4}}')
        for resource, amount in row.items():
            number = number_in_json(amount, path, kind.of(team, resource), kind.default)
            amounts.append((path, team.strip(), resource, number))
    return amounts


def _from_grid(
    kind: Quota, grid: Grid, resources: set[str], hints: Hints, notes: list[str]
) -> list[Amount]:
    """A column `team`, beside one for each resource or beside `resource` and the amount."""
    from .headers import Header
    from .numerals import are_words, read_numbers

    notes += grid.notes
    mend = f"head the {kind.word}s team,k80,v100 or team,resource,{kind.word}"
    rows = (set(map(key, row)) for row in grid.head())
    top = next((i for i, row in enumerate(rows) if row & {"team", "teams"}), None)
    if top is None:
        raise FileError(f"{grid.source}: {mend}")
    header = Header.below_title(grid, top, Request((), (), hints))
    teams = header.optional(["team"])["team"].cells.text.to_pylist()
    resource_column = header.find("resource", "gpu", "device")
    amount_column = header.find(*kind.headers)
    if resource_column and amount_column:
        columns = [amount_column]
    else:  # a column of numbers that is for no known resource is refused later, as a likely slip
        unused = [header.peek(j) for j in header.unused() if header.labels[j]]
        known = [
            c for c in unused if key(c.label) in resources or not are_words(c.cells.text).all()
        ]
        columns = [header.use(column.position) for column in known]
    if not columns or (amount_column and not resource_column):
        raise FileError(f"{header.place}: {mend}")
    if ignored := header.ignored():
        notes.append(f"ignored the columns {listed(ignored)} of {grid.source}")
    amounts = []
    for column, numbers in zip(columns, read_numbers(columns, hints.decimal, notes), strict=True):
        column.require(~np.isnan(numbers), f"is not a {kind.word}; give a number, or {kind.hint()}")
        names = (
            resource_column.cells.text.to_pylist()
            if resource_column and amount_column
            else [column.label] * len(teams)
        )
        for i, (team, resource) in enumerate(zip(teams, names, strict=True)):
            place = column.grid.place(i, column.position, column.label)
            amounts.append((place, team, resource, float(numbers[i])))
    return amounts
