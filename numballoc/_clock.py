"""A clock that stands still while code is imported or compiled, which `time_limit` leaves out."""

from __future__ import annotations

import importlib
import os
import threading
import time
from typing import Any


class _Pauses:
    """Adds up the time in which any thread holds a pause."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def begin(self) -> None:
        self._starts.append(time.perf_counter())

    def end(self) -> None:
        started = self._starts.pop() if self._starts else time.perf_counter()
        if not self._starts:
            self.seconds += time.perf_counter() - started

    def is_held(self) -> bool:
        return bool(self._starts)


pauses = _Pauses()
_importing = threading.RLock()
_loaded: dict[str, Any] = {}


def clock() -> float:
    return time.perf_counter() - pauses.seconds


def load(name: str) -> Any:
    """A module of ours that `import numballoc` leaves out. Numba and SciPy take a second each."""
    if name not in _loaded:
        with _importing:
            pauses.begin()
            try:
                _loaded[name] = importlib.import_module(f"{__package__}.{name}")
            finally:
                pauses.end()
    return _loaded[name]


if hasattr(os, "register_at_fork"):  # a child forked in mid-import would get half a module
    os.register_at_fork(
        before=_importing.acquire,
        after_in_parent=_importing.release,
        after_in_child=_importing.release,
    )
