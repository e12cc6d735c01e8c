"""Imports what needs Numba or SciPy on first use, safely beside threads and forks."""

from __future__ import annotations

import importlib
import logging  # noqa: F401 - see the end
import os
import threading
from typing import Any

from .clock import pauses

_importing = threading.RLock()
_loaded: dict[str, Any] = {}


def load(name: str) -> Any:
    """A module of ours that `import numballoc` leaves out. Numba and SciPy take a second each."""
    if name not in _loaded:
        with _importing:
            pauses.begin()
            try:
                _loaded[name] = importlib.import_module(f"numballoc.{name}")
            finally:
                pauses.end()
    return _loaded[name]


# A child forked in mid-import would get half a module, and one forked in mid-compile would wait for
# ever for a thread that it does not have. So a fork takes these, in the order that an import does.
fork_locks: list[Any] = [_importing]
_taken: list[Any] = []


def _before_fork() -> None:
    for lock in fork_locks:  # it may grow while we wait
        lock.acquire()
        _taken.append(lock)


def _after_fork() -> None:
    taken, _taken[:] = _taken[::-1], []
    for lock in taken:
        lock.release()


# The hook registered last runs first. An import needs logging's lock, so that hook must be older.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
