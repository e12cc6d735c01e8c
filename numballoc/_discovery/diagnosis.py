"""Why a problem has no answer, or none that can be trusted."""

from __future__ import annotations

import math

import numpy as np

from .._errors import InfeasibleError, NeedsFloat64
from .._input.jobs import Jobs
from .._kernels import layout
from .dual import Market, Outcome


def _infeasible(market: Market, prices: np.ndarray, cause: str, fraction: float) -> InfeasibleError:
    worth = market.spread(prices * market.limits)
    scarce = [int(j) for j in np.argsort(-worth) if worth[j] > 5e-3 * worth.max()]
    names = ", ".join(map(market.problem.labels.resource, scarce))
    message = f"{cause}. Lower them, or add to what is scarce: {names}"
    return InfeasibleError(message, resources=sorted(scarce), fraction=fraction)


def floors_too_high(market: Market, prices: np.ndarray, fraction: float) -> InfeasibleError:
    percent = math.floor(fraction * 1e4 + 1e-6) / 100
    cause = f"the floors cannot all be met: {percent:g}% of each could be"
    return _infeasible(market, prices, cause, fraction)


def out_of_range() -> ValueError:
    return ValueError(
        "the utility of these throughputs overflows or underflows float64; "
        "rescale A so that throughputs are nearer 1, or use a less steep utility"
    )


def check_answer(
    market: Market, sample: Jobs, outcome: Outcome, prices: np.ndarray, bound: float
) -> None:
    """Refuses an answer whose gap only looks closed."""
    problem, totals, single = market.problem, outcome.totals, market.backend.real == np.float32
    if (totals.usage > problem.limits).any():
        raise ValueError("R and demands are of extreme size; rescale both to be nearer 1")

    # What the rounding of the floors is worth at these prices.
    at_stake = float(prices @ market.limits) * problem.has_floors
    if at_stake * market.leeway > outcome.scale:
        starved = totals.minima[layout.LOWEST] < 1e-6 * market.audit().minima[layout.REACH]
        if starved and (sample.evaluate("value", np.zeros(len(sample))) == -np.inf).any():
            cause = "the floors take all there is, and leave nothing for other jobs that need t > 0"
            raise _infeasible(market, prices, cause, 1.0)

    tiny = len(problem.jobs) * 1e-30 if single else 1e-290
    vanished = outcome.scale < tiny and totals.usage.any() and not problem.is_max_min
    if vanished and not any(part.form.saturates for part in problem.jobs.parts):
        raise NeedsFloat64 if single else out_of_range()

    error = (1e-6 if single else 1e-9) * (outcome.scale + abs(bound)) + 4 * market.leeway * at_stake
    if outcome.value - bound > error:
        if single:
            raise NeedsFloat64
        raise ValueError(
            "an allocation beat the dual bound, so the utility is not concave, or its derivative "
            "or inverse is wrong"
        )
