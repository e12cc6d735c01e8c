"""Improves a round of unit demands by moving jobs along cycles of resources.

When every job and every resource is busy all the time, a greedy round can strand a job whose
resources went to jobs that had another choice, and no later round has room to make that up. The
round of greatest total urgency keeps up with any feasible X, and it is the one that has no gainful
cycle in this graph: a node for each place of the `Claims`, and an arc for each move.
"""

from __future__ import annotations

import numpy as np

from .._kernels import rounds
from ._filling import Claims, ranked


def exchange(claims: Claims, urgency: np.ndarray, room: np.ndarray, granted: np.ndarray) -> None:
    """Changes `granted` and `room` along gainful cycles, moving each job at most once."""
    # A move for each claim: its job takes it up or, if it is the granted one, goes idle.
    held = granted[claims.job]
    idle = len(claims.above)
    is_held = held == np.arange(len(held))
    source = np.where(held < 0, idle, claims.place[held])
    target = np.where(is_held, idle, claims.place)
    gain = np.where(is_held, 0, urgency) - np.where(held < 0, 0, urgency[held])
    order = ranked(gain - gain.min() + 1)
    loop = claims.compiled("exchanger") or rounds.cancel_cycles
    loop(claims.job, source, target, gain, order, claims.above, room, granted)
