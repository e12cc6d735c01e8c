"""A primal-dual interior point for the jobs that the prices leave undecided.

Arrays in, arrays out: it knows no back end and no utility. Read `model` for the equations, `path`
for the method, and `newton` for its linear algebra. The loops are in `jobs`, `limits` and `pairs`.
They allocate nothing, and write into the arrays that are their last arguments.
"""
