"""Distributions of throughput."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._input.arrays import to_numpy
from .._input.jobs import sample_rows
from .._input.labels import in_pandas
from .._results.answer import Answer
from .._results.best import parts_of_best
from ._canvas import MOST_LINES, check_result, colour, label, legend, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A curve with this many steps is exact to less than a pixel.
_STEPS = 2000
_SAMPLE_CELLS = 1 << 22  # of A, to read for a curve


class Curve(NamedTuple):
    name: str
    result: Answer
    rows: np.ndarray | None = None  # of its jobs; None for all


def throughputs(
    result: Answer | Mapping[Any, Answer], *, groups: Any = None, relative: bool = False
) -> Figure:
    """Draws the cumulative distribution of the jobs' throughputs.

    Args:
        result: A `Result` or ``Plan``, or a mapping from names to those, for a curve each.
        groups: A label for each job, for a curve per label. A Series or mapping is matched to
            the jobs by label.
        relative: Whether to draw each job's throughput as a part of its best: the most that it
            could have if there were no other jobs. Use it unless all jobs have the same units.
    """
    named = dict(result) if isinstance(result, Mapping) else {"": result}
    curves = []
    for name, one in named.items():
        check_result(one)
        if groups is None:
            curves.append(Curve(str(name), one))
        else:
            prefix = f"{name}: " if isinstance(result, Mapping) else ""
            members = _members(one, groups)
            curves += [Curve(f"{prefix}{group}", one, rows) for group, rows in members]
    figure = new_figure(7, 4.5)
    draw = draw_parts_of_best if relative else _draw_throughputs
    draw(figure.subplots(), curves)
    return figure


def _members(result: Answer, groups: Any) -> list[tuple[Any, np.ndarray]]:
    n, groups = result.X.shape[0], in_pandas(groups, "groups")
    # A labelled argument is reordered as it is, so that groups 1 and 2 do not become 1.0 and 2.0.
    if hasattr(groups, "astype") and hasattr(groups, "index"):
        groups = groups.astype(object)
    groups = np.asarray(result._labels.by_job(groups, "groups"))
    if groups.shape != (n,):
        raise ValueError(f"groups has shape {groups.shape}; give a label for each job: ({n},)")
    names, index = np.unique(
        groups.astype(str) if groups.dtype == object else groups, return_inverse=True
    )
    if len(names) > 2 * MOST_LINES:
        raise ValueError(f"groups has {len(names):,} labels; at most {2 * MOST_LINES} can be drawn")
    return [(name, np.flatnonzero(index == k)) for k, name in enumerate(names)]


def _draw_throughputs(axes: Axes, curves: list[Curve]) -> None:
    values = [
        to_numpy(result.throughputs)[slice(None) if rows is None else rows]
        for _, result, rows in curves
    ]
    lows, highs = [], []
    for x in _draw_steps(axes, curves, values):
        if len(positive := x[x > 0]):
            lows.append(positive[len(positive) // 10])
            highs.append(positive[-1])
    if lows and max(highs) > 100 * min(lows):
        # Logarithmic, but with room for the jobs that get nothing.
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(min(lows))), linscale=1)
    axes.set_xlabel("throughput")


def draw_parts_of_best(axes: Axes, curves: list[Curve]) -> None:
    values = [_sampled_parts(curve) for curve in curves]
    _draw_steps(axes, curves, [parts[~np.isnan(parts)] for parts in values])
    text = "throughput as a part of the job's best"
    if any(np.isnan(parts).any() for parts in values):
        text += "\n(without the jobs whose best is 0 or unlimited)"
    axes.set(xlim=(-0.02, 1.02), xlabel=text)
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "25%", "50%", "75%", "100%"])


def _sampled_parts(curve: Curve) -> np.ndarray:
    _, result, rows = curve
    result._require_problem("relative=True")
    n, m = result.X.shape
    sample = sample_rows(n if rows is None else len(rows), _SAMPLE_CELLS // m)
    return parts_of_best(result._problem, result.X, sample if rows is None else rows[sample])


def _draw_steps(axes: Axes, curves: list[Curve], values: list[np.ndarray]) -> list[np.ndarray]:
    """Draws the distribution of each curve's values, and returns the quantiles that it drew."""
    lines, quantiles = [], []
    for k, (curve, t) in enumerate(zip(curves, values, strict=True)):
        if not len(t):
            continue
        ranks = np.linspace(0, len(t) - 1, min(len(t), _STEPS)).round().astype(int)
        x, y = np.sort(t)[ranks], (ranks + 1) / len(t)
        ink = colour(k) if curve.name else "black"
        lines += axes.step([x[0], *x], [0, *y], where="post", color=ink, label=label(curve.name))
        quantiles.append(x)
    axes.set_ylim(-0.02, 1.02)
    tidy(axes, "Throughputs", "", "fraction of jobs at or below")
    legend(axes, lines if any(curve.name for curve in curves) else [], loc="upper left")
    return quantiles
