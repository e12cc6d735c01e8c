"""A primal-dual interior point for the working set of jobs.

Arrays in, arrays out: it knows no back end and no utility. Read `model` for the equations, `path`
for the method, and `newton` for its linear algebra. The formulas are in `pairs`, `jobs`, `limits`
and `tree`. They are written on the rows of tiles, so NumPy and SIMD code run the same source.
"""
