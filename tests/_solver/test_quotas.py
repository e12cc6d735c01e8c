"""Costs, counts, teams and caps, in any combination."""

from dataclasses import replace

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from clusters import Cluster, assert_proven, assert_within_caps, random_cluster
from numballoc import InfeasibleError, solve
from oracle import CVXPY_FORMS, SHAPES, medium

seeds = st.integers(0, 2**32 - 1)
A = pd.DataFrame([[1.0, 4], [2, 3], [1, 2]], list("abc"), ["old", "new"])
TEAMS = {"a": "vision", "b": "speech", "c": "vision"}
CAPS = {"vision": {"new": 0.25, "old": np.inf}, "speech": [np.inf, 2]}


def optimum(cluster, objective):
    p, (G, h, T) = cluster.filled(), cluster.rows()
    x = cp.Variable(G.shape[1], nonneg=True)
    spent = (p.counts[:, None] * p.demands * p.costs).ravel() @ x
    problem = cp.Problem(cp.Maximize(objective(p, T @ x) - spent), [G @ x <= h, T @ x >= p.floors])
    problem.solve(cp.CLARABEL)
    return problem.value


@settings(max_examples=30)
@given(seeds, st.sampled_from(["log", "linear", "target"]))
def test_any_combination_agrees_with_cvxpy(each_sweep, seed, name):
    cluster = random_cluster(seed)
    result = cluster.solve(SHAPES[name].utility)
    assert result.exact
    assert_proven(cluster, SHAPES[name], result)
    best = optimum(cluster, lambda p, t: (p.counts * p.weights) @ CVXPY_FORMS[name](cp, t))
    assert result.utility == pytest.approx(best, rel=1e-6, abs=1e-5)


@settings(max_examples=70)
@given(seeds, st.sampled_from(list(SHAPES)), st.sampled_from([None, False]))
def test_every_utility_is_proven(seed, name, exact):
    cluster = random_cluster(seed)
    result = cluster.solve(SHAPES[name].utility, exact=exact)
    assert result.exact == (exact is None)
    assert_proven(cluster, SHAPES[name], result)


@settings(max_examples=20)
@given(seeds)
def test_max_min_with_caps_agrees_with_cvxpy(seed):
    cluster = random_cluster(seed, costs=False)
    result = cluster.solve("min")
    t = assert_within_caps(cluster, result)[1]
    best = optimum(cluster, lambda p, t: cp.min(t / p.weights))
    assert result.exact and (t / cluster.filled().weights).min() == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [None, True])
@pytest.mark.parametrize(("name", "dtype"), [("log", "f4"), ("log", "f8"), ("linear", "f8")])
def test_a_large_problem_in_many_teams(name, dtype, exact):
    (A, R), rng = medium(40_000, dtype=dtype), np.random.default_rng(0)
    caps = rng.uniform(0.5, 2, (12, 4)) * R / 12
    teams, counts = rng.integers(12, size=len(A)), rng.integers(1, 3, len(A))
    cluster = Cluster(A, R, costs=0.1 * rng.random(A.shape), counts=counts, teams=teams, caps=caps)
    result = cluster.solve(name, exact=exact)
    assert result.exact or not exact
    assert result.team_prices.any()
    assert_proven(cluster, SHAPES[name], result)


@pytest.mark.parametrize("seed", range(4))
def test_on_dask(seed):
    cluster = random_cluster(seed, n=60, teams=3)
    result = cluster.solve(wrap=lambda array: da.from_array(array, 25))
    assert isinstance(result.X, da.Array) and result.exact
    assert_proven(cluster, SHAPES["log"], result)


@settings(max_examples=20)
@given(seeds, st.sampled_from(["log", "linear", "min"]))
def test_counts_are_the_same_as_copies(seed, utility):
    cluster = random_cluster(seed, costs=utility != "min").filled()
    cluster = replace(cluster, costs=None) if utility == "min" else cluster
    rows = np.repeat(np.arange(len(cluster.A)), cluster.counts.astype(int))
    others = "R", "caps", "parents", "budgets"
    per_job = {k: v for k, v in vars(cluster).items() if k not in others and v is not None}
    copies = replace(cluster, **{k: v[rows] for k, v in per_job.items()} | {"counts": None})
    counted, repeated = cluster.solve(utility), copies.solve(utility)
    assert counted.utility == pytest.approx(repeated.utility, rel=1e-9, abs=1e-9)
    np.testing.assert_allclose(counted.X[rows], repeated.X, atol=1e-6)
    assert utility == "min" or counted.mean_throughput == pytest.approx(repeated.mean_throughput)


def test_rows_that_differ_only_in_their_counts_get_the_same_shares():
    result = solve([[1, 1], [1, 1]], [2, 1], "linear", counts=[1, 9])
    assert (result.X[0] == result.X[1]).all() and result.usage == pytest.approx([2, 1])


def test_with_no_limit_costs_say_how_much_to_rent():
    """Under log utility a job spends its weight, on what gives the most for the money."""
    result = solve(A, [np.inf] * 2, costs={"new": 8, "old": 4}, counts=[1, 2, 4])
    np.testing.assert_allclose(result.throughputs, [0.5, 0.5, 0.25])
    assert result.exact and not result.prices.any()
    assert result.utility == pytest.approx(np.log([0.5, 0.5, 0.25]) @ [1, 2, 4] - 7)
    assert result.mean_throughput == pytest.approx((0.5**3 * 0.25**4) ** (1 / 7))


def test_a_cost_on_moving_keeps_jobs_where_they_are():
    speeds, here = np.array([[1, 1.01], [1.01, 1]]), np.eye(2)
    np.testing.assert_allclose(solve(speeds, [1, 1]).X, 1 - here)
    np.testing.assert_allclose(solve(speeds, [1, 1], costs=0.1 * (1 - here)).X, here)


def test_a_vector_of_costs_is_per_resource_even_for_as_many_jobs():
    assert (
        solve(np.ones((2, 2)), [9, 9], "linear", costs=[2, 0]).X.round(9).tolist() == [[0, 1]] * 2
    )


def test_respond_takes_costs_and_counts():
    answer = numballoc.respond([[1.0]], [5], "log", [1], costs=[3], counts=2)
    assert (answer.X.item(), answer.usage.item()) == (0.25, 0.5)
    assert answer.dual_value == pytest.approx(2 * (np.log(0.25) - 1) + 5)


@pytest.mark.parametrize(
    "caps", [[[1, 0.25], [1, 0.5]], [[0.5, 0], [2, 2]], [[0.2, 0.3], [9, 0.4]]]
)
def test_a_teams_price_is_what_one_more_unit_of_its_cap_adds(caps):
    """Also where the caps add up to the limit, and where a cap is 0."""
    cluster = Cluster(np.array([[1, 4], [2, 3], [1, 2.5]]), [2, 0.75], teams=[0, 1, 0], caps=caps)
    result, step = cluster.solve(), 1e-5
    for cell in np.ndindex(2, 2):
        more = np.array(caps, float)
        more[cell] += step
        gain = replace(cluster, caps=more).solve().utility - result.utility
        assert result.team_prices[cell] == pytest.approx(gain / step, abs=1e-3)


def test_teams_and_caps_are_matched_by_label():
    expected = solve(A.to_numpy(), [1, 1], teams=[0, 1, 0], caps=[[np.inf, 0.25], [np.inf, 2]])
    frame = pd.DataFrame({"new": [0.25, 2], "old": np.inf}, ["vision", "speech"])
    for teams, caps in ((TEAMS, CAPS), (pd.Series(TEAMS)[::-1], frame), ([*TEAMS.values()], CAPS)):
        result = solve(A, [1, 1], teams=teams, caps=caps)
        assert result.teams == ["vision", "speech"] and (result.X == expected.X).all()
        assert result.team_summary().loc["vision", "new"].tolist() == pytest.approx(
            [0.25, 0.25, expected.team_prices[0, 1]]
        )
    assert expected.teams == [0, 1] and expected.team_prices[0, 1] > 0


def test_teams_without_caps_only_add_a_report():
    result, plain = solve(A, [1, 1], teams=TEAMS), solve(A, [1, 1])
    assert result.teams == ["speech", "vision"] and not result.team_prices.any()
    np.testing.assert_allclose(result.team_usage, [plain.X[1], plain.X[0] + plain.X[2]], atol=1e-9)
    assert plain.teams is plain.team_usage is plain.team_prices is None


def test_no_jobs():
    result = solve(np.empty((0, 2)), [1, 1], costs=[1, 1], counts=[], teams=[], caps=[[1, 0.5]])
    assert result.success and result.team_usage.tolist() == [[0, 0]] and not len(result.charges)
    assert solve(np.empty((0, 2)), [1, 1], teams=[]).team_usage.shape == (0, 2)


def test_floors_that_caps_rule_out_name_the_team():
    with pytest.raises(InfeasibleError, match="cap of team 'vision' on resource 'new'") as caught:
        solve(A, [0, 5], floors=[1, 0, 0.5], teams=TEAMS, caps=CAPS)
    error = caught.value
    assert (error.teams, error.resources, round(error.fraction, 2)) == ((0,), (1,), 0.5)
    with pytest.raises(InfeasibleError, match=r"job 'a'.*floor.*team 'vision'") as caught:
        solve(A, [1, 1], floors=[2, 0, 0], teams=TEAMS, caps=CAPS | {"vision": [1, 0]})
    assert (caught.value.jobs, caught.value.teams) == ((0,), (0,))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"costs": [1, -1]}, ValueError, r"costs\[1\] is -1"),
        ({"costs": [[0, 0], [0, np.nan], [0, 0]]}, ValueError, r"costs\[1, 1\].*job 'b'.* is nan"),
        ({"costs": [1, 2, 3]}, ValueError, r"costs has shape \(3,\)"),
        ({"costs": [1, 1], "utility": "min"}, ValueError, "costs cannot go with MaxMin"),
        ({"costs": [1, 1], "utility": "leximin"}, ValueError, "costs cannot go with Leximin"),
        ({"counts": [1, 0, 1]}, ValueError, r"counts\[1\], for job 'b'.* is 0"),
        ({"counts": [1, 1, 2.5]}, ValueError, r"counts\[2\].* is 2.5; .*whole"),
        ({"counts": [1, np.inf, 1]}, ValueError, r"counts\[1\].* is inf"),
        ({"caps": CAPS}, TypeError, "give teams too"),
        ({"teams": [0, 1]}, ValueError, "teams has shape"),
        ({"teams": ["x", None, "y"]}, ValueError, r"teams\[1\], for job 'b'.*needs one"),
        ({"teams": ["x", pd.NA, "y"]}, ValueError, r"teams\[1\].*needs one"),
        ({"teams": [0, np.nan, 1]}, ValueError, r"teams\[1\].*needs one"),
        ({"teams": [0, 2, 1], "caps": np.ones((2, 2))}, ValueError, r"teams\[1\].* is 2.*0 to 1"),
        ({"teams": [0, -1, 1], "caps": np.ones((2, 2))}, ValueError, r"teams\[1\].* is -1"),
        ({"teams": TEAMS, "caps": np.ones((2, 2))}, ValueError, "DataFrame or a mapping"),
        ({"teams": TEAMS | {"c": "Vision"}, "caps": CAPS}, ValueError, r"teams\[2\].*'Vision'"),
        ({"teams": TEAMS, "caps": CAPS | {"speech": {"new": 1}}}, ValueError, "lacks 'old'"),
        ({"teams": TEAMS, "caps": CAPS | {"speech": [1, -1]}}, ValueError, "'speech' on.*'new'"),
        ({"teams": [0, 0, 0], "caps": [1, 1]}, ValueError, r"caps has shape \(2,\)"),
        ({"utility": numballoc.Power([0.5, 0, 1])}, ValueError, r"p\[1\].* is 0.*or negative"),
        ({"utility": numballoc.AlphaFair([1, 2, -1])}, ValueError, r"alpha\[2\].* is -1"),
    ],
)
def test_bad_values_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        solve(A, [1, 1], **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "values"),
    [(numballoc.AlphaFair, [0, 0.5, 1, 3]), (numballoc.Power, [1, 0.3, -2])],
    ids=["alpha", "power"],
)
def test_a_parameter_per_job_is_the_same_as_a_mixture(kind, values, monkeypatch):
    (A, R), group = medium(60), np.arange(60) % len(values)
    mixed = solve(A, R, numballoc.Mixed([kind(value) for value in values], group))
    for most_uncompiled in (np.inf, 0):
        monkeypatch.setattr("numballoc._backends.cpu.MOST_UNCOMPILED", most_uncompiled)
        result = solve(A, R, kind(np.take(values, group)))
        assert result.exact and result.mean_throughput is None
        assert result.utility == pytest.approx(mixed.utility, rel=1e-9)
        np.testing.assert_allclose(result.throughputs, mixed.throughputs, rtol=1e-6, atol=1e-9)


def test_the_mean_throughput_survives_huge_costs():
    assert solve(A, [1, 1], costs=[1e17] * 2, floors=0.3).mean_throughput == pytest.approx(0.3)


def test_many_resources_in_teams():
    """The finish then keeps to each job's few likeliest places."""
    cluster = random_cluster(5, n=120, m=40, teams=3)
    result = cluster.solve()
    assert result.exact and result.team_prices.any()
    assert_proven(cluster, SHAPES["log"], result)
