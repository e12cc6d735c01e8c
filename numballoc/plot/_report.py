"""The main views on one page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._results.answer import Answer
from ._allocation import draw_allocation
from ._budgets import draw_budgets, height_for_budgets
from ._canvas import MOST_TICKS, check_result, new_figure
from ._population import draw_population
from ._resources import draw_scarcity, draw_worth
from ._teams import draw_teams, height_for_teams
from ._throughputs import Curve, draw_parts_of_best
from ._timeline import draw_timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report(result: Answer, *, rounds: Any = None) -> Figure:
    """Draws who gets what, what is scarce and its worth, the throughputs, teams and budgets.

    Each job's throughput is shown as a part of its best, as `throughputs` does with ``relative``.

    Args:
        result: A `Result` or ``Plan``.
        rounds: A list of rounds, as for `timeline`, to draw below the rest.
    """
    check_result(result)
    result._require_problem("report")
    heights = [5.6]
    heights += [height_for_teams(result)] if result.teams else []
    heights += [height_for_budgets(result)] if result.budget_usage else []
    heights += [] if rounds is None else [3.4]
    figure = new_figure(12, sum(heights))
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    layout = [["allocation", "scarcity", "worth"], ["allocation", "throughputs", "throughputs"]]
    panels = bands[0].subplot_mosaic(layout, width_ratios=[1.1, 1, 1])
    if result.X.shape[0] <= MOST_TICKS:
        draw_allocation(panels["allocation"], result, MOST_TICKS)
    else:
        draw_population(panels["allocation"], result)
    draw_scarcity(panels["scarcity"], result)
    draw_worth(panels["worth"], result)
    draw_parts_of_best(panels["throughputs"], [Curve("", result)])
    if result.teams:
        draw_teams(bands[1], result)
    if result.budget_usage:
        draw_budgets(bands[1 + bool(result.teams)].subplots(), result)
    if rounds is not None:
        labels = result._problem.labels
        draw_timeline(bands[-1].subplots(), rounds, labels.resources, labels.jobs)
    if not result.success:
        verdict = "Shortfall" if result.status == "shortfall" else "Not converged"
        figure.suptitle(f"{verdict}: {result.message}", color="C3")
    return figure
