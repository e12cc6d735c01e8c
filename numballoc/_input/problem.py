"""The input, checked once: its shapes here, its values by the kernels' first pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._errors import InfeasibleError, OutOfRange
from .._kernels.layout import LARGEST_INPUT
from .arrays import per_job, per_resource, position, real_array
from .jobs import Jobs, Part
from .labels import Labels, split_labels
from .utilities import MaxMin, Utility, as_utility

MAX_RESOURCES = 1024
UNLIMITED = 1e200  # a limit this large is taken as none, which keeps its worth from overflowing


@dataclass(frozen=True)
class Problem:
    jobs: Jobs
    limits: np.ndarray
    utility: Utility
    labels: Labels

    @property
    def is_max_min(self) -> bool:
        return isinstance(self.utility, MaxMin)

    @property
    def has_floors(self) -> bool:
        floors = self.jobs.floors
        return not isinstance(floors, np.ndarray) or len(floors) != 1 or bool(floors[0])

    def check_prices(self, prices: Any) -> np.ndarray:
        prices = self.labels.by_resource(prices, "prices")
        return per_resource(prices, "prices", len(self.limits), finite=True)


def make_problem(
    A: Any, R: Any, utility: Utility | str, demands: Any, weights: Any, floors: Any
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
    jobs = Jobs(
        A,
        column(demands, "demands", 1, m),
        column(weights, "weights", 1),
        column(floors, "floors", 0),
        np.ones(1),
        column(utility._group(), "group"),
        parts,
    )
    return Problem(jobs, per_resource(R, "R", m, finite=False), utility, labels)


def explain_fault(problem: Problem, row: int, job: Jobs, real: np.dtype) -> NoReturn:
    """Raises the error for the `job` in `row`, which a kernel has found to be unsound."""
    _check_values(problem, row, job)
    who = problem.labels.job(row)
    top, floor = float(job.A[0][problem.limits > 0].max(initial=0)), float(job.floors[0])
    if top < floor:
        raise InfeasibleError(
            f"{who} has a floor of {floor:.9g}, but its best throughput on the resources at hand "
            f"is {top:.9g}, {top / floor:.1%} of it; lower the floor",
            jobs=[row],
        )
    if top == 0 and not job.evaluate("value", np.zeros(1))[0] > -np.inf:
        raise InfeasibleError(
            f"{who} can run nowhere: its throughput is 0 on every resource with a limit above 0, "
            "and its utility needs t > 0; drop the job, or use a utility that is finite at 0",
            jobs=[row],
        )
    largest = LARGEST_INPUT[real]
    raise OutOfRange(
        f"{who} has a throughput, demand, weight, floor or parameter of extreme size; "
        f"rescale the input to lie between {1 / largest:g} and {largest:g}, or be 0"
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
    require("weights", w, w > 0, f"weights {finite} positive", whole.weights)
    require("floors", f, f >= 0, f"floors {finite} 0 or more (0: no floor)", whole.floors)
    groups = len(job.parts)
    require("group", g, g in range(groups), f"it must be 0 to {groups - 1}", whole.group)
    part = job.parts[int(g)]
    accepted = np.all(part.form.accepts(part.padded_params()))
    for name, (value,) in part.params.items():
        mend = f"{name} must be finite" if accepted else f"{name} {finite} 0 or more"
        require(name, value, accepted or value >= 0, mend, whole.parts[int(g)].params[name])
