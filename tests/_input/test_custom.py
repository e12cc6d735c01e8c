"""A user's own utility, and a different utility per job."""

import math
from types import ModuleType

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from numballoc import Custom, InfeasibleError, Mixed, solve
from numballoc._input.custom import _check_shape
from oracle import (
    SHAPES,
    Shape,
    assert_best_responses,
    assert_certified,
    assert_equilibrium,
    assert_feasible,
    cvxpy_optimum,
    full,
    medium,
)
from strategies import priced_jobs, problems, table


def log_with_inverse():
    return Custom(math.log, lambda t: 1 / t, lambda s: 1 / s)


def capped_power(exponent, cap):
    """No inverse, a kink, and two parameters."""
    return Custom(
        lambda t, e, c: min(t, c) ** e / e,
        lambda t, e, c: t ** (e - 1) if t < c else 0.0,
        params=(exponent, cap),
    )


def test_a_custom_log_agrees_with_the_built_in():
    A, R = medium(500)
    custom, built_in = solve(A, R, log_with_inverse(), tol=1e-8), solve(A, R, tol=1e-8)
    assert custom.utility == pytest.approx(built_in.utility, abs=500e-8)
    assert_equilibrium(custom, SHAPES["log"], A, R)
    np.testing.assert_allclose(custom.prices, built_in.prices, rtol=1e-8)
    with pytest.raises(InfeasibleError, match="job 1 can run nowhere"):
        solve([[1], [0]], [1], log_with_inverse())


@settings(max_examples=60)
@given(
    priced_jobs(most_jobs=40), st.sampled_from([-8.0, -1.0, 0.5, 1.0]), st.sampled_from([1.5, 99])
)
def test_the_numerical_inverse_finds_each_jobs_best(case, e, cap):
    A, prices, extras = case
    shape = Shape(
        capped_power(e, cap),
        lambda t: np.minimum(t, cap) ** e / e,
        lambda t: t ** (e - 1) * (t < cap),
    )
    shape.scale = lambda t: np.minimum(t, cap) ** e
    assert_best_responses(shape, A, prices, **extras)


def test_parameters_per_job():
    A, R = medium(100)
    e, cap = np.resize([0.25, 0.5, 0.75], 100), np.linspace(0.1, 0.4, 100)
    result = solve(A, R, capped_power(e, cap), tol=1e-7)

    def objective(cp, t):
        return sum(cp.sum(cp.minimum(t, cap)[k::3] ** e[k]) / e[k] for k in range(3))

    expected = cvxpy_optimum(A, R, objective)
    assert result.utility == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match=r"params\[1\]\[3\] is nan"):
        solve(A, R, capped_power(e, np.where(np.arange(100) == 3, np.nan, cap)))


@pytest.mark.parametrize("n", [33, 5000])
def test_one_convex_job_among_many_is_refused(n):
    with pytest.raises(ValueError, match="not concave"):
        solve(np.ones((n, 1)), [1], capped_power(np.where(np.arange(n) == 1, 2, 0.5), 9))


@pytest.mark.parametrize("seed", range(6))
def test_kinks_anywhere_are_settled_exactly(seed):
    """Two slopes and a cap, with no second derivative, no inverse and no word of the kinks."""
    rng = np.random.default_rng(seed)
    (A, R), kink = medium(60, seed), rng.uniform(0.05, 0.3, 60)
    utility = Custom(
        lambda t, k: min(t, k) + 0.3 * min(t, 2 * k),
        lambda t, k: (t < k) + 0.3 * (t < 2 * k),
        params=kink,
    )
    weights = rng.uniform(1, 3, 60)
    result = solve(A, R * 2**seed / 4, utility, weights=weights)

    def objective(cp, t):
        return weights @ (cp.minimum(t, kink) + 0.3 * cp.minimum(t, 2 * kink))

    assert result.exact
    assert result.utility == pytest.approx(cvxpy_optimum(A, R * 2**seed / 4, objective), rel=1e-7)


def test_jobs_that_all_reach_their_cap():
    result = solve(*medium(100), capped_power(1, 0.01))
    assert result.success and result.utility == pytest.approx(1)


def test_the_same_functions_compile_once_but_a_changed_variable_is_seen():
    def scaled(k):
        return Custom(lambda t: k * t, lambda t: k)._parts()[0].form

    assert capped_power(0.5, 1)._parts()[0].form is capped_power(0.3, 2)._parts()[0].form
    assert scaled(2.0) is scaled(2.0)
    assert scaled(3.0).value(np.ones(1), (0,) * 4) == 3


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (lambda t: {"a": t}.fromkeys("b"), "value cannot be compiled"),
        (lambda t, k: k * t, "value cannot be compiled as a function of 1"),
        (lambda t: (t, t), "value must always return one real number"),
        (3, "must be a function"),
    ],
)
def test_a_function_that_cannot_compile_says_so(value, words):
    with pytest.raises(TypeError, match=words):
        Custom(value, lambda t: 1.0)


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ((lambda t: t * t, lambda t: 2 * t), "not concave"),
        ((lambda t: t * t, lambda t: 1.0), "not concave"),
        ((lambda t: t - t * t, lambda t: 1 - 2 * t), "not nondecreasing"),
        ((math.log, lambda t: 2 / t), "derivative does not match"),
        ((math.log, lambda t: 1 / t, lambda s: 2 / s), "does not invert"),
        ((lambda t: math.log(t - 0.1), lambda t: 1.0), "not a number"),
    ],
)
@np.errstate(all="ignore")
def test_a_visibly_wrong_utility_is_refused(functions, words):
    """Through `solve`, each of these would first compile a kernel."""
    with pytest.raises(ValueError, match=words):
        _check_shape(Custom(*functions)._parts()[0].form, np.linspace(0, 1, 50)[None], (0.0,) * 4)


@pytest.mark.slow
@settings(max_examples=50)
@given(problems(), st.data())
def test_mixed_agrees_with_cvxpy(problem, data):
    A, R, extras = problem
    group = data.draw(table(len(A), st.sampled_from([0.0, 1.0, 2.0]))).astype(int)
    w, shapes = full(extras["weights"], (len(A),)), [SHAPES[k] for k in ("log", "target", "linear")]
    result = solve(A, R, Mixed([s.utility for s in shapes], group), tol=1e-7, **extras)
    t = assert_feasible(result, A, R, extras["demands"])

    def objective(cp, t):
        forms = [cp.log, lambda t: 2 * cp.minimum(t - 1.5, 0), lambda t: t]
        return sum(w[i] * forms[g](t[i]) for i, g in enumerate(group))

    scale = sum(w[i] * shapes[g].scale(t[i]) for i, g in enumerate(group))
    assert result.exact and result.rel_gap == pytest.approx(result.gap / scale)
    expected = cvxpy_optimum(A, R, objective, extras["demands"])
    assert result.utility == pytest.approx(expected, abs=1e-5 * (1 + scale))


def test_mixed_with_a_custom_group_and_floors():
    A, R = medium(333)
    mixed = Mixed(["log", log_with_inverse()], np.arange(333) % 3 == 0)
    result = solve(A, R, mixed, floors=0.17, tol=1e-6)
    assert_certified(result, SHAPES["log"], A, R, 1e-6, floors=0.17)


def test_a_parameter_matters_only_within_its_group():
    mixed = Mixed(["log", numballoc.TargetPriority([np.nan, 0.25], 100)], [0, 1])
    assert solve([[1], [1]], [1], mixed, tol=1e-9).X[:, 0] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("stray", [2, -1, 0.5])
def test_a_job_in_no_group_is_named(stray):
    with pytest.raises(ValueError, match=rf"group\[2\] is {stray}.*0 to 1"):
        solve(*medium(4), Mixed(["log", "linear"], [0, 1, stray, 0]))


def test_max_min_cannot_be_mixed():
    with pytest.raises(ValueError, match=r"utilities\[1\] is MaxMin"):
        Mixed(["log", "min"], [0, 1])


OFFSET = 0.0
package = ModuleType("package")
package.module = ModuleType("module")


def inner_value(t):
    def moved(x):
        return OFFSET + x

    return math.log(moved(t))


@pytest.mark.parametrize(
    ("value", "derivative"),
    [
        (inner_value, lambda t: 1 / (lambda x: OFFSET + x)(t)),
        (numba.njit(lambda t: math.log(OFFSET + t)), numba.njit(lambda t: 1 / (OFFSET + t))),
        (lambda t: math.log(package.module.offset + t), lambda t: 1 / (package.module.offset + t)),
    ],
    ids=["inner functions", "already marked njit", "a submodule's variable"],
)
def test_a_variable_that_changes_is_seen_wherever_it_is_read(value, derivative, monkeypatch):
    """With u(t) = log(offset + t), the first job gets 1/2 - offset/3."""
    for offset in 0.3, 0.9:
        monkeypatch.setitem(globals(), "OFFSET", offset)
        package.module.offset = offset
        result = numballoc.solve([[1], [3]], [1], numballoc.Custom(value, derivative))
        assert result.X[0, 0] == pytest.approx(0.5 - offset / 3)
