"""Problems of real sizes, of which the finish holds only some jobs."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import scipy.optimize

import numballoc
from clusters import Cluster, assert_proven, assert_within_caps, highest_level, random_cluster
from numballoc import solve
from numballoc._solver.search import lbfgsb
from oracle import SHAPES, Shape, assert_certified, assert_equilibrium, medium
from stages import working_sets


def distinct_jobs(n, seed, supply=(0.2, 0.1, 0.2, 0.1)):
    rng = np.random.default_rng(seed)
    A = np.array([1, 2, 3, 6]) ** rng.uniform(0.3, 1.3, (n, 1)) * rng.lognormal(0, 0.15, (n, 4))
    demands = rng.choice([1.0, 2, 4], n)
    return Cluster(A, np.ceil(demands.sum() * np.array(supply)), demands, rng.choice([1.0, 2], n))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("n", [6000, 9000])
def test_only_the_undecided_jobs_are_held(name, n):
    cluster = distinct_jobs(n, 0)
    result = cluster.solve(SHAPES[name].utility)
    assert result.exact and max(working_sets(result)) < n / 2
    assert_proven(cluster, SHAPES[name], result)


@pytest.mark.parametrize("seed", range(12))
def test_any_features_on_thousands_of_jobs(seed):
    cluster, name = random_cluster(seed, 4000, 3, 2), list(SHAPES)[seed % len(SHAPES)]
    result = cluster.solve(SHAPES[name].utility)
    assert result.exact
    assert_proven(cluster, SHAPES[name], result)


@pytest.mark.parametrize(("n", "exact"), [(3, False), (100, False), (500, False), (20_000, None)])
def test_prices_are_discovered_by_scipys_minimize(monkeypatch, n, exact):
    calls = []

    def minimize(*args, **options):
        calls.append(options)
        return scipy.optimize.minimize(*args, **options)

    monkeypatch.setattr(lbfgsb, "minimize", minimize)
    assert solve(*medium(n), exact=exact).success
    assert calls[0]["method"] == "L-BFGS-B" and (calls[0]["bounds"].lb == 0).all()


def test_a_warm_start_skips_discovery():
    cluster = distinct_jobs(9000, 1)
    prices = cluster.solve().prices
    cluster.A[:10] *= [1, 1.2, 0.9, 1.1]
    result = cluster.solve(prices=prices)
    assert result.exact and result.nit == 2


@pytest.mark.slow
@pytest.mark.parametrize("supply", [(0.3, 0.3, 0.3, 0.01), (0.5, 0.3, 0.01, 0.01), (0.1,) * 4])
def test_max_min_holds_few_jobs_though_they_tie_among_free_resources(supply):
    cluster = distinct_jobs(4000, 2, supply)
    cluster = replace(cluster, weights=cluster.weights * cluster.A.max(axis=1))
    result = cluster.solve("min")
    t = assert_within_caps(cluster, result)[1]
    assert result.exact and max(working_sets(result)) < 2000
    assert (t / cluster.weights).min() == pytest.approx(highest_level(cluster), rel=1e-8)
    # The leftovers go as they would under log utility, with the level as floors.
    floored = replace(cluster, floors=result.utility * (1 - 1e-12) * cluster.weights).solve()
    np.testing.assert_allclose(t, floored.throughputs, rtol=1e-4)


def test_jobs_with_the_same_speed_ups_are_one_job_of_the_finish():
    A = np.outer(np.random.default_rng(0).lognormal(0, 1, 5000), [1, 2, 3.3])
    result = solve(A, [1500, 1000, 500])
    assert max(working_sets(result)) <= 4
    assert_equilibrium(result, SHAPES["log"], A, [1500, 1000, 500])


def test_copies_on_dask_are_merged_for_the_finish():
    A, R = np.tile(medium(5)[0], (400, 1)), medium(2000)[1]
    result = solve(da.from_array(A, (700, 4)), R, "linear")
    assert max(working_sets(result)) <= 5
    assert_equilibrium(result, SHAPES["linear"], A, R)


@pytest.mark.parametrize("seed", range(4))
def test_jobs_deep_in_the_flat_part_of_a_utility(seed):
    """Their marginal utilities differ by 1e60, so mu must fall far below rounding."""
    rng = np.random.default_rng(seed)
    A = np.outer(rng.uniform(0.2, 40, 60), [1, 2, 3]) * rng.lognormal(0, 0.2, (60, 3))
    R = [70, 9, 5]
    shape = Shape(numballoc.Exponential(1), lambda t: -np.expm1(-t), lambda t: np.exp(-t))
    assert_equilibrium(solve(A, R, shape.utility), shape, A, R)


def test_a_price_that_must_rise_a_millionfold():
    result = solve([[1], [1]], [1 + 1e-7], floors=[1, 0])
    assert result.exact and result.prices == pytest.approx([1e7], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_passes"), [("log", 20), ("linear", 50)])
@pytest.mark.parametrize("seed", range(3))
def test_a_hundred_resources_of_uneven_supply_take_few_passes(name, most_passes, seed):
    rng, n, m = np.random.default_rng(seed), 10**5, 100
    A = rng.uniform(0.1, np.linspace(0.3, 1.0, m), (n, m)).astype(np.float32)
    R = n * rng.uniform(0.1, 1.0, m) / 1.5 ** np.arange(m)
    result = solve(A, R, name)
    bound = numballoc.respond(A.astype(float), R, name, result.prices).dual_value
    assert result.success and result.nfev <= most_passes and (result.usage <= R).all()
    assert result.bound == pytest.approx(bound, rel=1e-5)


@pytest.mark.slow
def test_a_large_problem_full_of_ties_is_blended_with_no_finish():
    A = np.outer(np.random.default_rng(0).uniform(1, 2, 40_000), [1, 2, 4])
    assert_certified(result := solve(A, [5000] * 3), SHAPES["log"], A, [5000] * 3, 1e-3)
    assert not working_sets(result)


@pytest.mark.parametrize("prices", [[0, 0], [0, 1]])
@pytest.mark.parametrize(("n", "wrap"), [(9000, np.asarray), (200, da.from_array)])
def test_max_min_from_prices_that_bound_nothing(prices, n, wrap):
    rng = np.random.default_rng(1)
    A = rng.integers(1, 4, (n, 2)) * np.c_[np.ones(n), np.arange(n) % 5 > 0]
    demands = rng.uniform(0.9, 1.1, n)
    result = solve(wrap(A), [0.35 * n, 0.5 * n], "min", demands=demands, prices=prices)
    assert result.exact and result.utility == pytest.approx(1)


@pytest.mark.parametrize("utility", ["log", "min"])
def test_held_jobs_that_differ_only_in_their_counts_get_the_same_shares(utility):
    rng = np.random.default_rng(0)
    A, counts = rng.integers(1, 4, (200, 3)), rng.integers(1, 5, 200)
    X = solve(da.from_array(A, (100, 3)), [100] * 3, utility, counts=counts).X.compute()
    _, first, kind = np.unique(A, axis=0, return_index=True, return_inverse=True)
    assert (X[first][kind.ravel()] == X).all()


@pytest.mark.slow
def test_a_steep_utility_on_a_starved_cluster_needs_no_finish():
    A, R = medium(30_000)[0], [240, 30, 3, 0.3]
    steep = Shape(numballoc.AlphaFair(20), lambda t: t**-19.0 / -19, lambda t: t**-20.0)
    assert_certified(result := solve(A, R, steep.utility), steep, A, R, 1e-3)
    assert not working_sets(result)
