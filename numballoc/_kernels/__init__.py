"""Arrays in, arrays out, with no knowledge of the driver.

`hull`, `forms`, `elementary`, `layout`, `small`, `small_steps`, `corners`, `on_demand`, `kinds`,
`rounds`, `custom`, `fingerprint`, `fallback`, `pool` and `blas` are plain Python. The rest import
Numba.
"""
