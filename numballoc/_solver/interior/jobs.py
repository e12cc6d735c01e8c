"""The loops over jobs. `model` has the symbols, and `newton` the order in which they run.

In a vector over pairs, piece k stands at `pieces_at + k`, and its bound at `bounds_at + k`. In a
table with a column for each resource, the level stands at `level_at`.
"""

from __future__ import annotations

import numpy as np

from ..._runtime.on_demand import scalar_loop
from .model import ROUNDING, TINY, HeldJobs, Unknowns

Array = np.ndarray

# The columns of `by_job`:
THROUGHPUT = 0  # t = floor + sum(s)
TIME_ERROR = 1  # 1 - sum(x)
THROUGHPUT_ERROR = 2  # t - a @ x
LEAST_SPREAD = 3  # t over the size of lambda's terms, which regularises the spread
TOTAL = 4  # sum(D), over its places
MEAN = 5  # sum(D a) / total
SPREAD = 6  # sum(D (a - mean)^2) + sum(compliance), which is d(a @ x - t) / d lambda
JOB_COLUMNS = 7

# The columns of `by_piece`:
BEND = 0  # -dg / ds
CATCH_UP = 1  # dg at a fixed s
COMPLIANCE = 2  # -ds / d lambda
PIECE_COLUMNS = 3


@scalar_loop
def evaluate_jobs(
    jobs: HeldJobs,
    point: Unknowns,
    paid: Array,
    implied: Array,
    size: Array,
    by_job: Array,
    usage: Array,
) -> None:
    """Writes the slacks that the point implies, the size of their terms, and each job's errors.

    Adds the jobs' usage to their teams'.
    """
    variables, y, lambda_, g = point
    pieces_at, level_at = len(jobs.a), paid.shape[1] - 1
    bounds_at, level = pieces_at + len(g), paid[0, level_at]
    for i in range(len(y)):
        team, own_pieces = jobs.team[i], range(jobs.first_piece[i], jobs.first_piece[i + 1])
        t = jobs.begin[jobs.first_piece[i]]
        for k in own_pieces:
            t += variables[pieces_at + k]
        typical_t = max(t, jobs.least_throughput[i])

        lambda_size = 0.0
        for k in own_pieces:
            s, nu = variables[pieces_at + k], variables[bounds_at + k]
            sign, offset, rate = jobs.sign[k], jobs.offset[k], jobs.rate[k]
            lambda_size = abs(lambda_[i]) + g[k] + nu + jobs.least_stake[i] / typical_t
            implied[pieces_at + k] = lambda_[i] - g[k] - sign * nu
            size[pieces_at + k] = lambda_size
            implied[bounds_at + k] = sign * s - offset - rate * level
            size[bounds_at + k] = t + abs(offset) + rate * level
            usage[team, level_at] -= rate * nu

        stake = lambda_size * typical_t + abs(y[i])
        time = produced = 0.0
        for e in range(jobs.first_place[i], jobs.first_place[i + 1]):
            x, a, d, j = variables[e], jobs.a[e], jobs.d[e], jobs.resource[e]
            cost = jobs.c[e] + d * paid[team, j]
            implied[e] = cost + y[i] - lambda_[i] * a
            size[e] = cost + abs(lambda_[i]) * a + stake
            usage[team, j] += d * x
            time += x
            produced += a * x
        by_job[i, THROUGHPUT] = t
        by_job[i, TIME_ERROR] = 1 - time
        by_job[i, THROUGHPUT_ERROR] = t - produced
        by_job[i, LEAST_SPREAD] = t / lambda_size


@scalar_loop
def eliminate_jobs(
    jobs: HeldJobs, D: Array, regularisation: float, by_piece: Array, by_job: Array, S: Array
) -> None:
    """Adds each job's curvature to its team's. It is a sum over pairs of the job's places:

        S = sum(kappa v v'),  with v = d[e] at e's resource and -d[f] at f's
        kappa = D[e] D[f] (1 / total + (a[e] - mean) (a[f] - mean) / spread)

    A unit of level raises lambda by `by_level / spread`, which gives the level's row and column.
    Those have opposite signs, so S is not symmetric. D is each pair's variable over its slack. This
    also writes the COMPLIANCE, TOTAL, MEAN and SPREAD that `step_jobs` takes.
    """
    pieces_at, level_at = len(jobs.a), S.shape[1] - 1
    bounds_at = pieces_at + len(by_piece)
    for i in range(len(by_job)):
        first, stop, team = jobs.first_place[i], jobs.first_place[i + 1], jobs.team[i]
        # One place's D may dwarf the others', so the sums are taken relative to that one.
        main, total, shift = first, 0.0, 0.0
        for e in range(first, stop):
            total += D[e]
            if D[e] > D[main]:
                main = e
        main_a = jobs.a[main]
        for e in range(first, stop):
            shift += D[e] * (jobs.a[e] - main_a)
        shift /= total
        # A job that is fixed in one place does not determine its lambda, which then stays as it is.
        give = regularisation * by_job[i, LEAST_SPREAD] + TINY  # spread, less the places' terms

        by_level = stiffness = 0.0  # only a lone piece has a rate, and its sign is 1
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            of_piece, of_bound = D[pieces_at + k], D[bounds_at + k]
            bend, rate = by_piece[k, BEND], jobs.rate[k]
            damping = 1 / (1 + of_piece * (bend + of_bound))
            compliance = of_piece * damping
            by_piece[k, COMPLIANCE] = compliance
            give += compliance
            by_level = compliance * of_bound * rate
            stiffness = of_bound * rate * rate * (1 + of_piece * bend) * damping
        spread = give
        for e in range(first, stop):
            centred = jobs.a[e] - main_a - shift
            spread += D[e] * centred * centred
        by_job[i, TOTAL], by_job[i, MEAN], by_job[i, SPREAD] = total, main_a + shift, spread

        per_total, per_spread = 1 / total, 1 / spread
        S[team, level_at, level_at] += stiffness + by_level * by_level * per_spread
        for e in range(first, stop):
            j, d, by_lambda = jobs.resource[e], jobs.d[e], (jobs.a[e] - main_a - shift) * per_spread
            S[team, j, level_at] -= D[e] * d * by_lambda * by_level
            S[team, level_at, j] += D[e] * d * by_lambda * by_level
            for f in range(first, e):
                if e == main or f == main:
                    # The two terms of kappa may cancel down to `give`. This form keeps that.
                    moment = give
                    for h in range(first, stop):
                        moment += D[h] * (jobs.a[h] - jobs.a[e]) * (jobs.a[h] - jobs.a[f])
                    kappa = D[e] * per_total * (D[f] * per_spread) * moment
                else:
                    kappa = D[e] * (D[f] * (per_total + by_lambda * (jobs.a[f] - main_a - shift)))
                other, other_d = jobs.resource[f], jobs.d[f]
                on_diagonal = kappa + ROUNDING * abs(kappa)  # so that S stays semidefinite
                S[team, j, j] += on_diagonal * d * d
                S[team, other, other] += on_diagonal * other_d * other_d
                S[team, j, other] -= kappa * d * other_d
                S[team, other, j] -= kappa * d * other_d


@scalar_loop
def step_jobs(
    jobs: HeldJobs,
    D: Array,
    by_piece: Array,
    by_job: Array,
    residual: Array,
    d_paid: Array,
    step: Unknowns,
    d_usage: Array,
) -> None:
    """Writes each job's step for a step in what it pays, and adds up the change in usage.

    dx = D (force - dy + a d_lambda)        force = residual - d d_paid
    ds = compliance (push - d_lambda)       push has the residuals of the piece, its g and its bound

    The job's own two equations then give dy and d_lambda.
    """
    out, d_y, d_lambdas, d_g = step
    pieces_at, level_at = len(jobs.a), d_paid.shape[1] - 1
    bounds_at, d_level = pieces_at + len(d_g), d_paid[0, level_at]
    for i in range(len(d_y)):
        team, mean, time_error = jobs.team[i], by_job[i, MEAN], by_job[i, TIME_ERROR]
        own_places = range(jobs.first_place[i], jobs.first_place[i + 1])
        own_pieces = range(jobs.first_piece[i], jobs.first_piece[i + 1])

        mean_force = -time_error
        for e in own_places:
            force = residual[e] - jobs.d[e] * d_paid[team, jobs.resource[e]]
            mean_force += D[e] * force
            out[e] = force  # for now
        mean_force /= by_job[i, TOTAL]
        shortfall = by_job[i, THROUGHPUT_ERROR] - mean * time_error
        for e in own_places:
            shortfall -= D[e] * (jobs.a[e] - mean) * (out[e] - mean_force)
        for k in own_pieces:
            d_nu = D[bounds_at + k] * (residual[bounds_at + k] + jobs.rate[k] * d_level)
            push = residual[pieces_at + k] + by_piece[k, CATCH_UP] + jobs.sign[k] * d_nu
            shortfall += by_piece[k, COMPLIANCE] * push
            out[pieces_at + k], out[bounds_at + k] = push, d_nu  # at a fixed s, for now
        d_lambda = shortfall / by_job[i, SPREAD]

        d_lambdas[i], d_y[i] = d_lambda, mean_force + mean * d_lambda
        for e in own_places:
            d_x = D[e] * (out[e] - mean_force + (jobs.a[e] - mean) * d_lambda)
            d_usage[team, jobs.resource[e]] += jobs.d[e] * d_x
            out[e] = d_x
        for k in own_pieces:
            d_s = by_piece[k, COMPLIANCE] * (out[pieces_at + k] - d_lambda)
            d_nu = out[bounds_at + k] - D[bounds_at + k] * jobs.sign[k] * d_s
            out[pieces_at + k], out[bounds_at + k] = d_s, d_nu
            d_g[k] = by_piece[k, CATCH_UP] - by_piece[k, BEND] * d_s
            d_usage[team, level_at] -= jobs.rate[k] * d_nu
