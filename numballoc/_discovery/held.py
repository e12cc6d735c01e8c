"""The jobs that the finish holds on the host: those that the prices leave undecided."""

from __future__ import annotations

import numpy as np

from .._backends.merged import Copies, find_copies
from .._backends.seam import Blend, Pins
from .._input.teams import by_team
from .._kernels import layout
from .market import Market

Array = np.ndarray

# No more come to the host. The finish needs about 300 bytes for each place of each job.
MOST_JOBS, MOST_CELLS = 1 << 20, 1 << 24


def most_held(market: Market) -> int:
    return min(MOST_JOBS, MOST_CELLS // len(market.problem.limits))


class Held:
    """The jobs in `rows`, with copies merged so that they get the same shares.

    No other job changes places when one cell's price rises by its entry in `steady`. In the
    market's sample, such jobs have the rows `sampled`.
    """

    def __init__(self, market: Market, rows: Array, sampled: Array, steady: Array) -> None:
        self.market, self.rows, self.sampled, self.steady = market, rows, sampled, steady
        self.is_all = len(rows) == len(market.backend.jobs)
        jobs = market.backend.take(rows)
        copies = Copies.none(jobs) if market.is_merged else find_copies(jobs, len(rows))
        assert copies is not None
        self.jobs, self._first_rows, self._kinds = copies.jobs, copies.first_rows, copies.kinds()
        self._teams = jobs.teams
        self._backend = market.on_host(self.jobs)

    def respond(self, response: Blend) -> Array:
        self._backend.sweep(response, layout.WRITE)
        return self._backend.allocation().astype(float)

    def pinned(self, response: Blend, X: Array) -> Blend:
        return response._replace(pins=Pins(self.rows, X[self._kinds], self._teams))

    def usage(self, X: Array) -> Array:
        """Of all limits."""
        jobs, (teams, m) = self.jobs, self.market.cover.shape
        if teams == 1:
            return self.market.cover.totals(jobs.counts @ (X * jobs.demands))
        cells = np.broadcast_to(m * jobs.teams[:, None] + np.arange(m), X.shape).ravel()
        held = jobs.counts[:, None] * jobs.demands * X
        return self.market.cover.totals(np.bincount(cells, held.ravel(), teams * m))

    def charges(self, posted: Array) -> Array:
        """What all of each job's time on each resource would cost it."""
        return self.jobs.demands * (self._own(posted) + self.jobs.costs)

    def _own(self, by_cell: Array) -> Array:
        return by_team(by_cell.reshape(self.market.cover.shape), self.jobs.teams)

    def are_best(self, written: Blend) -> bool:
        """Whether each job's row, as it is stored, is its best choice by its own scale."""
        jobs, market = self.jobs, self.market
        X = written.pins.shares[self._first_rows] * self._own(written.mix)
        charges = self.charges(written.prices[0])
        best = self.respond(Blend.response(written.prices[0], *written.terms[0]))
        # The best that can be stored: a share may be too small for float32.
        X, best = (x.astype(market.backend.stored).astype(float) for x in (X, best))
        t, best_t = ((jobs.A * x).sum(axis=1) for x in (X, best))
        cost, best_cost = ((charges * x).sum(axis=1) for x in (X, best))
        u, best_u = (jobs.evaluate("value", x) for x in (t, best_t))
        regret = best_u - u - (best_cost - cost) / jobs.weights
        stake = np.fmax(jobs.evaluate("scale", t, u), jobs.evaluate("scale", best_t, best_u))
        stake = np.nan_to_num(stake, posinf=0)
        allowed = market.slack * (stake + cost / jobs.weights) + 4 * np.spacing(np.abs(u))
        return bool(((regret <= allowed) & (best_u > -np.inf)).all())


def hold(market: Market, response: Blend, unit: Array, count: int) -> Held | None:
    """About `count` jobs that are nearest to a tie, and all that are tied; None if too many."""
    (n, m), most = market.backend.jobs.A.shape, most_held(market)
    if count >= n:
        return Held(market, np.arange(n), np.arange(n), np.zeros(0)) if n <= most else None
    sample, cover = market.sample.backend.sample(n), market.cover
    # A price that k jobs pay is known to about 1 / sqrt(k).
    demands = np.broadcast_to(sample.demands.mean(axis=0), m)[cover.resources[market.is_priced]]
    doubts = cover.prices(market.spread(unit / np.sqrt(1 + market.limits / demands)))
    on_host = market.on_host(sample)
    margins = on_host.margins(on_host.probe(response, doubts))
    rank = len(sample) * count // n
    radius = max(float(np.partition(margins, rank)[rank]), market.slack * n**0.5)  # or tied
    if len(sampled := np.flatnonzero(margins <= radius)) * n > most * len(sample):
        return None
    market.passes, market.written = market.passes + 1, None
    rows = market.backend.undecided(response, doubts, radius, most)
    if rows is None:
        return None
    return Held(market, rows if len(rows) else np.arange(1), sampled, doubts * radius / 2)
