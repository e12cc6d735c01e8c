"""Numbers and small tables as plain text."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

# The characters that XML forbids, and so SVG and xlsx too.
NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_NAME = 48


def finite(value: float) -> float | None:
    """For JSON, which has no infinity."""
    return float(value) if math.isfinite(value) else None


def figure(value: float | None) -> str:
    """Four significant digits, without an exponent for numbers of everyday size."""
    if value is None:
        return "inf"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def printable(name: object) -> str:
    text = str(name) if str(name).isprintable() else repr(name)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """Names on the left, and the other columns to the right."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for name, *rest in cells
    )


def percent_at_most(fraction: float) -> float:
    """Rounded down to two decimals, so that what a message promises can be had."""
    return math.floor(fraction * 1e4 + 1e-6) / 100
