"""When the next turn is due. One formula serves a job, a team and the whole cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .fluid import quotient

Array = np.ndarray

# In rounds: more than the rounding of a lag, and less than any difference that matters.
NEGLIGIBLE = 1e-4


class Turns(NamedTuple):
    due: Array  # the rounds until a turn must begin; below 0 if it is overdue
    is_eligible: Array  # whether the fluid schedule begins it by the end of this round

    def take(self, index: Array) -> Turns:
        return Turns(self.due.take(index), self.is_eligible.take(index))


def next_turns(
    lag: Array,
    planned: Array,
    others: Array | float,
    demand: Array | float,
    goes_on: Array,
    T: Array,
) -> Turns:
    """Of a job or a team that is `planned` some units, and asks for `demand` beside its `others`.

    It would then hold an excess over its plan, for T rounds. The turn is due when its lag, which
    grows by `planned` in each round of waiting, can pay for that:

        due = (T * excess - lag) / planned

    For a job with the share x, that is (T (1 - x) - lag) / x. So one that should always run is
    always due, and a new one with a small share is due only much later.

    A job that `goes_on` where it is running asks for only one more round of its own excess. So it
    is as due for its T-th round as it was for its first, and that is what makes its turn last T:

        needed = T * excess - (T - 1) * own_excess * goes_on        due = (needed - lag) / planned

    A turn may be taken before it is due. It is eligible once the lag, with this round's share, pays
    for all that is needed but the turn's own excess:

        lag + share > needed - T * own_excess
    """
    excess = others + demand - planned
    own_excess = np.clip(excess, 0, demand)
    needed = T * excess - (T - 1) * own_excess * goes_on
    due = quotient(needed - lag, planned, by_zero=np.inf)
    of_this_round = (1 - NEGLIGIBLE) * np.minimum(planned, demand)
    is_eligible = (lag + of_this_round > needed - T * own_excess) & (planned > 0)
    return Turns(due, is_eligible)
