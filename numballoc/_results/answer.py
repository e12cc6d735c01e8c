"""What a `Result` and a `Plan` have in common: labels, tables and explanations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from .._input.arrays import rows_on_host, to_numpy
from .._input.guarantees import promised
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
        budget_usage: dict[Any, float]
        budget_prices: dict[Any, float]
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
        """A team with none of its own has those of the teams below it."""
        if not self._has_problem or self._problem.guarantees is None:
            return None
        return promised(self._problem.guarantees, self._problem.tree)[1:]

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
        usage, replicas = self._usage_of_limits(), self._replicas(row)
        return explain(self._problem, name, job, replicas, x, self._prices, usage, self.exact)

    def _usage_of_limits(self) -> np.ndarray:
        """A full vector; see `Limits`."""
        of_teams: Any = self.team_usage if self.teams else self.usage
        return np.concatenate([self.usage, of_teams.ravel(), list(self.budget_usage.values())])

    def _paid(self) -> np.ndarray:
        """(teams, m) the price of a unit to each team's own jobs; 0 where it is closed to them."""
        with np.errstate(over="ignore"):  # the first unit of what is closed may be beyond price
            paid = self._problem.all_limits().by_cell(self._prices.full)
        return np.where(self._problem.is_open, paid, 0)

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

        With guarantees, it also has the guarantee, and what the team has lent and borrowed. With
        nested teams, it has each one's parent, and usage counts all teams below.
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
        if (guarantees := self._guarantees) is not None:
            columns |= {"guarantee": guarantees, "lent": self.team_lent}
            columns |= {"borrowed": self.team_borrowed}
        frame = pandas.DataFrame({name: np.ravel(table) for name, table in columns.items()}, index)
        if not self._problem.tree.is_flat:
            parents = self._teams_at(self._problem.tree.parent[1:].repeat(len(self.prices)))
            frame.insert(0, "parent", pandas.Series(parents, index, object))
        return frame

    def budget_summary(self) -> Any:
        """A pandas DataFrame with a row per budget: its team, amount, usage and price."""
        self._require_problem("budget_summary")
        pandas, budgets = require("pandas", "tables"), self._problem.budgets
        index = pandas.Index(list(self.budget_usage), name="budget", tupleize_cols=False)
        columns = {
            "team": pandas.Series(self._teams_at(budgets.nodes), index, object),
            "amount": budgets.amounts,
            "usage": list(self.budget_usage.values()),
            "price": list(self.budget_prices.values()),
        }
        return pandas.DataFrame(columns, index)

    def _teams_at(self, nodes: np.ndarray) -> list[Any]:
        """Their labels, with None for the root."""
        names = [None, *(self.teams or ())]
        return [names[node] for node in nodes.tolist()]


def fields_by_limit(problem: Problem, cells: np.ndarray, prices: Prices) -> dict[str, Any]:
    """An answer's usage and prices, from what each team's own jobs hold."""
    prices = prices.for_problem(problem.labels)
    teams, names, budgets = problem.labels.teams, problem.labels.budgets, problem.budgets
    held = problem.tree.below(cells)
    table, of_budgets = prices.split(prices.full)
    spent = (budgets.rates * held[budgets.nodes]).sum(axis=1).tolist() if names else []
    return {
        "prices": table[0],
        "usage": held[0],
        "teams": teams,
        "team_usage": None if teams is None else held[1:][: len(teams)],
        "team_prices": None if teams is None else table[1:][: len(teams)],
        "budget_usage": dict(zip(names, spent, strict=True)),
        "budget_prices": dict(zip(names, of_budgets.tolist(), strict=True)),
        "_prices": prices,
    }


def _excess(amounts: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far the amounts are above the others; 0 within the error of an exact answer."""
    return np.where(amounts > others * (1 + 2e-9), amounts - others, 0.0)
