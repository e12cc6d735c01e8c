"""Why one job has its shares, from the optimality conditions of its own choice.

While it runs on resource j, the job pays c_j = d_j (cost_j + the sum of rate_j price over its
limits). Let lambda be what a unit of throughput is worth to it, and
nu = max(0, max_j(lambda a_j - c_j)) what its time is worth. The *reduced cost*
c_j + nu - lambda a_j is 0 where the job runs. Elsewhere it is how far c_j must fall before the job
would run there.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._input.jobs import Jobs
from .._input.prices import Prices
from .._input.problem import Problem
from .._text import aligned, figure

Array = np.ndarray

# Relative; a little more than the error of an exact answer.
_ROUNDING = {np.dtype(np.float64): 1e-8, np.dtype(np.float32): 1e-5}

_SUPPLY, _CAP, _BUDGET = range(3)
_TIED, _DEAR, _USELESS = "no better", "too expensive", "of no use, even if free"
_GONE = "used up by other jobs"
_BY_PRICE = _TIED, _DEAR, _USELESS, _GONE
_INEXACT = "The answer is not exact, so these figures are approximate."
_AT_ITS_LEVEL = "These are the prices of the limits that stopped the rise of this job's throughput."
_LEFTOVERS = (
    "This job uses none of the limits that hold the worst-off jobs back. It shares the rest by log "
    "utility, and these are the prices of that."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation:
    """Why a job got its shares. Print it for a table. The arrays have a value for each resource."""

    job: Any  #: Its label, or its row.
    resources: list[Any]  #: Their labels, or their columns.
    shares: np.ndarray  #: The job's row of X.
    throughputs: np.ndarray  #: Its row of A.
    prices: np.ndarray  #: Of a unit.
    team_prices: np.ndarray  #: What the caps of its team, and of those above, add to that.
    budget_prices: np.ndarray = field(default_factory=lambda: np.zeros(1))  #: What budgets add.
    costs: np.ndarray  #: What ``costs`` adds to that.
    pays: np.ndarray  #: The sum of those four, times the job's demand.
    #: How far ``pays`` must fall before the job would use the resource, if no other price moved.
    #: It is 0 where the job runs. Above ``pays``, even a price of 0 would not be enough.
    must_fall: np.ndarray
    reasons: list[str]  #: A few words on each resource.
    notes: list[str]  #: Sentences on the job as a whole.

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            "share": self.shares,
            "throughput": self.throughputs,
            "price": self.prices,
            "team_price": self.team_prices,
            **({"budget_price": self.budget_prices} if self.budget_prices.any() else {}),
            "cost": self.costs,
            "pays": self.pays,
            "must_fall": self.must_fall,
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per resource."""
        pandas = require("pandas", "tables")
        index = pandas.Index(self.resources, name="resource", tupleize_cols=False)
        return pandas.DataFrame(self._columns() | {"reason": self.reasons}, index)

    def __repr__(self) -> str:
        columns = self._columns()
        for name in "team_price", "cost":
            if not columns[name].any():
                del columns[name]
        header = ["resource", *(name.replace("_", " ") for name in columns)]
        figures = [map(figure, column) for column in columns.values()]
        lines = aligned([header, *zip(self.resources, *figures, strict=True)]).split("\n")
        table = [f"{line}  {why}" for line, why in zip(lines, ["why", *self.reasons], strict=True)]
        return "\n".join([self.notes[0], *table, *self.notes[1:]])


class _Covering(NamedTuple):
    """The limits that cover one job: the supply, then the caps, then the budgets."""

    positions: Array  # in a full vector
    rates: Array  # (limits, m)
    kinds: Array  # _SUPPLY, _CAP or _BUDGET

    @classmethod
    def of(cls, problem: Problem, team: int) -> _Covering:
        limits, m = problem.all_limits(), len(problem.limits)
        limit, resource, rate = limits.entries(np.full(m, team), np.arange(m))
        positions, row = np.unique(limit, return_inverse=True)
        rates = np.zeros((len(positions), m))
        rates[row, resource] = rate
        return cls(positions, rates, np.searchsorted([m, limits.first_budget], positions, "right"))

    def on(self, is_chosen: Array) -> Array:
        """Whether any of the chosen limits covers each resource."""
        return self.rates[is_chosen].any(axis=0)


class _OwnPrices(NamedTuple):
    """The prices at which one job made its choice."""

    prices: Array  # of the limits that cover it
    is_taken: Array  # whether a resource was used up in an earlier stage than the job's
    has_utility: bool  # if not, it bought a given throughput as cheaply as it could
    note: str = ""


def explain(
    problem: Problem,
    name: Any,
    job: Jobs,
    replicas: float,
    x: Array,
    prices: Prices,
    usage: Array,
    is_exact: bool,
) -> Explanation:
    """`job` is on the host, with the least that it had to get as its floor. x is its row of X.

    `usage` is that of every limit.
    """
    m, team, rounding = len(x), int(job.teams[0]), _ROUNDING[np.dtype(x.dtype.type)]
    x, a = x.astype(float), job.A[0].astype(float)
    demands, costs = job.demands[0] * np.ones(m), job.costs[0] * np.ones(m)
    covering, amounts = _Covering.of(problem, team), problem.all_limits().amounts
    own = _own_prices(problem, prices, covering, (x > 0) & (demands > 0))
    with np.errstate(over="ignore", invalid="ignore"):  # what is closed may be beyond price
        by_kind = ((covering.kinds == np.arange(3)[:, None]) * own.prices) @ covering.rates
        pays = np.where(demands > 0, demands * (by_kind.sum(axis=0) + costs), 0)

    is_open, is_taken = problem.is_open[team], own.is_taken & (demands > 0)
    is_tight = usage >= amounts * (1 - rounding)
    is_gone = _used_up_at_no_price(problem, prices, covering, is_tight) & (demands > 0)
    is_offered = (a > 0) & is_open & ~is_taken & ~(is_gone & (x == 0))
    t, floor = float(a @ x), float(job.floors[0])
    is_at_floor = floor > 0 and t <= floor * (1 + rounding)
    gain, loss = _marginals(job, t, rounding) if own.has_utility else (0.0, np.inf)
    must_fall = np.full(m, np.inf)
    must_fall[is_offered] = _reduced_costs(
        a[is_offered],
        pays[is_offered],
        x[is_offered] / replicas,
        (gain, np.inf if is_at_floor else loss),
        rounding,
    )
    must_fall[x > 0] = 0

    most = problem.most_by_team[team]

    def reason(j: int) -> str:
        if x[j] > 0:
            return "runs here"
        if not is_open[j]:
            return _why_closed(problem, team, covering.positions[covering.rates[:, j] > 0], amounts)
        if a[j] == 0:
            return "cannot run here" if demands[j] <= most[j] else "its demand does not fit"
        if is_taken[j]:
            return "used up by worse-off jobs"
        if is_gone[j]:
            return _GONE
        if must_fall[j] == 0:
            return _TIED
        return _DEAR if must_fall[j] < pays[j] else _USELESS

    labels = problem.labels
    who = f"Job {name!r}" + (f" of {labels.team(team)}" if labels.teams else "")
    notes = [
        f"{who} {_use_of_time(x.sum(), replicas, rounding)}, for a throughput of {figure(t)}.",
        "That is the least that it must have." if is_at_floor and own.has_utility else "",
        own.note,
        _what_it_pays_for(problem, team, covering, own.prices),
        "" if is_exact else _INEXACT,
    ]
    return Explanation(
        job=name,
        resources=list(labels.resources or range(m)),
        shares=x,
        throughputs=a,
        prices=by_kind[_SUPPLY],
        team_prices=by_kind[_CAP],
        budget_prices=by_kind[_BUDGET],
        costs=costs,
        pays=pays,
        must_fall=must_fall,
        reasons=[reason(j) for j in range(m)],
        notes=[note for note in notes if note],
    )


def _why_closed(problem: Problem, team: int, positions: Array, amounts: Array) -> str:
    """`positions` are those of the job's limits on one resource."""
    first = int(positions[amounts[positions] == 0][0])
    node = first // len(problem.limits)
    if node == 0:
        return "none is on offer"
    return "its team's cap is 0" if node == 1 + team else f"{problem.name_of_limit(first)} is 0"


def _what_it_pays_for(problem: Problem, team: int, covering: _Covering, prices: Array) -> str:
    """The priced limits that the table does not tell apart: budgets, and higher teams' caps."""
    is_own_cap = covering.positions // len(problem.limits) == 1 + team
    is_named = (prices > 0) & (covering.kinds != _SUPPLY) & ~is_own_cap
    named = [
        f"{problem.name_of_limit(int(position))} at {figure(price)}"
        for position, price in zip(covering.positions[is_named], prices[is_named], strict=True)
    ]
    return f"Its prices include {', and '.join(named)}." if named else ""


def without_prices(priced: Explanation, cause: str) -> Explanation:
    """For shares that no price decided."""
    is_priced_out = np.isin(priced.reasons, _BY_PRICE)
    reasons = np.where(is_priced_out, "gets none", priced.reasons).tolist()
    must_fall = np.where(priced.shares > 0, 0, np.inf)
    return replace(priced, must_fall=must_fall, reasons=reasons, notes=[priced.notes[0], cause])


def _use_of_time(total: float, replicas: float, rounding: float) -> str:
    if replicas != 1:
        return f"runs {figure(total)} replicas, of at most {figure(replicas)}"
    if total >= 1 - rounding:
        return "runs all the time"
    return (
        f"runs {min(100 * total, 99.9):.3g}% of the time and waits for the rest"
        if total
        else "waits"
    )


def _own_prices(
    problem: Problem, prices: Prices, covering: _Covering, is_held: Array
) -> _OwnPrices:
    """Max-min and leximin settle their jobs in stages, each of which has prices of its own.

    A stage raises the least t / w until some limits are tight. A job is settled in the first stage
    that makes a limit tight which it uses.
    """
    at = covering.positions
    own = prices.full[at]
    if not problem.is_max_min:
        return _OwnPrices(own, np.zeros(len(is_held), bool), has_utility=True)
    sold_at = np.where(own > 0, 0, np.inf) if prices.levels is None else prices.levels[at]
    stage = sold_at[covering.rates[:, is_held].any(axis=1)].min(initial=np.inf)
    is_taken = covering.on(sold_at < stage)
    if stage == np.inf and prices.leftovers is not None:
        own = np.where(sold_at < stage, own, prices.leftovers[at])
        return _OwnPrices(own, is_taken, has_utility=True, note=_LEFTOVERS)
    own = np.where(sold_at <= stage, own, 0)
    return _OwnPrices(own, is_taken, has_utility=False, note=_AT_ITS_LEVEL)


def _used_up_at_no_price(
    problem: Problem, prices: Prices, covering: _Covering, is_tight: Array
) -> Array:
    """For each resource, whether a limit on it is tight, and has no price to show it.

    Under max-min, jobs that a stage has settled may just fill a limit. Later stages then lack it.
    """
    full = prices.full if prices.leftovers is None else prices.full + prices.leftovers
    return covering.on((is_tight & (full == 0))[covering.positions]) & problem.is_max_min


def _marginals(job: Jobs, t: float, rounding: float) -> tuple[float, float]:
    """w u'(t) from the right and from the left. They differ at a kink."""
    above, below = (job.evaluate("marginal", np.array([t * (1 + s * rounding)])) for s in (1, -1))
    return float(job.weights[0] * above[0]), float(job.weights[0] * below[0])


def _reduced_costs(
    a: Array, c: Array, y: Array, marginals: tuple[float, float], rounding: float
) -> Array:
    """Of each resource, for a job that spends the parts y of its time on them.

    lambda lies between the `marginals`, and between the hull's slopes on either side of the job's
    point (t, cost). Where that leaves a range, a faster resource must pay off at the least lambda,
    and a slower one at the greatest.
    """
    t, cost = a @ y, c @ y
    a_all, c_all = np.append(a, 0), np.append(c, 0)  # with waiting
    is_faster, is_slower = a_all > t * (1 + rounding), a_all < t * (1 - rounding)
    with np.errstate(all="ignore"):
        slopes = (c_all - cost) / (a_all - t)
        left = slopes.max(where=is_slower, initial=0)
        right = slopes.min(where=is_faster, initial=np.inf)
        # t is for one replica, so with unlimited ones it is 0, on the hull's first edge.
        least, greatest = np.clip([left if t > 0 else right, right], *marginals)
        lambdas = np.where(is_slower[:-1], greatest, least)
        nus = (lambdas[:, None] * a_all - c_all).max(axis=1)
        reduced = c + nus - lambdas * a
        is_tied = reduced <= 10 * rounding * (c + nus)
    return np.where(lambdas == np.inf, np.inf, np.where(is_tied, 0, reduced))
