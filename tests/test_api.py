"""Properties of `solve`, and the problems that are hardest for it."""

import pickle
import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from numballoc import ConvergenceWarning, solve
from oracle import (
    CVXPY_FORMS,
    SHAPES,
    Shape,
    assert_certified,
    assert_feasible,
    cvxpy_optimum,
    dual_value,
    full,
    medium,
)
from strategies import problems, shapes, table

pytestmark = pytest.mark.usefixtures("each_sweep")

LOG = SHAPES["log"]
STEEP = Shape(numballoc.AlphaFair(20), lambda t: t**-19.0 / -19, lambda t: t**-20.0)


@settings(max_examples=200)
@given(shapes, problems(), st.sampled_from([1e-3, 1e-6]), st.sampled_from(["f4", "f8"]))
def test_every_answer_is_feasible_and_certified(shape, problem, tol, dtype):
    A, R, extras = problem
    A = A.astype(dtype)
    for exact in (None, False):
        result = solve(A, R, shape.utility, tol=tol, exact=exact, **extras)
        assert_certified(result, shape, A, R, tol, **extras)


@given(shapes, problems(), st.data())
def test_weak_duality(shape, problem, data):
    A, R, extras = problem
    response = numballoc.respond(A, R, shape.utility, data.draw(table(len(R))), **extras)
    utility = solve(A, R, shape.utility, **extras).utility
    assert response.dual_value >= utility - 1e-12 * (1 + abs(utility))


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_cvxpy(name, seed):
    rng = np.random.default_rng(seed)
    A, R = rng.integers(1, 6, (25, 3)).astype(float), rng.uniform(2, 12, 3)
    demands, weights = rng.integers(1, 4, A.shape), rng.uniform(1, 3, 25)
    result = solve(A, R, SHAPES[name].utility, demands=demands, weights=weights, tol=1e-8)
    expected = cvxpy_optimum(A, R, lambda cp, t: weights @ CVXPY_FORMS[name](cp, t), demands)
    assert result.utility == pytest.approx(expected, rel=1e-5, abs=1e-5)


@settings(max_examples=50)
@given(
    problems(),
    st.sampled_from([1e-9, 1e9]),
    st.sampled_from(["log", "inverse", "linear"]),
    st.randoms(),
)
def test_units_and_order_do_not_matter(problem, unit, name, random):
    (A, R, _), utility = problem, SHAPES[name].utility
    rows, columns = (random.sample(range(size), size) for size in A.shape)
    plain = solve(A, R, utility, tol=1e-7)
    other = solve(
        A[rows][:, columns] * unit, R[columns] / unit, utility, demands=1 / unit, tol=1e-7
    )
    assert other.mean_throughput == pytest.approx(plain.mean_throughput * unit, rel=3e-7, abs=0)


@settings(max_examples=50)
@given(shapes, problems(), st.data())
def test_a_price_is_the_derivative_of_the_optimum_in_its_limit(shape, problem, data):
    A, R, extras = problem
    j = data.draw(st.integers(0, len(R) - 1))
    step = 1e-3 * R * (np.arange(len(R)) == j)
    below, here, above = (
        solve(A, R + k * step, shape.utility, tol=1e-9, **extras) for k in (-1, 0, 1)
    )
    error = (below.gap + here.gap + above.gap + 1e-12 * (1 + abs(here.utility))) / step[j]
    right, left = (above.utility - here.utility) / step[j], (here.utility - below.utility) / step[j]
    assert right - error <= here.prices[j] <= left + error


@pytest.mark.parametrize("utility", ["log", "linear", "min"])
def test_the_price_of_a_resource_that_there_is_none_of(utility):
    A, R = medium(60)
    R[2] = 0
    closed = solve(A, R, utility, tol=1e-9)
    opened = solve(A, R + 1e-3 * np.eye(4)[2], utility, tol=1e-9)
    assert not closed.X[:, 2].any()
    assert closed.prices[2] == pytest.approx((opened.utility - closed.utility) / 1e-3, rel=2e-3)


@given(shapes, problems(), st.integers(2, 40))
def test_identical_jobs_get_identical_rows(shape, problem, copies):
    A, R, _ = problem
    X = solve(np.tile(A, (copies, 1)), R * copies, shape.utility).X
    assert (X.reshape(copies, *A.shape) == X[: len(A)]).all()


def test_identical_jobs_split_the_supply():
    result = solve(np.tile([1, 2, 3], (100, 1)), [20, 20, 20], tol=1e-9)
    np.testing.assert_allclose(result.X, 0.2, rtol=1e-7)
    np.testing.assert_allclose(result.prices, np.array([1, 2, 3]) / 1.2, rtol=1e-3)


def test_the_papers_medium_problem():
    A, R = medium(10**6, dtype=np.float32)
    result = solve(A, R, tol=1e-6)
    assert_feasible(result, A, R)
    assert result.utility / 1e6 == pytest.approx(-1.522, abs=2e-3)
    np.testing.assert_allclose(result.prices, [0.702, 1.75, 3.91, 6.18], rtol=0.01)
    assert ((result.X > 1e-6).sum(axis=1) == 2).mean() == pytest.approx(0.17, abs=0.01)
    assert (result.X.sum(axis=1) < 1 - 1e-6).mean() == pytest.approx(0.18, abs=0.01)


def test_most_jobs_reach_their_target():
    A, R = medium(30_000 // 4)
    priorities = np.random.default_rng(0).integers(1, 3, len(A))
    result = solve(A, R, numballoc.TargetPriority(0.2, priorities), tol=1e-6)
    assert (result.throughputs > 0.2 - 1e-9).mean() > 0.95


def test_a_large_problem_takes_few_passes_and_a_warm_start_two():
    A, R = medium(10**6, dtype=np.float32)
    cold = solve(A, R)
    A[::100] = medium(10**4, seed=1)[0]
    warm = solve(A, R, prices=cold.prices)
    assert cold.success and warm.success and cold.nfev <= 3 and warm.nfev <= 2


@pytest.mark.parametrize("pattern", ["sorted", "periodic", "heavy", "copies"])
def test_input_that_fools_a_sample_gets_the_same_guarantee(pattern):
    A, R = medium(33_000, dtype=np.float32)
    weights = np.ones(len(A))
    if pattern == "sorted":
        A = A[A[:, 0].argsort()]
    elif pattern == "periodic":
        A[::8] *= np.float32([1, 1, 30, 30])
    elif pattern == "heavy":
        weights[[5, 777, 20_001]] = 3e4
    else:
        A = A[np.arange(len(A)) % 7]
    assert_certified(solve(A, R, weights=weights), LOG, A, R, 1e-3, weights=weights)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_steep_utility(unit, dtype):
    A, R = medium(200)
    A = (A * unit).astype(dtype)
    assert_certified(solve(A, R, STEEP.utility, tol=1e-5), STEEP, A, R, 1e-5)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_utility_beyond_float64_is_refused(unit):
    A, R = medium(20)
    with pytest.raises(ValueError, match="rescale A"):
        solve(A * unit, R, STEEP.utility)


@pytest.mark.parametrize("gamma", [100, 300])
def test_a_saturated_utility_still_gets_a_good_allocation(gamma):
    A, R = medium(200)
    with warnings.catch_warnings(action="ignore"):
        result = solve(A, R, numballoc.Exponential(gamma))
    assert_feasible(result, A, R)
    assert result.utility > 200 - 1e-5
    assert solve([[1000.0]], [1], numballoc.Exponential(1)).X.tolist() == [[1]]
    assert solve([[100.0], [200.0]], [1], numballoc.Exponential(1)).success


def test_a_utility_too_flat_to_measure_is_no_success():
    with pytest.warns(ConvergenceWarning, match="too flat"):
        assert not solve(*medium(20), numballoc.AlphaFair(1 + 1e-15)).success


@pytest.mark.parametrize("utility", ["log", "min"])
def test_the_largest_limit_and_a_huge_tolerance(utility):
    A, R = medium(50)
    largest, unlimited = (solve(A, [x, *R[1:]], utility) for x in (np.finfo(float).max, np.inf))
    assert (largest.X == unlimited.X).all()
    assert solve(A, R, utility, tol=10).success


def test_float32_rounding_cannot_fake_a_closed_gap():
    """At this kink, one rounding of the price is worth far more than the whole supply."""
    A, R = np.full((1000, 1), 0.7, np.float32), [1e-3]
    result = solve(A, R, "linear", demands=3, tol=1e-4)
    assert_certified(result, SHAPES["linear"], A, R, 1e-4, demands=3)


@pytest.mark.parametrize("m", [17, 100])
def test_many_resources_of_very_uneven_supply(m):
    rng = np.random.default_rng(m)
    A = rng.uniform(0.1, np.linspace(0.3, 1, m), (40, m))
    R = 40 * rng.uniform(0.1, 1, m) / 1.5 ** np.arange(m)
    assert_certified(solve(A, R), LOG, A, R, 1e-3)


def test_cuts_that_are_almost_opposite():
    result = solve([[1, 2]], [0.999, 1], demands=2, tol=1e-9)
    assert result.success and result.X[0] == pytest.approx([0.4995, 0.5])


def test_the_most_resources():
    A = np.random.default_rng(0).random((30, 1024))
    result = solve(A, np.full(1024, 1.0))
    assert_feasible(result, A, np.ones(1024))
    assert result.success and result.utility > np.log(A.max(axis=1)).sum() - 0.04


@given(shapes, problems(), st.sampled_from([0, 1e-20, 1, 1e20]), st.data())
def test_any_warm_start_converges(shape, problem, unit, data):
    A, R, extras = problem
    result = solve(A, R, shape.utility, prices=unit * data.draw(table(len(R))), **extras)
    assert_certified(result, shape, A, R, 1e-3, **extras)


@pytest.mark.parametrize("name", SHAPES)
def test_the_subgradient_method(name):
    A, R = medium(300)
    result = solve(5 * A, R, SHAPES[name].utility, method="subgradient")
    assert_certified(result, SHAPES[name], 5 * A, R, 1e-3)


def test_the_subgradient_method_moves_prices_with_excess_demand():
    A, R = medium(300)
    history = solve(A, R, method="subgradient", tol=1e-4, exact=False).history
    for step, following in pairwise(history[4:]):
        assert (np.sign(following.prices - step.prices) == np.sign(step.usage - R)).all()
    assert len(history) > 10


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"max_iter": 9, "exact": False}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"tol": 1e-18}, "stalled"),
    ],
)
def test_a_stopped_solve_warns_and_is_feasible(options, status):
    A, R = medium(300)
    with pytest.warns(ConvergenceWarning, match="relative gap"):
        result = solve(A, R, **{"tol": 1e-9, **options})
    assert not result.success and result.status == status
    assert result.utility == pytest.approx(np.log(assert_feasible(result, A, R)).sum())
    assert result.bound == pytest.approx(dual_value(LOG, A, R, result.prices))
    assert result.utility >= max(step.utility for step in result.history) - 1e-9


def test_a_callback_sees_each_iteration_and_can_stop_quietly():
    A, R = medium(3000)
    seen = []

    def stop_at_third(step):
        seen.append(step)
        if step.iteration == 2:
            raise StopIteration

    result = solve(A, R, callback=stop_at_third)
    assert (result.success, result.status, result.nit) == (False, "callback", 3)
    assert seen == result.history and np.isfinite(seen[0].gap)
    assert_feasible(result, A, R)


def test_verbose_prints_the_papers_lines_and_changes_nothing(capsys):
    A, R = medium(300)
    result = solve(A, R, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("iteration 00 | utility=-") and "| dual_value=" in lines[0]
    assert f"utility={result.utility / 300:g}" in lines[-2]
    assert lines[-1].startswith(f"Converged in {result.nit:03d} iterations")
    assert (result.X == solve(A, R).X).all()


def test_the_results_fields():
    A, R = medium(50)
    demands, weights = np.arange(50) % 3 + 1, np.arange(50) % 4 + 1
    result = pickle.loads(pickle.dumps(solve(A, R, demands=demands, weights=weights)))
    t = (A * result.X).sum(axis=1)
    np.testing.assert_allclose(result.throughputs, t)
    np.testing.assert_allclose(result.charges, full(demands, A.shape) * result.X @ result.prices)
    assert result.mean_throughput == pytest.approx(np.exp(np.average(np.log(t), weights=weights)))
    assert result.gap == result.bound - result.utility
    assert result.rel_gap == pytest.approx(result.gap / weights.sum())
    assert result.nit == len(result.history) <= result.nfev
    assert result.history[-1].rel_gap == result.rel_gap
    assert "converged" in repr(result) and "50 jobs x 4 resources" in repr(result)
    harmonic = solve(A, R, numballoc.Power(-1))
    assert harmonic.mean_throughput == pytest.approx(1 / np.mean(1 / harmonic.throughputs))
    assert solve(A, R, numballoc.TargetPriority(0.2)).mean_throughput is None
