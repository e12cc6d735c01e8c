"""The step that eliminates jobs and nodes is Newton's step on the whole system."""

import numpy as np
import pytest

import numballoc
from clusters import random_cluster
from numballoc._solver.exact import working_problem
from numballoc._solver.interior import jobs, path
from numballoc._solver.interior.model import JobTables, LimitTree, Model, Utilities
from numballoc._solver.interior.newton import NewtonSystem
from numballoc._solver.interior.start import Guess, go_to_first_point


def conditions(system):
    """The implied slacks of the pairs that there are; then what must be 0 at the optimum."""
    system.linearise(0.0, 0.0)
    job = system.jobs
    implied = [of.implied[of.variable > 0] for of in system.tables]
    errors = job.own[[jobs.TIME_ERROR, jobs.THROUGHPUT_ERROR]]
    return np.concatenate([*implied, errors.ravel(), job.lag.ravel()])


def assert_newtons_step(system):
    start, before = system.copy_of_point(), conditions(system)
    system.predict()
    system.correct(0.5, system.gap() / 100)
    slacks = [(of.aim - of.slack * of.growth)[of.variable > 0] for of in system.tables]
    system.move(length := 1e-7, 0.0)
    after = before + (conditions(system) - before) / length
    expected = np.concatenate([*slacks, np.zeros(len(after) - sum(map(len, slacks)))])
    np.testing.assert_allclose(after, expected, rtol=1e-3, atol=1e-4 * np.abs(before).max())
    system.go_to(start)


@pytest.mark.parametrize("utility", ["log", "min", numballoc.TargetPriority(1.5)])
@pytest.mark.parametrize(("seed", "n"), [(0, 8), (3, 8), (2, 6000), (7, 6000)])
def test_a_step_meets_the_linearised_conditions(monkeypatch, utility, seed, n):
    """With 6,000 jobs, the prices have a box and other jobs a curvature."""
    calls = []

    def recorded(system, model, guess, is_late):
        calls.append((system, model, guess))
        return path.follow(system, model, guess, is_late)

    monkeypatch.setattr(working_problem, "follow", recorded)
    random_cluster(seed, n, 3, 2, costs=utility != "min").solve(utility)
    system, model, guess = calls[-1]
    with np.errstate(all="ignore"):
        go_to_first_point(system, model, guess)
        assert_newtons_step(system)


def test_limits_at_three_depths():
    """Equal jobs under log utility, on one resource. Each has what its tightest limit leaves it."""
    parents = [np.array([0, 0]), np.array([1, 1, 2]), np.array([3])]
    supply = np.array([[4.0, 0], [1.5, 0], [0, 0], [1, 0], [0, 0], [9, 0], [0.2, 0]])
    node = np.repeat([0, 2, 3, 4, 5, 6], 2)
    n = len(node)
    ones, places = np.ones((1, n)), np.array([[1.0] * n, [0.0] * n])
    tables = JobTables(
        node=node,
        least_throughput=1e-200 * ones[0],
        least_stake=0 * ones[0],
        has_place=places >= 0,
        resource=np.array([[0], [1]]),
        a=places,
        d=places,
        c=0 * places,
        has_piece=ones > 0,
        begin=0 * ones,
        sign=-ones,
        offset=-2 * ones,
        rate=0 * ones,
    )
    log = Utilities(lambda t: 1 / (t * np.array([1, 1 - 1e-6])[:, None, None]), are_linear=False)
    supply, no_budgets = supply.ravel(), (np.empty(0, int), np.empty((0, 2)))
    model = Model(tables, log, LimitTree(parents, supply, 0 * supply, 0 * supply, *no_budgets))
    system, guess = NewtonSystem(model), Guess(places * 0 + 0.5, ones[0], np.ones(14), 0.1, 1.0)
    with np.errstate(all="ignore"):
        go_to_first_point(system, model, guess)
        assert_newtons_step(system)
        found = path.follow(system, model, guess, lambda _: False)
    shares = np.repeat([2.5 / 6, 2.5 / 6, 0.325, 0.325, 2.5 / 6, 0.1], 2)
    np.testing.assert_allclose(found.point.of_jobs[0, :n], shares, rtol=1e-10)
