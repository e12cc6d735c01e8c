"""Small loops give the same bits whether Python runs them or Numba has compiled them."""

import gc

import numba
import numpy as np
import pytest

import numballoc
import trials
from clusters import random_cluster
from numballoc._runtime import compiling, on_demand
from oracle import medium


def forget_compiled_loops(monkeypatch, seconds):
    numballoc.cluster.proportional_fairness([[1]], [1])  # imports them all
    monkeypatch.setattr(on_demand, "_seconds", on_demand._Seconds(seconds))
    monkeypatch.setattr(on_demand, "clock", lambda: 0.0)
    loops = [x for x in gc.get_objects() if type(x) is on_demand.Loop]
    for loop in loops:
        monkeypatch.setattr(loop, "_compiled", None)
    return loops


def bits(result):
    return result.X.tobytes(), result.prices.tobytes(), result.bound, result.nfev


def solve_some():
    cases = [(seed, 6, utility) for seed in range(4) for utility in ("log", "min")]
    A, R = medium(600)
    screened = [bits(numballoc.solve(A, R, u)) for u in (numballoc.Power(0.5), "linear")]
    X, demands = np.full((9, 2), 0.25), [1, 2, 3] * 3
    for min_run in (1, 2):
        schedule = numballoc.cluster.rounds(X, [5, 6], demands, min_run=min_run)
        screened += [next(schedule).tolist() for _ in range(20)]
    return screened + [
        bits(random_cluster(seed, n, 2, 1 + seed % 2, costs=utility != "min").solve(utility))
        for seed, n, utility in cases
    ]


def test_interpreted_and_compiled_loops_give_the_same_bits(monkeypatch):
    loops = forget_compiled_loops(monkeypatch, -np.inf)
    interpreted = solve_some()
    assert not any(loop._compiled for loop in loops)
    on_demand.compile_from_now_on()
    assert solve_some() == interpreted
    assert all(loop._compiled for loop in loops)


def test_each_loop_always_gets_the_same_types(monkeypatch):
    """A compiled loop does not check them."""
    unchecked = compiling.entry_point

    def checked(loop, first):
        compiled = unchecked(loop, first)

        def call(*arguments):
            assert [*map(numba.typeof, arguments)] == [*map(numba.typeof, first)]
            return compiled(*arguments)

        return call

    forget_compiled_loops(monkeypatch, np.inf)
    monkeypatch.setattr(compiling, "entry_point", checked)
    solve_some()
    for seed in range(25):
        trial = trials.draw(seed)
        trial.backend = "numpy"
        assert trials.solve(trial).success


@pytest.mark.parametrize(
    ("seconds", "is_cached", "compiles"),
    [(0.1, True, False), (2, True, True), (2, False, False), (10, False, True)],
)
def test_a_process_waits_no_longer_than_it_has_interpreted(
    monkeypatch, seconds, is_cached, compiles
):
    monkeypatch.setattr(on_demand, "_seconds", on_demand._Seconds(seconds))
    monkeypatch.setattr(compiling.Prepared, "is_cached", lambda _: is_cached)
    monkeypatch.setattr(compiling, "entry_point", lambda *_: lambda: "compiled")
    loop = on_demand.scalar_loop(lambda: "interpreted")
    assert loop() == ("compiled" if compiles else "interpreted")


def test_an_interpreted_loop_divides_by_zero_as_a_compiled_one_does(monkeypatch):
    def add_inverses(values, sums):
        for k in range(len(values)):
            sums[k] += 1 / values[k]

    monkeypatch.setattr(on_demand, "_seconds", on_demand._Seconds(-np.inf))
    sums = np.ones(3)
    with np.errstate(divide="ignore"):
        on_demand.scalar_loop(add_inverses)(np.array([2.0, 0, 4]), sums)
    assert sums.tolist() == [1.5, np.inf, 1.25]
