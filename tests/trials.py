"""A seeded random problem of any features, and a check of its answer, for `benchmarks.trust`."""

import math
import warnings
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

import numballoc
from clusters import (
    Cluster,
    assert_proven,
    assert_within_caps,
    fill_by_linear_programs,
    highest_level,
    nested,
    random_cluster,
)
from numballoc._backends import cpu
from oracle import SHAPES, Shape

_SIZES = [  # how often each comes, and the ranges of n and m
    (0.9, (1, 25), (1, 5)),
    (0.06, (1, 30), (5, 13)),
    (0.0395, (25, 400), (1, 7)),
    (0.0005, (34_000, 40_000), (3, 5)),
]


@dataclass
class Trial:
    cluster: Cluster
    name: str
    shape: Shape | None  # none for "min" and "leximin"
    options: dict
    backend: str

    def __str__(self):
        features = [name for name, value in vars(self.cluster).items() if value is not None][2:]
        A, options = self.cluster.A, {name: self.options[name] for name in ("exact", "tol")}
        start = "warm" if "prices" in self.options else "cold"
        return f"{self.name} {A.shape} {A.dtype} {self.backend} {start} {features} {options}"


def _by_job(values):
    return lambda t: values.reshape(-1, *[1] * (t.ndim - 1))


def _powers(rng, n):
    p = rng.choice([-2, -0.5, 0.3, 0.9, 1], n)
    e = _by_job(p)
    return Shape(
        numballoc.Power(p),
        lambda t: np.sign(e(t)) * t ** e(t),
        lambda t: abs(e(t)) * t ** (e(t) - 1),
    )


def _targets(rng, n):
    targets, priorities = rng.uniform(0.1, 2, n), rng.integers(1, 4, n)
    goal, slope = _by_job(targets), _by_job(priorities)
    return Shape(
        numballoc.TargetPriority(targets, priorities),
        lambda t: slope(t) * np.minimum(t - goal(t), 0),
        lambda t: slope(t) * (t < goal(t)),
    )


def _mixed(rng, n):
    names = rng.choice(["log", "linear", "sqrt", "alpha3", "exponential"], 2, replace=False)
    (first, second), group = map(SHAPES.get, names), rng.integers(2, size=n)
    is_second = _by_job(group)
    return Shape(
        numballoc.Mixed([first.utility, second.utility], group),
        lambda t: np.where(is_second(t), second.value(t), first.value(t)),
        lambda t: np.where(is_second(t), second.marginal(t), first.marginal(t)),
    )


def _custom(rng, n):
    utility = numballoc.Custom(math.log1p, lambda t: 1 / (1 + t))
    return Shape(utility, np.log1p, lambda t: 1 / (1 + t))


_MADE = {"powers": _powers, "targets": _targets, "mixed": _mixed, "custom": _custom}


def draw(seed, may_nest=True):
    rng = np.random.default_rng([seed, 1])
    _, jobs, resources = _SIZES[rng.choice(len(_SIZES), p=[size[0] for size in _SIZES])]
    name = str(rng.choice([*SHAPES, *_MADE, "min", "leximin"]))
    n, m = rng.integers(*jobs), rng.integers(*resources)
    n = {"leximin": n % 7 + 1, "min": min(n, 400)}.get(name, n)  # for the linear programs
    shape = _MADE[name](rng, n) if name in _MADE else SHAPES.get(name)
    cluster = random_cluster(seed, n, m, costs=shape is not None)
    if may_nest and np.random.default_rng([seed, 5]).random() < 0.3:
        cluster = nested(cluster, seed)
    if shape and rng.random() < 0.25:  # jobs of very different sizes
        units, floors = 10 ** rng.uniform(-1.5, 1, n), cluster.floors
        cluster = replace(cluster, A=cluster.A * units[:, None])
        cluster = cluster if floors is None else replace(cluster, floors=floors * units)
    if rng.random() < 0.25:
        cluster = replace(cluster, A=cluster.A.astype(np.float32))
    options = {
        "exact": rng.choice([None, None, True, False]),
        "tol": rng.choice([1e-3, 1e-5]).item(),
    }
    if rng.random() < 0.15:
        options["prices"] = rng.random(m) * 10 ** rng.uniform(-2, 2) * np.isfinite(cluster.R)
    backend = rng.choice(["numpy", "compiled", "dask"], p=[0.7, 0.295, 0.005])
    return Trial(cluster, name, shape, options, str(backend))


def solve(trial):
    options, utility = trial.options, trial.shape.utility if trial.shape else trial.name
    if trial.backend == "dask":
        import dask.array as da

        rows = len(trial.cluster.A) // 3 + 1
        options = options | {"wrap": lambda array: da.from_array(array, (rows, *array.shape[1:]))}
    most = 0 if trial.backend == "compiled" else cpu.MOST_UNCOMPILED
    with patch.object(cpu, "MOST_UNCOMPILED", most), warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*but is not exact")
        return trial.cluster.solve(utility, **options)


def check(trial):
    """Raises unless the answer is all that it claims. Returns whether it is exact, if due."""
    result, exact = solve(trial), trial.options["exact"]
    assert result.success, result
    _check_claims(trial, result)
    return result.exact or exact is False or (exact is None and trial.cluster.A.size > 1e5)


def _check_claims(trial, result):
    cluster, tol = trial.cluster, trial.options["tol"]
    if trial.shape:
        with np.errstate(all="ignore"):
            assert_proven(cluster, trial.shape, result, tol)
        return
    t, weights = assert_within_caps(cluster, result)[1], cluster.filled().weights
    level, best = (t / weights).min(), highest_level(cluster)
    slack = 1e-5 if result.X.dtype == np.float32 else 1e-7
    assert abs(result.utility - level) <= slack * level and result.bound >= best * (1 - slack)
    assert level >= best * (1 - slack - (0 if result.exact else tol))
    if trial.name == "leximin" and result.exact:
        expected = fill_by_linear_programs(cluster, lambda _: weights)
        np.testing.assert_allclose(t, expected, 10 * slack, 1e-7)
