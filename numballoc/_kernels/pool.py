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
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _State:
    def __init__(self, pool_is_inherited: bool) -> None:
        self.pool_is_inherited = pool_is_inherited
        self.pool_lock, self.blas_lock = threading.Lock(), threading.Lock()
        self.solves = 0
        self.blas_limit: Any = None


# We may be imported only after the fork.
_state = _State(
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) == "fork"
)


def _after_fork() -> None:
    global _state
    limit, _state = _state.blas_limit, _State(pool_is_inherited=True)
    if limit is not None:  # the solves that held it do not go on in the child
        limit.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def thread_pool(wanted: bool) -> Iterator[bool]:
    """Yields whether this thread may use Numba's pool."""
    state = _state
    granted = wanted and not state.pool_is_inherited and state.pool_lock.acquire(blocking=False)
    try:
        yield granted
    finally:
        if granted:
            state.pool_lock.release()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def quiet_blas() -> Iterator[None]:
    """Limits BLAS to one thread while any solve runs: its pool would spin against Numba's."""
    state = _state
    with state.blas_lock:
        if state.solves == 0:
            state.blas_limit = _blas().limit(limits=1)
        state.solves += 1
    try:
        yield
    finally:
        with state.blas_lock:
            state.solves -= 1
            if state.solves == 0:
                state.blas_limit.restore_original_limits()
                state.blas_limit = None
