"""Clusters of real sizes, and checks of max-min and leximin that are quick enough for them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from clusters import Cluster, OracleError


def organisation(n, m, teams, utility, seed):
    """Distinct jobs in units of their own. With over 8 resource types, most run on only some."""
    rng = np.random.default_rng(seed)
    speeds = np.sort(rng.lognormal(0, 0.8, m))
    A = speeds ** rng.uniform(0.3, 1.3, (n, 1)) * rng.lognormal(0, 0.15, (n, m))
    can_run = rng.random((n, m)) < (0.9 if m <= 8 else 0.4)
    can_run[np.arange(n), rng.integers(m, size=n)] = True
    A *= can_run * rng.lognormal(3, 1, (n, 1))
    demands = rng.choice([1.0, 2, 4, 8], n, p=[0.7, 0.15, 0.1, 0.05])
    unit = A.max(axis=1) ** {"log": 0, "linear": -1}.get(utility, 1)
    weights = rng.choice([1.0, 2, 4], n) * unit
    R = np.ceil(demands.sum() * rng.uniform(0.3, 1.1) * rng.dirichlet(np.full(m, 2.0)))
    if not teams:
        return Cluster(A, R, demands, weights)
    members = rng.permutation(np.arange(n) % teams)
    caps = np.ceil(R / teams * rng.uniform(0.6, 2.5, (teams, m)))
    return Cluster(A, R, demands, weights, teams=members, caps=caps)


def costs_of_throughputs(A, charges, t):
    """Each job's least, over all pairs of resources and idleness."""
    a, c = (np.column_stack([table, np.zeros(len(A))]).T for table in (A, charges))
    least = np.full(len(A), np.inf)
    for low, low_cost in zip(a, c, strict=True):
        with np.errstate(all="ignore"):
            share = np.where(a > low, np.maximum(t - low, 0) / (a - low), np.where(low >= t, 0, 2))
        costs = np.where(share <= 1, low_cost + share * (c - low_cost), np.inf)
        least = np.minimum(least, costs.min(axis=0))
    return least


def greatest_fair_rise(cluster, X, most_levels=None):
    """The most that the jobs of any one level could gain on average, as a part of what they have.

    Only jobs at higher levels may lose. Those at lower ones keep their very shares, since a
    rounding error in their throughput could be worth far more to a job some levels up.
    """
    (G, h, T), p, x = cluster.rows(), cluster.filled(), X.ravel()
    t, m = T @ x, X.shape[1]
    T, room = sparse.diags_array(1 / t) @ T, np.maximum(h - G @ x, 0)
    levels, floored = t / p.weights, np.flatnonzero(p.floors)
    # A job at its best throughput cannot rise.
    found = np.sort(levels[t < p.A.max(axis=1) * (1 - 1e-7)])
    found = found[np.diff(found, prepend=0) > 1e-7 * found]
    greatest = 0.0
    for level in np.random.default_rng(0).permutation(found)[:most_levels]:
        is_below, is_above = levels < level * (1 - 1e-7), levels > level * (1 + 1e-7)
        own = np.flatnonzero(~is_below & ~is_above)
        # The unknowns are the changes in the shares, so that 0 is feasible to the last bit.
        may_change = np.repeat(~is_below, m) & (p.A.ravel() > 0)
        bounds = np.column_stack([-x, 1 - x]) * may_change[:, None]
        rows = sparse.vstack([G, -T[own], -T[floored]])
        right = np.r_[room, np.zeros(len(own)), np.maximum(1 - p.floors / t, 0)[floored]]
        solved = linprog(-T[own].mean(axis=0), rows, right, bounds=bounds)
        if not solved.success:
            raise OracleError(solved.message)
        greatest = max(greatest, -solved.fun)
    return greatest
