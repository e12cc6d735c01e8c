"""The finish: every job's row and every price is right."""

import warnings
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from clusters import assert_within_caps, random_cluster
from numballoc import ConvergenceWarning, solve
from numballoc._input import settings as options
from numballoc._runtime import clock as _clock
from numballoc._runtime import loading as _loading
from numballoc._solver import route
from numballoc._solver.dual import log
from numballoc._solver.exact import formulation
from numballoc._solver.interior import path
from oracle import (
    SHAPES,
    Shape,
    assert_certified,
    assert_equilibrium,
    assert_feasible,
    cvxpy_optimum,
    full,
    medium,
    places,
)
from stages import working_sets
from strategies import draw_floors, problems, shapes, table

pytestmark = pytest.mark.usefixtures("each_sweep")

LOG = SHAPES["log"]


def scarce(n, m, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 1, (n, m)), rng.uniform(0.1, 0.7, m) * n / m


@settings(max_examples=200)
@given(shapes, problems(), st.booleans(), st.sampled_from(["f4", "f8"]), st.data())
def test_every_utility_reaches_an_equilibrium(shape, problem, with_floors, dtype, data):
    A, R, extras = problem
    A = A.astype(dtype)
    floors = draw_floors(data, A, R, extras) if with_floors else None
    result = solve(A, R, shape.utility, floors=floors, **extras)
    assert_equilibrium(result, shape, A, R, floors=floors, **extras)


@settings(max_examples=60)
@given(
    st.sampled_from(["log", "sqrt", "inverse", "alpha3", "exponential"]),
    problems(),
    st.sampled_from([1e-12, 1e-4, 1e4, 1e12]),
)
def test_an_unrelated_jobs_weight_changes_nothing(name, problem, weight):
    (A, R, extras), utility = problem, SHAPES[name].utility
    alone = solve(A, R, utility, **extras)
    beside = np.pad(A, ((0, 1), (0, 1)))
    beside[-1, -1] = 2
    demands = np.pad(full(extras["demands"], A.shape), (0, 1), constant_values=1)
    weights = np.append(full(extras["weights"], (len(A),)), weight)
    both = solve(beside, [*R, 0.5], utility, demands=demands, weights=weights)
    assert both.exact and both.throughputs[-1] == pytest.approx(1, rel=1e-9)
    np.testing.assert_allclose(both.throughputs[:-1], alone.throughputs, rtol=1e-5, atol=1e-9)


@settings(max_examples=60)
@given(problems(), st.booleans(), st.data())
def test_max_min_has_an_exact_level_and_prices(problem, with_floors, data):
    A, R, extras = problem
    floors = draw_floors(data, A, R, extras) if with_floors else None
    result = solve(A, R, "min", floors=floors, **extras)
    t = assert_feasible(result, A, R, extras["demands"], floors)
    affordable = numballoc.respond(A, R, "min", result.prices, floors=floors, **extras).dual_value
    assert result.exact and (result.usage >= R * (1 - 1e-8))[result.prices > 0].all()
    assert (t / full(extras["weights"], t.shape)).min() == pytest.approx(affordable, rel=1e-8)


def test_max_min_gives_a_job_all_that_costs_nothing():
    result = solve([[1], [1], [3]], [1], "min", demands=[1, 1, 0])
    assert result.exact and result.throughputs == pytest.approx([0.5, 0.5, 3])


@pytest.mark.parametrize("name", [*SHAPES, "min"])
@pytest.mark.parametrize("plenty", [1, 1.8, 5])
def test_at_most_m_jobs_are_in_more_than_two_places(name, plenty):
    A, R = scarce(300, 6)
    result = solve(3 * A, plenty * R, SHAPES[name].utility if name in SHAPES else name)
    assert result.exact and (places(result.X) > 2).sum() <= 6
    assert not ((result.X > 0) & (result.X < 1e-9)).any()


@pytest.mark.parametrize("utility", ["log", "linear", "min"])
def test_more_scarce_resources_than_a_job_starts_with(utility):
    A, R = scarce(120, 60)
    result = solve(A, R, utility)
    forms = {"log": lambda cp, t: cp.sum(cp.log(t)), "linear": lambda cp, t: cp.sum(t)}
    expected = cvxpy_optimum(A, R, forms.get(utility, lambda cp, t: cp.min(t)))
    assert_feasible(result, A, R)
    assert result.exact and result.utility == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_hundreds_of_scarce_resources_are_finished_by_default():
    A, R = scarce(600, 300)
    result = solve(A, R)
    worth = 1 / assert_feasible(result, A, R)
    surplus = worth[:, None] * A - result.prices
    lost = surplus.max(axis=1, initial=0) - (surplus * result.X).sum(axis=1)
    assert result.exact and lost.max() < 1e-8
    np.testing.assert_allclose(result.usage, R, rtol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_alpha_20_on_jobs_of_widely_different_sizes(seed):
    rng = np.random.default_rng(seed)
    A = np.outer(rng.lognormal(3, 2, 40), [1, 2, 5]) * rng.lognormal(0, 0.2, (40, 3))
    R, steep = rng.integers(1, 30, 3), numballoc.AlphaFair(20)
    shape = Shape(steep, lambda t: t**-19.0 / -19, lambda t: t**-20.0)
    assert_equilibrium(solve(A, R, steep), shape, A, R)
    assert solve(A, R, steep, exact=False).success


@pytest.mark.slow
@pytest.mark.parametrize(("name", "dtype"), [("log", "f4"), ("target", "f8"), ("linear", "f8")])
def test_a_large_problem_is_finished_on_its_undecided_jobs(name, dtype):
    A, R = medium(40_000)
    A = (5 * A).astype(dtype)
    rough = solve(A, R, SHAPES[name].utility)
    assert not rough.exact and not working_sets(rough)
    first, second = (solve(A, R, SHAPES[name].utility, exact=True) for _ in range(2))
    assert_equilibrium(first, SHAPES[name], A, R)
    assert max(working_sets(first)) < len(A) / 4 and (first.X == second.X).all()


def test_copies_are_merged_and_finished_at_any_number():
    kinds, order = medium(50)[0], np.random.default_rng(0).permutation(200_000) % 50
    R, demands = medium(50)[1], np.arange(50) % 3 + 1.0
    out = np.empty((4, len(order)), "f8").T
    result = solve(kinds[order], R * 4000, demands=demands[order], out=out)
    alone = solve(kinds, R, demands=demands)
    assert result.exact and result.X is out
    np.testing.assert_allclose(result.X, alone.X[order], atol=1e-8)
    np.testing.assert_allclose(result.throughputs, alone.throughputs[order], rtol=1e-7)
    assert result.utility == pytest.approx(4000 * alone.utility)


def test_an_error_names_the_row_before_merging():
    A = np.tile([[1.0, 2], [0.0, 3], [-0.0, 3]], (5, 1))
    A[13, 1] = np.nan
    with pytest.raises(ValueError, match=r"A\[13, 1\]"):
        solve(A, [1, 1])


def test_false_stops_at_tol():
    A, R = medium(300)
    result = solve(A, R, exact=False)
    assert result.success and not result.exact and result.rel_gap > 1e-6


def test_true_warns_when_too_many_jobs_are_undecided(monkeypatch):
    monkeypatch.setattr(route, "MOST_JOBS", 1000)
    A = np.outer(np.random.default_rng(0).uniform(1, 2, 40_000), [1, 2, 4])
    R = np.full(3, 5000.0)
    with pytest.warns(ConvergenceWarning, match="not exact: over 1,000 jobs are undecided"):
        result = solve(A, R, exact=True)
    assert not result.exact
    assert_certified(result, LOG, A, R, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 6])
def test_the_first_working_set_allows_for_the_samples_error(monkeypatch, seed):
    """Asked for as many jobs as it may have, screening finds more, and nothing is settled."""
    monkeypatch.setattr(route, "MOST_JOBS", 800)
    assert solve(*medium(500_000, seed), exact=True).exact


def change_shares(monkeypatch, change):
    read = formulation.Formulation.read

    def changed(*args):
        answer = read(*args)
        return answer._replace(X=change(answer.X))

    monkeypatch.setattr(formulation.Formulation, "read", changed)


@pytest.mark.parametrize("spoil", [0.9, np.nan])
def test_a_finish_that_fails_leaves_a_certified_answer(spoil, monkeypatch):
    A, R = medium(300)
    change_shares(monkeypatch, lambda X: X * spoil)
    result = solve(A, R)
    assert not result.exact
    assert_certified(result, LOG, A, R, 1e-3)
    with pytest.warns(ConvergenceWarning, match="is not exact"):
        solve(A, R, exact=True)


def test_the_flag_comes_from_the_written_rows(monkeypatch):
    """Two jobs that trade places keep every total but the utility, which hardly notices them."""
    A, R, weights = np.array([[1.0, 0, 0], [0, 2, 1], [0, 1, 3]]), [0.5, 0.3, 0.3], [1e12, 1, 1.3]
    assert solve(A, R, weights=weights).exact
    change_shares(monkeypatch, lambda X: X[[0, 2, 1]])
    result = solve(A, R, weights=weights)
    assert result.success and not result.exact


def test_the_time_limit_stops_the_finish_within_a_step(monkeypatch):
    now, step, steps = [0.0], path._predict_and_correct, []

    def slow_step(*args):
        now[0] += 1
        steps.append(now[0])
        return step(*args)

    for module in (options, log):
        monkeypatch.setattr(module, "clock", lambda: now[0])
    monkeypatch.setattr(path, "_predict_and_correct", slow_step)
    A, R = scarce(200, 40)
    with warnings.catch_warnings(action="ignore"):
        result = solve(A, R, tol=1e-9, time_limit=2.5)
    assert len(steps) == 3 and result.status == "time_limit" and not result.exact
    assert_feasible(result, A, R)


def test_the_clock_stands_still_during_compiling(monkeypatch):
    now = [0.0]
    _loading.load("_runtime.compiling")
    monkeypatch.setattr(_clock.pauses, "seconds", 0.0)
    monkeypatch.setattr(_clock, "time", type("Time", (), {"perf_counter": lambda: now[0]}))

    def slow(_):
        pass

    @numba.extending.overload(slow)
    def compile_slowly(_):
        now[0] += 100
        return lambda _: 0

    numba.njit(lambda: slow(1))()
    assert now[0] >= 100 and _clock.clock() == 0


@given(problems(), st.data())
@settings(max_examples=30)
def test_a_closed_resource_is_priced_by_jobs_that_rest_at_their_target(problem, data):
    A, R, extras = problem
    new, utility = data.draw(table(len(A))), SHAPES["target"].utility
    A, demands = np.column_stack([A, new]), None if extras["demands"] is None else 2
    closed = solve(A, [*R, 0], utility, demands=demands)
    assert_equilibrium(closed, SHAPES["target"], A, [*R, 0], demands)
    # At that price nobody gains by it.
    bound = numballoc.respond(A, [*R, 1e-30], utility, closed.prices, demands=demands).dual_value
    assert bound == pytest.approx(closed.bound, abs=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("A", "extras", "price"),
    [
        ([[1, 4], [2, 2]], {}, 3),
        ([[1, 4], [1, 2], [2, 9]], {}, 1 / (1 / 3 + 1 / 1)),  # both of the lowest must rise
        ([[1, 4], [1, 4], [2, 2]], {"demands": 2}, 3 / 4),
        ([[1, 4], [2, 2]], {"counts": [3, 1]}, 1),
        ([[4, 6], [1, 9]], {"weights": [8, 1]}, 2 / 8),
        ([[1, 4], [1, 1]], {}, 0),  # the second can never rise
    ],
)
def test_a_closed_resource_that_alone_holds_the_level_down_has_a_price(A, extras, price, dtype):
    result = solve(np.array(A, dtype), [50, 0], "min", **extras)
    np.testing.assert_allclose(result.prices, [0, price], rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_budget_of_zero_has_the_rise_in_the_level_for_its_first_unit(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(1, 5, (6, 3)) + np.arange(3)
    extras = {"demands": rng.integers(1, 4, (6, 3)), "teams": np.arange(6) % 2}

    def solved(amount):
        budgets = {"power": numballoc.Budget(amount, [0, 100, 250], team=1)}
        return solve(A, [99] * 3, "min", caps=np.full((2, 3), np.inf), budgets=budgets, **extras)

    closed = solved(0)
    rise = (solved(1e-2).utility - closed.utility) / 1e-2
    assert closed.budget_prices["power"] == pytest.approx(rise, rel=1e-4, abs=1e-7)


def test_a_share_that_underflows_does_not_inflate_a_closed_price():
    """The second job wants 1e-1000 of its time, so throughput is worth 10 to it, and not u'(0)."""
    result = solve([[10, 0], [1, 3]], [0.5, 0], numballoc.Power([1, 0.999]))
    np.testing.assert_allclose(result.prices, [10, 30], rtol=1e-9)


def test_a_share_too_small_for_float32_is_exactly_zero():
    result = solve(np.float32([[1e6], [1]]), [0.5], numballoc.Power([1, 0.9]))  # it is 3e-61
    assert result.exact and result.X[1, 0] == 0 and result.X[0, 0] == pytest.approx(0.5, 1e-5)


def test_a_share_that_only_rounding_leaves_is_zero():
    A, demands = (
        1e9 * np.array([[1, 3, 2], [1, 2, 0], [1, 3, 2]]),
        [[3, 3, 2], [2, 3, 3], [0, 1, 1]],
    )
    result = solve(A, [1, 2, 2], numballoc.AlphaFair(5), demands=demands)
    assert result.exact and result.X[result.X > 0].min() > 0.01


@pytest.mark.parametrize("supply", [1e-6, 1e-9, 3e-12, 1e-12])
def test_a_minute_supply_at_a_kink(supply):
    result = solve([[1, 2], [2, 1], [1, 1.5]], [supply, supply], "linear")
    assert result.exact and result.prices == pytest.approx([2, 2])
    np.testing.assert_allclose(result.X / supply, [[0, 1], [1, 0], [0, 0]])


def test_the_subgradient_method_is_finished_too():
    A, R = medium(40)
    assert_equilibrium(solve(A, R, method="subgradient"), LOG, A, R)


def test_copies_are_merged_though_an_unused_parameter_is_nan():
    rng = np.random.default_rng(0)
    kinds = rng.integers(50, size=150_000)
    A, group = rng.uniform(0.1, 1, (50, 4))[kinds], kinds % 2
    utility = numballoc.Mixed(
        ["log", numballoc.TargetPriority(np.where(group, 0.3, np.nan))], group
    )
    assert numballoc.solve(A, [2e4] * 4, utility).exact


def test_a_large_max_min_whose_curvature_is_singular():
    A, R = medium(100_000)
    result = numballoc.solve(A, R, "min")
    assert result.success and assert_feasible(result, A, R).min() >= result.bound * (1 - 1e-3)


def test_a_large_max_min_is_finished_on_few_jobs_and_in_few_passes(monkeypatch):
    monkeypatch.setattr(route, "MOST_JOBS", 2000)
    result = solve(*medium(300_000), "min", exact=True)
    assert result.exact and result.nfev < 80


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tol"), [(2, 1e-3), (13, 1e-3), (19, 1e-3), (0, 1e-10)])
def test_a_large_max_min_stays_exact_when_leftovers_are_shared(seed, tol):
    """No job can use the first resource, and the others are sold out but for a margin."""
    A, R = medium(60_000, seed)
    A = A[2::2] * [0, 1, 1, 1]
    result = solve(A, R, "min", exact=True, tol=tol)
    assert result.exact
    assert assert_feasible(result, A, R).min() == pytest.approx(result.bound, rel=1e-9)


@pytest.mark.parametrize(
    ("seed", "utility"), [(50, "linear"), (131, "min"), (2, "log"), (8, "log")]
)
def test_an_earlier_answer_can_be_the_floors(seed, utility):
    """If it left 1e-10 of each limit, that would be a near-tie."""
    cluster = replace(random_cluster(seed, n=300, costs=False), floors=None)
    weights = np.random.default_rng(seed).uniform(1, 3, 300)
    floors = np.minimum(replace(cluster, weights=weights).solve().throughputs, cluster.A.max(1))
    cluster = replace(cluster, floors=floors)
    result = cluster.solve(utility)
    assert_within_caps(cluster, result)
    assert result.exact


def test_a_job_that_hardly_runs_is_exact_where_its_cost_is_nearly_its_gain():
    A, R = [[0.002, 0.002], [200, 0]], [1.5e-6, 7e-7]
    result = numballoc.solve(A, R, "linear", costs=[0.9999999, 1.9999998], weights=[1000, 100])
    assert result.exact
    np.testing.assert_allclose(result.X, [[0, 7e-7], [1.5e-6, 0]], rtol=1e-12)
    np.testing.assert_allclose(result.prices, [20_000 - 0.9999999, 2e-7], rtol=1e-7)


def test_the_rounding_of_a_tied_jobs_payment_does_not_swamp_a_minute_optimum():
    for seed in range(100, 110):
        rng = np.random.default_rng(seed)
        A, R = rng.uniform(0.3, 1, (2, 3)) * [[0.1], [1000]], rng.uniform(0.2, 2, 3) * 1e-12
        result = numballoc.solve(A, R, "linear")
        assert result.exact
        np.testing.assert_allclose(result.X, [0 * R, R], rtol=1e-9)
        np.testing.assert_allclose(result.bound, A[1] @ R, rtol=1e-9)


def test_nor_does_the_rounding_of_its_costs():
    rng = np.random.default_rng(0)
    for _ in range(150):
        A, R = rng.uniform(300, 1000, (1, 3)), rng.uniform(0.2, 2, 3) * 1e-10
        result = numballoc.solve(A, R, "linear", costs=A[0] * (1 - 10 ** rng.uniform(-5, -1, 3)))
        assert result.exact
        np.testing.assert_allclose(result.X[0], R, rtol=1e-9)
