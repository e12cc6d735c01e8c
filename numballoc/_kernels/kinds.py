"""Finds the *kinds* of jobs, which are sets of identical ones, by hashing."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray

COLUMNS = 4  # compared in one go; a fixed number, so that the loops over them are unrolled
# Powers of 2**64 over the golden ratio, as in Fibonacci hashing.
_SPREADERS = tuple(np.uint64(pow(0x9E3779B97F4A7C15, k + 1, 1 << 64)) for k in range(COLUMNS))
_HALF = np.uint64(32)
_ONE = np.uint64(1)


class Known(NamedTuple):
    """The kinds found so far, in order of first appearance."""

    slots: Array  # a hash table of their numbers, from 1; its length is a power of two
    values: Array  # each one's COLUMNS numbers, and then the kind that it was split from
    first_rows: Array
    counts: Array

    @classmethod
    def with_room_for(cls, most: int) -> Known:
        slots = np.zeros(2 << most.bit_length(), np.uint32)  # at least half stay empty
        return cls(slots, np.empty((most, COLUMNS + 1)), np.empty(most, np.intp), np.zeros(most))


def refine(columns: Any, kinds: Array, known: Known, start: int, found: int) -> int:
    """Splits `kinds` where the `columns` differ. Returns how many there are, or -1 if too many.

    These are the rows from `start` on, and those before them were of `found` kinds.
    """
    slots, values, first_rows, counts = known
    last_slot = np.uint64(len(slots) - 1)
    for i in range(np.uint64(len(kinds))):
        row = columns[0][i], columns[1][i], columns[2][i], columns[3][i], np.float64(kinds[i])
        code = np.uint64(kinds[i])
        for j in range(COLUMNS):
            bits = np.float64(row[j] + 0.0).view(np.uint64)  # the sum turns -0 into 0
            code += (bits >> _HALF | bits << _HALF) * _SPREADERS[j]
        slot = ((code ^ code >> _HALF) * _SPREADERS[0]) >> _HALF & last_slot
        while slots[slot]:  # linear probing
            kind = slots[slot] - _ONE
            is_same = True
            for j in range(COLUMNS + 1):
                known_value = values[kind, j]  # NaN is the same as NaN, or each would be a new kind
                is_same &= (known_value == row[j]) | (np.isnan(known_value) & np.isnan(row[j]))
            if is_same:
                break
            slot = (slot + _ONE) & last_slot
        else:  # a new kind
            if found == len(values):
                return -1
            for j in range(COLUMNS + 1):
                values[found, j] = row[j]
            kind = np.uint64(found)
            first_rows[found] = start + i
            found += 1
            slots[slot] = found
        kinds[i] = kind
        counts[kind] += 1
    return found


def repeat(shares: Array, kinds: Array, X: Array) -> None:
    """X = shares[kinds]."""
    for i in range(len(kinds)):
        for j in range(X.shape[1]):
            X[i, j] = shares[kinds[i], j]
