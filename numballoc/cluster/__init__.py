"""Scheduling a cluster: policies that plan time shares, and rounds that carry them out.

A `Scheduler` joins the two, while jobs come and go.

Every policy takes these arguments, and returns a `Plan`:

- ``A``: (n, m) throughput of each job on each resource; 0 where it cannot run. If it is a
  DataFrame, the other arguments are matched to it by label.
- ``R``: (m,) supply of each resource, from 0 to inf.
- ``demands``: (n,) or (n, m) units of a resource that a job holds while it runs. A job gets no
  share of a resource whose whole limit, or its team's cap, is below its demand.
- ``teams``, ``caps`` and ``guarantees``: quotas, as for `numballoc.solve`. The baselines take no
  guarantees.
- ``**options``: any of ``tol``, ``exact``, ``prices``, ``max_iter``, ``time_limit``, ``method``,
  ``device``, ``callback`` and ``verbose``, as for `numballoc.solve`. The baselines take none.

Wherever a per-job array is taken, a scalar is too.
"""

from ._cost import min_cost
from ._fairness import (
    hierarchical_fairness,
    isolated,
    max_min_fairness,
    proportional,
    proportional_fairness,
    water_filling,
)
from ._plan import Plan
from ._rounds.rounds import Rounds, rounds
from ._scheduler.scheduler import Scheduler
from ._work import finish_time_fairness, max_throughput_per_cost, min_makespan

__all__ = [
    "Plan",
    "Rounds",
    "Scheduler",
    "finish_time_fairness",
    "hierarchical_fairness",
    "isolated",
    "max_min_fairness",
    "max_throughput_per_cost",
    "min_cost",
    "min_makespan",
    "proportional",
    "proportional_fairness",
    "rounds",
    "water_filling",
]
