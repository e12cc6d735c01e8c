"""Replays side by side: as data for --json, and as a table."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._files.tables.model import counted
from .._files.traces.reading import words_on
from .._text import aligned, finite, printable
from ..cluster._replay.replay import Replay

_HOUR = 3600
_MOST_TEAMS = 20  # in the text
# The rows of the table: each one's label, its figure, and what to divide that by.
_ROWS = (
    ("mean completion, h", "mean_completion", _HOUR),
    ("median completion, h", "median_completion", _HOUR),
    ("95th percentile, h", "p95_completion", _HOUR),
    ("mean first wait, h", "mean_wait", _HOUR),
    ("median slowdown", "median_slowdown", 1),
    ("starts per job", "mean_starts", 1),
)


class Scenario(NamedTuple):
    name: str
    policy: str
    supply: tuple[tuple[str, float], ...]

    @property
    def limits(self) -> dict[str, float]:
        return dict(self.supply)


def as_data(
    replays: dict[Scenario, Replay],
    timing: dict[str, float],
    left_out: dict[str, int],
    notes: list[str],
) -> dict[str, Any]:
    return {
        "format": "numballoc.simulate",
        "version": 1,
        **timing,
        "scenarios": [_scenario_as_data(one, replay) for one, replay in replays.items()],
        "left_out": left_out,
        "notes": notes,
    }


def _scenario_as_data(scenario: Scenario, replay: Replay) -> dict[str, Any]:
    def numbers(figures: Any) -> dict[str, Any]:
        counts = "jobs", "unfinished", "not_submitted"
        return {name: int(x) if name in counts else finite(x) for name, x in figures.items()}

    figures = replay.summary().filter(regex="^(?!utilisation|unrunnable)")
    ledger = replay.ledger() * replay._round_seconds / _HOUR
    by_team = replay.team_summary().iterrows()
    teams: dict[Any, Any] = {team: numbers(row) | {"ledger": {}} for team, row in by_team}
    for (team, resource), row in ledger.iterrows():
        teams[team]["ledger"][resource] = row.to_dict()
    return {
        "name": scenario.name,
        "policy": scenario.policy,
        "limits": numbers(scenario.limits),
        **numbers(figures),
        "end": replay.end,
        "utilisation": replay.utilisation,
        "unrunnable": replay.unrunnable,
        "teams": teams,
    }


def as_text(summary: dict[str, Any]) -> str:
    scenarios = summary["scenarios"]
    first, names = scenarios[0], [one["name"] for one in scenarios]
    rows: list[list[Any]] = [["", *names]]
    rows += [
        [label, *(_short(one[name], unit) for one in scenarios)] for label, name, unit in _ROWS
    ]
    for resource in first["limits"]:
        parts = (100 * one["utilisation"][resource] for one in scenarios)
        rows.append([f"{resource} held, %", *(f"{part:.0f}" for part in parts)])
    rows.append(["unfinished jobs", *(one["unfinished"] for one in scenarios)])

    head = (
        f"{counted(first['jobs'], 'job')}, in rounds of {summary['round_seconds']:g} s, with "
        f"{summary['restart_seconds']:g} s lost at each start"
    )
    notes = [*_on_the_unfinished(scenarios), *words_on(summary["left_out"]), *summary["notes"]]
    blocks = [head, aligned(rows), _by_team(scenarios), "\n".join(f"note: {n}" for n in notes)]
    return "\n\n".join(filter(None, blocks))


def _by_team(scenarios: list[dict[str, Any]]) -> str:
    teams = list(scenarios[0]["teams"])
    if len(teams) < 2:
        return ""
    has_guarantees = any(
        own["lent"] or own["borrowed"] for one in scenarios for own in one["teams"].values()
    )
    figures = [("mean completion, h", "mean_completion", _HOUR), ("unit-hours held", "held", 1)]
    figures += [(f"unit-hours {name}", name, 1) for name in ("borrowed", "lent")] * has_guarantees
    rows: list[list[Any]] = []
    for label, name, unit in figures:
        rows.append([label, *(one["name"] for one in scenarios)])
        for team in teams[:_MOST_TEAMS]:
            values = (one["teams"].get(team, {}).get(name) for one in scenarios)
            rows.append([f"  {team or '(no team)'}", *(_short(x, unit) for x in values)])
    more = f"\nand {len(teams) - _MOST_TEAMS:,} more teams; see --json" * (len(teams) > _MOST_TEAMS)
    return aligned(rows) + more


def _on_the_unfinished(scenarios: list[dict[str, Any]]) -> list[str]:
    notes = []
    if any(one["unfinished"] for one in scenarios):
        notes.append("an unfinished job counts until the replay's end, so those times are too low")
    if late := scenarios[0]["not_submitted"]:
        notes.append(f"not counted: {counted(late, 'job')} that came after --until")
    for one in scenarios:
        for job, reason in list(one["unrunnable"].items())[:1]:
            count = counted(len(one["unrunnable"]), "job")
            notes.append(
                f"{one['name']} can never finish {count}, such as {printable(job)}: {reason}"
            )
    return notes


def _short(value: float | None, unit: float) -> str:
    if value is None:
        return "-"
    value /= unit
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
