"""The least worst finish-time ratio, by a search over max-min solves.

A ratio is attainable when max-min can give every job the throughput that the ratio needs: when it
reaches a level of 1 in units of those throughputs. Each solve narrows the ratio from both ends.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ._inputs import Inputs
from ._options import warn_unfinished
from ._plan import Plan, make_plan, subproblem_of
from ._shares import isolated_shares

# Enough for bisection alone to close any bracket that float64 can hold.
_MAX_SOLVES = 64
_EXACT = 1e-8  # a bracket as narrow as exact solves can make it


def least_worst_ratio(
    inputs: Inputs,
    work: np.ndarray,
    elapsed: np.ndarray,
    done: np.ndarray,
    options: dict[str, Any],
) -> Plan:
    """Minimises the greatest ``(elapsed + work / throughput) / isolated_time``."""
    if inputs.guarantees is None:
        return _search(inputs, work, elapsed, done, None, options)

    # Each trial has other references, so `solve` would find other floors each time.
    floors = np.zeros(len(work))
    plans = []
    inner_options = options | {"exact": True, "prices": None, "callback": None, "verbose": False}
    for rows, own in inputs.team_subproblems():
        plans.append(_search(own, work[rows], elapsed[rows], done[rows], None, inner_options))
        floors[rows] = np.minimum(plans[-1].throughputs, own.values.max(axis=1))
    plan = _search(inputs, work, elapsed, done, floors, options)
    success = all(own.success for own in plans)
    exact = all(own.exact for own in plans)
    return replace(plan, success=plan.success and success, exact=plan.exact and exact)


def _search(
    inputs: Inputs,
    work: np.ndarray,
    elapsed: np.ndarray,
    done: np.ndarray,
    floors: np.ndarray | None,
    options: dict[str, Any],
) -> Plan:
    """Narrows [low, high] around the least worst ratio. `floors` stand for the guarantees.

    With T for a job's isolated time, a ratio rho needs t = work / (rho T - elapsed).
    """
    without_guarantees = inputs._replace(guarantees=None)
    isolated_time = (done + work) / (inputs.values * isolated_shares(inputs)).sum(axis=1)

    def ratios(throughputs: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return (elapsed + work / throughputs) / isolated_time

    tol = options["tol"]
    fastest = inputs.values.max(axis=1)
    options = options | {"tol": tol / 2}
    target_gap = min(tol, _EXACT) if options["exact"] else tol
    ratio = low = float(ratios(fastest).max())
    high = math.inf
    tried = []
    for _ in range(_MAX_SOLVES):
        # The clamp is for rounding: no ratio from `low` on needs more than the fastest.
        needed = work / np.maximum(ratio * isolated_time - elapsed, work / fastest)
        scaled_floors = None if floors is None else floors / needed
        result = without_guarantees.solve_normalised(needed, "min", floors=scaled_floors, **options)
        options["prices"] = result
        last_bracket = high / low
        tried.append((ratio, result.utility))
        worst = float(ratios(result.throughputs * needed).max())
        if worst <= high:
            high, best, best_needed = worst, result, needed
        # In any allocation, some job has at most `bound` times what it needs.
        low = max(low, float(ratios(result.bound * needed).min()))
        if high <= low * (1 + (target_gap if result.exact else tol)) or not result.success:
            break
        ratio = _secant(tried)
        has_halved = high / low < math.sqrt(last_bracket)  # in logs
        if not (low < ratio < high and has_halved):
            ratio = math.sqrt(low * high)
    else:
        warn_unfinished("the limit of rounding error", high / low - 1, tol)
    return make_plan(
        inputs,
        best.X,
        best._prices,
        subproblem_of(best, "min", best_needed),
        objective=high,
        bound=min(low, high),
        success=high <= low * (1 + tol),
        exact=best.exact and high <= low * (1 + _EXACT),
        history=best.history,
    )


def _secant(tried: list[tuple[float, float]]) -> float:
    """The ratio at which the line through the last two (ratio, level) pairs has a level of 1."""
    # Before there are two, take the level as proportional to the ratio, as it is for new jobs.
    (ratio0, level0), (ratio1, level1) = [(0.0, 0.0), *tried][-2:]
    if level0 == level1:
        return math.nan
    return ratio1 + (1 - level1) * (ratio1 - ratio0) / (level1 - level0)
