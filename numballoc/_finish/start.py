"""A first point, near given shares and prices, whose pairs all have a product of about mu."""

from __future__ import annotations

import numpy as np

from .model import TINY, Model, Point

Array = np.ndarray

_SLOWER = 1 - 1e-6  # of the job's throughput; a place nearer than this gives no slope


def starting_point(model: Model, response: Array, fit: Array, prices: Array, mu: float) -> Point:
    """`response` has the jobs' best shares at `prices`, and `fit` scales them into the limits."""
    jobs, _, _, limits, box = model
    first, counts = jobs.first_place[:-1], np.diff(jobs.first_place)
    owner = np.repeat(np.arange(len(counts)), np.diff(jobs.first_piece))  # of each piece

    def each_place(by_job: Array) -> Array:
        return np.repeat(by_job, counts)

    def costs(prices: Array) -> Array:
        return jobs.c + jobs.d * limits.by_cell(prices)[each_place(jobs.team), jobs.resource]

    def amounts(t: Array) -> Array:
        """Each piece's part of the throughputs t."""
        begins = model.slopes(np.zeros(len(owner))).t
        return np.clip(t[owner] - begins, 0, np.where(jobs.sign < 0, -jobs.offset, np.inf))

    # lambda is the slope of the job's hull, or u' if the job would like more than it has.
    t = np.add.reduceat(jobs.a * response, first)
    cost = costs(prices)
    saving = each_place(np.add.reduceat(cost * response, first)) - cost
    loss = each_place(t) - jobs.a
    slope = np.where(jobs.a < each_place(_SLOWER * t), saving / loss, 0)
    s = amounts(t)
    has_room = (jobs.sign > 0) | (s < -_SLOWER * jobs.offset)
    wanted = np.maximum.reduceat(model.slopes(s).marginal * has_room, jobs.first_piece[:-1])
    worth = np.maximum(np.maximum.reduceat(slope, first), wanted)

    above_low = np.maximum(prices - box.low, mu / np.abs(limits.supply))
    is_price = limits.supply[box.bounded] > 0  # and not the level
    above_low[box.bounded[is_price]] = box.width[is_price] / 2
    room = np.maximum(box.width - above_low[box.bounded], above_low[box.bounded] / 4)

    cost, gain = costs(box.low + above_low), each_place(worth) * jobs.a
    y = np.maximum.reduceat(gain - cost, first)
    reduced_cost = cost + each_place(y) - gain
    x = response * fit + mu / (each_place(counts) * mu + cost + gain)
    x /= each_place(np.maximum(np.add.reduceat(x, first), 1))

    worth_by_piece = worth[owner]
    least_step = mu / (2 * mu + worth_by_piece)
    s = np.maximum(amounts(np.add.reduceat(jobs.a * x, first)), least_step)
    g = model.slopes(s).marginal
    level = limits.by_cell(box.low + above_low)[0, -1]
    gap = np.maximum(jobs.sign * s - jobs.offset - jobs.rate * level, least_step)
    # What lambda exceeds g by is put down to the nearer bound below, or to the one above.
    surplus = worth_by_piece - g
    nu = np.maximum(jobs.sign * surplus, 0) * (gap <= s) + mu / gap
    piece_cost = np.maximum(surplus - jobs.sign * nu, 0) + mu / s

    variables = np.concatenate([x, s, nu, above_low, mu / room])
    slacks = np.concatenate([reduced_cost + mu / x, piece_cost, gap, mu / above_low, room])
    return Point(variables, slacks, y, worth, np.maximum(g, TINY))
