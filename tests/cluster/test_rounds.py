"""The guarantees of `rounds`, judged from the rounds themselves."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from numballoc._kernels import rounds as kernels
from numballoc._kernels.rounds import _LEAST_GAIN
from numballoc.cluster import max_min_fairness, rounds
from numballoc.cluster._rounds import exchanges
from numballoc.cluster._rounds.chains import Chains
from numballoc.cluster._rounds.exchanges import exchange
from numballoc.cluster._rounds.filling import Claims, fill

seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)


def run(X, R, demands=None, count=1000, schedule=None):
    """(count, n, m) who ran where, after checking what every round must keep to."""
    X = np.asarray(X)
    places = np.array(list(islice(schedule or rounds(X, R, demands), count)))
    assert places.shape == (count, len(X))
    assert places.dtype.kind == "i"
    assert ((places >= -1) & (places < X.shape[1])).all()
    ran = places[:, :, None] == np.arange(X.shape[1])
    assert not ran[:, X == 0].any()
    held = ran if demands is None else ran * np.reshape(demands, (len(X), -1))
    assert (held.sum(axis=1) <= R).all()
    return ran


def worst_lag(X, ran):
    """The most rounds by which any share was ever behind or ahead."""
    return np.abs(np.cumsum(np.asarray(X, float) - ran, axis=0)).max()


def tight_shares(rng, n, m, parts, idle=0):
    """A mixture of full rounds: every limit is used up and, unless `idle`, every row sums to 1."""
    slots, X = np.arange(n) % (m + idle), np.zeros((n, m + idle))
    for part in rng.dirichlet(np.ones(parts)):
        X[np.arange(n), rng.permutation(slots)] += part
    return X[:, :m], np.bincount(slots, minlength=m + idle)[:m]


@pytest.mark.slow
@seeded
@given(seeds, st.integers(1, 60), st.integers(1, 12), st.integers(1, 8), st.integers(0, 2))
def test_unit_demands_follow_tight_shares(seed, n, m, parts, idle):
    X, R = tight_shares(np.random.default_rng(seed), n, m, parts, idle)
    assert worst_lag(X, run(X, R)) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_shares_that_greedy_filling_cannot_follow(seed, dtype, monkeypatch):
    """The loops are slow in Python, so there they need only begin as the compiled ones do."""
    X, R = tight_shares(np.random.default_rng(seed), 60, 60, 4)
    in_python = run(X.astype(dtype), R, count=100)
    monkeypatch.setattr(exchanges, "_FEW_CLAIMS", 0)
    compiled = run(X.astype(dtype), R)
    assert worst_lag(X, compiled) <= 10 and (compiled[:100] == in_python).all()


@seeded
@given(seeds, st.integers(1, 12), st.integers(1, 5))
def test_exchanges_end_near_the_best_matching(seed, n, m):
    rng = np.random.default_rng(seed)
    job, resource = map(np.ascontiguousarray, np.nonzero(rng.random((n, m)) < 0.6))
    if len(job) == 0:
        return
    chains = Chains(None, np.full(m, m), np.arange(m + 1), np.ones(m + 1), None, 1, [])
    claims = Claims(job, resource, *np.ones((3, len(job))), resource, chains)
    urgency, limits = rng.uniform(-200, 1000, len(job)), rng.integers(0, 3, m)
    room = np.append(limits, np.inf)
    granted = fill(claims, urgency, room, n)
    for _ in range(n):
        exchange(claims, urgency, room, granted)
    held = granted[granted >= 0]
    assert (job[held] == np.flatnonzero(granted >= 0)).all()
    assert (room[:m] == limits - np.bincount(resource[held], minlength=m)).all()
    assert room.min() >= 0
    gains = np.zeros((n, m))
    gains[job, resource] = np.maximum(urgency, 0)
    gains = gains.repeat(limits, axis=1)
    best = gains[linear_sum_assignment(gains, maximize=True)].sum()
    assert urgency[held].sum() >= best - 3 * _LEAST_GAIN * n


@seeded
@given(seeds, st.integers(1, 30), st.integers(1, 5), st.booleans(), st.booleans())
def test_any_demands_keep_the_limits_and_the_books(seed, n, m, per_resource, whole):
    rng = np.random.default_rng(seed)
    demands = rng.uniform(0, 8, (n, m if per_resource else 1))
    demands = demands.round() if whole else demands
    R = rng.choice([0, 2.5, 8, 19, np.inf], m)
    X = rng.dirichlet(np.ones(m), n) * (demands <= R) * (rng.random((n, m)) < 0.7)
    X *= np.minimum(1, R / np.maximum((X * demands).sum(axis=0), 1e-9))
    owed = rng.normal(0, 3, (n, m))
    schedule = rounds(X, R, demands, owed=owed)
    ran = run(X, R, demands, 200, schedule)
    np.testing.assert_allclose(schedule.owed, owed + 200 * X - ran.sum(axis=0), atol=1e-9)


@pytest.mark.parametrize(
    ("n", "R", "demand"),
    [(7, [3], 1), (100, [20, 20, 20], 1), (10, [1, 2, 4], 1), (5, [2, 3], 1), (9, [7, 5], 2)],
)
def test_equal_jobs_take_turns(n, R, demand):
    X = np.tile(np.array(R) / n / demand, (n, 1))
    turns = run(X, R, np.full(n, demand), 300).cumsum(axis=0)
    assert np.ptp(turns.sum(axis=2), axis=1).max() <= 1
    assert np.ptp(turns, axis=1).max() <= 2


def test_many_tiny_shares_do_not_starve_a_large_one():
    X = np.append(np.full(2000, 1 / 2000), 1)[:, None]
    ran = run(X, [2])
    assert ran[:, -1].all()
    assert ran.sum() == 2000


def test_spare_capacity_is_not_handed_out():
    X = [[0.25, 0.5], [0.1, 0]]
    assert worst_lag(X, run(X, [np.inf, 5])) < 2
    assert worst_lag(X, run(X, [np.inf, 9], [3, 0])) < 2


def test_what_cannot_be_packed_is_lost_in_proportion():
    X = np.array([[0.9], [0.5], [0.1]])  # 12 units are planned, but 8 can be held at a time
    np.testing.assert_allclose(run(X, [12], [8] * 3).mean(axis=0), X / 1.5, atol=0.003)


def test_a_large_job_is_not_crowded_out_by_small_ones():
    X = np.array([[0.5]] * 9)
    assert worst_lag(X, run(X, [8], [1] * 8 + [8])) <= 1


def test_rounding_does_not_cost_a_slot():
    assert next(rounds(np.ones((3, 1)), [0.3], 0.1)).tolist() == [0, 0, 0]


def test_no_jobs_and_no_shares():
    assert next(rounds(np.empty((0, 2)), [1, 1])).shape == (0,)
    assert rounds([], [1, 1], owed=np.empty((0, 2))).owed.shape == (0, 2)
    assert next(rounds(np.zeros((2, 2)), [0, 1])).tolist() == [-1, -1]


@pytest.mark.parametrize("demands", [None, [1, 2, 3] * 4])
def test_carrying_what_is_owed_resumes_the_schedule(demands):
    X, R = tight_shares(np.random.default_rng(0), 12, 3, 3, idle=1)
    R = R * np.max(demands or 1)
    owed = None
    for expected in islice(rounds(X, R, demands), 50):
        resumed = rounds(X, R, demands, owed=owed)
        np.testing.assert_array_equal(next(resumed), expected)
        owed = resumed.owed


def test_a_job_that_stays_gets_its_turn_while_others_come_and_go():
    X, owed, turns = np.full((4, 1), 0.25), np.zeros((4, 1)), 0
    for _ in range(100):
        schedule = rounds(X, [1], owed=owed)
        turns += next(schedule)[3] == 0
        owed = np.vstack([[0], schedule.owed[[0, 1, 3]]])
    assert turns >= 24


def test_arrays_are_not_shared_with_the_caller():
    X, owed = np.full((2, 1), 0.5), np.zeros((2, 1))
    schedule = rounds(X, [1], owed=owed)
    first = next(schedule)
    assert not owed.any()
    X[:], owed[:], schedule.owed[:] = 0, 9, 9
    assert (first.tolist(), next(schedule).tolist()) == ([0, -1], [-1, 0])
    assert not schedule.owed.any()


def test_labels_match():
    X = pd.DataFrame([[0.5, 0], [0.5, 0.5]], index=["a", "b"], columns=["old", "new"])
    owed = pd.DataFrame([[0, 2], [0, 0]], index=["b", "a"], columns=["new", "old"])
    assert next(rounds(X, {"new": 1, "old": 1}, owed=owed)).tolist() == [-1, 0]
    with pytest.raises(ValueError, match=r"job 'b' \(row 1\) has a share of resource 'new'"):
        rounds(X, {"new": 3, "old": 8}, {"b": 4, "a": 1})


@pytest.mark.parametrize(
    ("X", "R", "more", "message"),
    [
        ([[0.1], [0.1]], [4], {"demands": [1, 8]}, "job 1 .* demand of 8 .* whole limit of 4"),
        ([[0.1]], [0], {}, "job 0 has a share of resource 0"),
        ([[0.5, 0.6]], [1, 1], {}, "job 0 add up to 1.1"),
        ([[0.8], [0.8]], [1], {}, "X uses 1.6 of resource 0"),
        ([[0.5, np.nan]], [1, 1], {}, r"X\[0, 1\].* is nan"),
        ([[0.5, -0.1]], [1, 1], {}, r"X\[0, 1\].* is -0.1"),
        ([0.5, 0.5], [1], {}, "X has shape"),
        ([[0.5]], [1, 1], {}, "R has shape"),
        ([[0.5]], [1], {"demands": -1}, "demands is -1"),
        ([[0.5]], [1], {"owed": np.zeros((2, 1))}, "owed has shape .* jobs that left"),
        ([[0.5]], [1], {"owed": [[np.nan]]}, "owed is nan"),
    ],
)
def test_bad_input_is_named_before_the_first_round(X, R, more, message):
    with pytest.raises(ValueError, match=message):
        rounds(X, R, **more)


def test_labelled_limits_need_labelled_shares():
    with pytest.raises(TypeError, match="X has none"):
        rounds([[0.5]], {"old": 1})


def team_usage(ran, teams, demands=1):
    return np.einsum(
        "rim,it->rtm", ran * np.reshape(demands, (-1, 1)), np.eye(teams.max() + 1)[teams]
    )


@seeded
@given(seeds, st.integers(1, 40), st.integers(1, 5), st.integers(1, 4))
def test_unit_demands_follow_shares_within_whole_caps(seed, n, m, count):
    """X is a mixture of rounds, and the caps are the most that any of those holds."""
    rng = np.random.default_rng(seed)
    teams, slots = rng.integers(count, size=n), np.arange(n) % m
    mixed = np.array([np.eye(m)[rng.permutation(slots)] for _ in range(3)])
    X, R = np.tensordot(rng.dirichlet(np.ones(3)), mixed, 1), mixed[0].sum(axis=0)
    caps = team_usage(mixed, teams).max(axis=0)
    ran = run(X, R, count=400, schedule=rounds(X, R, teams=teams, caps=caps))
    assert (team_usage(ran, teams) <= caps).all() and worst_lag(X, ran) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("n", [60, 20_000])
@pytest.mark.parametrize("most", [1, 4])
def test_every_round_keeps_the_caps(n, most):
    rng = np.random.default_rng(0)
    teams, demands = rng.integers(3, size=n), rng.integers(1, most + 1, n)
    R, caps = np.array([n // 2, n // 3]), np.array([[n // 9, np.inf], [4, n // 7], [n, 0]])
    X = max_min_fairness(rng.uniform(1, 3, (n, 2)), R, demands=demands, teams=teams, caps=caps).X
    schedule = rounds(X, R, demands, teams=teams, caps=caps, owed=3.0 * (X > 0))
    usage = team_usage(run(X, R, demands, 30, schedule), teams, demands)
    assert (usage <= caps).all() and usage[:, 0, 0].mean() > 0.7 * (demands * X.T)[
        0, teams == 0
    ].sum()


def test_shares_beyond_a_cap_name_the_team():
    quotas = {"teams": ["a", "a"], "caps": {"a": [1]}}
    with pytest.raises(ValueError, match=r"gives team 'a' 1\.5 of resource 0, above its cap of 1"):
        rounds([[1], [0.5]], [4], **quotas)
    with pytest.raises(ValueError, match="demand of 2 is above the cap of team 'a', 1,"):
        rounds([[0.1], [0.1]], [4], 2, **quotas)


def run_lengths(places):
    """Of every run that has ended."""
    for column in places.T:
        ends = np.flatnonzero(np.diff(column))
        yield from np.diff(ends, prepend=-1)[column[ends] >= 0]


@pytest.mark.slow
@seeded
@given(seeds, st.integers(2, 6), st.booleans())
def test_runs_keep_their_length_and_the_limits_across_schedules(seed, min_run, backfill):
    rng = np.random.default_rng(seed)
    A, demands, R = rng.uniform(1, 3, (30, 2)), rng.choice([1, 2, 4], 30), [16, 8]
    X = max_min_fairness(A, R, demands=demands).X
    options = {"min_run": min_run, "backfill": A if backfill else False}
    places = np.array(list(islice(rounds(X, R, demands, **options), 60)))
    assert min(run_lengths(places)) >= min_run
    assert (demands @ (places[:, :, None] == [0, 1]) <= R).all()
    carried = {}
    for expected in places:
        resumed = rounds(X, R, demands, **options, **carried)
        assert next(resumed).tolist() == expected.tolist()
        carried = {"owed": resumed.owed, "running": resumed.running}


def test_backfill_hands_out_only_what_a_job_can_use():
    X, R, A = [[0.25, 0], [0, 0], [0, 0]], [1, 5], [[1, 0], [1, 2], [0, 0]]
    assert {tuple(turn) for turn in islice(rounds(X, R, backfill=A), 50)} == {(0, 1, -1)}
    assert {tuple(turn) for turn in islice(rounds(X, R, backfill=True), 50)} == {(0, -1, -1)}
    assert run(X, R, schedule=rounds(X, R, min_run=4)).mean(axis=0) == pytest.approx(
        np.array(X), abs=0.01
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"min_run": 2.0}, "whole number"),
        ({"backfill": [[1, -1]]}, r"backfill\[0, 1\].* is -1"),
        ({"running": [[1, 1]]}, "on several resources"),
        ({"running": [[0.5, 0]]}, "whole number"),
    ],
)
def test_bad_options_are_named(more, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rounds([[0.5, 0]], [1, 1], **more)


def test_debt_follows_a_job_to_where_it_can_now_run():
    schedule = rounds([[0.5, 0, 0]], [1, 0, 0], owed=[[0, 2, 5]], backfill=[[1, 3, 0]])
    next(schedule)
    assert schedule.owed.tolist() == [[0.5 - 1 + 2 * 3, 0, pytest.approx(5, rel=0.1)]]


def test_a_loop_refuses_a_strided_array_that_it_would_misread_once_compiled():
    with pytest.raises(ValueError, match="contiguous"):
        kernels.fill(*[np.zeros(4, np.intp)[::2]] * 10)
