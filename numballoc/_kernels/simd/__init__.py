"""A SIMD type for Numba, with its log and exp, its memory, and loops over tiles of jobs."""
