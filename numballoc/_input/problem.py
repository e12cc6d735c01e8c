"""Builds a checked `Problem`. The values of the large arrays are left to the first pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import is_dask, on_host, per_job, per_resource, real_array, require_unplanned, to_numpy
from .budgets import named_budgets, read_budgets
from .guarantees import checked_guarantees
from .jobs import Jobs, Part
from .labels import Labels, in_pandas, is_instance, require_all, split_labels
from .limits import Budgets, Limits
from .prices import Prices, read_prices
from .teams import read_teams
from .tree import Tree
from .utilities import MaxMin, Utility, as_utility

MAX_RESOURCES = 1024


class Organisation(NamedTuple):
    """The arguments that group the jobs and limit the groups, as the caller gave them."""

    teams: Any = None
    caps: Any = None
    guarantees: Any = None
    parents: Any = None
    budgets: Any = None


@dataclass(frozen=True)
class Problem:
    jobs: Jobs
    limits: np.ndarray
    utility: Utility
    labels: Labels
    caps: np.ndarray  # (teams, m). With no teams, all jobs are one that has no caps
    tree: Tree
    budgets: Budgets
    guarantees: np.ndarray | None = None  # (teams, m)
    # The most that a job's shares add up to. `replicas.rescaled` makes it 1 for the solver.
    replicas: np.ndarray = field(default_factory=lambda: np.ones(1))

    def all_limits(self) -> Limits:
        """With every one listed, so that its vectors are full ones."""
        amounts = np.concatenate([self.limits, self.caps.ravel(), self.budgets.amounts])
        return Limits(self.tree, self.budgets, amounts, np.ones(len(amounts), bool))

    @property
    def most_by_team(self) -> np.ndarray:
        """The most that each team's jobs could hold of each resource, if they held nothing else."""
        if self.tree.is_flat and not len(self.budgets.nodes):  # the same, but quicker
            return np.minimum(self.limits, self.caps)
        limits = self.all_limits()
        return limits.most_by_node(limits.supply)[1:]

    @property
    def is_open(self) -> np.ndarray:
        """Whether each team may have any of each resource."""
        return self.most_by_team > 0

    @property
    def is_max_min(self) -> bool:
        return isinstance(self.utility, MaxMin)

    @property
    def has_floors(self) -> bool:
        """Given ones, or those that the guarantees will become."""
        return self.jobs.has_floors or self.guarantees is not None

    @property
    def objective_divisor(self) -> float:
        """What to divide the objective by, for a mean."""
        return 1 if self.is_max_min else max(self.jobs.total(np.ones(1)), 1)

    def check_prices(self, prices: Any) -> Prices:
        return read_prices(prices, self.labels, self.caps.shape)

    def with_amounts(self, amounts: np.ndarray) -> Problem:
        """With a full vector for its limits; see `Limits`."""
        size = self.limits.size + self.caps.size
        table = amounts[:size].reshape(-1, len(self.limits))
        budgets = self.budgets._replace(amounts=amounts[size:])
        return replace(self, limits=table[0], caps=table[1:], budgets=budgets)

    def name_of_limit(self, position: int) -> str:
        """By its position in a full vector."""
        node, j = divmod(position, len(self.limits))
        if node > len(self.caps):
            return self.labels.budget(position - self.limits.size - self.caps.size)
        resource = self.labels.resource(j)
        return f"the cap of {self.labels.team(node - 1)} on {resource}" if node else resource


def plain_problem(jobs: Jobs, limits: np.ndarray, utility: Utility, labels: Labels) -> Problem:
    """With no limit but the supply."""
    m = len(limits)
    no_caps = np.full((1, m), np.inf)
    return Problem(jobs, limits, utility, labels, no_caps, Tree.flat(1), Budgets.none(m))


def organised(problem: Problem, given: Organisation) -> Problem:
    """A plain problem, with the teams and the limits that the caller gave."""
    shape, labels = problem.jobs.A.shape, problem.labels
    budgets = named_budgets(given.budgets)
    teams = read_teams(given.teams, given.caps, given.guarantees, given.parents, shape, labels)
    if teams is None and not budgets:
        return problem
    labels = labels._replace(teams=None if teams is None else teams.names, budgets=list(budgets))
    problem = replace(problem, labels=labels, budgets=read_budgets(budgets, shape[1], labels))
    if teams is None:
        return problem
    problem = replace(problem, jobs=replace(problem.jobs, teams=teams.members))
    if not teams.names:
        return problem
    problem = replace(problem, caps=teams.caps, tree=teams.tree)
    if teams.guarantees is None:
        return problem
    guarantees = checked_guarantees(teams.guarantees, problem.all_limits(), labels)
    return replace(problem, guarantees=guarantees)


def make_problem(
    A: Any,
    R: Any,
    utility: Utility | str,
    *,
    demands: Any = None,
    weights: Any = None,
    floors: Any = None,
    costs: Any = None,
    counts: Any = None,
    organisation: Organisation = Organisation(),  # noqa: B008 - it is immutable
) -> Problem:
    utility = as_utility(utility)
    A, labels = split_labels(A)
    A = real_array(require_unplanned(A, "A"), "A")
    R = labels.by_resource(R, "R")
    A = as_table(A, "A", R)
    n, m = A.shape
    require_resource_count(m)

    def column(value: Any, name: str, default: float | None = None, m: int | None = None) -> Any:
        return per_job(labels.by_job(default if value is None else value, name), name, n, m)

    parts = tuple(
        Part(form, {name: column(value, name) for name, value in params.items()})
        for form, params in utility._parts()
    )
    if costs is not None and isinstance(utility, MaxMin):
        raise ValueError(
            f"costs cannot go with {type(utility).__name__}, which has no total utility to take "
            "them from; lower R to spend less, or use a steep utility such as AlphaFair(5)"
        )
    limits = per_resource(R, "R", m, finite=False)
    jobs = Jobs(
        A=A,
        demands=column(demands, "demands", 1, m),
        costs=np.zeros((1, 1)) if costs is None else _read_costs(costs, n, m, labels),
        weights=column(weights, "weights", 1),
        floors=column(floors, "floors", 0),
        counts=np.ones(1) if counts is None else _whole_counts(column(counts, "counts"), labels),
        group=column(utility._group(), "group"),
        teams=np.zeros(1, np.intp),
        parts=parts,
    )
    return organised(plain_problem(jobs, limits, utility, labels), organisation)


def require_resource_count(m: int) -> None:
    if not 1 <= m <= MAX_RESOURCES:
        hint = "; if its rows are the resources, pass A.T" if m else ""
        raise ValueError(f"A has {m} columns, but 1 to {MAX_RESOURCES} resources are allowed{hint}")


def as_table(values: Any, name: str, R: Any) -> Any:
    """A row per job and a column per resource. An empty list stands for no jobs."""
    if values.shape == (0,):
        return np.empty((0, np.size(R)), values.dtype)
    if values.ndim != 2:
        raise ValueError(
            f"{name} has shape {values.shape}; give a row per job and a column per resource"
        )
    return values


def _read_costs(costs: Any, n: int, m: int, labels: Labels) -> Any:
    """A matrix with 1 or n rows. A vector is per resource, even if there are as many jobs."""
    costs = in_pandas(costs, "costs")
    is_by_resource = isinstance(costs, Mapping) or is_instance(costs, "pandas", "Series")
    costs = (labels.by_resource if is_by_resource else labels.by_job)(costs, "costs")
    costs = real_array(costs, "costs")
    shape = tuple(costs.shape)
    if shape == (n, m):
        return costs
    if shape not in ((), (m,)):
        raise ValueError(
            f"costs has shape {shape}; give ({m},) for each resource, or ({n}, {m}) for each job "
            "and resource"
        )
    return per_resource(np.resize(on_host(costs, "costs"), m), "costs", m, finite=True)[None]


def _whole_counts(counts: Any, labels: Labels) -> Any:
    values = counts if is_dask(counts) else to_numpy(counts)
    with np.errstate(invalid="ignore"):
        valid = (values >= 1) & (values % 1 == 0) if values.dtype.kind == "f" else values >= 1
    require_all(valid, values, "counts", "counts must be whole numbers, 1 or more", labels)
    return counts
