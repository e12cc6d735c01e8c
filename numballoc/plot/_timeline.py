"""Who runs where in each round."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from ..cluster._replay.replay import Replay
from ._canvas import MOST_LINES, colour, legend, name_jobs, new_figure, resource_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_JOBS, _MOST_ROUNDS = 100, 400
_TIMES = 1500  # at which a replay is sampled
_WAITING, _ABSENT = -1, -2
_WHITE, _GREY = (1, 1, 1, 1), (0.85, 0.85, 0.85, 1)


def timeline(
    rounds: Any, *, resources: Iterable[Any] | None = None, jobs: Iterable[Any] | None = None
) -> Figure:
    """Draws a schedule: a row per job and a column per round, coloured by resource.

    Of more than 100 jobs an even spread is shown, and of more than 400 rounds the first.

    Args:
        rounds: A list of the items of `numballoc.cluster.rounds`, or an array of them; or a
            list of what `Scheduler.step` returned; or a `Replay`. Of that, the whole time is
            shown. A job is grey while it waits, and white before it arrives and once it is done.
        resources: The names of the resources, in the order of their colours.
        jobs: The names of the jobs.
    """
    figure = new_figure(9, 5)
    if isinstance(rounds, Replay):
        _draw_replay(figure.subplots(), rounds, resources, jobs)
    else:
        draw_timeline(figure.subplots(), rounds, resources, jobs)
    return figure


def _draw_replay(axes: Axes, replay: Replay, resources: Any, jobs: Any) -> None:
    """The jobs go down in order of arrival. `jobs` may choose some of them."""
    names = list(dict.fromkeys([*(() if resources is None else resources), *replay.limits]))
    is_shown = replay._is_submitted
    if jobs is not None:
        wanted = set(jobs)
        if unknown := wanted - set(replay.jobs):
            raise ValueError(f"the replay has no job {unknown.pop()!r}")
        is_shown = np.array([job in wanted for job in replay.jobs], bool)
    every = np.flatnonzero(is_shown)[np.argsort(replay.arrival[is_shown], kind="stable")]
    rows = every[np.linspace(0, len(every) - 1, min(len(every), _MOST_JOBS)).round().astype(int)]
    span = max(replay.end - replay._began, replay._round_seconds)
    times = replay._began + span * (np.arange(_TIMES) + 0.5) / _TIMES

    shown, runs = np.full((max(len(rows), 1), _TIMES), _ABSENT), replay._runs
    columns = [names.index(name) for name in replay.limits]
    for line, i in zip(shown, rows.tolist(), strict=False):
        line[times >= replay.arrival[i]] = _WAITING
        for _, j, start, end in runs[runs["job"] == i].tolist():
            line[(start <= times) & (times < end)] = columns[j]
        line[times >= np.fmin(replay.finish[i], replay.end)] = _ABSENT
    palette = np.array([*map(colour, range(len(names))), _WHITE, _GREY])
    extent = (0, span / 3600, len(shown) - 0.5, -0.5)
    axes.imshow(palette[shown], aspect="auto", interpolation="nearest", extent=extent)
    name_jobs(axes, replay.jobs, rows.tolist())
    axes.set_xlabel("hours")
    part = f", {len(rows)} of {len(every):,}" if len(rows) < len(every) else ""
    axes.set_title(f"Jobs by arrival{part} (white: not yet submitted, or finished)", loc="left")
    patch = require("matplotlib.patches", "plot").Patch
    labels = resource_names(names, len(names))
    handles = [patch(color=palette[j], label=labels[j]) for j in columns[: 2 * MOST_LINES]]
    legend(
        axes,
        [*handles, patch(color=_GREY, label="waiting")],
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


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
    palette = np.array([*map(colour, range(m)), _WHITE])  # -1 takes the last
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
