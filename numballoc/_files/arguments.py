"""Checks the arguments that `read_table` and `read_trace` share."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from .._runtime.loading import load


def each(value: Any) -> list[Any]:
    """One value or several, as a list."""
    is_one = isinstance(value, str | os.PathLike) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}; pass one of {choices}")


def read_hints(*, times: Any, decimal: Any, sheet: Any, ignore: Any, **others: Any) -> Any:
    """The `Hints` of the reader of tables, which is imported only now."""
    check_choice("times", times, (None, True, False))
    check_choice("decimal", decimal, (None, "point", "comma"))
    sheet = None if sheet is None else str(sheet)
    model = load("_files.tables.model")
    return model.Hints(times=times, decimal=decimal, sheet=sheet, ignore=each(ignore), **others)


def paths_and_resources(path: Any, resources: Any) -> tuple[list[str], list[Any]]:
    paths = list(map(os.fspath, each(path)))
    names = list(resources.keys()) if hasattr(resources, "keys") else each(resources)
    keys = {load("_files.tables.model").key(str(name)) for name in names}
    if not paths or not names or len(keys) < len(names):
        raise ValueError("give a path, and one or more resources whose names differ")
    return paths, names
