"""The step that eliminates jobs and teams is Newton's step on the whole system."""

import numpy as np
import pytest

import numballoc
from clusters import random_cluster
from numballoc._solver.exact import held_problem
from numballoc._solver.interior.newton import NewtonSystem
from numballoc._solver.interior.start import first_point


def conditions(system, point):
    """Each is 0 at the optimum, but for the first, which are the implied slacks."""
    system.evaluate(point)
    return np.concatenate([system._implied, system._by_job[:, 1:3].ravel(), system.lag])


@pytest.mark.parametrize("utility", ["log", "min", numballoc.TargetPriority(1.5)])
@pytest.mark.parametrize(("seed", "n"), [(0, 8), (3, 8), (2, 1500), (7, 1500)])
def test_a_step_meets_the_linearised_conditions(monkeypatch, utility, seed, n):
    """With 1,500 jobs, the prices have a box and other jobs a curvature."""
    calls, follow = [], held_problem.follow

    def recorded(model, derivatives, guess, is_late):
        calls.append((model, derivatives, first_point(model, derivatives, guess).values))
        return follow(model, derivatives, guess, is_late)

    monkeypatch.setattr(held_problem, "follow", recorded)
    random_cluster(seed, n, 3, 2, costs=utility != "min").solve(utility)
    model, derivatives, values = calls[-1]
    system, point = NewtonSystem(model, derivatives), model.point_of(values)
    before = conditions(system, point)
    system.factorise(point, 0.0)
    system.aim[:] = np.random.default_rng(0).random(model.pair_count) * point.slacks
    system.solve()

    length, step = 1e-6, system.step
    ahead, behind = (model.point_of(values + h * step.values) for h in (length, -length))
    after = before + (conditions(system, ahead) - conditions(system, behind)) / (2 * length)
    slacks = system.aim - point.slacks * step.variables / point.variables
    expected = np.append(slacks, np.zeros(len(after) - len(slacks)))
    np.testing.assert_allclose(after, expected, rtol=1e-4, atol=1e-5 * np.abs(before).max())
