"""The allocation matrix."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING

import numpy as np

from .._input.arrays import rows_on_host
from .._results.answer import Answer
from ._canvas import check_result, name_jobs, new_figure, resource_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SAMPLE_CELLS = 100_000


def allocation(result: Answer, *, rows: int = 50) -> Figure:
    """Draws each job's time shares and the share of time that it waits.

    With ``replicas``, it draws how each job's replicas are spread over the resources.

    Args:
        result: A `Result` or ``Plan``.
        rows: The most jobs to show. Of more, those shown are spread evenly along the first
            principal component of the throughputs, each job's taken relative to its highest.
    """
    check_result(result)
    if operator.index(rows) < 1:
        raise ValueError(f"rows is {rows}; it must be at least 1")
    figure = new_figure(7, 6)
    draw_allocation(figure.subplots(), result, rows)
    return figure


def _representatives(result: Answer, count: int) -> np.ndarray:
    n, m = result.X.shape
    if n <= count:
        return np.arange(n)
    size = min(n, max(_SAMPLE_CELLS // m, count))
    sample = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
    A = rows_on_host(result._problem.jobs.A if result._has_problem else result.X, sample)
    highest = A.max(axis=1, keepdims=True)
    A = A / np.where(highest > 0, highest, 1.0)  # each job has units of its own
    A -= A.mean(0)
    direction = np.linalg.svd(A, full_matrices=False)[2][0]
    order = np.argsort(A @ direction * np.copysign(1, direction.sum()), kind="stable")
    return sample[order[(2 * np.arange(count) + 1) * size // (2 * count)]]


def heading(result: Answer) -> str:
    has_replicas = result._has_problem and (result._problem.replicas != 1).any()
    return f"Who gets what: share of {'replicas' if has_replicas else 'time'}"


def shares_and_waiting(result: Answer, rows: np.ndarray) -> np.ndarray:
    """Each row adds up to 1. A job waits only if it has less than one replica."""
    X = rows_on_host(result.X, rows)
    running = X.sum(axis=1, keepdims=True)
    return np.hstack([X / np.maximum(running, 1), np.clip(1 - running, 0, 1)])


def draw_allocation(axes: Axes, result: Answer, count: int) -> None:
    (n, m), labels = result.X.shape, result._labels
    rows = _representatives(result, count)
    shares = shares_and_waiting(result, rows)
    extent = (-0.5, m + 0.5, max(len(rows), 1) - 0.5, -0.5)
    image = axes.imshow(
        shares, "Blues", aspect="auto", interpolation="nearest", vmin=0, vmax=1, extent=extent
    )
    axes.axvline(m - 0.5, color="black", linewidth=0.8)
    names, step = [*resource_names(labels.resources, m), "waiting"], m // 14 + 1
    ticks = [*range(0, m - step + 1, step), m]
    is_crowded = len(ticks) * max(len(names[j]) for j in ticks) > 32
    axes.set_xticks(ticks, [names[j] for j in ticks])
    for text in axes.get_xticklabels() if is_crowded else ():
        text.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
    name_jobs(axes, labels.jobs, rows.tolist())
    axes.set_title(heading(result) + f", {len(rows)} of {n:,} jobs" * (n > count), loc="left")
    if n > count:
        axes.set_ylabel("jobs, ordered by the resources that suit them")
    if len(rows) <= 20 and m <= 7:
        for (i, j), share in np.ndenumerate(shares):
            if share >= 0.005:
                ink = "white" if share > 0.6 else "black"
                axes.text(j, i, f"{share:.2f}", ha="center", va="center", color=ink, size="small")
    else:
        axes.figure.colorbar(image, ax=axes, aspect=35)
