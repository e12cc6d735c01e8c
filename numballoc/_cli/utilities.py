"""Utilities as the command line spells them, such as "power:0.5"."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._files.tables.model import FileError, JobTable, key, quoted
from .._input.utilities import (
    NAMED,
    AlphaFair,
    Exponential,
    Mixed,
    Power,
    TargetPriority,
    Utility,
)

CHOICES = (
    "log, linear, min, leximin, power:P, alpha-fair:ALPHA, exponential:GAMMA, "
    "target-priority[:TARGET] or mixed"
)
_TARGET, _MIXED = "target-priority", "mixed"
_PARAMETRIC: dict[str, Callable[[float], Utility]] = {
    "power": Power,
    "alpha-fair": AlphaFair,
    "exponential": Exponential,
}


class UtilitySpec(NamedTuple):
    name: str
    parameter: float | None

    def __str__(self) -> str:
        return self.name if self.parameter is None else f"{self.name}:{self.parameter:.15g}"

    @property
    def columns(self) -> tuple[str, ...]:
        """The optional columns that this utility reads."""
        needs = {_TARGET: ("target", "priority"), _MIXED: ("target", "priority", "utility")}
        return needs.get(self.name, ())


def parse_utility(text: str) -> UtilitySpec:
    name, colon, digits = (part.strip() for part in key(text).partition(":"))
    if name not in (*NAMED, *_PARAMETRIC, _TARGET, _MIXED):
        raise ValueError(f"the utility {quoted(text)} is unknown; choose from {CHOICES}")
    if not colon and name not in _PARAMETRIC:
        return UtilitySpec(name, None)
    if name in (*NAMED, _MIXED):
        raise ValueError(f"the utility {name} takes no parameter")
    try:
        parameter = float(digits)
    except ValueError:
        parameter = math.nan
    if not math.isfinite(parameter):
        raise ValueError(f"the utility {quoted(text)} needs a finite number, as in {name}:0.5")
    if name in _PARAMETRIC:
        _PARAMETRIC[name](parameter)  # refuses one that is out of range
    elif parameter < 0:
        raise ValueError(f"the target in {quoted(text)} must be 0 or more")
    return UtilitySpec(name, parameter)


def make_utility(spec: UtilitySpec, jobs: JobTable, is_member: np.ndarray | bool = True) -> Utility:
    """The utility for the jobs that `is_member` marks."""
    if spec.name in NAMED:
        return NAMED[spec.name]()
    if spec.name == _MIXED:
        return _mixed(jobs)
    if spec.name == _TARGET:
        targets = _targets(spec.parameter, jobs, is_member)
        return TargetPriority(targets, jobs.columns.get("priority", 1))
    assert spec.parameter is not None
    return _PARAMETRIC[spec.name](spec.parameter)


def typical_utility(spec: UtilitySpec) -> Utility:
    """One that needs no table, and has the same kernel."""
    if spec.name == _MIXED:
        raise ValueError("mixed has no kernel of its own; name each utility that it mixes")
    if spec.name in _PARAMETRIC:
        assert spec.parameter is not None
        return _PARAMETRIC[spec.name](spec.parameter)
    return TargetPriority(0) if spec.name == _TARGET else NAMED[spec.name]()


def _targets(default: float | None, jobs: JobTable, is_member: np.ndarray | bool) -> object:
    mend = f"give all such jobs one, as in {_TARGET}:0.2"
    if "target" not in jobs.columns:
        if default is None:
            raise FileError(f"{jobs.source}: it has no column 'target'; add one, or {mend}")
        return default
    blank = np.isnan(jobs.columns["target"])
    lacking = blank & is_member
    if default is None and lacking.any():
        place = jobs.place(int(lacking.argmax()))
        raise FileError(f"{jobs.source}, {place}: its 'target' is missing; fill it in, or {mend}")
    # With no default, only jobs of other utilities are blank, and they never read it.
    return np.where(blank, 0 if default is None else default, jobs.columns["target"])


def _mixed(jobs: JobTable) -> Utility:
    if "utility" not in jobs.columns:
        raise FileError(f"{jobs.source}: --utility mixed needs a column 'utility', which it lacks")
    groups: dict[str, int] = {}
    group = np.array([groups.setdefault(text, len(groups)) for text in jobs.columns["utility"]])
    utilities = []
    for text, index in groups.items():
        try:
            spec = parse_utility(text)
            if spec.name in ("min", "leximin", _MIXED):
                raise ValueError(f"{spec.name} is not one job's utility")
        except ValueError as error:
            place = jobs.place(int((group == index).argmax()))
            raise FileError(f"{jobs.source}, {place}, under 'utility': {error}") from None
        utilities.append(make_utility(spec, jobs, group == index))
    return Mixed(utilities, group)
