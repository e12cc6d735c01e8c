"""The loops of `cluster.rounds` that NumPy cannot express. Python runs them too, for few claims."""

from __future__ import annotations

from typing import Any

import numpy as np

from .on_demand import scalar_loop

# What a move must gain, in rounds. Smaller gains can wait until they have grown.
_TOLL = 0.25
# In place of a move: an arc that takes a spare unit, one that leaves a unit spare, and no move.
_TAKE = -3
_LEAVE = -2
_NONE = -1


def fill(
    job: Any, place: Any, demand: Any, order: Any, above: Any, room: Any, granted: Any
) -> None:
    """Grants each claim in `order` whose job has none yet, if there is room in and `above` it."""
    for c in order:
        if demand[c] <= room[place[c]] and granted[job[c]] < 0:
            outer = above[place[c]]
            if demand[c] <= room[outer]:
                room[place[c]] -= demand[c]
                room[outer] -= demand[c]
                granted[job[c]] = c


@scalar_loop
def fill_and_reserve(
    job: Any,
    place: Any,
    demand: Any,
    is_running: Any,
    must_go_on: Any,
    above: Any,
    room_now: Any,
    room_later: Any,
    has_reserved: Any,
    granted: Any,
) -> None:
    """Grants claims, which come most urgent first. `cluster._runs` explains the two rooms.

    A claim draws on two limits: its `place`, a team's cap or a resource, and the one `above` that.
    The first pass keeps the jobs that must go on. In the second, each job reserves at most once.
    """
    for c in range(len(job)):
        inner = place[c]
        outer = above[place[c]]
        if must_go_on[c] and demand[c] <= min(room_now[inner], room_now[outer]):
            room_now[inner] -= demand[c]
            room_now[outer] -= demand[c]
            granted[job[c]] = c

    for c in range(len(job)):
        i = job[c]
        inner = place[c]
        outer = above[place[c]]
        if granted[i] >= 0 and granted[i] != c:
            continue
        reserves = not has_reserved[i] and demand[c] <= min(room_later[inner], room_later[outer])
        if reserves:
            room_later[inner] -= demand[c]
            room_later[outer] -= demand[c]
            has_reserved[i] = True
        may_run = granted[i] < 0 and (reserves or is_running[c])
        if may_run and demand[c] <= min(room_now[inner], room_now[outer]):
            room_now[inner] -= demand[c]
            room_now[outer] -= demand[c]
            granted[i] = c


def cancel_cycles(
    job: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    gain: np.ndarray,
    order: np.ndarray,
    above: np.ndarray,
    room: np.ndarray,
    granted: np.ndarray,
) -> None:
    """Makes the moves on each gainful cycle, taking them in `order`."""
    idle = len(above)
    # Moves between the same two nodes share an arc, on which they queue by falling gain.
    front = np.full((idle + 1, idle + 1), _NONE, np.int32)
    behind = np.empty(len(job), np.int32)
    for move in order[::-1]:
        behind[move] = front[source[move], target[move]]
        front[source[move], target[move]] = move
    arcs = [(u, v, int(front[u, v])) for u, v in zip(*np.nonzero(front != _NONE))]  # noqa: B905
    arcs += [(j, above[j], _TAKE) for j in range(idle)]
    arcs += [(above[j], j, _LEAVE) for j in range(idle)]
    tail, head, best = np.array(arcs).T.copy()
    moved = np.zeros(len(granted), np.bool_)
    worth = np.empty(len(arcs))

    def appraise(arc: int) -> float:
        while best[arc] >= 0 and moved[job[best[arc]]]:
            best[arc] = behind[best[arc]]
        if best[arc] == _NONE or (best[arc] == _TAKE and room[tail[arc]] < 1):
            return -np.inf
        return (gain[best[arc]] if best[arc] >= 0 else 0.0) - _TOLL

    cycle = np.empty(idle + 1, np.intp)
    scratch = np.empty((2, idle + 1), np.intp)
    while True:
        for arc in range(len(arcs)):
            worth[arc] = appraise(arc)
        length = gainful_cycle(tail, head, worth, np.zeros(idle + 1), scratch, cycle)
        if length == 0:
            return
        total = np.inf
        while total > 0:
            for arc in cycle[:length]:
                move = best[arc]
                if move == _TAKE:
                    room[tail[arc]] -= 1
                elif move == _LEAVE:
                    room[head[arc]] += 1
                else:
                    granted[job[move]] = -1 if head[arc] == idle else move
                    moved[job[move]] = True
            total = 0.0
            for arc in cycle[:length]:
                total += appraise(arc)


def gainful_cycle(
    tail: np.ndarray,
    head: np.ndarray,
    worth: np.ndarray,
    reach: np.ndarray,
    scratch: np.ndarray,
    cycle: np.ndarray,
) -> int:
    """Bellman-Ford. Writes the arcs of a cycle of positive worth; returns how many, or 0."""
    arrival = scratch[0]
    visitor = scratch[1]
    arrival[:] = -1
    for _ in range(len(reach) + 1):
        improved = False
        for arc in range(len(worth)):
            if reach[tail[arc]] + worth[arc] > reach[head[arc]] + 1e-9:
                reach[head[arc]] = reach[tail[arc]] + worth[arc]
                arrival[head[arc]] = arc
                improved = True
        if not improved:
            break
        visitor[:] = -1
        for start in range(len(reach)):
            node = start
            while visitor[node] < 0 and arrival[node] >= 0:
                visitor[node] = start
                node = tail[arrival[node]]
            if visitor[node] == start:
                cycle[0] = arrival[node]
                length = 1
                while tail[cycle[length - 1]] != node:
                    cycle[length] = arrival[tail[cycle[length - 1]]]
                    length += 1
                return length
    return 0
