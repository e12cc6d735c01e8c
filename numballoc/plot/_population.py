"""The shares of many jobs at once, too many to name."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._input.jobs import sample_rows
from .._results.answer import Answer
from ._allocation import heading, shares_and_waiting
from ._canvas import GREY, colour, dearest, legend, resource_names, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_JOBS = 5000  # more would be finer than a pixel
_UNSEEN = 1e-3  # a share that is narrower than a pixel
_WAITING = "0.9"


def draw_population(axes: Axes, result: Answer) -> None:
    """A thin bar for each job, divided by resource. They are grouped by their main resource."""
    (n, m), shown = result.X.shape, dearest(result)
    shares = shares_and_waiting(result, sample_rows(n, _MOST_JOBS))
    others = np.delete(shares[:, :m], shown, axis=1).sum(axis=1, keepdims=True)
    running = np.hstack([shares[:, shown], others])
    # Waiting counts as a job's main resource only if it has no other.
    main = np.where(running.any(axis=1), running.argmax(axis=1), running.shape[1])
    rest = np.hstack([running, shares[:, m:]])
    rest[np.arange(len(rest)), main] = 0
    second = np.where(rest.max(axis=1) > _UNSEEN, rest.argmax(axis=1), -1)
    order = np.lexsort([-running.max(axis=1), second, main])

    names = resource_names(result._problem.labels.resources, m)
    bands = [(names[j], colour(rank), shares[:, j]) for rank, j in enumerate(shown)]
    bands += [("others", GREY, others[:, 0])] * (len(shown) < m)
    bands += [("waiting", _WAITING, shares[:, m])]
    edges, left, patches = np.linspace(0, n, len(shares) + 1), np.zeros(len(shares)), []
    for name, ink, widths in bands:
        right = left + widths[order]
        style = {"orientation": "horizontal", "fill": True, "color": ink, "label": name}
        patches.append(axes.stairs(right, edges, baseline=left, linewidth=0, **style))
        left = right
    tidy(axes, heading(result), "", f"{n:,} jobs, grouped by their main resource")
    axes.set(xlim=(0, 1), ylim=(n, 0))
    axes.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])
    legend(axes, patches, loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=3)
