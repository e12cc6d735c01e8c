"""The few operations that a formula needs beyond arithmetic, for every kind of number.

Each works on NumPy values in Python, on a compiled scalar (a CUDA thread's job) and on `Lanes`
(a CPU tile of jobs). On lanes, log and exp are branch-free polynomials, good to a few units in
the last place, so they need no vector maths library.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import overload

from . import simd
from .compiling import INLINE, copy_of, inline


def _compiled(scalar: Any, for_lanes: Any) -> Any:
    """Gives a Python function its compiled versions; `for_lanes` maps a lane type to one."""

    def register(function: Any) -> Any:
        def choose(x: Any, *_: Any) -> Any:
            version = for_lanes(x) if isinstance(x, simd.Lanes) else scalar
            # Numba names a symbol after its function; cached kernels must not mix lambdas up.
            return copy_of(version, f"_{function.__name__}")

        overload(function, jit_options=INLINE, strict=False)(choose)
        return function

    return register


@_compiled(lambda x, value: type(x)(value), lambda _: lambda x, value: simd.spread(x, value))
def like(x: Any, value: float) -> Any:
    """`value` in the type of `x`. A bare literal would turn a float32 scalar into float64."""
    return np.full_like(x, value)[()]


@_compiled(lambda c, x, y: x if c else y, lambda _: lambda c, x, y: simd.select(c, x, y))
def where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)[()]


@_compiled(lambda c: c, lambda _: lambda c: simd.any_lane(c))
def anywhere(condition: Any) -> Any:
    return np.any(condition)


@inline
def lesser(least: Any, x: Any) -> Any:
    """The minimum, in which an `x` of NaN does not count."""
    return where(x < least, x, least)


@inline
def clip(x: Any, low: Any, high: Any) -> Any:
    """`x` within the bounds; NaN becomes `low`."""
    x = where(x > low, x, low)
    return where(x < high, x, high)


def _format(lanes: simd.Lanes) -> tuple[Any, int, int]:
    """The float type, its mantissa bits and its exponent bias."""
    return (np.float32, 23, 127) if lanes.dtype.bitwidth == 32 else (np.float64, 52, 1023)


def _bit_pattern(real: Any, value: float) -> int:
    return int(real(value).view(f"i{real().itemsize}"))


def _log_polynomial(lanes: simd.Lanes) -> Any:
    real, bits, bias = _format(lanes)
    series = tuple(2 / (2 * k + 1) for k in reversed(range(5 if bits == 23 else 11)))
    tiny, lift, mantissa = float(np.finfo(real).tiny), 2.0**bits, (1 << bits) - 1
    one, root_half, lifted = (_bit_pattern(real, v) for v in (1, math.sqrt(0.5), lift))
    ln2 = math.log(2)

    def polynomial(x: Any) -> Any:
        # x = 2**k * f with f near 1, and log f = 2 atanh((f - 1) / (f + 1)).
        subnormal = x < tiny
        raw = simd.bits_add(simd.select(subnormal, x * lift, x), one - root_half)
        k = simd.bits_add(simd.bits_right(raw, bits), lifted) - (lift + bias)
        f = simd.bits_add(simd.bits_and(raw, mantissa), root_half)
        s = (f - 1) / (f + 1)
        result = simd.select(subnormal, k - bits, k) * ln2 + s * simd.horner(s * s, series)
        return simd.select(x <= 0, -np.inf, simd.select(x < np.inf, result, x))

    return polynomial


def _exp_polynomial(lanes: simd.Lanes, minus_one: bool = False) -> Any:
    _, bits, bias = _format(lanes)
    series = tuple(1 / math.factorial(k) for k in range(7 if bits == 23 else 13, 0, -1))
    # ln 2 in two parts, the first short enough that its product with k is exact.
    ln2_high, ln2_low, log2e = 0.693359375, -2.1219444005469057e-4, 1 / math.log(2)
    # Adding this rounds to a whole number and leaves that, plus the bias, in the lowest bits.
    rounder = 1.5 * 2.0**bits + bias
    limit = (bias + bits + 3) * math.log(2)

    def polynomial(x: Any) -> Any:
        # x = k ln 2 + r with r small. 2**k comes in two halves, to overflow and underflow rightly.
        x = simd.select(x < -limit, -limit, simd.select(x > limit, limit, x))
        k = (x * log2e + rounder) - rounder
        r = (x - k * ln2_high) - k * ln2_low
        rest = r * simd.horner(r, series)
        half = k * 0.5 + rounder
        other_half = (k - (half - rounder)) + rounder
        result = (1 + rest) * simd.bits_left(half, bits) * simd.bits_left(other_half, bits)
        return simd.select(k == 0, rest, result - 1) if minus_one else result

    return polynomial


@_compiled(lambda x: math.log(x), _log_polynomial)
def log(x: Any) -> Any:
    return np.log(x)


@_compiled(lambda x: math.exp(x), _exp_polynomial)
def exp(x: Any) -> Any:
    return np.exp(x)


@_compiled(lambda x: math.expm1(x), lambda lanes: _exp_polynomial(lanes, minus_one=True))
def expm1(x: Any) -> Any:
    return np.expm1(x)
