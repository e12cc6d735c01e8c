"""Budgets for groups of jobs that are scheduled apart."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._errors import ConvergenceWarning, InfeasibleError
from ._input.arrays import (
    is_dask,
    is_on_gpu,
    on_host,
    per_job,
    real_array,
    require_unplanned,
    to_numpy,
)
from ._input.labels import Labels, split_labels
from ._input.problem import Problem, make_problem
from ._input.settings import DEFAULT_MAX_ITER, DEFAULT_METHOD, make_settings, relative
from ._input.utilities import Utility
from ._results.result import result_of
from ._runtime.loading import load


@dataclass(frozen=True, eq=False)
class Rebalancing:
    """How to divide the supply among shards, and what the present division loses."""

    budgets: np.ndarray  #: (shards, m): each shard's R. Each column sums to the limit.
    prices: np.ndarray  #: The common prices, and a warm start for each shard's own solve.
    utility: float  #: The total utility that the budgets allow.
    present_utility: float  #: The same for the present split; -inf if a shard is infeasible.
    loss: float  #: ``utility - present_utility``, or 0 if the present split is as good.
    rel_loss: float  #: The loss over the utility's scale, as in ``Result.rel_gap``.
    success: bool  #: Whether every solve behind these figures reached its tolerance.
    exact: bool = False  #: Whether the budgets and prices are those of an exact solve.


def rebalance(
    shards: Sequence[Any],
    R: Any,
    utility: Utility | str = "log",
    *,
    split: Any = None,
    demands: Any = None,
    weights: Any = None,
    floors: Any = None,
    tol: float = 1e-3,
    exact: bool | None = None,
) -> Rebalancing:
    """Divides R so that solving each shard alone on its budget is optimal overall within ``tol``.

    Args:
        shards: Each shard's A: arrays, Dask arrays, or DataFrames with the same columns.
        R: The whole supply.
        utility: As for `solve`. Per-job parameters run over all shards' jobs, in order.
        split: (shards, m) present budgets. By default each shard has an equal part of R.
        demands: A scalar, or a list with each shard's ``demands``; None in it means the default.
        weights: Likewise.
        floors: Likewise.
        tol: The relative gap of the result.
        exact: As for `solve`.
    """
    settings = make_settings(tol, DEFAULT_MAX_ITER, None, DEFAULT_METHOD, exact, None)
    settings = replace(settings, tol=settings.tol / 2)  # the rest is for the shards' own solves
    problem, sizes = _join(shards, R, utility, demands, weights, floors)
    present = _present_split(split, problem, len(sizes))
    ends = np.cumsum(sizes)
    rows = [slice(int(end - size), int(end)) for end, size in zip(ends, sizes, strict=True)]

    solve = load("_solver.driver").solve
    whole = result_of(solution := solve(problem, settings, None), settings)
    used = whole.X * problem.jobs.demands.astype(float)
    usage = to_numpy(np.stack([used[shard].sum(axis=0) for shard in rows]))
    # What is left over is worthless, and is shared equally.
    budgets = usage + np.maximum(problem.limits - usage.sum(axis=0), 0) / len(rows)

    values, success = [], whole.success
    for shard, limits in zip(rows, present, strict=True):
        if shard.start == shard.stop:
            continue
        jobs = problem.jobs.map(lambda array, shard=shard: array[shard])  # type: ignore[misc]
        try:
            alone = solve(replace(problem, jobs=jobs, limits=limits), settings, None)
        except InfeasibleError:
            values.append(-math.inf)
        else:
            values.append(alone.allocation.value)
            success &= alone.status == "converged"
    if not success:
        message = "numballoc.rebalance: a solve stopped short of tol, so the figures are rougher"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    elif solution.caveat:
        warnings.warn(f"numballoc.rebalance {whole.message}", ConvergenceWarning, stacklevel=2)
    now = min(values, default=0.0) if problem.is_max_min else sum(values)
    loss = max(whole.utility - now, 0.0)
    rel_loss = relative(loss, solution.allocation.scale)
    return Rebalancing(
        budgets, whole.prices, whole.utility, now, loss, rel_loss, success, whole.exact
    )


def _join(
    shards: Any, R: Any, utility: Utility | str, demands: Any, weights: Any, floors: Any
) -> tuple[Problem, list[int]]:
    """All shards as one problem, and their sizes."""
    if isinstance(shards, Mapping) or not isinstance(shards, Sequence) or not shards:
        raise TypeError("shards must be a list with each shard's A, and at least one")
    tables: list[Any] = []
    labels: list[Labels] = []
    for k, shard in enumerate(shards):
        table, own = split_labels(shard, f"shards[{k}]")
        table = real_array(require_unplanned(table, f"shards[{k}]"), f"shards[{k}]")
        table = to_numpy(table) if is_on_gpu(table) else table
        if k and labels[0].resources and own.resources:
            columns = dict(zip(own.resources, range(table.shape[1]), strict=True))
            table = table[:, labels[0].by_resource(columns, f"shards[{k}]")]
            own = own._replace(resources=labels[0].resources)
        if table.ndim != 2 or (k and table.shape[1] != tables[0].shape[1]):
            raise ValueError(
                f"shards[{k}] has shape {table.shape}; every shard needs a row per job and the "
                "same resources as columns"
            )
        tables.append(table)
        labels.append(own)
    sizes, m = [len(table) for table in tables], tables[0].shape[1]

    def joined(given: Any, name: str, default: float, m: int | None = None) -> Any:
        if given is None or np.isscalar(given):
            return given
        if not isinstance(given, list | tuple) or len(given) != len(sizes):
            raise ValueError(f"{name} must be a scalar, or a list of {len(sizes)}: one per shard")
        pieces = []
        for k, (piece, size, own) in enumerate(zip(given, sizes, labels, strict=True)):
            piece = own.by_job(default if piece is None else piece, f"{name}[{k}]")
            pieces.append(per_job(piece, f"{name}[{k}]", size, m))
        across = max(piece.shape[1:] for piece in pieces)
        return _stacked(
            [np.broadcast_to(p, (n, *across)) for p, n in zip(pieces, sizes, strict=True)]
        )

    problem = make_problem(
        _stacked(tables),
        labels[0].by_resource(R, "R"),
        utility,
        demands=joined(demands, "demands", 1, m),
        weights=joined(weights, "weights", 1),
        floors=joined(floors, "floors", 0),
    )
    return replace(problem, labels=Labels(_ShardRows(sizes), labels[0].resources)), sizes


def _stacked(pieces: list[Any]) -> Any:
    if any(map(is_dask, pieces)):
        import dask.array

        return dask.array.concatenate(pieces)
    return np.concatenate(pieces)


@dataclass
class _ShardRows:
    """Names a job of the joined problem, for errors."""

    sizes: list[int]

    def __getitem__(self, row: int) -> str:
        shard = int(np.searchsorted(np.cumsum(self.sizes), row, "right"))
        return f"shards[{shard}][{row - sum(self.sizes[:shard])}]"


def _present_split(split: Any, problem: Problem, count: int) -> np.ndarray:
    limits = problem.limits
    if split is None:
        return np.tile(limits / count, (count, 1))
    table, own = split_labels(split, "split")
    budgets = on_host(table, "split")
    if budgets.shape != (count, len(limits)):
        raise ValueError(f"split has shape {budgets.shape}; it must be {(count, len(limits))}")
    if own.resources and problem.labels.resources:
        columns = dict(zip(own.resources, budgets.T, strict=True))
        budgets = np.array(problem.labels.by_resource(columns, "split")).T
    if not (budgets >= 0).all():
        k, j = np.argwhere(~(budgets >= 0))[0]
        raise ValueError(f"split[{k}, {j}] is {budgets[k, j]}; a budget must be 0 or more")
    if (over := budgets.sum(axis=0) > limits * (1 + 1e-9)).any():
        resource = problem.labels.resource(int(over.argmax()))
        raise ValueError(f"split gives out more of {resource} than R has; lower it")
    return budgets
