"""One job's choice at the final prices."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._api import lower_hull
from .._result import Result
from ._allocation import take
from ._canvas import GREY, MOST_LINES, check_result, label, legend, new_figure, resource_names, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hull(result: Result, job: Any) -> Figure:
    """Draws a job's cost against throughput: each resource, their lower hull, and its optimum.

    The dashed curve joins the points that the job would value as highly as its optimum.

    Args:
        result: What `solve` returned.
        job: The job's label if A had row labels; otherwise its row.
    """
    check_result(result)
    problem = result._problem
    row = np.array([_row_of(job, problem.labels.jobs, len(problem.jobs))])
    one = problem.jobs.map(lambda array: take(array, row if array.shape[0] > 1 else 0 * row), True)
    a, x = one.A[0].astype(float), take(result.X, row)[0]
    team = int(one.teams[0])
    premiums = 0 if result.team_prices is None else result.team_prices[team]
    costs = one.demands[0] * (result.prices + premiums + one.costs[0])
    t, charge = float(a @ x), float(costs @ x)
    usable = np.flatnonzero((a > 0) & problem.is_open[team])
    corners = usable[lower_hull(a[usable], costs[usable])]

    figure = new_figure(7, 4.5)
    axes = figure.subplots()
    lines = axes.plot([0, *a[corners]], [0, *costs[corners]], color="C0", label="lower hull")
    lines += axes.plot(a[usable], costs[usable], "o", color="C0", label="resources")
    lines += axes.plot(t, charge, "*", color="C3", markersize=15, label="optimum", zorder=3)
    names = resource_names(problem.labels.resources, len(a))
    for j in usable if len(usable) <= MOST_LINES else corners[:MOST_LINES]:
        text = f"{names[j]} ({x[j]:.0%})" if x[j] >= 0.005 else names[j]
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


def _row_of(job: Any, names: Any, n: int) -> int:
    if names is None:
        if not hasattr(job, "__index__") or not 0 <= operator.index(job) < n:
            raise ValueError(f"job is {job!r}; the jobs have no labels, so give a row below {n}")
        return operator.index(job)
    rows = [i for i, name in enumerate(list(names)) if name == job]
    if len(rows) != 1:
        raise ValueError(f"{len(rows) or 'no'} jobs are labelled {job!r}; give the label of one")
    return rows[0]
