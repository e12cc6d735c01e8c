"""The CUDA kernels. Importing them needs numba-cuda."""

from __future__ import annotations

from typing import Any

from numba import config

from ..._clock import pauses

if not config.ENABLE_CUDASIM:  # numba-cuda has a compiler, and events, of its own
    from numba.cuda.core import event

    class _Relay(event.Listener):
        def on_start(self, _: Any) -> None:
            pauses.begin()

        def on_end(self, _: Any) -> None:
            pauses.end()

    event.register("numba-cuda:compiler_lock", _Relay())
