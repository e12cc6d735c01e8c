"""From time shares to a schedule: who runs where in each round."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._input.arrays import on_host
from ._exchanges import exchange
from ._filling import Claims, accrue, fill, settle
from ._inputs import Inputs, read_inputs, require

# By how much X may overstep a limit or a job's time: the rounding of float32, with a margin.
_SHARE_ROUNDING = 1e-5
# Lets three demands of 0.1 fit a limit of 0.3.
_SUM_ROUNDING = 1e-12
# The lag, in rounds, beyond which greedy filling is not trusted to catch up.
_OVERDUE = 2.0


class Rounds(Iterator[np.ndarray]):
    """An endless iterator over the rounds of a schedule. Make one with `rounds`."""

    def __init__(self, table: Inputs, owed: np.ndarray) -> None:
        X, m = table.values, len(table.limits)
        job, resource = map(np.ascontiguousarray, np.nonzero(X))
        shares, demands = X[job, resource], table.demands[job, resource]
        is_capped, places = table.caps < table.limits, np.resize(np.arange(m), table.caps.shape)
        idle = m + np.count_nonzero(is_capped)
        above, places[is_capped] = np.append([idle] * m, places[is_capped]), np.arange(m, idle)
        job_shares, place = np.bincount(job, shares).take(job), places[table.teams[job], resource]
        self._claims = Claims(job, resource, shares, demands, job_shares, place, above)
        self._room = np.r_[table.limits, table.caps[is_capped], np.inf] * (1 + _SUM_ROUNDING)
        slots = _slots(self._claims, self._room)
        self._is_matching = slots is not None
        if slots is not None:
            self._claims, self._room = self._claims._replace(demand=np.ones(len(job))), slots
        self._carried, self._lag = owed, owed[job, resource]

    def __next__(self) -> np.ndarray:
        claims, lag, room = self._claims, self._lag, self._room.copy()
        # Packing unequal demands loses some capacity; relative lags spread that loss in proportion.
        urgency = accrue(claims, lag, not self._is_matching)
        granted = fill(claims, urgency, room, len(self._carried))
        if self._is_matching and lag.max(initial=0) > _OVERDUE:
            exchange(claims, urgency, room, granted)
        return settle(claims, granted, lag)

    @property
    def owed(self) -> np.ndarray:
        """(n, m) rounds that each job is behind on each resource; negative where it is ahead.

        It is what was carried in, plus X for each round so far, less the rounds that the job ran.
        Each reading is a new array.
        """
        owed = self._carried.copy()
        owed[self._claims.job, self._claims.resource] = self._lag
        return owed


def rounds(
    X: Any, R: Any, demands: Any = None, *, owed: Any = None, teams: Any = None, caps: Any = None
) -> Rounds:
    """Turns time shares into an endless sequence of rounds.

    No round exceeds a limit or a cap, splits a job's demand, or puts a job where its share is 0.
    Jobs that are furthest behind go first, so equal jobs take turns. With unit demands, and whole
    limits and caps, the fraction of rounds that a job spends on a resource tends to its share.
    Other demands may not pack as tightly as X assumes, and jobs then fall behind in proportion.

    Args:
        X: (n, m) time shares, such as those of a `Plan` or `Result`. If it is a DataFrame, the
            other arguments are matched to it by label.
        R: (m,) supply of each resource, from 0 to inf.
        demands: (n,) or (n, m) units of a resource that a job holds while it runs.
        owed: (n, m) rounds carried over: the rows of an earlier `Rounds.owed` for jobs that stay,
            and zeros for new ones. What is owed where the share is now 0 is kept but not served.
        teams: (n,) labels, as for `numballoc.solve`.
        caps: (teams, m) the most of each resource that a team may hold in a round.

    Returns:
        An iterator. Each item is a new (n,) integer array: each job's resource, or -1 if it waits.

    Raises:
        ValueError: The input is invalid, X is not feasible, or a job has a share of a resource
            whose whole limit or cap is below its demand.
        TypeError: An argument has the wrong type.
    """
    if isinstance(R, Mapping) and not hasattr(X, "columns"):
        raise TypeError("R has labels but X has none; make X a DataFrame, or R a list")
    table = read_inputs(X, "X", R, demands, teams, caps)
    _check_shares(table)
    return Rounds(table, np.zeros(table.values.shape) if owed is None else _read_owed(owed, table))


def _check_shares(table: Inputs) -> None:
    X, limits, demands, labels, teams, caps, _ = table
    if (too_large := (X > 0) & (demands > table.most_held())).any():
        i, j = map(int, np.argwhere(too_large)[0])
        bar = f"the whole limit of {limits[j]:.15g}"
        if demands[i, j] <= limits[j]:
            bar = f"the cap of {labels.team(teams[i])}, {caps[teams[i], j]:.15g}"
        raise ValueError(
            f"{labels.job(i)} has a share of {labels.resource(j)}, but its demand of "
            f"{demands[i, j]:.15g} is above {bar}, so it can never run there; set its throughput "
            "there to 0 and solve again"
        )
    if (time := X.sum(axis=1)).max(initial=0) > 1 + _SHARE_ROUNDING:
        i = int(time.argmax())
        raise ValueError(f"the shares of {labels.job(i)} add up to {time[i]:g}; the most is 1")
    usage = (X * demands).sum(axis=0)
    if (over := usage > limits * (1 + _SHARE_ROUNDING)).any():
        j = int(over.argmax())
        raise ValueError(
            f"X uses {usage[j]:g} of {labels.resource(j)}, above its limit of {limits[j]:g}; "
            "pass the R and demands that X was solved for"
        )
    if np.isfinite(caps).any():
        held = table.team_usage(X)
        for k, j in np.argwhere(held > caps * (1 + _SHARE_ROUNDING)):
            raise ValueError(
                f"X gives {labels.team(k)} {held[k, j]:g} of {labels.resource(j)}, above its cap "
                f"of {caps[k, j]:g}; pass the teams and caps that X was solved for"
            )


def _read_owed(owed: Any, table: Inputs) -> np.ndarray:
    owed, shape = on_host(table.labels.by_job(owed, "owed"), "owed"), table.values.shape
    if owed.shape != shape:
        raise ValueError(
            f"owed has shape {owed.shape}, but X has {shape}; drop the rows of jobs that left, "
            "and add a row of zeros for each that arrived"
        )
    # Past this size, float64 cannot count single rounds.
    require(np.abs(owed) < 1e15, owed, "owed", "a number of rounds below 1e15", table.labels)
    return owed


def _slots(claims: Claims, room: np.ndarray) -> np.ndarray | None:
    """How many jobs each place holds, if that is the same for any of its jobs and X keeps to it.

    X is then a mixture of rounds, each a matching of jobs to slots, and can be followed exactly.
    """
    places = np.append(claims.place, claims.above[claims.place])
    size, demands = np.zeros(len(room)), np.tile(claims.demand, 2)
    size[places] = demands
    if ((demands != size[places]) & np.isfinite(room)[places]).any():
        return None
    slots = np.floor(np.divide(room, size, out=np.full(len(room), np.inf), where=size > 0))
    load = np.bincount(places, np.tile(claims.share, 2), len(room))
    return slots if (load <= slots * (1 + _SHARE_ROUNDING)).all() else None
