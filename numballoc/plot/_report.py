"""The main views on one page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._input.arrays import to_numpy
from .._result import Result
from ._allocation import draw_allocation
from ._canvas import check_result, new_figure
from ._resources import draw_scarcity, draw_worth
from ._throughputs import draw_throughputs
from ._timeline import draw_timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report(result: Result, *, rounds: Any = None) -> Figure:
    """Draws who gets what, what is scarce, what it is worth, and the throughputs.

    Args:
        result: What `solve` returned.
        rounds: A list of rounds, as for `timeline`, to draw below the rest.
    """
    check_result(result)
    heights = [5.6] if rounds is None else [5.6, 3.4]
    figure = new_figure(12, sum(heights))
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    layout = [["allocation", "scarcity", "worth"], ["allocation", "throughputs", "throughputs"]]
    panels = bands[0].subplot_mosaic(layout, width_ratios=[1.1, 1, 1])
    draw_allocation(panels["allocation"], result, 50)
    draw_scarcity(panels["scarcity"], result)
    draw_worth(panels["worth"], result)
    draw_throughputs(panels["throughputs"], [("", to_numpy(result.throughputs))])
    if rounds is not None:
        labels = result._problem.labels
        draw_timeline(bands[1].subplots(), rounds, labels.resources, labels.jobs)
    if not result.success:
        figure.suptitle(f"Not converged: {result.message}", color="C3")
    return figure
