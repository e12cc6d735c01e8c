"""The loops of `cluster.rounds` that NumPy cannot express.

Claim c is the wish of `job[c]` for `demand[c]` units under `limit[c]`, and so under that limit's
`parent` too; see `cluster._filling`. `granted` has each job's claim, or -1 if it waits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .on_demand import scalar_loop

# What a move must gain, in rounds. Smaller gains can wait until they have grown.
_LEAST_GAIN = 0.25
# What an arc may have in place of a move:
_TAKE = -3  # it takes a spare unit
_LEAVE = -2  # it leaves a unit spare
_NONE = -1


@scalar_loop
def fill(
    job: Any, limit: Any, demand: Any, order: Any, parent: Any, room: Any, granted: Any
) -> None:
    """Grants each claim in `order` whose job has none yet, if both its limits have room."""
    for c in order:
        if demand[c] <= room[limit[c]] and granted[job[c]] < 0:
            outer = parent[limit[c]]
            if demand[c] <= room[outer]:
                room[limit[c]] -= demand[c]
                room[outer] -= demand[c]
                granted[job[c]] = c


@scalar_loop
def fill_and_reserve(
    job: Any,
    limit: Any,
    demand: Any,
    is_running: Any,
    must_go_on: Any,
    parent: Any,
    room_now: Any,
    room_later: Any,
    has_reserved: Any,
    granted: Any,
) -> None:
    """Grants claims, which come most urgent first. `cluster._runs` explains the two rooms.

    The first pass keeps the jobs that must go on. In the second, each job reserves at most once.
    """
    for c in range(len(job)):
        inner = limit[c]
        outer = parent[limit[c]]
        if must_go_on[c] and demand[c] <= min(room_now[inner], room_now[outer]):
            room_now[inner] -= demand[c]
            room_now[outer] -= demand[c]
            granted[job[c]] = c

    for c in range(len(job)):
        i = job[c]
        inner = limit[c]
        outer = parent[limit[c]]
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
    parent: np.ndarray,
    room: np.ndarray,
    granted: np.ndarray,
) -> None:
    """Makes the moves on each cycle of positive gain, in a graph of limits and idleness.

    A move takes its `job` from the node `source` to `target`. Other arcs take a spare unit of a
    limit from its parent, or leave one. So the moves on a cycle keep every limit. Each arc gains
    _LEAST_GAIN less than its move, no job moves twice, and `order` has the moves by falling gain.
    """
    idle = len(parent)
    # Moves between the same two nodes share an arc, on which they queue by falling gain.
    queue_head = np.full((idle + 1, idle + 1), _NONE, np.int32)
    next_move = np.empty(len(job), np.int32)
    for move in order[::-1]:
        next_move[move] = queue_head[source[move], target[move]]
        queue_head[source[move], target[move]] = move
    arcs = [(u, v, int(queue_head[u, v])) for u, v in zip(*np.nonzero(queue_head != _NONE))]  # noqa: B905
    arcs += [(j, parent[j], _TAKE) for j in range(idle)]
    arcs += [(parent[j], j, _LEAVE) for j in range(idle)]
    tail, head, best = np.array(arcs).T.copy()
    moved = np.zeros(len(granted), np.bool_)
    arc_gain = np.empty(len(arcs))

    def appraise(arc: int) -> float:
        """The gain of the arc's best move whose job is still in place."""
        while best[arc] >= 0 and moved[job[best[arc]]]:
            best[arc] = next_move[best[arc]]
        if best[arc] == _NONE or (best[arc] == _TAKE and room[tail[arc]] < 1):
            return -np.inf
        return (gain[best[arc]] if best[arc] >= 0 else 0.0) - _LEAST_GAIN

    cycle = np.empty(idle + 1, np.intp)
    scratch = np.empty((2, idle + 1), np.intp)
    while True:
        for arc in range(len(arcs)):
            arc_gain[arc] = appraise(arc)
        length = positive_cycle(tail, head, arc_gain, np.zeros(idle + 1), scratch, cycle)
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


def positive_cycle(
    tail: np.ndarray,
    head: np.ndarray,
    arc_gain: np.ndarray,
    distance: np.ndarray,
    scratch: np.ndarray,
    cycle: np.ndarray,
) -> int:
    """Bellman-Ford. Writes the arcs of a cycle of positive gain; returns how many, or 0."""
    last_arc = scratch[0]
    visitor = scratch[1]
    last_arc[:] = -1
    for _ in range(len(distance) + 1):
        improved = False
        for arc in range(len(arc_gain)):
            if distance[tail[arc]] + arc_gain[arc] > distance[head[arc]] + 1e-9:
                distance[head[arc]] = distance[tail[arc]] + arc_gain[arc]
                last_arc[head[arc]] = arc
                improved = True
        if not improved:
            break
        visitor[:] = -1  # any cycle among the last arcs is a positive one
        for start in range(len(distance)):
            node = start
            while visitor[node] < 0 and last_arc[node] >= 0:
                visitor[node] = start
                node = tail[last_arc[node]]
            if visitor[node] == start:
                cycle[0] = last_arc[node]
                length = 1
                while tail[cycle[length - 1]] != node:
                    cycle[length] = last_arc[tail[cycle[length - 1]]]
                    length += 1
                return length
    return 0
