"""--explain, --replicas-column and the note on idle supply."""

from pathlib import Path

import pytest

from numballoc import read_table, solve


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jobs.csv").write_text("job,old,new,most,team\na,2,9,3,x\nb,1,0,inf,y\nc,0,1,,y\n")


def test_replicas_come_from_their_column(run):
    summary = run("solve jobs.csv --limits old=10,new=0.5 --replicas-column most --json")
    assert (
        summary["usage"] == pytest.approx({"old": 10, "new": 0.5}) and "idle_supply" not in summary
    )
    table = read_table("jobs.csv", ["old", "new"], replicas_column="most")
    assert table.arguments["replicas"].tolist() == [3, float("inf"), 1]
    assert solve(table.A, [10, 0.5], **table.arguments).utility == pytest.approx(summary["utility"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--limits old=inf,new=1 --replicas-column most", "unbounded: job 'b'"),
        ("--limits old=1,new=1 --replicas-column most --rounds 2", "with --replicas-column"),
        ("--limits old=1,new=1 --replicas-column max", "no column is headed 'max'"),
        ("--limits old=1 --replicas-column new", "not a number of replicas"),
        ("--limits old=1,new=1 --explain d", "--explain names 'd'"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run(f"solve jobs.csv {flags}", 2)


def test_idle_supply_is_blamed_on_time_only_where_that_is_the_cause(run):
    assert "--replicas-column" in run("solve jobs.csv --limits old=10,new=2")
    idle = run("solve jobs.csv --limits old=10,new=2 --json")["idle_supply"]
    assert idle["amounts"] == pytest.approx({"old": 9})
    for flags in "--costs old=5,new=0", "--caps x:old=0,y:old=0.5":
        assert "idle" not in run(f"solve jobs.csv --limits old=10,new=2 {flags}")


def test_explain(run):
    command = "solve jobs.csv --limits old=0.8,new=1 --explain a --explain B"
    a, b = run(f"{command} --json")["explain"]
    assert (a["job"], b["job"]) == ("a", "b")
    assert a["resources"]["old"]["must_fall"] == pytest.approx(1 / 0.8 - 2 / 4.5)
    assert b["resources"]["new"]["must_fall"] is None
    assert "Job 'a' runs 50% of the time" in run(command)
