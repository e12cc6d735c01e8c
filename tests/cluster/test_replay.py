"""Replays, against small ones that are worked out by hand or by a plain loop of their own."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from numballoc import cluster, plot
from numballoc.cluster import Scheduler, simulate
from numballoc.plot._canvas import colour

TYPES = "k80", "p100", "v100"
EVERY_POLICY = ["log", "shortest_first", "water_filling", "min_makespan", "fifo", "least-served"]


def by_the_rules(jobs, limits, policy, seconds, restart):
    """Each job's finish and starts. It shares no code with the package."""
    left = [job["work"] for job in jobs]
    finish, starts, held = [math.nan] * len(jobs), [0] * len(jobs), [0] * len(jobs)
    where, delay, now = {}, {}, 0
    while any(math.isnan(t) for t in finish):
        present = [i for i, job in enumerate(jobs) if job["arrival"] <= now and left[i] > 0]
        present.sort(key=lambda i: (held[i] * (policy == "least-served"), jobs[i]["arrival"], i))
        placed = {i: where[i] for i in present if i in where and policy == "fifo"}
        for i in present:
            for kind in sorted(limits, key=lambda kind: -jobs[i][kind]):
                used = sum(jobs[other]["demand"] for other in placed if placed[other] == kind)
                if i not in placed and jobs[i][kind] and used + jobs[i]["demand"] <= limits[kind]:
                    placed[i] = kind
        for i, kind in placed.items():
            if where.get(i) != kind:
                starts[i], delay[i] = starts[i] + 1, restart
            lost = min(delay[i], seconds)
            delay[i] -= lost
            held[i] += jobs[i]["demand"]
            if left[i] <= jobs[i][kind] * (seconds - lost):
                finish[i] = now + lost + left[i] / jobs[i][kind]
            left[i] -= jobs[i][kind] * (seconds - lost)
        where, now = placed, now + seconds
    return finish, starts


@pytest.mark.parametrize("policy", ["fifo", "least-served"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32 - 1), restart=st.sampled_from([0, 7, 59]))
def test_the_baselines_agree_with_a_plain_loop(policy, seed, restart):
    rng = np.random.default_rng(seed)
    limits = dict(zip(TYPES, rng.integers([4, 0, 0], 7).tolist(), strict=True))
    jobs = [
        {
            "arrival": 25 * rng.integers(40),
            "work": rng.uniform(10, 900),
            "demand": rng.choice([1, 2, 4]),
        }
        | dict(zip(TYPES, rng.uniform(0.5, 3, 3) * [1, *rng.integers(2, size=2)], strict=True))
        for _ in range(14)
    ]
    replay = simulate(jobs, limits, policy, round_seconds=100, restart_seconds=restart)
    finish, starts = by_the_rules(jobs, limits, policy, 100, restart)
    assert replay.finish == pytest.approx(finish, abs=1e-6) and replay.starts.tolist() == starts


def test_fifo_by_hand():
    """The wide job does not fit at 100, so the third passes it. It starts once all is free."""
    trace = {"arrival": [0, 1, 100], "work": [150, 20, 300], "demand": [1, 2, 1], "gpu": [1, 2, 2]}
    replay = simulate(trace, {"gpu": 2}, "fifo", round_seconds=100, restart_seconds=10)
    assert replay.start.tolist() == [0, 300, 100] and replay.finish.tolist() == [160, 320, 260]
    assert replay.utilisation == {"gpu": (2 + 2 + 2) / 8} and replay.end == 400
    summary = replay.summary()
    assert summary["mean_completion"] == (160 + 319 + 160) / 3 and summary["median_wait"] == 0
    assert replay.slowdown.tolist() == [160 / 150, 319 / 10, 160 / 150]
    assert replay.team_summary().loc["", "held"] == pytest.approx(600 / 3600)


def test_least_served_by_hand():
    """The newcomer takes the fast ones at 100. They swap back at 200, when both have held 2."""
    trace = {"arrival": [0, 100], "work": [2000, 2000], "slow": [1, 1], "fast": [4, 4]}
    trace["demand"] = [1, 2]
    replay = simulate(trace, {"slow": 2, "fast": 2}, "least-served", round_seconds=100, until=450)
    assert replay.starts.tolist() == [3, 2] and np.isnan(replay.finish).all()


@pytest.mark.parametrize("policy", EVERY_POLICY)
def test_a_restart_may_last_longer_than_a_round_and_idle_time_is_skipped(policy):
    trace = {"arrival": [0.3, 1e12], "work": [1, 1], "gpu": [4, 4]}
    calls = []
    replay = simulate(
        trace, {"gpu": 1}, policy, round_seconds=0.1, restart_seconds=0.25, callback=calls.append
    )
    assert replay.completion == pytest.approx([0.5, 0.5], abs=1e-3) and len(calls) < 20
    assert calls == sorted(calls) and calls[-1] == 1


@pytest.mark.parametrize("policy", EVERY_POLICY)
def test_a_job_that_can_never_run_is_reported_and_counted(policy):
    trace = pd.DataFrame({"arrival": 0, "work": 250, "gpu": [1, 1, np.nan], "demand": [1, 9, 1]})
    replay = simulate(trace.set_axis(["a", "b", "c"]), {"gpu": 2}, policy, round_seconds=100)
    assert replay.finish[0] == 250 and list(replay.unrunnable) == ["b", "c"]
    assert "needs 9" in replay.unrunnable["b"] and replay.summary()["unfinished"] == 2
    assert replay.summary()["mean_completion"] == pytest.approx((250 + 2 * replay.end) / 3)


@pytest.mark.slow
def test_jobs_that_never_get_past_their_restarts_do_not_hang_it():
    trace = {"arrival": [0, 0], "work": [5, 5], "gpu": [1, 1]}
    replay = simulate(trace, {"gpu": 1}, "least-served", round_seconds=1, restart_seconds=2)
    assert "raise min_run" in replay.unrunnable[0] and np.isnan(replay.finish).all()


def test_a_job_to_which_the_policy_gives_nothing_does_not_hang_it():
    trace = {"arrival": [0, 0], "work": [5, 5], "gpu": [1, 1], "load": [0.5, 0]}
    replay = simulate(trace, {"gpu": 1}, "min_cost", round_seconds=1, costs={"gpu": 1})
    assert replay.finish[0] == pytest.approx(10, abs=1) and "no share" in replay.unrunnable[1]


def test_until_counts_the_unfinished_to_the_end_and_leaves_out_later_jobs():
    trace = {"arrival": [0, 0, 240, 250], "work": [230, 260, 1, 1], "gpu": [1] * 4}
    replay = simulate(trace, {"gpu": 4}, round_seconds=100, until=250)
    np.testing.assert_equal(replay.completion, [230, 250, 10, np.nan])
    assert replay.summary()[["jobs", "unfinished", "not_submitted"]].tolist() == [3, 2, 1]
    assert not replay.unrunnable


def test_it_runs_what_a_scheduler_would_with_all_its_settings_over_an_idle_stretch():
    given = {"guarantees": {"a": {"gpu": 1}, "b": {}}, "half_life": 30, "min_run": 2}
    trace = pd.DataFrame({"arrival": [0] * 4 + [60] * 8, "work": 8.0, "gpu": 1.0})
    trace["team"], trace["priority"] = [*"bbbbaaaabbbb"], [0] * 11 + [1]
    replay = simulate(trace, {"gpu": 3}, round_seconds=1, **given)

    scheduler, left, finish = Scheduler({"gpu": 3}, **given), {}, {}
    while len(finish) < len(trace):
        for job, row in trace[trace["arrival"] == scheduler.round].iterrows():
            scheduler.add(job, {"gpu": 1}, team=row["team"], priority=row["priority"])
            left[job] = 8
        for job in scheduler.step():
            left[job] -= 1
            if not left[job]:
                finish[job] = scheduler.round
                scheduler.remove(job)
    assert replay.finish.tolist() == [finish[job] for job in trace.index]
    pd.testing.assert_frame_equal(replay.ledger(), scheduler.ledger())


def test_floors_and_deadlines_are_in_seconds():
    trace = {"arrival": [0, 0], "work": [900, 9000], "gpu": [1, 1], "floor": [0.9, None]}
    assert simulate(trace, {"gpu": 1}, round_seconds=10).finish[0] == pytest.approx(1000, abs=10)
    trace = {"arrival": [0, 0], "work": [300, 9e4], "gpu": [1, 9], "deadline": [1000, None]}
    given = {"costs": {"gpu": 1}, "round_seconds": 10, "until": 1200}
    replay = simulate(trace, {"gpu": 1}, "max_throughput_per_cost", **given)
    assert replay.finish[0] == pytest.approx(1000, abs=40)


def test_what_is_ignored_is_noted():
    trace = pl.DataFrame({"job": ["x"], "arrival": 0, "work": 1, "gpu": 1, "weight": 2, "gpus": 4})
    replay = simulate(trace, {"gpu": 1}, "fifo")
    assert replay.notes == ["the column 'gpus' is ignored", "fifo ignores the column 'weight'"]
    assert replay.to_frame().index.tolist() == ["x"]


def test_no_jobs():
    replay = simulate({"arrival": [], "work": [], "gpu": []}, {"gpu": 1})
    assert replay.summary()["jobs"] == 0 and replay.to_frame().empty and replay.team_summary().empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival": [-1]}, "-1 under 'arrival'"),
        ({"arrival": pd.to_datetime(["2024-01-01"])}, "number of seconds"),
        ({"arrival": np.array(["2024-01-01"], "datetime64[ns]")}, "number of seconds"),
        ({"work": [0]}, "positive"),
        ({"work": ["3"]}, "'3' under 'work'"),
        ({"gpu": [-1]}, "work per second"),
        ({"gpu": [1, 2]}, "has 2 rows"),
        ({"demand": [0]}, "demand of job 0"),
    ],
)
def test_a_bad_trace_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        simulate({"arrival": [0], "work": [1], "gpu": [1]} | change, {"gpu": 1})


def test_a_resource_without_a_column_is_refused():
    with pytest.raises(ValueError, match="no column 'v100'"):
        simulate({"arrival": [0], "work": [1], "k80": [1]}, {"k80": 1, "v100": 1})


@pytest.mark.parametrize("policy", ["fifo", "least-served"])
def test_a_baseline_is_a_schedulers_policy_with_its_limits_and_classes(policy, tmp_path):
    scheduler = Scheduler({"gpu": 3}, policy, caps={"a": {"gpu": 1}, "b": {}}, min_run=2)
    for job, team, priority in zip(range(5), "aabbb", [0, 0, 0, 0, 1], strict=True):
        scheduler.add(job, {"gpu": 1}, team=team, priority=priority)
    assert list(scheduler.step()) == [0, 2, 4]
    scheduler.save(tmp_path / "state.json")
    scheduler = Scheduler.load(tmp_path / "state.json")
    later = [0, 2, 4] if policy == "fifo" else [1, 3, 4]
    assert [list(scheduler.step()) for _ in range(2)] == [[0, 2, 4], later]


def test_shortest_first_divides_each_weight_by_the_time_left():
    plan = cluster.shortest_first([[2], [1], [1]], [1], work=[2, 3, 3], weights=[1, 1, 2])
    assert plan.X.ravel() == pytest.approx([1 / 2, 1 / 6, 1 / 3])
    trace = cluster.example_trace(60)
    means = [
        simulate(trace, {"k80": 6, "v100": 3}, policy, min_run=2).summary()["mean_completion"]
        for policy in ("shortest_first", "log", "fifo")
    ]
    assert means == sorted(means)


def test_a_timeline_tells_waiting_from_absent_and_a_resource_keeps_its_colour():
    trace = {"arrival": [0, 100], "work": [200, 100], "slow": [0, 0], "fast": [1, 1]}
    replay = simulate(trace, {"slow": 1, "fast": 1}, "fifo", round_seconds=100)
    image = np.asarray(plot.timeline(replay).axes[0].images[0].get_array())
    thirds = image[:, image.shape[1] // 6 :: image.shape[1] // 3]
    white, grey, fast = (1, 1, 1, 1), (0.85, 0.85, 0.85, 1), colour(1)
    np.testing.assert_allclose(thirds, [[fast, fast, white], [white, grey, fast]])

    other = simulate(trace, {"fast": 2}, "fifo", round_seconds=100)
    panels = [
        a for a in plot.replays({"a": replay, "b": other}).axes if a.get_ylabel() == "units held"
    ]
    for axes, most in zip(panels, [1, 2], strict=True):
        (band,) = (band for band in axes.collections if band.get_label() == "fast")
        assert tuple(band.get_facecolor()[0]) == fast
        assert band.get_paths()[0].vertices[:, 1].max() == most


def test_a_slowdown_is_against_a_type_that_the_job_fits():
    trace = {"arrival": [0], "work": [100], "demand": [4], "k80": [1], "v100": [8]}
    assert simulate(trace, {"k80": 8, "v100": 2}).slowdown.tolist() == [1]


def test_the_ledger_runs_until_the_end_even_if_nothing_does():
    trace = {"arrival": [0], "work": [1], "demand": [9], "gpu": [1], "team": ["a"]}
    given = {"guarantees": {"a": {"gpu": 2}}, "round_seconds": 10, "until": 1e6}
    assert simulate(trace, {"gpu": 2}, **given).ledger()["lent"].tolist() == [2e5]
