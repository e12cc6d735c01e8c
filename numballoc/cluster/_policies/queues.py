"""The baselines that serve a queue. They plan only the next round, so only a scheduler has them."""

from __future__ import annotations

import numpy as np

from ..._input.problem import Problem
from .._plan import Plan
from .._rounds.chains import Chains
from .._rounds.queueing.packing import Packing
from .shared.fixed_split import fixed_split
from .shared.policy import Policy, Request

Array = np.ndarray


def _first_come(problem: Problem, request: Request) -> Plan:
    """No room is kept for a job that does not fit, so later ones may pass it."""
    return _serve(problem, np.zeros(len(problem.jobs)), request.records["resource"])


def _least_served(problem: Problem, request: Request) -> Plan:
    return _serve(problem, request.records["held"], request.records["resource"])


def _serve(problem: Problem, keys: Array, running: Array) -> Plan:
    """Each job in turn takes its fastest resource that has room, if any has.

    The jobs go by their `keys`, and then by arrival. Of equal resources, one stays where it is.
    """
    jobs = problem.jobs
    job, resource = np.divmod(np.flatnonzero(jobs.A), len(problem.limits))
    order = np.lexsort([resource != running[job], -jobs.A[job, resource], job, keys[job]])
    chains = Chains.of(problem, jobs.A)
    link = chains.of_cell[jobs.teams[job], resource]
    packing = Packing(job, link, jobs.demands[job, resource], len(jobs), chains)
    granted = packing.fill(order, packing.nothing())
    granted = granted[granted >= 0]
    X = np.zeros(jobs.A.shape)
    X[job[granted], resource[granted]] = 1
    return fixed_split(problem, X)


_QUEUE = Policy(None, _first_come, optimises=False, backfill=False, plans_one_round=True)
FIFO = _QUEUE._replace(aliases=("fifo",), never_stops=True)
LEAST_SERVED = _QUEUE._replace(schedule=_least_served, aliases=("least-served",))
