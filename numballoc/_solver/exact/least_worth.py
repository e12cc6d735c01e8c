"""Of all the optimal prices, finds those of least worth p @ R.

The optimal prices need not be unique, as when floors or whole jobs just fill a limit. Their worth
then ranges from the rate at which the optimum rises as all limits grow in proportion, to the rate
at which it falls as they shrink. We report the former.

Given an optimal X, prices are optimal if only what is sold out has one, and no job gains by a
*move*: a change z in its shares of its places, of which idleness is the last. With c for what all
of its time in each place costs it, and a for its throughputs,

    c @ z >= lambda * (a @ z)

Here lambda is its marginal utility on the side to which the move goes: inf below a floor. That is
linear in the prices. So this is a linear program, whose rows are added as they are violated.

Mostly each job has one lambda and one demand, and any budget has only one optimal price. A move
from a place f to a place e then only asks that e's other prices exceed f's by so much. The least
prices are longest paths, which is far quicker.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..._backends.blend import Blend
from ..._input.jobs import Jobs
from ..._input.limits import Limits
from ..._input.settings import relative
from ..._input.teams import by_team
from ..dual.duals import Dual
from ..dual.market import Market
from ..dual.progress import Progress, Task, stage
from ..route import fits_in_memory
from .optimal_face import by_place, usage_of_moves

Array = np.ndarray

_MOST_ROUNDS = 50  # it usually takes 2 to 4
_SETTLED = 0.01  # of the error of an exact answer: a rise in a price that is only rounding
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}  # its least


class _Choices(NamedTuple):
    """The jobs at X. The tables have a row for each job, and a column for each place."""

    jobs: Jobs
    x: Array
    # a - t, the throughput gained by moving there. It is 0 where that is only rounding, and NaN
    # for a place that the job lacks.
    extra: Array
    above: Array  # lambda, for more throughput
    below: Array  # and for less
    rates: Array  # under max-min, the throughput that a unit of level takes, if it is at the level


@stage("least prices")
def with_least_prices(task: Task, progress: Progress) -> Progress:
    """The same answer with the least prices that prove it; or as it is, if none are found."""
    dual, market, answer = task.dual, task.dual.market, progress.allocation()
    worth = float(progress.best.prices @ dual.supply)
    if not (_may_be_too_high(task, progress) and worth > 0 and fits_in_memory(market)):
        return progress

    error = market.accuracy.exact
    level = answer.value if dual.maximises_level else dual.level
    prices = _among_near_ties(dual, progress, level)
    if prices is None:
        prices = _least_prices(dual, market.on_host(), answer.blend, progress, level)
    if prices is None or prices @ dual.supply >= worth * (1 - error):
        return progress
    cut = dual.cut_at_optimum(prices, level)
    if not relative(cut.bound - answer.value, answer.scale) <= min(error, task.tol):
        return progress
    bound = min(cut.bound, dual.ceiling)
    # A small gap says nothing of a light job.
    is_exact = progress.is_exact or _no_job_gains(dual, answer.blend, prices, level)
    return Progress((*progress.cuts, cut), cut, bound, answer, is_exact)


def _no_job_gains(dual: Dual, X: Blend, prices: Array, level: float) -> bool:
    host = dual.market.on_host()
    choices = _choices(dual, host, X, level)
    _, violations = _violated_rows(choices, host.limits, prices, dual.market.accuracy.exact)
    return not len(violations)


def _among_near_ties(dual: Dual, progress: Progress, level: float) -> Array | None:
    """Under linear utility, the other jobs keep their shares too while they keep their places.

    So the working set alone gives the prices. None under other utilities, or if another job moves.
    """
    is_linear = all(part.form.is_linear for part in dual.market.problem.jobs.parts)
    if progress.near_ties is None or dual.maximises_level or not is_linear:
        return None
    rows, answer = progress.near_ties, progress.allocation()
    blend = answer.blend._replace(fixed=answer.blend.fixed.among(rows))
    prices = _least_prices(dual, dual.market.part(rows), blend, progress, level)
    if prices is None or np.array_equal(prices, progress.best.prices):
        return prices
    # If no other job changes places, a pass adds up the very same terms.
    moved = dual.measure(answer.blend._replace(prices=dual.response(prices, level).prices))
    return prices if np.array_equal(moved.totals.sums, answer.totals.sums) else None


def _least_prices(
    dual: Dual, host: Market, X: Blend, progress: Progress, level: float
) -> Array | None:
    """At which these host jobs keep to X. The `progress` is that of all jobs."""
    jobs, error = host.backend.jobs, dual.market.accuracy.exact
    choices = _choices(dual, host, X, level)
    has_one_lambda = np.array_equal(choices.above, choices.below) and not dual.maximises_level
    has_one_demand = jobs.demands.shape[1] == 1 and jobs.demands.all()
    is_sold_out = progress.allocation().usage >= dual.supply * (1 - 2 * error)
    knows_budgets = (
        progress.unique.budget_prices or not is_sold_out[host.limits.first_budget :].any()
    )
    has_paths = has_one_lambda and has_one_demand and knows_budgets
    find = _by_longest_paths if has_paths else _by_linear_program
    optimal = progress.best.prices if progress.is_exact else None
    return find(choices, host.limits, is_sold_out, optimal, error)


def _may_be_too_high(task: Task, progress: Progress) -> bool:
    """An answer that is not exact may still have an optimal X.

    That is so if it is the allocation that just meets the floors. It may also be so if the solve
    has stalled, since high prices magnify the rounding of the bound.
    """
    if task.log.stopped_by:
        return False
    if progress.is_exact:
        return not progress.unique.worth
    return progress.answer is task.seed or progress.gap > task.tol


def _choices(dual: Dual, host: Market, X: Blend, level: float) -> _Choices:
    jobs, error = host.backend.jobs, dual.market.accuracy.exact
    # They are built with a row for each place, which NumPy sums over far more quickly.
    a, x = by_place(host.open_throughputs(), 0), by_place(host.shares(X), 0)
    t = np.einsum("ji,ji->i", a, x)
    idle = 1 - x.sum(axis=0)
    x *= error * t < a * x  # drops the shares that are only rounding
    x[-1] = idle * (idle > error)
    x /= np.maximum(x.sum(axis=0), error)
    extra = a - t
    extra *= np.abs(extra) > error * t
    extra[:-1][a[:-1] == 0] = np.nan

    floors, rates = dual.needs(jobs)
    above = below = np.zeros(len(t))
    if not dual.maximises_level:
        above, at_t, below = dual.marginal(jobs, t * np.array([[1 + error], [1], [1 - error]]))
        is_smooth = below <= above * (1 + np.sqrt(error))  # or else t is at a kink
        above, below = np.where(is_smooth, at_t, [above, below])
    is_at_need = (t <= np.maximum(floors, rates * level) * (1 + error)) & (t > 0)
    is_at_level = t <= rates * level * (1 + error)
    below = np.where(is_at_need, np.inf, below)
    return _Choices(jobs, x.T, extra.T, above, below, jobs.counts * rates * is_at_level)


def _by_longest_paths(
    choices: _Choices, limits: Limits, is_sold_out: Array, optimal: Array | None, error: float
) -> Array | None:
    """Bellman and Ford's method, on what each team pays for each place."""
    jobs, tree, m = choices.jobs, limits.tree, limits.m
    teams = len(tree.parent) - 1
    is_budget = np.arange(len(limits)) >= limits.first_budget
    of_budgets = np.zeros(len(limits)) if optimal is None else optimal * is_budget
    costs = jobs.costs
    if of_budgets.any():
        costs = costs + by_team(limits.by_cell(of_budgets), jobs.teams)
    # What a job would give for a unit of each place, but for its price of time.
    bids = choices.extra.T * (choices.above / jobs.demands[:, 0]) - by_place(costs, 0, m)
    used, job = np.nonzero(choices.x.T)
    excess = bids.take(job, axis=1) - bids[used, job]
    rows = (jobs.teams.take(job, mode="clip") * (m + 1) + used) * (m + 1)
    required = np.full((teams, m + 1, m + 1), -np.inf)  # excess of one place's price over another's
    cells = rows + np.arange(m + 1)[:, None]
    np.maximum.at(required.ravel(), cells.ravel(), np.fmax(excess, -np.inf).ravel())
    # Jobs that are tied between the same places make a cycle of length 0. Their errors in lambda
    # must not make it positive, and neither must rounding.
    if optimal is not None:
        known = np.column_stack([limits.by_cell(optimal - of_budgets), np.zeros(teams)])
        required = np.minimum(required, known[:, None, :] - known[:, :, None])
    required[required < 0] *= 1 + error * _SETTLED

    # What a cell pays can be raised only by a limit that is sold out. The deepest one covers
    # the least supply, and so adds the least worth.
    is_sold = limits.table(limits.full(is_sold_out, False))
    lowest_sold = tree.nearest(np.where(is_sold, np.arange(is_sold.size).reshape(-1, m), -1))[1:]
    paid = np.zeros((teams, m + 1))
    for _ in range(_MOST_ROUNDS + m):
        needed = np.maximum((paid[:, :, None] + required).max(axis=1), paid)[:, :m]
        by_limit = np.zeros(is_sold.size + 1)  # the last is for the cells that have none
        np.maximum.at(by_limit, lowest_sold.ravel(), needed.ravel())
        by_node = tree.down(by_limit[:-1].reshape(-1, m), np.maximum)
        if (by_node[1:] - paid[:, :m] <= error * _SETTLED * paid[:, :m]).all():
            own = limits.own_prices(by_node).take(limits.positions[~is_budget])
            return np.append(own, of_budgets[is_budget])
        paid[:, :m] = by_node[1:]
    return None


def _by_linear_program(
    choices: _Choices, limits: Limits, is_sold_out: Array, optimal: Array | None, error: float
) -> Array | None:
    """Each round solves for the change in the prices, in units of the worst violation.

    That is iterative refinement. It finds a light job's prices, which are below HiGHS's tolerance.
    """
    prices = np.zeros(len(limits))
    rows, bounds = [], []
    for _ in range(_MOST_ROUNDS):
        G, h = _violated_rows(choices, limits, prices, error)
        if not len(h):
            return prices
        rows.append(G)
        bounds.append(h if optimal is None else np.minimum(h, G @ optimal))  # as lambda has errors
        G, h = sparse.vstack(rows), np.concatenate(bounds)
        shortfall = h - G @ prices
        is_met = shortfall <= error / 2 * (abs(G) @ prices + np.abs(h))
        if is_met.all():
            return prices
        needed = np.where(is_met, np.minimum(shortfall, 0), shortfall)
        found = _changed(prices, G, needed, limits.supply, is_sold_out)
        if found is None or np.array_equal(found, prices):
            return None
        prices = found
    return None


def _changed(
    prices: Array, G: sparse.sparray, needed: Array, supply: Array, is_sold_out: Array
) -> Array | None:
    """The p >= 0 of least p @ supply, with G (p - prices) >= needed. Rows are scaled to 1."""
    G = sparse.csr_array(G * (is_sold_out / supply))
    size = abs(G).sum(axis=1)
    matters = (size != 0) | (needed > 0)  # a row that is met with no price holds at any prices
    G, size, needed = G[matters], size[matters], needed[matters]
    if not (size.all() and np.isfinite(size + needed).all() and (needed > 0).any()):
        return None
    unit = (needed / size).max()
    lowest = -prices * supply / unit
    bounds = np.column_stack([lowest, np.full(len(supply), np.inf)])
    G, right = G * (1 / size[:, None]), needed / size / unit
    costs = np.ones(len(supply))
    found = linprog(costs, -G, -right, bounds=bounds, method="highs-ds", options=_HIGHS)
    if not found.success:
        return None
    return np.where(found.x > lowest, np.maximum(prices + found.x * unit / supply, 0), 0)


def _violated_rows(
    choices: _Choices, limits: Limits, prices: Array, error: float
) -> tuple[sparse.sparray, Array]:
    """Rows G p >= h that these prices violate."""
    jobs, x, extra, above, below, rates = choices
    gain = np.where(extra == 0, 0, extra * np.where(extra > 0, above[:, None], below[:, None]))
    n, m = jobs.A.shape
    own_costs = np.broadcast_to(jobs.demands * jobs.costs, (n, m))
    c = np.zeros((n, m + 1))
    c[:, :m] = own_costs + jobs.demands * by_team(limits.by_cell(prices), jobs.teams)
    rise = c - np.einsum("ij,ij->i", c, x)[:, None]

    def towards(place: Array) -> Array:
        """The move that would take all of each job's time there."""
        return (np.arange(m + 1) == place[:, None]) - x

    def at(table: Array, place: Array) -> Array:
        return table[np.arange(n), place]

    # The best moves are to one place, or else at the same t to the two ends of an edge of its hull.
    single = np.where(np.isnan(gain), -np.inf, gain - rise).argmax(axis=1)
    right = np.where(extra > 0, rise / extra, np.inf).argmin(axis=1)
    left = np.where(extra < 0, rise / extra, -np.inf).argmax(axis=1)
    faster = towards(right) / at(extra, right)[:, None]  # by one unit of throughput
    slower = towards(left) / -at(extra, left)[:, None]
    has_edge = (at(extra, right) > 0) & (at(extra, left) < 0)
    is_change = np.abs(faster + slower) > error * np.abs(faster)  # which they do not just cancel
    z = np.vstack([towards(single), np.where(has_edge[:, None] & is_change, faster + slower, 0)])
    gains = np.append(at(gain, single), np.zeros(n))
    owners = np.tile(np.arange(n), 2)

    shortfall = gains - np.einsum("ij,ij->i", z, c[owners])
    size = np.abs(gains) + np.einsum("ij,ij->i", np.abs(z), c[owners])
    violated = np.flatnonzero(shortfall > error * size)
    worst = violated[
        _worst_of_each_kind(jobs.take(owners[violated]), z[violated], shortfall[violated])
    ]
    G = _usage(jobs.take(owners[worst]), z[worst], limits)
    h = gains[worst] - np.einsum("ij,ij->i", z[worst, :m], own_costs[owners[worst]])

    # Under max-min, the prices are in units of the level: one more unit of it must cost 1.
    # Max-min takes no costs, so c is all prices.
    to_next_level = np.where(rates[:, None] > 0, rates[:, None] * faster, 0)
    can_rise = rates.any() and (at(extra, right) > 0)[rates > 0].all()  # or else it needs no prices
    if can_rise and not (to_next_level * c).sum() >= 1 - error:
        row = _usage(jobs, to_next_level, limits).sum(axis=0)
        return sparse.vstack([G, sparse.csr_array(row[None])]), np.append(h, 1)
    return G, h


def _worst_of_each_kind(jobs: Jobs, z: Array, shortfall: Array) -> Array:
    """Of a team's moves from one place to another, that which takes the greatest price change."""
    places = z.shape[1]
    kind = (jobs.teams * places + z.argmax(axis=1)) * places + z.argmin(axis=1)
    order = np.argsort(-shortfall / (np.abs(z[:, :-1]) * jobs.demands).sum(axis=1))
    return order[np.unique(kind[order], return_index=True)[1]]


def _usage(jobs: Jobs, z: Array, limits: Limits) -> sparse.sparray:
    """A row for each job's move, with what it takes of each limit."""
    columns = np.broadcast_to(np.arange(z.shape[1])[:, None], z.T.shape)
    return usage_of_moves(jobs, columns, z.T, limits).T
