"""Builds a checked `Problem`. The values of the large arrays are left to the first pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import is_dask, on_host, per_job, per_resource, real_array, require_unplanned, to_numpy
from .jobs import Jobs, Part
from .labels import Labels, in_pandas, is_instance, require_all, split_labels
from .prices import Prices, read_prices
from .teams import read_teams
from .utilities import MaxMin, Utility, as_utility

MAX_RESOURCES = 1024
UNLIMITED = 1e200  # a limit this large is taken as none, which keeps its worth from overflowing


@dataclass(frozen=True)
class Problem:
    jobs: Jobs
    limits: np.ndarray
    utility: Utility
    labels: Labels
    caps: np.ndarray  # (teams, m). With no teams, all jobs are one that has no caps
    guarantees: np.ndarray | None = None  # (teams, m)
    # The most that a job's shares add up to. `replicas.rescaled` makes it 1 for the solver.
    replicas: np.ndarray = field(default_factory=lambda: np.ones(1))

    @property
    def is_open(self) -> np.ndarray:
        """Whether each team may have any of each resource."""
        return np.minimum(self.limits, self.caps) > 0

    @property
    def supply_table(self) -> np.ndarray:
        """A row for the resources' limits, and then one for each team's caps."""
        return np.vstack([self.limits, self.caps])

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
    teams: Any = None,
    caps: Any = None,
    guarantees: Any = None,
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
    grouping = read_teams(teams, caps, guarantees, n, limits, labels)
    jobs = Jobs(
        A=A,
        demands=column(demands, "demands", 1, m),
        costs=np.zeros((1, 1)) if costs is None else _read_costs(costs, n, m, labels),
        weights=column(weights, "weights", 1),
        floors=column(floors, "floors", 0),
        counts=np.ones(1) if counts is None else _whole_counts(column(counts, "counts"), labels),
        group=column(utility._group(), "group"),
        teams=grouping.members if grouping else np.zeros(1, np.intp),
        parts=parts,
    )
    if grouping:
        labels = labels._replace(teams=grouping.names)
    if grouping and grouping.names:
        return Problem(jobs, limits, utility, labels, grouping.caps, grouping.guarantees)
    return Problem(jobs, limits, utility, labels, np.full((1, m), np.inf))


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
