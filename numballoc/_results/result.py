"""The answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._input.arrays import off_device
from .._input.jobs import Jobs
from .._input.prices import Prices
from .._input.problem import Problem
from .._input.settings import Iteration, Settings, relative
from .._input.stages import Stage
from .._kernels.layout import UTILITY
from .answer import Answer, fields_by_limit

if TYPE_CHECKING:
    from .._solver.solution import Solution

_ENDINGS = {
    "converged": "converged",
    "max_iter": "stopped at max_iter",
    "time_limit": "stopped at time_limit",
    "callback": "stopped by the callback",
    "stalled": "stopped because rounding error allows no more progress; tol may be too small, or "
    "the utility too flat or too steep at these throughputs",
    "floors_unmet": "stopped before the floors were met: X keeps the limits but not the floors",
}


class Response(NamedTuple):
    """What the jobs choose at given prices."""

    X: Any  #: Each job's best time shares. Together they may exceed the limits.
    usage: np.ndarray  #: What X uses of each resource.
    dual_value: float  #: An upper bound on the utility of every feasible allocation.


@dataclass(frozen=True, eq=False, repr=False)
class Result(Answer):
    """A feasible allocation, prices, and a proof of how far from optimal they can be.

    ``throughputs`` and ``charges`` are computed on first use, from the caller's own A and demands.
    """

    X: Any  #: (n, m) time shares: float32 for float32 input, otherwise float64.
    prices: np.ndarray  #: The utility that one more unit of each resource would add.
    usage: np.ndarray  #: What X uses of each resource.
    utility: float  #: The total utility of X, less costs; for max-min, its least t / weight.
    bound: float  #: The dual value at ``prices``. No feasible allocation does better.
    gap: float  #: ``bound - utility``.
    rel_gap: float  #: The gap over the utility's scale.
    success: bool  #: Whether X meets the floors and ``rel_gap <= tol``.
    #: "converged", "max_iter", "time_limit", "callback", "stalled" or "floors_unmet".
    status: str
    message: str  #: The status in words.
    nit: int  #: The number of price updates.
    nfev: int  #: The number of passes over all jobs, for any purpose.
    history: list[Iteration]  #: A record of each price update.
    #: Whether X and the prices were checked, and found to be a market equilibrium.
    exact: bool = field(default=False, kw_only=True)
    #: The methods that the solve ran, in order, and what each cost.
    stages: list[Stage] = field(default_factory=list, kw_only=True)
    #: The teams' labels, in the order of the rows below. All three are None without ``teams``.
    teams: list[Any] | None = field(default=None, kw_only=True)
    #: (teams, m) what each team holds of each resource, with all teams below it.
    team_usage: np.ndarray | None = field(default=None, kw_only=True)
    #: (teams, m) the utility that one more unit of each cap would add.
    team_prices: np.ndarray | None = field(default=None, kw_only=True)
    #: What X uses of each budget, by name.
    budget_usage: dict[Any, float] = field(default_factory=dict, kw_only=True)
    #: The utility that one more unit of each budget would add, by name.
    budget_prices: dict[Any, float] = field(default_factory=dict, kw_only=True)
    _prices: Prices = field(kw_only=True)  # for a warm start
    _gross: float = field(kw_only=True)  # the utility before costs
    _problem: Problem = field(kw_only=True)
    _row_sums: Callable[[Any, Any, np.ndarray, Any], Any] = field(kw_only=True)

    @cached_property
    def throughputs(self) -> Any:
        """Each job's throughput under X."""
        ones, one_team = np.ones((1, len(self.prices))), np.zeros(1, np.intp)
        return self._row_sums(self._problem.jobs.A, self.X, ones, one_team)

    @cached_property
    def charges(self) -> Any:
        """What each job pays for its share at the prices of all its limits, costs apart."""
        jobs = self._problem.jobs
        return self._row_sums(jobs.demands, self.X, self._paid(), jobs.teams)

    @cached_property
    def mean_throughput(self) -> float | None:
        """The throughput that, given to every job, has this utility; None if u has no inverse."""
        jobs = self._problem.jobs
        if len(jobs) == 0:
            return None
        return self._problem.utility._inverse(self._gross / jobs.total(jobs.weights))

    def _job(self, row: int) -> Jobs:
        job = super()._job(row)
        return replace(job, floors=self._needs(job))

    def _needs(self, jobs: Jobs) -> np.ndarray:
        """The least throughput that these host jobs had to get."""
        level = self.utility if self._problem.is_max_min else 0.0
        return np.maximum(jobs.floors, level * jobs.weights.astype(float))

    def __getstate__(self) -> dict[str, Any]:
        """Arrays on a device are pickled as NumPy arrays."""
        problem = self._problem
        jobs, utility = problem.jobs.map(off_device, shared=True), problem.utility._off_device()
        state = {name: off_device(value) for name, value in vars(self).items()}
        return state | {"_problem": replace(problem, jobs=jobs, utility=utility)}

    def __repr__(self) -> str:
        def short(vector: np.ndarray) -> str:
            return np.array2string(vector, threshold=8, formatter={"float": "{:.4g}".format})

        n, m = self.X.shape
        lines = {
            "status": f"{self.status} (success={self.success}, exact={self.exact})",
            "X": f"{n} jobs x {m} resources",
            "utility": f"{self.utility:.6g}",
            "bound": f"{self.bound:.6g}",
            "rel_gap": f"{self.rel_gap:.2e}",
            "prices": short(self.prices),
            "usage": short(self.usage),
            "nit": f"{self.nit} ({self.nfev} passes)",
        }
        return "\n".join(["Result", *(f"{name:>9}: {text}" for name, text in lines.items())])


def result_of(solution: Solution, settings: Settings) -> Result:
    tol = settings.tol
    market, answer, status = solution.market, solution.allocation, solution.status
    backend, given, totals = market.backend, market.problem, answer.totals
    gap = solution.bound - answer.value
    rel_gap, jobs = relative(gap, answer.scale), backend.kept_jobs()
    prices = Prices(
        solution.prices, len(given.limits), given.labels, solution.leftover_prices, solution.sold_at
    )
    floors = given.jobs.floors if solution.floors is None else solution.floors
    return Result(
        X=backend.allocation(),
        utility=answer.value,
        bound=solution.bound,
        gap=gap,
        rel_gap=rel_gap,
        success=status == "converged",
        status=status,
        message=f"{_ENDINGS[status]}{solution.caveat} (relative gap {rel_gap:.3g}, tol {tol:g})",
        nit=len(solution.history),
        nfev=market.ledger.passes,
        history=solution.history,
        exact=solution.exact,
        stages=list(settings.stage_log.stages),
        **fields_by_limit(given, totals.usage.reshape(given.caps.shape), prices),
        _gross=float(totals.sums[UTILITY]),
        _problem=replace(given, jobs=replace(jobs, floors=floors)),
        _row_sums=backend.row_sums,
    )
