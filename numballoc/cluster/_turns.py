"""Rounds that follow the shares as closely as they can, however often that moves a job."""

from __future__ import annotations

import numpy as np

from ._exchanges import exchange
from ._filling import Claims, Places, accrue, fill, settle
from ._inputs import Inputs

# By how much X may overstep a limit or a job's time: the rounding of float32, with a margin.
SHARE_ROUNDING = 1e-5
# The lag, in rounds, beyond which greedy filling is not trusted to catch up.
_OVERDUE = 2.0


class Turns:
    """The table's values are the shares X."""

    def __init__(self, table: Inputs, owed: np.ndarray) -> None:
        X = table.values
        places = Places.of(table)
        job, resource = map(np.ascontiguousarray, np.nonzero(X))
        shares = X[job, resource]
        demands = table.demands[job, resource]
        job_shares = np.bincount(job, shares).take(job)
        place = places.of_cell[table.teams[job], resource]
        self._claims = Claims(job, resource, shares, demands, job_shares, place, places.above)
        self._room = places.room
        slots = _slots(self._claims, self._room)
        self._is_matching = slots is not None
        if slots is not None:
            self._claims = self._claims._replace(demand=np.ones(len(job)))
            self._room = slots
        self._carried = owed
        self._lag = owed[job, resource]

    def owed(self) -> np.ndarray:
        owed = self._carried.copy()
        owed[self._claims.job, self._claims.resource] = self._lag
        return owed

    def next_round(self) -> np.ndarray:
        claims = self._claims
        lag = self._lag
        room = self._room.copy()
        # Packing unequal demands loses some capacity; relative lags spread that loss in proportion.
        urgency = accrue(claims, lag, not self._is_matching)
        granted = fill(claims, urgency, room, len(self._carried))
        if self._is_matching and lag.max(initial=0) > _OVERDUE:
            exchange(claims, urgency, room, granted)
        return settle(claims, granted, lag)


def _slots(claims: Claims, room: np.ndarray) -> np.ndarray | None:
    """How many jobs each place holds, if that is the same for any of its jobs and X keeps to it.

    X is then a mixture of rounds, each a matching of jobs to slots, and can be followed exactly.
    """
    places = np.append(claims.place, claims.above[claims.place])
    size = np.zeros(len(room))
    demands = np.tile(claims.demand, 2)
    size[places] = demands
    if ((demands != size[places]) & np.isfinite(room)[places]).any():
        return None
    slots = np.floor(np.divide(room, size, out=np.full(len(room), np.inf), where=size > 0))
    load = np.bincount(places, np.tile(claims.share, 2), len(room))
    return slots if (load <= slots * (1 + SHARE_ROUNDING)).all() else None
