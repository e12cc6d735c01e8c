"""The few operations that a formula needs beyond arithmetic, here for NumPy values.

`lowering` gives each to a compiled scalar (a CUDA thread's job) and to `Lanes` (a CPU tile).
"""

from __future__ import annotations

from typing import Any

import numpy as np


def like(x: Any, value: Any) -> Any:
    """`value` in the type of `x`. A bare literal would turn a float32 scalar into float64."""
    return x.dtype.type(value)


def entry(vector: Any, j: Any) -> Any:
    """vector[j], even for a named tuple that works its entries out. Numba would pick a field."""
    return vector[j]


def where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)[()]


def anywhere(condition: Any) -> Any:
    return np.count_nonzero(condition)


def lesser(least: Any, x: Any) -> Any:
    """The minimum, in which an `x` of NaN does not count."""
    return where(x < least, x, least)


def greater(most: Any, x: Any) -> Any:
    """The maximum, in which an `x` of NaN does not count."""
    return where(x > most, x, most)


def log(x: Any) -> Any:
    return np.log(x)


def exp(x: Any) -> Any:
    return np.exp(x)


def expm1(x: Any) -> Any:
    return np.expm1(x)
