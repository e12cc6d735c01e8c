"""JSON and JSON Lines. Only `read_json` needs the extra `tables`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from .model import NAME_HEADERS, FileError, key, quoted

if TYPE_CHECKING:
    from .grid import Grid

MAX_NESTING = 16
_TOO_DEEP = f"its JSON is nested more than {MAX_NESTING} deep, the most that is read"


def parse(name: str, text: str) -> list[Any]:
    """Each document in the text: one, or one a line."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            labels = sorted(label for label, _ in pairs)
            twice = next(a for a, b in zip(labels, labels[1:], strict=False) if a == b)  # noqa: RUF007
            raise FileError(f"{name}: {quoted(twice)} is given twice in one object; keep one")
        return found

    decoder, documents, at = json.JSONDecoder(object_pairs_hook=unique), [], 0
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


def read_json(name: str, text: str, expected: Sequence[str]) -> Grid:
    from .grid import Grid

    documents, labels = parse(name, text), set(map(key, expected))
    data = documents[0] if len(documents) == 1 else documents
    if isinstance(data, dict) and {"columns", "data"} <= data.keys() and _are(data["data"], list):
        index = data.get("index") or [None] * len(data["data"])  # as pandas splits a frame
        data = [
            ["", *data["columns"]],
            *([i, *row] for i, row in zip(index, data["data"], strict=False)),
        ]
    if isinstance(data, dict) and not labels & set(map(key, data)):
        lists = [value for value in data.values() if _are(value, dict)]
        data = lists[0] if len(lists) == 1 else data  # records, beside a few facts about them
    if _are(data, list):
        return Grid.of_rows(name, data)
    if (
        isinstance(data, dict)
        and _are([*data.values()], list)
        and not any(_are(v, dict) for v in data.values())
    ):  # each is a column
        return Grid.of_rows(name, [[label, *cells] for label, cells in data.items()], turn=True)
    if isinstance(data, dict) and any(isinstance(v, dict) or _are(v, dict) for v in data.values()):
        records = _nested(name, data, labels)
    else:
        records = [_flat(name, record) for record in (data if _are(data, dict) else [data])]
    header = list(dict.fromkeys(label for record in records for label in record))
    Grid.check_size(name, len(records), len(header), len(text))
    rows = [header, *([record.get(label) for label in header] for record in records)]
    return Grid.of_rows(name, rows, first_row=0)


def _are(items: Any, kind: type) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(i, kind) for i in items)


def _leaves(name: str, data: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    if len(path) > MAX_NESTING:
        raise FileError(f"{name}: {_TOO_DEEP}")
    if _are(data, dict) and path:
        data = {f"\0{k}": record for k, record in enumerate(data)}  # keys that name nothing
    if not isinstance(data, dict):
        yield path or ("",), data
    for label, value in data.items() if isinstance(data, dict) else ():
        yield from _leaves(name, value, (*path, label))


def _flat(name: str, record: Any) -> dict[str, Any]:
    """A nested value goes by its own key, unless that is taken."""
    cells: dict[str, Any] = {}
    for path, value in _leaves(name, record):
        cells[".".join(path).replace("\0", "") if path[-1] in cells else path[-1]] = value
    return cells


def _nested(name: str, data: dict[str, Any], labels: set[str]) -> list[dict[str, Any]]:
    """The last key is the column. Of those before it, one may be a resource; the rest, the job."""
    by_column = any(key(label) in NAME_HEADERS for label in data)  # as pandas writes a frame
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for path, value in _leaves(name, data):
        if len(path) > 1:
            rows.setdefault(path[1:] if by_column else path[:-1], {})[
                path[0 if by_column else -1]
            ] = value
    if by_column:
        return list(rows.values())
    at = next((k for path in rows for k, part in enumerate(path) if key(part) in labels), None)
    records = []
    for path, cells in rows.items():
        job = " / ".join(part for k, part in enumerate(path) if k != at and part[:1] != "\0")
        resource = {} if at is None else {"resource": "".join(path[at : at + 1])}
        records.append(resource | ({"job": job} if job else {}) | cells)
    return records
