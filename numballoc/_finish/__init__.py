"""A primal-dual interior point for the jobs that the prices leave undecided.

Arrays in, arrays out: it knows no back end and no utility. Read `model` for the equations, then
`path` for the method, `newton` for its linear algebra, and `loops` for the work on each job.
"""
