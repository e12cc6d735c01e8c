"""An equal share of the cluster, which the fair policies measure a job against."""

from __future__ import annotations

import numpy as np

from ._inputs import Inputs, require


def finite_supply(inputs: Inputs) -> np.ndarray:
    """The limits, where an unlimited resource counts as just enough for all jobs at once."""
    return np.where(np.isinf(inputs.limits), inputs.demands.sum(axis=0), inputs.limits)


def _time_bought(inputs: Inputs, amounts: np.ndarray) -> np.ndarray:
    """amounts_j / d_ij: the time shares that so much of each resource would give each job."""
    demands = inputs.demands
    rule = "positive where the job can run, or an equal share has no meaning"
    require((demands > 0) | (inputs.values == 0), demands, "demands", rule, inputs.labels)
    return np.divide(amounts, demands, out=np.zeros(demands.shape), where=demands > 0)


def reference_throughputs(inputs: Inputs) -> np.ndarray:
    """sum_j (a_ij / d_ij) R_j / sum_j R_j: each job's mean throughput per unit held."""
    supply = finite_supply(inputs)
    return (inputs.values * _time_bought(inputs, supply)).sum(axis=1) / supply.sum()


def isolated_shares(inputs: Inputs) -> np.ndarray:
    """x_ij = R_j / (n d_ij), scaled down if that is more than the job has time to use."""
    shares = _time_bought(inputs, finite_supply(inputs) / max(len(inputs.values), 1))
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)


def reference_ratios(inputs: Inputs) -> np.ndarray:
    """Each job's reference throughput, over the one that it has with its team's guarantee as R.

    The ratio of a job that cannot run on that guarantee is of no effect.
    """
    if inputs.guarantees is None:
        return np.ones(())
    ratios = reference_throughputs(inputs)
    for rows, alone in inputs.team_subproblems():
        ratios[rows] /= reference_throughputs(alone)
    return np.where(ratios > 0, ratios, 1)
