"""Jobs that may run several times at once, against the problem as it is stated."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import numballoc
from numballoc import InfeasibleError, cluster, respond, solve

INF = np.inf


def test_the_supply_goes_to_those_that_can_use_it():
    result = solve([[2], [1]], [10], replicas=[3, 20])
    assert result.exact and result.X.ravel() == pytest.approx([3, 7])
    assert result.throughputs == pytest.approx([6, 7])
    assert result.charges == pytest.approx([3 / 7, 1])
    assert solve([[2], [1]], [10], replicas=0.5).X.ravel().tolist() == [0.5, 0.5]


@pytest.mark.parametrize("replicas", [INF, 1e300])
@pytest.mark.parametrize("n", [3, 400])
def test_a_fisher_market_clears(n, replicas):
    rng = np.random.default_rng(n)
    A, budgets, R = rng.random((n, 4)), rng.uniform(1, 9, n), np.array([1e-3, 1, 50, 1e4])
    result = solve(A, R, weights=budgets, replicas=replicas)
    value_for_money = A / result.prices
    assert result.exact and result.X.sum(axis=0) == pytest.approx(R)
    assert result.X @ result.prices == pytest.approx(budgets)
    assert (value_for_money >= value_for_money.max(axis=1)[:, None] * (1 - 1e-8))[
        result.X > 0
    ].all()


@pytest.mark.parametrize("seed", range(12))
def test_against_cvxpy(seed):
    rng, n = np.random.default_rng(seed), 8
    A, d, w = rng.uniform(0.2, 2, (n, 3)), rng.integers(1, 4, (n, 3)), rng.uniform(1, 3, n)
    replicas, counts = rng.choice([0.5, 1, 3, INF], n), rng.integers(1, 3, n)
    R, costs, floors = np.array([30, 12, INF]), np.array([0, 0.02, 0.3]), rng.uniform(0, 0.1, n)
    teams, caps, gamma = np.arange(n) % 2, [[9, INF, INF], [INF, INF, 5]], rng.uniform(0.1, 1, n)
    X = cp.Variable((n, 3), nonneg=True)
    t, held = cp.sum(cp.multiply(A, X), axis=1), cp.multiply(d * counts[:, None], X)
    utility, u = [
        ("log", cp.log(t)),
        (numballoc.Power(0.5), cp.sqrt(t)),
        (numballoc.Exponential(gamma), 1 - cp.exp(-cp.multiply(gamma, t))),
        (numballoc.TargetPriority(6), cp.minimum(t - 6, 0)),
    ][seed % 4]
    limited = replicas < INF
    constraints = [cp.sum(X[limited], axis=1) <= replicas[limited], t >= floors]
    constraints += [cp.sum(held[:, :2], axis=0) <= R[:2]]
    constraints += [cp.sum(held[::2, 0]) <= 9, cp.sum(held[1::2, 2]) <= 5]
    objective = (w * counts) @ u - cp.sum(held @ costs)
    best = cp.Problem(cp.Maximize(objective), constraints).solve(cp.CLARABEL)

    given = {"demands": d, "weights": w, "counts": counts, "floors": floors, "costs": costs}
    result = solve(A, R, utility, replicas=replicas, teams=teams, caps=caps, **given)
    X.value = result.X
    assert result.exact and max(np.max(each.violation()) for each in constraints) < 1e-9
    assert [objective.value, result.utility, result.bound] == pytest.approx([best] * 3, abs=1e-5)


def test_max_min_and_guarantees():
    assert solve([[2], [1]], [9], "min", replicas=INF).X.ravel() == pytest.approx([3, 6])
    quotas = {"teams": [0, 1], "guarantees": [[50, 0], [0, 0]], "costs": [1, 0]}
    result = solve([[1, 0], [0, 1]], [INF, 4], numballoc.Power(0.5), replicas=INF, **quotas)
    assert np.diag(result.X) == pytest.approx([0.25, 4])


def test_every_kind_of_input():
    A = pd.DataFrame([[2], [1]], ["a", "b"], ["gpu"], dtype=np.float32)
    assert solve(A, [10], replicas={"b": 20, "a": 3}).to_frame()["gpu"].tolist() == pytest.approx(
        [3, 7]
    )
    out = np.empty((2, 1))
    assert solve(da.from_array(A.to_numpy()), [10], replicas=[3, 20], out=out).X is out
    assert out.ravel() == pytest.approx([3, 7])


def test_the_response_bounds_the_optimum():
    result = solve([[2], [1]], [10], replicas=[3, 20])
    response = respond([[2], [1]], [10], "log", result.prices, replicas=[3, 20])
    assert pytest.approx(result.X) == response.X and response.dual_value == pytest.approx(
        result.bound
    )
    with pytest.raises(ValueError, match="must be finite"):
        respond([[2]], [10], "log", [1], replicas=INF)


@pytest.mark.parametrize(
    ("R", "more", "message"),
    [
        ([1, INF], {}, "unbounded: job 1 .* resource 1, which has no limit"),
        ([1, INF], {"utility": "min"}, "unbounded"),
        ([1, INF], {"utility": "linear", "costs": [0, 2.9]}, "unbounded"),
        ([1, INF], {"utility": numballoc.Exponential(1)}, "unbounded"),
        ([1, 1], {"demands": [[1, 1], [1, 0]]}, "unbounded: .* where its demand is 0"),
        ([1, 1], {"floors": [0, 8]}, "floors cannot all be met: 50% of each"),
        ([1, 1], {"replicas": [1, 0]}, r"replicas\[1\] is 0"),
        ([1, 1], {"replicas": np.nan}, "replicas is nan"),
        ([1, INF], {"weights": [1, -2]}, r"weights\[1\] is -2"),
        ([1, 1], {"replicas": 3, "demands": [1, -2]}, r"demands\[1\] is -2"),
    ],
)
def test_errors_name_their_cause(R, more, message):
    with pytest.raises(ValueError, match=message):
        solve([[2, 0], [1, 3]], R, **{"replicas": INF} | more)


def test_a_rate_for_each_job_is_checked():
    assert solve([[1], [1]], [1], numballoc.Exponential([1, 2])).mean_throughput is None
    with pytest.raises(ValueError, match=r"gamma\[1\] is 0; gamma must be finite and positive"):
        solve([[1], [1]], [1], numballoc.Exponential([1, 0]))


@pytest.mark.parametrize("seed", range(10))
def test_least_cost_against_a_linear_program(seed):
    rng, n, m = np.random.default_rng(seed), 30, 3
    A, d = rng.uniform(1, 9, (n, m)), rng.integers(1, 3, (n, 1))
    costs, loads = (
        rng.uniform(0, 3, m) * [seed % 2, 1, 1],
        rng.uniform(0, 20, n) * (rng.random(n) < 0.9),
    )
    R, replicas = [20, 30, INF], 20 if seed < 5 else INF
    each_job = np.kron(np.eye(n), np.ones(m))
    rows = [-each_job * A.ravel(), np.kron(d.T, np.eye(m))[:2], each_job]
    bounds = [-loads, R[:2], np.full(n, min(replicas, 1e6))]
    best = linprog((d * costs).ravel(), np.vstack(rows), np.concatenate(bounds))
    plan = cluster.min_cost(A, R, costs, loads, demands=d, replicas=replicas)
    assert plan.exact and plan.throughputs == pytest.approx(loads, rel=2e-9)
    assert [plan.objective, plan.bound, (plan.X * d * costs).sum()] == pytest.approx([best.fun] * 3)
    assert plan.prices[:2] == pytest.approx(-best.ineqlin.marginals[n : n + 2], abs=1e-7)


def test_loads_that_cannot_be_served():
    with pytest.raises(InfeasibleError, match="job 1 cannot be served even alone") as caught:
        cluster.min_cost([[1], [1]], [9], [1], [1, 3], replicas=2)
    assert caught.value.jobs == (1,)
    with pytest.raises(InfeasibleError, match="loads cannot all be served: 50%") as caught:
        cluster.min_cost([[1], [1]], [9], [1], [3, 15])
    assert caught.value.fraction == pytest.approx(0.5, rel=1e-3)


def test_a_load_that_takes_all_replicas_is_met_despite_rounding():
    assert cluster.min_cost([[0.3]], [10], [1], [0.9], replicas=3).objective == pytest.approx(3)
