"""The traces of the Gavel scheduler, and its table of throughputs."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._extras import require
from ..tables.grid import Grid
from ..tables.model import FileError, key, listed
from ..tables.numerals import Column
from .columns import read_fields
from .model import Rows, TraceHints

# A trace has no header. By the number of its fields: where each of ours is.
_POSITIONS = {
    7: {"kind": 0, "work": 4, "arrival": 5, "demand": 6},
    10: {"kind": 0, "work": 5, "demand": 6, "weight": 7, "arrival": 9},
}
_STEPS_FLAG = {7: 2, 10: 3}  # the field with the training script's own option, such as --steps
_KIND_AND_GPUS = re.compile(r"\('(.*)', (\d+)\)")


def is_gavel(text: str) -> bool:
    fields = text.lstrip("\n").partition("\n")[0].split("\t")
    at = _STEPS_FLAG.get(len(fields))
    return (
        at is not None and bool(re.match(r"--?[a-z]", fields[at])) and fields[at + 1] in ("0", "1")
    )


def read_gavel(name: str, text: str, hints: TraceHints) -> Rows:
    """The file's name is that of the jobs' team."""
    if hints.columns:
        raise FileError(f"{name}: it is one of Gavel's traces, whose columns have no names")
    lines = [line.split("\t") if line.strip() else [] for line in text.split("\n")]
    width = len(next(filter(None, lines)))
    for i, line in enumerate(lines):
        if line and len(line) != width:
            raise FileError(f"{name}, row {i + 1}: it has {len(line)} fields, not {width}")
    positions = _POSITIONS[width]
    cells = [[line[j] for j in positions.values()] if line else [] for line in lines]
    grid = Grid.of_rows(name, cells, delimiter=",")  # so that a point is a decimal mark
    if len(grid.columns) < len(positions):
        raise FileError(f"{name}: one of its fields {listed(list(positions))} is always blank")
    fields = {field: Column(grid, j, field) for j, field in enumerate(positions)}
    values, _, _ = read_fields(fields, [], hints, [])
    for field in positions.keys() - {"kind"}:
        fields[field].require(~np.isnan(values[field]), "is not a number")
    frame = require("pandas", "tables").DataFrame(values | {"team": Path(name).stem})
    notes = ["each of Gavel's traces is a team, and a job's work is its steps"]
    return Rows(name, frame, notes=notes + ["ignored the jobs' SLOs"] * (width == 10))


def read_throughputs(
    name: str, text: str, resources: Sequence[str]
) -> dict[tuple[str, float], list[float]] | None:
    """Steps per second when alone, by kind of job and number of GPUs. None for another file."""
    try:
        table = {
            key(gpu): {kind: float(own["null"]) for kind, own in kinds.items()}
            for gpu, kinds in json.loads(text).items()
        }
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    kinds = {kind: _KIND_AND_GPUS.fullmatch(kind) for own in table.values() for kind in own}
    if not kinds or not all(kinds.values()):
        return None
    if lacking := [resource for resource in resources if key(resource) not in table]:
        raise FileError(
            f"{name}: it has no speeds on {listed(lacking)}, only {listed(list(table))}"
        )
    return {
        (key(match[1]), float(match[2])): [table[key(gpu)].get(kind, 0) for gpu in resources]
        for kind, match in kinds.items()
        if match
    }
