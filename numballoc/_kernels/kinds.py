"""Sorts jobs into kinds: by a hash of their numbers, and then a check that it told them apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from .compiling import inline

Array = np.ndarray

_SPREADER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, as in Fibonacci hashing
_HALF = np.uint64(32)


@inline
def _bits(x: float) -> Any:
    return np.float64(x + 0.0).view(np.uint64)  # the sum turns -0 into 0


def stir(table: Array, codes: Array) -> None:
    """Mixes each row of `table` into its code."""
    for i in range(len(codes)):
        code = codes[i]
        for j in range(table.shape[1]):
            code = (code ^ _bits(table[i, j])) * _SPREADER
            code ^= code >> _HALF
        codes[i] = code


def number(
    codes: Array, slots: Array, known: Array, counts: Array, found: int, kinds: Array
) -> int:
    """Numbers the codes as they first appear. Returns how many there are, or -1 if too many.

    `known` and `counts` have those `found` so far. The hash table `slots` has their numbers from 1,
    and its length is a power of two.
    """
    last_slot = np.uint64(len(slots) - 1)
    for i in range(len(codes)):
        slot = (codes[i] * _SPREADER) >> _HALF & last_slot
        while slots[slot] and known[slots[slot] - np.uint64(1)] != codes[i]:
            slot = (slot + np.uint64(1)) & last_slot
        if not slots[slot]:
            if found == len(known):
                return -1
            known[found], slots[slot], found = codes[i], found + 1, found + 1
        kind = slots[slot] - np.uint64(1)
        kinds[i] = kind
        counts[kind] += 1
    return found


def agree(table: Array, kinds: Array, distinct: Array) -> bool:
    """Whether each row of `table` is that of its kind in `distinct`."""
    difference = np.uint64(0)
    for i in range(len(kinds)):
        for j in range(table.shape[1]):
            difference |= _bits(table[i, j]) ^ _bits(distinct[kinds[i], j])
    return not difference
