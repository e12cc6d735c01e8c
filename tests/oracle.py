"""Slow, plain answers to check the solver against. Nothing here walks a hull."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

import numballoc


@dataclass
class Shape:
    """A utility, with its value and derivative written out again."""

    utility: object
    value: object
    marginal: object

    def scale(self, t):
        if isinstance(self.utility, numballoc.TargetPriority):
            return self.utility.targets * self.utility.priorities + 0 * t
        with np.errstate(all="ignore"):
            return np.where(t > 0, t * self.marginal(t), 0)


SHAPES = {
    "log": Shape("log", np.log, lambda t: 1 / t),
    "linear": Shape("linear", lambda t: t, lambda t: 1 + 0 * t),
    "sqrt": Shape(numballoc.Power(0.5), np.sqrt, lambda t: 0.5 / np.sqrt(t)),
    "inverse": Shape(numballoc.Power(-1), lambda t: -1 / t, lambda t: t**-2.0),
    "alpha3": Shape(numballoc.AlphaFair(3), lambda t: -0.5 / t**2, lambda t: t**-3.0),
    "exponential": Shape(
        numballoc.Exponential(0.7), lambda t: -np.expm1(-0.7 * t), lambda t: 0.7 * np.exp(-0.7 * t)
    ),
    "target": Shape(
        numballoc.TargetPriority(1.5, 2),
        lambda t: 2 * np.minimum(t - 1.5, 0),
        lambda t: 2.0 * (t < 1.5),
    ),
}
CVXPY_FORMS = {
    "log": lambda cp, t: cp.log(t),
    "linear": lambda cp, t: t,
    "sqrt": lambda cp, t: cp.sqrt(t),
    "inverse": lambda cp, t: -cp.inv_pos(t),
    "alpha3": lambda cp, t: -0.5 * cp.power(t, -2),
    "exponential": lambda cp, t: 1 - cp.exp(-0.7 * t),
    "target": lambda cp, t: 2 * cp.minimum(t - 1.5, 0),
}


def full(value, shape, default=1.0):
    value = np.asarray(default if value is None else value, float)
    return np.broadcast_to(value[:, None] if value.ndim == 1 < len(shape) else value, shape)


def cheapest(a, cost, t):
    """The least cost of throughput t, by linear programming."""
    answer = linprog(cost, A_ub=[np.ones(len(a))], b_ub=[1], A_eq=[a], b_eq=[t])
    assert answer.success
    return answer.fun


def best_net_utility(shape, A, costs, weights=None, floors=None):
    """Each job's most utility less cost: over all pairs of resources, by bisection on each."""
    n = len(A)
    w, f = full(weights, (n,)), full(floors, (n,), 0.0)
    a, c = (np.hstack([np.zeros((n, 1)), np.asarray(x, float)]) for x in (A, costs))
    first, second = np.array(list(combinations(range(a.shape[1]), 2))).T
    swap = a[:, first] > a[:, second]
    a0, a1 = np.minimum(a[:, first], a[:, second]), np.maximum(a[:, first], a[:, second])
    c0, c1 = np.where(swap, c[:, second], c[:, first]), np.where(swap, c[:, first], c[:, second])
    w, f = w[:, None], f[:, None]
    with np.errstate(all="ignore"):
        slope = np.where(a1 > a0, (c1 - c0) / (a1 - a0), 0)
        low, high = np.clip(f, a0, a1), a1
        for _ in range(200):
            middle = (low + high) / 2
            rises = w * shape.marginal(middle) > slope
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        share = np.where(a1 > a0, (high - a0) / (a1 - a0), 0)
        net = w * shape.value(high) - c0 * (1 - share) - c1 * share
    return np.where(a1 >= f, net, -np.inf).max(axis=1)


def dual_value(shape, A, R, prices, demands=None, weights=None, floors=None):
    R, usable = np.asarray(R, float), np.asarray(R) > 0
    costs = (full(demands, A.shape) * prices)[:, usable]
    net = best_net_utility(shape, A[:, usable], costs, weights, floors)
    return net.sum() + prices[prices > 0] @ R[prices > 0]


def on_host(array):
    return array.copy_to_host() if hasattr(array, "copy_to_host") else np.asarray(array)


def assert_feasible(result, A, R, demands=None, floors=None):
    """Returns the throughputs."""
    X = on_host(result.X)
    slack = 1e-6 if X.dtype == np.float32 else 1e-9
    X = X.astype(float)
    assert X.shape == A.shape and X.min(initial=0) >= 0
    assert X.sum(axis=1).max(initial=0) <= 1 + slack
    usage = (full(demands, A.shape) * X).sum(axis=0)
    assert (usage <= np.asarray(R) * (1 + slack)).all()
    np.testing.assert_allclose(result.usage, usage, rtol=slack)
    assert not X[A == 0].any()
    t = (A * X).sum(axis=1)
    assert (t >= full(floors, t.shape, 0.0) * (1 - slack)).all()
    return t


def assert_certified(result, shape, A, R, tol, demands=None, weights=None, floors=None):
    t, w = assert_feasible(result, A, R, demands, floors), full(weights, (len(A),))
    slack = 1e-6 if result.X.dtype == np.float32 else 1e-9
    utility, scale = w @ shape.value(t), w @ shape.scale(t)
    bound = dual_value(shape, A, R, result.prices, demands, weights, floors)
    assert result.success and result.status == "converged" and result.rel_gap <= tol
    assert bound - utility <= (tol + slack) * scale
    assert abs(result.utility - utility) <= slack * (scale + abs(utility))
    assert abs(result.bound - bound) <= slack * (scale + abs(bound))


def assert_equilibrium(result, shape, A, R, demands=None, weights=None, floors=None):
    """Each job has its best choice by its own scale, and what has a price is sold out."""
    t, w = assert_feasible(result, A, R, demands, floors), full(weights, (len(A),))
    X, R, usable = on_host(result.X), np.asarray(R, float), np.asarray(R) > 0
    slack = 1e-5 if X.dtype == np.float32 else 1e-8
    costs = full(demands, A.shape) * result.prices
    paid, own = (costs * X).sum(axis=1), w * shape.value(t)
    best = best_net_utility(shape, A[:, usable], costs[:, usable], weights, floors)
    stake = w * np.where(t > 0, shape.scale(t), A.max(axis=1)) + paid
    assert result.exact and result.success
    assert (best - (own - paid) <= slack * stake + 1e-14 * np.abs(own)).all()
    assert (result.usage >= R * (1 - slack))[result.prices > 0].all()


def places(X):
    """How many places each job is in, idleness counted."""
    return np.count_nonzero(X, axis=1) + (X.sum(axis=1) < 1 - 1e-9)


def assert_best_responses(shape, A, prices, demands=None, weights=None, device=None):
    """Every job's row from the compiled kernel is as good as any pair's best."""
    m = A.shape[1]
    answer = numballoc.respond(
        A, np.ones(m), shape.utility, prices, demands=demands, weights=weights, device=device
    )
    X, w = answer.X.astype(float), full(weights, (len(A),))
    eps, costs = np.finfo(A.dtype).eps, full(demands, A.shape) * prices
    assert answer.X.dtype == A.dtype
    assert X.min() >= 0 and X.sum(axis=1).max() <= 1 + 2 * eps
    assert np.count_nonzero(X, axis=1).max() <= 2 and not X[A == 0].any()
    t, paid = (A * X).sum(axis=1), (costs * X).sum(axis=1)
    best = best_net_utility(shape, A, costs, weights)
    error = 200 * eps * (np.abs(best) + paid + w * shape.scale(t)) + 1e-50
    assert (np.abs(w * shape.value(t) - paid - best) <= error).all()
    assert abs(answer.dual_value - best.sum() - prices.sum()) <= error.sum() + eps * prices.sum()
    np.testing.assert_allclose(
        answer.usage, (full(demands, A.shape) * X).sum(0), rtol=2 * eps + len(A) * 2e-16
    )


def cvxpy_optimum(A, R, objective, demands=None, floors=None):
    """The most that `objective(cvxpy, t)` can be; -inf if infeasible."""
    import cvxpy as cp

    X, R = cp.Variable(A.shape, nonneg=True), np.minimum(R, 1e3)
    t = cp.sum(cp.multiply(A, X), axis=1)
    used = cp.sum(cp.multiply(full(demands, A.shape), X), axis=0)
    rules = [cp.sum(X, axis=1) <= 1, used <= R, t >= full(floors, (len(A),), 0.0)]
    problem = cp.Problem(cp.Maximize(objective(cp, t)), rules)
    problem.solve(solver="CLARABEL")
    return problem.value


def medium(n, seed=0, dtype=float):
    """The paper's medium problem."""
    A = np.random.default_rng(seed).uniform([0.1, 0.1, 0.3, 0.6], [0.3, 0.5, 0.8, 1.0], (n, 4))
    return A.astype(dtype), n * np.array([0.8, 0.1, 0.01, 0.001])
