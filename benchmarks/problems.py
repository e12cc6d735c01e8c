"""The benchmark's problems, and a check of their answers."""

from __future__ import annotations

import ast
import csv
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import numballoc
from numballoc._cli.demo import medium_problem

DATA = Path(__file__).parents[2] / "shared" / "data"
GAVEL = DATA / "gavel" / "simulation_throughputs.json"
TOL = 1e-3
MEDIUM_SUPPLY = medium_problem(1)[1]


@dataclass(frozen=True)
class Case:
    A: Any
    R: np.ndarray
    utility: Any = "log"
    demands: Any = None
    weights: Any = None
    teams: Any = None
    caps: Any = None
    parents: Any = None  # a mapping, in which a parent has a higher number than its children
    budgets: Any = None  # of the whole cluster, each with a vector of rates

    @property
    def organisation(self) -> dict[str, Any]:
        """Only what it has, since a baseline may not know the rest."""
        given = {name: getattr(self, name) for name in ("teams", "caps", "parents", "budgets")}
        return {name: value for name, value in given.items() if value is not None}

    def solve(self, **options: Any) -> numballoc.Result:
        options |= {"demands": self.demands, "weights": self.weights}
        options |= self.organisation
        return numballoc.solve(self.A, self.R, self.utility, tol=TOL, **options)


def medium_rows(n: int, seed: int = 0, dtype: Any = np.float32) -> np.ndarray:
    return medium_problem(n, seed)[0].astype(dtype, copy=False)


def medium(n: int, seed: int = 0, dtype: Any = np.float32) -> Case:
    """The paper's medium problem, at any size."""
    return Case(medium_rows(n, seed, dtype), n * MEDIUM_SUPPLY)


def with_targets(case: Case) -> Case:
    n = len(case.A)
    priorities = np.random.default_rng(1).integers(1, 3, n).astype(np.float32)
    return replace(case, utility=numballoc.TargetPriority(0.2, priorities))


def wide(n: int, m: int, seed: int = 0) -> Case:
    """The paper's scaling problem, in which better resources are scarcer."""
    rng = np.random.default_rng(seed)
    A = rng.uniform(0.1, np.linspace(0.3, 1.0, m), (n, m)).astype(np.float32)
    return Case(A, n * rng.uniform(0.1, 1.0, m) / 1.5 ** np.arange(m))


def cluster(n: int, utility: str, seed: int = 0, teams: int = 0) -> Case:
    """Distinct jobs on four resources, each in units of its own, with demands and weights.

    About half of the teams' caps bind.
    """
    rng, m = np.random.default_rng([seed, n]), 4
    speeds = np.sort(rng.lognormal(0, 0.8, m))
    A = speeds ** rng.uniform(0.3, 1.3, (n, 1)) * rng.lognormal(0, 0.15, (n, m))
    can_run = rng.random((n, m)) < 0.9
    can_run[np.arange(n), rng.integers(m, size=n)] = True
    A *= can_run * rng.lognormal(3, 1, (n, 1))
    demands = rng.choice([1.0, 2, 4, 8], n, p=[0.7, 0.15, 0.1, 0.05])
    weights = rng.choice([1.0, 2, 4], n)
    if utility != "log":  # so that a job's units do not matter
        weights *= A.max(axis=1) ** (-1 if utility == "linear" else 1)
    R = np.ceil(demands.sum() * rng.uniform(0.3, 1.1) * rng.dirichlet(np.full(m, 2.0)))
    if not teams:
        return Case(A, R, utility, demands, weights)
    members = rng.permutation(np.arange(n) % teams)
    caps = np.ceil(R / teams * rng.uniform(0.6, 2.5, (teams, m)))
    return Case(A, R, utility, demands, weights, members, caps)


def in_departments(case: Case) -> Case:
    """A `cluster`'s 1,000 teams as the users of 100 groups in 10 departments, under a power budget.

    Each parent is capped at 0.55 to 1 of the sum of its children's caps.
    """
    rng, caps, parents = np.random.default_rng(len(case.A)), [case.caps], {}
    for first, count in (0, 1000), (1000, 100):
        parents |= {first + k: first + count + k // 10 for k in range(count)}
        sums = caps[-1].reshape(-1, 10, len(case.R)).sum(axis=1)
        caps.append(np.ceil(sums * rng.uniform(0.55, 1, sums.shape)))
    nested = replace(case, caps=np.vstack(caps), parents=parents)
    watts = np.linspace(150, 400, len(case.R))
    power = numballoc.Budget(0.9 * watts @ nested.solve().usage, watts)
    return replace(nested, budgets={"power": power})


def in_unequal_teams(n: int, seed: int, has_equal_caps: bool) -> Case:
    """100 teams, of which the k-th has 1 / k as many jobs as the first.

    Each is capped at 0.6 to 2.5 times an equal part, or else a part in proportion to its size.
    """
    case, rng = cluster(n, "leximin", seed), np.random.default_rng(seed)
    sizes = 1 / np.arange(1, 101) / (1 / np.arange(1, 101)).sum()
    parts = np.full(100, 0.01) if has_equal_caps else sizes
    caps = np.ceil(case.R * parts[:, None] * rng.uniform(0.6, 2.5, (100, len(case.R))))
    return replace(case, weights=None, teams=rng.choice(100, n, p=sizes), caps=np.maximum(caps, 8))


def part_of(case: Case, n: int) -> Case:
    """The first n jobs of a `cluster`, with their part of the supply."""
    R = case.R * (n / len(case.A))
    return Case(case.A[:n], R, case.utility, case.demands[:n], case.weights[:n])


def changed(case: Case, seed: int) -> Case:
    """With other throughputs for 1% of the jobs."""
    rng = np.random.default_rng(seed)
    is_changed = rng.random((len(case.A), 1)) < 0.01
    return replace(case, A=case.A * rng.lognormal(0, 0.3 * is_changed, case.A.shape))


def rank_one(n: int, has_weights: bool = False) -> Case:
    """Every job sees the same speed-ups, so all are tied."""
    rng = np.random.default_rng(0)
    A, R = np.outer(rng.lognormal(0, 1, n), [1.0, 2, 3, 5]), n * np.array([0.3, 0.2, 0.1, 0.05])
    return Case(A, R, weights=rng.uniform(1, 2, n) if has_weights else None)


def flat(n: int, m: int) -> Case:
    """Many resources, all of them scarce."""
    rng = np.random.default_rng(0)
    A, R = rng.uniform(0.1, 1, (n, m)), rng.uniform(0.1, 0.7, m) * n / m
    return Case(A, R, weights=rng.uniform(0.1, 1.1, n))


def timm(folder: Path) -> Case:
    """The models in timm's benchmark results, a file for each device; 0 where not measured."""
    files, rows = sorted(folder.glob("*.csv")), {}
    for j, path in enumerate(files):
        for row in csv.DictReader(path.read_text().splitlines()):
            job = rows.setdefault((row["model"], row["infer_img_size"]), np.zeros(len(files)))
            job[j] = float(row["infer_samples_per_sec"])
    R = np.random.default_rng(0).integers(20, 300, len(files)).astype(float)
    A = np.array(list(rows.values()))
    # Log utility does not depend on a job's units, and Clarabel fails on the published ones.
    return Case(A / A.max(axis=1, keepdims=True), R)


def gavel(path: Path, n: int, utility: str = "log") -> Case:
    """Jobs drawn from the kinds in Gavel's table. Under "min", its fair-share policy."""
    table = json.loads(path.read_text())
    kinds = sorted(table["v100"])
    drawn = np.random.default_rng(0).integers(len(kinds), size=n)
    A = np.array([[table[gpu][kind]["null"] for gpu in ("k80", "p100", "v100")] for kind in kinds])
    gpus = np.array([float(ast.literal_eval(kind)[1]) for kind in kinds])
    weights = (A.mean(axis=1) / gpus)[drawn] if utility == "min" else None
    return Case(A[drawn], np.full(3, float(n // 4)), utility, gpus[drawn], weights)


def in_teams(case: Case, count: int) -> Case:
    """Teams at random, each capped at 0.5 to 2 times an equal part of each resource."""
    rng = np.random.default_rng(1)
    caps = rng.uniform(0.5, 2, (count, len(case.R))) * case.R / count
    return replace(case, teams=rng.integers(count, size=len(case.A)), caps=caps)


def for_water_filling(n: int) -> Case:
    """Sorted uniform throughputs, demands of 1, 2 and 4, and weights of 1 to 5."""
    rng = np.random.default_rng(0)
    A, demands = np.sort(rng.random((n, 3))), rng.choice([1.0, 2, 4], n)
    return Case(A, np.full(3, float(n // 4)), "leximin", demands, rng.integers(1, 6, n))


def check(case: Case, result: numballoc.Result) -> None:
    """Raises unless X is feasible and a fresh float64 dual evaluation confirms the gap."""
    X = np.asarray(result.X)
    usage = X.sum(axis=0, dtype=float) if case.demands is None else case.demands @ X
    feasible = X.min() >= 0 and X.sum(axis=1).max() <= 1 + 1e-6
    if not (result.success and feasible and (usage <= case.R * (1 + 1e-6)).all()):
        raise AssertionError(f"not a feasible success:\n{result}")
    A, more = np.asarray(case.A, float), {}
    if case.teams is not None:
        held = X.T * (1 if case.demands is None else case.demands)
        by_team = np.array([np.bincount(case.teams, column, len(case.caps)) for column in held]).T
        for team, parent in sorted((case.parents or {}).items()):
            by_team[parent] += by_team[team]
        if (by_team > case.caps * (1 + 1e-6)).any():
            raise AssertionError(f"over a cap:\n{result}")
        more = {"team_prices": result.team_prices}
        more |= {"budget_prices": result.budget_prices} if case.budgets else {}
    if any(b.rates @ usage > b.amount * (1 + 1e-6) for b in (case.budgets or {}).values()):
        raise AssertionError(f"over a budget:\n{result}")
    more |= {"demands": case.demands, "weights": case.weights} | case.organisation
    bound = numballoc.respond(A, case.R, case.utility, result.prices, **more).dual_value
    if result.gap and (bound - result.utility) * result.rel_gap / result.gap > TOL + 1e-6:
        raise AssertionError(f"the dual value is {bound}:\n{result}")
