"""Arrays in, arrays out, with no knowledge of the driver.

A *sweep* is one pass over the jobs. There are three, which all run the mathematics of `hull` and
`forms` and return the totals of `layout`: `small` in NumPy, `cpu` on SIMD lanes, and `cuda`.

`cpu`, `launch`, `lowering`, `custom_compiled`, `simd` and `cuda` import Numba. The rest are plain
Python.
"""
