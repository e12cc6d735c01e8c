"""Limits with a slack near the root of the rounding error, which the first path cannot resolve."""

from dataclasses import replace

import numpy as np
import pytest
from organisations import organisation

from clusters import Cluster, assert_proven, assert_within_caps, random_cluster
from oracle import SHAPES

SLACKS = 1e-7, 3e-8, 1e-8, 3e-9


def teams_with_levels(levels, seed):
    """Each team has its caps to itself, and can reach just the given level with them."""
    parts = [organisation(6, 3, 0, "min", len(levels) * seed + k) for k in range(len(levels))]
    parts = [replace(p, R=p.R / 4) for p in parts]
    weights = [p.weights * p.solve("min").utility / x for p, x in zip(parts, levels, strict=True)]
    return Cluster(
        np.vstack([p.A for p in parts]),
        4 * sum(p.R for p in parts),
        np.concatenate([p.demands for p in parts]),
        np.concatenate(weights),
        teams=np.repeat(np.arange(len(levels)), 6),
        caps=np.array([p.R for p in parts]),
    )


def with_floors_that_leave(slack, cluster, seed):
    weights = np.random.default_rng(seed).uniform(1, 3, len(cluster.A))
    efficient = replace(cluster, weights=weights, floors=None).solve().throughputs
    return replace(cluster, floors=efficient * (1 - slack))


@pytest.mark.parametrize("utility", ["min", "leximin"])
@pytest.mark.parametrize("slack", SLACKS)
def test_two_teams_run_out_at_nearly_the_same_level(utility, slack):
    levels = [1, 1 + slack, 1.5]
    for seed in range(3):
        p = teams_with_levels(levels, seed)
        result = p.solve(utility, exact=True)
        reached = assert_within_caps(p, result)[1] / p.weights
        assert result.exact and result.utility == pytest.approx(1, abs=1e-9)
        if utility == "leximin":
            np.testing.assert_allclose(reached.reshape(3, -1).min(axis=1), levels, rtol=1e-9)


@pytest.mark.parametrize("slack", SLACKS)
def test_floors_leave_next_to_nothing(slack):
    for seed in range(12):
        p = with_floors_that_leave(slack, random_cluster(seed, costs=False), seed)
        result = p.solve(exact=True)
        assert result.exact
        with np.errstate(all="ignore"):
            assert_proven(p, SHAPES["log"], result)


def test_leximin_keeps_floors_that_leave_next_to_nothing_among_near_ties():
    """One trial is exact by its level, and yet misses a floor by 1.8e-9."""
    rng = np.random.default_rng([1383, 9])
    slack, spread = 10 ** -(12 + rng.random()), 10 ** -rng.uniform(5, 12)
    p = replace(random_cluster(1383), costs=None)
    p = replace(p, A=np.ceil(p.A) * (1 + spread * rng.normal(size=p.A.shape)))
    p = with_floors_that_leave(slack, p, rng)
    result = p.solve("leximin")
    assert result.exact and (result.throughputs >= p.floors * (1 - 1e-9)).all()


@pytest.mark.parametrize("utility", ["linear", "min"])
def test_a_path_is_not_cut_off_while_it_makes_progress(monkeypatch, utility):
    """These take about 20 steps. A hierarchy of 50,000 jobs can likewise take over 300."""
    monkeypatch.setattr("numballoc._solver.interior.path._MOST_STEPS", 12)
    assert organisation(2000, 4, 20, utility, 0).solve(utility).exact
