"""The promises of docs/cluster.rst on what runs, each on the cases that once broke it."""

import json
import warnings
from collections import Counter
from itertools import islice, pairwise

import numpy as np
import pytest

from numballoc import ConvergenceWarning
from numballoc.cluster import Scheduler, rounds
from numballoc.cluster._policies.shared import solving

GPU = {"gpu": 1}
each_min_run = pytest.mark.parametrize("min_run", [1, 4])
each_backfill = pytest.mark.parametrize("backfill", [True, False])


def add(scheduler, team, count, speeds=GPU, first=0, **more):
    for i in range(first, first + count):
        scheduler.add(f"{team}{i}", speeds, team=team, **more)


def steps(scheduler, count):
    return [scheduler.step() for _ in range(count)]


def jobs_running(team, log):
    return np.array([sum(job.startswith(team) for job in running) for running in log])


def parts_of_plan(scheduler, log):
    """For jobs with a throughput of 1."""
    ran = Counter(job for running in log for job in running)
    planned = zip(scheduler.jobs, scheduler.plan.throughputs * len(log), strict=True)
    return {job: ran[job] / rounds for job, rounds in planned}


def moves(log):
    return sum(new.get(job, at) != at for old, new in pairwise(log) for job, at in old.items())


def guaranteed(**amounts):
    return {team: {"gpu": amount} for team, amount in amounts.items()}


@each_min_run
@each_backfill
@pytest.mark.parametrize("policy", ["log", "max_min_fairness", "hierarchical_fairness"])
def test_a_burst_takes_nothing_that_is_guaranteed(policy, backfill, min_run):
    settings = {"guarantees": guaranteed(a=6, b=6), "min_run": min_run, "backfill": backfill}
    scheduler = Scheduler({"gpu": 12}, policy, **settings)
    add(scheduler, "a", 9)
    steps(scheduler, 5)
    add(scheduler, "b", 500)
    assert jobs_running("a", steps(scheduler, 40)).min() >= 6


@each_min_run
def test_an_owner_waits_only_for_minimum_runs_however_many_it_stops(min_run):
    scheduler = Scheduler({"gpu": 200}, guarantees=guaranteed(a=100, b=100), min_run=min_run)
    add(scheduler, "a", 300)
    scheduler.step()
    add(scheduler, "b", 100)
    assert jobs_running("b", steps(scheduler, 6)).tolist() == [0] * (min_run - 1) + [100] * (
        7 - min_run
    )


@each_min_run
def test_teams_whose_jobs_do_not_pack_keep_their_guarantees_and_share_the_rest(min_run):
    scheduler = Scheduler({"gpu": 17}, guarantees=guaranteed(a=8, b=8), min_run=min_run)
    add(scheduler, "a", 6, demand=3)
    add(scheduler, "b", 6, demand=3)
    log = steps(scheduler, 200)
    for team in "ab":
        assert jobs_running(team, log).min() == 2
        assert jobs_running(team, log).mean() == pytest.approx(2.5, abs=0.1)


@each_min_run
def test_a_job_wider_than_its_guarantee_borrows_the_rest(min_run):
    scheduler = Scheduler({"gpu": 16}, guarantees=guaranteed(a=7, b=8), min_run=min_run)
    scheduler.add("wide", GPU, team="a", demand=8, weight=4)
    add(scheduler, "a", 8)
    add(scheduler, "b", 32)
    log = steps(scheduler, 400)
    assert min(parts_of_plan(scheduler, log).values()) >= 0.85
    assert jobs_running("b", log).min() == 8


@each_min_run
@pytest.mark.parametrize("teams", ["ab", [None, None]])
def test_a_stream_of_short_jobs_takes_only_its_share(teams, min_run):
    scheduler = Scheduler({"gpu": 16}, min_run=min_run)
    for i in range(12):
        scheduler.add(f"long{i}", GPU, weight=20, team=teams[0])
    submitted, log = 0, []
    for _ in range(120):
        for _ in range(312 - len(scheduler.jobs)):
            submitted += 1
            scheduler.add(f"short{submitted}", {"gpu": submitted}, team=teams[1])
        log.append(scheduler.step())
        share = scheduler.plan.X[0, 0]
        for job in log[-1]:
            if job.startswith("short"):
                scheduler.remove(job)
    turn = 4 * min_run - 3  # by which a job may be ahead or behind
    assert jobs_running("long", log).sum() / 12 == pytest.approx(120 * share, abs=turn / 2 + 1)


@each_min_run
def test_many_small_teams_and_a_large_one_hold_their_parts_steadily(min_run):
    scheduler = Scheduler({"gpu": 32}, min_run=min_run)
    add(scheduler, "large", 20, weight=10)
    for k in range(200):
        add(scheduler, f"small{k}-", 1)
    held = jobs_running("large", steps(scheduler, 150))
    assert held.min() >= 14 and held.max() <= 18 and held.mean() == pytest.approx(16, abs=0.2)


@each_min_run
def test_what_packing_loses_falls_on_large_and_small_shares_alike(min_run):
    scheduler = Scheduler({"gpu": 20}, min_run=min_run)  # which holds two of the 2.5 planned
    add(scheduler, "a", 1, demand=8, weight=8)
    add(scheduler, "b", 3, demand=8, weight=3)
    add(scheduler, "c", 8, demand=8)
    parts = parts_of_plan(scheduler, steps(scheduler, 1500))
    assert list(parts.values()) == pytest.approx([0.8] * 12, abs=0.08)


@pytest.mark.parametrize("min_run", [2, 4, 8])
@each_backfill
def test_a_share_far_below_the_others_waits_only_until_it_is_owed_a_minimum_run(min_run, backfill):
    scheduler = Scheduler({"gpu": 20}, min_run=min_run, backfill=backfill)
    add(scheduler, "large", 40, weight=10)
    scheduler.add("small", GPU, team="large")
    x = scheduler.plan.X[-1, 0]
    ran = jobs_running("small", steps(scheduler, 100 * min_run))
    lag = np.cumsum(x - ran)
    assert x == pytest.approx(0.05, abs=1e-3) and abs(lag).max() <= 1.25 * min_run


@each_backfill
def test_a_short_turn_is_no_first_call_on_what_wide_jobs_leave_of_a_guarantee(backfill):
    quotas = {"a": {"gpu": 4}, "b": {}}
    scheduler = Scheduler({"gpu": 16}, guarantees=quotas, min_run=4, backfill=backfill)
    add(scheduler, "a", 2, demand=3, weight=3)
    add(scheduler, "b", 24)
    scheduler.add("light", GPU, team="a", weight=0.4)
    scheduler.add("lighter", GPU, team="a", weight=0.1)
    parts = parts_of_plan(scheduler, steps(scheduler, 800))
    assert parts["lighter"] == pytest.approx(1, abs=0.15) and parts["light"] > 1


@pytest.mark.parametrize("small", [20, 200, 1000])
def test_short_turns_leave_a_tenth_interrupted_on_average(small):
    """The cluster is too small for the limit of ten jobs in a round to see to that."""
    scheduler = Scheduler({"gpu": 24}, min_run=4)
    add(scheduler, "large", 60, weight=20)
    add(scheduler, "small", small)
    log = steps(scheduler, 400)
    stopped = [len(before.keys() - after.keys()) for before, after in pairwise(log)]
    assert np.mean(stopped) <= 0.1 * 24


@each_min_run
def test_a_load_and_a_deadline_hold_in_a_crowd_of_the_same_team(min_run):
    scheduler = Scheduler({"gpu": 8}, "min_cost", costs=GPU, min_run=min_run)
    add(scheduler, "crowd", 300, load=0.02)
    scheduler.add("service", GPU, load=0.8, team="crowd")
    log = steps(scheduler, 100)
    assert jobs_running("service", log).mean() == pytest.approx(0.8, abs=0.05)
    assert np.mean(list(map(len, log))) == pytest.approx(6.8, abs=0.3)

    scheduler = Scheduler({"gpu": 8}, "max_throughput_per_cost", costs=GPU, min_run=min_run)
    add(scheduler, "crowd", 300, work=10, deadline=500)
    scheduler.add("urgent", GPU, work=12, deadline=30, team="crowd")
    assert jobs_running("urgent", steps(scheduler, 30)).sum() >= 12


@each_min_run
@each_backfill
@pytest.mark.parametrize("count", [9, 12, 31])
def test_no_job_moves_between_equal_pools(count, backfill, min_run):
    scheduler = Scheduler({"x": 7, "y": 5}, min_run=min_run, backfill=backfill)
    for i in range(count):
        scheduler.add(i, {"x": 1 + i, "y": 1 + i}, team=i % 3)
    log = steps(scheduler, 60)
    assert moves(log) == 0 and min(map(len, log)) >= min(count, 12) - (not backfill)


@each_min_run
def test_arrivals_move_no_job_between_equal_pools(min_run):
    rng = np.random.default_rng(0)
    scheduler, log = Scheduler({"x": 8, "y": 8}, min_run=min_run), []
    for i in range(80):
        if i >= 15:
            scheduler.remove(scheduler.jobs[rng.integers(15)])
        scheduler.add(i, {"x": 2, "y": 2}, team=int(rng.integers(4)))
        log.append(scheduler.step())
        assert len(log[-1]) == len(scheduler.jobs)
    assert moves(log) == 0


def test_a_job_moves_aside_for_one_that_has_no_choice():
    scheduler = Scheduler({"x": 1, "y": 1})
    scheduler.add("either", {"x": 1, "y": 1}, team="a")
    (pool,) = scheduler.step().values()
    scheduler.add("choosy", {pool: 1}, team="b")
    assert scheduler.step() == {"either": "xy".replace(pool, ""), "choosy": pool}


@each_backfill
def test_a_job_moves_to_an_equally_fast_resource_that_is_cheaper(backfill):
    costs = {"own": 1, "rented": 5}
    scheduler = Scheduler({"own": 0, "rented": 1}, "min_cost", costs=costs, backfill=backfill)
    scheduler.add("job", {"own": 1, "rented": 1}, load=1)
    assert scheduler.step() == {"job": "rented"}
    scheduler.set_limits({"own": 1})
    assert scheduler.step() == {"job": "own"}


@each_min_run
@pytest.mark.parametrize("trick", ["same", "renamed", "faster"])
def test_resubmitting_after_each_turn_gains_nothing(trick, min_run):
    scheduler = Scheduler({"gpu": 4}, min_run=min_run)
    for i in range(19):  # so that their turns are out of step
        scheduler.add(i, GPU, weight=0.6 + i / 22)
        scheduler.step()
    name, run, ran = "job", 0, 0
    scheduler.add(name, GPU)
    for k in range(600):
        run = (run + 1) * (name in scheduler.step())
        ran += run > 0
        if run == 4 * min_run - 3:
            scheduler.remove(name)
            name, run = f"job{k}" if trick == "renamed" else name, 0
            scheduler.add(name, {"gpu": 1 + k * (trick == "faster")})
    assert ran == pytest.approx(600 * scheduler.plan.X[-1, 0], rel=0.1)


@pytest.mark.parametrize("cause", ["guarantee", "outage"])
def test_jobs_keep_their_places_while_they_have_no_share(cause):
    scheduler = Scheduler(GPU, guarantees={"a": {}, "b": GPU}, min_run=4)
    add(scheduler, "a", 4)
    ran = Counter()
    for _ in range(40):
        ran.update(job for running in steps(scheduler, 12) for job in running)
        add(scheduler, "b", 1) if cause == "guarantee" else scheduler.set_limits({"gpu": 0})
        steps(scheduler, 12)
        scheduler.remove("b0") if cause == "guarantee" else scheduler.set_limits(GPU)
    assert [ran[f"a{i}"] for i in range(4)] == pytest.approx([120] * 4, abs=13)


def test_two_jobs_do_not_swap_places_for_nothing():
    scheduler = Scheduler({"a": 1.5, "b": 1.5})
    scheduler.add("tied", {"a": 1, "b": 1})
    scheduler.add("slowed", {"a": 1, "b": 2})
    scheduler.add("small", {"a": 1, "b": 2}, demand=0.5)
    scheduler.add("wide", {"b": 2}, demand=1.5)
    first, second = steps(scheduler, 2)
    assert first == second == {"tied": "a", "slowed": "b", "small": "b"}


def test_leads_outlast_a_round_without_jobs():
    scheduler = Scheduler({"gpu": 4}, min_run=4)
    for i in range(16):
        scheduler.add(i, GPU)
    *_, ahead = steps(scheduler, 8)
    for i in range(16):
        scheduler.remove(i)
    scheduler.step()
    for i in [*ahead, *(set(range(16)) - set(ahead))]:
        scheduler.add(i, GPU)
    assert len(ahead) == 4 and not scheduler.step().keys() & ahead.keys()


def test_a_team_keeps_its_lag_while_it_has_no_jobs():
    scheduler = Scheduler({"gpu": 1}, "hierarchical_fairness", min_run=4)
    add(scheduler, "a", 1)
    ran = 0
    for k in range(100):  # b's jobs are all unlike, and each is gone as soon as it has had a turn
        scheduler.add(k, {"gpu": 1 + k}, team="b")
        while k not in scheduler.step():
            pass
        ran += 1 + sum(k in running for running in steps(scheduler, 3))
        scheduler.remove(k)
        scheduler.step()
    assert ran <= 0.5 * scheduler.round


def test_a_job_that_guarantees_leave_no_room_is_listed_and_not_planned():
    scheduler = Scheduler({"gpu": 16}, guarantees=guaranteed(a=6, b=10))
    scheduler.add("wide", GPU, demand=8, team="a")
    add(scheduler, "a", 8)
    add(scheduler, "b", 12)
    reason = "it needs 8 of resource 'gpu', but what is guaranteed to other teams leaves 6"
    assert scheduler.unrunnable == {"wide": reason}
    assert reason in str(scheduler.plan.explain("wide"))
    assert scheduler.plan.X.ravel() == pytest.approx([0] + [6 / 8] * 8 + [10 / 12] * 12)
    for i in range(4):
        scheduler.remove(f"b{i}")
    assert not scheduler.unrunnable and any("wide" in running for running in steps(scheduler, 20))


def test_a_job_is_planned_only_where_the_guarantees_leave_it_room(tmp_path):
    quotas = {"a": {"fast": 2}, "b": {"fast": 6}}
    scheduler = Scheduler({"fast": 8, "slow": 4}, guarantees=quotas)
    scheduler.add("wide", {"fast": 9, "slow": 1}, demand=4, team="a")
    add(scheduler, "b", 8, {"fast": 1})
    assert not scheduler.unrunnable and scheduler.plan.X[0] == pytest.approx([0, 1])
    scheduler.save(tmp_path / "state.json")
    for plan in scheduler.plan, Scheduler.load(tmp_path / "state.json").plan:
        assert plan.explain("wide").reasons == ["guaranteed to other teams", "runs here"]


def test_jobs_wider_than_their_guarantees_may_take_turns():
    scheduler = Scheduler({"gpu": 8}, guarantees=guaranteed(a=4, b=4))
    add(scheduler, "a", 1, demand=8)
    add(scheduler, "b", 1, demand=8)
    assert not scheduler.unrunnable and jobs_running("a", steps(scheduler, 20)).sum() == 10


def stopping_early():
    rng = np.random.default_rng(0)
    scheduler = Scheduler({"x": 60, "y": 30}, max_iter=1, tol=1e-9, exact=False)
    for i in range(400):
        scheduler.add(i, dict(zip("xy", rng.uniform(1, 5, 2), strict=True)))
    return scheduler


def test_each_step_on_an_unfinished_plan_warns_and_the_next_solves_again(monkeypatch, tmp_path):
    solves, solve = [], solving.solve_problem
    monkeypatch.setattr(
        solving, "solve_problem", lambda *a, **k: solves.append(k) or solve(*a, **k)
    )
    scheduler = stopping_early()
    with pytest.warns(ConvergenceWarning):
        assert not scheduler.plan.success
    for k in 1, 2, 3:
        scheduler.save(tmp_path / "state.json")
        scheduler = Scheduler.load(tmp_path / "state.json")
        with pytest.warns(ConvergenceWarning) as caught:
            scheduler.step()
        assert f"round {k} follows a plan whose solve stopped early" in str(caught[-1].message)
        assert caught[-1].filename == __file__
        assert scheduler.plan.status == "max_iter" and len(solves) == k


def test_a_shortfall_does_not_hide_an_early_stop():
    scheduler = Scheduler({"x": 60, "y": 30}, "min_cost", costs={"x": 1, "y": 2}, time_limit=0)
    for i, speeds in enumerate(np.random.default_rng(0).uniform(1, 5, (400, 2))):
        scheduler.add(i, dict(zip("xy", speeds, strict=True)), load=0.6)
    scheduler.add("huge", {"x": 1}, demand=100, load=1)
    with pytest.warns() as caught:
        scheduler.step()
    assert "stopped early" in str(caught[-1].message)
    assert scheduler.plan.status != "shortfall" and "falls short" in scheduler.plan.message


def test_a_warning_that_is_an_error_leaves_the_round_undone():
    scheduler = stopping_early()
    with warnings.catch_warnings(action="ignore"):
        assert not scheduler.plan.success
    with pytest.raises(ConvergenceWarning, match="round 1 follows"):
        scheduler.step()
    assert scheduler.round == 0 and not scheduler.running


def test_loads_that_do_not_fit_are_not_solved_again():
    scheduler = Scheduler({"gpu": 1}, "min_cost", costs=GPU)
    add(scheduler, "a", 2, load=0.9)
    with pytest.warns(RuntimeWarning, match="cannot all be met"):
        plan = scheduler.plan
    steps(scheduler, 3)
    assert scheduler.plan is plan


@each_backfill
def test_lags_level_off_when_a_plan_cannot_be_followed(backfill, tmp_path):
    """Wide jobs fall behind in every round, and with backfill the narrow ones get ahead."""
    quotas = {"a": {"x": 3}, "b": {}, "c": {}}
    scheduler = Scheduler({"x": 12, "y": 3}, guarantees=quotas, backfill=backfill)
    add(scheduler, "a", 4, {"x": 1, "y": 1}, weight=0.1)
    add(scheduler, "b", 3, {"x": 1}, demand=8)
    add(scheduler, "c", 2, {"x": 3, "y": 1}, demand=2)
    for _ in range(4):
        steps(scheduler, 250)
        scheduler.save(tmp_path / "state.json")
        state = json.loads((tmp_path / "state.json").read_text())["state"]
        assert np.abs(state["jobs"]["owed"]).max() <= 1 + 3 * 16  # T + 3 H x
        assert np.abs(state["teams"]["owed"]).max() <= 12 * 3 * 16


@each_min_run
def test_rounds_without_a_scheduler_keep_guarantees_and_make_no_needless_moves(min_run):
    X = np.array([[0.5, 0.5]] * 4 + [[0.02, 0.02]] * 100)
    quotas = {"teams": [0] * 4 + [1] * 100, "guarantees": [[2, 2], [0, 0]]}
    schedule = rounds(X, [4, 4], min_run=min_run, throughputs=np.ones(X.shape), **quotas)
    places = np.array(list(islice(schedule, 50)))
    assert (places[:, :4] == places[0, :4]).all() and (places[0, :4] >= 0).all()


def test_rounds_refuse_a_share_that_the_guarantees_leave_no_room_for():
    quotas = {"teams": ["a", "b"], "guarantees": {"a": [2], "b": [2]}}
    with pytest.raises(ValueError, match=r"job 0 .* needs 4, but .* other teams leaves 2;"):
        rounds([[0.5], [1]], [4], [4, 2], **quotas)
    with pytest.raises(TypeError, match="given twice"):
        rounds([[1]], [1], backfill=[[1]], throughputs=[[1]])
