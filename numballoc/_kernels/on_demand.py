"""Loops that Python runs until compiling them pays.

They use only + - * / and comparisons, in a fixed order. So they give the same bits either way, and
no result depends on when they were compiled, or on what Numba's cache holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from .._loading import load

# A process interprets for about as long as importing Numba and loading its cache would take.
_PATIENCE_SECONDS = 0.5

_seconds_interpreted = 0.0


def expect(seconds: float) -> None:
    """Announces work that would take about this long if it were interpreted."""
    global _seconds_interpreted
    _seconds_interpreted += seconds


def compile_from_now_on() -> None:
    expect(math.inf)


class Loop:
    """A function that is compiled for the types of its first call after that has begun to pay.

    `build(function, arguments)` returns the compiled version.
    """

    def __init__(self, function: Callable[..., Any], build: Callable[..., Any]) -> None:
        self._function, self._build = function, build
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if _seconds_interpreted < _PATIENCE_SECONDS:
            return self._function(*arguments)
        if self._compiled is None:
            is_disabled = load("_kernels.compiling").is_disabled()
            self._compiled = self._function if is_disabled else self._build(self._function, arguments)
        return self._compiled(*arguments)


def scalar_loop(function: Callable[..., Any]) -> Loop:
    """A decorator for a plain loop over arrays, which calls no other function of ours."""
    return Loop(function, lambda *given: load("_kernels.compiling").compiled_for(*given))


def tiled_loop(function: Callable[..., Any]) -> Loop:
    """A decorator for a step of `small_steps`, which runs on whole rows or else tile by tile."""
    return Loop(function, lambda *given: load("_kernels.tiling").compiled_by_tiles(*given))
