"""resalloc's interface."""

import numpy as np
import pandas as pd
import pytest

from numballoc.fungible import AllocationProblem, utilities
from oracle import medium


class Tensor:
    """Like a CPU tensor, it offers NumPy nothing but `__array__`."""

    def __init__(self, array):
        self.array = np.asarray(array, np.float32)

    def __array__(self, dtype=None, copy=None):
        return self.array


def test_the_papers_program(capsys):
    A, R = medium(500)
    problem = AllocationProblem(
        throughput_matrix=Tensor(A), resource_limits=Tensor(R), utility_function=utilities.Log()
    )
    prices, stats = problem.solve(verbose=True, print_every=1)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].startswith("iteration 01 | utility=") and lines[-1].startswith("Converged in")
    assert prices.tolist() == [0, *problem.prices]
    assert problem.X.shape == (500, 5) and problem.X.dtype == np.float32
    np.testing.assert_allclose(problem.X.sum(axis=1), 1, rtol=1e-6)
    assert problem.utility(problem.X) / 500 == pytest.approx(stats.utils[-1], abs=1e-6)
    assert stats.iterations == len(stats.gaps) == len(stats.snapshots) and stats.gaps[-1] <= 1e-3


@pytest.mark.parametrize(
    "demands", [None, np.arange(40) % 3 + 1, np.arange(160).reshape(40, 4) % 3 + 1]
)
@pytest.mark.parametrize(
    "utility",
    [
        utilities.Log(), utilities.Linear(), utilities.Power(0.5), utilities.Power(exponent=-1),
        utilities.TargetPriority(np.full((40, 1), 20), np.arange(1, 41)[:, None]),
    ],
)  # fmt: skip
def test_eps_is_the_gap_per_job_against_its_own_cvxpy_problem(utility, demands):
    A, R = medium(40)
    problem = AllocationProblem(100 * A, R, utility, job_demands=demands)
    _, stats = problem.solve(eps=1e-4)
    optimum = problem.make_cvxpy_problem().solve(solver="CLARABEL")
    assert stats.gaps[-1] <= 1e-4
    assert problem.utility(problem.X) / 40 == pytest.approx(optimum / 40, abs=1.1e-4)
    assert (problem.resources_used(problem.X) <= problem.resource_limits * (1 + 1e-9)).all()


def test_make_feasible_scales_only_the_overused_columns():
    problem = AllocationProblem([[1, 2], [1, 2]], [1, 1], utilities.Log(), job_demands=[1, 3])
    X = np.array([[0, 0.5, 0.5], [0.5, 0, 0.5]])
    assert problem.resources_used(X).tolist() == [1.5, 0.5, 2]
    assert problem.make_feasible(X).tolist() == [[0, 0.5, 0.25], [0.5, 0, 0.25]] and X[0, 2] == 0.5
    with pytest.raises(ValueError, match="slack"):
        problem.utility(X[:, 1:])


def test_new_limits_warm_prices_and_snapshots():
    A, R = medium(100)
    problem = AllocationProblem(A, R, utilities.Log())
    problem.solve()
    before = problem.prices
    problem.set_resource_limits(R / 2)
    _, stats = problem.solve(
        prices=before,
        snapshot_allocations=True,
        snapshot_throughputs=True,
        snapshot_resource_usage=True,
    )
    assert (stats.snapshots[0][1:] == before).all() and (problem.prices > before).all()
    assert len(stats.allocations) == len(stats.throughputs) == stats.iterations
    np.testing.assert_allclose(stats.resource_usage[1], stats.allocations[1].sum(axis=0))
    feasible = problem.make_feasible(stats.allocations[1])
    np.testing.assert_allclose(stats.throughputs[1], (problem.A * feasible).sum(axis=1))


def test_labelled_limits_are_matched_by_label():
    A = pd.DataFrame({"slow": [1.0], "fast": [2.0]})
    problem = AllocationProblem(A, {"fast": 1, "slow": 1}, utilities.Log())
    problem.set_resource_limits(pd.Series({"fast": 0.25, "slow": 0.5}))
    problem.solve(eps=1e-7)
    assert problem.X[0] == pytest.approx([0.25, 0.5, 0.25])


def test_utilities_are_callable():
    assert utilities.Power(-1)([2, 4]).tolist() == pytest.approx([-0.5, -0.25])
    target = utilities.TargetPriority([[1], [3]], [[2], [2]])
    assert target([[2, 0], [2, 0]]).tolist() == [[0, -2], [-2, -6]]


def test_the_scaling_notebooks_calls():
    problem = AllocationProblem([[1, 3], [2, 2]], [1, 0.5], utilities.Log())
    prices = problem.utility_fn.initial_prices(problem)
    # An equal split gives throughputs of 1.25 and 1.5.
    np.testing.assert_allclose(prices, [0, (1 / 1.25 + 2 / 1.5) / 2, (3 / 1.25 + 2 / 1.5) / 2])
    value = problem.evaluate_dual_function(Tensor([0, 2, 4]))
    # The first job spends 1 on the second resource, and the other job on the first.
    np.testing.assert_allclose(problem.X, [[0.75, 0, 0.25], [0.5, 0.5, 0]])
    assert value == pytest.approx(np.log(0.75) - 2 + 4)
    with pytest.raises(ValueError, match=r"prices has shape \(2,\)"):
        problem.evaluate_dual_function([2, 4])
    with pytest.raises(ValueError, match="the slack's"):
        problem.evaluate_dual_function([1, 2, 4])


@pytest.mark.parametrize(
    "utility", [utilities.Linear(), utilities.Power(0.5), utilities.TargetPriority(2, 1)]
)
def test_initial_prices_can_be_evaluated_whatever_the_limits(utility):
    problem = AllocationProblem([[1, 3, 0], [0, 0, 2]], [np.inf, 0.5, 0], utility)
    value = problem.evaluate_dual_function(utility.initial_prices(problem))
    problem.solve(eps=1e-6)
    assert problem.utility(problem.X) <= value < np.inf


def test_initial_prices_match_parameters_by_label():
    utility = utilities.TargetPriority({"b": 9, "a": 0}, 2)
    problem = AllocationProblem(pd.DataFrame([[1.0], [3]], ["a", "b"]), [1], utility)
    assert utility.initial_prices(problem).tolist() == [0, 3]
