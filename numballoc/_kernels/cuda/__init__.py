"""The CUDA kernels. Importing them needs numba-cuda."""

from numba import config

from ..._runtime.compiling import pause_clock_during

if not config.ENABLE_CUDASIM:  # numba-cuda has a compiler, and events, of its own
    from numba.cuda.core import event

    pause_clock_during(event, "numba-cuda:compiler_lock")
