"""``numballoc simulate``, from its arguments to its files and exit codes."""

import json
from pathlib import Path

import pandas as pd
import pytest

from numballoc._cli import main

TRACE = """\
job,team,arrival,work,k80,v100,demand
first,A,0,7200,1,4,1
second,b,0,7200,1,2,1
wide,a,100,3600,1,1,2
"""
SIMULATE = "simulate trace.csv --limits k80=1,v100=1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trace.csv").write_text(TRACE)


@pytest.fixture
def simulate(capsys):
    def run(flags, code=0):
        assert main(f"{SIMULATE} {flags}".split()) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return run


def test_policies_and_supplies_side_by_side(simulate):
    flags = "--policy fifo --against least-served --limits V100=3 --json --out o.csv --plot o.png"
    scenarios = json.loads(simulate(flags))["scenarios"]
    names = ["fifo", "least-served", "fifo -1 k80 +2 v100", "least-served -1 k80 +2 v100"]
    assert [one["name"] for one in scenarios] == names
    assert [one["unfinished"] for one in scenarios] == [1, 1, 0, 0]
    assert "needs 2" in scenarios[0]["unrunnable"]["wide"]
    assert scenarios[2]["mean_completion"] == (1800 + 3600 + 5300) / 3
    assert scenarios[2]["teams"]["A"]["ledger"]["v100"] == {"held": 2.5, "borrowed": 0, "lent": 0}
    table = pd.read_csv("o.csv").set_index(["scenario", "job"])
    assert table.loc["fifo", "finish"].fillna(-1).tolist() == [1800, 7200, -1]
    assert Path("o.png").read_bytes().startswith(b"\x89PNG")


def test_the_text_says_what_is_unfinished_and_what_does_not_apply(simulate):
    text = simulate("--against fifo --guarantees a:v100=1,b:k80=1 --half-life 9 --until 3000")
    assert "note: --guarantees does not apply to fifo" in text and "unit-hours lent" in text
    assert "an unfinished job counts until" in text and "log can never finish 1 job" in text
    assert [line.split()[2:] for line in text.splitlines() if line.startswith("unfinished")] == [
        ["2", "2"]
    ]


def test_the_settings_reach_the_scheduler(simulate):
    flags = (
        "--caps a:v100=0 --team-weights a=1,B=2 --min-run 4 --restart-seconds 60 --out o.parquet"
    )
    simulate(f"{flags} --parents a=all,b=all --budgets gpus@all=2")
    assert pd.read_parquet("o.parquet")["finish"].tolist()[:2] == [7260, 3660]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--against fofo", "'fofo' is unknown"),
        ("--against log", "given twice"),
        ("--policy fifo --half-life 3", "--half-life is of no use"),
        ("--policy min_cost", "needs costs"),
        ("--team-weights c=2", "--team-weights names 'c'"),
        ("--out trace.csv", "it is an input"),
        ("--out o.npy", "must end in"),
        ("--example", "give a trace, or --example"),
        ("--round-seconds 0", "not a positive number"),
    ],
)
def test_bad_input(simulate, flags, message):
    assert message in simulate(flags, code=2) and Path("trace.csv").read_text() == TRACE


def test_the_example_needs_no_file(capsys):
    assert main(["simulate", "--example", "--until", "36000", "--policy", "fifo", "--json"]) == 0
    (only,) = json.loads(capsys.readouterr().out)["scenarios"]
    assert only["jobs"] + only["not_submitted"] == 300 and 0 < only["unfinished"] < only["jobs"]
