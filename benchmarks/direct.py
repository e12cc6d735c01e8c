"""ECOS, Clarabel and OR-Tools, called with no modelling layer, from arrays to an allocation."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .peers import median_seconds
from .problems import Case

Array = np.ndarray

_NEAR = 1e-3  # a peer counts if its objective, as a throughput, is this close to the optimum
_COST_DIGITS = 1e7  # OR-Tools takes whole numbers


class Conic(NamedTuple):
    """Minimises c @ v, with h - G @ v in `inequalities` half-lines, and then exponential cones."""

    c: Array
    G: sparse.csc_matrix
    h: Array
    inequalities: int

    @property
    def cones(self) -> int:
        return (len(self.h) - self.inequalities) // 3


def _per_job(case: Case) -> tuple[Array, Array]:
    ones = np.ones(len(case.A))
    return tuple(ones if x is None else x * ones for x in (case.demands, case.weights))


def _conic(case: Case, t_at: int) -> Conic:
    """v has the shares where A > 0, and then each job's log, or the level.

    A cone's rows are (log, 1, t), or with `t_at` = 1, (log, t, 1). Each t is over the job's best.
    """
    n, (demands, weights), best = len(case.A), _per_job(case), case.A.max(axis=1)
    job, resource = np.nonzero(case.A)
    share, each = np.arange(len(job)), np.arange(n)
    a = case.A[job, resource] / best[job]
    c = np.zeros(len(job) + {"log": n, "min": 1, "linear": 0}[case.utility])
    blocks: list[tuple[Array, Array, Array]] = []  # of G: rows, columns and values
    h: list[Array] = []

    def add(right: Array, *entries: tuple[Array, Array, Array]) -> None:
        first = sum(map(len, h))
        blocks.extend((first + rows, columns, values) for rows, columns, values in entries)
        h.append(right)

    add(np.zeros(len(job)), (share, share, -np.ones(len(job))))
    add(np.ones(n), (job, share, np.ones(len(job))))
    add(case.R, (resource, share, demands[job]))
    if case.teams is not None:
        add(case.caps.ravel(), *_under_caps(case, job, resource, demands[job]))
    for budget in (case.budgets or {}).values():
        add(np.array([budget.amount]), (0 * job, share, budget.rates[resource] * demands[job]))
    if case.utility == "linear":
        c[:] = -a * (weights * best)[job]
    if case.utility == "min":
        add(np.zeros(n), (job, share, -a), (each, np.full(n, len(job)), weights / best))
        c[-1] = -n
    inequalities = sum(map(len, h))
    if case.utility == "log":
        logs = 3 * each, len(job) + each, -np.ones(n)
        add(np.tile(np.identity(3)[3 - t_at], n), logs, (3 * job + t_at, share, -a))
        c[len(job) :] = -weights
    rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
    right = np.concatenate(h)
    G = sparse.csc_matrix((values, (rows, columns)), (len(right), len(c)))
    return Conic(c, G, right, inequalities)


def _under_caps(
    case: Case, job: Array, resource: Array, held: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Each share counts towards the cap of its team, and of each team above that."""
    parent = np.array([(case.parents or {}).get(k, -1) for k in range(len(case.caps))])
    team, share = case.teams[job], np.arange(len(job))
    while len(share):
        yield len(case.R) * team + resource[share], share, held[share]
        team, share = parent[team][parent[team] >= 0], share[parent[team] >= 0]


def _table(case: Case, shares: Array) -> Array:
    X = np.zeros(case.A.shape)
    X[case.A > 0] = shares[: np.count_nonzero(case.A)]
    return X


def with_ecos(case: Case) -> Array:
    import ecos

    problem = _conic(case, t_at=1)
    cones = {"l": problem.inequalities, "q": [], "e": problem.cones}
    return _table(case, ecos.solve(*problem[:3], cones, verbose=False, max_iters=500)["x"])


def with_clarabel(case: Case) -> Array:
    import clarabel

    problem, settings = _conic(case, t_at=2), clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(problem.inequalities)]
    cones += [clarabel.ExponentialConeT()] * problem.cones
    no_quadratic = sparse.csc_matrix((len(problem.c), len(problem.c)))
    solver = clarabel.DefaultSolver(no_quadratic, *problem[:3], cones, settings)
    return _table(case, np.array(solver.solve().x))


def with_ortools(case: Case) -> Array:
    """Linear utility as a flow of each job's demand, through a resource or past it, to one sink."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    (n, m), (demands, weights), network = case.A.shape, _per_job(case), SimpleMinCostFlow()
    job, resource = np.nonzero(case.A)
    gains, units = case.A[job, resource] * (weights / demands)[job], demands.astype(int)
    costs, sink = -np.rint(gains * (_COST_DIGITS / gains.max())).astype(int), n + m
    arcs = network.add_arcs_with_capacity_and_unit_cost(job, n + resource, units[job], costs)
    capacities = np.append(units, case.R.astype(int))
    nodes, free = np.arange(sink), np.zeros(sink, int)
    network.add_arcs_with_capacity_and_unit_cost(nodes, free + sink, capacities, free)
    network.set_nodes_supplies(np.append(nodes[:n], sink), np.append(units, -units.sum()))
    network.solve()
    return _table(case, network.flows(arcs) / demands[job])


def _as_throughput(case: Case, X: Array) -> float:
    t, weights = np.maximum((case.A * X).sum(axis=1), 1e-300), _per_job(case)[1]
    if case.utility == "log":
        return math.exp(np.average(np.log(t), weights=weights))
    return float((t / weights).min() if case.utility == "min" else weights @ t)


def fastest(case: Case, optimal: Array, budget: float = 3) -> tuple[float, str] | None:
    """The seconds and the name of the fastest installed peer that comes near the optimal X."""
    peers: dict[str, Callable[[Case], Array]] = {"ECOS": with_ecos, "Clarabel": with_clarabel}
    if case.utility == "linear" and case.teams is None:
        peers = {"OR-Tools": with_ortools}
    found = []
    for name, peer in peers.items():
        if importlib.util.find_spec(name.lower().replace("-", "")) is None:
            continue
        answers: list[Array] = []
        seconds = median_seconds(lambda p=peer, kept=answers: kept.append(p(case)), budget=budget)
        if abs(_as_throughput(case, answers[0]) / _as_throughput(case, optimal) - 1) < _NEAR:
            found.append((seconds, name))
    return min(found, default=None)
