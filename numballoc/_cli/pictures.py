"""What --plot does with a figure."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from .._extras import require
from .._files.output.destination import check_destination
from .._files.output.writing import check_suffix


def check_picture(path: str, inputs: Sequence[str]) -> None:
    check_destination(path, inputs)
    check_suffix(path, (".png", ".svg", ".pdf"))
    require("matplotlib", "plot")


def save_picture(file: IO[bytes], path: str, draw: Callable[[], Any]) -> list[str]:
    """Returns notes on what it could not show."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        draw().savefig(file, format=Path(path).suffix.lower()[1:])
    if any("Glyph" in str(warning.message) for warning in caught):
        return [f"the font of {path} lacks letters of some names; set font.family in matplotlibrc"]
    return []
