"""The scheduler's promises, one at a time. `test_scheduler_states` has them in any order."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from numballoc import cluster
from numballoc.cluster import Scheduler
from numballoc.cluster._policies.shared import solving


def busy(policy="log", **settings):
    scheduler = Scheduler({"k80": 4, "v100": 2}, policy, **settings)
    for i, speed in enumerate([2, 3, 5, 7, 4, 1.5, 6]):
        scheduler.add(f"job-{i}", {"k80": 1, "v100": speed}, demand=1 + i % 2, team="ab"[i % 2])
    return scheduler


def rounds_run(scheduler, count):
    return Counter(job for _ in range(count) for job in scheduler.step())


@pytest.fixture
def solves(monkeypatch):
    """The warm prices of each call of the solver."""
    calls, solve = [], solving.solve_problem

    def recorded(problem, settings, warm, **keywords):
        calls.append(warm)
        return solve(problem, settings, warm, **keywords)

    monkeypatch.setattr(solving, "solve_problem", recorded)
    return calls


def test_it_solves_only_after_a_change_and_then_warm(solves):
    scheduler = busy(caps={"a": {"v100": 1}, "b": {}})
    rounds_run(scheduler, 3)
    first = scheduler.plan
    scheduler.set_limits({"k80": 4})
    scheduler.update("job-0", weight=1)
    scheduler.step()
    assert len(solves) == 1 and solves[0] is None
    scheduler.remove("job-0")
    scheduler.update("job-1", weight=3)
    rounds_run(scheduler, 3)
    assert len(solves) == 2
    assert solves[1].table.tolist() == [
        first.prices.tolist(),
        *first.team_prices.tolist(),
    ]


@pytest.mark.parametrize(
    ("policy", "own", "settings", "arguments"),
    [
        (cluster.proportional_fairness, "weight", {}, {"weights": [1, 2, 3]}),
        (cluster.max_min_fairness, "weight", {}, {"weights": [1, 2, 3]}),
        (cluster.water_filling, "weight", {}, {"weights": [1, 2, 3]}),
        (cluster.min_makespan, "work", {}, {"work": [1, 2, 3]}),
        (cluster.finish_time_fairness, "work", {}, {"work": [1, 2, 3]}),
        (cluster.isolated, None, {}, {}),
        (cluster.proportional, None, {}, {}),
        (cluster.max_throughput_per_cost, None, {"costs": {"x": 1, "y": 2}}, {}),
        (
            cluster.min_cost,
            "load",
            {"costs": {"x": 1, "y": 2}},
            {"loads": [1, 2, 3], "replicas": 1},
        ),
        (
            cluster.hierarchical_fairness,
            None,
            {"team_weights": {"a": 1, "b": 3}, "within": "fifo"},
            {},
        ),
    ],
)
def test_its_plan_is_the_policy_s(policy, own, settings, arguments):
    A = pd.DataFrame([[3, 13], [5, 9], [7, 8]], ["p", "q", "r"], ["x", "y"])
    R, teams, caps = (
        {"x": 1, "y": 1},
        ["a", "b", "b"],
        {"a": {"x": 1, "y": 1}, "b": {"x": 1, "y": 9}},
    )
    scheduler = Scheduler(R, policy, caps=caps, **settings)
    for i, (job, row) in enumerate(A.iterrows()):
        scheduler.add(job, row, team=teams[i], **({own: i + 1} if own else {}))
    expected = policy(A, R, teams=teams, caps=caps, **settings, **arguments)
    pd.testing.assert_frame_equal(scheduler.plan.to_frame(), expected.to_frame())
    pd.testing.assert_frame_equal(scheduler.plan.team_summary(), expected.team_summary())
    assert scheduler.plan.objective == pytest.approx(expected.objective)


def test_a_wide_job_gets_its_share_among_staggered_narrow_ones():
    scheduler = Scheduler({"gpu": 16}, min_run=4)
    for i in range(24):
        scheduler.add(i, {"gpu": 1})
        scheduler.step()
    scheduler.add("wide", {"gpu": 1}, demand=8, weight=8)
    ran = rounds_run(scheduler, 400)
    assert scheduler.plan.X.ravel() == pytest.approx(0.5)
    assert min(ran[job] for job in scheduler.jobs) >= 0.95 * 200


@pytest.mark.parametrize("backfill", [True, False])
@pytest.mark.parametrize(("supply", "demand", "narrow"), [(8, 8, 5), (16, 8, 14), (64, 32, 56)])
def test_a_job_that_displaces_many_at_once_does_not_starve(supply, demand, narrow, backfill):
    """A plan that runs the narrow jobs all the time does not pack, so all lose in proportion."""
    scheduler = Scheduler({"gpu": supply}, min_run=2, backfill=backfill)
    scheduler.add("wide", {"gpu": 1}, demand=demand)
    for i in range(narrow):
        scheduler.add(i, {"gpu": 1})
    ran = rounds_run(scheduler, 600)
    served = [ran[job] for job in scheduler.jobs] / (600 * scheduler.plan.X.ravel())
    assert served[0] > 0.6 and served[0] >= 0.85 * served[1:].min()


@pytest.mark.slow
def test_few_interruptions_with_jobs_that_come_and_go(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.scheduler import simulate

    run = simulate(seed=12)  # three times as much demand as supply
    assert run.most_interrupted <= 0.1 and run.busy >= 0.97
    assert run.least_served >= 0.7  # a share of 0.05 has only three or four turns in all
    assert run.least_served_with_turn >= 0.85 and run.least_served_team >= 0.93


def test_a_job_whose_share_does_not_pack_makes_it_up_elsewhere():
    """The plan has one and a half wide jobs on the fast resource."""
    scheduler = Scheduler({"fast": 12, "slow": 16}, min_run=2)
    for job in "abc":
        scheduler.add(job, {"fast": 10, "slow": 2}, demand=8)
    for i in range(32):
        scheduler.add(i, {"slow": 1})
    assert not scheduler.plan.X[:3, 1].any()
    places = Counter(scheduler.step().get("a") for _ in range(300))
    assert places["fast"] == pytest.approx(100, abs=10) and places["slow"] > 0


def test_old_debts_do_not_keep_a_new_job_waiting():
    scheduler = Scheduler({"gpu": 12}, min_run=2)
    for job in "abc":
        scheduler.add(job, {"gpu": 1}, demand=8)
    rounds_run(scheduler, 1000)
    scheduler.add("new", {"gpu": 1}, demand=8)
    assert rounds_run(scheduler, 32 * 2)["new"] > 0


def test_idle_capacity_that_a_job_used_is_not_held_against_it_for_long():
    scheduler = Scheduler({"gpu": 1}, "min_cost", costs={"gpu": 1}, backfill=True)
    scheduler.add("old", {"gpu": 1}, load=0.5)
    assert rounds_run(scheduler, 300)["old"] == 300
    scheduler.add("new", {"gpu": 1}, load=0.5)
    assert rounds_run(scheduler, 100)["old"] >= 40
    scheduler.remove("new")
    scheduler.configure(backfill=False)
    assert rounds_run(scheduler, 100)["old"] == pytest.approx(46, abs=5)


def test_a_job_that_can_run_nowhere_waits_until_it_can():
    scheduler = busy()
    others = scheduler.plan.X
    scheduler.add("huge", {"k80": 1}, demand=8)
    scheduler.add("idle", {})
    assert scheduler.unrunnable == {
        "huge": "it needs 8 of resource 'k80', but the limit is 4",
        "idle": "its throughput is 0 on every resource",
    }
    assert "the limit is 4" in str(scheduler.plan.explain("huge"))
    np.testing.assert_allclose(scheduler.plan.X, [*others, [0, 0], [0, 0]])
    scheduler.set_limits({"k80": 20})
    assert "huge" in scheduler.step() and list(scheduler.unrunnable) == ["idle"]


@pytest.mark.parametrize("policy", ["log", "max_min_fairness", "water_filling"])
def test_guarantees_shrink_with_the_supply_and_starve_no_plan(policy):
    scheduler = Scheduler(
        {"gpu": 8}, policy, guarantees={"a": {"gpu": 4}, "b": {"gpu": 2}, "c": {}}
    )
    for i, team in enumerate("aaaaabbbc"):
        scheduler.add(i, {"gpu": 1}, team=team)
    assert scheduler.unrunnable == {}
    scheduler.set_limits({"gpu": 3})
    assert scheduler.plan.team_usage.ravel() == pytest.approx([2, 1, 0])
    assert list(scheduler.unrunnable) == [8] and "guaranteed" in scheduler.unrunnable[8]


def test_loads_that_do_not_fit_are_served_in_part():
    scheduler = Scheduler({"gpu": 1}, "min_cost", costs={"gpu": 1})
    scheduler.add("a", {"gpu": 10}, load=5)
    scheduler.add("b", {"gpu": 10}, load=7.5)
    with pytest.warns(RuntimeWarning, match="loads cannot all be met.* job 'a' .* and 1 more"):
        plan = scheduler.plan
    assert not plan.success and plan.throughputs == pytest.approx([4, 6], rel=3e-3)
    assert plan.status == "shortfall" and "short for job 'a'" in plan.message


def test_a_hopeless_deadline_costs_no_job_on_another_resource_its_own():
    settings = {"costs": {"g": 1, "h": 1}, "guarantees": {"x": {"h": 1}, "y": {}}}
    scheduler = Scheduler({"g": 1, "h": 1}, "max_throughput_per_cost", **settings)
    scheduler.add("slow", {"g": 1}, work=5, deadline=10, team="y")
    scheduler.add("fast", {"g": 3}, team="y")
    scheduler.add("owner", {"h": 1}, team="x")
    scheduler.add("hopeless", {"h": 1}, work=1, deadline=100, team="y")
    with pytest.warns(RuntimeWarning, match=r"short for job 'hopeless' \(row 3\)$"):
        assert scheduler.plan.throughputs == pytest.approx([0.5, 1.5, 1, 0])


def test_least_cost_runs_no_more_than_the_loads_need():
    scheduler = Scheduler({"cheap": 1, "dear": 1}, "min_cost", costs={"cheap": 1, "dear": 100})
    for job in "ab":
        scheduler.add(job, {"cheap": 1, "dear": 1}, load=0.1)
    held = Counter(resource for _ in range(100) for resource in scheduler.step().values())
    assert held == {"cheap": pytest.approx(20, abs=2)}
    scheduler.add("huge", {"cheap": 1}, demand=2, load=0.5)
    with pytest.warns(RuntimeWarning, match="falls short for job 'huge'"):
        assert not scheduler.plan.success


def test_the_rounding_of_finished_work_misses_no_deadline():
    scheduler = Scheduler({"gpu": 1}, "max_throughput_per_cost", costs={"gpu": 1})
    scheduler.add("a", {"gpu": 0.1}, work=1, deadline=10)
    rounds_run(scheduler, 10)
    scheduler.add("b", {"gpu": 1})
    assert scheduler.plan.success and scheduler.plan.X.ravel().tolist() == [0, 1]
    with pytest.raises(TypeError, match="give its work too"):
        scheduler.update("b", deadline=5)


def test_steps_take_work_and_time_off():
    scheduler = Scheduler(
        {"cheap": 1, "dear": 1}, "max_throughput_per_cost", costs={"cheap": 1, "dear": 9}
    )
    scheduler.add("a", {"cheap": 1, "dear": 2}, work=14, deadline=10)
    assert scheduler.plan.throughputs == pytest.approx([1.4])
    done = sum({"cheap": 1, "dear": 2}[scheduler.step()["a"]] for _ in range(3))
    scheduler.add("b", {})
    assert scheduler.plan.throughputs[0] == pytest.approx((14 - done) / 7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.add("job-0", {"k80": 1}, team="a"), "'job-0' is already there"),
        (lambda s: s.remove("job-9"), "'job-9' is unknown"),
        (lambda s: s.add("x", {"K80": 1}, team="a"), "unknown resource 'K80'; there are 'k80'"),
        (lambda s: s.add("x", {"k80": math.nan}, team="a"), "job 'x' on 'k80' is nan"),
        (lambda s: s.add("x", {"k80": "1"}, team="a"), "must be a number"),
        (lambda s: s.add("x", {"k80": 10**400}, team="a"), "between 1e-30 and 1e\\+30"),
        (lambda s: s.add("x", [1, 2], team="a"), "mapping by resource"),
        (lambda s: s.add("x", {"k80": 1}, team="A"), "team 'A', which has neither"),
        (lambda s: s.add("x", {"k80": 1}), "needs a team"),
        (lambda s: s.add("x", {"k80": 1}, team="a", work=5), "would ignore the work"),
        (lambda s: s.add(1.5, {"k80": 1}, team="a"), "text or an integer"),
        (lambda s: s.update("job-0", {"k80": 9}, demand=0), "demand of job 'job-0' is 0"),
        (lambda s: s.set_limits({"v100": 9, "k80": -1}), "limits on 'k80' is -1"),
        (lambda s: s.configure(caps={"a": {}}), "'job-1' is in team 'b'"),
        (lambda s: s.configure(guarantees={"a": {"v100": 2}}), "above its cap"),
        (lambda s: s.configure(guarantees={"a": {"k80": 3}, "b": {"k80": 2}}), "add up to 5"),
        (lambda s: s.configure(min_run=0), "at least 1"),
        (lambda s: s.configure(tol=-1), "tol is -1"),
        (lambda s: s.configure(costs={"k80": 1}), "takes no costs"),
        (lambda s: Scheduler({"k80": 1}, "fair"), "'fair' is unknown; pass 'log'"),
        (lambda s: Scheduler({"k80": 1}, "min_cost"), "needs costs"),
        (lambda s: Scheduler({"k80": 1}, "min_makespan").add(0, {}), "needs the work"),
        (lambda s: s.plan.X.fill(0), "read-only"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(call, message, tmp_path):
    scheduler = busy(caps={"a": {"v100": 1}, "b": {}})
    scheduler.step()
    scheduler.save(tmp_path / "before")
    with pytest.raises((ValueError, TypeError), match=message):
        call(scheduler)
    scheduler.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()
