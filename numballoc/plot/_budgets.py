"""How much of each budget is in use, and its price."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._results.answer import Answer
from .._text import figure
from ._canvas import GREY, MOST_LINES, label, tidy, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def height_for_budgets(result: Answer) -> float:
    """In inches."""
    return 0.9 + 0.25 * min(len(result.budget_usage), MOST_LINES)


def draw_budgets(axes: Axes, result: Answer) -> None:
    """Those that are worth most, in their own order."""
    names, amounts = list(result.budget_usage), result._problem.budgets.amounts
    usage, prices = (
        np.array(list(x.values())) for x in (result.budget_usage, result.budget_prices)
    )
    worth = prices * np.where(amounts < np.inf, amounts, 0)
    shown = np.sort(np.argsort(-worth, kind="stable")[:MOST_LINES]).tolist()
    parts = np.divide(usage, amounts, out=np.zeros(len(names)), where=amounts > 0)
    bars = axes.barh(range(len(shown)), parts[shown], 0.7, color=GREY)
    texts = [
        f"{figure(usage[k])} of {figure(amounts[k])}, at a price of {prices[k]:.3g}"
        if amounts[k] < np.inf
        else f"{figure(usage[k])}, no limit"
        for k in shown
    ]
    axes.bar_label(bars, texts, padding=3, fontsize="small")
    axes.set_yticks(range(len(shown)), [label(names[k]) for k in shown])
    axes.invert_yaxis()
    tidy(axes, titled("Budgets", len(shown), len(names)), "part of the budget in use")
    axes.set_xlim(0, 1.35)
    axes.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])
    axes.grid(False, axis="y")
