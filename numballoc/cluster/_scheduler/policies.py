"""The policies that a scheduler can follow, and what each one reads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .._cost import min_cost
from .._fairness import (
    hierarchical_fairness,
    isolated,
    max_min_fairness,
    proportional,
    proportional_fairness,
    water_filling,
)
from .._plan import Plan
from .._work import finish_time_fairness, max_throughput_per_cost, min_makespan

# Of a policy's options, those that a file can hold.
SOLVER_OPTIONS = "tol", "exact", "max_iter", "time_limit", "method", "device"
_OF_OPTIMISERS = "guarantees", *SOLVER_OPTIONS


class Policy(NamedTuple):
    function: Callable[..., Plan]
    settings: tuple[str, ...]  # that it takes, besides those that all take
    optional: tuple[str, ...] = ()  # what it reads of a job, besides throughputs and demand
    required: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def is_baseline(self) -> bool:
        """Whether it is a fixed split, which calls no solver."""
        return not self.settings


_POLICIES = (
    Policy(proportional_fairness, _OF_OPTIMISERS, optional=("weight",)),
    Policy(max_min_fairness, _OF_OPTIMISERS, optional=("weight",)),
    Policy(water_filling, _OF_OPTIMISERS, optional=("weight",)),
    Policy(
        hierarchical_fairness,
        (*_OF_OPTIMISERS, "team_weights", "within"),
        optional=("weight",),
        required=("team",),
    ),
    Policy(min_makespan, _OF_OPTIMISERS, required=("work",)),
    Policy(finish_time_fairness, _OF_OPTIMISERS, required=("work",)),
    Policy(max_throughput_per_cost, (*_OF_OPTIMISERS, "costs"), optional=("work", "deadline")),
    Policy(min_cost, (*_OF_OPTIMISERS, "costs"), required=("load",)),
    Policy(isolated, ()),
    Policy(proportional, ()),
)


def read_policy(given: Any) -> Policy:
    """By its function or its name."""
    name = given if isinstance(given, str) else None
    name = proportional_fairness.__name__ if name == "log" else name
    for policy in _POLICIES:
        if given is policy.function or name == policy.name:
            return policy
    names = ", ".join(repr(policy.name) for policy in _POLICIES)
    raise ValueError(f"the policy {given!r} is unknown; pass 'log', or one of {names}")
