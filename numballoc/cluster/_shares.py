"""An equal share of the cluster, which the fair policies measure a job against."""

from __future__ import annotations

import numpy as np

from ._inputs import Inputs, require


def finite_supply(table: Inputs) -> np.ndarray:
    """The limits, where an unlimited resource counts as just enough for all jobs at once."""
    return np.where(np.isinf(table.limits), table.demands.sum(axis=0), table.limits)


def _time_bought(table: Inputs, units: np.ndarray) -> np.ndarray:
    """The time shares that `units` of each resource come to for each job."""
    demands = table.demands
    rule = "positive where the job can run, or an equal share has no meaning"
    require((demands > 0) | (table.values == 0), demands, "demands", rule, table.labels)
    return np.divide(units, demands, out=np.zeros(demands.shape), where=demands > 0)


def units_of(table: Inputs) -> np.ndarray:
    """Each job's throughput per unit held, averaged in proportion to the limits."""
    supply = finite_supply(table)
    return (table.values * _time_bought(table, supply)).sum(axis=1) / supply.sum()


def isolated_shares(table: Inputs) -> np.ndarray:
    """1/n of each resource, scaled down if that is more than the job has time to use."""
    shares = _time_bought(table, finite_supply(table) / max(len(table.values), 1))
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)


def gains_alone(table: Inputs) -> np.ndarray:
    """Each job's unit, over the one that it would have if its team had only its guarantee."""
    if table.guarantees is None:
        return np.ones(())
    gains = units_of(table)
    for rows, own in table.teams_alone():
        gains[rows] /= units_of(own)
    return np.where(gains > 0, gains, 1)
