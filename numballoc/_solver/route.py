"""Picks a solve's route from its size and options.

    search            L-BFGS-B on the hull kernels, until a blend of responses is within `tol`
    working set       L-BFGS-B for rough prices, then the interior point on the jobs near a tie
    interior point    the interior point on all jobs, from the first prices

A large problem searches on a sample first, and then takes Newton steps on all jobs. If a search
stalls short of `tol`, the interior point takes over. With many resources, rough prices are always
found first, to choose each job's places. The working set may then be all jobs.
"""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from .._input.limits import Limits
from .dual.duals import Dual
from .dual.market import Market
from .dual.progress import Target, Task

# Entries of A, counting identical jobs once. Up to here, an answer is exact by default.
EXACT_BY_DEFAULT = 100_000
# No more jobs, or entries of A, come to the host as a working set.
MOST_JOBS, MOST_ENTRIES = 1 << 20, 1 << 24
FEW_RESOURCES = 32  # with no more, a job of the working set is offered all of them

# The costs that decide, in units of what the interior point takes for one job on 4 resources:
_WORKING_SET = 2000  # screening, and the passes that settle the other jobs
_SEARCH_PER_PRICE = 20  # L-BFGS-B needs more passes for more prices, and leaves them rougher
WORKING_JOB_COST = 512  # of a job in the working set, over that of a job in one pass

# A basic solution splits at most one tied job for each price, but rough prices do not say which.
_PER_PRICE, _PER_CAP = 32, 16
_LEAST_PER_CAP, _PART_FOR_CAPS = 4, 1 / 6  # many caps get fewer each, to keep to this part of all
# The part of all jobs that is near a tie, over the error in the prices. Ties are in the prices'
# differences, which are known better than their common scale, and the box must allow for that.
NEAR_TIE_PER_ERROR = 16
_WORST_OF_MANY = 4  # times their mean error, among many caps
_MOST_PART = 1 / 4  # of all jobs: with more in the working set, screening saves too little
ROUGH_ERROR = 0.25  # at which the prices still tell each job's likeliest places


class Name(Enum):
    SEARCH = "search"
    WORKING_SET = "working set"
    INTERIOR_POINT = "interior point"


class Route(NamedTuple):
    name: Name
    target: Target  # where the search ends
    screens: bool  # whether the interior point gets a working set, or else all jobs


def choose_route(task: Task, wants_exact: bool, is_warm: bool) -> Route:
    market = task.dual.market
    screens = screening_pays(task.dual, is_warm)
    gap = None if wants_exact else task.tol  # with None, only an exact answer ends it
    has_few_resources = len(market.problem.limits) <= FEW_RESOURCES
    # Where screening does not pay, the interior point is also the quickest way to `tol`.
    may_skip_search = wants_exact or task.log.settings.exact is None
    if not screens and has_few_resources and may_skip_search:
        return Route(Name.INTERIOR_POINT, Target(gap, error=None), screens)
    if not wants_exact:
        return Route(Name.SEARCH, Target(gap, error=None), screens)
    error = _error_to_screen(market) if screens else ROUGH_ERROR
    return Route(Name.WORKING_SET, Target(gap, error), screens)


def is_exact_wanted(market: Market, exact: bool | None) -> bool:
    return market.has_few_kinds(EXACT_BY_DEFAULT) if exact is None else exact


def screening_pays(dual: Dual, is_warm: bool) -> bool:
    """Whether a search and a working set are quicker than the interior point on all jobs."""
    market, n = dual.market, len(dual.market)
    if n > largest_working_set(market):
        return True
    limits = market.limits
    # A level is mostly set by the caps of one team. All other teams pay nothing, and so are tied.
    if dual.maximises_level and _several_teams_have_limits(limits):
        return False
    search = 0 if is_warm else _SEARCH_PER_PRICE * len(limits)
    return has_many_jobs(market, search) and least_working_set(market) < _MOST_PART * n


def _several_teams_have_limits(limits: Limits) -> bool:
    return bool(limits.team_limit_count and np.ptp(limits.nodes[limits.nodes > 0]))


def has_many_jobs(market: Market, other_costs: float = 0) -> bool:
    """Whether the interior point on all of them costs more than a working set, and these costs."""
    places = min(len(market.problem.limits), FEW_RESOURCES)
    per_job = ((places + 4) / 8) ** 2  # a rough fit: a job has a term for each pair of places
    return len(market) * per_job > _WORKING_SET + other_costs


def largest_working_set(market: Market) -> int:
    return min(MOST_JOBS, MOST_ENTRIES // len(market.problem.limits))


def largest_size_to_ask(market: Market) -> int:
    """Screening meets a size only roughly, and its working set must still be within the largest."""
    return largest_working_set(market) * 2 // 3


def least_working_set(market: Market) -> int:
    caps = market.limits.team_limit_count
    for_caps = min(_PER_CAP * caps, max(_LEAST_PER_CAP * caps, int(_PART_FOR_CAPS * len(market))))
    wanted = _PER_PRICE * (len(market.limits) - caps) + for_caps
    return min(wanted, largest_size_to_ask(market))


def fits_in_memory(market: Market) -> bool:
    """Whether all jobs are on the host, or may be brought there."""
    return market.backend.is_in_memory or len(market) <= largest_working_set(market)


def _error_to_screen(market: Market) -> float:
    """The `price_error` below which a larger working set is quicker than another pass."""
    least = least_working_set(market) / len(market)  # as a part of all jobs
    affordable = max(min(4 * least, _MOST_PART), 1 / WORKING_JOB_COST)
    # The error is a mean, but the box must hold the worst of all prices.
    has_many_caps = market.limits.team_limit_count and market.has_many_prices()
    return affordable / NEAR_TIE_PER_ERROR / (_WORST_OF_MANY if has_many_caps else 1)
