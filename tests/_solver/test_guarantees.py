"""Max-min and floors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
from numballoc import ConvergenceWarning, InfeasibleError, solve
from numballoc._solver.levels import max_min
from oracle import SHAPES, assert_certified, assert_feasible, cvxpy_optimum, full, medium
from strategies import draw_floors, problems, shapes, table

pytestmark = pytest.mark.usefixtures("each_sweep")


@settings(max_examples=80)
@given(problems(), st.booleans(), st.data())
def test_max_min_agrees_with_cvxpy(problem, with_floors, data):
    A, R, extras = problem
    floors = draw_floors(data, A, R, extras) if with_floors else None
    w, demands = full(extras["weights"], (len(A),)), extras["demands"]
    result = solve(A, R, "min", floors=floors, tol=1e-7, **extras)
    t = assert_feasible(result, A, R, demands, floors)
    assert result.success and result.utility == pytest.approx((t / w).min(), rel=1e-9)
    expected = cvxpy_optimum(A, R, lambda cp, t: cp.min(t / w), demands, floors)
    assert result.utility == pytest.approx(expected, rel=1e-5, abs=1e-6)
    response = numballoc.respond(A, R, "min", result.prices, floors=floors, **extras)
    assert response.dual_value == pytest.approx(result.bound, rel=1e-8)


@settings(max_examples=60)
@given(problems())
def test_max_min_leaves_nothing_idle_that_a_job_could_use(problem):
    A, R, extras = problem
    t = solve(A, R, "min", tol=1e-7, **extras).throughputs
    w = full(extras["weights"], t.shape)
    best = cvxpy_optimum(A, R, lambda cp, s: (w / t) @ s, extras["demands"], t * (1 - 1e-7))
    assert best <= w.sum() * 1.02


def test_max_min_hands_on_what_the_slowest_job_cannot_use():
    result = solve([[1, 0], [0, 10], [0, 10]], [1, 1], numballoc.MaxMin(), tol=1e-6)
    assert result.utility == pytest.approx(1)
    assert result.throughputs == pytest.approx([1, 5, 5], rel=2e-3)


def test_max_min_hands_a_spare_resource_to_a_light_job():
    result = solve([[1, 0], [1, 0], [0, 1]], [1, 1], "min", weights=[1e4, 1e4, 1])
    assert result.throughputs == pytest.approx([0.5, 0.5, 1], rel=0.01)


def test_max_min_hands_on_leftovers_whatever_max_iter_and_says_if_time_ran_out():
    A, R = medium(200)
    A[0] = 0.001
    assert solve(A, R, "min", max_iter=5).usage == pytest.approx(R, rel=0.01)
    with pytest.warns(ConvergenceWarning, match="spare capacity"):
        assert solve(A, R, "min", time_limit=0).success


def test_max_min_says_if_it_must_drop_the_sharing_of_leftovers(monkeypatch):
    def below_the_level(*arguments, share=max_min._share_among_the_rest):
        sharing = share(*arguments)
        return sharing._replace(allocation=sharing.allocation._replace(value=0.5))

    monkeypatch.setattr(max_min, "_share_among_the_rest", below_the_level)
    with pytest.warns(ConvergenceWarning, match="ended before all spare capacity"):
        result = solve([[1, 0], [0, 10], [0, 20]], [0.8, 1], "min")
    assert result.success and not result.exact and result.utility == pytest.approx(0.8)


@pytest.mark.parametrize("utility", ["log", "min"])
def test_floors_that_leave_nothing_for_another_job(utility):
    with pytest.raises(InfeasibleError, match=r"leave nothing.*resource 0"):
        solve([[1], [1]], [1], utility, floors=[1, 0])
    barely = solve([[1], [1]], [1 + 1e-7], utility, floors=[1, 0])
    assert barely.success and barely.throughputs[1] == pytest.approx(1e-7, rel=2e-3)
    assert solve([[1], [2]], [1], "linear", floors=[1, 0]).utility == pytest.approx(1)


def test_max_min_in_float32_far_below_what_jobs_could_reach():
    result = solve(np.float32([[3], [7]]), [1e-7], "min")
    assert result.success and result.utility == pytest.approx(2.1e-7, rel=1e-3)
    assert result.bound >= 2.1e-7 * (1 - 1e-6)
    assert solve([[3], [7]], [1e-13], "min", tol=1e-6).success


@settings(max_examples=120)
@given(shapes, problems(), st.data())
def test_floors_hold_under_every_utility(shape, problem, data):
    A, R, extras = problem
    floors = draw_floors(data, A, R, extras)
    result = solve(A, R, shape.utility, floors=floors, tol=1e-6, **extras)
    assert_certified(result, shape, A, R, 1e-6, floors=floors, **extras)


@pytest.mark.slow
@settings(max_examples=60)
@given(problems(), st.data())
def test_floors_agree_with_cvxpy_whether_feasible_or_not(problem, data):
    A, R, extras = problem
    floors = A.max(axis=1) * data.draw(table(len(A), st.floats(0.05, 0.95)))
    demands = extras["demands"]
    fraction = cvxpy_optimum(A, R, lambda cp, t: cp.min(t / floors), demands)
    if fraction < 0.9999:
        with pytest.raises(InfeasibleError) as caught:
            solve(A, R, "linear", floors=floors, demands=demands)
        assert caught.value.fraction == pytest.approx(fraction, rel=2e-3)
    elif fraction > 1.0001:
        result = solve(A, R, "linear", floors=floors, demands=demands, tol=1e-7)
        expected = cvxpy_optimum(A, R, lambda cp, t: cp.sum(t), demands, floors)
        assert result.utility == pytest.approx(expected, rel=1e-5)


def test_impossible_floors_name_the_scarce_resource_and_the_fraction():
    with pytest.raises(
        InfeasibleError, match=r"(50|49\.9\d*)% of each.*scarce: resource 1$"
    ) as caught:
        solve([[1, 0], [0, 2], [0, 2]], [5, 1], floors=[0.5, 2, 2])
    assert caught.value.resources == (1,)


@pytest.mark.parametrize("utility", ["log", "min"])
def test_floors_of_zero_change_nothing(utility):
    A, R = medium(50)
    plain, floored = (solve(A, R, utility, floors=f, tol=1e-7) for f in (None, np.zeros(50)))
    assert floored.success and floored.utility == pytest.approx(plain.utility, rel=1e-6)


def test_a_floor_above_a_jobs_best_names_the_job():
    with pytest.raises(InfeasibleError, match=r"job 1 has a floor of 4.* is 2, 50.0%"):
        solve([[1, 1], [2, 9]], [5, 0], floors=[1, 4])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floors_that_take_the_whole_supply(dtype):
    A, R = np.tile([1, 2], (10, 1)).astype(dtype), [3, 3]
    result = solve(A, R, floors=0.9)
    assert_certified(result, SHAPES["log"], A, R, 1e-3, floors=0.9)


def test_a_solve_stopped_before_the_floors_are_met_says_so():
    A, R = medium(200)
    floors = 0.999 * solve(A, R, tol=1e-6).throughputs
    with pytest.warns(ConvergenceWarning, match="before the floors were met"):
        result = solve(A, R, floors=floors, max_iter=1)
    assert result.status == "floors_unmet" and not result.success
    assert (assert_feasible(result, A, R) < floors).any()


def test_a_solve_stopped_later_keeps_its_floors():
    def stop(_):
        raise StopIteration

    A, R = medium(200)
    floors = 0.21 * (np.arange(200) % 3 == 0)
    result = solve(A, R, floors=floors, callback=stop)
    assert result.status == "callback" and np.isfinite(result.gap)
    assert_feasible(result, A, R, floors=floors)


@pytest.mark.parametrize("utility", ["log", "min"])
def test_floors_on_a_problem_large_enough_to_sample(utility):
    A, R = medium(40_000, dtype=np.float32)
    floors = 0.5 * (np.arange(len(A)) % 1000 == 0)
    result = solve(A, R, utility, floors=floors)
    assert_feasible(result, A, R, floors=floors)
    assert result.success


def test_a_floor_that_just_fills_a_guarantee_does_not_stall_its_team_alone():
    """Any price above some least one is optimal there. Here the path ends at 3e22."""
    A = [[0, 1, 0], [2, 0, 0], [0, 0, 2], [0, 2, 0]]
    weights = [1.5171482611002576e-05, 0.668459936423024, 0.005370145810935477, 0.07362991497054404]
    result = solve(
        A,
        [9, 9, 9],
        demands=[1, 1, 2, 1],
        weights=weights,
        floors=[0, 0, 2, 0],
        teams=[1, 1, 0, 1],
        guarantees=[[0, 0, 2], [0.25, 0.499999999999999, 0]],
    )
    assert result.success and result.exact
    np.testing.assert_allclose(result.throughputs, [1, 2, 2, 2], rtol=1e-9)
