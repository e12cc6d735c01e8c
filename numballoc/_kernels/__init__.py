"""Arrays in, arrays out, with no knowledge of the driver.

A *sweep* is one pass over the jobs. There are three, which all run the mathematics of `hull` and
`forms` and return the totals of `layout`: `small` in NumPy, `cpu` on SIMD lanes, and `cuda`.

`hull`, `forms`, `elementary`, `layout`, `small`, `small_steps`, `corners`, `on_demand`, `kinds`,
`rounds`, `custom`, `fingerprint`, `fallback`, `pool` and `blas` are plain Python. The rest import
Numba.
"""
