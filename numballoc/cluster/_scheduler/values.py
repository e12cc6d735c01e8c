"""Checks the names, numbers and mappings that a scheduler is given."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from ..._input.labels import labelled_items, plain

Name = str | int

NO_TEAM = ""  # the label of the jobs that have none, where others have

# A number that the solver cannot carry would stop every later step, so it is refused at once. With
# these, any product of a few of them fits float64.
SMALLEST, LARGEST = 1e-30, 1e30
MOST_PRIORITY = 10**15  # any reader of JSON keeps this exact


def read_name(name: Any, what: str) -> Name:
    """Only text and integers come back from JSON as they were."""
    if isinstance(name, str):
        return str.__str__(plain(name))  # of a subclass such as an enum, its value
    if isinstance(name, bool) or not isinstance(name, numbers.Integral):
        raise TypeError(f"{what} is named {name!r}; a name must be text or an integer")
    return int(name)


def read_number(value: Any, what: str, *, zero: bool = False, inf: bool = False) -> float:
    """A positive number; `zero` and `inf` admit those too."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} is {value!r}; it must be a number")
    number = plain(value)  # not yet a float, which a huge integer would overflow
    if (zero and number == 0) or (inf and number == math.inf):
        return abs(float(number))
    if not 0 < number < math.inf:
        rule = ("0 or more" if zero else "positive") + (", or inf" if inf else " and finite")
        raise ValueError(f"{what} is {number}; it must be {rule}")
    if not SMALLEST <= number <= LARGEST:
        raise ValueError(
            f"{what} is {number}; use units in which it lies between {SMALLEST:g} and {LARGEST:g}"
        )
    return float(number)


def read_priority(value: Any, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} is {value!r}; it must be an integer")
    if abs(int(value)) > MOST_PRIORITY:
        raise ValueError(f"{what} is {value}; it must lie between -1e15 and 1e15")
    return int(value)


def is_mapping(value: Any, what: str) -> bool:
    return labelled_items(value, what) is not None


def read_mapping(value: Any, what: str, kind: str) -> dict[Name, Any]:
    """A mapping, a Series, or the rows of a table. Its labels each name a `kind`."""
    if (pairs := labelled_items(value, what)) is None:
        raise TypeError(f"{what} is a {type(value).__name__}; it must be a mapping by {kind}")
    items = {read_name(key, f"a {kind} in {what}"): item for key, item in pairs}
    if len(items) < len(pairs):
        raise ValueError(f"{what} names a {kind} twice; keep one entry for each")
    return items


def by_resource(
    value: Any, what: str, resources: list[Name], default: Any, **admitted: bool
) -> np.ndarray:
    """A number for each resource. One that `value` does not name has the `default`."""
    amounts = np.array(np.broadcast_to(default, len(resources)), float)
    for resource, amount in read_mapping(value, what, "resource").items():
        j = resource_index(resource, what, resources)
        amounts[j] = read_number(amount, f"{what} on {resource!r}", **admitted)
    return amounts


def resource_index(resource: Name, what: str, resources: list[Name]) -> int:
    if resource not in resources:
        known = ", ".join(map(repr, resources[:12])) + ", ..." * (len(resources) > 12)
        raise ValueError(f"{what} names the unknown resource {resource!r}; there are {known}")
    return resources.index(resource)


def with_more_resources(table: np.ndarray, m: int, fill: Any = 0, axis: int = -1) -> np.ndarray:
    """Filled up to m entries along the axis of the resources."""
    shape = list(table.shape)
    shape[axis] = m - shape[axis]
    return np.concatenate([table, np.broadcast_to(fill, shape)], axis=axis)
