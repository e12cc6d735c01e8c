"""One job's choice at the final prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._api import lower_hull
from .._results.answer import Answer
from ._canvas import GREY, MOST_LINES, check_result, label, legend, new_figure, resource_names, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hull(result: Answer, job: Any) -> Figure:
    """Draws a job's cost against throughput: each resource, their lower hull, and its optimum.

    The dashed curve joins the points that the job would value as highly as its optimum.

    Args:
        result: A `Result` or ``Plan``.
        job: The job's label if A had row labels; otherwise its row.
    """
    check_result(result)
    result._require_problem("hull")
    problem = result._problem
    row = problem.labels.row_of(job, len(problem.jobs))
    explanation = result._explain(row, job)
    one, x, replicas = result._job(row), explanation.shares, result._replicas(row)
    t, charge = float(explanation.throughputs @ x), float(explanation.pays[x > 0] @ x[x > 0])
    # A point is all the job's replicas on one resource. Without a limit, any number beyond its own.
    replicas = replicas if replicas < np.inf else 2 * max(x.sum(), 1)
    with np.errstate(over="ignore"):
        a, costs = replicas * explanation.throughputs, replicas * explanation.pays
    usable = np.flatnonzero((a > 0) & problem.is_open[int(one.teams[0])])
    corners = usable[lower_hull(a[usable], costs[usable])]

    figure = new_figure(7, 4.5)
    axes = figure.subplots()
    lines = axes.plot([0, *a[corners]], [0, *costs[corners]], color="C0", label="lower hull")
    lines += axes.plot(a[usable], costs[usable], "o", color="C0", label="resources")
    lines += axes.plot(t, charge, "*", color="C3", markersize=15, label="optimum", zorder=3)
    names = resource_names(problem.labels.resources, len(a))
    for j in usable if len(usable) <= MOST_LINES else corners[:MOST_LINES]:
        share = f"{x[j]:.0%}" if replicas == 1 else f"{x[j]:.3g} replicas"
        text = f"{names[j]} ({share})" if x[j] >= 0.005 else names[j]
        axes.annotate(text, (a[j], costs[j]), (8, -11), textcoords="offset points", size="small")
    right, top = 1.18 * a[usable].max(initial=0) or 1, 1.12 * costs[usable].max(initial=0) or 1
    if not problem.is_max_min:
        along = np.linspace(one.floors[0], right, 400)
        with np.errstate(invalid="ignore", over="ignore"):
            gain = one.evaluate("value", along) - one.evaluate("value", np.array([t]))
            worth = np.clip(charge + one.weights[0] * gain, -10 * top, 10 * top)
        lines += axes.plot(along, worth, "--", color=GREY, linewidth=1, label="equal net utility")
    if one.floors[0] > 0:
        lines.append(axes.axvline(one.floors[0], color=GREY, linestyle=":", label="floor"))
    axes.set(xlim=(-0.02 * right, right), ylim=(-0.07 * top, top))
    tidy(axes, f"Job {label(job)}", "throughput", "cost at the final prices")
    legend(axes, lines, loc="upper left")
    return figure
