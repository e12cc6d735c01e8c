"""Compiling, the cache, threads, BLAS and the clock. Only `compiling` imports Numba."""
