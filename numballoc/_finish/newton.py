"""Newton's method on the conditions of `model`, in time linear in the jobs and in the teams.

A step aims each pair's slack at a given value. With D = variable / slack, it satisfies

    d_variable = D (aim - implied - d_implied)

where `implied` is the slack that the other unknowns imply. A job's equations are then diagonal plus
rank two, and are solved for any step in the prices. What is left is the Schur complement

    (B S B' + E) dp = excess demand after the jobs' steps at fixed prices

where S has a block for each team, B is as in `Limits`, and E is diagonal. Teams share no job, so
this is an arrow. Each team's caps are eliminated, which leaves one system in the resources' prices.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from .._limits import Limits
from . import loops
from .model import TINY, Model, Point, Slopes

Array = np.ndarray


class Residuals(NamedTuple):
    """The conditions of optimality at a point."""

    implied: Array  # each pair's slack, as its formula gives it
    sizes: Array  # of the terms in that formula
    by_job: Array  # with the columns that `loops` names
    slopes: Slopes
    lag: Array  # log(u'(t) / g). Newton's method converges far better on logs, if u is steep


def residuals(model: Model, point: Point) -> Residuals:
    jobs, _, others, limits, box = model
    variables = model.parts(point.variables)
    implied, sizes = np.empty((2, len(point.variables)))
    by_job = np.empty((len(jobs.team), loops.JOB_COLUMNS))
    paid = limits.by_cell(box.low + variables.limits)
    usage = others.usage_at(paid)
    loops.evaluate(jobs, point, paid, implied, sizes, by_job, usage)

    unsold = limits.supply - limits.totals(usage)
    unsold[box.bounded] += variables.highs
    room = box.width - variables.limits[box.bounded]
    first_limit = len(implied) - len(unsold) - len(room)
    implied[first_limit:] = np.concatenate([unsold, room])
    sizes[first_limit:] = np.concatenate([np.abs(limits.supply), box.width])
    slopes = model.slopes(variables.pieces)
    return Residuals(implied, sizes, by_job, slopes, np.log(slopes.marginal / point.marginal))


def factorise(
    model: Model, point: Point, at: Residuals, regularisation: float
) -> Callable[[Array | float], Point]:
    """Returns a function from the aim to the step, in which the slacks are left for the caller.

    No slack counts as less than `regularisation` times its own terms, which bounds the condition.
    """
    jobs, _, others, limits, box = model
    D = point.variables / (point.slacks + regularisation * at.sizes)
    bend = at.slopes.elasticity * point.marginal / at.slopes.t  # -dg / ds
    # A job that is fixed in one place does not determine its lambda, which then stays as it is.
    size_of_worth = model.parts(at.sizes).pieces.take(jobs.first_piece[:-1])
    least_spread = regularisation * at.by_job[:, loops.THROUGHPUT] / size_of_worth + TINY
    curvature = others.curvature.copy()
    loops.eliminate(jobs, D, bend, least_spread, at.by_job, curvature)

    _, _, _, of_limits, of_highs = model.parts(D)
    diagonal = 1 / np.maximum(of_limits, TINY)
    diagonal[box.bounded] += of_highs
    solve_for_prices = _factorise_arrow(limits, curvature, diagonal)
    catching_up = point.marginal * at.lag

    def solve(aim: Array | float) -> Point:
        residual = aim - at.implied
        _, _, _, on_limits, on_highs = model.parts(residual)
        d_variables, d_slacks = np.empty((2, len(D)))
        step = Point(d_variables, d_slacks, *np.empty((2, len(jobs.team))), catching_up)
        no_change, d_usage = np.zeros((2, *others.usage.shape))
        loops.respond(jobs, D, bend, at.by_job, residual, no_change, step, d_usage)

        excess = on_limits + limits.totals(d_usage)
        excess[box.bounded] -= of_highs * on_highs
        d_prices = solve_for_prices(excess)
        loops.respond(jobs, D, bend, at.by_job, residual, limits.by_cell(d_prices), step, d_usage)

        d = model.parts(d_variables)
        d.limits[:] = d_prices
        d.highs[:] = of_highs * (on_highs + d_prices[box.bounded])
        return step._replace(marginal=catching_up - bend * d.pieces)

    return solve


def _factorise_arrow(limits: Limits, S: Array, diagonal: Array) -> Callable[[Array], Array]:
    """Solves (B S B' + E) x = r, where x has dp for the resources and dq[k] for team k's caps:

    (S[k] + E[k]) dq[k] + S[k] dp = r[k]
    sum(S[k] (dp + dq[k])) + E[0] dp = r[0]
    """
    # A limit that has no price is one with an endless E, so its step is 0.
    E = limits.as_table(diagonal, 1 / TINY)
    total = S.sum(axis=0)
    E[0] += loops.ROUNDING * total.diagonal()
    if not limits.has_caps:
        solve_for_resources = _factorise_dense(total, E[0])
        return lambda r: solve_for_resources(limits.as_table(r)[0])[limits.resources]

    identity = np.identity(S.shape[1])
    by_team = S * (1 + loops.ROUNDING * identity) + E[1:, :, None] * identity
    scale = by_team.diagonal(axis1=1, axis2=2)[:, :, None] ** -0.5
    by_team *= scale * scale.swapaxes(1, 2)

    def solve_for_caps(columns: Array) -> Array:
        try:
            return scale * np.linalg.solve(by_team, scale * columns)
        except np.linalg.LinAlgError:
            return np.full(columns.shape, np.nan)

    passed_on = solve_for_caps(S)  # -dq[k] for a unit of dp
    solve_for_resources = _factorise_dense(total - (S @ passed_on).sum(axis=0), E[0])

    def solve(r: Array) -> Array:
        table = limits.as_table(r)
        at_fixed_p = solve_for_caps(table[1:, :, None])
        table[0] = solve_for_resources(table[0] - (S @ at_fixed_p).sum(axis=0)[:, 0])
        table[1:] = at_fixed_p[:, :, 0] - passed_on @ table[0]
        return table[limits.is_priced]

    return solve


def _factorise_dense(S: Array, E: Array) -> Callable[[Array], Array]:
    """Solves (S + diag(E)) x = r, scaled to a unit diagonal. The level makes S unsymmetric."""
    matrix = S + np.diag(E)
    scale = np.abs(matrix.diagonal()) ** -0.5
    lu, pivots, _ = dgetrf(matrix * scale * scale[:, None])
    return lambda r: scale * dgetrs(lu, pivots, scale * r)[0]
