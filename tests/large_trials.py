"""As `trials`, for 200 to 20,000 jobs, up to 20 resource types and hundreds of teams."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from organisations import costs_of_throughputs, greatest_fair_rise, organisation

from clusters import Cluster, assert_proven, assert_within_caps, nested, throughputs_alone
from oracle import SHAPES

_MOST_FOR_LEXIMIN = 2000  # jobs, for the sake of its linear programs
_LEVELS_CHECKED = 4


@dataclass
class Trial:
    cluster: Cluster
    name: str
    features: list
    guarantees: object
    options: dict

    def __str__(self):
        teams = 0 if self.cluster.caps is None else len(self.cluster.caps)
        return f"{self.name} {self.cluster.A.shape} {teams} teams {self.features}"


def draw(seed, may_nest=True):
    rng = np.random.default_rng([seed, 3])
    name = str(rng.choice(["log", "linear", "sqrt", "min", "min", "leximin", "leximin"]))
    most = _MOST_FOR_LEXIMIN if name == "leximin" else 20_000
    n, m = round(200 * (most / 200) ** rng.random()), int(rng.choice([2, 3, 4, 6, 12, 20]))
    teams = min(int(rng.choice([0, 0, 5, 20, 100, 500])), n // 4)
    p = organisation(n, m, teams, name, seed)
    features = [feature for feature in ("ties", "warm", "guarantees") if rng.random() < 0.2]
    if "ties" in features:  # a few kinds of job, in all teams
        kind = rng.integers(rng.choice([5, 50]), size=n)
        p = replace(p, A=p.A[kind], demands=p.demands[kind], weights=p.weights[kind])
    guarantees = None
    if "guarantees" in features and teams and name != "linear":  # alone, it has many optima
        guarantees = np.minimum(p.caps, p.R * rng.dirichlet(np.full(teams, 3.0), m).T)
    if may_nest and guarantees is None and rng.random() < 0.4:
        p, features = nested(p, seed), [*features, "nested"]
    return Trial(p, name, features, guarantees, {"exact": True})


def draw_measured(seed, speeds, demands):
    """Jobs of a few measured kinds, so that many tie, in teams of which the k-th has 1 / k as many.

    A kind has a row of `speeds`, and a demand.
    """
    rng = np.random.default_rng([seed, 4])
    name = str(rng.choice(["log", "log", "linear", "sqrt", "min", "leximin"]))
    most = _MOST_FOR_LEXIMIN if name == "leximin" else 20_000
    n, m = round(200 * (most / 200) ** rng.random()), speeds.shape[1]
    kind = rng.choice(rng.integers(len(speeds), size=rng.choice([3, 20, 200])), n)
    A, demands = speeds[kind], demands[kind]
    # With weights of their own, tied jobs are no copies, and so are not merged.
    weights = rng.choice([1.0, 2, 4], n) if rng.random() < 0.5 else rng.uniform(1, 4, n)
    weights *= A.max(axis=1) ** {"linear": -1, "sqrt": -0.5, "log": 0}.get(name, 1)
    R = np.ceil(demands.sum() * rng.uniform(0.2, 1.1) * rng.dirichlet(np.full(m, 3.0)))
    count = min(int(rng.choice([2, 10, 50, 200])), n // 4)
    sizes = 1 / np.arange(1, count + 1)
    sizes /= sizes.sum()
    parts = sizes[:, None] if rng.random() < 0.5 else 1 / count
    caps = np.ceil(R * parts * rng.uniform(0.6, 2.5, (count, m)))
    p = Cluster(A, R, demands, weights, teams=rng.choice(count, n, p=sizes), caps=caps)
    features = ["measured", *["warm"] * (rng.random() < 0.3)]
    if rng.random() < 0.3:
        p, features = nested(p, seed), [*features, "nested"]
    return Trial(p, name, features, None, {"exact": True})


def solve(trial):
    p, utility = trial.cluster, SHAPES[trial.name].utility if trial.name in SHAPES else trial.name
    options = trial.options | {"guarantees": trial.guarantees}
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*but is not exact")
        if "warm" in trial.features:
            earlier = replace(p, A=p.A * np.where(np.arange(len(p.A)) % 50, 1, 1.5)[:, None])
            options["prices"] = earlier.solve(utility, **options)
        return p.solve(utility, **options), utility


def check(trial):
    """Raises unless the answer is all that it claims. Returns whether it is exact."""
    (result, utility), p = solve(trial), trial.cluster
    assert result.success, result
    if trial.guarantees is not None:
        alone = throughputs_alone(p, utility, trial.guarantees)
        assert (result.throughputs >= alone * (1 - 1e-6)).all()
        # Two exact solves differ a little, which the high prices of a floor would magnify.
        is_at_floor = result.throughputs < alone * (1 + 1e-6)
        p = replace(
            p, floors=np.minimum(np.where(is_at_floor, result.throughputs, alone), p.A.max(axis=1))
        )
    if trial.name in SHAPES:
        with np.errstate(all="ignore"):
            assert_proven(p, SHAPES[trial.name], result)
        return result.exact

    X, t = assert_within_caps(p, result)
    assert abs(result.utility / (t / p.weights).min() - 1) < 1e-9
    if trial.name == "leximin":
        assert greatest_fair_rise(p, X, _LEVELS_CHECKED) < 1e-3
    else:
        level = result.utility * (1 + (1e-7 if result.exact else 2e-3))
        _check_bound(p.filled(), p.all_prices(result), level)
    return result.exact


def _check_bound(p, prices, level):
    """Some job cannot reach this level, or it costs more than the supply is worth."""
    if (level * p.weights > p.A.max(axis=1)).any():
        return
    B, amounts = p.limits()
    worth = prices[prices > 0] @ amounts[prices > 0]
    charges = p.demands * (B.T @ prices).reshape(p.caps.shape)[p.teams]
    needs = np.minimum(np.maximum(level * p.weights, p.floors), p.A.max(axis=1))
    assert prices.min() >= 0
    assert costs_of_throughputs(p.A, charges, needs).sum() > worth
