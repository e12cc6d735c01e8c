"""Limits BLAS to one thread while any solve runs: its pool would spin against Numba's."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _State:
    def __init__(self) -> None:
        self.lock, self.solves = threading.Lock(), 0
        self.limit: Any = None


_state = _State()


def _after_fork() -> None:
    global _state
    limit, _state = _state.limit, _State()
    if limit is not None:  # the solves that held it do not go on in the child
        limit.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def quiet_blas() -> Iterator[None]:
    state = _state
    with state.lock:
        if state.solves == 0:
            state.limit = _blas().limit(limits=1)
        state.solves += 1
    try:
        yield
    finally:
        with state.lock:
            state.solves -= 1
            if state.solves == 0:
                state.limit.restore_original_limits()
                state.limit = None
