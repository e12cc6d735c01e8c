"""JSON and JSON Lines. `parse` and `is_json` do not need the extra `tables`."""

from __future__ import annotations

import json
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from .marks import mark_of
from .model import NAME_HEADERS, FileError, counted, key, listed, quoted
from .units import names_a_quantity

if TYPE_CHECKING:
    from .grid import Grid
    from .selection import Part

MAX_NESTING = 16
_Record = dict[tuple[str, str], Any]  # by the two rows of its header: the outer keys, and its own
_Keyed = tuple[tuple[str, ...], Any, str]  # the keys over a table, the table, and facts about it
_TOO_DEEP = f"its JSON is nested more than {MAX_NESTING} deep, the most that is read"


def parse(name: str, text: str) -> list[Any]:
    """Each document in the text: one, or one a line."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            [(twice, _)] = Counter(label for label, _ in pairs).most_common(1)
            raise FileError(f"{name}: {quoted(twice)} is given twice in one object; keep one")
        return found

    decoder = json.JSONDecoder(object_pairs_hook=unique)
    documents = []
    at = 0
    try:
        while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"{name}, row {error.lineno}, column {error.colno}"
        raise FileError(f"{place}: it is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise FileError(f"{name}: {_TOO_DEEP}") from None
    return documents


def is_json(text: str) -> bool:
    """It may have comments, for `parse` to refuse by name."""
    return bool(re.match(r'\s*(//.*\n\s*)*(\{\s*["}/]|\[\s*[\[{\]/])', text))


def read_json(name: str, text: str, expected: Sequence[str]) -> list[Part]:
    """Its tables, each under its keys. One that is the whole file has none."""
    from .selection import Part

    documents = parse(name, text)
    labels = set(map(key, expected))
    deque(_leaves(name, documents[0]), maxlen=0)  # runs through it, to check the depth
    whole = documents[0] if len(documents) == 1 else documents
    parts: list[Part] = []
    for keys, data, facts in _tables_under_keys(whole, labels) or [((), whole, "")]:
        grid = _grid(name, data, labels, len(text))
        grid = replace(grid, caption=" ".join([*keys, facts, grid.caption]).strip())
        parts.append(Part(len(parts) + 1, keys, grid))
    return parts


def _tables_under_keys(data: Any, labels: set[str]) -> list[_Keyed]:
    """Nothing, unless an object holds only whole tables, and facts about them."""
    if not isinstance(data, dict) or _is_whole_table(data):
        return []
    tables: list[_Keyed] = []
    facts = []
    for heading, value in data.items():
        if _is_whole_table(value):
            tables.append(((heading,), value, ""))
        elif inner := _tables_under_keys(value, labels):
            tables += [((heading, *keys), table, words) for keys, table, words in inner]
        else:
            own = value if isinstance(value, dict) else {heading: value}
            if labels & set(map(key, [heading, *own])) or any(map(_holds_objects, own.values())):
                return []
            facts += _facts(own)
    return [(keys, table, " ".join([words, *facts])) for keys, table, words in tables]


def _is_whole_table(data: Any) -> bool:
    """Whether it is a list of rows, or an object of columns of which one has the jobs' names."""
    if not isinstance(data, dict):
        return _are(data, list)
    if isinstance(data.get("columns"), list) and _are(data.get("data"), list):
        return True
    columns = list(data.values())
    if _are(columns, dict) and any(key(label) in NAME_HEADERS for label in data):
        columns = [list(column.values()) for column in columns]  # as pandas writes by default
    is_rectangle = _are(columns, list) and len(columns) > 1 and len(set(map(len, columns))) == 1
    if not is_rectangle or any(isinstance(x, dict | list) for cells in columns for x in cells):
        return False
    has_names = any(key(label) in NAME_HEADERS for label in data) or _are(columns[0], str)
    return has_names and any(type(x) in (int, float) for cells in columns for x in cells)


def _grid(name: str, whole: Any, labels: set[str], size: int) -> Grid:
    """`size` is that of the file."""
    from .grid import Grid

    data, caption = _unwrapped(whole, labels)
    values = list(data.values()) if isinstance(data, dict) else []
    if any(isinstance(value, dict | list) for value in values):  # the others are facts about them
        single = {at: value for at, value in data.items() if not isinstance(value, dict | list)}
        caption = " ".join([caption, *_facts(single)]).strip()
    if values and _are([data.get("columns"), data.get("data")], list) and _are(data["data"], list):
        return Grid.of_rows(name, _split_rows(name, data), caption=caption)
    if _are(data, list):
        return Grid.of_rows(name, data, caption=caption)
    if _are(values, list) and not any(map(_holds_objects, values)):  # each is a column
        return Grid.of_rows(name, [[label, *cells] for label, cells in data.items()], turn=True)
    notes = []
    if any(map(_holds_objects, values)):
        records = _records_by_level(name, data, labels)
        if empty := [label for label, value in data.items() if value in (None, {}, [])]:
            notes.append(f"ignored {listed(empty)}, under which there is nothing")
    elif values and not labels & set(map(key, data)):  # one resource's
        records = [{("", "job"): job, ("", "value"): value} for job, value in data.items()]
    else:
        each = [data] if isinstance(data, dict) else data if _are(data, dict) else []
        records = [row for record in each for row in _rows(name, record)]
    header = list(dict.fromkeys(label for record in records for label in record))
    Grid.check_size(name, len(records), len(header), size)
    table = [*zip(*header, strict=True), *([row.get(at) for at in header] for row in records)]
    # The header has two rows, so the first record is in row 1.
    return Grid.of_rows(name, table, first_row=-1, caption=caption, notes=notes)


def _split_rows(name: str, data: dict[str, Any]) -> list[list[Any]]:
    """The header and the rows, as pandas writes them with orient="split"."""
    rows = data["data"]
    index = data["index"] if isinstance(data.get("index"), list) else [None] * len(rows)
    if len(index) != len(rows):
        raise FileError(
            f"{name}: its 'index' has {counted(len(index), 'label')}, but its 'data' has "
            f"{counted(len(rows), 'row')}; give each row one label"
        )
    return [["", *data["columns"]], *([x, *row] for x, row in zip(index, rows, strict=True))]


def read_runs(texts: dict[str, str]) -> Grid | None:
    """A row for each record in these files, as if they were the lines of one."""
    from .grid import Grid

    records = []
    places = []
    for name, text in texts.items():
        runs = [run for one in parse(name, text) for run in (one if _are(one, dict) else [one])]
        if not _are(runs, dict):
            return None
        rows = [row for run in runs for row in _rows(name, run)]
        records += rows
        places += [name] if len(rows) == 1 else [f"row {k + 1} of {name}" for k in range(len(rows))]
    return Grid.of_records(f"{next(iter(texts))} and {len(texts) - 1:,} more", records, places)


def _are(items: Any, kind: type) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(i, kind) for i in items)


def _holds_objects(value: Any) -> bool:
    return isinstance(value, dict) or _are(value, dict)


def _leaves(name: str, data: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each value that is not an object, with the keys that lead to it."""
    if len(path) > MAX_NESTING:
        raise FileError(f"{name}: {_TOO_DEEP}")
    if not isinstance(data, dict):
        yield path, data
        return
    for label, value in data.items():
        yield from _leaves(name, value, (*path, label))


def _unwrapped(data: Any, labels: set[str]) -> tuple[Any, str]:
    """The table, if it stands beside a few facts about it or under a heading; and those words."""
    if not isinstance(data, dict) or labels & set(map(key, data)):
        return data, ""
    headings = [label for label, value in data.items() if _holds_objects(value)]
    if len(headings) > 1:
        headings = _mentioning(data, headings, labels, as_keys=True)
        headings = _mentioning(data, headings, labels, as_keys=False)
    if len(headings) != 1:
        return data, ""
    inner = data[headings[0]]
    if isinstance(inner, dict):
        has_jobs = any(_holds_objects(inner[at]) and not names_a_quantity(at) for at in inner)
        if not has_jobs:  # the heading is one job's name
            return data, ""
    others = {label: value for label, value in data.items() if value is not inner}
    return inner, " ".join([*headings, *_facts(others)])


def _facts(data: dict[str, Any]) -> list[str]:
    """An object's words, and its settings that say which way is better."""
    inner = [pair for value in data.values() if isinstance(value, dict) for pair in value.items()]
    pairs = (pair for pair in (*data.items(), *inner) if not isinstance(pair[1], dict | list))
    settings = (f"{label}: {value};" for label, value in pairs)
    words = [value for value in data.values() if isinstance(value, str)]
    return [*words, *(setting for setting in settings if mark_of(setting, is_prose=True))]


def _mentioning(
    data: dict[str, Any], headings: list[str], labels: set[str], as_keys: bool
) -> list[str]:
    """The headings under which one of the labels occurs, or all of them if it does under none."""
    marks = [json.dumps(label, ensure_ascii=False) + (":" if as_keys else "") for label in labels]
    texts = {heading: json.dumps(data[heading], ensure_ascii=False).lower() for heading in headings}
    found = [heading for heading in headings if any(mark in texts[heading] for mark in marks)]
    return found if found else headings


def _rows(name: str, record: dict[str, Any], depth: int = 0) -> list[_Record]:
    """A row for a record, or if it has lists of records, a row for each of those."""
    own = {}
    inner = []
    for path, value in _leaves(name, record, ("",) * depth):
        if _are(value, dict):
            inner += [row for one in value for row in _rows(name, one, len(path))]
        else:
            own[" / ".join(path[depth:-1]), path[-1]] = value
    return [own | row for row in inner] or [own]


def _records_by_level(name: str, data: dict[str, Any], labels: set[str]) -> list[_Record]:
    """From objects within objects. The last key is a column, and each level before has a role."""
    leaves = list(_leaves(name, data))
    if any(len(path) == 2 and key(path[0]) in NAME_HEADERS for path, _ in leaves):
        # As pandas writes by default: the outer keys are columns, and the inner ones its index.
        leaves = [(("", *path[1:], path[0]), value) for path, value in leaves]
        roles = ["", ""]  # these levels group the cells into records, but make no column
    else:
        paths = [_above_columns(path, value) for path, value in leaves]
        roles = [_role(set(keys) - {None}, labels) for keys in zip_longest(*paths)]

    records: list[_Record] = []
    by_names: dict[Any, _Record] = {}
    for path, value in leaves:
        names = _join_by_role(roles, _above_columns(path, value))
        is_in_object = bool(names)
        measure = names.pop("measure", "")
        cells = {("", role): text for role, text in names.items() if role}
        if _are(value, dict):  # each item has rows of its own
            for row in (row for one in value for row in _rows(name, one, len(path))):
                records.append(cells | {(up or measure, at): x for (up, at), x in row.items()})
        elif is_in_object:
            identity = tuple(names.items())
            if identity not in by_names:
                by_names[identity] = cells
                records.append(cells)
            by_names[identity][measure, path[-1]] = value
    return records


def _above_columns(path: tuple[str, ...], value: Any) -> tuple[str, ...]:
    """The keys of a leaf's path that are no column. A list of records has its columns inside."""
    return path if _are(value, dict) else path[:-1]


def _role(keys: set[Any], resources: set[str]) -> str:
    if resources & set(map(key, keys)):
        return "resource"
    return "measure" if all(map(names_a_quantity, keys)) else "job"


def _join_by_role(roles: list[str], path: tuple[str, ...]) -> dict[str, str]:
    parts: dict[str, list[str]] = {}
    for role, part in zip(roles, path, strict=False):
        parts.setdefault(role, []).append(part)
    return {role: " / ".join(own) for role, own in parts.items()}
