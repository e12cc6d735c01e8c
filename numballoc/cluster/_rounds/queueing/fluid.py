"""What the rounds follow: a plan's shares, and the settings that say how."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...._input.problem import Problem
from ..._problem import team_usage
from ..chains import Chains

Array = np.ndarray
Rounds = TypeVar("Rounds", int, float, Array)

_MOST_ROUNDS = 1e100  # far beyond any bound on a lag; it only keeps a quotient finite


def full_turn(min_run: Rounds) -> Rounds:
    """The rounds for which a job usually runs once it starts: 13 at a `min_run` of 4."""
    return 1 + 4 * (min_run - 1)


def least_mean_turn(min_run: Rounds) -> Rounds:
    """k: on average, a round is to interrupt at most one running job in k. 10 at a `min_run` of 4.

    It is less than a full turn, which leaves room for shorter turns and for changes of plan.
    """
    return 1 + 3 * (min_run - 1)


class Running(NamedTuple):
    """Where each job ran in the last round."""

    resource: Array  # -1 if it waited
    rounds: Array  # for how long it had been there, without a break

    def then(self, resource: Array) -> Running:
        """After one more round, in which the jobs ran on these resources."""
        rounds = np.where(resource == self.resource, self.rounds + 1, 1)
        return Running(resource, rounds * (resource >= 0))

    def entries(self, m: int) -> Array:
        """Each job's flat index in an (n, m) table. It means nothing for one that waited."""
        return np.arange(len(self.resource)) * m + self.resource

    def as_table(self, m: int) -> Array:
        """(n, m) whether each job ran on each resource."""
        table = np.zeros((len(self.resource), m), bool)
        table.ravel()[self.entries(m)[self.resource >= 0]] = True
        return table


class Terms(NamedTuple):
    """On what terms each job runs."""

    classes: Array  # the distinct priorities, highest first
    ranks: Array  # each job's position among those
    min_runs: Array  # 0 for the common one
    is_held: Array  # whether it is running, and stays while the plan lasts. Its share there is 1
    floors: Array  # the throughput that it must have

    @classmethod
    def of(cls, priorities: Array, min_runs: Array, is_held: Array, floors: Array) -> Terms:
        is_one_class = (priorities == priorities[:1]).all()
        classes = np.resize(priorities, 1) if is_one_class else np.unique(priorities)[::-1]
        return cls(classes, np.searchsorted(-classes, -priorities), min_runs, is_held, floors)

    @classmethod
    def alike(cls, n: int) -> Terms:
        return cls.of(np.zeros(n, np.int64), np.zeros(n), np.zeros(n, bool), np.zeros(n))

    @property
    def priorities(self) -> Array:
        return self.classes.take(self.ranks)


@dataclass(frozen=True, eq=False)
class Fluid:
    """The shares X, and all else that is the same in each round.

    Resources are *tied* for a job if it has the same throughput, demand and cost on them, and
    the same rate in each of its budgets. It then does not matter on which it gets its shares.
    """

    problem: Problem
    X: Array
    terms: Terms
    min_run: int  # the common one
    backfill: bool  # whether jobs may have more than their shares, where that would be idle
    A: Array | None = None  # the throughputs. If they are not known, no resources are tied
    costs: Array | None = None  # (m,) of holding a unit

    @property
    def classes(self) -> Array:
        return self.terms.classes

    @property
    def ranks(self) -> Array:
        return self.terms.ranks

    @cached_property
    def min_runs(self) -> Array:
        return np.where(self.terms.min_runs > 0, self.terms.min_runs, self.min_run)

    @property
    def is_held(self) -> Array:
        return self.terms.is_held

    @cached_property
    def is_stoppable(self) -> Array:
        return self.min_runs < np.inf

    @cached_property
    def above_floors(self) -> Array:
        """(n,) 1 - floor / a·x: the part of its plan that each job can lose. It is 0 or more."""
        if self.A is None:
            return np.ones(len(self.X))
        return np.maximum(1 - quotient(self.terms.floors, self._throughputs), 0)

    @cached_property
    def full_turns(self) -> Array:
        """(n,) the turn that each job has unless its share is small."""
        return full_turn(self._finite_min_runs)

    @cached_property
    def turns(self) -> Array:
        """(n,) T, the rounds in a turn. A job with the share x has one in every T / x rounds.

        A full turn would keep a small share waiting for long. So below some share s, the turn
        shrinks with x, as far as the job's minimum run allows:

            T = max(full * min(x / s, 1), min_run)        s = mean(x) * (full / k - 1)

        k is `least_mean_turn`. Of the n jobs that have shares, sum(x) are running, and a round
        ends sum(x / T) turns. If all have one `min_run`, this s keeps that within 1 / k of them:

            sum(x / T) <= (sum(x) + n * s) / full = sum(x) / k
        """
        min_runs = self._finite_min_runs
        full = self.full_turns
        x = np.einsum("ij->i", self.X)
        mean = x.sum() / max(np.count_nonzero(x), 1)
        s = mean * (full / least_mean_turn(min_runs) - 1)
        return np.maximum(full * quotient(np.minimum(x, s), s), min_runs)

    @cached_property
    def turn(self) -> float:
        """The longest T that there can be. The lags of all jobs must have room for it."""
        return full_turn(float(self._finite_min_runs.max(initial=self.min_run)))

    @cached_property
    def _finite_min_runs(self) -> Array:
        """A job that is never stopped is due when one with the common `min_run` would be."""
        return np.where(self.is_stoppable, self.min_runs, self.min_run)

    @property
    def horizon(self) -> float:
        """H > 4 T. A lag that cannot be made up decays by 1 / H in each round."""
        return 4 * (self.turn + 3)

    @cached_property
    def chains(self) -> Chains:
        return Chains.of(self.problem, self.X)

    @cached_property
    def demands(self) -> Array:
        return np.ascontiguousarray(self.problem.jobs.demands)

    @property
    def table_shape(self) -> tuple[int, int]:
        """A table *by team* has a column for each class and resource."""
        return len(self.problem.caps), len(self.classes) * self.X.shape[1]

    @cached_property
    def columns(self) -> Array:
        """(n, m) the column of each job's class and each resource, in a table by team."""
        m = self.X.shape[1]
        return (self.ranks * m)[:, None] + np.arange(m)

    @cached_property
    def cells(self) -> Array:
        """(n, m) likewise, the flat index."""
        return (self.problem.jobs.teams * self.table_shape[1])[:, None] + self.columns

    @cached_property
    def ancestors(self) -> list[Array]:
        """For each depth with parents, deepest first: the parent at or above each team, or 0.

        They are nodes of the problem's tree.
        """
        tree = self.problem.tree
        depth, nodes = tree.depth(), np.arange(len(tree.parent))
        parents = np.where(tree.has_children(), nodes, 0)
        depths = range(len(tree.depths) - 1, 0, -1)
        return [tree.down(parents * (depth == k))[1:] for k in depths]

    @cached_property
    def pools(self) -> tuple[Array, Array]:
        """Resources are one *pool* if budgets that a round could exceed join them.

        Returns for each column its pool, within its class, and what a unit counts there: its part
        of those budgets.
        """
        problem, m = self.problem, self.X.shape[1]
        pool, budgets = np.arange(m), problem.budgets
        if len(budgets.nodes):
            can_run = self.X > 0 if self.A is None else self.A > 0
            most = problem.tree.below(team_usage(problem, can_run))
            most = np.minimum(most, np.vstack([problem.limits, problem.caps]))
            is_within_reach = budgets.times(most[budgets.nodes]).sum(axis=1) > budgets.amounts
            budgets = budgets.take(is_within_reach & (budgets.amounts > 0))
        for covered in budgets.rates > 0:
            pool[np.isin(pool, pool[covered])] = pool[covered][0]
        parts = (budgets.rates / budgets.amounts[:, None]).sum(axis=0)
        count = len(self.classes)
        pools = (m * np.arange(count))[:, None] + pool
        return pools.ravel(), np.tile(np.where(parts > 0, parts, 1), count)

    @cached_property
    def first_tied(self) -> Array:
        """(n, m) the flat index, in X, of the first resource that is tied with each; or its own."""
        jobs, m = self._with_equal_speeds, self.X.shape[1]
        keys = [self.demands[jobs]]
        if self.costs is not None:
            keys.append(np.broadcast_to(self.costs, (len(jobs), m)))
        if len(self.problem.budgets.nodes):
            keys.append(_kinds_by_budgets(self.problem)[self.problem.jobs.teams[jobs]])
        return self._first_as_fast_and_equal_in(keys)

    @cached_property
    def first_as_fast(self) -> Array:
        """Likewise, by the throughput alone."""
        return self._first_as_fast_and_equal_in([])

    @property
    def has_equal_speeds(self) -> bool:
        return len(self._with_equal_speeds) > 0

    @cached_property
    def _with_equal_speeds(self) -> Array:
        return np.empty(0, np.intp) if self.A is None else _rows_with_repeats(self.A)

    def _first_as_fast_and_equal_in(self, keys: list[Array]) -> Array:
        entries, jobs = np.arange(self.X.size).reshape(self.X.shape), self._with_equal_speeds
        if self.A is not None and len(jobs):
            entries[jobs] = entries[jobs].take(_first_equal_in_row([self.A[jobs], *keys]))
        return entries

    @cached_property
    def is_tied(self) -> Array:
        """(n, m) whether each resource is tied with another."""
        if not self.has_equal_speeds:
            return np.zeros(self.X.shape, bool)
        first = self.first_tied
        return np.bincount(first.ravel(), minlength=first.size).take(first) > 1

    @cached_property
    def has_ties(self) -> bool:
        return bool(self.is_tied.any())

    @cached_property
    def claimed(self) -> Array:
        """(n, m) x: each job's share of each resource and of those that are tied with it."""
        return self.over_ties(self.X)

    def over_ties(self, values: Array) -> Array:
        """(n, m) the sum of a job's values over each resource and those that are tied with it."""
        if not self.has_ties:
            return values
        first = self.first_tied
        return np.bincount(first.ravel(), values.ravel(), first.size).take(first)

    def by_team(self, values: Array) -> Array:
        """The sums of demand * value over the jobs, as a table by team."""
        teams, columns = self.table_shape
        sums = np.bincount(self.cells.ravel(), (self.demands * values).ravel(), teams * columns)
        return sums.reshape(teams, columns).astype(float)

    def shares_in_place(self, running: Running) -> Array:
        """X, but a running job has its whole share of tied resources on the one where it runs."""
        if not self.has_ties:
            return self.X
        is_running = running.as_table(self.X.shape[1])
        return np.where(self.over_ties(is_running), self.claimed * is_running, self.X)

    def in_rounds_of_plan(self, lag: Array) -> Array:
        """(n,) a·lag / a·x: in how many rounds each job's plan does that work. 0 if it has none."""
        assert self.A is not None
        work = np.einsum("ij,ij->i", self.A, lag)
        return np.clip(quotient(work, self._throughputs), -_MOST_ROUNDS, _MOST_ROUNDS)

    @cached_property
    def _throughputs(self) -> Array:
        assert self.A is not None
        return np.einsum("ij,ij->i", self.A, self.X)


def _kinds_by_budgets(problem: Problem) -> Array:
    """(teams, m) numbers that are equal where all of a team's budgets have equal rates."""
    limits = problem.all_limits()
    prices = np.zeros(len(limits))
    budgets = problem.budgets
    at_random = np.random.default_rng(0).uniform(1, 2, len(budgets.nodes))
    is_limited = budgets.amounts < np.inf
    prices[limits.first_budget :] = quotient(at_random * is_limited, budgets.rates.max(axis=1))
    return limits.by_cell(prices)


def _rows_with_repeats(A: Array) -> Array:
    """The rows in which a positive number occurs twice."""
    ascending = np.sort(A, axis=1).T.copy()
    is_repeat = (ascending[1:] == ascending[:-1]) & (ascending[1:] > 0)
    return np.flatnonzero(is_repeat.any(axis=0))


def _first_equal_in_row(keys: list[Array]) -> Array:
    """For each entry, the flat index of the first in its row that is equal in all `keys`.

    An entry whose first key is 0 is equal to no other.
    """
    n, m = keys[0].shape
    first = np.arange(n * m)
    # Each row is sorted by its keys, so that equal entries are next to each other.
    order = (np.lexsort(keys) + first[::m, None]).ravel()
    is_repeat = keys[0].take(order) > 0
    is_repeat[::m] = False
    for key in keys:
        is_repeat[1:] &= np.diff(key.take(order)) == 0
    first[order] = order[~is_repeat].take(np.cumsum(~is_repeat) - 1)
    return first.reshape(n, m)


def quotient(dividend: Array, divisor: Array, by_zero: float = 0) -> Array:
    """For a divisor that is 0 or more."""
    with np.errstate(all="ignore"):
        return np.where(divisor > 0, dividend / divisor, by_zero)
