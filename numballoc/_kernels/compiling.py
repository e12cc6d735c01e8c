"""Every compile option, in one place.

The sweeps use no fastmath: without it LLVM may not reorder arithmetic, so the serial and the
threaded kernel round alike and break ties alike.
"""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives infinity; a branch that raises would stop vectorisation.
OPTIONS: dict[str, Any] = {"error_model": "numpy"}
INLINE: dict[str, Any] = {**OPTIONS, "forceinline": True}


def inline(function: F) -> F:
    """A scalar function that Python, the CPU kernels and the CUDA kernels can all call."""
    return register_jitable(**INLINE)(function)


def loop(function: F) -> F:
    """A CPU function that allocates nothing, so its arrays need no atomic reference counts."""
    return register_jitable(**OPTIONS, _nrt=False)(function)


def linear_algebra(function: F) -> F:
    """A `loop` outside the sweeps, whose sums LLVM may reorder so as to vectorise them."""
    return register_jitable(**OPTIONS, _nrt=False, fastmath={"reassoc", "contract"})(function)


def copy_of(function: Any, name: str, variables: dict[str, Any] | None = None) -> Any:
    """The same function under another name, so that compiling it leaves the original alone."""
    variables = function.__globals__ if variables is None else variables
    twin = FunctionType(
        function.__code__, variables, name, function.__defaults__, function.__closure__
    )
    twin.__qualname__ = name
    return twin


@cache
def entry_point(
    function: Any, variant: str = "", parallel: bool = False, on_disk: bool = True
) -> Any:
    """`function` compiled for calls from Python. Each `variant` must have a single signature.

    Numba's disk cache goes by name. It ignores options and changes to other files, and two
    processes that save different signatures at once can swap them. So the name covers all three.
    """
    named = copy_of(function, f"{function.__name__}_{variant}_{int(parallel)}_{_source_digest()}")
    options = {**OPTIONS, "nogil": True, "parallel": parallel}
    try:
        return numba.njit(named, cache=on_disk, **options)
    except RuntimeError:  # no cache directory is writable
        return numba.njit(named, **options)


class _CompileTimer(event.Listener):
    """Adds up the time in which any thread holds the compiler, to compile or to load its cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def on_start(self, _: Any) -> None:
        self._starts.append(time.perf_counter())

    def on_end(self, _: Any) -> None:
        started = self._starts.pop() if self._starts else time.perf_counter()
        if not self._starts:
            self.seconds += time.perf_counter() - started


compile_timer = _CompileTimer()
event.register("numba:compiler_lock", compile_timer)


def clock() -> float:
    """Seconds on a clock that stands still during compiling."""
    return time.perf_counter() - compile_timer.seconds


@cache
def _source_digest() -> str:
    shared = ("compiling", "elementary", "forms", "hull", "layout", "simd")
    sources = [Path(__file__).with_name(f"{name}.py") for name in shared]
    text = b"".join(path.read_bytes() for path in sources if path.exists())
    return hashlib.sha256(text).hexdigest()[:8]
