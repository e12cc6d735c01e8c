"""Rounds by hierarchical fair queueing, as in WF2Q and EEVDF.

A plan is a fluid schedule, and the rounds are its packet version. A packet is a *turn*: several
rounds on one resource. Each job and each team has a *lag*: what it was planned, less what it had.
From its lag follows when its next turn is *due*, and the earliest due date is served first.

Each *class* of jobs, those of one priority, has lags of its own, and goes before all lower ones.

- `fluid` is the plan, with the settings of its rounds.
- `lags` keeps the lags, and `turns` makes due dates of them.
- `claims` are the jobs' wishes for turns, and `order` ranks them by job and by team.
- `packing` grants claims in an order, within the limits and the guarantees.
- `moves` takes back the moves by which nobody gains.
- `granting` joins those two, and keeps the minimum runs.
- `backfill` finds room for the jobs that would wait.
- `next_round` is the whole round.
"""
