"""A round keeps its promises under any shares and lags, and not only under optimal plans.

Random shares spread far more jobs over several resources, where guarantees, classes and
budgets come into conflict.
"""

import math
import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from live_trials import RESOURCES, TEAMS, Cluster
from numballoc.cluster._rounds.queueing.fluid import Running, Terms
from numballoc.cluster._rounds.queueing.lags import Lags
from numballoc.cluster._rounds.queueing.next_round import next_round

PLANS, ROUNDS = 10, 5  # for a cluster, and for each of its plans


def random_cluster(seed):
    """Its record of the jobs and the limits is the judge of each round."""
    pick = random.Random(seed).choice

    def by_resource(values, one_in):
        return {j: pick(values) for j in RESOURCES if pick(range(one_in)) == 0}

    def job():
        speeds = {j: pick([0, 0, 0, 1, 1, 2, 3.7, 10]) for j in RESOURCES}
        own = {"demand": pick([1, 1, 1, 0.5, 2, 2, 3, 4]), "team": pick(TEAMS)}
        return own | {"throughputs": speeds, "weight": 1, "floor": 0}

    judge = Cluster()
    judge.start(
        limits=by_resource([2.5, 4, 6, 8], one_in=2),
        caps={team: by_resource([2, 3, 8], one_in=5) for team in TEAMS},
        min_run=pick([1, 1, 2, 3]),
        backfill=pick([True] * 5 + [False]),
        guaranteed=pick([1 / 2, 1 / 2, 1 / 4, 1 / 4, 0]),
        several=[job() for _ in range(pick(range(6, 17)))],
        spare=pick([math.inf, math.inf, 0, 3, 9]),
        has_terms=False,
        half_life=None,
    )
    judge.teardown()
    return judge


def random_fluid(fluid, judge, rng):
    fits = np.array([[judge.fits(job, j, {}) for j in RESOURCES] for job in judge.jobs])
    X = rng.random(fits.shape) * fits * (rng.random(fits.shape) < rng.choice([0.3, 0.6]))
    X /= np.maximum(X.sum(axis=1, keepdims=True), 1)
    X /= np.maximum((X * fluid.demands).sum(axis=0) / fluid.problem.limits, 1)
    n = len(X)
    priorities = rng.integers(rng.choice([1, 2, 3, 3]), size=n)
    terms = Terms.of(priorities, np.zeros(n), np.zeros(n, bool), np.zeros(n))
    return replace(fluid, X=X, terms=terms)


def check(seed):
    judge, rng = random_cluster(seed), np.random.default_rng(seed)
    _, planned = judge.both[0]._state.with_plan()
    running = Running(np.full(len(judge.jobs), -1), np.zeros(len(judge.jobs), int))
    for _ in range(PLANS):
        fluid = random_fluid(planned.fluid, judge, rng)
        judge.followed = SimpleNamespace(X=fluid.X)
        for job, priority in zip(judge.jobs.values(), fluid.terms.priorities, strict=True):
            job["priority"] = priority
        owed = rng.normal(size=fluid.X.shape) * (fluid.X > 0)
        lags = Lags(owed, fluid.by_team(owed))
        for _ in range(ROUNDS):
            lags, running = next_round(fluid, lags, running)
            places = zip(judge.jobs, running.resource, strict=True)
            judge.check_round({job: RESOURCES[j] for job, j in places if j >= 0})
