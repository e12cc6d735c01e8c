"""The search for prices, iteration by iteration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.answer import Answer
from ._canvas import (
    GREY,
    check_result,
    colour,
    dearest,
    legend,
    new_figure,
    resource_names,
    tidy,
    titled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def convergence(result: Answer) -> Figure:
    """Draws the prices, the usage, the bounds on utility and the gap, by iteration.

    The lower bound and the gap begin once a feasible allocation is known. A solve with a
    ``callback`` or ``verbose=True`` finds one at every iteration where it can.
    """
    check_result(result)
    result._require_problem("convergence")
    figure = new_figure(10, 6.5)
    panels = figure.subplots(2, 2).flat
    for draw, axes in zip(
        (_draw_prices, _draw_usage, _draw_bounds, _draw_gap), panels, strict=True
    ):
        draw(axes, result)
    return figure


def _series(result: Answer, field: str) -> np.ndarray:
    """A field of the history, with NaN, which is not drawn, for what is not finite."""
    values = np.array([getattr(step, field) for step in result.history], float)
    return np.where(np.isfinite(values), values, np.nan)


def _line(axes: Axes, values: np.ndarray, **style: Any) -> Any:
    return axes.plot(values, marker="o" if len(values) <= 40 else "", markersize=3.5, **style)[0]


def _finish(axes: Axes, result: Answer, title: str) -> None:
    tidy(axes, title, "iteration")
    axes.set_xlim(-0.5, max(len(result.history), 1) - 0.5)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    if not result.history:
        axes.text(0.5, 0.5, "no iterations", ha="center", color=GREY, transform=axes.transAxes)


def _by_resource(axes: Axes, result: Answer, field: str, levels: np.ndarray, title: str) -> None:
    """A line for each resource, and a dashed one for the level that it should reach."""
    m, shown = len(levels), dearest(result)
    names, values = resource_names(result._problem.labels.resources, m), _series(result, field)
    lines = []
    for rank, j in enumerate(shown):
        lines.append(_line(axes, values.reshape(-1, m)[:, j], color=colour(rank), label=names[j]))
        if np.isfinite(levels[j]):
            axes.axhline(levels[j], color=colour(rank), linestyle="--", linewidth=0.9)
    _fit_scale(axes, np.append(values.reshape(-1, m)[:, shown], levels[shown]), levels[shown])
    _finish(axes, result, titled(title, len(shown), m))
    _legend_on_top(axes, lines)


def _fit_scale(axes: Axes, values: np.ndarray, levels: np.ndarray) -> None:
    """Makes the axis logarithmic if the values span decades, with room for 0 if they reach it."""
    values, levels = values[np.isfinite(values)], levels[np.isfinite(levels) & (levels > 0)]
    if not len(levels) or values.max() < 30 * levels.min():
        return
    if values.min() > levels.min() / 100:
        axes.set_yscale("log")
        return
    threshold = 10 ** np.floor(np.log10(levels.min()))
    axes.set_yscale("symlog", linthresh=threshold)
    decades = int(np.log10(values.max() / threshold)) + 2
    axes.set_yticks([0, *threshold * 10.0 ** np.arange(0, decades, decades // 7 + 1)])
    axes.set_ylim(-0.05 * threshold, 2 * values.max())


def _legend_on_top(axes: Axes, lines: list[Any]) -> None:
    """Extends the axis upwards, so that the legend hides no line."""
    columns = int(np.clip(44 // (max(len(line.get_label()) for line in lines) + 6), 1, 4))
    share = 0.03 + 0.1 * -(-len(lines) // columns)
    if share < 0.6:
        room = share / (1 - share)
        scale = axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        axes.set_ylim(top=scale.inverted().transform(np.array([high + room * (high - low)]))[0])
    legend(axes, lines, loc="upper center", ncols=columns, handlelength=1, columnspacing=0.8)


def _draw_prices(axes: Axes, result: Answer) -> None:
    _by_resource(axes, result, "prices", result.prices, "Prices (dashed: final)")


def _draw_usage(axes: Axes, result: Answer) -> None:
    _by_resource(axes, result, "usage", result._problem.limits, "Usage (dashed: limit)")


def _draw_bounds(axes: Axes, result: Answer) -> None:
    is_max_min, n = result._problem.is_max_min, result._problem.objective_divisor
    lines = [
        _line(axes, _series(result, "bound") / n, color="black", label="upper: dual value"),
        _line(axes, _series(result, "utility") / n, color=GREY, label="lower: feasible allocation"),
    ]
    lines[1].set_linestyle(":")
    _finish(
        axes, result, f"Bounds on {'the least throughput' if is_max_min else 'average utility'}"
    )
    legend(axes, lines)


def _draw_gap(axes: Axes, result: Answer) -> None:
    gaps = _series(result, "rel_gap")
    _line(axes, gaps, color="black")
    _fit_scale(axes, gaps, gaps)
    _finish(axes, result, "Relative gap")
