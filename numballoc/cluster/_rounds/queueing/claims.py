"""A *claim* is a job's wish for a turn on one resource."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .fluid import Fluid, Running

Array = np.ndarray


class Claims(NamedTuple):
    entry: Array  # the flat index of its job and resource, in X
    job: Array
    resource: Array
    tie: Array  # a number that it shares with the job's claims on tied resources
    link: Array  # the first of its chain of limits
    demand: Array
    share: Array  # x, with that of the tied resources; 0 if the claim is outside the plan
    is_stay: Array  # whether the job ran on this resource in the last round

    @classmethod
    def at(cls, entry: Array, fluid: Fluid, running: Running) -> Claims:
        m = fluid.X.shape[1]
        job = entry // m
        resource = entry - job * m
        return cls(
            entry=entry,
            job=job,
            resource=resource,
            tie=fluid.first_tied.take(entry),
            link=fluid.chains.of_cell.take(fluid.problem.jobs.teams.take(job) * m + resource),
            demand=fluid.demands.take(entry),
            share=fluid.claimed.take(entry),
            is_stay=running.resource.take(job) == resource,
        )

    def take(self, index: Array) -> Claims:
        return Claims(*(column.take(index) for column in self))
