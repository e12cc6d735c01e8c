"""The command line, from its arguments to its files and exit codes."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numba.core.compiler_lock import global_compiler_lock

import numballoc
from numballoc._cli import demo, main, terminal
from numballoc._runtime import loading as _loading

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "jobs.csv"
# Under log utility the first job gets the k80, and the others share the v100 at a price of 2.
JOBS = "job,k80,v100\n007,2,0\nNA,OOM,4\n=1+1,,6\n"
SHARES = [[0.5, 0], [0, 0.5], [0, 0.5]]
SOLVE = "solve jobs.csv --limits K80=0.5,v100=1 --tol 1e-9"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jobs.csv").write_text(JOBS)


def test_json_summary(run):
    summary = run(f"{SOLVE} --json")
    assert list(summary) == [
        "success", "exact", "status", "jobs", "limits", "usage", "prices", "utility", "bound",
        "gap", "rel_gap", "nit", "worst_off", "furthest_from_best", "jobs_without_best",
        "cannot_run_cells", "ignored_columns", "notes", "read",
    ]  # fmt: skip
    assert summary["prices"] == pytest.approx({"K80": 2, "v100": 2}, rel=1e-3)
    assert summary["usage"] == pytest.approx({"K80": 0.5, "v100": 1})
    assert summary["utility"] == pytest.approx(np.log(1 * 2 * 3))
    assert [job["job"] for job in summary["worst_off"]] == ["007", "NA", "=1+1"]
    assert summary["cannot_run_cells"] == 2


def test_exact_is_the_default_and_the_summary_says_so(run):
    command = f"solve {EXAMPLE} --limits k80=8,p100=4,v100=4"
    assert run(command).splitlines()[1].startswith("Exact:")
    assert run(f"{command} --no-exact").splitlines()[1].startswith("Not exact:")
    flags = ("--exact", "--no-exact")
    assert [run(f"{command} {flag} --json")["exact"] for flag in flags] == [True, False]


def test_text_summary(run):
    Path("jobs.csv").write_text("job,k80,v100,owner\na,2,-,me\nb,0,4,me\n")
    lines = [" ".join(line.split()) for line in run(SOLVE).splitlines()]
    assert lines[0].startswith("Solved: 2 jobs on 2 resources, log utility, relative gap")
    assert {"K80 0.5 0.5 2", "note: ignored 'owner'"} <= set(lines)
    assert not any(line.startswith("worst-off") for line in lines)  # both have their best
    assert "note: 1 cell with no throughput: the job cannot run there" in lines


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_tables_that_are_written(run, suffix):
    run(f"{SOLVE} --out out.{suffix}")
    as_typed = {"dtype": {"job": str}, "keep_default_na": False}
    frame = {
        "csv": lambda path: pd.read_csv(path, **as_typed),
        "tsv": lambda path: pd.read_csv(path, sep="\t", **as_typed),
        "xlsx": lambda path: pd.read_excel(path, **as_typed),
        "parquet": pd.read_parquet,
    }[suffix](f"out.{suffix}")
    assert list(frame) == ["job", "K80", "v100", "throughput", "charge"]
    assert list(frame.job) == ["007", "NA", "'=1+1" if suffix.endswith("sv") else "=1+1"]
    np.testing.assert_allclose(frame.iloc[:, 1:], np.c_[SHARES, [1, 2, 3], [1, 1, 1]], atol=1e-3)
    if suffix == "xlsx":
        assert openpyxl.load_workbook("out.xlsx").active["A4"].data_type == "s"
    assert sorted(os.listdir()) == ["jobs.csv", f"out.{suffix}"]


def test_awkward_names_survive_csv(run):
    names = ['a,"b"', "two\nlines", "+1", "-x", "@y", "日本"]
    pd.DataFrame({"job": names, "@gpu": 1}).to_csv("jobs.csv", index=False)
    run("solve jobs.csv --limits @gpu=1 --out out.csv")
    with open("out.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[1] == "'@gpu"
    assert [row[0] for row in rows] == ['a,"b"', "two\nlines", "'+1", "'-x", "'@y", "日本"]


@pytest.mark.parametrize(
    ("spelling", "utility"),
    [
        ("linear", numballoc.Linear()),
        ("min", numballoc.MaxMin()),
        ("power:-1", numballoc.Power(-1)),
        ("alpha-fair:3", numballoc.AlphaFair(3)),
        ("exponential:0.5", numballoc.Exponential(0.5)),
        ("target-priority:4", numballoc.TargetPriority([3, 4, 5], [1, 2, 1])),
        ("mixed", numballoc.Mixed(["log", numballoc.Power(0.5)], [0, 1, 0])),
    ],
)
def test_utilities_and_columns_reach_the_solver(run, spelling, utility):
    Path("jobs.csv").write_text(
        "k80,v100,demand,weight,floor,target,priority,utility\n"
        "1,2,1,1,0.7,3,1,log\n2,3,2,2,0,,2,power:0.5\n1,6,1,3,0,5,,log\n"
    )
    summary = run(f"solve jobs.csv --limits k80=1,v100=1 --utility {spelling} --json --out X.npy")
    columns = {"demands": [1, 2, 1], "weights": [1, 2, 3], "floors": [0.7, 0, 0]}
    expected = numballoc.solve([[1, 2], [2, 3], [1, 6]], [1, 1], utility, **columns)
    assert summary["utility"] == expected.utility
    assert np.array_equal(np.load("X.npy"), expected.X)


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(JOBS.encode("utf-16"))))
    assert run(SOLVE.replace("jobs.csv", "-") + " --json") == run(f"{SOLVE} --json")


def test_a_summary_gives_limits_and_prices_to_the_next_run(run):
    first = run(f"solve {EXAMPLE} --limits k80=inf,p100=4,v100=4 --json")
    assert first["limits"]["k80"] is None
    Path("last.json").write_text(json.dumps(first))
    second = run(f"solve {EXAMPLE} --limits last.json --prices last.json --json")
    assert second["limits"] == first["limits"]
    assert second["nit"] <= first["nit"]


def test_verbose_lines_keep_out_of_json(capsys):
    assert main([*SOLVE.split(), "--json", "--verbose"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["success"] and err.startswith("iteration 00")


@pytest.mark.parametrize(
    ("flags", "status"), [("--max-iter 1", "max_iter"), ("--time-limit 0", "time_limit")]
)
def test_not_converged_still_writes_a_feasible_allocation(run, flags, status):
    summary = run(f"solve {EXAMPLE} --limits k80=8,p100=4,v100=4 {flags} --json --out X.npy", 4)
    assert (summary["success"], summary["status"]) == (False, status)
    assert (pd.read_csv(EXAMPLE).demand.to_numpy() @ np.load("X.npy") <= [8, 4, 4]).all()


def test_infeasible_names_the_job_and_its_row(run):
    Path("jobs.csv").write_text("job,k80,v100\n\na,1,2\nb,OOM,-\n")
    assert "jobs.csv: job 'b' (row 4) can run nowhere" in run(f"{SOLVE} --out out.csv", 3)
    Path("jobs.csv").write_text("job,k80,v100,floor\na,0,2,2\nb,0,2,2\n")
    assert "scarce: resource 'v100'" in run(SOLVE, 3)
    assert os.listdir() == ["jobs.csv"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("solve jobs.csv", "--limits"),
        ("solve absent.csv --limits k80=1", "absent.csv: cannot be read"),
        ("solve jobs.csv --limits 8,4", "neither a file nor a list"),
        ("solve jobs.csv --limits k80=-1", "must be 0 or more"),
        (f"{SOLVE} --utility cubic", "'cubic' is unknown"),
        (f"{SOLVE} --utility power", "needs a finite number"),
        (f"{SOLVE} --utility power:2", "p is 2.0"),
        (f"{SOLVE} --utility target-priority", "no column 'target'"),
        (f"{SOLVE} --utility mixed", "needs a column 'utility'"),
        (f"{SOLVE} --tol 0", "--tol: '0' is not a positive number"),
        (f"{SOLVE} --prices k80=1", "--prices names 'k80'"),
        (f"{SOLVE} --encoding klingon", "--encoding klingon is unknown"),
        (f"{SOLVE} --out out.doc", "must end in one of .csv"),
        (f"{SOLVE} --out absent/out.csv", "does not exist"),
        (f"{SOLVE} --out out.csv --plot out.bmp", "must end in one of .png"),
        (f"{SOLVE} --out out.npy --rounds 2", "write a table"),
        (f"{SOLVE} --out out.xlsx --rounds 20000", "use CSV or Parquet"),
        ("solve jobs.csv --limits charge=1 --out out.csv", "rename that resource"),
    ],
)
def test_bad_input_gets_one_line(run, command, message):
    assert message in run(command, 2)
    assert os.listdir() == ["jobs.csv"]


def test_inputs_are_never_overwritten(run, monkeypatch):
    os.symlink("jobs.csv", "soft.csv")
    os.link("jobs.csv", "hard.csv")
    Path("limits.csv").write_text("k80,1\nv100,1\n")
    for name in ("./jobs.csv", "soft.csv", "hard.csv", "limits.csv"):
        assert "never overwritten" in run(f"solve jobs.csv --limits limits.csv --out {name}", 2)
    with open("jobs.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "never overwritten" in run("solve - --limits limits.csv --out jobs.csv", 2)
    assert Path("jobs.csv").read_text() == JOBS


def test_a_failed_write_leaves_the_old_file(run, monkeypatch):
    def fill_disk(table, file, options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("pyarrow.csv.write_csv", fill_disk)
    assert "out.csv: cannot be written: No space" in run(f"{SOLVE} --out out.csv", 2)
    assert Path("out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["jobs.csv", "out.csv"]


def test_rounds_keep_jobs_off_resources_too_small_for_them(run):
    Path("jobs.csv").write_text("job,k80,v100,demand\nwide,1,50,2\nslim,0,1,1\nother,0,1,1\n")
    command = "solve jobs.csv --limits k80=2,v100=1 --rounds 4"
    summary = run(f"{command} --json --out out.csv --plot report.png")
    wide, slim, other = zip(*summary["rounds"], strict=True)
    assert wide == ("k80",) * 4 and slim.count("v100") == other.count("v100") == 2
    assert all({a, b} == {"v100", None} for a, b in zip(slim, other, strict=True))
    assert "below its demand; the first is 'wide' in row 2" in summary["notes"][0]
    frame = pd.read_csv("out.csv", index_col="job", keep_default_na=False)
    assert frame.v100["wide"] == 0
    assert list(frame.loc["slim", "round 1":]) == [name or "" for name in slim]
    assert Path("report.png").read_bytes().startswith(b"\x89PNG")
    assert "wide k80 k80 k80 k80" in " ".join(run(command).split())
    assert "below its demand" in run(command.replace("k80=2", "k80=1"), 3)


def test_arrays_need_no_extra():
    np.save("A.npy", [[2.0, 0], [0, 4], [0, 6]])
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["pandas", "pyarrow", "openpyxl", "matplotlib"]))
        import numballoc
        assert not {"numballoc._cli", "numballoc._files.tables", "numballoc.plot"} & {*sys.modules}
        from numballoc._cli import main
        for more in ("A.npy --out X.npy --json --tol 1e-9", "jobs.csv", "A.npy --plot a.png"):
            print(main(f"solve {more} --limits k80=0.5,v100=1".split()), file=sys.stderr)
    """
    env = {**os.environ, "PYTHONPATH": str(Path(numballoc.__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    solved, tables, refused, plot, refused_too = done.stderr.splitlines()
    assert (solved, refused, refused_too) == ("0", "2", "2")
    assert "pip install pyarrow pandas openpyxl" in tables and "pip install matplotlib" in plot
    assert json.loads(done.stdout)["prices"]["v100"] == pytest.approx(2, rel=1e-3)
    np.testing.assert_allclose(np.load("X.npy"), SHARES, atol=1e-3)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"numballoc {numballoc.__version__}\n"


def test_demo_finds_the_papers_prices(run):
    lines = run("demo").splitlines()
    assert f"{demo.JOBS:,} jobs" in lines[0]
    prices = [float(line.split()[-1]) for line in lines[3:7]]
    assert prices == pytest.approx([0.702, 1.75, 3.91, 6.18], rel=0.02)
    assert float(lines[8].split()[-1]) == pytest.approx(-1.522, abs=0.003)


def test_progress_shows_compiling_on_a_terminal_and_is_cleared(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0)
    with terminal.show_progress() as progress:
        assert not progress.is_shown
    screen.isatty = lambda: True
    _loading.load("_runtime.compiling")
    with terminal.show_progress(), global_compiler_lock:
        deadline = time.monotonic() + 30
        while "compiling" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "compiling" in screen.getvalue() and screen.getvalue().endswith(" \r")


def test_the_worst_off_are_furthest_from_their_own_best(run):
    Path("jobs.csv").write_text("job,old,new\nlarge,,0.5\nx,900,\ny,3,\nnowhere,,\n")
    command = "solve jobs.csv --limits old=1,new=1 --utility power:0.5"
    summary = run(f"{command} --json")
    parts = {job["job"]: job["part_of_best"] for job in summary["furthest_from_best"]}
    assert list(parts) == ["y", "x"] and parts == pytest.approx({"y": 1 / 301, "x": 300 / 301})
    assert summary["jobs_without_best"] == 1
    assert [job["job"] for job in summary["worst_off"]] == ["nowhere", "y", "large"]
    shown = run(command).partition("worst-off")[2]
    assert "large" not in shown and "not ranked: 1 job" in shown


def test_the_summary_says_that_marked_rows_were_read_as_times(run):
    Path("marked.csv").write_text("test,direction,old,new\nx,LIB,40,10\ny,HIB,100,300\n")
    assert run("solve marked.csv --limits old=1,new=1 --json")["read"]["times"] is True
