"""Every argument that may have labels, in every labelled type, in an order that is not A's."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray

import numballoc as nb
from numballoc import cluster, plot

JOBS, GPUS, TEAMS = [*"abcd"], ["old", "new"], [0, 1]
A = pd.DataFrame([[1.0, 6], [2, 3], [2, 1], [4, 5]], JOBS, GPUS)
R, MEMBERS, X = [1, 1], [0, 0, 1, 1], A / 16
BY_JOB, BY_CELL = pd.Series([1, 2, 3, 5], JOBS), A[::-1].set_axis(JOBS) / 6
BY_GPU, BY_TEAM = pd.Series([1, 2], GPUS), pd.Series([1, 3], TEAMS)
QUOTAS = pd.DataFrame([[0.1, 0.2], [0.9, 0.7]], TEAMS, GPUS)


def solve(name, **others):
    return lambda value: nb.solve(A, R, **others, **{name: value}).X


def policy(function, name, **others):
    return lambda value: function(**{"A": A, "R": R} | others | {name: value}).X


def rounds(name, **others):
    def run(value):
        schedule = cluster.rounds(**{"X": X, "R": R, "min_run": 2} | others | {name: value})
        return [*(next(schedule) for _ in range(12)), *schedule.owed.T]

    return run


def utility(make):
    return lambda value: nb.solve(A, R, make(value)).X


def respond(name, **others):
    return lambda value: nb.respond(A, R, "log", **others, **{name: value}).X


def curves(groups):
    drawn = plot.throughputs(nb.solve(A, R), groups=groups).axes[0].lines
    return np.concatenate([line.get_xdata() for line in drawn])


hierarchy, per_cost = cluster.hierarchical_fairness, cluster.max_throughput_per_cost
CASES = {
    "R": (BY_GPU, lambda value: nb.solve(A, value).X),
    "prices": (BY_GPU, respond("prices")),
    "team_prices": (QUOTAS, respond("team_prices", prices=R, teams=MEMBERS, caps=np.ones((2, 2)))),
    **{name: (BY_JOB, solve(name)) for name in ("demands", "weights", "counts")},
    "demands by resource": (BY_CELL, solve("demands")),
    "floors": (BY_JOB / 2, solve("floors")),
    "replicas": (BY_JOB / 9, solve("replicas")),
    "costs": (BY_GPU * 2, solve("costs")),
    "costs by job": (BY_CELL * 4, solve("costs")),
    "teams": (pd.Series(MEMBERS, JOBS), solve("teams", caps=QUOTAS)),
    "caps": (QUOTAS, solve("caps", teams=MEMBERS)),
    "guarantees": (QUOTAS, solve("guarantees", teams=MEMBERS)),
    "p": (BY_JOB / 9, utility(nb.Power)),
    "alpha": (BY_JOB, utility(nb.AlphaFair)),
    "gamma": (BY_JOB / 9, utility(nb.Exponential)),
    "targets": (BY_JOB, utility(nb.TargetPriority)),
    "priorities": (BY_JOB, utility(lambda value: nb.TargetPriority(9, value))),
    "group": (BY_JOB // 3, utility(lambda value: nb.Mixed(["log", "linear"], value))),
    "policy teams": (pd.Series(MEMBERS, JOBS), policy(hierarchy, "teams", team_weights=[1, 3])),
    "policy caps": (
        QUOTAS + 0.5,
        policy(cluster.water_filling, "caps", teams=MEMBERS, demands=0.6),
    ),
    "policy weights": (BY_JOB, policy(cluster.water_filling, "weights")),
    "arrivals": (BY_JOB, policy(hierarchy, "arrivals", teams=[0] * 4, within="fifo")),
    "team_weights": (BY_TEAM, policy(hierarchy, "team_weights", teams=MEMBERS)),
    "within": (
        pd.Series(["fair", "fifo"], TEAMS, object),
        policy(hierarchy, "within", teams=MEMBERS),
    ),
    "work": (BY_JOB, policy(cluster.min_makespan, "work")),
    "elapsed": (BY_JOB, policy(cluster.finish_time_fairness, "elapsed", work=9)),
    "done": (BY_JOB, policy(cluster.finish_time_fairness, "done", work=9)),
    "deadlines": (BY_JOB, policy(per_cost, "deadlines", costs=[1, 2], work=1)),
    "policy costs": (BY_GPU * [1, 9], policy(cluster.min_cost, "costs", loads=1)),
    "loads": (BY_JOB / 9, policy(cluster.min_cost, "loads", costs=[1, 2])),
    "owed": (BY_CELL * 4, rounds("owed")),
    "running": (pd.DataFrame([[1, 0], [0, 0], [0, 0], [0, 0]], JOBS, GPUS), rounds("running")),
    "backfill": (BY_CELL.mul([1, 0, 0, 0], axis=0), rounds("backfill", R=[3, 3], X=0 * X)),
    "throughputs": (
        pd.DataFrame([[1.0, 1], [1, 2], [1, 2], [1, 2]], JOBS, GPUS),
        rounds("throughputs"),
    ),
    "guarantees of rounds": (
        pd.DataFrame([[1, 0], [0, 0]], TEAMS, GPUS),
        rounds("guarantees", X=0 * X + [0.5, 0], R=[2, 2], teams=MEMBERS, owed=BY_CELL * -9),
    ),
    "groups": (pd.Series(MEMBERS, JOBS), curves),
    "p of lower_hull": (BY_GPU * [1, 9], lambda value: nb.lower_hull(A.loc["a"], value)),
}
TYPES = {
    "mapping": lambda x: x.to_dict() if x.ndim == 1 else x.to_dict("index"),
    "pandas": lambda x: x,
    "xarray": xarray.DataArray,
    "lazy xarray": lambda x: xarray.DataArray(x).chunk(1),
    "dask": lambda x: dd.from_pandas(x, npartitions=2, sort=False),
    "polars": lambda x: pl.from_pandas(
        pd.DataFrame(x).rename(index=str, columns=str).reset_index()
    ),
}


def backwards(labelled):
    return labelled.iloc[::-1] if labelled.ndim == 1 else labelled.iloc[::-1, ::-1]


@pytest.mark.parametrize("case", CASES)
def test_labels_are_matched_or_refused(case):
    value, answer = CASES[case]
    expected = answer(value.to_numpy())
    by_position = answer(backwards(value).to_numpy())
    assert not (
        np.shape(by_position) == np.shape(expected) and np.allclose(by_position, expected)
    ), "this case could not fail"
    for kind, convert in TYPES.items():
        try:
            found = answer(convert(backwards(value)))
        except (TypeError, ValueError) as error:
            # A Polars frame has no index, and a mapping of rows is only for teams.
            assert kind == "polars" or (kind, value.ndim) == ("mapping", 2), error
            assert any(word in str(error) for word in case.split())
        else:
            np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=kind)


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
@pytest.mark.parametrize("wrap", [np.asarray, list, pd.Index, pd.Series, xarray.DataArray])
def test_dates_stay_dates(unit, wrap):
    days = np.array(["2024-01-02", "2024-01-02", "2024-01-01", "2024-01-01"], f"M8[{unit}]")
    teams = nb.solve(A.to_numpy(), R, teams=wrap(days)).teams
    assert all(isinstance(team, datetime.date) for team in teams)
    assert list(map(pd.Timestamp, teams)) == [pd.Timestamp(days[2]), pd.Timestamp(days[0])]


def test_times_that_differ_by_a_nanosecond_are_two_teams():
    times = np.array([0, 0, 1, 1], "M8[ns]")
    caps = pd.DataFrame([[0, 1], [1, 0]], pd.Index(times[::2]), GPUS)
    result = nb.solve(A, R, teams=times, caps=caps)
    assert result.teams == list(caps.index) and result.team_usage == pytest.approx(caps.to_numpy())
