"""A number for each resource, as --limits, --prices and --costs take it: inline or in a file."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .decoding import decode
from .json_tables import parse
from .model import FileError, Hints, key, listed, quoted
from .source import Source, open_source

if TYPE_CHECKING:
    from .grid import Grid
    from .numerals import Column

_HEADERS = {
    "limit": ("limit", "limits", "count", "supply"),
    "price": ("price", "prices"),
    "cost": ("cost", "costs"),
    "team-weight": ("weight", "weights"),
}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)

Entry = tuple[str, str, float]  # its place, the resource and the amount


def is_file(argument: str) -> bool:
    return "=" not in argument or os.path.exists(argument)


def read_amounts(argument: str, kind: str, hints: Hints, notes: list[str]) -> dict[str, float]:
    """Each resource's `kind`, such as "limit", in the order and spelling given."""
    flag = f"--{kind}s"
    if not is_file(argument):
        entries = inline(flag, argument)
    elif os.path.exists(argument):
        entries = _from_file(argument, kind, replace(hints, sheet=None), notes)
    else:
        raise ValueError(f"{flag}: {argument!r} is neither a file nor a list such as k80=8,v100=4")
    amounts = {}
    seen = set()
    for place, resource, amount in entries:
        if not resource:
            raise FileError(f"{place}: the {kind} {amount:g} has no resource name")
        if key(resource) in seen:
            raise FileError(f"{place}: {quoted(resource)} is given twice; keep one")
        if not amount >= 0 or (kind != "limit" and math.isinf(amount)):
            mend = "0 or more, or inf for no limit" if kind == "limit" else "finite and 0 or more"
            raise FileError(f"{place}: the {kind} of {quoted(resource)} must be {mend}")
        seen.add(key(resource))
        amounts[resource] = amount
    if not amounts:
        raise FileError(f"{argument}: it names no resource")
    return amounts


def inline(place: str, text: str, example: str = "k80=8,v100=1200.5") -> list[Entry]:
    entries = []
    for item in filter(str.strip, re.split(r"[,;\n]", text)):
        resource, equals, amount = (part.strip() for part in item.rpartition("="))
        if not equals or not _NUMBER.fullmatch(amount):
            raise FileError(
                f"{place}: {quoted(item.strip())} is not name=number; write {example}, "
                "with a decimal point and nothing between thousands"
            )
        entries.append((place, resource, float(amount)))
    return entries


def text_of(source: Source, hints: Hints, notes: list[str]) -> tuple[str, str]:
    """Whether a file is "json", a "list" of name=number or a "table"; and its text."""
    if source.format == "text" and source.content is not None:
        text, assumed = decode(source.name, source.content, hints.encoding)
        is_json = text.lstrip().startswith(("{", "["))
        if is_json or re.match(r"\s*[^,;\t\n]+=\s*[\d.i]", text):
            notes += assumed
            return "json" if is_json else "list", text
    return "table", ""


def _from_file(path: str, kind: str, hints: Hints, notes: list[str]) -> list[Entry]:
    source = open_source(path)
    form, text = text_of(source, hints, notes)
    if form == "table":
        return _from_grid(source.grid(_HEADERS[kind], hints), kind, hints, notes)
    return _from_json(path, text, kind) if form == "json" else inline(path, text)


def json_object(path: str, text: str, example: str) -> dict[str, Any]:
    first, *others = parse(path, text)
    if others or not isinstance(first, dict):
        raise FileError(f"{path}: it is a list; give an object such as {example}")
    return first


def number_in_json(value: Any, path: str, what: str, null: float | None = None) -> float:
    value = null if value is None else value
    if type(value) not in (int, float):
        raise FileError(f"{path}: {what} is not a number")
    return float(str(value))


def _from_json(path: str, text: str, kind: str) -> list[Entry]:
    amounts = json_object(path, text, '{"k80": 8, "v100": 4}')
    null = None
    if isinstance(inner := amounts.get(f"{kind}s"), dict):  # what --json printed
        amounts = inner
        null = math.inf if kind == "limit" else None
    return [
        (path, name.strip(), number_in_json(amount, path, f"the {kind} of {quoted(name)}", null))
        for name, amount in amounts.items()
    ]


def _from_grid(grid: Grid, kind: str, hints: Hints, notes: list[str]) -> list[Entry]:
    """Reads names and amounts from two columns, or from two rows."""
    from .numerals import are_durations, read_numbers

    notes += grid.notes
    name_position, column = _find_columns(grid, kind, notes)
    grid = column.grid
    (amounts,) = read_numbers([column], hints.decimal, notes)
    is_number = ~np.isnan(amounts) & ~are_durations(column)
    column.require(is_number, f"is not a {kind}; give a number")
    names = grid.column(name_position).text.to_pylist()
    if names and key(names[-1]) == "total" and math.isclose(amounts[-1], amounts[:-1].sum()):
        notes.append(f"ignored {grid.source}, {grid.row_place(-1)}, which sums up the others")
        names.pop()
    return [
        (grid.place(i, column.position, column.label), name, float(amounts[i]))
        for i, name in enumerate(names)
    ]


def _find_columns(grid: Grid, kind: str, notes: list[str]) -> tuple[int, Column]:
    """The position of the resources' names, and the column of their amounts."""
    from .numerals import Column, holds_words, looks_numeric

    rows = grid.head()
    headers = [i for i, row in enumerate(rows) if set(map(key, row)) & set(_HEADERS[kind])]
    # A title is skipped only above a header: without one, it may be a resource with no number.
    top = max(headers, key=lambda i: sum(map(bool, rows[i])), default=0)
    first = rows[top]
    grid = grid.only(slice(top, None))
    grid.check_widths()
    body = grid.only(slice(1, None))

    if headers and len(first) > 1 and not looks_numeric(first).any():
        position = next(j for j, cell in enumerate(first) if key(cell) in _HEADERS[kind])
        others = [j for j in range(len(first)) if j != position]
        name_position = next((j for j in others if key(first[j]) == "resource"), others[0])
        if ignored := [first[j] for j in others if j != name_position]:
            notes.append(f"ignored the columns {listed(ignored)} of {grid.source}")
        return name_position, Column(body, position, first[position])
    if not headers and len(grid.rows) == 2 and looks_numeric(grid.row(1)).all():
        return 0, Column(grid.turn(), 1, "")
    if headers or len(first) != 2:
        raise FileError(f"{grid.source}: give the {kind}s as two columns, headed resource,{kind}")
    if holds_words(grid.only([0]).column(1).text) and not any(map(str.isdigit, first[1])):
        notes.append(f"took {grid.source}, {grid.row_place(0)} as a header: {listed(first)}")
        return 0, Column(body, 1, first[1])
    return 0, Column(grid, 1, "")
