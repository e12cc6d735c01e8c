"""Nested teams and budgets in the policies, the rounds and the scheduler."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from organisations import organisation

from clusters import fill_by_linear_programs, nested, random_cluster
from numballoc import Budget, cluster
from numballoc._solver.levels import leximin
from numballoc.cluster import Scheduler

seeds = st.integers(0, 2**32 - 1)
PARENTS = {"vision": "research", "speech": "research"}
WEIGHTS = {"research": 2, "product": 1, "vision": 1, "speech": 3}
GPU = {"gpu": 1}


def held(plan):
    return dict(zip(plan.teams, plan.team_usage[:, 0], strict=True))


@pytest.mark.parametrize("policy", [cluster.hierarchical_fairness, cluster.proportional_fairness])
def test_busy_teams_share_down_the_tree(policy):
    teams = ["vision"] * 200 + ["speech"] * 90 + ["product"] * 50
    plan = policy(np.ones((340, 1)), [120], teams=teams, parents=PARENTS, team_weights=WEIGHTS)
    assert held(plan) == pytest.approx({"vision": 20, "speech": 60, "product": 40, "research": 80})


@pytest.mark.parametrize("within", ["fair", "fifo"])
def test_what_a_team_cannot_use_goes_to_its_siblings_first(within):
    teams = ["vision"] * 200 + ["speech"] * 10 + ["product"] * 200
    given = {"parents": PARENTS, "team_weights": WEIGHTS, "within": within}
    plan = cluster.hierarchical_fairness(np.ones((410, 1)), [120], teams, **given)
    assert held(plan) == pytest.approx({"vision": 70, "speech": 10, "product": 40, "research": 80})
    assert plan.exact and plan.objective == pytest.approx(40)


def test_splitting_its_jobs_gains_a_team_nothing():
    teams = ["many"] * 900 + ["few"] * 100
    plan = cluster.proportional_fairness(np.ones((1000, 1)), [100], teams=teams, team_weights=1)
    assert held(plan) == pytest.approx({"many": 50, "few": 50})
    scheduler = Scheduler({"gpu": 100}, "log", team_weights={"many": 1, "few": 1})
    for job, team in enumerate(teams):
        scheduler.add(job, GPU, team=team)
    assert Counter(teams[job] for job in scheduler.step()) == {"many": 50, "few": 50}


def test_a_misspelt_team_weight_is_refused():
    with pytest.raises(ValueError, match="team_weights names the unknown team 'reserch'"):
        cluster.hierarchical_fairness(
            [[1]], [1], ["vision"], parents=PARENTS, team_weights={"reserch": 2}
        )


def as_policy_arguments(p):
    given = {"demands": p.demands, "teams": p.teams, "caps": p.caps}
    return given | {"parents": p.parents, "budgets": p.budgets}


def small_cluster(seed, n=None):
    """Each job fits wherever it can run."""
    p = nested(replace(random_cluster(seed, n, costs=False), floors=None, counts=None), seed)
    B, amounts = p.limits()
    most = np.where(B.toarray() > 0, amounts[:, None] / B.toarray().clip(1e-9), np.inf)
    most = most.min(axis=0).reshape(p.caps.shape)[p.teams]
    demands = np.minimum(p.filled().demands, np.where(most > 0, most * 0.999, 1))
    return replace(p, A=p.A * (most > 0), demands=demands, weights=None)


@settings(max_examples=25)
@given(seeds)
def test_the_hierarchy_agrees_with_linear_programs(seed):
    p = small_cluster(seed, 7)
    below, count = p.subtrees().toarray() > 0, len(p.caps)
    weights = np.random.default_rng(seed).integers(1, 4, count)
    supply = np.where(np.isfinite(p.R), p.R, p.demands.sum(axis=0))
    references = (p.A / p.demands) @ supply / supply.sum()

    def rates(is_active):
        """Each node divides its rate among its children that can still rise."""
        result = np.zeros(len(is_active))

        def divide(node, rate):
            children = [k for k in range(count) if p.parents.get(k) == node]
            children = [k for k in children if is_active[below[k][p.teams]].any()]
            own = is_active & (p.teams == node)
            total = weights[children].sum() + own.any()
            result[own] = rate / total / max(own.sum(), 1)
            for k in children:
                divide(k, rate * weights[k] / total)

        divide(None, 1)
        return result

    expected = fill_by_linear_programs(replace(p, A=p.A / references[:, None]), rates)
    plan = cluster.hierarchical_fairness(p.A, p.R, team_weights=weights, **as_policy_arguments(p))
    assert plan.exact
    np.testing.assert_allclose(plan.throughputs / references, expected, 1e-5, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["water filling", "fair", "fifo"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_looking_ahead_changes_nothing_but_the_number_of_solves(monkeypatch, policy, is_nested):
    p = organisation(600, 3, 40, "log", 0)
    caps = np.ceil(np.random.default_rng(0).uniform(8, 14, p.caps.shape))
    p = replace(p, demands=4, caps=caps, R=caps.sum(axis=0) * [0.95, 2, 2])
    given = {"demands": p.demands, "teams": p.teams, "caps": p.caps}
    given["parents"] = {k: 40 + k % 3 for k in range(40)} if is_nested else None
    given["budgets"] = {"gpus": Budget(0.33 * p.caps.sum(), team=40)} if is_nested else None

    def plan():
        if policy == "water filling":
            return cluster.water_filling(p.A, p.R, **given)
        return cluster.hierarchical_fairness(p.A, p.R, within=policy, **given)

    quick = plan()
    monkeypatch.setattr(leximin, "_WORTH_A_LOOK", np.inf)
    slow = plan()
    assert quick.exact and slow.exact and 3 * len(quick.history) < len(slow.history)
    np.testing.assert_allclose(quick.throughputs, slow.throughputs, rtol=1e-6, atol=1e-7)


POLICIES = {
    cluster.proportional_fairness: {},
    cluster.max_min_fairness: {},
    cluster.water_filling: {},
    cluster.hierarchical_fairness: {},
    cluster.min_makespan: {"work": 5},
    cluster.finish_time_fairness: {"work": 5},
    cluster.max_throughput_per_cost: {"costs": None},
    cluster.min_cost: {"costs": None, "loads": 1e-3},
    cluster.isolated: {},
    cluster.proportional: {},
}


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.__name__)
@settings(max_examples=8)
@given(seeds, st.sampled_from([1, 3]), st.booleans())
def test_every_plan_and_each_of_its_rounds_keeps_every_limit(policy, seed, min_run, backfill):
    p = small_cluster(seed)
    given, (B, amounts), m = as_policy_arguments(p), p.limits(), len(p.R)
    own = {name: np.ones(m) if value is None else value for name, value in POLICIES[policy].items()}
    if own or policy.__name__.endswith("fairness"):
        below = p.subtrees()
        usage = below @ p.usage_by_team(p.solve().X)
        own["guarantees"] = usage * 0.8 ** below.sum(axis=0)[:, None]
    plan = policy(p.A, p.R, **given, **own)
    used = B @ p.usage_by_team(plan.X).ravel()
    assert plan.success and (used <= amounts * (1 + 1e-9)).all()
    assert list(plan.budget_usage.values()) == pytest.approx(used[p.R.size + p.caps.size :])
    rounds = cluster.rounds(plan.X, p.R, **given, min_run=min_run, backfill=backfill and p.A)
    for places in islice(rounds, 12):
        running = places[:, None] == np.arange(m)
        assert (B @ p.usage_by_team(running).ravel() <= amounts * (1 + 1e-9)).all()


def test_unit_demands_follow_their_shares_under_nested_caps():
    rng, teams = np.random.default_rng(0), np.arange(24) % 4
    given = {"teams": teams, "parents": {0: 4, 1: 4, 2: 5, 4: 5, 3: None}}
    given["caps"] = {0: [2, 1], 4: [3, 3], 5: [5, 4]}
    X = cluster.proportional_fairness(rng.uniform(1, 2, (24, 2)), [7, 6], **given).X
    ran = np.array(list(islice(cluster.rounds(X, [7, 6], **given), 400)))
    assert np.abs((ran[:, :, None] == [0, 1]).sum(axis=0) - 400 * X).max() < 4


def submit(scheduler, team, count, speeds=GPU, **more):
    for i in range(count):
        scheduler.add(f"{team} {i}", speeds, team=team, **more)


def teams_of(running):
    return Counter(job.split()[0] for job in running)


@pytest.mark.parametrize("min_run", [1, 4])
def test_a_departments_guarantee_holds_in_every_round_against_a_burst(min_run):
    """No user has one of its own, but for ann."""
    users = ["ann", *(f"user{k}" for k in range(20))]
    parents = dict.fromkeys(users, "research") | {"product": None}
    guarantees = {"research": {"gpu": 8}, "ann": {"gpu": 2}}
    scheduler = Scheduler({"gpu": 16}, parents=parents, guarantees=guarantees, min_run=min_run)
    for user in users:
        submit(scheduler, user, 3)
    submit(scheduler, "product", 800)
    for _ in range(60):
        count = teams_of(scheduler.step())
        assert count["ann"] >= 2 and count.total() - count["product"] >= 8


@pytest.mark.parametrize("min_run", [1, 4])
def test_a_department_of_many_small_users_gets_its_plan_at_once(min_run):
    parents = {f"user{k}": "research" for k in range(300)} | {"product": None}
    scheduler = Scheduler({"gpu": 16}, "hierarchical_fairness", parents=parents, min_run=min_run)
    submit(scheduler, "product", 12)
    for k in range(300):
        submit(scheduler, f"user{k}", 1)
    of_product = [teams_of(scheduler.step())["product"] for _ in range(40)]
    assert 7 <= min(of_product) <= max(of_product) <= 9


@pytest.mark.parametrize("min_run", [1, 4])
def test_equally_fast_resources_are_not_tied_if_a_budget_tells_them_apart(min_run):
    power = Budget(12, {"hot": 3, "cool": 1})
    scheduler = Scheduler({"hot": 8, "cool": 6}, budgets={"power": power}, min_run=min_run)
    submit(scheduler, "a", 12, {"hot": 1, "cool": 1})
    for _ in range(40):
        assert Counter(scheduler.step().values()) == {"cool": 6, "hot": 2}


def test_a_job_that_a_budget_cannot_hold_is_unrunnable():
    budgets = {"gpus": Budget(4, team="research")}
    scheduler = Scheduler({"gpu": 16}, parents=PARENTS, budgets=budgets)
    scheduler.add("wide", GPU, team="vision", demand=8)
    scheduler.add("other", GPU, team="product", demand=8)
    assert scheduler.unrunnable == {
        "wide": "it needs 8 of resource 'gpu', but the budget 'gpus' allows 4"
    }
    scheduler.configure(budgets={"gpus": Budget(8, team="research")})
    assert scheduler.step() == {"wide": "gpu", "other": "gpu"}


def test_a_job_that_its_siblings_guarantees_leave_no_room_for():
    given = {"caps": {"research": {"gpu": 8}}, "guarantees": {"vision": {"gpu": 6}}}
    scheduler = Scheduler({"gpu": 16}, parents=PARENTS, **given)
    submit(scheduler, "vision", 9)
    submit(scheduler, "speech", 1, demand=4)
    assert "guaranteed to other teams leaves 2" in scheduler.unrunnable["speech 0"]


@pytest.mark.parametrize(
    "given",
    [
        {"parents": {"vision": "speech", "speech": "vision"}},
        {"budgets": {"b": Budget(1, team="reserch")}},
        {"budgets": {"b": Budget(1, {"gpu": -1})}},
        {"budgets": {"b": Budget(1, {"tpu": 1})}},
        {"guarantees": {"research": {"gpu": 1}, "vision": {"gpu": 2}}},
    ],
)
def test_a_bad_organisation_changes_nothing(given, tmp_path):
    scheduler = Scheduler({"gpu": 4}, parents=PARENTS)
    submit(scheduler, "vision", 2)
    scheduler.save(tmp_path / "before")
    with pytest.raises(ValueError, match=r"cycle|unknown|negative|above its guarantee"):
        scheduler.configure(**given)
    scheduler.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


@pytest.mark.parametrize("min_run", [1, 4])
@pytest.mark.parametrize(("demand", "rate"), [(8, 1), (1, 8)])
def test_a_job_gets_its_part_of_a_budget_that_it_shares_with_another_resource(
    demand, rate, min_run
):
    budgets = {"gpus": Budget(8, {"a": rate, "b": 1})}
    scheduler = Scheduler({"a": 8, "b": 8}, budgets=budgets, min_run=min_run)
    scheduler.add("large", {"a": 1}, demand=demand)
    submit(scheduler, "small", 8, {"b": 1})
    assert sum("large" in scheduler.step() for _ in range(360)) == pytest.approx(40, abs=13)


def test_a_lead_that_is_too_great_to_keep_pays_debts_at_equal_work():
    # The most is 1 + 16 * 0.25 = 5, so 2 rounds at a speed of 2 pay 4 at a speed of 1.
    rounds = cluster.rounds([[0.25, 0.25]], [1, 1], backfill=[[1, 2]], owed=[[4.5, -7]])
    assert next(rounds).tolist() == [0]
    assert rounds.owed[0, 0] == pytest.approx(4.5 - 4 + 0.25 - 1, abs=0.01)


def test_a_demand_that_a_decimal_rate_just_fits():
    plan = cluster.proportional_fairness([[1]], [8], demands=3, budgets={"b": Budget(0.3, 0.1)})
    assert plan.throughputs == pytest.approx([1])


def test_looking_ahead_takes_no_more_of_what_is_sold_out_for_tied_jobs():
    rng = np.random.default_rng(264)
    A = np.maximum(rng.integers(4, size=(120, 3)), [0.5, 0, 0])
    caps = rng.integers(2, 5, (30, 3))
    R = caps.sum(axis=0) * rng.choice([0.5, 0.7, 2], 3)
    teams = rng.integers(30, size=120)
    assert cluster.hierarchical_fairness(A, R, teams, caps=caps, demands=2).exact
