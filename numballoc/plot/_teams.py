"""What each team holds, against its caps and guarantees."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.answer import Answer
from ._canvas import MOST_TICKS, colour, dearest, label, resource_names, tidy

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_MOST_PANELS = 6
_CAP: dict[str, Any] = {"marker": "|", "markersize": 11, "markeredgewidth": 2, "label": "cap"}
_GUARANTEE: dict[str, Any] = {
    "marker": "D",
    "markersize": 4.5,
    "mfc": "white",
    "label": "guarantee",
}


def height_for_teams(result: Answer) -> float:
    """In inches."""
    return 1.2 + 0.19 * min(len(result.teams or ()), MOST_TICKS)


def draw_teams(band: SubFigure, result: Answer) -> None:
    """A panel for each resource, with a bar for each team."""
    assert result.teams is not None and result.team_usage is not None
    problem, usage, teams = result._problem, result.team_usage, _largest_teams(result)
    names, places = resource_names(problem.labels.resources, usage.shape[1]), np.arange(len(teams))
    ranks = {j: rank for rank, j in enumerate(dearest(result))}  # as in the other panels
    resources = dearest(result, _MOST_PANELS)
    panels = band.subplots(1, len(resources), sharey=True, squeeze=False)[0]
    # A cap above the supply holds nothing back, and would dwarf the bars.
    marks = [(np.where(problem.caps <= problem.limits, problem.caps, np.inf), _CAP)]
    if problem.guarantees is not None:
        marks += [(np.where(problem.guarantees > 0, problem.guarantees, np.inf), _GUARANTEE)]
    handles = {}
    for axes, j in zip(panels, resources, strict=True):
        axes.barh(places, usage[teams, j], 0.7, color=colour(ranks[j]))
        for amounts, style in marks:
            is_drawn = np.isfinite(amounts[teams, j])
            if is_drawn.any():
                points = amounts[teams, j][is_drawn], places[is_drawn]
                (line,) = axes.plot(*points, linestyle="", color="black", clip_on=False, **style)
                handles[style["label"]] = line
        tidy(axes, names[j], "units held")
        axes.set_xlim(left=0)
        axes.grid(False, axis="y")
    panels[0].set_yticks(places, _names(result, teams), fontsize="small")
    if not problem.tree.is_flat:
        for text, is_parent in zip(
            panels[0].get_yticklabels(), problem.tree.has_children()[1 + teams], strict=True
        ):
            text.set_fontweight("bold" if is_parent else "normal")
    panels[0].set_ylim(len(teams) - 0.4, -0.6)
    title = "What each team holds" + ", with those below it" * (not problem.tree.is_flat)
    title += f", largest {len(teams)} of {len(usage):,} teams" * (len(teams) < len(usage))
    title += f", top {len(resources)} of {len(names):,} resources" * (len(resources) < len(names))
    band.suptitle(title, x=0.01, horizontalalignment="left")
    if handles:
        band.legend(handles=list(handles.values()), loc="upper right", ncols=2, frameon=False)


def _largest_teams(result: Answer) -> np.ndarray:
    """Those that hold the most units, in their own order, but each parent before its children."""
    assert result.team_usage is not None
    tree = result._problem.tree
    largest = np.lexsort([tree.depth()[1:], -result.team_usage.sum(axis=1)])[:MOST_TICKS]
    return np.array(sorted(largest.tolist(), key=lambda team: tree.path(1 + team)))


def _names(result: Answer, teams: np.ndarray) -> list[str]:
    """Each after its parent's, if it has one."""
    parents = result._teams_at(result._problem.tree.parent[1 + teams])
    return [
        label(team) if parent is None else f"{label(parent)} / {label(team)}"
        for team, parent in zip(result._teams_at(1 + teams), parents, strict=True)
    ]
