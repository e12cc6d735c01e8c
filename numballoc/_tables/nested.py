"""JSON and JSON Lines. Only `read_json` needs the extra `tables`."""

from __future__ import annotations

import json
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import repeat, zip_longest
from typing import TYPE_CHECKING, Any

from .model import NAME_HEADERS, FileError, key, quoted
from .units import is_metric

if TYPE_CHECKING:
    from .grid import Grid

MAX_NESTING = 16
_Record = dict[tuple[str, str], Any]  # by the two rows of its header: the outer keys, and its own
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
    return bool(re.match(r'\s*(//.*\s*)*(\{\s*["}/]|\[\s*[\[{\]/])', text))


def read_json(name: str, text: str, expected: Sequence[str]) -> Grid:
    from .grid import Grid

    documents = parse(name, text)
    labels = set(map(key, expected))
    deque(_leaves(name, documents[0]), 0)  # for its check of the depth
    data, caption = _unwrapped(documents[0] if len(documents) == 1 else documents, labels)
    values = list(data.values()) if isinstance(data, dict) else []
    if values and _are([data.get("columns"), data.get("data")], list) and _are(data["data"], list):
        index = data["index"] if isinstance(data.get("index"), list) else repeat(None)  # pandas'
        rows = ([label, *row] for label, row in zip(index, data["data"], strict=False))
        return Grid.of_rows(name, [["", *data["columns"]], *rows])
    if _are(data, list):
        return Grid.of_rows(name, data, caption=caption)
    if _are(values, list) and not any(map(_is_nest, values)):  # each is a column
        return Grid.of_rows(name, [[label, *cells] for label, cells in data.items()], turn=True)
    if any(map(_is_nest, values)):
        records = _nested(name, data, labels)
    elif values and not labels & set(map(key, data)):  # one resource's
        records = [{("", "job"): job, ("", "value"): value} for job, value in data.items()]
    else:
        each = data if _are(data, dict) else [data] * isinstance(data, dict)
        records = [row for record in each for row in _rows(name, record)]
    header = list(dict.fromkeys(label for record in records for label in record))
    Grid.check_size(name, len(records), len(header), len(text))
    table = [*zip(*header, strict=True), *([row.get(at) for at in header] for row in records)]
    return Grid.of_rows(name, table, first_row=-1, caption=caption)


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


def _is_nest(value: Any) -> bool:
    return isinstance(value, dict) or _are(value, dict)


def _leaves(name: str, data: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each value that is not an object, with the keys that lead to it."""
    if len(path) > MAX_NESTING:
        raise FileError(f"{name}: {_TOO_DEEP}")
    if not isinstance(data, dict):
        yield path, data
    for label, value in data.items() if isinstance(data, dict) else ():
        yield from _leaves(name, value, (*path, label))


def _unwrapped(data: Any, labels: set[str]) -> tuple[Any, str]:
    """The table, if it stands beside a few facts about it or under a heading; and those words."""
    if not isinstance(data, dict) or labels & set(map(key, data)):
        return data, ""
    nests = [label for label, value in data.items() if _is_nest(value)]
    for end in (":", "") if len(nests) > 1 else ():  # those with resources for keys, or for values
        texts = {label: json.dumps(data[label], ensure_ascii=False).lower() for label in nests}
        marks = [json.dumps(label, ensure_ascii=False) + end for label in labels]
        nests = [at for at in nests if any(mark in texts[at] for mark in marks)] or nests
    inner = data[nests[0]] if len(nests) == 1 else {}
    if isinstance(inner, dict) and not any(
        _is_nest(inner[at]) and not is_metric(at) for at in inner
    ):
        return data, ""  # that was one job
    return inner, " ".join([nests[0], *(v for v in data.values() if isinstance(v, str))])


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


def _nested(name: str, data: dict[str, Any], labels: set[str]) -> list[_Record]:
    """The last key is a column. Each level before it names resources, measures or jobs."""
    leaves = list(_leaves(name, data))
    rows = dict[Any, _Record]()
    if any(len(path) == 2 and key(path[0]) in NAME_HEADERS for path, _ in leaves):
        leaves = [(("", *path[1:], path[0]), value) for path, value in leaves]  # pandas' columns
        roles = ["", ""]
    else:
        paths = [path if _are(value, dict) else path[:-1] for path, value in leaves]
        levels = (set(keys) - {None} for keys in zip_longest(*paths))
        roles = [
            "resource"
            if labels & set(map(key, keys))
            else "measure"
            if all(map(is_metric, keys))
            else "job"
            for keys in levels
        ]
    for k, (path, value) in enumerate(leaves):
        is_list = _are(value, dict)
        parts = list(zip(roles, path if is_list else path[:-1], strict=False))
        named = {role: " / ".join(part for its, part in parts if its == role) for role, _ in parts}
        measure = named.pop("measure", "")
        cells = {("", role): text for role, text in named.items() if role}
        if is_list:
            inner = (row for one in value for row in _rows(name, one, len(path)))
            rows |= {
                (k, i): cells | {(up or measure, at): x for (up, at), x in row.items()}
                for i, row in enumerate(inner)
            }
        elif parts:
            rows.setdefault(tuple(named.items()), cells)[measure, path[-1]] = value
    return list(rows.values())
