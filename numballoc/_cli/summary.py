"""The summary of a solve: as data for --json, and that data as text."""

from __future__ import annotations

from itertools import islice, product
from typing import Any

import numpy as np

from .._files.tables.model import JobTable, counted, listed
from .._input.arrays import to_numpy
from .._results.best import parts_of_best
from .._results.result import Result
from .._text import aligned, figure, finite, printable
from .teams import Teams

_WORST_OFF = _FIRST_JOBS = 3
_DECIMALS = 6  # parts of a job's best that agree this far count as equal
_SLAB_ENTRIES = 1 << 18  # of A, to read at a time
_LAYOUTS = {
    "wide": "a wide table (a row per job)",
    "turned": "a turned table (a column per job)",
    "long": "a long table (a row per job and resource)",
    "files": "a file per resource",
    "array": "an array",
}
_RESOURCES_SHOWN, _CELLS_SHOWN, _JOBS_SHOWN, _ROUNDS_SHOWN = 20, 36, 12, 8
_OF_TEAMS = "guarantees", "caps", "usage", "lent", "borrowed", "prices"
_EXACT = {
    True: "Exact: every job's shares and every price are right",
    False: "Not exact: the gap bounds the total, not each job's shares or each price",
}


def summarise(
    jobs: JobTable,
    limits: dict[str, float],
    costs: list[float] | None,
    teams: Teams | None,
    result: Result,
) -> dict[str, Any]:
    """The --json summary. --limits, --prices and the quotas read it back, so only add to it."""
    resources = list(limits)
    t = to_numpy(result.throughputs)
    counts = np.broadcast_to(jobs.columns.get("count", 1), len(t))
    parts = _parts_of_best(result)
    ranked = np.nan_to_num(parts, nan=1).round(_DECIMALS)
    more: dict[str, Any] = {}
    if costs is not None:
        more["costs"] = _by_resource(resources, costs)
    if teams:
        more["teams"] = _summarise_teams(jobs, counts, resources, teams, result)
    if result.budget_usage:
        more["budgets"] = _summarise_budgets(resources, result)
    return {
        "success": bool(result.success),
        "exact": result.exact,
        "status": result.status,
        "jobs": int(counts.sum()),
        "limits": _by_resource(resources, limits.values()),
        "usage": _by_resource(resources, result.usage),
        "prices": _by_resource(resources, result.prices),
        **more,
        **{name: finite(getattr(result, name)) for name in ("utility", "bound", "gap", "rel_gap")},
        "nit": result.nit,
        "worst_off": [
            {"job": jobs.name(i), "throughput": float(t[i])} for i in _lowest(t, _WORST_OFF)
        ],
        "furthest_from_best": [
            {"job": jobs.name(i), "part_of_best": float(parts[i]), "throughput": float(t[i])}
            for i in _lowest(ranked, _WORST_OFF)
            if ranked[i] < 1
        ],
        "jobs_without_best": int(counts[np.isnan(parts)].sum()),
        "cannot_run_cells": jobs.cannot_run,
        "ignored_columns": jobs.ignored,
        "notes": jobs.notes,
    }


def _parts_of_best(result: Result) -> np.ndarray:
    n, m = result.X.shape
    slabs = np.array_split(np.arange(n), n * m // _SLAB_ENTRIES + 1)
    return np.concatenate([parts_of_best(result._problem, result.X, rows) for rows in slabs])


def _by_resource(resources: list[str], values: Any) -> dict[str, float | None]:
    return dict(zip(resources, map(finite, values), strict=True))


def _summarise_teams(
    jobs: JobTable, counts: np.ndarray, resources: list[str], teams: Teams, result: Result
) -> dict[str, Any]:
    """The result has no teams if they have no quotas, so their usage is summed here."""

    def sum_by_team(values: np.ndarray) -> np.ndarray:
        return teams.tree.below(np.bincount(teams.members, values, len(teams.names)))[1:]

    # usage[k, j] = sum over the jobs below team k of count_i d_ij X_ij. `held` is by resource.
    held = to_numpy(result.X).T * np.transpose(jobs.columns.get("demand", 1)) * counts
    tables: dict[str, Any] = {
        "caps": teams.caps,
        "usage": np.transpose([sum_by_team(row) for row in held]),
        "prices": np.zeros(teams.caps.shape) if result.team_prices is None else result.team_prices,
    }
    if teams.guarantees is not None:
        tables["guarantees"] = teams.guarantees
        tables["lent"] = result.team_lent
        tables["borrowed"] = result.team_borrowed
    sizes = sum_by_team(counts)
    parents = {} if teams.tree.is_flat else teams.parents
    return {
        name: {"jobs": int(sizes[k])}
        | ({"parent": parents[name]} if parents else {})
        | {part: _by_resource(resources, table[k]) for part, table in tables.items()}
        for k, name in enumerate(teams.names)
    }


def _summarise_budgets(resources: list[str], result: Result) -> dict[str, Any]:
    nodes, rates, amounts = result._problem.budgets
    return {
        name: {
            "team": team,
            "amount": finite(amount),
            "rates": _by_resource(resources, own_rates),
            "usage": result.budget_usage[name],
            "price": finite(result.budget_prices[name]),
        }
        for name, team, amount, own_rates in zip(
            result.budget_usage, result._teams_at(nodes), amounts, rates, strict=True
        )
    }


def what_was_read(jobs: JobTable, is_solved: np.ndarray) -> dict[str, Any]:
    return {
        "layout": jobs.layout,
        "throughput_columns": jobs.throughput_headers,
        "times": jobs.has_times,
        "jobs": len(is_solved),
        "first_jobs": [jobs.name(i) for i in range(min(len(is_solved), _FIRST_JOBS))],
        "skipped_jobs": [jobs.name(i) for i in np.flatnonzero(~is_solved).tolist()],
    }


def _in_words(read: dict[str, Any]) -> str:
    columns = read["throughput_columns"]
    names = ", ".join(map(printable, read["first_jobs"]))
    under = f" under {listed(columns, _FIRST_JOBS + 1)}" if columns else ""
    more = ", ..." if read["jobs"] > _FIRST_JOBS else ""
    return (
        f"Read: {_LAYOUTS[read['layout']]}, with {'times' if read['times'] else 'throughputs'}"
        f"{under}\n{counted(read['jobs'], 'job')}: {names}{more}"
    )


def _lowest(values: np.ndarray, count: int) -> list[int]:
    """The indices of the least values, in order; of equal ones, the first."""
    rows = np.arange(len(values))
    if len(values) > count:
        rows = np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])
    return rows[np.argsort(values[rows], kind="stable")[:count]].tolist()


def as_text(summary: dict[str, Any], utility: str, jobs: JobTable, schedule: np.ndarray) -> str:
    resources = list(summary["limits"])
    ending = "Solved" if summary["success"] else f"Not converged ({summary['status']})"
    gap = "unknown" if summary["rel_gap"] is None else f"{summary['rel_gap']:.1e}"
    columns = [part for part in ("limits", "usage", "costs", "prices") if part in summary]
    rows = [
        [resource, *(figure(summary[part][resource]) for part in columns)]
        for resource in resources[:_RESOURCES_SHOWN]
    ]
    parts = [
        f"{ending}: {counted(summary['jobs'], 'job')} on {counted(len(resources), 'resource')}, "
        f"{utility} utility, relative gap {gap}\n{_EXACT[summary['exact']]}",
        _in_words(summary["read"]),
        aligned([["resource", *(part.removesuffix("s") for part in columns)], *rows]),
    ]
    if len(resources) > len(rows):
        parts[-1] += f"\nand {len(resources) - len(rows):,} more; --json has them all"
    if "teams" in summary:
        parts.append(_by_team(summary["teams"], resources))
    if "budgets" in summary:
        parts.append(_by_budget(summary["budgets"]))
    if worst_off := _worst_off(summary):
        parts.append(worst_off)
    if schedule.size:
        parts.append(_first_rounds(jobs, resources, schedule))
    idle = [summary["idle_supply"]["note"]] if "idle_supply" in summary else []
    if notes := [*jobs.remarks(), *summary["notes"], *idle]:
        parts.append("\n".join(f"note: {note}" for note in notes))
    return "\n\n".join(parts)


def _worst_off(summary: dict[str, Any]) -> str:
    rows = [
        [job["job"], figure(job["part_of_best"]), figure(job["throughput"])]
        for job in summary["furthest_from_best"]
    ]
    lines = [aligned([["worst-off job", "part of its best", "throughput"], *rows])] if rows else []
    if count := summary["jobs_without_best"]:
        lines.append(f"not ranked: {counted(count, 'job')} that can run nowhere, or without limit")
    return "\n".join(lines)


def _by_team(teams: dict[str, Any], resources: list[str]) -> str:
    pairs = list(islice(product(teams, resources), _CELLS_SHOWN))
    parts = [part for part in _OF_TEAMS if all(part in team for team in teams.values())]
    rows = [
        [
            " / ".join(filter(None, [teams[team].get("parent"), team])) or "(none)",
            resource,
            *(figure(teams[team][part][resource]) for part in parts),
        ]
        for team, resource in pairs
    ]
    text = aligned([["team", "resource", *(part.removesuffix("s") for part in parts)], *rows])
    more = len(teams) * len(resources) - len(pairs)
    return text + (f"\nand {more:,} more; --json has them all" if more else "")


def _by_budget(budgets: dict[str, Any]) -> str:
    parts = "amount", "usage", "price"
    rows = [
        [name, budget["team"] or "(all)", *(figure(budget[part]) for part in parts)]
        for name, budget in islice(budgets.items(), _CELLS_SHOWN)
    ]
    more = len(budgets) - len(rows)
    text = aligned([["budget", "team", *parts], *rows])
    return text + (f"\nand {more:,} more; --json has them all" if more else "")


def _first_rounds(jobs: JobTable, resources: list[str], schedule: np.ndarray) -> str:
    corner = schedule[:_ROUNDS_SHOWN, :_JOBS_SHOWN]
    names = [*resources, "-"]
    rows = [[jobs.name(i), *(names[j] for j in own)] for i, own in enumerate(corner.T)]
    text = aligned([["round", *range(1, len(corner) + 1)], *rows])
    return text if corner.size == schedule.size else text + "\n--out and --json have the rest"
