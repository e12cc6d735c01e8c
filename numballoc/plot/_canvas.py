"""What the plots share: figures, colours, labels and legends."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from .._results.answer import Answer
from .._text import NOT_XML

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More lines or labels than this cannot be told apart.
MOST_LINES, MOST_TICKS = 10, 30
GREY = "0.45"


def new_figure(width: float, height: float) -> Figure:
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def check_result(result: Any) -> None:
    if not isinstance(result, Answer):
        mend = "pass what numballoc.solve returned, or a policy's plan"
        raise TypeError(f"result is a {type(result).__name__}; {mend}")


def colour(index: int) -> Any:
    """Twenty that can be told apart, by a resource's rank among those drawn."""
    shades = require("matplotlib", "plot").colormaps["tab20"]
    return shades(2 * (index % 10) + index // 10 % 2)


def dearest(result: Answer, most: int = MOST_LINES) -> np.ndarray:
    """The resources to draw: those whose supply is worth most, in their own order."""
    limits = result._problem.limits
    worth = result.prices * np.where(np.isfinite(limits), limits, 0)
    return np.sort(np.argsort(-worth, kind="stable")[:most])


def titled(title: str, shown: int, m: int) -> str:
    return title if shown == m else f"{title}, top {shown} of {m:,}"


def label(name: Any) -> str:
    """A user's label, shortened, fit for SVG, and with no $ to be read as mathematics."""
    text = NOT_XML.sub("\ufffd", " ".join(str(name).split()))
    text = text if len(text) <= 28 else f"{text[:16]}\u2026{text[-11:]}"
    return text.replace("$", r"\$")


def resource_names(names: Iterable[Any] | None, m: int) -> list[str]:
    return [f"resource {j}" for j in range(m)] if names is None else list(map(label, names))


def name_jobs(axes: Axes, names: Any, rows: Sequence[int]) -> None:
    """Labels the rows of an image, if there is room."""
    if len(rows) > MOST_TICKS:
        axes.set_yticks([])
        return
    labels = [f"job {i}" if names is None else label(names[i]) for i in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize="small" if len(rows) > 15 else "medium")


def tidy(axes: Axes, title: str, xlabel: str, ylabel: str = "") -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def legend(axes: Axes, handles: Sequence[Any], **style: Any) -> None:
    # Passed in full, because matplotlib would leave out a label that begins with "_".
    if handles:
        labels = [" " + handle.get_label() for handle in handles]
        axes.legend(handles, labels, fontsize="small", edgecolor="none", **style)
