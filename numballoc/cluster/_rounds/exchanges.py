"""Improves a round of unit demands by moving jobs along cycles of resources.

When every job and every resource is busy all the time, a greedy round can strand a job whose
resources went to jobs that had another choice, and no later round has room to make that up. The
round of greatest total urgency keeps up with any feasible X, and it is the one that has no cycle of
positive gain in this graph: a node for each link of the `Chains`, and an arc for each move.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._kernels import rounds
from ..._runtime.fallback import can_compile, load_compiled, or_uncompiled
from .filling import Claims, ranked

# With up to this many claims, a thousand rounds in Python take about as long as the compiler.
_FEW_CLAIMS = 1 << 14


def exchange(claims: Claims, urgency: np.ndarray, room: np.ndarray, granted: np.ndarray) -> None:
    """Changes `granted` and `room` along such cycles, moving each job at most once."""
    # A move for each claim: its job takes it up or, if it is the granted one, goes idle.
    held = granted[claims.job]
    idle = len(claims.chains.parent)
    is_held = held == np.arange(len(held))
    source = np.where(held < 0, idle, claims.link[held])
    target = np.where(is_held, idle, claims.link)
    gain = np.where(is_held, 0, urgency) - np.where(held < 0, 0, urgency[held])
    order = ranked(gain - gain.min() + 1)  # of all moves
    cancel_cycles = or_uncompiled(_compiled) if len(held) > _FEW_CLAIMS else rounds.cancel_cycles
    cancel_cycles(claims.job, source, target, gain, order, claims.chains.parent, room, granted)


def _compiled() -> Any:
    """It allocates and calls, and so cannot be a loop of `on_demand`."""
    if not can_compile():
        return rounds.cancel_cycles
    return load_compiled("_kernels.launch").compiled_cancel_cycles()
