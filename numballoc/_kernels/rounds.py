"""The loops of `cluster.rounds` that NumPy cannot express.

Claim c is the wish of `job[c]` for `demand[c]` units at `link[c]`, and so at that link's `parent`
too, up to the root, `len(parent)`. At each link, a unit takes `rate` of the room of its `limit`.
`granted` has each job's claim, or -1 if it waits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._runtime.on_demand import scalar_loop

# What a move must gain, in rounds. Smaller gains can wait until they have grown.
_LEAST_GAIN = 0.25
# What an arc may have in place of a move:
_TAKE = -3  # it takes a spare unit
_LEAVE = -2  # it leaves a unit spare
_NONE = -1


@scalar_loop
def fill(
    job: Any,
    link: Any,
    demand: Any,
    order: Any,
    parent: Any,
    limit: Any,
    rate: Any,
    reserved: Any,
    room: Any,
    granted: Any,
) -> None:
    """Grants each claim in `order` whose job has none yet, if all its limits have room.

    What is `reserved` at a link has been taken off the room above it already. It is used first.
    """
    root = len(parent)
    for c in order:
        if granted[job[c]] >= 0:
            continue
        node = link[c]
        need = demand[c]
        while node != root and need * rate[node] <= room[limit[node]]:
            need = max(need - reserved[node], 0.0)
            node = parent[node]
        if node != root:
            continue

        granted[job[c]] = c
        node = link[c]
        need = demand[c]
        while node != root:
            room[limit[node]] -= need * rate[node]
            used = min(need, reserved[node])
            reserved[node] -= used
            need -= used
            node = parent[node]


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
