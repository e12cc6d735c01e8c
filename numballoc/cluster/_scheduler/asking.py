"""Asks the policy for a plan for jobs that can all run. Floors that do not fit are scaled down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError
from ..._input.jobs import row_maxima
from ..._input.prices import Prices
from ..._input.problem import Problem
from ..._input.teams import require_team_count
from .._plan import Plan
from .._policies.shared.policy import Request
from .._policies.shared.solving import read_options
from .._problem import without_teams
from .._rounds.queueing.fluid import quotient
from .jobs import Records
from .settings import Settings
from .values import NO_TEAM, SMALLEST

Array = np.ndarray

_MARGIN = 1e-3  # by which scaled floors stay below the most that can be met
_MOST_SCALINGS = 6  # of one job's floor, before it is dropped


class _Trial(NamedTuple):
    """For each job."""

    floors: Array
    excess: Array  # by what factor all floors, with the guarantees, were too high


def requested(records: Records) -> Array:
    """The throughput that each job's floor, load or deadline asks for."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(records["work"] > 0, records["work"] / records["deadline"], 0)
    return np.maximum(records["floor"] + records["load"], rates)  # no policy reads both


def ask_policy(settings: Settings, problem: Problem, records: Records, warm: Prices | None) -> Plan:
    """The policy's plan, with what is `requested` as a floor of at most the best throughput.

    If the floors do not fit, those that need what is scarce are scaled down alike, and the policy
    is asked again. One that has been scaled too often is dropped.
    """
    problem = _for_policy(settings, problem)
    A = problem.jobs.A
    best = row_maxima(A)
    # A job that outlasts its work is taken to need one more round.
    work = np.where(records["work"] >= SMALLEST, records["work"], best)
    own_settings = settings.of_policy(problem.labels.teams or [NO_TEAM])
    options = read_options(settings.options | {"prices": warm}, problem)

    floors = np.minimum(requested(records), best)
    times_scaled = np.zeros(len(floors), int)
    last = _Trial(np.zeros(len(floors)), np.zeros(len(floors)))
    while True:
        request = Request(records, work, floors, own_settings, options)
        try:
            return settings.policy.schedule(problem, request)
        except InfeasibleError as error:
            if not floors.any():
                raise
            is_scarce = np.isin(np.arange(len(problem.limits)), error.resources)
            is_involved = floors > row_maxima(A * ~is_scarce)
            is_involved = is_involved if is_involved.any() else floors > 0
            trial = _Trial(floors, np.full(len(floors), 1 / (error.fraction or SMALLEST)))
            floors = np.where(is_involved, _scaled(trial, last) * (1 - _MARGIN), floors)
            last = _Trial(*np.where(is_involved, trial, last))
            times_scaled += is_involved
            floors[(times_scaled > _MOST_SCALINGS) | (is_involved & (not error.fraction))] = 0


def _scaled(trial: _Trial, last: _Trial) -> Array:
    """Floors at which the excess should be 1. Of a job's first trial, `last` is all 0.

    At first the excess is taken as proportional to the floors. Beside guarantees it is not, as
    those stay. So later steps follow the secant. The excess is convex, so neither goes too low.
    """
    in_proportion = trial.floors / trial.excess
    slope = quotient(last.excess - trial.excess, np.maximum(last.floors - trial.floors, 0))
    by_secant = np.where(slope > 0, trial.floors - quotient(trial.excess - 1, slope), np.inf)
    return np.clip(by_secant, 0, in_proportion)


def _for_policy(settings: Settings, problem: Problem) -> Problem:
    if not (settings.teams_with_limits or settings.shares_among_teams):
        return without_teams(problem)  # they would only slow a solve
    require_team_count(*problem.caps.shape)
    return problem
