"""Guarantees: no job does worse than with its team's part alone, and the rest is lent."""

import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from clusters import (
    Cluster,
    assert_proven,
    assert_within_caps,
    fill_by_linear_programs,
    highest_level,
    random_cluster,
    random_guarantees,
    throughputs_alone,
)
from numballoc import ConvergenceWarning, InfeasibleError, cluster, solve
from oracle import SHAPES

seeds = st.integers(0, 2**32 - 1)
# Two exact solves agree to about this, so floors from one are given this much room in another.
AGREE = 1e-7


def with_teams(seed, n=None, costs=False):
    p = replace(random_cluster(seed, n, costs=costs), floors=None)
    if p.teams is None:
        p = replace(p, teams=np.arange(len(p.A)) % 3, caps=np.full((3, len(p.R)), np.inf))
    return p, random_guarantees(p, seed)


@settings(max_examples=25)
@given(seeds, st.sampled_from(["log", "sqrt", "alpha3"]), st.sampled_from([None, 150]))
def test_it_is_the_optimum_above_what_each_team_gets_alone(seed, name, n):
    (p, guarantees), shape = with_teams(seed, n, costs=True), SHAPES[name]
    result = p.solve(shape.utility, guarantees=guarantees)
    alone = throughputs_alone(p, shape.utility, guarantees)
    assert result.exact and (result.throughputs >= alone * (1 - AGREE)).all()
    # The returned prices prove it for the floors as they were met.
    with np.errstate(all="ignore"):
        assert_proven(replace(p, floors=np.minimum(alone, result.throughputs)), shape, result)
    np.testing.assert_allclose(
        result.team_borrowed - result.team_lent,
        result.team_usage - guarantees,
        atol=3e-9 * guarantees.max(),
    )


@settings(max_examples=12)
@given(seeds)
def test_max_min_and_leximin_agree_with_linear_programs(seed):
    p, guarantees = with_teams(seed, seed % 7 + 2)
    for utility in "min", "leximin":
        result = p.solve(utility, guarantees=guarantees)
        floored = replace(p, floors=throughputs_alone(p, utility, guarantees) * (1 - 1e-10))
        t = assert_within_caps(floored, result)[1]
        assert result.exact and result.utility == pytest.approx(highest_level(floored), 1e-6)
    expected = fill_by_linear_programs(floored, lambda _: p.filled().weights)
    np.testing.assert_allclose(t, expected, rtol=1e-5)


def test_a_team_trades_its_old_gpus_for_fewer_new_ones():
    A, teams = [[1, 10]] * 8 + [[1, 1.25]] * 8, [0] * 8 + [1] * 8
    result = solve(A, [4, 4], teams=teams, guarantees=[[4, 0], [0, 4]])
    # Alone they get 0.5 and 0.625. Team 1 needs one new GPU beside all the old ones for that.
    np.testing.assert_allclose(result.throughputs, [4] * 8 + [0.625] * 8, rtol=1e-8)
    np.testing.assert_allclose(result.team_usage, [[0, 3.2], [4, 0.8]], atol=1e-8)
    np.testing.assert_allclose(result.team_lent, [[4, 0], [0, 3.2]], atol=1e-8)
    np.testing.assert_allclose(result.team_borrowed, [[0, 3.2], [4, 0]], atol=1e-8)


@pytest.mark.parametrize("utility", ["log", "linear", "min", "leximin", numballoc.Power(-1)])
@pytest.mark.parametrize("n", [30, 600])
def test_guarantees_that_take_the_whole_supply(utility, n):
    """With one resource nothing can be traded, so only one allocation is feasible."""
    rng = np.random.default_rng(0)
    A, teams, parts = rng.uniform(0.1, 1, (n, 1)), np.arange(n) % 3, np.array([[1], [2], [4]]) / 7
    result = solve(A, [n / 4], utility, teams=teams, guarantees=parts * n / 4)
    assert result.exact
    np.testing.assert_allclose(result.team_usage, parts * n / 4, rtol=1e-8)


def test_an_idle_team_lends_all_and_labels_are_matched():
    A = pd.DataFrame({"old": 1.0, "new": 2.0}, list("wxyz"))
    guarantees = pd.DataFrame({"new": [1, 0, 1], "old": [0, 1, 1]}, ["b", "a", "idle"])
    caps = {"a": {"old": 9, "new": 0.5}, "b": {"old": 9, "new": 9}}
    result = solve(A, {"new": 2, "old": 2}, teams=list("aabb"), caps=caps, guarantees=guarantees)
    table = result.team_summary()
    assert result.teams == ["a", "b", "idle"]
    assert table.loc["idle", "lent"].tolist() == [1, 1]
    assert table.loc[("b", "new"), ["guarantee", "borrowed"]].tolist() == pytest.approx([1, 0.5])
    assert solve(A, [2, 2], teams=list("aabb")).team_lent is None


def test_in_float32_on_dask_and_with_copies():
    p, guarantees = with_teams(5, 40)
    expected = p.solve(guarantees=guarantees).throughputs
    lazy = p.solve(guarantees=guarantees, wrap=lambda array: da.from_array(array, 16))
    np.testing.assert_allclose(lazy.throughputs.compute(), expected, rtol=1e-6)
    single = replace(p, A=p.A.astype("f4")).solve(guarantees=guarantees)
    assert single.exact and single.X.dtype == np.float32
    np.testing.assert_allclose(single.throughputs, expected, rtol=1e-4)
    copies = solve([[1]] * 9, [6], teams=[0] * 3 + [1] * 6, guarantees=[[3], [0]])
    np.testing.assert_allclose(copies.throughputs, [1] * 3 + [0.5] * 6)


def test_a_team_keeps_its_own_floors_if_its_guarantee_allows():
    given = {"teams": [0, 0, 1, 1], "guarantees": [[1], [1]]}
    t = solve([[1]] * 4, [2], floors=[0.8, 0, 0, 0], **given).throughputs
    np.testing.assert_allclose(t, [0.8, 0.2, 0.5, 0.5], rtol=1e-8)
    t = solve([[1]] * 4, [2.8], floors=[0.9, 0.9, 0, 0], **given).throughputs
    np.testing.assert_allclose(t, [0.9, 0.9, 0.5, 0.5], rtol=1e-8)
    with pytest.raises(InfeasibleError, match="floors and guarantees cannot all be met"):
        solve([[1]] * 4, [2.5], floors=[0.9, 0.9, 0, 0], **given)


def test_a_team_that_is_left_nothing():
    given = {"teams": [0, 0, 1], "guarantees": [[1], [0]]}
    with pytest.raises(InfeasibleError, match="guarantees take all there is"):
        solve([[1]] * 3, [1], **given)
    assert solve([[1], [1], [9]], [1], "linear", **given).throughputs[2] == pytest.approx(0)


@pytest.mark.parametrize("utility", ["log", "min", "leximin"])
def test_an_early_stop_keeps_the_guarantees_or_says_that_it_does_not_know_them(utility):
    rng = np.random.default_rng(0)
    p = Cluster(rng.uniform(0.1, 1, (60, 3)), np.full(3, 9.0), teams=np.arange(60) % 3)
    p, guarantees = replace(p, caps=np.full((3, 3), np.inf)), 1 + 3 * np.identity(3)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = p.solve(utility, guarantees=guarantees, max_iter=1)
    assert_within_caps(
        replace(p, floors=throughputs_alone(p, utility, guarantees) * (1 - AGREE)), result
    )
    with pytest.warns(ConvergenceWarning, match="time_limit, before it knew"):
        assert not p.solve(utility, guarantees=guarantees, time_limit=0).success


@pytest.mark.parametrize(
    ("guarantees", "message"),
    [
        ({"a": [3, 1], "b": [2, 1]}, "'old' add up to 5, .* of 4: team 'a' has 3, team 'b' has 2"),
        ({"a": [1, 1], "b": [1, 2]}, "team 'b' on resource 'new' is 2, above its cap of 1"),
        ({"a": [1, -1], "b": [1, 1]}, "team 'a' on resource 'new', is -1"),
        ({"a": [1, np.nan], "b": [1, 1]}, "is nan"),
        ({"a": [1, 1], "B": [1, 1]}, "guarantees has no such team"),
        ([[1, 1], [1, 1]], "make guarantees a DataFrame"),
        ({"a": [1], "b": [1]}, "a guarantee per resource"),
    ],
)
@pytest.mark.parametrize("call", [solve, cluster.max_min_fairness])
def test_bad_guarantees_are_named(call, guarantees, message):
    A, caps = pd.DataFrame({"old": [1.0, 1], "new": 2.0}), {"a": [4, 4], "b": [4, 1]}
    with pytest.raises(ValueError, match=message):
        call(A, [4, 4], teams=["a", "b"], caps=caps, guarantees=guarantees)
    with pytest.raises(TypeError, match="guarantees are per team"):
        call(A, [4, 4], guarantees=guarantees)


def test_thirds_of_the_supply_are_not_too_much():
    with warnings.catch_warnings(action="error"):
        result = solve(np.ones((20, 1)), [0.3], teams=np.arange(20) % 3, guarantees=[[0.1]] * 3)
    np.testing.assert_allclose(result.team_usage, 0.1)


@pytest.mark.parametrize("within", ["fair", "fifo"])
@pytest.mark.parametrize(
    ("jobs", "more", "expected"),
    [
        (20, {}, [11, 5]),
        (3, {}, [3, 13]),
        (20, {"team_weights": {"a": 1, "b": 2}}, [10, 6]),
        (20, {"guarantees": {"a": [16], "b": [0]}}, [16, 0]),
        (20, {"caps": {"a": [9], "b": [16]}}, [9, 7]),
    ],
)
def test_the_hierarchy_gives_the_guarantees_first(within, jobs, more, expected):
    teams, given = ["a"] * jobs + ["b"] * 20, {"guarantees": {"a": [8], "b": [2]}} | more
    plan = cluster.hierarchical_fairness(
        np.ones((jobs + 20, 1)), [16], teams, within=within, **given
    )
    assert [plan.X[:jobs].sum(), plan.X[jobs:].sum()] == pytest.approx(expected, abs=1e-9)
    assert plan.exact and plan.bound == pytest.approx(plan.objective, abs=1e-9)


def test_in_the_hierarchy_the_lowest_of_a_team_catch_up_first():
    """Alone, the team's first job has all of resource 0, and the others share one unit."""
    A = [[1, 0], [0, 1], [0, 1], [0, 1], [0, 1]]
    plan = cluster.hierarchical_fairness(
        A, [4, 4], [0] * 5, demands=2, guarantees=[[1, 1]], caps=[[2, 2]]
    )
    np.testing.assert_allclose(plan.X.sum(axis=1), [1, 0.25, 0.25, 0.25, 0.25])
    plan = cluster.hierarchical_fairness(
        np.ones((3, 1)), [2], [0] * 3, weights=[1, 1, 2], guarantees=[[1]]
    )
    np.testing.assert_allclose(plan.X[:, 0], [0.5, 0.5, 1])


POLICIES = {
    "max_min_fairness": {},
    "water_filling": {},
    "min_makespan": {"work": np.arange(1.0, 13)},
    "finish_time_fairness": {"work": np.arange(1.0, 13), "elapsed": 5},
    "max_throughput_per_cost": {"costs": [1, 3]},
}


@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_keeps_a_guarantee(name):
    """Team 0 is promised enough for its three jobs to run all the time where they like."""
    A = np.random.default_rng(0).uniform(0.5, 1, (12, 2)) * [1, 4]
    A[:3] /= 10
    teams, policy, more = np.minimum(np.arange(12) // 3, 1), getattr(cluster, name), POLICIES[name]
    plan = policy(A, [4, 4], teams=teams, guarantees=[[3, 3], [1, 1]], **more)
    assert plan.success and plan.X.sum(axis=0).max() <= 4 * (1 + 1e-9)
    np.testing.assert_allclose(plan.throughputs[:3], A[:3].max(axis=1), rtol=1e-8)
    assert policy(A, [4, 4], teams=teams, **more).throughputs[:3].sum() < 0.99 * A[:3, 1].sum()


@pytest.mark.parametrize(
    ("A", "supply", "floors"),
    [([[1, 4], [4, 2], [1, 4]], 0.25, [0, 1.5, 0]), ([[4, 3], [1, 4], [1, 2]], 0.5, [0, 1, 1])],
)
def test_floors_that_take_a_whole_guarantee_leave_it_to_the_others_too(A, supply, floors):
    with pytest.raises(InfeasibleError, match="floors take all there is"):
        solve(A, [supply] * 2, floors=floors)
    result = solve(A, [5, 5], floors=floors, teams=0, guarantees=[[supply] * 2])
    assert result.exact and result.throughputs == pytest.approx(np.max(A, axis=1))


@pytest.mark.parametrize(
    "name", ["max_min_fairness", "water_filling", "hierarchical_fairness", "finish_time_fairness"]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_policy_measures_a_team_alone_against_its_own_guarantee(name, seed):
    rng, policy = np.random.default_rng(seed), getattr(cluster, name)
    A, teams = rng.lognormal(0, 1, (18, 3)), np.arange(18) % 2
    guarantees = np.array([[3, 1, 0], [1, 2, 3]])
    more = {"work": 1} if name == "finish_time_fairness" else {}
    plan = policy(A, [4, 3, 3], teams=teams, guarantees=guarantees, **more)
    for team, supply in enumerate(guarantees):
        alone = policy(A[teams == team], supply, teams=0, exact=True, **more)
        assert (plan.throughputs[teams == team] >= alone.throughputs * (1 - AGREE)).all()


@pytest.mark.parametrize("weight", [1, 1e3, 1e4])
def test_a_starved_job_is_an_error_whatever_the_weights(weight):
    with pytest.raises(InfeasibleError, match="take all there is"):
        solve(np.ones((3, 1)), [1], teams=[0, 0, 1], guarantees=[[1], [0]], weights=[weight, 1, 1])
    with pytest.raises(InfeasibleError, match="take all there is"):
        solve(
            [[4, 4], [3, 2], [3, 2], [3, 2], [4, 4], [4, 4]], [1, 1], teams=[2, 2, 0, 2, 1, 1],
            guarantees=[[0.5, 0], [0, 0], [0.5, 1]], weights=[33, 0.04, 44, 0.03, 6, 0.2 / weight],
        )  # fmt: skip


def test_rounding_is_neither_refused_nor_lent():
    thirds = np.ones((3, 1), np.float32) / 3
    result = solve(np.ones((3, 1)), [1], "leximin", teams=[0, 1, 2], guarantees=thirds)
    assert not result.team_lent.any() and not result.team_borrowed.any()


def test_a_guarantee_that_is_also_the_cap_is_used_to_the_last():
    """If a team alone left 1e-10 of it, the floors would be too nearly tight to solve exactly."""
    p, guarantees = with_teams(1, 150, costs=True)
    assert (guarantees == p.caps).any() and p.solve(guarantees=guarantees).exact
