"""Scheduling a cluster: policies that plan time shares, and rounds that carry them out.

A `Scheduler` joins the two, while jobs come and go. `simulate` replays a trace on one.

Every policy takes these arguments, and returns a `Plan`:

- ``A``: (n, m) throughput of each job on each resource; 0 where it cannot run. If it is a
  DataFrame, the other arguments are matched to it by label.
- ``R``: (m,) supply of each resource, from 0 to inf.
- ``demands``: (n,) or (n, m) units of a resource that a job holds while it runs. A job gets no
  share of a resource where its demand alone would exceed a supply, a cap or a budget.
- ``teams``, ``caps``, ``guarantees``, ``parents`` and ``budgets``: as for `numballoc.solve`. The
  baselines take no guarantees.
- ``**options``: any of ``tol``, ``exact``, ``prices``, ``max_iter``, ``time_limit``, ``method``,
  ``device``, ``callback`` and ``verbose``, as for `numballoc.solve`. The baselines take none.

Wherever a per-job array is taken, a scalar is too.
"""

from .._files.read_trace import Trace, read_trace
from ._plan import Plan
from ._policies.finish_time_fairness import finish_time_fairness
from ._policies.hierarchical_fairness import hierarchical_fairness
from ._policies.isolated import isolated
from ._policies.max_min_fairness import max_min_fairness
from ._policies.max_throughput_per_cost import max_throughput_per_cost
from ._policies.min_cost import min_cost
from ._policies.min_makespan import min_makespan
from ._policies.proportional import proportional
from ._policies.proportional_fairness import proportional_fairness
from ._policies.shortest_first import shortest_first
from ._policies.water_filling import water_filling
from ._replay.example import example_trace
from ._replay.replay import Replay
from ._replay.simulating import simulate
from ._rounds.rounds import Rounds, rounds
from ._scheduler.scheduler import Scheduler

__all__ = [
    "Plan",
    "Replay",
    "Rounds",
    "Scheduler",
    "Trace",
    "example_trace",
    "finish_time_fairness",
    "hierarchical_fairness",
    "isolated",
    "max_min_fairness",
    "max_throughput_per_cost",
    "min_cost",
    "min_makespan",
    "proportional",
    "proportional_fairness",
    "read_trace",
    "rounds",
    "shortest_first",
    "simulate",
    "water_filling",
]
