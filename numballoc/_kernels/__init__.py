"""Arrays in, arrays out, with no knowledge of the driver.

`hull`, `forms`, `elementary`, `layout` and `uncompiled` are plain Python. The rest import Numba.
"""
