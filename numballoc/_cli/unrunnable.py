"""Jobs that have no resource to run on."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InfeasibleError
from .._files.tables.model import JobTable, counted, listed
from .._input.budgets import read_budgets
from .._input.labels import Labels
from .._input.limits import Limits
from .._input.tree import Tree
from .teams import Teams


def most_held(limits: dict[str, float], teams: Teams | None, budgets: dict[str, Any]) -> np.ndarray:
    """The most of each resource that each job, or any, could hold."""
    R = np.array(list(limits.values()))
    tree, caps = (teams.tree, teams.caps) if teams else (Tree.flat(1), R)
    checked = read_budgets(budgets, len(R), Labels(teams=teams.names if teams else None))
    amounts = np.concatenate([R, caps.ravel(), checked.amounts])
    most = Limits(tree, checked, amounts, np.ones(len(amounts), bool)).most_by_node(amounts)
    return most[1 + teams.members] if teams else most[0]


def zero_where_too_wide(jobs: JobTable, most: np.ndarray) -> tuple[np.ndarray, str]:
    """The throughputs, with 0 where a job could never get a round, and a note that says so."""
    A = jobs.throughputs
    demands = np.asarray(jobs.columns.get("demand", 1.0))
    # Invalid throughputs stay, for the solver to name.
    is_too_wide = (demands[:, None] if demands.ndim == 1 else demands) > most
    is_too_wide = is_too_wide & (most > 0) & (A > 0) & np.isfinite(A)
    if not is_too_wide.any():
        return A, ""
    barred = is_too_wide.any(1)
    first = int(barred.argmax())
    note = (
        f"for --rounds, {counted(barred.sum(), 'job')} got no share of a resource whose whole "
        f"limit, cap or budget is below its demand; the first is {jobs.name(first)!r} in "
        f"{jobs.place(first)}"
    )
    jobs.notes.append(note)
    return np.where(is_too_wide, 0, A), note


def can_run(jobs: JobTable, most: np.ndarray) -> np.ndarray:
    return ((jobs.throughputs != 0) & (most > 0)).any(axis=1)


def explained(error: InfeasibleError, jobs: JobTable, most: np.ndarray) -> str:
    """The error's message; or if its job can run nowhere, one that counts all such."""
    is_runnable = can_run(jobs, most)
    if not error.jobs or is_runnable[error.jobs[0]]:
        return str(error)
    stuck = np.flatnonzero(~is_runnable).tolist()
    others = f", nor can {listed([str(jobs.name(i)) for i in stuck[1:7]])}" if stuck[1:] else ""
    return (
        f"job {jobs.name(stuck[0])!r} ({jobs.place(stuck[0])}) can run nowhere{others}. In all, "
        f"{counted(len(stuck), 'job')} had no throughput on any resource with a limit and cap "
        "above 0; --skip-unrunnable leaves such jobs out"
    )
