"""What a `Result` and a `Plan` have in common: labels, tables and explanations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from .._input.arrays import rows_on_host, to_numpy
from .._input.jobs import Jobs
from .._input.labels import Labels, plain
from .._input.prices import Prices
from .._input.problem import Problem
from .._input.settings import Iteration
from .explanation import Explanation, explain


class Answer:
    """Time shares and prices, with the problem that they are for."""

    if TYPE_CHECKING:  # each subclass has these, as fields of its own
        X: Any
        prices: np.ndarray
        usage: np.ndarray
        success: bool
        status: str
        message: str
        exact: bool
        history: list[Iteration]
        teams: list[Any] | None
        team_usage: np.ndarray | None
        team_prices: np.ndarray | None
        _prices: Prices
        _problem: Problem

        @property
        def throughputs(self) -> Any: ...

        @property
        def charges(self) -> Any: ...

    @property
    def _has_problem(self) -> bool:
        """A `Plan` that was made by hand has none."""
        return self._problem is not None

    def _require_problem(self, purpose: str) -> None:
        if not self._has_problem:
            raise ValueError(
                f"{purpose} needs the problem that was solved, which a Plan that was made by hand "
                "does not know; use what numballoc.solve or one of its policies returned"
            )

    @property
    def _labels(self) -> Labels:
        return self._problem.labels if self._has_problem else Labels()

    @property
    def _guarantees(self) -> np.ndarray | None:
        return self._problem.guarantees if self._has_problem else None

    @property
    def jobs(self) -> list[Any] | None:
        """The labels of the rows of X; None if A had none."""
        labels = self._labels.jobs
        return None if labels is None else list(map(plain, labels))

    @property
    def resources(self) -> list[Any] | None:
        """The labels of the columns of X; None if A had none."""
        labels = self._labels.resources
        return None if labels is None else list(labels)

    @property
    def team_lent(self) -> np.ndarray | None:
        """(teams, m) what each team leaves of its guarantee to the others; None without any."""
        if self._guarantees is None or self.team_usage is None:
            return None
        return _excess(self._guarantees, self.team_usage)

    @property
    def team_borrowed(self) -> np.ndarray | None:
        """(teams, m) what each team holds beyond its guarantee; None without any."""
        if self._guarantees is None or self.team_usage is None:
            return None
        return _excess(self.team_usage, self._guarantees)

    def explain(self, job: Any) -> Explanation:
        """Says why a job got its shares, and what would make it use each other resource.

        Args:
            job: The job's label if A had row labels; otherwise its row.
        """
        self._require_problem("explain")
        labels = self._problem.labels
        row = labels.row_of(job, len(self._problem.jobs))
        return self._explain(row, row if labels.jobs is None else plain(labels.jobs[row]))

    def _explain(self, row: int, name: Any) -> Explanation:
        job, x = self._job(row), rows_on_host(self.X, np.array([row]))[0]
        of_team = self.usage if self.team_usage is None else self.team_usage[int(job.teams[0])]
        usage, replicas = np.array([self.usage, of_team]), self._replicas(row)
        return explain(self._problem, name, job, replicas, x, self._prices, usage, self.exact)

    def _replicas(self, row: int) -> float:
        return float(np.broadcast_to(self._problem.replicas, len(self._problem.jobs))[row])

    def _job(self, row: int) -> Jobs:
        """One job on the host. Its floor is the least throughput that it had to get."""

        def own(array: Any) -> np.ndarray:
            return rows_on_host(array, np.array([row if array.shape[0] > 1 else 0]))

        return self._problem.jobs.map(own, shared=True)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per job: its shares, throughput and charge."""
        self._require_problem("to_frame")
        pandas, labels = require("pandas", "tables"), self._problem.labels
        frame = pandas.DataFrame(to_numpy(self.X), labels.jobs, labels.resources, copy=True)
        for name, values in (("throughput", self.throughputs), ("charge", self.charges)):
            if name in frame.columns:
                raise ValueError(f"a resource is named {name!r}, as a result column is; rename it")
            frame[name] = to_numpy(values)
        return frame

    def summary(self) -> Any:
        """A pandas DataFrame with a row per resource: its limit, usage and price."""
        self._require_problem("summary")
        columns = {"limit": self._problem.limits, "usage": self.usage, "price": self.prices}
        pandas, names = require("pandas", "tables"), self._problem.labels.resources
        index = pandas.Index(names or range(len(self.prices)), name="resource", tupleize_cols=False)
        return pandas.DataFrame(columns, index)

    def team_summary(self) -> Any:
        """A pandas DataFrame with a row per team and resource: the cap, usage and price.

        With guarantees, it also has the guarantee, and what the team has lent and borrowed.
        """
        self._require_problem("team_summary")
        if self.teams is None:
            raise ValueError("this problem has no teams; pass teams, a label for each job")
        pandas, names = require("pandas", "tables"), self._problem.labels.resources
        levels = {"team": self.teams, "resource": names or range(len(self.prices))}
        index = pandas.MultiIndex.from_product(
            [pandas.Index(level, name=name, tupleize_cols=False) for name, level in levels.items()]
        )
        caps = self._problem.caps[: len(self.teams)]
        columns: dict[str, Any] = {"cap": caps, "usage": self.team_usage, "price": self.team_prices}
        if (guarantees := self._problem.guarantees) is not None:
            columns |= {"guarantee": guarantees, "lent": self.team_lent}
            columns |= {"borrowed": self.team_borrowed}
        return pandas.DataFrame({name: np.ravel(table) for name, table in columns.items()}, index)


def _excess(amounts: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far the amounts are above the others; 0 within the error of an exact answer."""
    return np.where(amounts > others * (1 + 2e-9), amounts - others, 0.0)
