"""Many teams, many resource types, and leximin, at the sizes of a real cluster."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from organisations import greatest_fair_rise, organisation

import numballoc
from clusters import Cluster, assert_proven, assert_within_caps, highest_level
from numballoc import ConvergenceWarning, cluster, respond, solve
from numballoc._input import settings
from numballoc._solver.dual import log, market
from numballoc._solver.levels import leximin
from numballoc._solver.search import bundle
from oracle import SHAPES


@pytest.mark.parametrize("name", ["log", "linear"])
@pytest.mark.parametrize(("n", "m", "teams"), [(2000, 4, 500), (1000, 20, 250), (12_000, 4, 20)])
def test_many_teams_are_exact_with_no_dense_step(monkeypatch, name, n, m, teams):
    monkeypatch.delattr(bundle, "_model_minimum")
    p = organisation(n, m, teams, name, 0)
    result = p.solve(name)
    assert result.exact
    with np.errstate(all="ignore"):
        assert_proven(p, SHAPES[name], result)


@pytest.mark.slow
def test_a_hundred_thousand_caps():
    p = organisation(60_000, 4, 25_000, "log", 0)
    result = p.solve(exact=True)
    assert result.exact and np.count_nonzero(p.caps < p.R) == 100_000
    priced = respond(
        p.A, p.R, "log", result, demands=p.demands, weights=p.weights, teams=p.teams, caps=p.caps
    )
    assert priced.dual_value == pytest.approx(result.utility, rel=1e-9)
    assert (result.team_usage <= p.caps).all() and result.team_prices.any()


def test_too_many_caps_are_refused():
    with pytest.raises(ValueError, match=f"131,074 caps .* the most is {market.MOST_CAPS:,}"):
        solve([[1, 1]], [2, 2], teams=[0], caps=np.ones((65_537, 2)))


@pytest.mark.parametrize(
    ("n", "m", "teams", "seed"), [(40, 20, 0, 8), (40, 12, 5, 1), (200, 20, 20, 2), (200, 6, 0, 3)]
)
def test_leximin_on_many_resources_in_any_order_of_the_rows(n, m, teams, seed):
    p = organisation(n, m, teams, "leximin", seed)
    result = p.solve("leximin")
    assert result.exact and greatest_fair_rise(p, assert_within_caps(p, result)[0]) < 1e-5
    order = np.random.default_rng(0).permutation(n)
    rows = {name: getattr(p, name)[order] for name in ("A", "demands", "weights")}
    shuffled = replace(p, **rows, teams=None if p.teams is None else p.teams[order])
    np.testing.assert_allclose(
        shuffled.solve("leximin").throughputs, result.throughputs[order], 1e-6
    )


def test_the_referee_of_leximin_sees_an_unfinished_level():
    p = organisation(40, 6, 5, "leximin", 3)
    assert greatest_fair_rise(p, p.solve("min").X) > 0.01


@pytest.mark.parametrize("utility", ["min", "leximin"])
def test_a_stopped_job_stays_while_a_tie_leaves_its_shares_open(utility):
    """Jobs 0 and 1 can swap resources 0 and 1. That decides what is left of resource 2."""
    p = Cluster(np.array([[4, 2, 1, 0], [4, 2, 0, 1], [0, 0, 50, 0.0]]), np.array([0.2, 0.4, 1, 9]))
    result = p.solve(utility)
    # Each has 1.5 = 1 + 3 x0 + x1. With all of resource 1, job 0 needs least of resource 2.
    np.testing.assert_allclose(result.throughputs, [1.5, 1.5, 50 * (0.4 + 0.1 / 3)], rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_leximin_with_a_few_kinds_of_job_in_many_teams(seed):
    p = organisation(60, 4, 6, "leximin", seed)
    kind = np.random.default_rng(seed).integers(4, size=60)
    p = replace(p, A=p.A[kind], demands=p.demands[kind], weights=p.weights[kind])
    result = p.solve("leximin")
    assert result.exact and greatest_fair_rise(p, assert_within_caps(p, result)[0]) < 1e-5


def test_leximin_that_is_stopped_keeps_its_lowest_levels_and_says_so():
    p = organisation(200, 6, 20, "leximin", 0)
    whole = p.solve("leximin")
    final, counts = whole.throughputs / p.weights, []
    first = next(k for k, step in enumerate(whole.history) if step.utility > -np.inf)
    for most in range(1 + first, whole.nit):
        with pytest.warns(
            ConvergenceWarning, match=r"levels above [\d.e-]+ are unfinished: \d+ of 200"
        ):
            result = p.solve("leximin", max_iter=most)
        level = float(result.message.split("levels above ")[1].split()[0])
        counts.append(int(result.message.split("unfinished: ")[1].split()[0]))
        have = assert_within_caps(p, result)[1] / p.weights
        assert (have >= np.minimum(final, level) * (1 - 1e-5)).all()
        assert np.count_nonzero(np.isclose(have, final, rtol=1e-8)) >= counts[-1]
        assert result.utility == pytest.approx(whole.utility)
    assert counts == sorted(counts) and counts[0] < counts[-1]


def test_max_min_shares_its_leftovers_exactly_among_many_teams():
    p = organisation(400, 4, 20, "min", 0)
    result = p.solve("min")
    t = assert_within_caps(p, result)[1]
    assert result.exact and result.utility == pytest.approx(highest_level(p), rel=1e-8)
    floors = result.utility * p.weights * (1 - 1e-6)
    np.testing.assert_allclose(t, replace(p, floors=floors).solve().throughputs, rtol=1e-2)


@pytest.mark.parametrize(("n", "seed"), [(200, 0), (250, 244)])
def test_leftovers_that_the_level_leaves_no_room_in(n, seed):
    assert organisation(n, 4, 0, "min", [seed, n]).solve("min").exact


@pytest.mark.parametrize("name", ["log", "linear", "min", "leximin"])
@pytest.mark.parametrize("ticks", [1, 6, 15])
def test_the_time_limit_is_seen_inside_the_finish(monkeypatch, name, ticks):
    """On a clock that moves on each time that it is read."""
    now = iter(range(10**9))
    for module in log, settings:
        monkeypatch.setattr(module, "clock", lambda: next(now))
    p = organisation(600, 12, 100, name, 0)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        result = p.solve(name, time_limit=ticks, exact=True)
    assert_within_caps(p, result)
    assert not result.exact and next(now) < ticks + 10


def labelled(p):
    names = [f"gpu{j}" for j in range(len(p.R))]
    caps = pd.DataFrame(p.caps, [f"team{k}" for k in range(len(p.caps))], names)
    given = {"demands": p.demands, "teams": [f"team{k}" for k in p.teams], "caps": caps}
    return pd.DataFrame(p.A, columns=names), dict(zip(names, p.R, strict=True)), given


def test_a_warm_start_carries_the_teams_prices_by_label():
    A, R, given = labelled(organisation(12_000, 4, 20, "log", 0))
    first = solve(A, R, **given)
    A, given = A[A.columns[::-1]], given | {"caps": given["caps"][::-1]}
    again = solve(A, R, prices=first, **given)
    np.testing.assert_allclose(again.history[0].usage, first.usage[::-1], rtol=1e-2)
    np.testing.assert_allclose(again.throughputs, first.throughputs, rtol=1e-6)
    assert again.exact and 2 * again.nit < first.nit


def test_what_is_new_in_a_warm_start_has_no_price():
    A, R, given = labelled(organisation(100, 3, 4, "log", 0))
    first = solve(A, R, **given)
    caps = given["caps"].rename({"team0": "other"}).assign(new=1.0)
    teams = ["other" if team == "team0" else team for team in given["teams"]]
    given |= {"teams": teams, "caps": caps}
    again = solve(A.assign(new=1.0), R | {"new": 2}, prices=first, **given)
    assert again.exact and again.history[0].prices == pytest.approx([*first.prices, 0])
    assert solve(A, R, prices=first).exact
    with pytest.raises(ValueError, match="answer for other resources"):
        solve(A.add_prefix("x"), list(R.values()), prices=first)
    with pytest.raises(ValueError, match="answer for 3 resources, but A has 2"):
        solve([[1, 1]], [1, 1], prices=first)


@pytest.mark.parametrize("teams", [0, 20])
def test_a_warm_max_min_survives_a_change_of_bottleneck(teams):
    p = organisation(6000, 4, teams, "min", 0)
    first = p.solve("min")
    scarce = p.R * [1, 1, 0.05, 1] if not teams else p.R
    caps = None if not teams else p.caps * np.where(np.arange(teams) == 7, 0.2, 1)[:, None]
    for changed in p, replace(p, R=scarce, caps=caps):
        warm, cold = changed.solve("min", prices=first), changed.solve("min")
        assert warm.exact and warm.utility == pytest.approx(cold.utility, rel=1e-8)
        np.testing.assert_allclose(warm.throughputs, cold.throughputs, rtol=1e-5)
    assert cold.utility < 0.9 * first.utility


def test_a_plan_warms_the_next():
    A, R, given = labelled(organisation(12_000, 4, 20, "linear", 0))
    steps = [], []
    plan = cluster.max_throughput_per_cost(A, R, [1, 1, 2, 2], callback=steps[0].append, **given)
    given["caps"] = given["caps"][::-1]
    again = cluster.max_throughput_per_cost(
        A, R, [1, 1, 2, 2], prices=plan, callback=steps[1].append, **given
    )
    assert again.objective == pytest.approx(plan.objective, rel=1e-9)
    assert steps[1][0].bound == pytest.approx(plan.bound, rel=1e-9)
    assert len(steps[1]) < len(steps[0])


@pytest.mark.parametrize("name", ["log", "min"])
def test_respond_takes_teams_and_their_prices(name):
    p = organisation(300, 4, 5, name, 1)
    A, R, given = labelled(p)
    result = solve(A, R, name, weights=p.weights, **given)
    by_label = pd.DataFrame(result.team_prices, result.teams, A.columns)[::-1]
    assert result.team_prices.any()
    for prices, team_prices in (
        (result, None),
        (result.prices, result.team_prices),
        (result.prices, by_label),
    ):
        response = respond(A, R, name, prices, weights=p.weights, team_prices=team_prices, **given)
        assert response.dual_value == pytest.approx(result.bound, rel=1e-9)
        np.testing.assert_allclose(response.usage, p.demands @ response.X)
    without = respond(A, R, name, result.prices + 1e-9, weights=p.weights, **given)
    assert without.dual_value > result.bound + 1e-6 * abs(result.bound)


def test_respond_by_hand_and_its_errors():
    given = {"teams": ["a", "b"], "caps": {"a": [9], "b": [0.25]}}
    X, usage, bound = respond([[1], [1]], [1], "log", [2], team_prices=[[3], [2]], **given)
    assert X[:, 0] == pytest.approx([0.2, 0.25]) and usage == pytest.approx([0.45])
    assert bound == pytest.approx(np.log(0.05) - 2 + 2 + 27 + 0.5)
    for more, error, message in [
        ({"team_prices": [[1]]}, ValueError, "1 rows, for 2 teams"),
        ({"team_prices": {"a": [1]}}, ValueError, "nothing for team 'b'"),
        ({"team_prices": [[1], [-1]]}, ValueError, "team 'b' on resource 0, is -1"),
        ({"team_prices": [[1], [0]], "caps": None}, ValueError, "team 'a' .* no cap there"),
        ({"team_prices": [[1]], "caps": None, "teams": None}, TypeError, "give teams too"),
    ]:
        with pytest.raises(error, match=message):
            numballoc.respond([[1], [1]], [1], "log", [2], **given | more)


@pytest.mark.slow
def test_leximin_tells_apart_two_teams_that_run_out_within_1e_7_of_one_level():
    p = organisation(1809, 20, 100, "leximin", 3000057)
    result = p.solve("leximin")
    assert_within_caps(p, result)
    assert result.exact and result.utility == pytest.approx(p.solve("min").utility, rel=1e-8)


def test_leximin_reuses_prices_from_level_to_level_and_drops_limits_with_no_users(monkeypatch):
    seen, trials = [], leximin.trials

    def recorded(*arguments):
        for trial in trials(*arguments):
            seen.append(trial)
            yield trial

    monkeypatch.setattr(leximin, "trials", recorded)
    assert organisation(200, 6, 50, "leximin", 1).solve("leximin").exact
    assert sum(trial.is_at_top for trial in seen) < sum(trial.is_met for trial in seen) / 2
    last = seen[-1].task.dual.market
    teams_left = len(np.unique(last.backend.jobs.teams))
    assert teams_left < 50 and len(last.limits) <= 6 * (1 + teams_left)
