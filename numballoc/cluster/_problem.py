"""The solver's `Problem`, as the policies, the rounds and the scheduler hold it.

Its arrays are float64, on the host, and checked. Its demands are (n, m) and its teams (n,), so that
they can be indexed by job. It is about the cluster only, until a policy gives it a utility.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._input.arrays import on_host, per_job, per_resource
from .._input.jobs import Jobs, Part
from .._input.labels import Labels, require_all, split_labels
from .._input.problem import Organisation, Problem, as_table, organised, plain_problem
from .._input.tree import Tree
from .._input.utilities import Linear, Utility, as_utility

Array = np.ndarray


def make_cluster(A: Array, demands: Array, limits: Array, labels: Labels) -> Problem:
    """Without teams, from arrays that need no check."""
    utility = Linear()
    jobs = Jobs(
        A=A,
        demands=demands,
        costs=np.zeros((1, 1)),
        weights=np.ones(1),
        floors=np.zeros(1),
        counts=np.ones(1),
        group=np.zeros(1),
        teams=np.zeros(len(A), np.intp),
        parts=utility._parts(),
    )
    return plain_problem(jobs, limits, utility, labels)


def read_problem(
    table: Any, name: str, R: Any, demands: Any, organisation: Organisation
) -> Problem:
    """`table` becomes its A. The rounds pass X, which is all they know of where a job can run."""
    A, labels = split_labels(table, name)
    A = on_host(A, name)
    R = labels.by_resource(R, "R")
    A = as_table(A, name, R)
    n, m = A.shape
    if m == 0:
        raise ValueError(f"{name} has shape {A.shape}; give a column per resource")
    limits = per_resource(R, "R", m, finite=False)
    demands = labels.by_job(1 if demands is None else demands, "demands")
    demands = per_job(on_host(demands, "demands"), "demands", n, m)
    for array, its_name in ((A, name), (demands, "demands")):
        require(np.isfinite(array) & (array >= 0), array, its_name, "finite and 0 or more", labels)
    demands = np.broadcast_to(demands, (n, m))

    problem = organised(make_cluster(A, demands, limits, labels._replace(teams=None)), organisation)
    return with_jobs(problem, teams=np.asarray(problem.jobs.teams) + np.zeros(n, np.intp))


def require(valid: Array, array: Array, name: str, rule: str, labels: Labels) -> None:
    require_all(valid, array, name, f"it must be {rule}", labels)


def name_jobs(labels: Labels, rows: list[int]) -> str:
    return labels.job(rows[0]) + (f" and {len(rows) - 1} more" if rows[1:] else "")


def with_jobs(problem: Problem, **fields: Any) -> Problem:
    """With these fields of its `Jobs` replaced."""
    return replace(problem, jobs=replace(problem.jobs, **fields))


def with_utility(problem: Problem, utility: Utility | str) -> Problem:
    """The utility's parameters must be in the order of the jobs."""
    utility = as_utility(utility)
    n = len(problem.jobs)
    parts = tuple(
        Part(form, {name: per_job(value, name, n) for name, value in params.items()})
        for form, params in utility._parts()
    )
    return replace(with_jobs(problem, parts=parts), utility=utility)


def of_rows(problem: Problem, rows: Array) -> Problem:
    """Only these jobs, in rising order, without their labels.

    It must not have a policy's weights or floors yet.
    """
    jobs = problem.jobs
    if len(rows) < len(jobs):
        A, demands = jobs.A.take(rows, axis=0), jobs.demands.take(rows, axis=0)
        problem = with_jobs(problem, A=A, demands=demands, teams=jobs.teams[rows])
    is_labelled = problem.labels.jobs is not None
    return replace(problem, labels=problem.labels._replace(jobs=None)) if is_labelled else problem


def put_rows(table: Array, rows: Array, values: Array) -> Array:
    """The table with these values in its `rows`, which are in rising order. It may be changed."""
    if len(rows) == len(table):
        return values
    table[rows] = values
    return table


def without_teams(problem: Problem) -> Problem:
    """Its budgets must all be for the whole cluster."""
    return replace(
        with_jobs(problem, teams=np.zeros(len(problem.jobs), np.intp)),
        labels=problem.labels._replace(teams=None),
        caps=np.full((1, len(problem.limits)), np.inf),
        tree=Tree.flat(1),
        guarantees=None,
    )


def zero_where_too_wide(problem: Problem) -> Problem:
    """With a throughput of 0 wherever a job's demand is above a whole limit."""
    jobs = problem.jobs
    most = most_held(problem)
    return with_jobs(problem, A=jobs.A * ((jobs.demands <= most) & (most > 0)))


def most_held(problem: Problem) -> Array:
    """The most of each resource that each job could hold at once."""
    most = problem.most_by_team
    return most if len(most) == 1 else most.take(problem.jobs.teams, axis=0)


def first_exceeded(problem: Problem, row: int, j: int) -> tuple[int, float]:
    """The first limit that a job's demand on a resource exceeds, and the units that it allows."""
    limits = problem.all_limits()
    positions, _, rates = limits.entries(problem.jobs.teams[[row]], np.array([j]))
    most = limits.supply[positions] / rates
    first = np.lexsort([positions, problem.jobs.demands[row, j] <= most])[0]
    return int(positions[first]), float(most[first])


def team_usage(problem: Problem, X: Array) -> Array:
    """What each team's own jobs hold."""
    held = (X * problem.jobs.demands).T
    columns = [np.bincount(problem.jobs.teams, column, len(problem.caps)) for column in held]
    return np.array(columns, float).T
