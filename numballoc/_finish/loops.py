"""The loops over jobs and over pairs. `model` has the symbols, and `newton` the equations.

A vector over all pairs has the places first, then the pieces, and then their bounds.
"""

from __future__ import annotations

import numpy as np

from .._kernels.on_demand import scalar_loop
from .model import TINY, HeldJobs, Point

Array = np.ndarray

ROUNDING = 4 * float(np.finfo(float).eps)

# The columns of the table that has a row for each job.
TIME_ERROR, THROUGHPUT_ERROR, THROUGHPUT, TOTAL, MEAN, SPREAD, JOB_COLUMNS = range(7)


@scalar_loop
def evaluate(
    jobs: HeldJobs,
    point: Point,
    paid: Array,
    implied: Array,
    sizes: Array,
    by_job: Array,
    usage: Array,
) -> None:
    """Writes the slacks that the point implies, the size of their terms, and each job's errors.

    Adds the jobs' usage to their teams'.
    """
    variables, level = point.variables, paid[0, paid.shape[1] - 1]
    pieces = len(jobs.a)
    bounds = pieces + len(jobs.sign)
    for i in range(len(jobs.team)):
        team, y, worth = jobs.team[i], point.time_price[i], point.throughput_price[i]
        t = jobs.floor[i]
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            t += variables[pieces + k]
        typical_t = max(t, jobs.least_throughput[i], TINY)

        typical_worth = 0.0
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            s, nu, g = variables[pieces + k], variables[bounds + k], point.marginal[k]
            typical_worth = abs(worth) + g + nu
            implied[pieces + k] = worth - g - jobs.sign[k] * nu
            sizes[pieces + k] = typical_worth + jobs.least_stake[i] / typical_t
            implied[bounds + k] = jobs.sign[k] * s - jobs.offset[k] - jobs.rate[k] * level
            sizes[bounds + k] = t + abs(jobs.offset[k]) + jobs.rate[k] * level
            usage[team, usage.shape[1] - 1] -= jobs.rate[k] * nu

        stake = typical_worth * typical_t + abs(y) + jobs.least_stake[i]
        time = produced = 0.0
        for e in range(jobs.first_place[i], jobs.first_place[i + 1]):
            x, a, d, j = variables[e], jobs.a[e], jobs.d[e], jobs.resource[e]
            cost = jobs.c[e] + d * paid[team, j]
            implied[e] = cost + y - worth * a
            sizes[e] = cost + typical_worth * a + stake
            usage[team, j] += d * x
            time += x
            produced += a * x
        by_job[i, TIME_ERROR] = 1 - time
        by_job[i, THROUGHPUT_ERROR] = t - produced
        by_job[i, THROUGHPUT] = t


@scalar_loop
def eliminate(
    jobs: HeldJobs, D: Array, bend: Array, least_spread: Array, by_job: Array, curvature: Array
) -> None:
    """Adds each job's curvature to its team's, and keeps the sums that its steps need.

    With b = (D d (a - MEAN), C D_bound sign rate) over the resources and the level, and with
    b* the same but for the sign of its last entry, the curvature is

        diag(D d d) - (D d)(D d)' / TOTAL  +  stiffness for the level  -  b b*' / SPREAD
    """
    pieces = len(jobs.a)
    bounds = pieces + len(jobs.sign)
    last = curvature.shape[1] - 1
    for i in range(len(jobs.team)):
        first, stop, team = jobs.first_place[i], jobs.first_place[i + 1], jobs.team[i]
        total = mean = 0.0
        for e in range(first, stop):
            total += D[e]
            mean += D[e] * jobs.a[e]
        mean /= total
        spread = least_spread[i]
        for e in range(first, stop):
            spread += D[e] * (jobs.a[e] - mean) * (jobs.a[e] - mean)

        # Only a job with a single piece has a rate.
        by_level = stiffness = compliance = 0.0
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            own, of_bound = D[pieces + k], D[bounds + k]
            damping = 1 / (1 + own * (bend[k] + of_bound))
            compliance += own * damping
            by_level = own * damping * of_bound * jobs.sign[k] * jobs.rate[k]
            stiffness = of_bound * jobs.rate[k] * jobs.rate[k] * (1 + own * bend[k]) * damping
        spread += compliance
        by_job[i, TOTAL], by_job[i, MEAN], by_job[i, SPREAD] = total, mean, spread
        per_total, per_spread = 1 / total, 1 / spread

        curvature[team, last, last] += stiffness + by_level * by_level * per_spread
        for e in range(first, stop - 1):  # the last is idleness, which uses nothing
            j, moved = jobs.resource[e], D[e] * jobs.d[e]
            swing = moved * (jobs.a[e] - mean) * per_spread
            part = moved * per_total
            for f in range(first, e):
                coupling = D[f] * jobs.d[f] * (part + swing * (jobs.a[f] - mean))
                curvature[team, j, jobs.resource[f]] -= coupling
                curvature[team, jobs.resource[f], j] -= coupling
            # These terms cancel, so the diagonal gets their rounding error on top.
            diagonal = part * (total - D[e]) - swing * D[e] * (jobs.a[e] - mean)
            curvature[team, j, j] += jobs.d[e] * (max(diagonal, 0.0) + ROUNDING * moved)
            curvature[team, j, last] -= swing * by_level
            curvature[team, last, j] += swing * by_level


@scalar_loop
def respond(
    jobs: HeldJobs,
    D: Array,
    bend: Array,
    by_job: Array,
    residual: Array,
    d_paid: Array,
    step: Point,
    d_usage: Array,
) -> None:
    """Writes each job's step for a given step in what it pays, and adds up the change in usage.

    `step.marginal` comes in with the step in g at a fixed amount.
    """
    pieces, d_level = len(jobs.a), d_paid[0, d_paid.shape[1] - 1]
    bounds = pieces + len(jobs.sign)
    out = step.variables
    for i in range(len(jobs.team)):
        first, stop, team = jobs.first_place[i], jobs.first_place[i + 1], jobs.team[i]
        total, mean, spread = by_job[i, TOTAL], by_job[i, MEAN], by_job[i, SPREAD]

        mean_force = -by_job[i, TIME_ERROR]
        for e in range(first, stop):
            out[e] = residual[e] - jobs.d[e] * d_paid[team, jobs.resource[e]]  # the force, for now
            mean_force += D[e] * out[e]
        mean_force /= total
        shortfall = by_job[i, THROUGHPUT_ERROR] - mean * by_job[i, TIME_ERROR]
        for e in range(first, stop):
            shortfall -= D[e] * (jobs.a[e] - mean) * (out[e] - mean_force)
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            own, of_bound = D[pieces + k], D[bounds + k]
            pull = of_bound * (residual[bounds + k] + jobs.rate[k] * d_level)
            push = residual[pieces + k] + step.marginal[k] + jobs.sign[k] * pull
            compliance = own / (1 + own * (bend[k] + of_bound))
            shortfall += compliance * push
            out[pieces + k], out[bounds + k] = push, compliance  # both for now
        d_worth = shortfall / spread

        step.throughput_price[i] = d_worth
        step.time_price[i] = mean_force + mean * d_worth
        for e in range(first, stop):
            out[e] = D[e] * (out[e] - mean_force + (jobs.a[e] - mean) * d_worth)
            d_usage[team, jobs.resource[e]] += jobs.d[e] * out[e]
        for k in range(jobs.first_piece[i], jobs.first_piece[i + 1]):
            d_amount = out[bounds + k] * (out[pieces + k] - d_worth)
            d_gap = jobs.sign[k] * d_amount - jobs.rate[k] * d_level
            out[pieces + k] = d_amount
            out[bounds + k] = D[bounds + k] * (residual[bounds + k] - d_gap)
            d_usage[team, d_usage.shape[1] - 1] -= jobs.rate[k] * out[bounds + k]


@scalar_loop
def complete(point: Point, aim: Array, step: Point) -> tuple[float, float, float]:
    """Writes the step in the slacks, from slack dv + v d_slack = v (aim - slack).

    Returns the fastest relative fall of any variable or slack, and the coefficients of alpha and
    alpha^2 in the sum of their products after a step of length alpha.
    """
    fall = linear = quadratic = 0.0
    for k in range(len(aim)):
        variable, slack, d_variable = point.variables[k], point.slacks[k], step.variables[k]
        growth = d_variable / variable
        d_slack = aim[k] - slack - slack * growth
        step.slacks[k] = d_slack
        fall = max(fall, -growth, -d_slack / slack)
        linear += variable * (aim[k] - slack)
        quadratic += d_variable * d_slack
    return fall, linear, quadratic
