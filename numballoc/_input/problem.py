"""The input, checked once: its shapes here, its values by the kernels' first pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._errors import InfeasibleError, OutOfRange
from .._kernels.layout import LARGEST_INPUT
from .arrays import is_dask, on_host, per_job, per_resource, position, real_array, to_numpy
from .jobs import Jobs, Part
from .labels import Labels, in_pandas, is_instance, require_all, split_labels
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

    @property
    def is_open(self) -> np.ndarray:
        """Whether each team may have any of each resource."""
        return np.minimum(self.limits, self.caps) > 0

    @property
    def is_max_min(self) -> bool:
        return isinstance(self.utility, MaxMin)

    @property
    def has_floors(self) -> bool:
        return self.jobs.has_floors

    def check_prices(self, prices: Any) -> np.ndarray:
        prices = self.labels.by_resource(prices, "prices")
        return per_resource(prices, "prices", len(self.limits), finite=True)


def make_problem(
    A: Any,
    R: Any,
    utility: Utility | str,
    demands: Any,
    weights: Any,
    floors: Any,
    costs: Any = None,
    counts: Any = None,
    teams: Any = None,
    caps: Any = None,
) -> Problem:
    utility = as_utility(utility)
    A, labels = split_labels(A)
    A = real_array(A, "A")
    R = labels.by_resource(R, "R")
    if A.shape == (0,):
        A = np.empty((0, np.size(R)), A.dtype)
    if A.ndim != 2:
        raise ValueError(f"A has shape {A.shape}; give a row per job and a column per resource")
    n, m = A.shape
    if not 1 <= m <= MAX_RESOURCES:
        hint = "; if its rows are the resources, pass A.T" if m else ""
        raise ValueError(f"A has {m} columns, but 1 to {MAX_RESOURCES} resources are allowed{hint}")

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
    grouping = read_teams(teams, caps, n, m, labels)
    jobs = Jobs(
        A,
        column(demands, "demands", 1, m),
        np.zeros((1, 1)) if costs is None else _read_costs(costs, n, m, labels),
        column(weights, "weights", 1),
        column(floors, "floors", 0),
        np.ones(1) if counts is None else _whole_counts(column(counts, "counts"), labels),
        column(utility._group(), "group"),
        grouping.members if grouping else np.zeros(1, np.intp),
        parts,
    )
    caps = grouping.caps if grouping and grouping.names else np.full((1, m), np.inf)
    labels = labels._replace(teams=grouping.names) if grouping else labels
    return Problem(jobs, per_resource(R, "R", m, finite=False), utility, labels, caps)


def _read_costs(costs: Any, n: int, m: int, labels: Labels) -> Any:
    """A matrix with 1 or n rows. A vector is per resource, even if there are as many jobs."""
    costs = in_pandas(costs, "costs")
    is_by_resource = isinstance(costs, Mapping) or is_instance(costs, "pandas", "Series")
    costs = (labels.by_resource if is_by_resource else labels.by_job)(costs, "costs")
    costs = real_array(costs, "costs")
    if (shape := tuple(costs.shape)) == (n, m):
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


def explain_fault(problem: Problem, row: int, job: Jobs, real: np.dtype) -> NoReturn:
    """Raises the error for the `job` in `row`, which a kernel has found to be unsound."""
    _check_values(problem, row, job)
    who, team, floor = problem.labels.job(row), int(job.teams[0]), float(job.floors[0])
    top = float(job.A[0][problem.is_open[team]].max(initial=0))
    is_barred = top < job.A[0][problem.limits > 0].max(initial=0)
    teams = [team] if is_barred else []
    caveat = f" (caps of 0 keep {problem.labels.team(team)} off the rest)" if is_barred else ""
    if top < floor:
        raise InfeasibleError(
            f"{who} has a floor of {floor:.9g}, but its best throughput on the resources at hand"
            f"{caveat} is {top:.9g}, {top / floor:.1%} of it; lower the floor",
            jobs=[row],
            teams=teams,
        )
    if top == 0 and not job.evaluate("value", np.zeros(1))[0] > -np.inf:
        raise InfeasibleError(
            f"{who} can run nowhere: its throughput is 0 on every resource with a limit above 0"
            f"{caveat}, and its utility needs t > 0; drop the job, or use a utility that is finite "
            "at 0",
            jobs=[row],
            teams=teams,
        )
    largest = LARGEST_INPUT[real]
    raise OutOfRange(
        f"{who} has a throughput, demand, cost, weight, floor, count or parameter of extreme "
        f"size; rescale the input to lie between {1 / largest:g} and {largest:g}, or be 0"
    )


def _check_values(problem: Problem, row: int, job: Jobs) -> None:
    def require(name: str, values: np.ndarray, valid: Any, mend: str, shared: Any) -> None:
        valid = np.atleast_1d(valid & np.isfinite(values))
        if valid.all():
            return
        j = int(valid.argmin())
        index = [row, j] if name == "A" or valid.size > 1 else [row]
        where = name if shared.shape[0] < len(problem.jobs) else position(name, index)
        if problem.labels.jobs is not None and where != name:
            resource = f" on {problem.labels.resource(j)}" if len(index) == 2 else ""
            where += f", {problem.labels.job(row)}{resource},"
        raise ValueError(f"{where} is {np.atleast_1d(values)[j]}; {mend}")

    whole, finite = problem.jobs, "must be finite and"
    a, d, w, f, g = job.A[0], job.demands[0], job.weights[0], job.floors[0], job.group[0]
    require("A", a, a >= 0, f"throughputs {finite} 0 or more (0: it cannot run there)", whole.A)
    require("demands", d, d >= 0, f"demands {finite} 0 or more", whole.demands)
    require("costs", job.costs[0], job.costs[0] >= 0, f"costs {finite} 0 or more", whole.costs)
    require("weights", w, w > 0, f"weights {finite} positive", whole.weights)
    require("floors", f, f >= 0, f"floors {finite} 0 or more (0: no floor)", whole.floors)
    groups = len(job.parts)
    require("group", g, g in range(groups), f"it must be 0 to {groups - 1}", whole.group)
    part = job.parts[int(g)]
    accepted = np.all(part.form.accepts(part.padded_params()))
    for name, (value,) in part.params.items():
        alone = Part(part.form, dict.fromkeys(part.params, value))  # tells which one is at fault
        valid = accepted or part.form.accepts(alone.padded_params())
        mend = f"{name} must be finite" if accepted else f"{name} {finite} {part.form.domain}"
        require(name, value, valid, mend, whole.parts[int(g)].params[name])
