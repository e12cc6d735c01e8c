"""Distributions of throughput."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._answer import Answer
from .._input.arrays import to_numpy
from .._input.labels import in_pandas
from ._canvas import MOST_LINES, check_result, colour, label, legend, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A curve with this many steps is exact to less than a pixel.
_STEPS = 2000


def throughputs(result: Answer | Mapping[Any, Answer], *, groups: Any = None) -> Figure:
    """Draws the cumulative distribution of the jobs' throughputs.

    Args:
        result: A `Result` or ``Plan``, or a mapping from names to those, for a curve each.
        groups: A label for each job, for a curve per label. A Series or mapping is matched to
            the jobs by label.
    """
    named = dict(result) if isinstance(result, Mapping) else {"": result}
    curves = []
    for name, one in named.items():
        check_result(one)
        t = to_numpy(one.throughputs)
        if groups is None:
            curves.append((str(name), t))
        else:
            prefix = f"{name}: " if isinstance(result, Mapping) else ""
            curves += [(f"{prefix}{group}", t[rows]) for group, rows in _members(one, groups)]
    figure = new_figure(7, 4.5)
    draw_throughputs(figure.subplots(), curves)
    return figure


def _members(result: Answer, groups: Any) -> list[tuple[Any, np.ndarray]]:
    n, groups = result.X.shape[0], in_pandas(groups, "groups")
    # A labelled argument is reordered as it is, so that groups 1 and 2 do not become 1.0 and 2.0.
    if hasattr(groups, "astype") and hasattr(groups, "index"):
        groups = groups.astype(object)
    groups = np.asarray(result._problem.labels.by_job(groups, "groups"))
    if groups.shape != (n,):
        raise ValueError(f"groups has shape {groups.shape}; give a label for each job: ({n},)")
    names, index = np.unique(
        groups.astype(str) if groups.dtype == object else groups, return_inverse=True
    )
    if len(names) > 2 * MOST_LINES:
        raise ValueError(f"groups has {len(names):,} labels; at most {2 * MOST_LINES} can be drawn")
    return [(name, index == k) for k, name in enumerate(names)]


def draw_throughputs(axes: Axes, curves: list[tuple[str, np.ndarray]]) -> None:
    lines, lows, highs = [], [], []
    for k, (name, t) in enumerate(curves):
        if not len(t):
            continue
        ranks = np.linspace(0, len(t) - 1, min(len(t), _STEPS)).round().astype(int)
        x, y = np.sort(t)[ranks], (ranks + 1) / len(t)
        ink = colour(k) if name else "black"
        lines += axes.step([x[0], *x], [0, *y], where="post", color=ink, label=label(name))
        if len(positive := x[x > 0]):
            lows.append(positive[len(positive) // 10])
            highs.append(positive[-1])
    if lows and max(highs) > 100 * min(lows):
        # Logarithmic, but with room for the jobs that get nothing.
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(min(lows))), linscale=1)
    axes.set_ylim(-0.02, 1.02)
    tidy(axes, "Throughputs", "throughput", "fraction of jobs at or below")
    legend(axes, [line for line in lines if any(name for name, _ in curves)], loc="upper left")
