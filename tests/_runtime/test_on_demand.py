"""Small loops give the same bits whether Python runs them or Numba has compiled them."""

import time

import numba
import numpy as np
import pytest

import numballoc
import trials
from clusters import random_cluster
from numballoc._kernels import tiles
from numballoc._runtime import compiling, on_demand
from oracle import medium


def forget_compiled_loops(monkeypatch, credit):
    numballoc.cluster.proportional_fairness([[1]], [1])  # imports them all
    monkeypatch.setattr(on_demand, "_account", on_demand._Account(credit))
    for loop in on_demand._loops:
        monkeypatch.setattr(loop, "compiled", None)
    return on_demand._loops


def bits(result):
    return result.X.tobytes(), result.prices.tobytes(), result.bound, result.nfev


def many_resources():
    """Each job is offered only some, so a tile's jobs add to different entries."""
    rng = np.random.default_rng(0)
    return rng.uniform(0.1, 1, (90, 40)), rng.uniform(0.5, 1.5, 40)


def solve_in_teams(n, teams):
    A, R = medium(n)
    caps = np.outer(np.linspace(0.7, 2, teams), R) / teams
    return numballoc.solve(A, R, "min", teams=np.arange(n) % teams, caps=caps)


def solve_some():
    cases = [(seed, 6, utility) for seed in range(4) for utility in ("log", "min")]
    A, R = medium(5000)
    screened = [bits(numballoc.solve(A, R, u)) for u in (numballoc.Power(0.5), "linear")]
    screened += [bits(numballoc.solve(*many_resources())), bits(solve_in_teams(300, 7))]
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
    assert not any(loop.compiled for loop in loops)
    on_demand.compile_from_now_on()
    assert solve_some() == interpreted
    assert all(loop.compiled for loop in loops)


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


def test_the_bits_do_not_depend_on_the_threads(monkeypatch):
    on_demand.compile_from_now_on()
    monkeypatch.setattr(tiles, "_LEAST_FOR_THREADS", 200)
    on_threads = bits(solve_in_teams(1000, 3))
    forget_compiled_loops(monkeypatch, -np.inf)
    assert bits(solve_in_teams(1000, 3)) == on_threads


@pytest.mark.parametrize(("is_cached", "first_compiled"), [(True, 2), (False, 8)])
def test_a_process_waits_no_longer_than_it_has_run_uncompiled(
    monkeypatch, is_cached, first_compiled
):
    """Each call takes a third of a second, and each of three loops 2 seconds to compile."""
    now, waits = [0.0], []

    def interpreted():
        now[0] += 1 / 3

    def compile_(*_):
        waits.append((now[0], 0.01 if is_cached else 2))
        now[0] += waits[-1][1]
        return lambda: None

    monkeypatch.setattr(on_demand, "_account", on_demand._Account())
    monkeypatch.setattr(on_demand, "_loops", [])
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(compiling.Prepared, "is_cached", lambda _: is_cached)
    monkeypatch.setattr(compiling, "entry_point", compile_)
    for loop in [on_demand.scalar_loop(interpreted) for _ in range(3)] * 40:
        loop()
    assert len(waits) == 3 and waits[0][0] <= first_compiled / 3 + 1e-9
    for k, (started, _) in enumerate(waits):
        waited = [seconds for _, seconds in waits[: k + 1]]
        assert sum(waited) <= started - sum(waited[:-1])
