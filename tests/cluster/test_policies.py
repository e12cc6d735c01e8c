"""Each policy against a CVXPY model, on synthetic jobs and on Gavel's measured ones."""

import ast
import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from numballoc import ConvergenceWarning, InfeasibleError, solve
from numballoc.cluster import (
    finish_time_fairness,
    hierarchical_fairness,
    isolated,
    max_min_fairness,
    max_throughput_per_cost,
    min_makespan,
    proportional,
    rounds,
    water_filling,
)

GAVEL = Path(__file__).parents[3] / "shared" / "data" / "gavel" / "simulation_throughputs.json"
TOL = 2e-5


def gavel(n, rng):
    if not GAVEL.exists():
        pytest.skip("Gavel's table is not at hand")
    table = json.loads(GAVEL.read_text())
    kinds = list(table["v100"])
    A = np.array([[table[gpu][kind]["null"] for gpu in ("k80", "p100", "v100")] for kind in kinds])
    gpus = np.array([ast.literal_eval(kind)[1] for kind in kinds], float)
    drawn = rng.integers(len(kinds), size=n)
    return A[drawn], np.full(3, float(n // 4)), gpus[drawn]


def synthetic(n, R, rng, per_resource=False):
    A = rng.uniform(0.1, np.linspace(1, 4, len(R)), (n, len(R)))
    A[:, 1:] *= rng.random((n, len(R) - 1)) > 0.25
    return A, np.array(R, float), rng.choice([1.0, 2, 4, 8], A.shape if per_resource else n)


CLUSTERS = {
    "gavel": lambda rng: gavel(300, rng),
    "gavel-small": lambda rng: gavel(40, rng),
    "busy": lambda rng: synthetic(60, [30, 20, 10], rng),
    "crowded": lambda rng: synthetic(80, [10, 8, 8], rng),
    "too-small-and-closed": lambda rng: synthetic(40, [24, 3, 0, 6], rng),
    "unlimited": lambda rng: synthetic(30, [np.inf, 12, 8], rng),
    "idle": lambda rng: synthetic(8, [100, 200], rng),
    "demand-matrix": lambda rng: synthetic(50, [20, 7, 9, 12, 8, 5, 9, 8], rng, per_resource=True),
    "identical": lambda rng: (np.tile([1.0, 2, 3], (30, 1)), np.full(3, 4.0), np.ones(30)),
}


class Model:
    """A cluster as CVXPY sees it, with jobs' progress drawn in proportion to their speeds."""

    def __init__(self, name):
        rng = self.rng = np.random.default_rng(1)
        self.A, self.R, self.demands = CLUSTERS[name](rng)
        self.n, self.m = self.A.shape
        self.D = np.broadcast_to(self.demands.reshape(self.n, -1), self.A.shape)
        self.usable = np.where(self.D <= self.R, self.A, 0)
        self.supply = np.where(np.isinf(self.R), self.D.sum(axis=0), self.R)
        self.work = self.usable.max(axis=1) * rng.uniform(1, 10, self.n)
        self.X = cp.Variable(self.A.shape, nonneg=True)
        self.t = cp.sum(cp.multiply(self.usable, self.X), axis=1)

    def optimum(self, objective, *constraints):
        usage = cp.sum(cp.multiply(self.D, self.X), axis=0)
        limits = [cp.sum(self.X, axis=1) <= 1, usage <= self.supply]
        problem = cp.Problem(objective, [*limits, *constraints])
        problem.solve(cp.CLARABEL)
        assert problem.status == cp.OPTIMAL
        return problem.value

    def check(self, plan, objective, *constraints):
        """The plan is feasible, reports its own objective, and brackets the optimum."""
        assert plan.success
        assert plan.X.min() >= 0
        assert plan.X.sum(axis=1).max() <= 1 + 1e-9
        assert ((self.D * plan.X).sum(axis=0) <= self.R * (1 + 1e-9)).all()
        assert not plan.X[self.usable == 0].any()
        np.testing.assert_allclose(plan.throughputs, (self.A * plan.X).sum(axis=1), rtol=1e-12)
        self.X.value = plan.X
        assert plan.objective == pytest.approx(objective.value, rel=1e-9)
        best = self.optimum(objective, *constraints)
        assert plan.objective == pytest.approx(best, rel=1e-4)
        assert plan.bound == pytest.approx(plan.objective, rel=TOL * 1.001)
        sign = 1 if isinstance(objective, cp.Maximize) else -1
        assert sign * (plan.bound / best - 1) >= -1e-6
        next(rounds(plan.X, self.R, self.demands))


@pytest.fixture(params=CLUSTERS)
def model(request):
    return Model(request.param)


def test_max_min_fairness(model):
    weights = model.rng.choice([1.0, 2, 5], model.n)
    plan = max_min_fairness(model.A, model.R, demands=model.demands, weights=weights, tol=TOL)
    unit = (model.usable / model.D) @ (model.supply / model.supply.sum())
    model.check(plan, cp.Maximize(cp.min(model.t / (weights * unit))))


def test_min_makespan(model):
    plan = min_makespan(model.A, model.R, model.work, demands=model.demands, tol=TOL)
    model.check(plan, cp.Minimize(cp.inv_pos(cp.min(model.t / model.work))))


@pytest.mark.parametrize("with_deadlines", [False, True])
def test_max_throughput_per_cost(model, with_deadlines):
    costs = np.geomspace(0.45, 3.06, model.m)
    objective = cp.Maximize(cp.sum(cp.multiply(model.usable / costs, model.X)))
    deadlines = np.full(model.n, np.inf)
    if with_deadlines:
        deadlines[::2] = 1.1 / model.optimum(cp.Maximize(cp.min((model.t / model.work)[::2])))
    plan = max_throughput_per_cost(
        model.A,
        model.R,
        costs,
        demands=model.demands,
        work=model.work,
        deadlines=deadlines,
        tol=TOL,
    )
    floors = model.work / deadlines
    assert (plan.throughputs >= floors * (1 - 1e-9)).all()
    model.check(plan, objective, model.t / model.work >= 1 / deadlines)


@pytest.mark.parametrize("under_way", [False, True])
def test_finish_time_fairness(model, under_way):
    shares = model.supply / model.n / model.D
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    speed = (model.usable * shares).sum(axis=1)
    done = under_way * model.work * model.rng.uniform(0, 3, model.n)
    elapsed = done / speed * model.rng.uniform(0.2, 0.5, model.n)
    plan = finish_time_fairness(
        model.A, model.R, model.work, demands=model.demands, elapsed=elapsed, done=done, tol=TOL
    )
    alone = (done + model.work) / speed
    ratios = elapsed / alone + cp.inv_pos(cp.multiply(model.t, alone / model.work))
    model.check(plan, cp.Minimize(cp.max(ratios)))
    assert under_way or plan.objective <= 1 + TOL


POLICIES = {
    "fairness": max_min_fairness,
    "water-filling": water_filling,
    "hierarchy": lambda A, R, teams="all", **more: hierarchical_fairness(A, R, teams, **more),
    "makespan": lambda A, R, work=10, **more: min_makespan(A, R, work, **more),
    "cost": lambda A, R, costs=(1, 3), **more: max_throughput_per_cost(A, R, costs, **more),
    "deadlines": lambda A, R, costs=(1, 3), work=10, deadlines=40, **more: max_throughput_per_cost(
        A, R, costs, work=work, deadlines=deadlines, **more
    ),
    "finish-time": lambda A, R, work=10, elapsed=3, **more: finish_time_fairness(
        A, R, work, elapsed=elapsed, **more
    ),
}
every_policy = pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
A = np.array([[1.0, 2], [0, 3], [2, 2.5], [1, 5]])
FRAME = pd.DataFrame(A, index=list("abcd"), columns=["old", "new"])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["log", "fairness", "makespan", "finish-time"])
def test_rounds_deliver_a_plan_for_gavels_jobs(name, seed):
    rng = np.random.default_rng(seed)
    A, R, demands = gavel(300, rng)
    work = {} if name in ("log", "fairness") else {"work": rng.uniform(1e3, 1e5, 300)}
    plan = POLICIES.get(name, solve)(A, R, demands=demands, **work)
    schedule = rounds(plan.X, R, demands)
    places = np.array([next(schedule) for _ in range(1000)])
    delivered = np.where(places >= 0, A[np.arange(300), places], 0).mean(axis=0)
    assert (delivered >= 0.95 * plan.throughputs).all()
    assert all(((places == j) @ demands).max() <= R[j] for j in range(3))


def test_a_deadline_counts_throughput_and_not_throughput_per_cost():
    plan = max_throughput_per_cost([[1, 2]], [1, 1], [1, 10], work=3, deadlines=2, tol=1e-8)
    np.testing.assert_allclose(plan.X, [[0.5, 0.5]], atol=1e-7)
    assert plan.objective == pytest.approx(0.6)


def test_deadlines_without_any_limit():
    plan = max_throughput_per_cost([[1, 2]], [np.inf] * 2, [1, 10], work=3, deadlines=2)
    np.testing.assert_allclose(plan.X, [[0.5, 0.5]])


@every_policy
def test_no_jobs(policy):
    plan = policy(np.empty((0, 2)), [1, 1])
    assert (plan.X.shape, plan.objective, plan.success) == ((0, 2), 0, True)
    assert policy([], [0, 0]).X.shape == (0, 2)


@every_policy
def test_labels_match_and_the_input_is_left_alone(policy):
    frame = FRAME.copy()
    expected = policy(A, [2, 1], demands=[1, 1, 1, 2], prices=[0.1, 0.2])
    demands, prices = pd.Series({"d": 2, "c": 1, "b": 1, "a": 1}), {"new": 0.2, "old": 0.1}
    plan = policy(frame, {"new": 1, "old": 2}, demands=demands, prices=prices)
    np.testing.assert_allclose(plan.X, expected.X, atol=1e-12)
    assert plan.X[3, 1] == 0
    assert frame.equals(FRAME)
    assert A[3, 1] == 5


@every_policy
def test_prices_warm_start(policy):
    A, R, demands = synthetic(200, [100, 40], np.random.default_rng(0))
    more = {"demands": demands, "tol": 1e-6}
    cold = policy(A + 1, R, **more)
    warm = policy(A + 1, R, prices=cold.prices, **more)
    assert warm.objective == pytest.approx(cold.objective, rel=2e-6)


def test_a_warm_start_begins_nearer_the_optimum():
    A, R, demands = synthetic(200, [60, 30, 20], np.random.default_rng(0))
    cold, warm = [], []
    plan = max_min_fairness(A, R, demands=demands, callback=cold.append)
    max_min_fairness(A, R, demands=demands, callback=warm.append, prices=plan.prices)
    assert warm[0].bound - plan.bound < (cold[0].bound - plan.bound) / 5


@every_policy
def test_stopping_early_warns_and_keeps_the_limits(policy):
    A, R, demands = synthetic(200, [100, 40], np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="max_iter|floors"):
        plan = policy(A + 1, R, demands=demands, tol=1e-9, max_iter=1)
    assert not plan.success and plan.status in ("max_iter", "floors_unmet")
    assert "stopped" in plan.message and plan.gap > 0
    assert (demands @ plan.X <= R * (1 + 1e-9)).all()


@every_policy
def test_the_gap_is_the_distance_to_the_bound_in_either_direction(policy):
    A, R, demands = synthetic(60, [20, 12], np.random.default_rng(0))
    plan = policy(A + 1, R, demands=demands, exact=False)
    assert plan.status == "converged" and plan.message.startswith("converged (relative gap")
    assert plan.gap == abs(plan.bound - plan.objective) <= 1e-3 * plan.objective


@pytest.mark.parametrize("baseline", [isolated, proportional])
def test_a_baseline_says_that_it_optimised_nothing(baseline):
    plan = baseline([[1, 2], [2, 1]], [1, 1])
    assert (plan.status, plan.success, plan.gap) == ("fixed", True, np.inf)


def test_finish_times_report_a_team_whose_own_solve_stopped_early():
    A, R, _ = synthetic(400, [100, 40], np.random.default_rng(0))
    quotas = {"teams": np.arange(400) % 2, "guarantees": [[50, 20], [0, 0]]}
    with pytest.warns(ConvergenceWarning):
        plan = finish_time_fairness(A + 1, R, 1, **quotas, time_limit=0)
    assert (plan.status, plan.success) == ("time_limit", False)
    assert "guarantee alone" in plan.message


@pytest.mark.parametrize("name", [name for name in POLICIES if name != "cost"])
def test_exact_is_passed_on(name):
    A, R, demands = synthetic(60, [20, 12], np.random.default_rng(0))
    exact, rough = (POLICIES[name](A + 1, R, demands=demands, exact=e) for e in (True, False))
    assert exact.exact and exact.objective == pytest.approx(exact.bound, rel=2e-8)
    assert rough.success and not rough.exact


def test_a_job_that_holds_nothing_still_minds_the_cost():
    plan = max_throughput_per_cost([[1, 2]], [1, 1], [1, 10], work=3, deadlines=2, demands=0)
    np.testing.assert_allclose(plan.X, [[0.5, 0.5]])


IN_OWN_UNITS = {
    "fairness": lambda A, R, work, **more: max_min_fairness(A, R, weights=[5, 1, 2] * 4, **more),
    "water-filling": lambda A, R, work, **more: water_filling(A, R, weights=[5, 1, 2] * 4, **more),
    "hierarchy": lambda A, R, work, **more: hierarchical_fairness(A, R, [0, 1, 1] * 4, **more),
    "makespan": min_makespan,
    "finish-time": lambda A, R, work, **more: finish_time_fairness(
        A, R, work, done=work / 2, elapsed=np.arange(12), exact=True, **more
    ),
    "isolated": lambda A, R, work, **more: isolated(A, R, **more),
    "proportional": lambda A, R, work, **more: proportional(A, R, **more),
}


@pytest.mark.parametrize("policy", IN_OWN_UNITS.values(), ids=IN_OWN_UNITS)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32 - 1))
def test_no_policy_depends_on_a_jobs_units(policy, seed):
    """Throughput per cost is left out: it adds up the jobs' throughputs, units and all."""
    rng = np.random.default_rng(seed)
    A, R, demands = synthetic(12, [8, 9, 12], rng)
    A[:4, 1:], A[4:, 0], A[4:, 1] = 0, 0, 1 + rng.random(8)  # so that some capacity is spare
    work, units = rng.uniform(1, 9, 12) * np.r_[[9] * 4, [1] * 8], 10 ** rng.uniform(-3, 3, 12)
    plan, other = (policy(A * k[:, None], R, work * k, demands=demands) for k in (units**0, units))
    np.testing.assert_allclose(other.throughputs / units, plan.throughputs, rtol=1e-5)
    assert other.objective == pytest.approx(plan.objective, rel=1e-7)


@pytest.mark.parametrize("k", [1, 10])
def test_spare_capacity_is_shared_by_the_given_weights(k):
    plan = max_min_fairness([[1, 0], [0, 1], [0, k]], [1, 1], weights=[5, 1, 1])
    np.testing.assert_allclose(plan.X[1:, 1], [0.5, 0.5])


def test_the_baselines():
    cluster = np.array([[1.0, 2], [0, 3], [2, 2]]), [3, 6]
    np.testing.assert_allclose(
        isolated(*cluster, demands=[1, 2, 4]).X, [[1 / 3, 2 / 3], [0, 2 / 3], [0, 1 / 2]]
    )
    np.testing.assert_allclose(
        proportional(*cluster).X, [[1 / 3, 2 / 3], [0, 2 / 3], [1 / 3, 2 / 3]]
    )
    np.testing.assert_allclose(proportional(*cluster, demands=6).X, [[0, 1 / 3]] * 3)


@pytest.mark.parametrize("baseline", [isolated, proportional])
def test_optimising_beats_a_baseline(model, baseline):
    plan = baseline(model.A, model.R, demands=model.demands)
    next(rounds(plan.X, model.R, model.demands))  # refuses an X that is not feasible
    best = max_min_fairness(model.A, model.R, demands=model.demands)
    assert 0 < plan.objective <= best.objective * (1 + 1e-9)


@pytest.mark.parametrize("policy", [*POLICIES.values(), isolated, proportional])
def test_every_policy_keeps_the_caps(policy):
    quotas = {"teams": list("abab"), "caps": {"a": [1, 1], "b": [np.inf, 1.5]}}
    plan = policy(A, [4, 4], demands=[1, 1, 1, 2], **quotas)
    assert plan.success and plan.X[3, 1] == 0
    assert (plan.X[0] + plan.X[2] <= 1 + 1e-9).all()


@pytest.mark.parametrize("name", ["fairness", "makespan", "deadlines", "finish-time"])
def test_jobs_that_can_run_nowhere_are_all_named(name):
    with pytest.raises(InfeasibleError, match=r"job 'b' \(row 1\) and 1 more") as caught:
        POLICIES[name](FRAME, [4, 1], demands=[1, 2, 1, 8])
    assert caught.value.jobs == (1, 3)


def test_a_job_without_a_deadline_may_run_nowhere():
    plan = max_throughput_per_cost(A, [4, 1], [1, 3], demands=[1, 2, 1, 8])
    assert plan.success
    assert not plan.X[[1, 3]].any()


def test_deadlines_that_ask_too_much_say_how_far_to_move_them():
    with pytest.raises(InfeasibleError, match=r"deadlines cannot all be met.*'new'") as caught:
        max_throughput_per_cost(FRAME, [1, 1], [1, 3], work=10, deadlines=5)
    fraction = caught.value.fraction
    assert fraction == pytest.approx(5 / min_makespan(A, [1, 1], 10, tol=1e-6).objective, rel=2e-3)
    assert max_throughput_per_cost(A, [1, 1], [1, 3], work=10, deadlines=5 / fraction).success


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("fairness", {"weights": [1, 0, 1, 1]}, ValueError, r"weights\[1\] is 0"),
        ("fairness", {"demands": [1, 1, 0, 1]}, ValueError, r"demands\[2.*equal share"),
        ("fairness", {"tol": -1}, ValueError, "tol"),
        ("makespan", {"work": [1, 2]}, ValueError, "work has shape"),
        ("makespan", {"work": 0}, ValueError, "work is 0.0; it must be finite and positive"),
        ("makespan", {"weights": 2}, TypeError, "no argument 'weights'"),
        ("cost", {"costs": [1, 0]}, ValueError, r"costs\[1\] is 0"),
        ("cost", {"floors": 1}, TypeError, "no argument 'floors'"),
        ("cost", {"deadlines": 5}, TypeError, "both or neither"),
        ("deadlines", {"deadlines": [1, np.nan, 1, 1]}, ValueError, r"deadlines\[1\] is nan"),
        ("finish-time", {"elapsed": -1}, ValueError, "elapsed is -1"),
        ("finish-time", {"tol": -1}, ValueError, r"tol is -1\b"),
    ],
)
def test_bad_arguments_are_named(name, arguments, error, message):
    with pytest.raises(error, match=message):
        POLICIES[name](A, [2, 1], **arguments)


@every_policy
def test_a_bad_throughput_is_named_even_where_the_job_does_not_fit(policy):
    with pytest.raises(ValueError, match=r"A\[0, 1\].* is nan"):
        policy([[1, np.nan]], [4, 1], demands=2)


@pytest.mark.parametrize("exact", [None, False])
@pytest.mark.parametrize("costs", [[1e-12, 1], [1e4, 1]])
def test_deadlines_reach_tol_in_their_own_objective(costs, exact):
    plan = max_throughput_per_cost(A, [1, 1], costs, work=1, deadlines=2, exact=exact)
    assert plan.success and plan.objective <= plan.bound <= plan.objective * 1.001
