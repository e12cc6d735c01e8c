"""Each team's cap on each resource, as --caps takes them: inline or in a file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .amounts import Entry, inline, is_file, json_object, number_in_json, text_of
from .model import FileError, Hints, Request, key, listed, quoted
from .source import open_source

if TYPE_CHECKING:
    from .grid import Grid

_EXAMPLE = "vision:k80=4,vision:v100=2,speech:v100=1"
_HEADED = "head the caps team,k80,v100 or team,resource,cap"

Cap = tuple[str, str, str, float]  # its place, the team, the resource and the amount


def read_caps(
    argument: str, resources: Sequence[str], hints: Hints, notes: list[str]
) -> dict[str, list[float]]:
    """A row for each team that is named, in the order of `resources`; inf where none is given."""
    columns = {key(resource): j for j, resource in enumerate(resources)}
    rows: dict[str, list[float]] = {}
    spellings: dict[str, str] = {}
    seen = set()
    for place, team, resource, amount in _entries(argument, resources, hints, notes):
        what = f"the cap of {quoted(team)} on {quoted(resource)}"
        if not team:
            raise FileError(f"{place}: the cap on {quoted(resource)} names no team")
        if key(resource) not in columns:
            raise FileError(f"{place}: {what} is for none of --limits, {listed(resources)}")
        if (key(team), key(resource)) in seen:
            raise FileError(f"{place}: {what} is given twice; keep one")
        if not amount >= 0:
            raise FileError(f"{place}: {what} must be 0 or more, or inf for no cap")
        seen.add((key(team), key(resource)))
        row = rows.setdefault(spellings.setdefault(key(team), team), [math.inf] * len(resources))
        row[columns[key(resource)]] = amount
    if not rows:
        raise FileError(f"--caps: {quoted(argument)} gives no cap; write one as in {_EXAMPLE}")
    return rows


def _entries(argument: str, resources: Sequence[str], hints: Hints, notes: list[str]) -> list[Cap]:
    if not is_file(argument):
        return _split(inline("--caps", argument, _EXAMPLE), resources)
    source = open_source(argument)
    form, text = text_of(source, hints, notes)
    if form == "json":
        return _from_json(argument, json_object(argument, text, '{"vision": {"k80": 4}}'))
    if form == "list":
        return _split(inline(argument, text, _EXAMPLE), resources)
    hints = replace(hints, sheet=None, ignore=())
    grid = source.grid(["team", *resources], hints)
    return _from_grid(grid, set(map(key, resources)), hints, notes)


def _split(entries: list[Entry], resources: Sequence[str]) -> list[Cap]:
    """Either name may hold a colon, so the resource is the longest known one at the end."""
    caps, known = [], set(map(key, resources))
    for place, name, amount in entries:
        colons = [at for at, letter in enumerate(name) if letter == ":"]
        if not colons:
            raise FileError(f"{place}: {quoted(name)} is not team:resource; write {_EXAMPLE}")
        at = next((at for at in colons if key(name[at + 1 :]) in known), colons[-1])
        caps.append((place, name[:at].strip(), name[at + 1 :].strip(), amount))
    return caps


def _from_json(path: str, rows: dict[str, Any]) -> list[Cap]:
    if isinstance(rows.get("success"), bool):  # what --json printed
        rows = {team: row["caps"] for team, row in rows.get("teams", {}).items()}
    caps = []
    for team, row in rows.items():
        if not isinstance(row, dict):
            raise FileError(f'{path}: give {quoted(team)} an object such as {{"k80": 4}}')
        for resource, amount in row.items():
            what = f"the cap of {quoted(team)} on {quoted(resource)}"
            caps.append(
                (path, team.strip(), resource, number_in_json(amount, path, what, math.inf))
            )
    return caps


def _from_grid(grid: Grid, resources: set[str], hints: Hints, notes: list[str]) -> list[Cap]:
    """A column `team`, beside one for each resource or beside `resource` and `cap`."""
    from .headers import Header
    from .numerals import are_words, read_numbers

    notes += grid.notes
    rows = (set(map(key, row)) for row in grid.head())
    if (top := next((i for i, row in enumerate(rows) if row & {"team", "teams"}), None)) is None:
        raise FileError(f"{grid.source}: {_HEADED}")
    header = Header.below_title(grid, top, Request((), (), hints))
    teams = header.optional(["team"])["team"].cells.text.to_pylist()
    named, capped = (
        header.find("resource", "gpu", "device"),
        header.find("cap", "caps", "quota", "limit"),
    )
    if named and capped:
        columns = [capped]
    else:  # a column of numbers that is for no known resource is refused later, as a likely slip
        unused = [header.peek(j) for j in header.unused() if header.labels[j]]
        known = [
            c for c in unused if key(c.label) in resources or not are_words(c.cells.text).all()
        ]
        columns = [header.use(column.position) for column in known]
    if not columns or (capped and not named):
        raise FileError(f"{header.place}: {_HEADED}")
    if ignored := header.ignored():
        notes.append(f"ignored the columns {listed(ignored)} of {grid.source}")
    caps = []
    for column, amounts in zip(columns, read_numbers(columns, hints.decimal, notes), strict=True):
        column.require(amounts == amounts, "is not a cap; give a number, or inf for no cap")
        names = named.cells.text.to_pylist() if named and capped else [column.label] * len(teams)
        for i, (team, resource) in enumerate(zip(teams, names, strict=True)):
            place = column.grid.place(i, column.position, column.label)
            caps.append((place, team, resource, float(amounts[i])))
    return caps
