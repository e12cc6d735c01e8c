"""Priorities, a job's own minimum run, and floors."""

import math
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from numballoc import Budget, cluster
from numballoc.cluster import Scheduler

GPU = {"gpu": 1}
FAIR = ["log", "max_min_fairness", "water_filling", "hierarchical_fairness"]


def submit(scheduler, name, count, throughputs=GPU, **terms):
    for i in range(count):
        scheduler.add(f"{name} {i}", throughputs, **{"team": name} | terms)


def counts(placed):
    return Counter(job.split()[0] for job in placed)


def planned(scheduler):
    """The sum of the throughputs, by the first word of the jobs' names."""
    totals = Counter()
    for job, t in zip(scheduler.jobs, scheduler.plan.throughputs, strict=True):
        totals[job.split()[0]] += t
    return dict(totals)


@pytest.mark.parametrize("policy", [*FAIR, "isolated", "proportional"])
@pytest.mark.parametrize("min_run", [1, 4])
def test_a_class_gets_what_the_higher_ones_leave(policy, min_run):
    scheduler = Scheduler({"gpu": 16}, policy, min_run=min_run)
    submit(scheduler, "scavenger", 5, priority=-1)
    submit(scheduler, "normal", 20)
    submit(scheduler, "urgent", 6, priority=3)
    assert planned(scheduler) == pytest.approx({"urgent": 6, "normal": 10, "scavenger": 0})
    log = [scheduler.step() for _ in range(104)]
    assert all(counts(placed) == {"urgent": 6, "normal": 10} for placed in log)
    served = Counter(job for placed in log for job in placed)
    assert min(served[f"normal {i}"] for i in range(20)) >= 45
    assert not scheduler.unrunnable and scheduler.plan.success
    assert "higher priority" in str(scheduler.plan.explain("scavenger 0"))


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_each_class_has_the_policys_plan_on_what_is_left(seed):
    rng = np.random.default_rng(seed)
    A, R = rng.uniform(0.2, 1, (30, 3)), rng.integers(4, 12, 3).astype(float)
    priorities = rng.integers(-1, 2, 30)
    scheduler = Scheduler(dict(enumerate(R)))
    for i in range(30):
        scheduler.add(i, dict(enumerate(A[i])), priority=priorities[i])
    plan = scheduler.plan
    for priority in 1, 0, -1:
        own = priorities == priority
        R = np.where(R > 1e-6, R, 0)
        if not R.any():
            assert not plan.X[own].any()
        elif own.any():
            expected = cluster.proportional_fairness(A[own], R)
            np.testing.assert_allclose(plan.throughputs[own], expected.throughputs, rtol=1e-6)
            job = int(own.argmax())
            np.testing.assert_allclose(plan.explain(job).pays[R > 0], expected.prices[R > 0], 1e-5)
            R = R - expected.usage


@pytest.mark.parametrize("budgets", [None, {"power": Budget(2)}])
def test_a_higher_job_starts_as_soon_as_any_minimum_run_allows(budgets):
    scheduler = Scheduler({"slow": 1, "fast": 1}, min_run=4, budgets=budgets)
    scheduler.add("on slow", {"slow": 1})
    for _ in range(4):
        scheduler.step()
    scheduler.add("on fast", {"fast": 1}, min_run=6)
    scheduler.step()
    scheduler.add("urgent", {"slow": 1, "fast": 5}, priority=1)
    assert [scheduler.step().get("urgent") for _ in range(7)] == ["slow"] * 5 + ["fast"] * 2


def test_room_is_kept_for_a_wide_higher_job_and_many_start_at_once():
    scheduler = Scheduler({"gpu": 200}, min_run=4)
    for start in range(4):
        submit(scheduler, f"low{start}", 50)
        scheduler.step()
    submit(scheduler, "urgent", 40, priority=1)
    assert counts(scheduler.step())["urgent"] == 40
    scheduler.add("wide", GPU, demand=160, priority=1)
    assert ["wide" in scheduler.step() for _ in range(4)] == [False, False, True, True]


def test_a_higher_job_takes_a_lower_ones_place_when_its_own_do_not_pack():
    scheduler = Scheduler({"fast": 12, "slow": 8})
    submit(scheduler, "high", 2, {"fast": 9, "slow": 1}, demand=8, priority=1)
    submit(scheduler, "low", 8, {"slow": 1})
    assert all(counts(scheduler.step()) == {"high": 2} for _ in range(20))


@pytest.mark.parametrize("policy", FAIR)
@pytest.mark.parametrize("min_run", [1, 4])
def test_a_guarantee_comes_before_another_teams_priority(policy, min_run):
    guarantees = {"owner": {"gpu": 8}, "other": {}}
    scheduler = Scheduler({"gpu": 16}, policy, guarantees=guarantees, min_run=min_run)
    submit(scheduler, "other", 30, priority=9)
    submit(scheduler, "first", 3, team="owner", priority=1)
    submit(scheduler, "last", 9, team="owner", priority=-1)
    expected = {"other": 8, "first": 3, "last": 5}
    assert planned(scheduler) == pytest.approx(expected)
    assert all(counts(scheduler.step()) == expected for _ in range(40))


def test_no_job_is_planned_the_rounding_that_a_higher_class_leaves_beside_a_guarantee():
    """Its floor would be scaled down to 1e-13, and the solve would stall."""
    guarantees = {"y": {"gpu": 1}, "z": {"gpu": 1}}
    scheduler = Scheduler({"gpu": 2}, guarantees=guarantees, budgets={"b": Budget(2)}, half_life=10)
    scheduler.add("owner", GPU, team="z", priority=-1, weight=0.1)
    scheduler.add("low", {"gpu": 0.85}, team="y", demand=2, priority=-1, weight=0.1, floor=1.7)
    for k, (speed, floor, weight) in enumerate([(2, 1, 1), (2, 0, 1), (3, 1.5, 0.1)]):
        scheduler.add(k, {"gpu": speed}, team="y", demand=2, priority=1, floor=floor, weight=weight)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the floors cannot all be met")
        assert [scheduler.step() for _ in range(4)] == [{"owner": "gpu"}] * 4
        assert scheduler.unrunnable["low"].endswith("leaves 1")


def test_an_inner_guarantee_comes_before_a_siblings_priority():
    given = {"parents": {"a": "department", "b": "department", "other": None}}
    given["guarantees"] = {"department": {"gpu": 10}, "a": {"gpu": 4}}
    scheduler = Scheduler({"gpu": 16}, **given)
    for team, priority in ("a", 0), ("b", 1), ("other", 2):
        submit(scheduler, team, 20, priority=priority)
    expected = {"a": 4, "b": 6, "other": 6}
    assert planned(scheduler) == pytest.approx(expected)
    assert all(counts(scheduler.step()) == expected for _ in range(10))


def test_caps_and_budgets_count_all_classes():
    given = {"caps": {"a": {"gpu": 5}, "b": {}}, "budgets": {"power": Budget(24, 2)}}
    scheduler = Scheduler({"gpu": 16}, **given)
    submit(scheduler, "high", 3, team="a", priority=1)
    submit(scheduler, "normal", 9, team="a")
    submit(scheduler, "low", 9, team="b", priority=-1)
    assert planned(scheduler) == pytest.approx({"high": 3, "normal": 2, "low": 7})
    assert counts(scheduler.step()) == {"high": 3, "normal": 2, "low": 7}


def test_the_plan_does_not_count_on_a_job_that_the_higher_class_leaves_no_room_for():
    scheduler = Scheduler({"gpu": 16})
    submit(scheduler, "high", 12, priority=1)
    submit(scheduler, "wide", 1, demand=8)
    submit(scheduler, "narrow", 6)
    assert planned(scheduler) == pytest.approx({"high": 12, "wide": 0, "narrow": 4})


def test_scavenging_does_not_cost_a_team_its_turns_in_a_higher_class():
    scheduler = Scheduler({"gpu": 12})
    for team in "ab":
        submit(scheduler, team, 2, demand=8)
    submit(scheduler, "scavenger", 4, team="a", priority=-1)
    served = sum((counts(scheduler.step()) for _ in range(200)), Counter())
    assert served["scavenger"] == 800 and served["a"] == pytest.approx(served["b"], abs=2)


@pytest.mark.parametrize("policy", FAIR)
def test_a_job_that_is_never_stopped_holds_its_place_in_the_plan(policy):
    scheduler = Scheduler({"slow": 4, "fast": 0}, policy)
    submit(scheduler, "service", 1, {"slow": 1, "fast": 9}, demand=3, min_run=math.inf)
    scheduler.step()
    scheduler.set_limits({"fast": 4})
    submit(scheduler, "urgent", 10, {"slow": 1}, priority=5)
    assert planned(scheduler) == pytest.approx({"service": 1, "urgent": 1})
    assert {scheduler.step()["service 0"] for _ in range(50)} == {"slow"}
    assert "may not be stopped" in str(scheduler.plan.explain("service 0"))


def test_the_plan_changes_when_such_a_job_starts_and_when_the_supply_shrinks():
    scheduler = Scheduler({"gpu": 2})
    submit(scheduler, "service", 3, min_run=math.inf)
    scheduler.update("service 2", priority=1)
    assert list(scheduler.step()) == ["service 0", "service 2"]
    assert scheduler.plan.X.ravel().tolist() == [1, 0, 1]
    scheduler.set_limits({"gpu": 1})
    assert list(scheduler.step()) == ["service 2"]
    scheduler.update("service 2", min_run=1, priority=-1)
    assert list(scheduler.step()) != ["service 2"]


def test_a_job_that_is_never_stopped_does_not_start_in_room_that_is_idle_only_for_now():
    scheduler = Scheduler({"gpu": 8})
    submit(scheduler, "wide", 1, demand=8)
    submit(scheduler, "other", 1, demand=5)
    submit(scheduler, "scavenger", 1, priority=-1, min_run=math.inf)
    served = sum((counts(scheduler.step()) for _ in range(100)), Counter())
    assert served["wide"] >= 35 and served["scavenger"] == 0


def test_a_job_that_is_never_stopped_waits_for_the_type_that_meets_its_floor():
    scheduler = Scheduler({"slow": 1, "fast": 1}, min_run=3)
    submit(scheduler, "batch", 1, {"slow": 1, "fast": 2})
    scheduler.step()
    submit(scheduler, "service", 1, {"slow": 1, "fast": 9}, floor=9, min_run=math.inf)
    assert [scheduler.step().get("service 0") for _ in range(4)] == [None, None, "fast", "fast"]


@pytest.mark.parametrize(
    ("settings", "terms"),
    [
        ({}, {"priority": 1}),
        ({"guarantees": {"wide": {"gpu": 6}, "short": {}}}, {"priority": -1}),
        ({"budgets": {"power": Budget(7)}}, {"priority": 1}),
    ],
)
def test_a_stream_of_jobs_that_are_never_stopped_makes_room_for_one_that_comes_first(
    settings, terms
):
    scheduler, ages, log = Scheduler({"gpu": 8}, **settings), Counter(), []
    for k in range(40):
        scheduler.add(f"short {k}", GPU, team="short", min_run=math.inf)
        if k == 20:
            submit(scheduler, "wide", 1, demand=6, **terms)
        log.append(scheduler.step())
        ages.update(job for job in log[-1] if job != "wide 0")
        for job in log[-1]:
            if ages[job] == 7:
                scheduler.remove(job)
    assert counts(log[19]) == {"short": 7} and not scheduler.unrunnable
    assert all("wide 0" in placed and len(placed) > 1 for placed in log[26:])


def test_other_jobs_use_the_room_that_is_kept_from_those_that_are_never_stopped():
    scheduler = Scheduler({"gpu": 8, "cpu": 1})
    submit(scheduler, "old", 1, min_run=math.inf)
    scheduler.step()
    submit(scheduler, "wide", 1, demand=8, priority=1)
    submit(scheduler, "barred", 1, min_run=math.inf)
    submit(scheduler, "elsewhere", 1, {"gpu": 9, "cpu": 1}, min_run=math.inf)
    submit(scheduler, "stoppable", 7)
    assert counts(scheduler.step()) == {"old": 1, "elsewhere": 1, "stoppable": 7}
    assert "come first" in str(scheduler.plan.explain("barred 0"))
    # Nothing is kept for a job that its own class would lock out anyway.
    scheduler.update("old 0", priority=1)
    assert any("barred 0" in scheduler.step() for _ in range(9))


def test_a_guarantee_is_kept_for_its_own_teams_higher_class_alone():
    scheduler = Scheduler({"gpu": 6}, guarantees={"a": {"gpu": 4}, "b": {"gpu": 2}})
    submit(scheduler, "old", 3, team="a", min_run=math.inf)
    scheduler.step()
    submit(scheduler, "wide", 1, team="a", demand=4, priority=1)
    submit(scheduler, "own", 1, team="a", min_run=math.inf)
    submit(scheduler, "other", 1, team="b", min_run=math.inf)
    assert counts(scheduler.step()) == {"old": 3, "other": 1}


@pytest.mark.parametrize("min_run", [1, 4])
@pytest.mark.parametrize("floor", [0.7, 1])
def test_what_packing_loses_does_not_come_out_of_a_floor(floor, min_run):
    scheduler = Scheduler({"gpu": 12}, min_run=min_run)
    submit(scheduler, "service", 1, demand=5, floor=floor)
    submit(scheduler, "batch", 3, demand=8)
    submit(scheduler, "narrow", 1, demand=3)
    served = [counts(scheduler.step()) for _ in range(400)]
    assert np.mean([placed["service"] for placed in served]) >= floor - 0.01


def test_a_longer_minimum_run_gains_a_job_nothing():
    scheduler = Scheduler({"gpu": 1})
    scheduler.add("long", GPU, min_run=10)
    submit(scheduler, "short", 3)
    log = "".join(next(iter(scheduler.step()))[0] for _ in range(1500))
    assert min(len(run) for run in log.split("s")[:-1] if run) >= 10
    assert log.count("l") == pytest.approx(375, abs=37)


def test_a_shorter_minimum_run_lets_a_job_be_stopped_sooner():
    scheduler = Scheduler({"gpu": 2}, min_run=10)
    scheduler.add("quick", GPU, min_run=1)
    scheduler.add("usual", GPU)
    scheduler.step()
    submit(scheduler, "urgent", 2, priority=1)
    assert set(scheduler.step()) == {"usual", "urgent 0"}


@pytest.mark.parametrize("policy", FAIR)
def test_a_floor_is_met(policy):
    scheduler = Scheduler({"gpu": 2}, policy)
    submit(scheduler, "service", 1, {"gpu": 10}, floor=9, team="t")
    submit(scheduler, "batch", 9, team="t")
    assert planned(scheduler) == pytest.approx({"service": 9, "batch": 1.1})
    assert sum("service 0" in scheduler.step() for _ in range(100)) == pytest.approx(90, abs=1)


@pytest.mark.parametrize("policy", FAIR)
@pytest.mark.parametrize(("guaranteed", "each"), [(0, 0.8), (8, 0.4), (15, 0.05)])
def test_floors_that_do_not_fit_are_scaled_alike(policy, guaranteed, each):
    guarantees = {"owner": {"gpu": guaranteed}, "service": {}}
    scheduler = Scheduler({"gpu": 16}, policy, guarantees=guarantees)
    submit(scheduler, "service", 20, floor=1)
    submit(scheduler, "owner", 200)
    with pytest.warns(RuntimeWarning, match="floors cannot all be met"):
        plan = scheduler.plan
    assert plan.status == "shortfall" and plan.throughputs[:20] == pytest.approx(each, rel=0.02)


@pytest.mark.parametrize("policy", FAIR)
def test_floors_that_take_the_whole_supply(policy):
    scheduler = Scheduler({"gpu": 4}, policy)
    submit(scheduler, "service", 4, floor=1)
    submit(scheduler, "batch", 3)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        assert planned(scheduler)["service"] == pytest.approx(4, rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"priority": 1.5}, TypeError, "priority of job 'a' is 1.5"),
        ({"priority": True}, TypeError, "must be an integer"),
        ({"priority": 10**20}, ValueError, "between"),
        ({"min_run": 0}, ValueError, "min_run of job 'a' is 0"),
        ({"min_run": 2.5}, TypeError, "whole number"),
        ({"min_run": math.nan}, TypeError, "whole number"),
        ({"floor": -1}, ValueError, "floor of job 'a'"),
        ({"floor": math.inf}, ValueError, "finite"),
    ],
)
def test_bad_terms_are_refused(terms, error, message):
    scheduler = Scheduler({"gpu": 1})
    with pytest.raises(error, match=message):
        scheduler.add("a", GPU, **terms)
    assert not scheduler.jobs


def test_a_floor_that_the_policy_would_ignore_is_refused():
    with pytest.raises(ValueError, match="would ignore the floor"):
        Scheduler({"gpu": 1}, "min_makespan").add("a", GPU, work=1, floor=1)
