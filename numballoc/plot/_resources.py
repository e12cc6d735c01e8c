"""What is scarce, and what it is worth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._results.answer import Answer
from .._text import figure
from ._canvas import colour, dearest, resource_names, tidy, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _bars(axes: Axes, result: Answer, lengths: np.ndarray, texts: list[str], title: str) -> None:
    m, shown = len(lengths), dearest(result)
    names, places = resource_names(result._problem.labels.resources, m), range(len(shown))
    bars = axes.barh(places, lengths[shown], 0.7, color=[colour(rank) for rank in places])
    axes.bar_label(bars, [texts[j] for j in shown], padding=3, fontsize="small")
    axes.set_yticks(places, [names[j] for j in shown])
    axes.invert_yaxis()
    tidy(axes, titled(title, len(shown), m), "")
    axes.grid(False, axis="y")


def draw_scarcity(axes: Axes, result: Answer) -> None:
    usage, limits = result.usage, result._problem.limits
    parts = np.divide(usage, limits, out=np.zeros(len(limits)), where=limits > 0)
    pairs = zip(usage, limits, strict=True)
    texts = [
        f"{figure(u)} of {figure(r)}" if r < np.inf else f"{figure(u)}, no limit" for u, r in pairs
    ]
    _bars(axes, result, parts, texts, "What is scarce")
    axes.set(xlim=(0, 1.35), xlabel="part of the supply in use")
    axes.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])


def draw_worth(axes: Axes, result: Answer) -> None:
    prices = result.prices
    _bars(axes, result, prices, [f"{price:.3g}" for price in prices], "What it is worth")
    axes.set(xlim=(0, 1.25 * prices.max() or 1), xlabel="price: what one more unit would add")
