"""log and exp on `Lanes`, with no branch and no vector maths library, to a few ulp."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..elementary import where
from . import lanes


def _format(kind: lanes.Lanes) -> tuple[Any, int, int]:
    """The float type, its mantissa bits and its exponent bias."""
    return (np.float32, 23, 127) if kind.dtype.bitwidth == 32 else (np.float64, 52, 1023)


def _bit_pattern(real: Any, value: float) -> int:
    return int(real(value).view(f"i{real().itemsize}"))


def log_polynomial(kind: lanes.Lanes) -> Any:
    real, bits, bias = _format(kind)
    series = tuple(2 / (2 * k + 1) for k in reversed(range(5 if bits == 23 else 11)))
    tiny = float(np.finfo(real).tiny)
    lift = 2.0**bits
    mantissa = (1 << bits) - 1
    one, root_half, lifted = (_bit_pattern(real, v) for v in (1, math.sqrt(0.5), lift))
    ln2 = math.log(2)

    def polynomial(x: Any) -> Any:
        # x = 2**k * f with f near 1, and log f = 2 atanh((f - 1) / (f + 1)).
        # Adding the bits of 1 less those of sqrt(1/2) leaves k + bias in the exponent's field, and
        # the bits of f less those of sqrt(1/2) in the mantissa's.
        subnormal = x < tiny
        raw = lanes.bits_add(where(subnormal, x * lift, x), one - root_half)
        k = lanes.bits_add(lanes.bits_right(raw, bits), lifted) - (lift + bias)
        f = lanes.bits_add(lanes.bits_and(raw, mantissa), root_half)
        s = (f - 1) / (f + 1)
        result = where(subnormal, k - bits, k) * ln2 + s * lanes.horner(s * s, series)
        return where(x <= 0, -np.inf, where(x < np.inf, result, x))

    return polynomial


def exp_polynomial(kind: lanes.Lanes, minus_one: bool = False) -> Any:
    _, bits, bias = _format(kind)
    series = tuple(1 / math.factorial(k) for k in range(7 if bits == 23 else 13, 0, -1))
    # ln 2 in two parts, the first short enough that its product with k is exact.
    ln2_high = 0.693359375
    ln2_low = -2.1219444005469057e-4
    log2e = 1 / math.log(2)
    # Adding this rounds to a whole number and leaves that, plus the bias, in the lowest bits.
    rounder = 1.5 * 2.0**bits + bias
    limit = (bias + bits + 3) * math.log(2)

    def polynomial(x: Any) -> Any:
        # x = k ln 2 + r with r small. 2**k comes in two halves, to overflow and underflow rightly.
        x = where(x < -limit, -limit, where(x > limit, limit, x))
        k = (x * log2e + rounder) - rounder
        r = (x - k * ln2_high) - k * ln2_low
        rest = r * lanes.horner(r, series)
        half = k * 0.5 + rounder
        other_half = (k - (half - rounder)) + rounder
        result = (1 + rest) * lanes.bits_left(half, bits) * lanes.bits_left(other_half, bits)
        return where(k == 0, rest, result - 1) if minus_one else result

    return polynomial
