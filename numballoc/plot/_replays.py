"""Replays side by side: how long their jobs took, and what was held meanwhile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..cluster._replay.replay import Replay
from ._canvas import colour, label, legend, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = np.ndarray

_HOUR, _DAY = 3600, 86400
_POINTS = 600  # in time
_COLUMNS = 4  # at most


def replays(replays: Replay | Mapping[Any, Replay]) -> Figure:
    """Compares what `numballoc.cluster.simulate` returned: one replay, or a mapping by name.

    Above are the completion times. Below, for each replay, are the units held of each resource and
    the jobs that wait. A resource has the same colour in each, and in the first one's `timeline`.
    """
    named = dict(replays) if isinstance(replays, Mapping) else {"replay": replays}
    if not named or not all(isinstance(one, Replay) for one in named.values()):
        raise TypeError("pass what cluster.simulate returned, or a mapping of those by name")
    resources = list(dict.fromkeys(name for one in named.values() for name in one.limits))
    inks = [colour(len(resources) + k) for k in range(len(named))]  # none is a resource's
    lines = -(-len(named) // _COLUMNS)
    columns = -(-len(named) // lines)

    figure = new_figure(11, 3.4 + 3.2 * lines)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[3.4, 3.2 * lines]).flat
    left, right = above.subplots(1, 2)
    _draw_distributions(left, named, inks)
    _draw_figures(right, named, inks)
    grid = below.subplots(
        2 * lines, columns, squeeze=False, sharex=True, height_ratios=[2, 1] * lines
    )
    pairs = [grid[2 * (k // columns) :, k % columns][:2] for k in range(lines * columns)]
    span = min(one._began for one in named.values()), max(one.end for one in named.values())
    times = np.linspace(*span, _POINTS, endpoint=False)
    for (held, waiting), (name, one) in zip(pairs, named.items(), strict=False):
        held.sharey(pairs[0][0])
        waiting.sharey(pairs[0][1])
        bands = _draw_held(held, one, resources, times, label(name))
        _draw_waiting(waiting, one, times)
    for axes in (axes for pair in pairs[len(named) :] for axes in pair):
        axes.set_visible(False)
    legend(pairs[columns - 1][0], bands[::-1], loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_distributions(axes: Axes, named: dict[Any, Replay], inks: list[Any]) -> None:
    """A curve stays below 100% by the jobs that did not finish."""
    curves = []
    for (name, one), ink in zip(named.items(), inks, strict=True):
        hours = np.sort(one.completion[~np.isnan(one.finish)]) / _HOUR
        count = int(one._is_submitted.sum())
        note = f" ({count - len(hours):,} unfinished)" * (count > len(hours))
        parts = 100 * np.arange(1, len(hours) + 1) / max(count, 1)
        curves += axes.step(hours, parts, where="post", color=ink, label=label(name) + note)
    if any(len(curve.get_xdata()) for curve in curves):  # type: ignore[arg-type]
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_ylim(0, 101)
    tidy(axes, "Jobs finished", "hours after arrival", "% of jobs")
    legend(axes, curves, loc="lower right")


def _draw_figures(axes: Axes, named: dict[Any, Replay], inks: list[Any]) -> None:
    kinds = {"mean": "mean", "median": "median", "p95": "95th percentile"}
    width = 0.8 / len(named)
    for k, (one, ink) in enumerate(zip(named.values(), inks, strict=True)):
        figures = one._figures(one._is_submitted)
        hours = [figures[f"{kind}_completion"] / _HOUR for kind in kinds]
        bars = axes.bar(np.arange(len(kinds)) + (k + 0.5) * width - 0.4, hours, width, color=ink)
        sign = "\u2265" if figures["unfinished"] else ""
        texts = [f"{sign}{h:.0f}" if h >= 100 else f"{sign}{h:.3g}" for h in hours]
        axes.bar_label(bars, texts, fontsize="x-small", padding=2, rotation=90 * (len(named) > 4))
    axes.set_xticks(range(len(kinds)), list(kinds.values()))
    axes.margins(y=0.15)
    tidy(axes, "Completion time", "", "hours")


def _draw_held(axes: Axes, one: Replay, resources: list[Any], times: Array, title: str) -> Any:
    runs, held = one._runs, np.zeros((len(resources), len(times)))
    for j, name in enumerate(one.limits):
        own = runs["resource"] == j
        at = _at_once(runs["start"][own], runs["end"][own], one._units[own], times)
        held[resources.index(name)] = at
    inks, names = list(map(colour, range(len(resources)))), list(map(label, resources))
    bands = axes.stackplot(_days(times), held, colors=inks, labels=names, linewidth=0, step="post")
    if np.isfinite(supply := sum(one.limits.values())):
        axes.axhline(supply, color="black", linewidth=0.8, linestyle="--")
    tidy(axes, title, "", "units held")
    return bands


def _draw_waiting(axes: Axes, one: Replay, times: Array) -> None:
    runs, is_in = one._runs, one._is_submitted
    present = _at_once(one.arrival[is_in], (one.arrival + one.completion)[is_in], 1, times)
    running = _at_once(runs["start"], np.fmin(runs["end"], one.finish[runs["job"]]), 1, times)
    axes.fill_between(_days(times), present - running, color="0.6", linewidth=0, step="post")
    axes.tick_params(labelbottom=True)
    tidy(axes, "", "days", "jobs waiting")


def _days(times: Array) -> Array:
    return (times - times[0]) / _DAY


def _at_once(starts: Array, ends: Array, amounts: Any, times: Array) -> Array:
    """At each time, the sum of the amounts whose spans include it."""
    amounts = np.broadcast_to(amounts, len(starts))
    begun, ended = (
        np.bincount(times.searchsorted(t), amounts, len(times) + 1) for t in (starts, ends)
    )
    return np.cumsum(begun - ended)[:-1]
