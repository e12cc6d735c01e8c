"""Teams within teams, and budgets across resources."""

from dataclasses import replace

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from organisations import organisation

from clusters import (
    Cluster,
    assert_proven,
    assert_within_caps,
    fill_by_linear_programs,
    highest_level,
    nested,
    random_cluster,
)
from numballoc import Budget, InfeasibleError, respond, solve
from oracle import CVXPY_FORMS, SHAPES

seeds = st.integers(0, 2**32 - 1)
A = pd.DataFrame([[1.0, 4], [2, 3], [1, 2], [1, 3]], list("abcd"), ["k80", "v100"])
R = {"k80": 2, "v100": 2}
TEAMS = ["vision", "speech", "vision", "product"]
PARENTS = {"vision": "research", "speech": "research", "product": None}
GIVEN = {"teams": TEAMS, "parents": PARENTS}


def conic_optimum(cluster, name):
    """And the dual variables of the limits."""
    p, (G, h, T), amounts = cluster.filled(), cluster.rows(), cluster.limits()[1]
    n, is_finite = len(p.A), amounts < np.inf
    x = cp.Variable(G.shape[1], nonneg=True)
    spent = (p.counts[:, None] * p.demands * p.costs).ravel() @ x
    utility = (p.counts * p.weights) @ CVXPY_FORMS[name](cp, T @ x)
    limits = G @ x <= h
    problem = cp.Problem(cp.Maximize(utility - spent), [limits, T @ x >= p.floors])
    problem.solve(cp.CLARABEL)
    prices = np.zeros(len(amounts))
    prices[is_finite] = limits.dual_value[n:]
    return problem.value, prices


@settings(max_examples=40)
@given(seeds, st.sampled_from(["log", "linear", "sqrt", "target"]))
def test_any_tree_and_budgets_agree_with_a_conic_program(each_sweep, seed, name):
    cluster = nested(random_cluster(seed), seed)
    result = cluster.solve(SHAPES[name].utility)
    assert result.exact
    assert_proven(cluster, SHAPES[name], result)
    best, prices = conic_optimum(cluster, name)
    assert result.utility == pytest.approx(best, rel=1e-6, abs=1e-5)
    # Where the prices are not unique, ours are those of least worth.
    amounts = np.nan_to_num(cluster.limits()[1], posinf=0)
    assert cluster.all_prices(result) @ amounts <= prices @ amounts * (1 + 1e-3) + 1e-4


@settings(max_examples=25)
@given(seeds)
def test_unique_prices_are_those_of_the_conic_program(seed):
    cluster = nested(replace(random_cluster(seed, 30, 3, 4), floors=None), seed)
    rng = np.random.default_rng(seed)

    def uneven(amounts):
        """So that no limits are reached together, and none is 0."""
        return (amounts + 0.1) * rng.uniform(0.8, 1.2, np.shape(amounts))

    budgets = {name: replace(b, amount=uneven(b.amount)) for name, b in cluster.budgets.items()}
    cluster = replace(cluster, R=uneven(cluster.R), caps=uneven(cluster.caps), budgets=budgets)
    amounts = np.nan_to_num(cluster.limits()[1], posinf=0)
    ours, theirs = cluster.all_prices(cluster.solve()), conic_optimum(cluster, "log")[1]
    np.testing.assert_allclose(ours * amounts, theirs * amounts, rtol=2e-3, atol=2e-3)


@settings(max_examples=25)
@given(seeds)
def test_max_min_and_leximin_agree_with_linear_programs(seed):
    cluster = nested(random_cluster(seed, 6, costs=False), seed)
    assert cluster.solve("min").utility == pytest.approx(highest_level(cluster), rel=1e-7)
    expected = fill_by_linear_programs(cluster, lambda _: cluster.filled().weights)
    t = assert_within_caps(cluster, cluster.solve("leximin"))[1]
    np.testing.assert_allclose(t, expected, 1e-6, 1e-7)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_large_problem(exact, on_dask):
    p = organisation(40_000, 3, 4, "log", 1)
    watts = np.array([300, 250, 400])
    budgets = {"power": Budget(0.7 * watts @ p.R, watts), "gpus": Budget(0.3 * p.R.sum(), team=4)}
    caps = np.vstack([p.caps, 0.35 * p.R])
    cluster = replace(p, caps=caps, parents={0: 4, 1: 4}, budgets=budgets)
    wrap = (lambda x: da.from_array(x, (15_000, *x.shape[1:]))) if on_dask else np.asarray
    result = cluster.solve(exact=exact, wrap=wrap)
    assert result.exact == exact and all(result.budget_prices.values())
    assert_proven(cluster, SHAPES["log"], result)


@pytest.mark.parametrize("seed", range(40))
def test_the_prices_are_those_of_slightly_greater_limits(seed):
    """In whole numbers, so that many limits are reached together."""
    rng = np.random.default_rng(seed)
    speeds, teams = rng.integers(1, 5, (8, 2)), rng.integers(3, size=8)
    amounts, rates = rng.integers(1, 5, 12), rng.integers(1, 3, 2)

    def solved(factor):
        R, caps, (power, gpus) = np.split(amounts * factor, [2, 10])
        budgets = {"power": Budget(2 * power, rates), "gpus": Budget(gpus, team=3)}
        given = {"parents": {0: 3, 1: 3}, "caps": caps.reshape(4, 2) / 2, "budgets": budgets}
        return Cluster(speeds, R, teams=teams, **given)

    cluster, utility = solved(1), ["log", "linear"][seed % 2]
    result = cluster.solve(utility)
    slope = (solved(1 + 1e-6).solve(utility).utility - result.utility) / 1e-6
    assert cluster.all_prices(result) @ cluster.limits()[1] == pytest.approx(slope, rel=1e-3)


def test_a_budget_of_money_and_its_price():
    """Each job spends half of it, so the price of a unit of money is 2 / 3."""
    money = Budget(3, {"k80": 3, "v100": 5})
    result = solve(A[:2], [np.inf, np.inf], budgets={"money": money})
    np.testing.assert_allclose(result.X, [[0, 0.3], [0.5, 0]])
    assert result.budget_usage == pytest.approx({"money": 3})
    assert result.budget_prices == pytest.approx({"money": 2 / 3})
    assert result.charges == pytest.approx([1, 1]) and not result.prices.any()
    assert result.budget_summary().loc["money"].tolist() == [
        None,
        3,
        *map(pytest.approx, [3, 2 / 3]),
    ]


@pytest.mark.parametrize("rates", [2, [2, 2], {"k80": 2, "v100": 2}, pd.Series(2, ["v100", "k80"])])
def test_each_form_of_rates(rates):
    assert solve(A, R, budgets={"b": Budget(2, rates)}).X.sum() == pytest.approx(1)


def test_a_rate_that_is_left_out_is_0():
    result = solve(A, R, budgets={"b": Budget(0.5, {"v100": 1})})
    assert result.usage == pytest.approx([2, 0.5])


def test_a_cap_counts_all_jobs_below_it():
    result = solve(A, R, **GIVEN, caps={"research": {"k80": 9, "v100": 0.5}})
    summary = result.team_summary().xs("v100", level="resource")
    assert summary["usage"]["research"] == pytest.approx(0.5) and summary["price"]["research"] > 0
    assert summary["usage"][["vision", "speech"]].sum() == pytest.approx(0.5)
    assert summary["parent"].to_dict() == PARENTS | {"research": None}


def test_explain_names_what_a_job_pays_for():
    budgets = {"gpus": Budget(1.5, team="research"), "none": Budget(0, [1, 0], "speech")}
    result = solve(A, R, **GIVEN, caps={"research": [9, 0.5]}, budgets=budgets)
    why = result.explain("a")
    assert why.budget_prices == pytest.approx([result.budget_prices["gpus"]] * 2)
    assert why.pays @ why.shares == pytest.approx(result.charges[0])
    assert "the cap of team 'research' on resource 'v100'" in str(why) and "'gpus'" in str(why)
    assert result.explain("b").reasons[0] == "the budget 'none' is 0"
    assert not result.explain("d").budget_prices.any()


def test_a_budget_of_0_has_the_price_at_which_a_job_would_buy():
    result = solve([[1, 4]], [9, 9], budgets={"b": Budget(0, [0, 2])})
    assert result.X.tolist() == [[1, 0]] and result.budget_prices == pytest.approx({"b": 3 / 2})


def test_respond_and_a_warm_start_match_budgets_by_name():
    budgets = {"power": Budget(450, [300, 250]), "gpus": Budget(1, team="research")}
    result = solve(A, R, **GIVEN, budgets=budgets)
    assert all(result.budget_prices.values())
    given = GIVEN | {"budgets": dict(reversed(budgets.items()))}
    assert respond(A, R, "log", result, **given).dual_value == pytest.approx(result.utility)
    by_hand = respond(A, R, "log", result.prices, **given, budget_prices=result.budget_prices)
    assert by_hand.dual_value == pytest.approx(result.utility)
    warm = solve(A, R, **given, prices=result, exact=False)
    assert warm.history[0].bound == pytest.approx(result.bound)
    with pytest.raises(ValueError, match=r"'b' has a price of 1\.0, but is unlimited"):
        respond(A, R, "log", [1, 1], budgets={"b": Budget(np.inf)}, budget_prices={"b": 1})


def test_replicas_without_end_are_bounded_by_a_budget():
    result = solve([[1, 3]], [np.inf] * 2, replicas=np.inf, budgets={"b": Budget(40, [1, 2])})
    np.testing.assert_allclose(result.X, [[0, 20]])


def test_floors_that_a_budget_cannot_meet():
    with pytest.raises(InfeasibleError, match="scarce: the budget 'b'") as caught:
        solve(A, R, floors=1, budgets={"b": Budget(0.5)})
    assert caught.value.budgets == ("b",)


def test_a_chain_of_any_depth():
    parents = {k: k + 1 for k in range(1500)}
    result = solve(A, R, teams=[0, 0, 700, 1500], parents=parents, caps={900: [0.5, 0.25]})
    assert result.exact and result.X[:3].sum(axis=0) == pytest.approx([0.5, 0.25])


def alone(cluster, guarantees, team, utility):
    """Each job's throughput if this team had its guarantee to itself, by plain solves."""
    p, below = cluster.filled(), cluster.subtrees().toarray() > 0
    inner = [k for k in np.flatnonzero(below[team]) if k != team and guarantees[k].any()]
    floors = np.max(
        [0 * p.floors, *(alone(cluster, guarantees, k, utility) for k in inner)], axis=0
    )
    rows = below[team][p.teams] & (p.A * p.is_open() * (guarantees[team] > 0)).any(axis=1)
    t = np.zeros(len(rows))
    if rows.any():
        columns = p.demands, p.weights, floors * (1 - 1e-9), None, p.counts, p.teams
        own = Cluster(p.A[rows], guarantees[team], *(x if x is None else x[rows] for x in columns))
        own = replace(own, caps=p.caps, parents=p.parents, budgets=p.budgets)
        t[rows] = own.solve(utility).throughputs
    return t


def nested_guarantees(cluster, seed):
    """What the teams hold in some allocation; an inner one has a little more than its children."""
    rng, below = np.random.default_rng(seed), cluster.subtrees()
    held = below @ cluster.usage_by_team(cluster.solve().X)
    depth = below.sum(axis=0)[:, None]
    return held * 0.9**depth * (rng.random((len(held), 1)) < 0.7)


@settings(max_examples=30)
@given(seeds, st.sampled_from(["log", "leximin"]))
def test_no_job_does_worse_than_if_any_team_above_it_had_its_guarantee_alone(seed, utility):
    cluster = nested(replace(random_cluster(seed, costs=False), floors=None), seed)
    guarantees = nested_guarantees(cluster, seed)
    other = replace(cluster, weights=np.random.default_rng(seed).uniform(0.1, 9, len(cluster.A)))
    result = other.solve(utility, guarantees=guarantees)
    t = assert_within_caps(other, result)[1]
    teams = np.flatnonzero(guarantees.any(axis=1))
    floors = np.max([0 * t, *(alone(other, guarantees, k, utility) for k in teams)], axis=0)
    assert result.exact and (t >= floors * (1 - 1e-5)).all()
    plain = replace(other, floors=floors * (1 - 1e-9)).solve(utility)
    np.testing.assert_allclose(t, plain.throughputs, rtol=1e-4)


def test_a_job_gets_nothing_from_a_guarantee_that_its_siblings_have_in_full():
    teams, guarantees = ["vision"] * 2 + ["speech", "product"], {"research": [1], "vision": [1]}
    given = {"teams": teams, "parents": PARENTS, "guarantees": guarantees, "weights": [1, 1, 9, 9]}
    assert solve([[1]] * 4, [2], **given).throughputs == pytest.approx([0.5] * 4)


def test_floors_that_one_teams_budget_refuses_alone_cost_no_other_team_its_own():
    A = [[1, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 1]]
    given = {"teams": list("uubb"), "parents": {"u": "a", "b": None}, "floors": [0.8, 0.8, 0.9, 0]}
    given["guarantees"] = {"a": [5, 0, 0], "b": [0, 0, 1]}
    result = solve(A, [10, 10, 1], **given, budgets={"x": Budget(1, [1, 0, 0], "u")})
    assert result.throughputs == pytest.approx([1, 1, 0.9, 0.1])


REFUSALS = [
    ({"parents": {"vision": "a", "a": "b", "b": "a"}}, r"cycle: '[ab]' -> '[ab]' -> '[ab]'"),
    ({"parents": {"vision": "vision"}}, "cycle: 'vision' -> 'vision'"),
    ({"parents": ["research"]}, "must be a mapping"),
    ({"parents": {"vision": ["a", "b"]}}, "each team to one team"),
    ({"teams": None}, "parents are per team"),
    ({"caps": {"reserch": [1, 1]}}, "caps names the unknown team 'reserch'"),
    ({"caps": {"research": [1, 1]}, "teams": ["visoin"] * 4}, "'visoin'; caps has no such team"),
    ({"budgets": {"b": Budget(1, team="reserch")}}, "'b' is for team 'reserch', which is unknown"),
    ({"budgets": {"b": Budget(1, [1, -2])}}, "'b' on resource 'v100' is -2.0.*negative"),
    ({"budgets": {"b": Budget(1, np.nan)}}, "'b' on resource 'k80' is nan"),
    ({"budgets": {"b": Budget(1, {"a100": 1})}}, "unknown resource 'a100'"),
    ({"budgets": {"b": Budget(1, [1, 2, 3])}}, r"shape \(3,\)"),
    ({"budgets": {"b": Budget(1e200, 1e200)}}, "has a rate of 1e.200; use units"),
    ({"budgets": {"b": Budget(-1)}}, "amount of the budget 'b' is -1"),
    ({"budgets": {"b": 5}}, "must be a numballoc.Budget"),
    ({"budgets": [Budget(1)]}, "must be a mapping"),
    (
        {"guarantees": {"research": [1, 1], "vision": [1, 0], "speech": [0.5, 0]}},
        "below team 'research' on resource 'k80' add up to 1.5, above its guarantee of 1",
    ),
    (
        {"guarantees": {"vision": [1, 0], "speech": [0.5, 0]}, "caps": {"research": [1, 1]}},
        "below team 'research' on resource 'k80' add up to 1.5, above its cap of 1",
    ),
    (
        {"guarantees": {"vision": [2, 0], "product": [1, 0]}},
        "add up to 3, above its supply of 2: team 'research' has 2, team 'product' has 1",
    ),
    (
        {"guarantees": {"vision": [1, 1]}, "budgets": {"b": Budget(1.5, team="research")}},
        "guarantees need 2 of the budget 'b', above its amount of 1.5",
    ),
]


@pytest.mark.parametrize(("given", "message"), REFUSALS)
def test_refusals(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(A, R, **GIVEN | given)
