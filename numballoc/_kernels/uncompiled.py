"""The sweep in NumPy, for problems that would be solved before a kernel was compiled."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import forms, hull, layout
from .layout import Block

Array = np.ndarray

_total = np.add.reduce


class Sweep:
    """Passes over the jobs in `rows` of a block or, if that is empty, over all. In float64."""

    def __init__(self, form: forms.Form, block: Block, rows: Array, is_open: Array) -> None:
        self._form, self._rows, n = form, rows if len(rows) else slice(None), len(block.A)
        a, d, weight, floor, self._copies, *q = (
            np.ascontiguousarray((array[self._rows] if len(array) == n else array).T)
            for array in block
        )
        top = a[is_open].max(axis=0, initial=0)
        self._job = hull.Job(a, d, int(len(d) > 1), len(a), top, weight, floor, tuple(q))
        self._resources, self._numbers = np.arange(len(a))[:, None], np.arange(n)[self._rows]
        self._mass, self._held = self._copies * weight * np.ones(len(top)), self._copies * d

    def __call__(self, *arguments: Any) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # as a decorator, it is not thread-safe before NumPy 2
            return self._run(*arguments)

    def _run(
        self, recipe: Array, pinned: Array, pins: Array, X: Array, tasks: int
    ) -> tuple[Array, Array]:
        """The sums and the minima. The jobs at the positions `pinned` have the shares `pins`."""
        form, job = self._form, self._job
        sums, minima = np.zeros(layout.SUMS + job.m), np.full(layout.MINIMA + job.m, np.inf)
        if (tasks & layout.AUDIT and not self._audit(minima)) or not len(recipe):
            return sums, minima

        x: Any = 0
        for k, (prices, mix, terms) in enumerate(recipe):
            choice = hull.respond(form, job, prices, terms)
            part = hull.share_of(self._resources, choice) * mix[: job.m, None]
            if k == 0 and len(pinned):
                part[:, pinned] = pins.T
            x = x + part if k else part
        if tasks & layout.MARGINS:
            X[self._rows, 0] = hull.margin(form, job, prices, mix, terms, choice)
            return sums, minima
        if tasks & layout.NARROW:
            x = x.astype(np.float32).astype(x.dtype)
        if tasks & layout.WRITE:
            X[self._rows] = x.T

        t = _total(job.a * x)
        u = forms.value(form, t, job.q)
        sums[layout.UTILITY] = _total(self._mass * u)
        sums[layout.SCALE] = _total(self._mass * forms.scale(form, t, u, job.q))
        sums[layout.SUMS :] = _total(self._held * x, 1)
        if tasks & layout.LEVELS:
            pressure = self._copies * hull.pressure(job, terms, choice)
            sums[layout.PRESSURE], minima[layout.CHEAPEST] = _total(pressure), _least(choice.slope)
            minima[layout.LOWEST] = _least(t / job.weight)
            minima[layout.FLOORS_MET] = _least(t / job.floor)
        if tasks & layout.BIDS:
            worth = hull.worth_of_throughput(form, job, terms, choice, t)
            minima[layout.MINIMA :] = _least(-hull.bid(job.a, job.d, t, choice.cost, worth))
        return sums, minima

    def _audit(self, minima: Array) -> bool:
        form, job, largest = self._form, self._job, layout.LARGEST_INPUT[np.dtype(float)]
        sound = hull.has_sound_throughputs(form, job, largest)
        sound &= hull.has_sound_terms(form, job, largest)
        if not sound.all():
            minima[layout.FAULT] = self._numbers[sound.argmin()]
            return False
        minima[layout.REACH], minima[layout.LARGEST] = _least(job.top / job.weight), -job.top.max()
        return True


def _least(values: Array) -> Any:
    return np.fmin.reduce(values, -1, initial=np.inf)


def corners(a: Array, prices: Array) -> Array:
    """One job's whole hull: the indices of its corners, by rising throughput."""
    job = hull.Job(a[:, None], np.ones(1), 0, len(a), 1.0, 1.0, 0.0, ())
    found: list[int] = []
    low = low_cost = last_run = last_rise = 0.0
    while True:
        (index,), (high,), (run,), (rise,) = hull.next_edge(job, prices, low, low_cost)
        if index < 0:
            return np.array(found, np.intp)
        if found and rise * last_run <= last_rise * run:  # the last point lay on this edge
            found.pop()
        found.append(index)
        low, low_cost, last_run, last_rise = high, prices[index], run, rise
