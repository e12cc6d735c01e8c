"""Where the optimal prices are not unique, those reported are what one more unit would add."""

import numpy as np
import pytest

from numballoc import AlphaFair, InfeasibleError, Power, TargetPriority, cluster, solve
from numballoc._solver.exact.least_worth import with_least_prices
from numballoc._solver.levels import max_min

UTILITIES = ["log", "linear", "min", Power(0.5), AlphaFair(8), TargetPriority(2, 1)]


@pytest.mark.parametrize("exact", [None, False])
@pytest.mark.parametrize("n", [100, 40_000])
def test_guarantees_that_add_up_to_the_supply(n, exact):
    """Each job has 0.64 of its own unit of throughput, whose price is 1 / 0.64."""
    A = np.outer(np.random.default_rng(0).uniform(1, 9, n), [1, 2, 4])
    R = np.array([16, 8, 8]) * n / 100
    result = solve(A, R, teams=np.arange(n) % 2, guarantees=[R / 2] * 2, exact=exact)
    assert result.success and result.prices == pytest.approx([1.5625, 3.125, 6.25], rel=1e-8)


def test_a_policy_has_the_same_prices():
    quotas = {"teams": np.arange(100) % 2, "guarantees": [[8, 4, 4]] * 2}
    plan = cluster.proportional_fairness([[1, 2, 4]] * 100, [16, 8, 8], **quotas)
    assert plan.prices == pytest.approx([1.5625, 3.125, 6.25], rel=1e-8)


@pytest.mark.parametrize("start", [None, [4.5]])
def test_whole_jobs_that_just_fill_a_limit(start):
    assert solve([[5], [3]], [1], "linear", prices=start).prices == pytest.approx([3])
    assert solve([[5], [3]], [2], "log", prices=start).prices == [0]


def test_a_cap_that_floors_just_fill():
    result = solve([[1], [4], [1]], [5], teams=[0, 0, 1], caps=[[1], [9]], floors=[0.75, 1, 0])
    assert result.team_prices[:, 0] == pytest.approx([4, 0]) and result.prices == [0]


@pytest.mark.parametrize("seed", range(48))
def test_the_prices_are_those_of_a_slightly_greater_supply(seed):
    rng = np.random.default_rng(seed)
    n, m, utility = rng.choice([6, 40]), rng.integers(1, 5), UTILITIES[seed % len(UTILITIES)]
    A = rng.integers(1, 6, (2, m))[rng.integers(2, size=n)] * rng.choice([1, 1.7, 3], (n, 1))
    R = rng.integers(1, n // m + 1, m)
    given = {"weights": rng.choice([1, 2], n), "replicas": rng.choice([1, 4], n)}
    if utility != "min" and rng.random() < 0.3:
        given["costs"] = rng.uniform(0, 0.3, m)
    given |= {"teams": np.arange(n) % 2, "guarantees": np.outer([0.375, 0.625], R)}
    result = solve(A, R, utility, **given)
    more = solve(A, R * (1 + 1e-6), utility, **given)
    assert result.exact and result.prices @ R == pytest.approx(more.prices @ R, rel=1e-3)


@pytest.mark.parametrize("alpha", [3, 8, 15])
@pytest.mark.parametrize("seed", range(3))
def test_steep_utility_with_full_guarantees_and_replicas(alpha, seed):
    rng, R = np.random.default_rng(seed), np.array([30.0, 300])
    A = np.array([[0.1, 1], [0.3, 1]])[rng.integers(2, size=300)] * rng.lognormal(0, 0.5, (300, 1))
    given = {"teams": np.arange(300) % 2, "guarantees": [R / 2] * 2}
    assert solve(A, R, AlphaFair(alpha), replicas=rng.choice([1, 4, np.inf], 300), **given).exact


@pytest.mark.parametrize("utility", ["log", "min", "leximin"])
@pytest.mark.parametrize("own", [0, 1])
def test_a_job_that_is_slow_on_what_is_left_is_not_infeasible(utility, own):
    quotas = {"teams": [0, 1], "guarantees": [[own, 0], [0.5, 1]]}
    result = solve([[1e-10, 1], [0.8, 2]], [2, 1], utility, **quotas)
    np.testing.assert_allclose(result.X, np.identity(2), atol=1e-9)
    with pytest.raises(InfeasibleError, match="leave nothing"):
        solve([[0, 1], [0.8, 2]], [2, 1], utility, **quotas)


@pytest.mark.parametrize("policy", ["log", "max_min_fairness", "water_filling"])
@pytest.mark.parametrize("speed", [1e-7, 1e-12, 1e-25])
@pytest.mark.parametrize("own", [0, 1])
def test_such_a_job_stops_no_step(policy, speed, own):
    quotas = {"x": {"cpu": 1, "gpu": 1}, "y": {"cpu": own}}
    scheduler = cluster.Scheduler({"cpu": 2, "gpu": 1}, policy, guarantees=quotas)
    scheduler.add("a", {"cpu": speed, "gpu": 1}, team="y")
    scheduler.add("b", {"cpu": 0.8, "gpu": 2}, team="x")
    running = scheduler.step()
    assert running["b"] == "gpu" and (running.get("a") == "cpu" or "a" in scheduler.unrunnable)


@pytest.mark.parametrize("seed", range(3))
def test_whole_jobs_that_fill_the_limits_of_a_large_problem(seed):
    """It is solved on a working set. One more unit of each adds just its price."""
    rng = np.random.default_rng(seed)
    A, R = rng.uniform(0.1, 1, (9000, 3)), np.array([3000.0, 2000, 1000])
    result = solve(A, R, "linear")
    gains = [solve(A, R + more, "linear").utility - result.utility for more in np.identity(3)]
    assert result.exact and result.prices == pytest.approx(gains, rel=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("demands", [None, [[1, 1], [1, 1]]])
def test_jobs_that_are_tied_between_the_same_places(dtype, demands):
    """Both have their time filled, and 3 / 4 = 2 / (8 / 3) is what the faster place adds."""
    result = solve(np.array([[5, 2], [4, 2]], dtype), [1, 1], demands=demands)
    assert result.exact and result.prices == pytest.approx([0.75, 0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("utility", ["log", Power(0.5)])
def test_small_problems_of_whole_numbers(utility):
    for seed in range(1050, 1200):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(2, 7), rng.integers(2, 4)
        A, R = rng.integers(1, 7, (n, m)), rng.integers(1, 3, m)
        result, more = solve(A, R, utility), solve(A, R * (1 + 1e-5), utility)
        slope = (more.utility - result.utility) / 1e-5
        assert result.prices @ R == pytest.approx(slope, rel=1e-3, abs=1e-3), seed


@pytest.mark.parametrize("weight", [1e-8, 1e-10, 1e-14, 1e-25])
@pytest.mark.parametrize("demands", [[4, 3, 2], [[4, 4], [3, 3], [2, 2]]], ids=["paths", "program"])
def test_a_light_jobs_cap_keeps_its_price(weight, demands):
    """It runs a third of the time on 3 units, so u' * a / d = w."""
    quotas = {"teams": [0, 1, 0], "caps": [[2, 2], [2, 1]]}
    A = [[5, 2], [3, 5], [4, 4]]
    result = solve(A, [1, 4], weights=[1, weight, 1], demands=demands, **quotas)
    assert result.exact and result.team_prices[1, 1] / weight == pytest.approx(1, rel=1e-8)


def test_a_job_that_pays_only_a_cost_does_not_keep_the_prices_high():
    """Job 3 runs for the cost of resource 1, so its u' is 1.5 / 5, and it bids 0.9 for resource 2.

    Job 1 has its floor there, which it could also meet with a sixth of resource 0.
    """
    A = [[6, 2, 3], [6, 3, 1], [5, 4, 1], [1, 5, 3], [4, 3, 6]]
    given = {
        "costs": [0, 1.5, 0],
        "demands": [[1, 2, 1]] * 2 + [[1, 1, 1]] * 3,
        "floors": [2, 1, 0, 0, 0],
        "weights": [10, 1, 1e-2, 1e-3, 10],
    }
    result = solve(A, [1, 2, 2], Power(0.5), **given)
    assert result.exact and result.prices == pytest.approx([6 * 0.9, 0, 0.9], rel=1e-7)


@pytest.mark.parametrize("own_speed", [0, 1000])
def test_least_prices_make_an_answer_exact_only_if_no_job_gains(monkeypatch, own_speed):
    """The guarantees alone are within tol. A light job may still lack a resource that is free."""
    found = []

    def recorded(task, progress):
        lowered = with_least_prices(task, progress)
        found.append((progress.is_exact, lowered.is_exact))
        return lowered

    monkeypatch.setattr("numballoc._solver.driver.with_least_prices", recorded)
    n, R = 3000, np.array([480, 240, 240, 1])
    A = np.outer(np.random.default_rng(0).uniform(1, 9, n), [1, 2, 4, 0])
    A[0, 3], weights = own_speed, np.append(1e-14, np.ones(n - 1))
    quotas = {"teams": np.arange(n) % 2, "guarantees": [R * [0.5, 0.5, 0.5, 0]] * 2}
    result = solve(A, R, weights=weights, exact=False, **quotas)
    assert result.prices[:3] == pytest.approx([1.5625, 3.125, 6.25], rel=1e-3)
    assert found[-1] == (False, own_speed == 0)


def test_max_min_shares_its_leftovers_if_only_lower_prices_prove_the_level(monkeypatch):
    def with_a_loose_bound(task, *arguments, settle=max_min.settle_until_certified):
        found = settle(task, *arguments)
        loose = found.best._replace(prices=2 * found.best.prices, bound=2 * found.bound)
        return found._replace(is_exact=False, best=loose, bound=loose.bound)

    monkeypatch.setattr(max_min, "settle_until_certified", with_a_loose_bound)
    result = solve([[1, 0], [2, 0], [0, 10], [0, 20]], [1, 1], "min")
    assert result.exact and result.throughputs == pytest.approx([2 / 3, 2 / 3, 5, 10])
