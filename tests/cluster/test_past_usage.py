"""`half_life`: what a team or job has used lowers its weight."""

import math

import numpy as np
import pytest

from numballoc.cluster import Scheduler

GPU = {"gpu": 1}
FAIR = ["log", "max_min_fairness", "water_filling", "hierarchical_fairness"]


def submit(scheduler, team, count, **terms):
    for i in range(count):
        scheduler.add(f"{team} {i}", GPU, team=team, **terms)


def planned(scheduler, team):
    plan = scheduler.plan
    return plan.team_usage[plan.teams.index(team), 0]


def run(scheduler, rounds):
    for _ in range(rounds):
        scheduler.step()


@pytest.mark.parametrize("policy", FAIR)
@pytest.mark.parametrize(("half_life", "min_run"), [(1, 1), (10, 4), (25, 1)])
def test_a_newcomer_gets_more_at_first_and_then_as_much(policy, half_life, min_run):
    scheduler = Scheduler({"gpu": 16}, policy, half_life=half_life, min_run=min_run)
    submit(scheduler, "old", 20)
    run(scheduler, half_life + min_run)
    submit(scheduler, "new", 20)
    shares, plans = [], []
    for _ in range(10 * half_life + 20):
        shares.append(planned(scheduler, "new"))
        plans.append(scheduler.plan)
        scheduler.step()
    assert shares[0] == pytest.approx(16 * math.e / (1 + math.e), rel=0.01)
    assert shares[-1] == pytest.approx(8, abs=0.15)
    assert np.diff(shares).max() < 0.02  # it never swings back
    assert plans[-1] is plans[-3 * half_life] and len(set(map(id, plans))) < 30


def test_it_is_slurms_factor_while_the_usage_is_not_far_from_the_shares():
    scheduler = Scheduler({"gpu": 4}, half_life=math.inf, caps={"a": {"gpu": 3}, "b": {"gpu": 1}})
    for team in "ab":
        submit(scheduler, team, 10)
    run(scheduler, 5)
    scheduler.configure(caps=None)
    ratio = planned(scheduler, "a") / planned(scheduler, "b")
    assert ratio == pytest.approx(2 ** (-0.75 / 0.5) / 2 ** (-0.25 / 0.5))


@pytest.mark.parametrize("policy", ["log", "hierarchical_fairness"])
def test_the_weights_decide_in_the_long_run_and_usage_counts_among_siblings(policy):
    parents = {"vision": "research", "speech": "research", "product": None}
    weights = {"research": 2, "product": 1, "vision": 1, "speech": 3}
    scheduler = Scheduler({"gpu": 12}, policy, parents=parents, team_weights=weights, half_life=5)
    submit(scheduler, "vision", 12)
    submit(scheduler, "product", 12)
    run(scheduler, 10)
    submit(scheduler, "speech", 12)
    assert planned(scheduler, "product") == pytest.approx(4) and planned(scheduler, "speech") > 7
    run(scheduler, 50)
    shares = [planned(scheduler, team) for team in ("vision", "speech", "product")]
    assert shares == pytest.approx([2, 6, 4], rel=0.03)


def test_it_acts_among_the_jobs_of_a_team_and_resubmitting_forgets_nothing():
    scheduler = Scheduler({"gpu": 1}, half_life=50)
    scheduler.add("old", GPU)
    run(scheduler, 50)
    scheduler.add("new", {"gpu": 2})
    shares = scheduler.plan.X.ravel()
    assert shares[1] == pytest.approx(math.e / (1 + math.e))
    for before, after in ("old", "old"), ("old", "renamed"):
        scheduler.remove(before)
        scheduler.add(after, GPU)
        assert scheduler.plan.X.ravel() == pytest.approx(shares[::-1], abs=0.02)
        scheduler.step()


def test_a_teams_usage_outlives_its_jobs_but_does_not_fall_on_a_later_job_of_the_same_kind():
    scheduler = Scheduler({"gpu": 1}, half_life=50)
    scheduler.add("first", GPU, team="a")
    run(scheduler, 50)
    scheduler.remove("first")
    scheduler.step()
    scheduler.add("like it", GPU, team="a")
    scheduler.add("unlike it", {"gpu": 2}, team="a")
    submit(scheduler, "b", 2)
    X = scheduler.plan.X.ravel()
    assert X[0] == pytest.approx(X[1]) and X[2] == pytest.approx(math.e * X[0])


def test_long_turns_and_many_small_teams_do_not_make_the_plans_swing():
    scheduler = Scheduler({"gpu": 60}, "hierarchical_fairness", half_life=10, min_run=4)
    for team in range(20):
        submit(scheduler, team, 1)
    submit(scheduler, "a", 300)
    run(scheduler, 10)
    submit(scheduler, "b", 300)
    run(scheduler, 100)
    plan = scheduler.plan
    run(scheduler, 100)
    assert scheduler.plan is plan and planned(scheduler, "a") == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize("half_life", [0, 0.5, -1, math.nan, "3", True])
def test_a_bad_half_life_is_refused(half_life):
    with pytest.raises((ValueError, TypeError), match="half_life"):
        Scheduler({"gpu": 1}, half_life=half_life)


def test_a_policy_without_weights_takes_no_half_life():
    with pytest.raises(TypeError, match="takes no half_life"):
        Scheduler({"gpu": 1}, "min_makespan", half_life=10)
