"""Turns a column of each of Arrow's types into cells.

Numbers and durations keep their values. Any other type becomes text that cannot pass for a number.
So it may name a job, or stand in a column that is ignored, but is refused as a throughput.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ..._extras import require
from .grid import TEXT, Cells

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_BRACKETS = {"left": "[)", "right": "(]", "both": "[]", "neither": "()"}


def cells_of(field: Any, column: Any) -> Cells:
    """`column` is a chunked array, and so is the text of the cells."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        storage = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        details = kind.__arrow_ext_serialize__() if isinstance(kind, pa.ExtensionType) else b""
        return Cells(_extension_text(kind.extension_name, details, storage), None)
    # An extension type that no imported module knows comes as its storage, which may be numbers.
    if name := (field.metadata or {}).get(b"ARROW:extension:name"):
        details = field.metadata.get(b"ARROW:extension:metadata", b"")
        return Cells(_extension_text(name.decode(), details, column), None)
    if pa.types.is_dictionary(kind):
        return cells_of(field, column.cast(kind.value_type))
    if pa.types.is_duration(kind):
        seconds = pc.divide(_floats(column.cast(pa.int64())), _PER_SECOND[kind.unit])
        unit = pa.scalar("s", TEXT)
        text = pc.binary_join_element_wise(seconds.cast(TEXT), unit, pa.scalar(" ", TEXT))
        return Cells(text, seconds.to_numpy())
    if pa.types.is_decimal(kind):
        text = column.cast(TEXT)
        return Cells(text, _floats(text).to_numpy())
    if pa.types.is_float16(kind):
        column = column.cast(pa.float32())
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        # The text keeps every digit of an id that a float would round.
        return Cells(column.cast(TEXT), _floats(column).to_numpy())
    return Cells(_text(column), None)


def _floats(column: Any) -> Any:
    return column.cast(pa.float64(), safe=False)


def _text(column: Any) -> Any:
    kind = column.type
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        return _each(column, _text_or_hex)
    try:
        return column.cast(TEXT)  # text, nulls, booleans, timestamps, dates and times of day
    except pa.ArrowException:
        return _each(column, str)  # lists, structures and maps


def _each(column: Any, write: Callable[[Any], str]) -> Any:
    try:
        cells = [None if cell is None else write(cell) for cell in column.to_pylist()]
    except (ValueError, OverflowError, KeyError):  # such as a date beyond Python's range
        cells = [f"<{column.type}>"] * len(column)
    return pa.chunked_array([cells], TEXT)


def _text_or_hex(cell: bytes) -> str:
    """Some programs store their text as bytes."""
    text = cell.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{cell.hex()}"


def _extension_text(name: str, details: bytes, storage: Any) -> Any:
    if name == "arrow.uuid":
        return _each(storage, lambda cell: str(uuid.UUID(bytes=cell)))
    if name == "arrow.bool8":
        return _text(storage.cast(pa.bool_()))
    if name == "pandas.interval":
        ends = _BRACKETS[json.loads(details)["closed"]]
        return _each(storage, lambda cell: f"{ends[0]}{cell['left']}, {cell['right']}{ends[1]}")
    if name == "pandas.period":
        period = require("pandas", "tables").Period
        frequency = json.loads(details)["freq"]
        return _each(storage, lambda cell: _period_text(period(ordinal=cell, freq=frequency)))
    if pa.types.is_primitive(storage.type) or pa.types.is_decimal(storage.type):
        return _each(storage, lambda cell: f"{name} {cell}")  # its meaning is not known
    return _text(storage)


def _period_text(period: Any) -> str:
    text = str(period)
    return f"year {text}" if text.isdigit() else text
