"""Each job's part of a step. `model` has the symbols, and `newton` the order in which these run.

A job has P places and K pieces. Among its pairs, piece k stands at P + k, and its bound at
P + K + k. A table by node and resource is flattened, and an entry of that is a *cell*. So
the curvature of a cell's usage in a resource's price is at H[cell * (m + 1) + resource].

To save memory, a row serves as scratch until the step that writes it for good.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._kernels.elementary import anywhere, greater, like, where
from ..._kernels.tiles import add_at, each, gather, greatest, helper, plus, raise_to, tiled_loop
from . import pairs
from .model import ROUNDING, STEP, TINY

_LAGGING = 0.1  # a relative difference between g and u'


class JobRows(NamedTuple):
    # The point, which comes first so that it can be copied as one block:
    variable: Any  # by pair
    slack: Any
    g: Any  # by piece
    multiplier: Any  # y and lambda
    # The rest, by pair; see `pairs`:
    implied: Any
    aim: Any
    scaling: Any
    growth: Any
    is_basic: Any
    # By place:
    a: Any
    d: Any
    c: Any
    cell: Any
    # By piece:
    begin: Any
    sign: Any
    offset: Any
    rate: Any
    t: Any  # that its amount reaches
    marginal: Any  # u'(t)
    earlier_marginal: Any  # u'(t (1 - STEP))
    lag: Any  # log(u'(t) / g). If u is steep, Newton's method converges far better on logs
    bend: Any  # -dg / ds
    damping: Any  # ds = D damping (push - d_lambda)
    d_g: Any
    own: Any  # the rows below


TIME_PRICE, THROUGHPUT_PRICE = range(2)  # of `multiplier`
TIME = 0  # 1; but 0 in a column that only fills a tile
LEAST_THROUGHPUT = 1
LEAST_STAKE = 2
THROUGHPUT = 3  # t = floor + sum(s)
TIME_ERROR = 4  # 1 - sum(x)
THROUGHPUT_ERROR = 5  # t - a @ x
PER_TOTAL = 6  # 1 / sum(D), over its places
MEAN = 7  # sum(D a) / sum(D)
PER_SPREAD = 8  # 1 over sum(D (a - mean)^2) + sum(D damping), which is d(a @ x - t) / d lambda
D_TIME_PRICE = 9
D_THROUGHPUT_PRICE = 10
OWN_ROWS = 11


class Shape(NamedTuple):
    P: int
    K: int
    m: int  # the resources, and so the level's column
    has_costs: bool
    has_level: bool


def heights(shape: Shape) -> JobRows:
    P, K = shape.P, shape.K
    Q = P + 2 * K
    by_place = [P, P, P * shape.has_costs, P]
    return JobRows._make([Q, Q, K, 2, *[Q] * 5, *by_place, *[K] * 11, OWN_ROWS])


@tiled_loop(sums=4, maxima=1, is_long=True)
def linearise_jobs(
    job: JobRows,
    totals: Any,
    usage: Any,
    H: Any,
    d_usage: Any,
    worst: Any,
    paid: Any,
    shape: Shape,
    regularisation: tuple[float, float],
    is_measured: bool,
) -> None:
    """All that the predictor needs of the jobs. It is one loop, since memory is what bounds it."""
    _evaluate(job, totals, usage, paid, shape)
    if is_measured:
        _measure(job, worst, shape)
    _eliminate(job, H, shape, regularisation[0], regularisation[1])
    _respond(job, d_usage, shape)


@helper
def _evaluate(job: JobRows, totals: Any, usage: Any, paid: Any, shape: Shape) -> None:
    """Writes each job's errors and the slacks that its point implies, and adds up the usage.

    `scaling` gets the size of the terms of each slack, which `_eliminate` then replaces.
    """
    P, K, _, has_costs, has_level = shape
    y, lambda_ = job.multiplier[TIME_PRICE], job.multiplier[THROUGHPUT_PRICE]
    zero = like(y, 0.0)
    level = gather(paid, job.cell[P - 1])
    t = job.begin[0]
    for k in range(K):
        t = t + job.variable[P + k]
    typical_t = greater(t, job.own[LEAST_THROUGHPUT])
    # The size of the terms in lambda = g + sign * nu + slack. The last piece has the least g.
    of_last_piece = job.g[K - 1] + job.variable[P + 2 * K - 1]
    lambda_size = abs(lambda_) + of_last_piece + job.own[LEAST_STAKE] / typical_t

    lagging_stake = level_usage = zero
    for k in range(K):
        piece, bound = P + k, P + K + k
        nu, g, sign = job.variable[bound], job.g[k], job.sign[k]
        job.implied[piece] = lambda_ - g - sign * nu
        job.scaling[piece] = greater(lambda_size, g + nu)
        job.implied[bound] = sign * job.variable[piece] - job.offset[k] - job.rate[k] * level
        job.scaling[bound] = t + abs(job.offset[k]) + job.rate[k] * level
        level_usage = level_usage - job.rate[k] * nu
        lagging_stake = lagging_stake + where(abs(job.lag[k]) > _LAGGING, g * job.t[k], 0.0)
    add_at(totals, like(t, pairs.LAGGING_STAKE), lagging_stake)
    if has_level:
        add_at(usage, job.cell[P - 1], level_usage)

    stake = lambda_size * typical_t + abs(y)
    time = produced = zero
    for e in each(P):
        x, a = job.variable[e], job.a[e]
        cost = job.d[e] * gather(paid, job.cell[e])
        if has_costs:
            cost = cost + job.c[e]
        job.implied[e] = cost + y - lambda_ * a
        job.scaling[e] = cost + abs(lambda_) * a + stake
        time = plus(time, x)
        produced = plus(produced, a * x)
    for e in each(P - 1):
        add_at(usage, job.cell[e], job.d[e] * job.variable[e])
    job.own[THROUGHPUT] = t
    job.own[TIME_ERROR] = job.own[TIME] - time
    job.own[THROUGHPUT_ERROR] = t - produced


@helper
def _elasticity(job: JobRows, k: int) -> Any:
    """-t u''(t) / u'(t)."""
    rise = job.earlier_marginal[k] / job.marginal[k] - 1.0
    return greater(like(rise, 0.0), rise * (1 / STEP))


@helper
def _measure(job: JobRows, worst: Any, shape: Shape) -> None:
    """Finds the ERROR, after `_evaluate`."""
    typical_t = greater(job.own[THROUGHPUT], job.own[LEAST_THROUGHPUT])
    error = pairs.worst_if_nan(abs(job.own[TIME_ERROR]))
    error = greater(error, pairs.worst_if_nan(abs(job.own[THROUGHPUT_ERROR]) / typical_t))
    for k in range(shape.K):
        regret = job.lag[k] * job.lag[k] / (1.0 + _elasticity(job, k))  # of second order in the lag
        error = greater(error, pairs.worst_if_nan(regret))
    for q in each(shape.P + 2 * shape.K):
        error = greatest(error, pairs.error_of(job.variable[q], job.implied[q], job.scaling[q]))
    raise_to(worst, pairs.ERROR, error)


@helper
def _eliminate(job: JobRows, H: Any, shape: Shape, r: float, primal_r: float) -> None:
    """Adds each job's curvature S to its node's: half of it, as `tree` keeps it in H.

    Each slack is regularised by r times the size of its terms; or by `primal_r`, if its variable is
    a share or an amount.
    """
    P, K, m, _, has_level = shape
    zero = like(job.g[0], 0.0)
    # A job that is fixed in one place does not determine its lambda, which then stays as it is.
    # `give` is -dt / d lambda: that regularisation, and below, each piece's D damping.
    give = r * job.own[THROUGHPUT] / job.scaling[P + K - 1] + TINY
    for q in each(P + K):
        job.scaling[q] = pairs.scaling_of(job.variable[q], job.slack[q] + primal_r * job.scaling[q])
        job.aim[q] = zero

    by_level = stiffness = zero  # those of the last piece, since no other has a rate
    for k in range(K):
        piece, bound = P + k, P + K + k
        nu, rate = job.variable[bound], job.rate[k]
        job.scaling[bound] = pairs.scaling_of(nu, job.slack[bound] + r * job.scaling[bound])
        job.aim[bound] = zero
        of_piece, of_bound = job.variable[piece] * job.scaling[piece], nu * job.scaling[bound]
        bend = _elasticity(job, k) * job.g[k] / job.t[k]
        damping = 1.0 / (1.0 + of_piece * (bend + of_bound))
        job.bend[k], job.damping[k] = bend, damping
        give = give + of_piece * damping
        by_level = of_piece * damping * of_bound * rate
        stiffness = of_bound * rate * rate * (1.0 + of_piece * bend) * damping

    _add_curvature(job, H, P, m, give)
    if has_level:
        # A unit of level raises lambda by by_level / spread. That gives the level's row of S.
        d_lambda = by_level * job.own[PER_SPREAD]
        level_row = job.cell[P - 1] * (m + 1)
        first_cell = job.cell[P - 1] - m
        add_at(H, level_row + m, 0.5 * (stiffness + by_level * d_lambda))
        for e in each(P - 1):
            centred = job.growth[e]  # a - mean, as `_add_curvature` has left it
            d_usage = job.variable[e] * job.scaling[e] * job.d[e] * centred * d_lambda
            add_at(H, level_row + (job.cell[e] - first_cell), d_usage)


@helper
def _add_curvature(job: JobRows, H: Any, P: int, m: int, give: Any) -> None:
    """In the prices, it is a sum over pairs of the job's places:

        S = sum(kappa v v'),  with v = d[e] at e's resource and -d[f] at f's
        kappa = D[e] D[f] moment / (sum(D) spread)
        moment = give + sum(D (a - a[e]) (a - a[f])) = spread + sum(D) (a[e] - mean) (a[f] - mean)

    The second form of the moment is quick. But it cancels if e is the job's *main* place, whose D
    may dwarf the others'. So pairs with that place get the first form.
    """
    zero = like(give, 0.0)
    total = most = main_a = shift = spread = zero
    for e in each(P):
        D = job.variable[e] * job.scaling[e]
        total = plus(total, D)
        most = greatest(most, D)
    for e in each(P):
        main_a = greatest(main_a, where(job.variable[e] * job.scaling[e] == most, job.a[e], 0.0))
    for e in each(P):
        shift = plus(shift, job.variable[e] * job.scaling[e] * (job.a[e] - main_a))
    per_total = 1.0 / (total + TINY)
    shift = shift * per_total  # mean - main_a
    for e in each(P):
        centred = job.a[e] - main_a - shift
        spread = plus(spread, job.variable[e] * job.scaling[e] * centred * centred)
    spread = spread + give
    per_spread = 1.0 / spread
    job.own[PER_TOTAL], job.own[MEAN], job.own[PER_SPREAD] = per_total, main_a + shift, per_spread

    with_main, diagonal = job.growth, job.aim  # as scratch
    for f in each(P):
        with_main[f] = give
    for h in range(P):
        weight = job.variable[h] * job.scaling[h] * (job.a[h] - main_a)
        for f in each(P):
            with_main[f] = with_main[f] + weight * (job.a[h] - job.a[f])

    first_cell = job.cell[P - 1] - m
    for e in range(1, P):
        weight = job.variable[e] * job.scaling[e] * per_total
        if not anywhere(weight > 0.0):
            continue
        a, row = job.a[e], job.cell[e] * (m + 1) - first_cell
        own = zero
        for f in each(e):
            moment = spread + total * (a - main_a - shift) * (job.a[f] - main_a - shift)
            moment = where(job.a[f] == main_a, with_main[e], moment)
            moment = where(a == main_a, with_main[f], moment)
            kappa = weight * (job.variable[f] * job.scaling[f] * per_spread) * moment
            on_diagonal = kappa + ROUNDING * abs(kappa)  # so that S stays semidefinite
            own = plus(own, on_diagonal)
            diagonal[f] = diagonal[f] + on_diagonal
            if e < P - 1:
                add_at(H, row + job.cell[f], -kappa * job.d[e] * job.d[f])
        diagonal[e] = own
    for e in each(P - 1):
        add_at(H, job.cell[e] * (m + 2) - first_cell, 0.5 * diagonal[e] * job.d[e] * job.d[e])
    for e in each(P):
        job.aim[e] = zero
        job.growth[e] = job.a[e] - main_a - shift


@helper
def _solve(job: JobRows, P: int, K: int, d_level: Any) -> None:
    """From each place's force, in `growth`, to the job's step.

    dx = D (force - dy + a d_lambda)        force = aim - implied - d d_paid
    ds = D damping (push - d_lambda)        push has the residuals of the piece, its g and its bound

    The job's own two equations then give dy and d_lambda.
    """
    mean, time_error = job.own[MEAN], job.own[TIME_ERROR]
    mean_force = gained = like(mean, 0.0)
    for e in each(P):
        mean_force = plus(mean_force, job.variable[e] * job.scaling[e] * job.growth[e])
    mean_force = (mean_force - time_error) * job.own[PER_TOTAL]
    for e in each(P):
        D = job.variable[e] * job.scaling[e]
        gained = plus(gained, D * (job.a[e] - mean) * (job.growth[e] - mean_force))
    shortfall = job.own[THROUGHPUT_ERROR] - mean * time_error - gained
    for k in range(K):
        piece, bound = P + k, P + K + k
        force = job.aim[bound] - job.implied[bound] + job.rate[k] * d_level
        d_nu = job.variable[bound] * job.scaling[bound] * force  # at a fixed s
        push = job.aim[piece] - job.implied[piece] + job.lag[k] * job.g[k] + job.sign[k] * d_nu
        shortfall = shortfall + job.variable[piece] * job.scaling[piece] * job.damping[k] * push
        job.growth[piece], job.growth[bound] = push, force
    d_lambda = shortfall * job.own[PER_SPREAD]

    job.own[D_THROUGHPUT_PRICE] = d_lambda
    job.own[D_TIME_PRICE] = mean_force + mean * d_lambda
    for e in each(P):
        job.growth[e] = job.scaling[e] * (job.growth[e] - mean_force + (job.a[e] - mean) * d_lambda)
    for k in range(K):
        piece, bound = P + k, P + K + k
        job.growth[piece] = job.scaling[piece] * job.damping[k] * (job.growth[piece] - d_lambda)
        d_s = job.variable[piece] * job.growth[piece]
        job.growth[bound] = job.scaling[bound] * (job.growth[bound] - job.sign[k] * d_s)
        job.d_g[k] = job.lag[k] * job.g[k] - job.bend[k] * d_s


@tiled_loop(sums=2)
def correct_jobs(
    job: JobRows, totals: Any, d_usage: Any, shape: Shape, length: float, mu: float
) -> None:
    """From the predictor's step to the corrector's aim, and to its change in usage."""
    pairs.correct(job, shape.P + 2 * shape.K, totals, length, mu)
    _respond(job, d_usage, shape)


@helper
def _respond(job: JobRows, d_usage: Any, shape: Shape) -> None:
    """Adds up the change in usage at fixed prices."""
    P, K = shape.P, shape.K
    for e in each(P):
        job.growth[e] = job.aim[e] - job.implied[e]
    _solve(job, P, K, like(job.g[0], 0.0))
    for e in each(P - 1):
        add_at(d_usage, job.cell[e], job.d[e] * job.variable[e] * job.growth[e])
    if shape.has_level:
        last = P + 2 * K - 1
        add_at(d_usage, job.cell[P - 1], -job.rate[K - 1] * job.variable[last] * job.growth[last])


@tiled_loop(sums=1, maxima=1)
def step_jobs(job: JobRows, totals: Any, worst: Any, d_paid: Any, shape: Shape) -> None:
    """Writes each job's step, for a step in what it pays."""
    P, K = shape.P, shape.K
    for e in each(P):
        job.growth[e] = job.aim[e] - job.implied[e] - job.d[e] * gather(d_paid, job.cell[e])
    _solve(job, P, K, gather(d_paid, job.cell[P - 1]))
    pairs.measure_step(job, P + 2 * K, totals, worst)
    for k in range(K):
        raise_to(worst, pairs.FALL, -job.d_g[k] / job.g[k])


@tiled_loop(sums=1)
def move_jobs(job: JobRows, totals: Any, shape: Shape, length: float, kept: float) -> None:
    pairs.move(job, shape.P + 2 * shape.K, totals, length, kept)
    for k in range(shape.K):
        job.g[k] = greater(greater(job.g[k] + length * job.d_g[k], kept * job.g[k]), TINY)
        job.t[k] = job.begin[k] + job.variable[shape.P + k] + TINY
    for k in range(2):
        job.multiplier[k] = job.multiplier[k] + length * job.own[D_TIME_PRICE + k]
