"""A job's best is what it would get with the cluster to itself."""

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import linprog

from numballoc import solve
from numballoc._results.best import parts_of_best


def parts(result):
    return parts_of_best(result._problem, result.X, np.arange(result.X.shape[0]))


@pytest.mark.parametrize("seed", range(10))
def test_against_a_linear_program(seed):
    rng, n = np.random.default_rng(seed), 12
    A = rng.lognormal(0, 2, (n, 4)) * (rng.random((n, 4)) < 0.6)
    R, caps = rng.choice([0, 1.5, 9], 4), rng.choice([0, 2, np.inf], (2, 4))
    demands, replicas = rng.choice([1, 2, 4], (n, 4)), rng.choice([0.5, 1, 3, np.inf], n)
    teams = np.arange(n) % 2
    result = solve(A, R, "linear", demands=demands, replicas=replicas, teams=teams, caps=caps)
    for i, part in enumerate(parts(result)):
        bounds = [(0, most) for most in np.minimum(R, caps[teams[i]]) / demands[i]]
        best = -linprog(-A[i], [np.ones(4)], [min(replicas[i], 1e6)], bounds=bounds).fun
        assert part == pytest.approx(result.throughputs[i] / best if best else np.nan, nan_ok=True)


@pytest.mark.parametrize("wrap", [np.array, da.from_array])
def test_a_closed_resource_is_nobody_s_best(wrap):
    result = solve(wrap([[1, 50], [300, 900]]), [1, 0])
    assert parts(result) == pytest.approx([0.5, 0.5])


def test_an_unlimited_best_has_no_parts():
    result = solve([[1], [1]], [np.inf], costs=[0.25], replicas=[np.inf, 8])
    assert parts(result) == pytest.approx([np.nan, 0.5], nan_ok=True)
