"""The checksum of a saved state. It holds however the file's JSON is written.

Spacing and the order of keys do not count. Nor does it count that jq and JavaScript write 2.0 as 2.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any

# Under these keys, numbers are integers. Under all others they are floats.
_INTEGERS = {
    "name", "team", "teams", "kind", "round", "rounds", "resource", "left_out", "has_no_room",
    "min_run", "max_iter", "priority", "priorities", "parent", "is_taken", "is_correctable",
    "was_placed",
}  # fmt: skip


def canonical(state: Any) -> bytes:
    return json.dumps(state, sort_keys=True, separators=(",", ":")).encode("ascii")


def checksum(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


def matches(state: Any, expected: Any) -> bool:
    if checksum(canonical(state)) == expected:
        return True
    try:
        return checksum(canonical(_as_written(state))) == expected
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):  # no such state
        return False


def _as_written(data: Any, key: str = "") -> Any:
    """With 2.0 for each 2 that was a float."""
    if key == "settings":
        return {name: _setting_as_written(value, name) for name, value in data.items()}
    if isinstance(data, dict):
        return {name: _as_written(value, name) for name, value in data.items()}
    if isinstance(data, list):
        return data if key in _INTEGERS else [_as_written(item) for item in data]
    return float(data) if type(data) is int and key not in _INTEGERS else data


def _setting_as_written(setting: Any, key: str = "") -> Any:
    """A list is of pairs, of which the first is a name."""
    if isinstance(setting, list):
        return [[name, _setting_as_written(value)] for name, value in setting]
    return _as_written(setting, key)
