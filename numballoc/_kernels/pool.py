"""Keeps a solve from harming the process that hosts it.

Numba aborts the process if two threads enter its workqueue pool at once, or if a forked child
enters the GNU OpenMP pool of its parent; if another library started that pool, the child hangs.
Such callers run the chunks themselves, which gives the same bits.
"""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
# We may be imported only after the fork.
_is_inherited = (
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) == "fork"
)


def _after_fork() -> None:
    global _is_inherited
    _is_inherited = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def thread_pool(wanted: bool) -> Iterator[bool]:
    """Yields whether this thread may use Numba's pool."""
    granted = wanted and not _is_inherited and _lock.acquire(blocking=False)
    try:
        yield granted
    finally:
        if granted:
            _lock.release()
