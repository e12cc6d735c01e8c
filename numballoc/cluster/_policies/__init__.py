"""A module for each policy. It has the public function, and the `POLICY` that a scheduler reads."""

from __future__ import annotations

from typing import Any

from . import (
    finish_time_fairness,
    hierarchical_fairness,
    isolated,
    max_min_fairness,
    max_throughput_per_cost,
    min_cost,
    min_makespan,
    proportional,
    proportional_fairness,
    queues,
    shortest_first,
    water_filling,
)
from .shared.policy import Policy

POLICIES = (
    proportional_fairness.POLICY,
    max_min_fairness.POLICY,
    water_filling.POLICY,
    hierarchical_fairness.POLICY,
    shortest_first.POLICY,
    min_makespan.POLICY,
    finish_time_fairness.POLICY,
    max_throughput_per_cost.POLICY,
    min_cost.POLICY,
    isolated.POLICY,
    proportional.POLICY,
    queues.FIFO,
    queues.LEAST_SERVED,
)


def read_policy(given: Any) -> Policy:
    """By its function or its name."""
    name = given if isinstance(given, str) else None
    for policy in POLICIES:
        if given is (policy.function or policy) or name in (policy.name, *policy.aliases):
            return policy
    aliases = ", ".join(repr(alias) for policy in POLICIES for alias in policy.aliases)
    names = ", ".join(repr(policy.name) for policy in POLICIES if policy.function)
    raise ValueError(f"the policy {given!r} is unknown; pass {aliases}, or one of {names}")
