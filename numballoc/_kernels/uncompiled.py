"""The sweep in NumPy, for problems that would be solved before a kernel was compiled."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import forms, hull, layout

Array = np.ndarray

_total = np.add.reduce
_EACH = slice(None)  # in place of one resource


class Sweep:
    """Passes over a piece, in float64. `teams` has an entry for each job of its block, or one."""

    def __init__(self, piece: layout.Piece, teams: Array) -> None:
        form, block, rows, is_open, has_costs = piece
        self._form, self._rows, n = form, rows if len(rows) else slice(None), len(block.A)
        a, d, c, weight, floor, self._copies, *q, self._teams = (
            np.ascontiguousarray((array[self._rows] if len(array) == n else array).T)
            for array in (*block, teams)
        )
        self._size, m = is_open.size, len(a)
        top = np.where(self._own(is_open), a, 0).max(axis=0)
        self._job = hull.Job(a, d, int(len(d) > 1), m, c, has_costs, top, weight, floor, tuple(q))
        self._resources, self._numbers = np.arange(m)[:, None], np.arange(n)[self._rows]
        self._mass, self._held = self._copies * weight * np.ones(len(top)), self._copies * d
        if len(is_open) > 1:
            self._cells = np.broadcast_to(self._teams * m + self._resources, a.shape).ravel()

    def _own(self, by_team: Array) -> Array:
        """A column for each job, or one for all."""
        return by_team.T if len(by_team) == 1 else by_team.T.take(self._teams, axis=1)

    def __call__(self, *arguments: Any) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # as a decorator, it is not thread-safe before NumPy 2
            return self._run(*arguments)

    def _run(
        self, recipe: Array, pinned: Array, pins: Array, X: Array, tasks: int
    ) -> tuple[Array, Array]:
        """The sums and the minima. The jobs at the positions `pinned` have the shares `pins`."""
        form, job, size = self._form, self._job, self._size
        sums, minima = np.zeros(layout.SUMS + size), np.full(layout.MINIMA + size, np.inf)
        if (tasks & layout.AUDIT and not self._audit(minima)) or not len(recipe):
            return sums, minima

        x: Any = 0
        for k, table in enumerate(recipe):
            prices, mix = (self._own(table[:, row, : job.m]) for row in (layout.PRICES, layout.MIX))
            terms = table[0, layout.TERMS]
            charges = hull.charge(job, prices, terms, _EACH)
            choice = hull.respond(form, job, charges, terms)
            part = hull.share_of(self._resources, choice) * mix
            if k == 0 and len(pinned):
                part[:, pinned] = pins.T
            x = x + part if k else part
        if tasks & layout.MARGINS:
            X[self._rows, 0] = hull.margin(form, job, charges, mix, terms, choice)
            return sums, minima
        if tasks & layout.NARROW:
            x = x.astype(np.float32).astype(x.dtype)
        if tasks & layout.WRITE:
            X[self._rows] = x.T

        t, held = _total(job.a * x), self._held * x
        u = forms.value(form, t, job.q)
        scale = self._mass * forms.scale(form, t, u, job.q)
        if job.has_costs:
            sums[layout.SPENT] = _total(spent := _total(held * job.c))
            scale = np.fmax(spent, scale)
        sums[layout.UTILITY], sums[layout.SCALE] = _total(self._mass * u), _total(scale)
        sums[layout.SUMS :] = (
            _total(held, 1) if size == job.m else np.bincount(self._cells, held.ravel(), size)
        )
        if tasks & layout.LEVELS:
            pressure = self._copies * hull.pressure(job, terms, choice)
            sums[layout.PRESSURE], minima[layout.CHEAPEST] = _total(pressure), _least(choice.slope)
            minima[layout.LOWEST] = _least(t / job.weight)
            minima[layout.FLOORS_MET] = _least(t / job.floor)
        if tasks & layout.BIDS:
            worth = hull.worth_of_throughput(form, job, terms, choice, t)
            bids = -hull.bid(job, terms, _EACH, t, choice.cost, worth)
            if size == job.m:
                minima[layout.MINIMA :] = _least(bids)
            else:
                np.fmin.at(minima[layout.MINIMA :], self._cells, bids.ravel())
        return sums, minima

    def _audit(self, minima: Array) -> bool:
        form, job, largest = self._form, self._job, layout.LARGEST_INPUT[np.dtype(float)]
        sound = hull.has_sound_throughputs(form, job, largest)
        sound &= hull.has_sound_terms(form, job, self._copies, largest)
        if not sound.all():
            minima[layout.FAULT] = self._numbers[sound.argmin()]
            return False
        minima[layout.REACH], minima[layout.LARGEST] = _least(job.top / job.weight), -job.top.max()
        return True


def _least(values: Array) -> Any:
    return np.fmin.reduce(values, -1, initial=np.inf)


def corners(a: Array, prices: Array) -> Array:
    """One job's whole hull: the indices of its corners, by rising throughput."""
    job = hull.Job(a[:, None], np.ones(1), 0, len(a), 0, False, 1.0, 1.0, 0.0, ())
    found: list[int] = []
    low = low_cost = last_run = last_rise = 0.0
    while True:
        (index,), (high,), (run,), (rise,) = hull.next_edge(job, prices[:, None], low, low_cost)
        if index < 0:
            return np.array(found, np.intp)
        if found and rise * last_run <= last_rise * run:  # the last point lay on this edge
            found.pop()
        found.append(index)
        low, low_cost, last_run, last_rise = high, prices[index], run, rise
