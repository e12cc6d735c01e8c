"""Problems with costs, counts, teams and caps, and slow answers to them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import numballoc
from oracle import best_net_utility, full, on_host


@dataclass(frozen=True)
class Cluster:
    A: np.ndarray
    R: np.ndarray
    demands: object = None
    weights: object = None
    floors: object = None
    costs: object = None
    counts: object = None
    teams: object = None
    caps: object = None
    parents: object = None  # a mapping, among teams 0, 1, ...
    budgets: object = None  # a mapping, with vectors of rates

    def solve(self, utility="log", wrap=lambda array: array, **options):
        per_job = ("demands", "weights", "floors", "counts", "teams")
        given = {name: getattr(self, name) for name in per_job}
        given = {name: wrap(value) for name, value in given.items() if value is not None}
        costs = wrap(self.costs) if np.ndim(self.costs) == 2 else self.costs
        given |= {"caps": self.caps, "parents": self.parents, "budgets": self.budgets}
        return numballoc.solve(wrap(self.A), self.R, utility, costs=costs, **given, **options)

    def filled(self):
        """The same problem with every array spelt out."""
        n, m = shape = self.A.shape
        return Cluster(
            self.A.astype(float), np.asarray(self.R, float), full(self.demands, shape),
            full(self.weights, (n,)), full(self.floors, (n,), 0.0),
            np.broadcast_to(0.0 if self.costs is None else self.costs, shape),
            full(self.counts, (n,)), full(self.teams, (n,), 0).astype(int),
            np.full((1, m), np.inf) if self.caps is None else np.asarray(self.caps, float),
            self.parents or {}, self.budgets or {},
        )  # fmt: skip

    def subtrees(self):
        """Whether each team (a column) is at or below each team (a row)."""
        p, pairs = self.filled(), []
        for team in range(len(p.caps)):
            above = team
            while above is not None:
                pairs.append((above, team))
                above = p.parents.get(above)
        return sparse.csr_array((np.ones(len(pairs)), np.transpose(pairs)))

    def limits(self):
        """The supply, the caps and the budgets: their rates by team and resource, and amounts."""
        p, below = self.filled(), self.subtrees()
        everyone, each = np.ones((1, len(p.caps))), sparse.identity(len(p.R))
        rows = [sparse.kron(everyone, each), sparse.kron(below, each)]
        for budget in p.budgets.values():
            covered = everyone if budget.team is None else below[[budget.team]]
            rows.append(sparse.kron(covered, budget.rates * np.ones((1, len(p.R)))))
        B = sparse.csr_array(sparse.vstack(rows))
        B.eliminate_zeros()
        return B, np.r_[p.R, p.caps.ravel(), [budget.amount for budget in p.budgets.values()]]

    def is_open(self):
        """By job and resource."""
        p, (B, amounts) = self.filled(), self.limits()
        return (B.T @ (amounts == 0) == 0).reshape(p.caps.shape)[p.teams]

    def all_prices(self, result):
        of_caps = 0 * result.prices if self.teams is None else result.team_prices.ravel()
        return np.r_[result.prices, of_caps, list(result.budget_prices.values())]

    def usage_by_team(self, X):
        """Of each team's own jobs."""
        p = self.filled()
        held = p.counts[:, None] * p.demands * X
        return np.array([np.bincount(p.teams, column, len(p.caps)) for column in held.T]).T

    def rows(self):
        """G and h, with G @ X.ravel() <= h for time and all limits; and the matrix of t."""
        p, (n, m) = self.filled(), self.A.shape
        job, resource = np.indices((n, m)).reshape(2, -1)
        held = (p.counts[:, None] * p.demands).ravel()

        def summed(values, into, size):
            return sparse.csr_array((values, (into, np.arange(n * m))), (size, n * m))

        cells = p.teams[job] * m + resource
        B, amounts = self.limits()
        G = sparse.vstack([summed(job * 0 + 1.0, job, n), B @ summed(held, cells, p.caps.size)])
        G, h, speeds = G.tocsr(), np.r_[np.ones(n), amounts], (p.A * self.is_open()).ravel()
        return G[np.flatnonzero(h < np.inf)], h[h < np.inf], summed(speeds, job, n)


def random_cluster(seed, n=None, m=None, teams=None, costs=True):
    """Each feature is present or not. Half of them are in small whole numbers, full of ties."""
    rng = np.random.default_rng(seed)
    n, m, teams = (x or rng.integers(1, top) for x, top in ((n, 25), (m, 5), (teams, 5)))
    is_whole = rng.random() < 0.5

    def amounts(*shape):
        return rng.integers(1, 4, shape) * 1.0 if is_whole else rng.uniform(0.2, 3, shape)

    def maybe(value):
        return value if rng.random() < 0.6 else None

    A = amounts(n, m) * np.c_[np.ones(n), rng.random((n, m - 1)) > 0.2]
    demands = maybe(amounts(n, m) if rng.random() < 0.3 else amounts(n))
    counts = maybe(rng.integers(1, 5, n))
    size = (full(demands, (n, m)).mean(axis=1) * full(counts, (n,))).sum()
    R = amounts(m) * max(1, round(size / m / rng.choice([2, 5, 10])))
    more = {"demands": demands, "counts": counts, "weights": maybe(amounts(n))}
    if costs:
        shape = (m,) if rng.random() < 0.5 else (n, m)
        more["costs"] = maybe(amounts(*shape) * rng.choice([0, 0.1, 0.25, 1], shape))
    if rng.random() < 0.8:
        caps = amounts(teams, m)
        caps *= R / caps.sum(axis=0) * rng.choice([0.5, 1, 1, 1.5], m)  # 1: they divide R up
        caps[rng.random(caps.shape) < rng.choice([0, 0.3])] = np.inf
        caps[:, 1:] *= np.where(np.isinf(caps), 1, rng.random(caps.shape) > 0.1)[:, 1:]
        more |= {"teams": rng.integers(teams, size=n), "caps": caps}
    R[1:] = np.where(rng.random(m) < 0.1, rng.choice([0, np.inf], m), R)[1:]
    cluster = Cluster(A, R, **more)
    if rng.random() < 0.4:  # a part of what some allocation gives
        t = replace(cluster, costs=None, weights=amounts(n)).solve().throughputs
        cluster = replace(cluster, floors=t * rng.choice([0, 0.5, 0.95], n))
    return cluster


def nested(cluster, seed):
    """With up to three levels of parents above its teams, and with budgets. Many limits are just
    reached together, and any team may have jobs of its own."""
    rng, p = np.random.default_rng([seed, 4]), cluster.filled()
    (n, m), leaves = p.A.shape, len(p.caps)
    count = leaves + int(rng.integers(2 + leaves // 2))
    parents = {
        team: int(rng.integers(max(team + 1, leaves), count))
        for team in range(count - 1)
        if count > leaves and rng.random() < 0.8
    }
    teams = np.where(rng.random(n) < rng.choice([0, 0.2]), rng.integers(count, size=n), p.teams)
    caps = np.vstack([p.caps, np.full((count - leaves, m), np.inf)])
    new = replace(cluster, teams=teams, caps=caps, parents=parents, floors=None)
    below = new.subtrees().toarray()
    wanted = np.maximum(below @ new.usage_by_team(np.full((n, m), 1 / m)), 0.5)
    for team in range(leaves, count):
        most = np.minimum(sum(caps[k] for k in parents if parents[k] == team), p.R)
        most = np.where((most > 0) & (most < np.inf), most, np.ceil(wanted[team]))
        caps[team] = most * rng.choice([0.5, 1, np.inf], m)
    budgets = {}
    for k in range(rng.integers(4)):
        team = int(rng.integers(count)) if rng.random() < 0.6 else None
        rates = [np.ones(m), rng.integers(3, size=m) * 100.0, rng.uniform(0.1, 2, m)][
            rng.integers(3)
        ]
        held = np.minimum(p.R, wanted.max(axis=0) if team is None else wanted[team])
        held = held if team is None else np.minimum(held, caps[team])
        amount = max(rates @ held * rng.choice([0.3, 0.7, 1]), 0.1)
        if rates[0] == 0 and rng.random() < 0.2 and p.A[:, 0].all():  # all can still run there
            amount = 0
        budgets[f"b{k}"] = numballoc.Budget(amount, rates, team)
    new = replace(new, budgets=budgets)
    if cluster.floors is None:
        return new
    t = replace(new, costs=None, weights=rng.uniform(1, 3, n)).solve().throughputs
    return replace(new, floors=t * rng.choice([0, 0.5, 0.95], n))


def assert_within_caps(cluster, result):
    """Returns X and the throughputs."""
    p, X = cluster.filled(), on_host(result.X)
    slack, X = 1e-6 if X.dtype == np.float32 else 1e-9, X.astype(float)
    usage, (B, amounts) = p.usage_by_team(X), p.limits()
    assert X.min() >= 0 and X.sum(axis=1).max() <= 1 + slack and not X[p.A == 0].any()
    assert (B @ usage.ravel() <= amounts * (1 + slack)).all()
    spent = (B @ usage.ravel())[p.R.size + p.caps.size :]
    np.testing.assert_allclose(list(result.budget_usage.values()), spent, rtol=slack)
    np.testing.assert_allclose(result.usage, usage.sum(axis=0), rtol=slack)
    if cluster.teams is not None:
        np.testing.assert_allclose(result.team_usage, p.subtrees() @ usage, rtol=slack)
    t = (p.A * X).sum(axis=1)
    assert (t >= p.floors * (1 - slack)).all()
    np.testing.assert_allclose(on_host(result.throughputs), t, rtol=1e-12)
    return X, t


def assert_proven(cluster, shape, result, tol=1e-3):
    """The gap follows from the returned prices. If the answer says so, it is an equilibrium."""
    p, (X, t) = cluster.filled(), assert_within_caps(cluster, result)
    slack = 1e-5 if result.X.dtype == np.float32 else 1e-8
    prices, (B, amounts), is_open = cluster.all_prices(result), p.limits(), p.is_open()
    charges = p.demands * np.where(is_open, (B.T @ prices).reshape(p.caps.shape)[p.teams], 0)
    best = best_net_utility(
        shape, p.A * is_open, charges + p.demands * p.costs, p.weights, p.floors
    )
    spent, paid = (p.demands * p.costs * X).sum(axis=1), (charges * X).sum(axis=1)
    own, stake = p.weights * shape.value(t) - spent, np.maximum(p.weights * shape.scale(t), spent)
    worth = prices @ np.nan_to_num(amounts)
    utility, bound, scale = p.counts @ own, p.counts @ best + worth, p.counts @ stake
    assert result.success and prices.min() >= 0
    assert abs(result.utility - utility) <= slack * (scale + abs(utility))
    assert abs(result.bound - bound) <= slack * (scale + abs(bound)) + 1e-14
    assert bound - utility <= (tol + slack) * scale + 1e-14
    np.testing.assert_allclose(on_host(result.charges), paid, rtol=1e-9)
    if result.exact:
        runs = X.max(axis=1) >= np.finfo(result.X.dtype).tiny  # a lesser share has lost its digits
        stake = np.where(runs & (t > 0), stake, p.weights * p.A.max(axis=1)) + paid + spent
        assert (best - (own - paid) <= slack * stake + 1e-14 * np.abs(own)).all()
        assert (B @ p.usage_by_team(X).ravel() >= amounts * (1 - slack))[prices > 0].all()


class OracleError(Exception):
    pass


def _most(objective, G, h):
    accuracy = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    answer = linprog(-objective, G, h, options=accuracy | {"presolve": False})
    if not answer.success:
        raise OracleError(answer.message)
    return -answer.fun


def highest_level(cluster):
    """Max-min's optimum."""
    (G, h, T), p = cluster.rows(), cluster.filled()
    rows = sparse.block_array([[G, None], [-T, p.weights[:, None]], [-T, None]])
    return _most(
        np.eye(1, rows.shape[1], rows.shape[1] - 1)[0], rows, np.r_[h, 0 * p.floors, -p.floors]
    )


def fill_by_linear_programs(cluster, rates_of):
    """Water filling as Gavel does it: raise all that can rise, then ask each job if it is stuck.

    `rates_of(is_active)` says how fast each job's throughput rises. Returns the throughputs.
    """
    for give in 1e-13, 1e-11:  # the least that works, since a later job may gain 1e5 times as much
        with suppress(OracleError):
            return _fill(cluster, rates_of, give)
    return _fill(cluster, rates_of, 1e-10)


def _fill(cluster, rates_of, give):
    """Each job is held to its level less the part `give`, for HiGHS's rounding."""
    (G, h, T), floors = cluster.rows(), cluster.filled().floors
    reached, is_active = np.zeros(len(floors)), np.ones(len(floors), bool)
    while is_active.any():
        rates = rates_of(is_active) * is_active
        rows = sparse.block_array([[G, None], [-T, rates[:, None]], [-T, None]])
        rise = _most(np.eye(rows.shape[1])[-1], rows, np.r_[h, -reached, -floors])
        reached = (reached + rise * rates) * (1 - give)
        rows, ends = sparse.vstack([G, -T]), np.r_[h, -np.maximum(reached, floors)]
        rising = np.flatnonzero(rates)
        room = np.array([_most(T[[i]].toarray()[0], rows, ends) - reached[i] for i in rising])
        # One at least is stuck, even if what the others give is worth over 1e-6 to it.
        is_active[rising] = room > max(room.min(), 1e-6)
    return reached


def random_guarantees(cluster, seed):
    """Within the caps. Half of them add up to the whole supply, where the caps allow that."""
    rng, p = np.random.default_rng([seed, 2]), cluster.filled()
    parts = rng.integers(1, 4, p.caps.shape) * (rng.random(p.caps.shape) < 0.9)
    parts[:, 0] += 1  # every job can run there
    supply = np.where(np.inf > p.R, p.R, 3) * rng.choice([0.6, 1])
    return np.minimum(supply * parts / np.maximum(parts.sum(axis=0), 1), p.caps)


def throughputs_alone(cluster, utility, guarantees):
    """Each job's, if its team had its guarantee to itself: by a plain solve for each team."""
    p, t = cluster.filled(), np.zeros(len(cluster.A))
    for team, supply in enumerate(guarantees):
        rows = (p.teams == team) & (p.A[:, supply > 0] > 0).any(axis=1)
        costs = None if cluster.costs is None else p.costs[rows]
        own = Cluster(
            p.A[rows], supply, p.demands[rows], p.weights[rows], None, costs, p.counts[rows]
        )
        t[rows] = own.solve(utility, exact=True).throughputs
    return t
