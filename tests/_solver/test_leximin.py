"""Leximin and the hierarchy, against a sequence of linear programs."""

import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from clusters import Cluster, assert_within_caps, fill_by_linear_programs, random_cluster
from numballoc import ConvergenceWarning, InfeasibleError, solve
from numballoc._solver.levels import filled
from numballoc.cluster import hierarchical_fairness, max_min_fairness, water_filling
from oracle import medium

seeds = st.integers(0, 2**32 - 1)


def assert_leximin(cluster, result, rtol=1e-6):
    weights, t = cluster.filled().weights, assert_within_caps(cluster, result)[1]
    np.testing.assert_allclose(t, fill_by_linear_programs(cluster, lambda _: weights), rtol, 1e-7)
    assert result.success and result.exact
    assert result.utility == pytest.approx((t / weights).min())
    assert result.bound == pytest.approx(result.utility, rel=rtol)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
def test_leximin_agrees_with_linear_programs(each_sweep, seed):
    cluster = random_cluster(seed, n=seed % 10 + 1, costs=False)
    assert_leximin(cluster, cluster.solve("leximin"))


def test_in_float32_on_dask_and_into_out():
    cluster = random_cluster(3, n=12, m=3, costs=False)
    assert_leximin(cluster, cluster.solve("leximin", wrap=lambda array: da.from_array(array, 7)))
    single, out = replace(cluster, A=cluster.A.astype("f4")), np.empty((12, 3), "f4")
    result = single.solve(numballoc.Leximin(), out=out)
    assert result.X is out
    assert_leximin(single, result, 1e-5)


def test_a_large_problem_keeps_its_levels():
    """One job soon has all it can use, and half of the others share a resource of their own."""
    A, R = medium(60_000)
    A[::2, 0], A[1::2, 1:], A[0] = 0, 0, [0.01, 0, 0, 0]
    result = solve(A, R, "leximin")
    t = assert_within_caps(Cluster(A, R), result)[1]
    assert result.exact and t[0] == pytest.approx(0.01)
    np.testing.assert_allclose(t[1::2], A[1::2, 0], rtol=1e-8)
    np.testing.assert_allclose(t[2::2], solve(A[2::2], R, "min", exact=True).utility, rtol=1e-8)


def test_a_price_is_how_fast_the_level_rises_at_which_a_resource_ran_out():
    result = solve([[1, 0, 0], [1, 0, 0], [0, 6, 0], [0, 3, 0], [0, 0, 9]], [1, 1, 2], "leximin")
    np.testing.assert_allclose(result.throughputs, [0.5, 0.5, 2, 2, 9])
    np.testing.assert_allclose(result.prices, [0.5, 2, 0], rtol=1e-6)


@pytest.mark.parametrize("floors", [None, 0.02])
@pytest.mark.parametrize("stop", [{"max_iter": 1}, {"max_iter": 2}, {"time_limit": 0}])
def test_stopping_early_warns_and_keeps_the_limits(stop, floors):
    A, R = medium(200)
    cluster = Cluster(A, R / 2, weights=np.arange(200) % 5 + 1.0)
    with pytest.warns(ConvergenceWarning, match="unfinished|floors"):
        result = replace(cluster, floors=floors).solve("leximin", **stop)
    t = assert_within_caps(cluster, result)[1]
    assert not result.success and not result.exact
    assert result.status == "floors_unmet" or t.min() >= (floors or 0) * (1 - 1e-9)
    assert result.utility == pytest.approx((t / cluster.weights).min())
    assert result.bound >= replace(cluster, floors=floors).solve("min").utility * (1 - 1e-9)


def test_the_callback_sees_each_trial_and_may_stop():
    def stop(step):
        raise StopIteration

    seen, (A, R) = [], medium(50)
    assert solve(A, R, "leximin", callback=seen.append).history == seen
    assert solve(A, R, "leximin", callback=stop).status == "callback"


def test_floors_that_cannot_be_met():
    with pytest.raises(InfeasibleError, match="floors cannot all be met"):
        solve([[1], [1]], [1], "leximin", floors=0.6)


def in_units(seed):
    """A cluster that the policies take as it is, with throughputs over each job's unit."""
    p = replace(random_cluster(seed, n=seed % 9 + 1, costs=False), floors=None).filled()
    R = np.clip(p.R, 3, 3 + len(p.A) // 2)
    unit = (p.A / p.demands) @ (R / R.sum())
    cluster = Cluster(p.A / unit[:, None], R, p.demands, p.weights, teams=p.teams)
    return replace(cluster, caps=np.maximum(p.caps, 3)), unit


@settings(max_examples=15)
@given(seeds)
def test_water_filling(seed):
    p, unit = in_units(seed)
    given = {"demands": p.demands, "weights": p.weights, "teams": p.teams, "caps": p.caps}
    plan, first = (
        policy(p.A * unit[:, None], p.R, **given) for policy in (water_filling, max_min_fairness)
    )
    expected = fill_by_linear_programs(p, lambda _: p.weights)
    np.testing.assert_allclose(plan.throughputs / unit, expected, rtol=1e-6)
    assert plan.exact and plan.objective == pytest.approx(first.objective, rel=1e-8)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_the_hierarchy_agrees_with_linear_programs(seed):
    (p, unit), rng = in_units(seed), np.random.default_rng(seed)
    shares, within = rng.integers(1, 4, len(p.caps)), rng.choice(["fair", "fifo"], len(p.caps))
    arrivals = rng.permutation(len(p.A))

    def rates_of(is_active):
        rates = np.zeros(len(p.A))
        for team in np.unique(p.teams[is_active]):
            rising = is_active & (p.teams == team)
            rising &= (arrivals == arrivals[rising].min()) | (within[team] == "fair")
            rates[rising] = shares[team] * p.weights[rising] / p.weights[rising].sum()
        return rates

    plan = hierarchical_fairness(
        p.A * unit[:, None], p.R, p.teams, team_weights=shares, within=within.tolist(),
        demands=p.demands, weights=p.weights, arrivals=arrivals, caps=p.caps,
    )  # fmt: skip
    expected = fill_by_linear_programs(p, rates_of)
    np.testing.assert_allclose(plan.throughputs / unit, expected, rtol=1e-6, atol=1e-6)
    levels = [expected[p.teams == team].sum() / shares[team] for team in np.unique(p.teams)]
    assert plan.exact and plan.objective == pytest.approx(min(levels), rel=1e-6)
    assert plan.bound == pytest.approx(plan.objective, rel=1e-8)


def test_first_come_first_served_among_equal_jobs():
    plan = hierarchical_fairness(
        np.ones((7, 1)), [3], list("aaaabbb"), team_weights={"a": 2, "b": 1, "idle": 5},
        within={"a": "fifo", "b": "fair"},
    )  # fmt: skip
    np.testing.assert_allclose(plan.X[:, 0], [1, 1, 0, 0, 1 / 3, 1 / 3, 1 / 3], rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"team_weights": {"a": 1}}, "team_weights has nothing for team 'b'"),
        ({"team_weights": [1, 2]}, "team_weights has nothing for team 'a'.*mapping"),
        ({"team_weights": {"a": 1, "b": 0}}, "team_weights has 0.0 for team 'b'"),
        ({"within": "lifo"}, "within for team 'a' is 'lifo'"),
        ({"arrivals": [0, np.nan]}, r"arrivals\[1\] is nan"),
    ],
)
def test_bad_arguments_of_the_hierarchy_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hierarchical_fairness([[1], [1]], [1], ["a", "b"], **arguments)


def test_floors_that_leave_nothing_for_another_job():
    for quotas in ({"R": [1]}, {"R": [5], "teams": [0, 0], "caps": [[1]]}):
        with pytest.raises(InfeasibleError, match="take all there is"):
            solve([[1], [1]], utility="leximin", floors=[1, 0], **quotas)


@pytest.mark.parametrize("noise", [1e-17, 1e-11])
def test_a_price_that_is_only_rounding_sells_nothing_out(noise):
    limits, prices = np.ones(4), np.array([1, 1e-3, noise, 1e-3])
    usage, is_sold = np.array([1, 1, 1, 0.9]), np.array([True, False, False, False])
    is_new = filled._newly_sold(limits, usage, prices, is_sold)
    assert is_new.tolist() == [False, True, False, False]


def test_weights_of_any_spread():
    A, weights = [[1, 4], [2, 3], [0, 5], [3, 4]], [1e-30, 1, 1e30, 1]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        assert solve(A, [1, 1], "leximin", weights=weights).bound == pytest.approx(5e-30, 1e-6, 0)


@pytest.mark.parametrize("kind", [np.int64, "datetime64[ns]"])
def test_arrivals_keep_their_last_digit(kind):
    arrivals = np.array([1700000000000000100, 1700000000000000000]).astype(kind)
    plan = hierarchical_fairness([[1], [1]], [1], "team", within="fifo", arrivals=arrivals)
    np.testing.assert_allclose(plan.X, [[0], [1]])


@pytest.mark.parametrize("utility", ["leximin", "min"])
@pytest.mark.parametrize("seed", [0, 6, 12, 19, 36, 48, 59, 129, 489])
def test_throughputs_that_differ_only_by_rounding_count_as_equal(utility, seed):
    rng = np.random.default_rng([seed, 5])
    p = random_cluster(seed, rng.integers(4, 22), rng.integers(2, 7), costs=False)
    p = replace(p, A=np.ceil(p.A), floors=None)
    noise = 10 ** -rng.uniform(11, 16.5) * rng.normal(size=p.A.shape)
    result = replace(p, A=p.A * (1 + noise)).solve(utility)
    assert result.exact
    np.testing.assert_allclose(result.throughputs, p.solve(utility).throughputs, rtol=1e-7)


def test_a_level_that_only_a_blend_meets_is_not_called_exact(monkeypatch):
    """Too many jobs tie for the interior point."""
    monkeypatch.setattr("numballoc._solver.route.MOST_JOBS", 1000)
    A = np.outer(np.random.default_rng(0).uniform(1, 2, 6000), [1, 2, 4, 0])
    A[:5, 3] = 1
    with pytest.warns(ConvergenceWarning, match="a level below the highest is not exact"):
        result = solve(A, [500, 500, 500, 10], "leximin", exact=True)
    assert result.success and not result.exact
