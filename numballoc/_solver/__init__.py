"""The solver. It sees only prices, totals and a working set of jobs.

`driver` takes a problem through the `loop`, whose stages are in `search`, `exact` and `interior`.
They all work on a dual function from `dual`. `levels` calls the loop several times.
"""
