"""Loops that Python runs until compiling them pays.

They use only + - * /, square roots and comparisons, in a fixed order. So they give the same bits
either way, and no result depends on when they were compiled, or on what Numba's cache holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .clock import clock
from .fallback import can_compile, load_compiled, or_uncompiled, using_the_compiler

# A process interprets for about as long as it would otherwise wait: to import Numba and load its
# cache or, if that lacks the loops, to compile them.
_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 1.0, 3.0


@dataclass
class _Seconds:
    interpreted: float = 0.0  # so far, by all loops
    expected: float = 0.0  # of the longest task that was announced for the scalar loops


_seconds = _Seconds()


def expect(seconds: float) -> None:
    """Announces a task for the scalar loops that would take about this long, if interpreted."""
    _seconds.expected = max(_seconds.expected, seconds)


def compile_from_now_on() -> None:
    _seconds.interpreted = math.inf


class Loop:
    """A function that is compiled once that pays. Its arguments must always have the same types."""

    def __init__(self, function: Callable[..., Any], is_tiled: bool) -> None:
        self._function, self._is_tiled = function, is_tiled
        self._prepared: Any = None
        self._is_cached = False
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self._compiled = or_uncompiled(lambda: self._compile_if_it_pays(arguments))
        if self._compiled is not None:
            return self._compiled(*arguments)
        started = clock()
        function = self._function
        result = function(*arguments) if self._is_tiled else _on_python_floats(function, arguments)
        _seconds.interpreted += max(clock() - started, 0)
        return result

    def _compile_if_it_pays(self, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
        seconds = _seconds.interpreted + (0 if self._is_tiled else _seconds.expected)
        if seconds < _SECONDS_TO_LOAD or not can_compile():
            return None
        with using_the_compiler():
            if self._prepared is None:
                maker = load_compiled(
                    "_kernels.simd.tiling" if self._is_tiled else "_runtime.compiling"
                )
                self._prepared = maker.prepared_loop(self._function)
                self._is_cached = self._prepared.is_cached()
            if self._is_cached or seconds >= _SECONDS_TO_COMPILE:
                return load_compiled("_runtime.compiling").entry_point(self._prepared, arguments)
        return None


def _on_python_floats(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Through memoryviews, whose elements are several times quicker than NumPy's scalars.

    Python refuses to divide by 0, where the compiled loop gives inf or NaN. NumPy's scalars give
    those too, so the loop then starts again on them.
    """
    before: list[tuple[np.ndarray, np.ndarray]] = []

    def viewed(value: Any) -> Any:
        if hasattr(value, "_fields"):  # a named tuple
            return type(value)(*map(viewed, value))
        if not isinstance(value, np.ndarray):
            return value
        if value.flags.writeable:
            before.append((value, value.copy()))
        return value.data

    try:
        return function(*map(viewed, arguments))
    except ZeroDivisionError:
        for array, copy in before:
            array[:] = copy
        return function(*arguments)


def scalar_loop(function: Callable[..., Any]) -> Loop:
    """A decorator for a plain loop over arrays, which calls and allocates nothing."""
    return Loop(function, is_tiled=False)


def tiled_loop(function: Callable[..., Any]) -> Loop:
    """A decorator for a step of `small_steps`, which runs on whole rows or else tile by tile."""
    return Loop(function, is_tiled=True)
