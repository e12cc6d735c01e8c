"""Loops that run uncompiled until compiling them pays.

They give the same bits either way, so no result depends on when they were compiled, or on what
Numba's cache holds. The rule is that a process waits for the compiler no longer, in all, than it
has run such loops uncompiled. Each loop is compiled by itself, so no single wait is long.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .fallback import can_compile, load_compiled, or_uncompiled, using_the_compiler

# In seconds, on a slow machine: to start Numba, to load a loop from its cache, and to compile one.
_TO_START, _TO_LOAD, _TO_COMPILE = 1.0, 0.02, 2.5
_TO_COMPILE_LONG = 6.0


@dataclass
class _Account:
    credit: float = 0.0  # the seconds that loops have run uncompiled, less those spent compiling


_account = _Account()
_loops: list[Loop] = []


def compile_from_now_on() -> None:
    _account.credit = math.inf


class Loop:
    """`prepare` makes the loop's `compiling.Prepared`. Its arguments' types must never change."""

    def __init__(self, prepare: Callable[..., Any], is_long: bool = False) -> None:
        self._prepare = prepare
        self._to_compile = _TO_COMPILE_LONG if is_long else _TO_COMPILE
        self._prepared: Any = None
        self._wait = _TO_LOAD  # that is expected; more, once the cache is found to lack it
        self.compiled: Any = None
        _loops.append(self)

    def interpret(self, function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments)
        _account.credit += time.perf_counter() - started
        return result

    def compile_if_it_pays(self, arguments: tuple[Any, ...], *to_prepare: Any) -> bool:
        has_started = f"{__package__}.compiling" in sys.modules
        if _account.credit < (self._wait if has_started else _TO_START):
            return False
        started = time.perf_counter()
        self.compiled = or_uncompiled(lambda: self._compile(arguments, to_prepare))
        _account.credit -= time.perf_counter() - started
        return self.compiled is not None

    def _compile(self, arguments: tuple[Any, ...], to_prepare: tuple[Any, ...]) -> Any:
        if not can_compile():
            return None
        with using_the_compiler():
            if self._prepared is None:
                self._prepared = self._prepare(*to_prepare)
                self._wait = _TO_LOAD if self._prepared.is_cached() else self._to_compile
            if _account.credit < self._wait:
                return None
            return load_compiled("_runtime.compiling").entry_point(self._prepared, arguments)


def scalar_loop(function: Callable[..., None]) -> Callable[..., None]:
    """A decorator for a plain loop over arrays. It must not divide, call or allocate."""
    loop = Loop(lambda: load_compiled("_runtime.compiling").prepared_loop(function))

    def run(*arrays: np.ndarray) -> None:
        if not all(array.flags.c_contiguous for array in arrays):  # compiled, it would misread one
            raise ValueError(f"{function.__name__} takes only contiguous arrays")
        if loop.compiled is not None or loop.compile_if_it_pays(arrays):
            return loop.compiled(*arrays)
        # A memoryview's elements are several times quicker than NumPy's scalars.
        return loop.interpret(function, *(array.data for array in arrays))

    return run
