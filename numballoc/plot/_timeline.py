"""Who runs where in each round."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from ._canvas import MOST_LINES, colour, legend, name_jobs, new_figure, resource_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_JOBS, _MOST_ROUNDS = 100, 400


def timeline(
    rounds: Any, *, resources: Iterable[Any] | None = None, jobs: Iterable[Any] | None = None
) -> Figure:
    """Draws a schedule: a row per job and a column per round, coloured by resource.

    Of more than 100 jobs an even spread is shown, and of more than 400 rounds the first.

    Args:
        rounds: A list of the items of `numballoc.cluster.rounds`, or an array of them; or a
            list of what `Scheduler.step` returned.
        resources: The names of the resources.
        jobs: The names of the jobs.
    """
    figure = new_figure(9, 5)
    draw_timeline(figure.subplots(), rounds, resources, jobs)
    return figure


def _numbered(steps: Any, resources: Any, jobs: Any) -> tuple[np.ndarray, list[Any], list[Any]]:
    """A scheduler's steps as indices. By default, names come in the order of their first run."""
    jobs = list(dict.fromkeys(chain.from_iterable(steps)) if jobs is None else jobs)
    used = chain.from_iterable(step.values() for step in steps)
    resources = list(dict.fromkeys([*(() if resources is None else resources), *used]))
    column = {resource: j for j, resource in enumerate(resources)}
    rounds = [[column.get(step.get(job), -1) for job in jobs] for step in steps]
    return np.array(rounds, int), resources, jobs


def _checked(rounds: Any) -> np.ndarray:
    if isinstance(rounds, Iterator):
        raise TypeError("rounds is an iterator, which may never end; pass list(islice(rounds, 50))")
    mend = "give at least one round, each with an integer for every job: its resource, or -1"
    try:
        schedule = np.asarray(rounds)
    except ValueError:
        raise ValueError(f"the rounds differ in length; {mend}") from None
    if schedule.ndim != 2 or schedule.dtype.kind not in "iu" or not len(schedule):
        raise ValueError(f"rounds has shape {schedule.shape} and dtype {schedule.dtype}; {mend}")
    if schedule.min(initial=0) < -1:
        raise ValueError(f"rounds holds {schedule.min()}; {mend}")
    return schedule


def draw_timeline(
    axes: Axes, rounds: Any, resources: Iterable[Any] | None, jobs: Iterable[Any] | None
) -> None:
    if isinstance(rounds, list | tuple) and rounds and isinstance(rounds[0], Mapping):
        rounds, resources, jobs = _numbered(rounds, resources, jobs)
    schedule = _checked(rounds)
    (count, n), m = schedule.shape, int(schedule.max(initial=0)) + 1
    names, job_names = resource_names(resources, m), None if jobs is None else list(jobs)
    if len(names) < m:
        raise ValueError(f"the rounds use resource {m - 1}, but resources has {len(names)} names")
    if job_names is not None and len(job_names) != n:
        raise ValueError(f"the rounds have {n} jobs, but jobs has {len(job_names)} names")
    rows = np.linspace(0, n - 1, min(n, _MOST_JOBS)).round().astype(int)
    shown = schedule[:_MOST_ROUNDS, rows].T
    palette = np.array([*map(colour, range(m)), (1, 1, 1, 1)])  # -1 takes the last
    extent = (0.5, shown.shape[1] + 0.5, max(len(rows), 1) - 0.5, -0.5)
    image = palette[shown] if n else np.ones((1, 1, 4))
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    if len(rows) <= 50:
        axes.hlines(np.arange(1, len(rows)) - 0.5, *extent[:2], color="white", linewidth=1.5)
    if shown.shape[1] <= 60:
        axes.vlines(np.arange(1, count) + 0.5, *extent[2:], color="white", linewidth=0.7)
    name_jobs(axes, job_names, rows.tolist())
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set_xlabel("round" if count <= _MOST_ROUNDS else f"round, of {count:,}")
    part = f", {len(rows)} of {n:,} jobs" if len(rows) < n else ""
    axes.set_title(f"Rounds{part} (white: waiting)", loc="left")
    patch = require("matplotlib.patches", "plot").Patch
    used = np.unique(shown[shown >= 0])
    handles = [patch(color=palette[j], label=names[j]) for j in used[: 2 * MOST_LINES]]
    title = "colours repeat" if len(set(used % (2 * MOST_LINES))) < len(used) else None
    legend(axes, handles, loc="upper left", bbox_to_anchor=(1, 1), title=title)
