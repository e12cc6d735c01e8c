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
from pathlib import Path

_PF_FORKNOEXEC = 0x40  # Linux's flag for a process that was forked, and has not called exec


def _may_have_inherited_a_pool() -> bool:
    """For when we are imported only after a fork."""
    try:
        # The flags are the 9th field. The 2nd is the program's name, which may hold any character.
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if not flags & _PF_FORKNOEXEC:
            return False
        return b"libgomp" in Path("/proc/self/maps").read_bytes()
    except (OSError, ValueError, IndexError):  # not Linux
        is_child = multiprocessing.parent_process() is not None
        return is_child and multiprocessing.get_start_method(allow_none=True) == "fork"


_lock = threading.Lock()
_is_inherited = _may_have_inherited_a_pool()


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


@contextmanager
def keeping_the_start_method() -> Iterator[None]:
    """Numba asks for multiprocessing's start method as it starts its threads, and that fixes it."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)
