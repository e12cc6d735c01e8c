"""Limits BLAS to one thread while any solve runs: its pool would spin against Numba's.

OpenBLAS, unless built on OpenMP, has one limit for the whole process. threadpoolctl lets only one
thread set it, until that thread leaves a `with` block. The last solve to end may be on another
thread than the first to begin, so each change of the limit has a block of its own.
"""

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
        self.lock = threading.Lock()
        self.solves = 0
        self.lowered: dict[Any, int] = {}  # each library that we limited, and its threads before


_state = _State()


def _after_fork() -> None:
    global _state
    lowered = _state.lowered
    _state = _State()
    _state.lowered = _restore(lowered)  # the solves that held them do not go on in the child


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _controllers() -> tuple[Any, Any]:
    """One for the BLAS libraries, and one for none."""
    every = ThreadpoolController()
    return every.select(user_api="blas"), every.select(user_api=[])


def _set(counts: dict[Any, int]) -> set[Any]:
    """Returns the libraries that took their count. None does while another thread has control."""
    if not counts:
        return set()
    # This block limits no library. Leaving it gives up the control that setting a count takes.
    with _controllers()[1].limit(limits=1):
        for library, count in counts.items():
            library.set_num_threads(count)
    return {library for library, count in counts.items() if library.num_threads == count}


def _is_process_wide(library: Any) -> bool:
    return library.internal_api == "openblas" and library.threading_layer != "openmp"


def _libraries(are_process_wide: bool) -> list[Any]:
    every = _controllers()[0].lib_controllers
    return [library for library in every if _is_process_wide(library) == are_process_wide]


def _lower(libraries: list[Any]) -> dict[Any, int]:
    before = {library: library.num_threads for library in libraries}
    changed = _set({library: 1 for library, count in before.items() if count != 1})
    return {library: before[library] for library in changed}


def _restore(lowered: dict[Any, int]) -> dict[Any, int]:
    """Gives each library its threads back, unless other code has set another count meanwhile.

    Returns those that could not be set now.
    """
    due = {library: count for library, count in lowered.items() if library.num_threads == 1}
    done = _set(due)
    return {library: count for library, count in due.items() if library not in done}


@contextmanager
def quiet_blas() -> Iterator[None]:
    state = _state
    with state.lock:
        if state.solves == 0:
            state.lowered |= _lower(_libraries(are_process_wide=True))
        state.solves += 1
        # The other libraries' limit may be this thread's alone.
        of_this_thread = _lower(_libraries(are_process_wide=False))
    try:
        yield
    finally:
        with state.lock:
            _restore(of_this_thread)
            state.solves -= 1
            if state.solves == 0:
                state.lowered = _restore(state.lowered)
