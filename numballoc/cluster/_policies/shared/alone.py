"""Each team on its guarantee alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._input.labels import Labels
from ...._input.problem import Problem
from ..._problem import make_cluster


def teams_alone(problem: Problem) -> Iterator[tuple[np.ndarray, Problem]]:
    """For each team, the rows that can run on its guarantee, with that as their supply."""
    assert problem.guarantees is not None
    jobs = problem.jobs
    no_caps = np.full((1, len(problem.limits)), np.inf)
    ends = np.cumsum(np.bincount(jobs.teams, minlength=len(problem.guarantees)))
    members = np.split(np.argsort(jobs.teams, kind="stable"), ends[:-1])
    for rows, supply in zip(members, problem.guarantees, strict=True):
        rows = rows[jobs.A[rows][:, supply > 0].any(axis=1)]
        if len(rows):
            A = jobs.A[rows] * (supply > 0)
            teams = np.zeros(len(rows), np.intp)
            yield rows, make_cluster(A, jobs.demands[rows], teams, supply, no_caps, None, Labels())
