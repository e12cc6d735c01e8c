"""Teams, caps, costs, counts and leximin on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import numballoc

JOBS = "team,job,k80,v100,n\nvision,a,1,4,1\nspeech,b,2,3,3\nVision,c,1,2,2\n"
A, TEAMS, CAPS = [[1, 4], [2, 3], [1, 2]], [0, 1, 0], [[np.inf, 1], [1, np.inf]]
SOLVE, INLINE = "solve teams.csv --limits k80=3,v100=2", "vision:v100=1,speech:k80=1"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("teams.csv").write_text(JOBS)


def by_team(summary, part):
    return [list(team[part].values()) for team in summary["teams"].values()]


def test_all_of_it_together(run):
    command = f"{SOLVE} --caps {INLINE} --costs v100=0.2,k80=0.1 --count-column n"
    summary = run(f"{command} --json")
    given = {"costs": [0.1, 0.2], "counts": [1, 3, 2], "teams": TEAMS, "caps": CAPS}
    expected = numballoc.solve(A, [3, 2], **given)
    assert summary["utility"] == pytest.approx(expected.utility) and summary["jobs"] == 6
    assert list(summary["teams"]) == ["vision", "speech"]
    assert by_team(summary, "caps") == [[None, 1], [1, None]]
    np.testing.assert_allclose(by_team(summary, "usage"), expected.team_usage)
    np.testing.assert_allclose(by_team(summary, "prices"), expected.team_prices, atol=1e-12)
    lines = [" ".join(line.split()) for line in run(command).splitlines()]
    assert "resource limit usage cost price" in lines and "team resource cap usage price" in lines
    assert f"speech k80 1 1 {expected.team_prices[1, 0]:.4g}" in lines
    Path("last.json").write_text(json.dumps(summary))
    again = "solve teams.csv --limits last.json --caps last.json --costs last.json --count-column n"
    assert run(f"{again} --json") == summary


@pytest.mark.parametrize(
    "text",
    [
        "team,v100,k80\nspeech,inf,1\nvision,1,inf\n",
        "Quotas\nTeam;Resource;Cap\nvision;v100;1,0\nspeech;K80;1\n",
        '{"vision": {"v100": 1, "k80": null}, "speech": {"k80": 1}}',
        "vision:v100=1\nspeech:k80=1\n",
    ],
)
def test_caps_in_a_file(run, text):
    Path("caps.txt").write_text(text)
    assert run(f"{SOLVE} --caps caps.txt --json") == run(f"{SOLVE} --caps {INLINE} --json")


def test_a_long_table_has_teams_and_counts_too(run):
    wide = pd.read_csv("teams.csv")
    wide.melt(["team", "job", "n"], var_name="gpu").to_csv("long.csv", index=False)
    flags = f"--limits k80=3,v100=2 --caps {INLINE} --count-column n --json"
    long, wide = (run(f"solve {name}.csv {flags}") | {"read": None} for name in ("long", "teams"))
    assert long == wide


def test_without_flags_a_team_is_only_reported_and_a_count_is_ignored(run):
    Path("teams.csv").write_text("team,k80,v100,count\nx,1,4,9\n,2,3,9\nx,1,2,9\n")
    summary, expected = run(f"{SOLVE} --json"), numballoc.solve(A, [3, 2])
    assert summary["utility"] == expected.utility and summary["ignored_columns"] == ["count"]
    assert {job["job"] for job in summary["worst_off"]} == {"x", ""}
    np.testing.assert_allclose(by_team(summary, "usage"), [expected.X[::2].sum(0), expected.X[1]])


def test_rounds_keep_the_caps(run):
    turns = run(f"{SOLVE} --caps {INLINE} --utility leximin --rounds 20 --json")["rounds"]
    assert max(turn[::2].count("v100") for turn in turns) == 1


def test_floors_that_a_cap_rules_out(run):
    Path("teams.csv").write_text("job,team,k80,v100,floor\na,x,0,1,0.6\nb,x,0,1,0.6\n")
    assert "the cap of team 'x' on resource 'v100'" in run(f"{SOLVE} --caps x:v100=1", 3)


@pytest.mark.parametrize(
    ("flags", "caps", "cause"),
    [
        ("--caps vison:v100=1", "", "no job is in 'vison'"),
        ("--caps vision:v10=1", "", "'v10' is for none of --limits"),
        ("--caps vision=1", "", "not team:resource"),
        ("--caps vision:k80=1,Vision:k80=2", "", "given twice"),
        ("--caps vision:k80=-1", "", "must be 0 or more"),
        ("--caps caps.csv", "team,k80,v100\nvision,1,\n", "row 2, column 'v100': a blank"),
        ("--caps caps.csv", "team,k80,v10\nvision,1,2\n", "row 2, column 'v10'"),
        ("--caps caps.csv", "k80,v100\n1,2\n", "head the caps team"),
        ("--caps absent.csv", "", "absent.csv: cannot be read"),
        ("--costs k80=1", "", "--costs names 'k80', but --limits"),
        ("--costs k80=1,v100=inf", "", "cost of 'v100' must be finite"),
        ("--costs k80=1,v100=1 --utility min", "", "costs cannot go with"),
        ("--count-column copies", "", "'copies', which --count-column names"),
        ("--count-column job", "", "row 2, column 'job': 'a' is not a number"),
        ("--count-column n --rounds 2", "", "--rounds places single jobs"),
    ],
)
def test_bad_values_are_named(run, flags, caps, cause):
    Path("caps.csv").write_text(caps)
    assert cause in run(f"{SOLVE} {flags}", 2)


@pytest.mark.parametrize(
    ("row", "cause"),
    [(",d,1,1,1", "row 5: its 'team' is missing"), ("speech,d,1,1,0.5", "row 5, column 'n'")],
)
def test_bad_rows_are_named(run, row, cause):
    Path("teams.csv").write_text(JOBS + row)
    assert cause in run(f"{SOLVE} --caps {INLINE} --count-column n", 2)


@pytest.mark.parametrize(
    "text",
    [
        "speech:k80=1,speech:v100=2,idle:k80=1,vision:k80=0",
        "team,v100,k80\nspeech,2,1\nvision,0,0\nidle,0,1\n",
        "team,resource,guarantee\nSpeech,v100,2\nspeech,k80,1\nvision,k80,0\nidle,k80,1\n",
    ],
)
def test_guarantees(run, text):
    Path("promised.csv").write_text(text)
    command = f"{SOLVE} --count-column n --guarantees {'promised.csv' if chr(10) in text else text}"
    summary, guarantees = run(f"{command} --json"), [[0, 0], [1, 2], [1, 0]]
    expected = numballoc.solve(A, [3, 2], counts=[1, 3, 2], teams=TEAMS, guarantees=guarantees)
    assert summary["utility"] == pytest.approx(expected.utility)
    assert summary["utility"] < numballoc.solve(A, [3, 2], counts=[1, 3, 2]).utility - 0.01
    assert by_team(summary, "guarantees") == guarantees
    np.testing.assert_allclose(by_team(summary, "lent"), expected.team_lent, atol=1e-9)
    np.testing.assert_allclose(by_team(summary, "borrowed"), expected.team_borrowed, atol=1e-9)
    lines = [" ".join(line.split()) for line in run(command).splitlines()]
    assert "team resource guarantee cap usage lent borrowed price" in lines
    assert "idle k80 1 inf 0 1 0 0" in lines
    Path("last.json").write_text(json.dumps(summary))
    assert run(f"{SOLVE} --count-column n --guarantees last.json --json") == summary


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("vision:k80=2,speech:k80=2", "resource 'k80' add up to 4, above its supply of 3"),
        ("speech:k80=2 --caps speech:k80=1", "team 'speech' on resource 'k80' is 2, above its cap"),
        ("vison:k80=1,speech:k80=1", "no job is in 'vison', which --guarantees names"),
        ("speech:k80=1 --guarantees vision:k80=1", "--guarantees is given twice"),
        ("speech:k80=-1", "must be 0 or more"),
    ],
)
def test_bad_guarantees(run, flags, message):
    assert message in run(f"{SOLVE} --guarantees {flags}", 2)


def test_rounds_go_with_guarantees(run):
    assert len(run(f"{SOLVE} --guarantees speech:v100=1 --rounds 3 --json")["rounds"]) == 3


def test_rounds_keep_the_guarantees_and_move_no_job_between_equal_pools(run):
    rows = [f"a{i},1,1,a" for i in range(4)] + [f"b{i},2,2,b" for i in range(40)]
    Path("pools.csv").write_text("\n".join(["job,x,y,team", *rows]))
    command = "solve pools.csv --limits x=4,y=4 --guarantees a:x=2,a:y=2 --rounds 12 --json"
    turns = run(command)["rounds"]
    assert all(turn[:4] == turns[0][:4] and turn.count(None) == 36 for turn in turns)
    assert None not in turns[0][:4]


def test_rounds_say_when_a_wide_job_cannot_run_beside_the_guarantees(run):
    Path("wide.csv").write_text("job,x,team,demand\nwide,1,a,4\nnarrow,1,b,2\n")
    summary = run("solve wide.csv --limits x=4 --guarantees a:x=2,b:x=2 --rounds 6 --json")
    assert any("only on average, since job 'wide'" in note for note in summary["notes"])
    assert ["x", None] in summary["rounds"]


NESTED = "--parents vision=research,Speech=Research --caps research:v100=1"
BUDGETS = "power=900,power:k80=300,power:V100=250,gpus@vision=1.25"


def test_parents_and_budgets(run):
    summary = run(f"{SOLVE} {NESTED} --budgets {BUDGETS} --rounds 20 --plot r.png --json")
    budgets = {"power": numballoc.Budget(900, [300, 250]), "gpus": numballoc.Budget(1.25, team=0)}
    given = {"parents": {0: 2, 1: 2}, "caps": {2: [np.inf, 1]}, "budgets": budgets}
    expected = numballoc.solve(A, [3, 2], teams=TEAMS, **given)
    assert summary["utility"] == pytest.approx(expected.utility)
    assert [team["parent"] for team in summary["teams"].values()] == ["research"] * 2 + [None]
    assert summary["teams"]["research"]["jobs"] == 3
    assert by_team(summary, "usage")[2] == pytest.approx(expected.usage)
    prices = {name: budget["price"] for name, budget in summary["budgets"].items()}
    assert prices == pytest.approx(expected.budget_prices) and prices["gpus"] > 0
    for a, b, c in summary["rounds"]:
        assert (a is None or c is None) and [a, b, c].count("v100") <= 1
    assert "gpus vision 1.25 1.25" in " ".join(run(f"{SOLVE} {NESTED} --budgets {BUDGETS}").split())

    Path("last.json").write_text(json.dumps(summary))
    flags = " ".join(f"--{name} last.json" for name in ("parents", "caps", "budgets"))
    assert run(f"{SOLVE} {flags} --json")["budgets"] == summary["budgets"]


def test_a_budget_of_the_whole_cluster_needs_no_teams(run):
    Path("plain.csv").write_text("job,k80,v100\na,1,4\nb,2,3\n")
    Path("b.json").write_text('{"money": {"amount": 3, "rates": {"k80": 3, "v100": 5}}}')
    summary = run("solve plain.csv --limits k80=inf,v100=inf --budgets b.json --json")
    assert summary["usage"] == pytest.approx({"k80": 0.5, "v100": 0.3})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--parents vision=speech,speech=vision", "cycle"),
        ("--parents visoin=research", "no job is in 'visoin'"),
        ("--parents vision=a,Vision=b", "given twice"),
        ("--parents vision=a=b", "not team=parent"),
        ("--parents nothing.json", "neither a file nor a list"),
        ("--budgets b@reserch=1", "is for 'reserch', which has no jobs"),
        ("--budgets b:k80=1", "a rate but no amount"),
        ("--budgets b=1,b@vision=2", "given twice"),
        ("--budgets b=1,b:a100=2", "none of --limits"),
        ("--budgets b=1,b:k80=-2", "0 or more"),
    ],
)
def test_bad_parents_and_budgets(run, flags, message):
    assert message in run(f"{SOLVE} {flags}", 2)
