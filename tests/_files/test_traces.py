"""Traces as people have them: plain tables, the output of sacct, and Gavel's."""

import json
from pathlib import Path

import pandas as pd
import pytest

from numballoc.cluster import read_trace

TYPES = ["k80", "v100"]
RATIOS = {"k80": 1, "v100": 4}
SACCT = """\
JobID|JobName|Account|User|Submit|Start|End|Elapsed|State|AllocTRES
10|"bert|ml|ana|2024-03-01T10:00:00|2024-03-01T11:00:00|2024-03-02T13:00:05|1-02:00:05|COMPLETED|billing=8,cpu=8,gres/gpu:V100=2,gres/gpu=2,gres/gpumem=32G,mem=64G,node=1
10.batch|batch|ml||2024-03-01T11:00:00|2024-03-01T11:00:00|2024-03-02T13:00:05|1-02:00:05|COMPLETED|cpu=8,gres/gpu=2
10.0|python|ml||2024-03-01T11:00:00|2024-03-01T11:00:00|2024-03-02T13:00:05|1-02:00:05|COMPLETED|cpu=8,gres/gpu=2
11_1|sweep|bio|bo|2024-03-01T10:01:00|2024-03-01T10:02:00|2024-03-01T10:03:30|01:30|FAILED|cpu=1,gres/gpu=1
11_2|sweep|bio|bo|2024-03-01T10:01:00|2024-03-01T10:02:00|2024-03-01T10:12:00|00:10:00|CANCELLED by 7|gres/gpu:k80=4
11_[3-9%2]|sweep|bio|bo|2024-03-01T10:01:00|Unknown|Unknown|00:00:00|PENDING|
12|x|ml|ana|2024-03-01T10:05:00|None|2024-03-01T10:06:00|00:00:00|CANCELLED by 7|
13|x|ml|ana|2024-03-01T10:05:00|2024-03-01T10:05:00|2024-03-01T10:06:00|00:01:00|COMPLETED|cpu=4,gres/gpuutil=3,gres/gpu=0
14|x|ml|ana|2024-03-01T10:05:00|2024-03-01T10:05:00|Unknown|09:00:00|RUNNING|gres/gpu=1
15|x|ml|ana|2024-03-01T10:05:00|2024-03-01T10:05:00|2024-03-01T10:06:00|00:01:00|COMPLETED|gres/gpu:k80=1,gres/gpu:v100=1,gres/gpu=2
16|x|ml|ana|2024-03-01T10:05:00|2024-03-01T10:05:00|2024-03-01T10:05:00|00:00:00|FAILED|gres/gpu=1
"""  # noqa: E501


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="trace.csv", resources=TYPES, **hints):
    Path(name).write_text(text)
    return read_trace(name, resources, **hints)


def test_a_plain_table_with_speeds():
    trace = read("job,arrival,work,K80,v100,demand,team,x\n007,5,10,1,,2,a,9\nb,0,3,2,8,1,b,9\n")
    assert trace.jobs.to_dict("index")["007"] == {
        "arrival": 5, "work": 10, "k80": 1, "v100": 0, "demand": 2, "team": "a",
    }  # fmt: skip
    assert trace.notes == ["ignored 'x'"] and not trace.left_out


@pytest.mark.parametrize(
    ("cells", "hints"),
    [
        (["2024-01-31 23:59:00", "1:00:00", "2024-02-01T00:01:00", "00:00:30"], {}),
        (["2024-01-31T23:59:00Z", "3600", "2024-02-01T01:01:00+01:00", "30"], {}),
        (["31/01/2024 23:59", "3600", "01/02/2024 00:01", "30"], {"date_format": "%d/%m/%Y %H:%M"}),
        (["0", "60", "2", "0.5"], {"time_unit": "min"}),
        (["0", "0 days 01:00:00", "120", "0-00:00:30"], {}),
    ],
)
def test_flags_name_the_columns_and_times_are_seconds_or_dates(cells, hints):
    text = "sent,took,gpus,on\n{},{},2,V100\n{},{},1,\n".format(*cells)
    columns = {"arrival": "sent", "duration": "took", "demand": "gpus", "ran_on": "on"}
    trace = read(text, columns=columns, speeds=RATIOS, ran_on="k80", **hints)
    assert trace.jobs[["arrival", "work", "demand"]].values.tolist() == [
        [0, 14400, 2],
        [120, 30, 1],
    ]
    assert "every job is taken to have the speeds k80=1, v100=4" in trace.notes


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "json", "csv"])
def test_the_readers_formats_with_their_own_dates_and_durations(suffix):
    frame = pd.DataFrame({"arrival": pd.to_datetime(["2024-01-01 00:00", "2024-01-02 00:01"])})
    if suffix in ("parquet", "csv"):
        frame["duration"] = pd.to_timedelta([90, 90000], "s")
    else:
        frame["start"], frame["end"] = (
            frame["arrival"],
            frame["arrival"] + pd.to_timedelta([90, 90000], "s"),
        )
    write = getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")
    write(
        f"t.{suffix}",
        **({"orient": "records", "date_format": "iso"} if suffix == "json" else {"index": False}),
    )
    jobs = read_trace(f"t.{suffix}", ["gpu"]).jobs
    assert jobs.values.tolist() == [[0, 90, 1], [86460, 90000, 1]]


def test_speeds_by_kind_even_for_a_type_that_is_gone():
    Path("speeds.csv").write_text("job,k80,v100,m60\nbert,2,10,1\nlstm,1,2,0\n")
    text = (
        "arrival,duration,kind,ran_on\n0,10,BERT,m60\n1,10,lstm,v100\n2,9,gan,k80\n3,9,lstm,m60\n"
    )
    trace = read(text, speeds="speeds.csv")
    assert trace.jobs.values.tolist() == [[0, 10, 2, 10], [1, 20, 1, 2]]
    assert trace.left_out == {
        "a kind of job that has no speeds": 1,
        "no speed on the type that it ran on": 1,
    }


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        ("sent,work\n1,2\n", {}, "--arrival-column"),
        ("arrival,size\n1,2\n", {}, "--work-column or --duration-column"),
        ("arrival,work\n1,2\n", {"speeds": None}, "--speeds"),
        ("arrival,work\n1,2\n", {"speeds": {"k80": 1}}, "--speeds lacks 'v100'"),
        ("arrival,duration\n1,2\n", {}, "--ran-on"),
        ("arrival,work,duration\n1,2,3\n", {}, "both work and durations"),
        ("arrival,work,k80,v100\n1,2,3,4\n", {}, "drop --speeds"),
        ("arrival,work,k80\n1,2,3\n", {"speeds": None}, "no column for 'v100'"),
        ("arrival,work\n01/02/2024,2\n", {}, "row 2.*--date-format"),
        ("arrival,work\n2024-01-01,2\n2024-01-01T00:00Z,2\n", {}, "no time zone"),
        ("arrival,work\n1704067200000,2\n", {}, "--time-unit"),
        ("arrival,t_hours\n1,2\n", {"columns": {"duration": "t_hours"}}, "--time-unit"),
        ("arrival,runMs\n1,2\n", {"columns": {"duration": "runMs"}}, "--time-unit"),
        ("arrival,work\n45352.41,2\n45360.5,2\n", {}, "numbers of days"),
        ("arrival,work\n20250301,2\n20250302,2\n", {}, "may hold dates.*--date-format"),
        ("arrival,work\n2025030123,2\n", {}, "may hold dates"),
        ("arrival,duration\n1,01:30\n", {}, "hh:mm:ss"),
        ('arrival,work\n1,"1,234"\n', {}, "--decimal"),
        ("arrival,work\n-1,2\n", {}, "row 2.*0 or more"),
        ("arrival,start,end\n0,9,8\n", {}, "before the job's start"),
        ("arrival,work,work\n1,2,3\n", {}, "twice"),
        ("arrival,work\n1,0\n", {}, "no job is left; left out 1 row"),
        ("arrival,work\n1,2\n", {"columns": {"team": "group"}}, "--team-column names 'group'"),
        ("JobID|Submit|AllocTRES\n1|2024-01-01|gres/gpu=1\n", {}, "lacks the field Elapsed"),
        (SACCT, {}, "for 1 of its jobs.*--ran-on"),
        (SACCT.replace('"bert', "a|b"), {}, "row 2: it has 11 fields"),
    ],
)
def test_what_could_be_read_in_two_ways_or_in_none_is_refused(text, hints, message):
    with pytest.raises(ValueError, match=message):
        read(text, **{"speeds": RATIOS} | hints)


@pytest.mark.parametrize("without", [[], ["Elapsed"], ["Start", "End"], ["State"]])
@pytest.mark.parametrize("ending", ["", "|"])
def test_sacct(without, ending):
    rows = [line.split("|") for line in SACCT.splitlines()]
    kept = [j for j, label in enumerate(rows[0]) if label not in without]
    text = "".join("|".join(row[j] for j in kept) + ending + "\n" for row in rows)
    trace = read(text, speeds=RATIOS, ran_on="k80")
    assert trace.jobs[["arrival", "work", "demand", "team"]].T.to_dict("list") == {
        "10": [0, 4 * 93605, 2, "ml"],
        "11_1": [60, 90, 1, "bio"],
        "11_2": [60, 600, 4, "bio"],
    }
    assert trace.left_out == {
        "a step of a job": 2,
        "never started": 2,
        "no GPU": 1,
        "still running, so of unknown length": 1,
        "GPUs of several types": 1,
        "a duration that is 0 or blank": 1,
    }


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("took_s", 2), ("took (ms)", 0.002), ("tookHours", 7200), ("took", 120), ("took_min", 120)],
)
def test_a_header_that_ends_in_a_unit_is_in_that_unit(header, seconds):
    text = f"arrival,{header}\n3,2\n"
    trace = read(text, resources=["gpu"], columns={"duration": header}, time_unit="min")
    assert trace.jobs[["arrival", "work"]].values.tolist() == [[180, seconds]]


def test_dates_without_separators():
    trace = read("arrival,work\n20250228,2\n20250301,2\n", speeds=RATIOS, date_format="%Y%m%d")
    assert trace.jobs["arrival"].tolist() == [0, 86400]


def test_a_job_whose_time_slurm_calls_invalid_is_left_out():
    trace = read(SACCT.replace("|01:30|", "|INVALID|"), speeds=RATIOS, ran_on="k80")
    assert list(trace.jobs.index) == ["10", "11_2"]
    assert trace.left_out["a duration that is 0 or blank"] == 2


def test_dumps_that_overlap_and_jobs_that_were_requeued():
    header, first, *_ = SACCT.splitlines()
    requeued = first.replace("2024-03-01T10:00:00", "2024-03-03T10:00:00")
    text = "\n".join([header, first, header, first, requeued])
    trace = read(text, speeds=RATIOS, columns={"team": "User"})
    assert trace.jobs["team"].to_dict() == {"10": "ana", "10 (2)": "ana"}
    assert trace.left_out == {"a repeat of an earlier row": 1}


def test_gavels_traces_and_its_table():
    speeds = {"k80": [1.5, 2.5], "v100": [4, 7]}
    table = {
        gpu: {f"('LM (batch size 5)', {n})": {"null": x} for n, x in zip((1, 2), row, strict=True)}
        for gpu, row in speeds.items()
    }
    Path("table.json").write_text(json.dumps(table))
    line = 'LM (batch size 5)\tcd "%s" && run, go\t--steps\t1\t{}\t{}\t{}\n'
    Path("one.trace").write_text(line.format(900, "1.500", 2) + line.format(5, "7.000", 8))
    Path("two.trace").write_text(line.format(30, "6.000", 1))
    trace = read_trace(["one.trace", "two.trace"], TYPES, speeds="table.json")
    assert trace.jobs[["team", "arrival", "work", "demand", *TYPES]].values.tolist() == [
        ["one", 1.5, 900, 2, 2.5, 7],
        ["two", 6, 30, 1, 1.5, 4],
    ]
    assert trace.left_out == {"a kind of job that has no speeds": 1}

    text = "LM (batch size 5)\trun\tlm\t--steps\t1\t900\t2\t5\t-1.0\t60.5\n"
    jobs = read(text, speeds="table.json").jobs
    assert jobs[["arrival", "work", "demand", "weight"]].values.tolist() == [[60.5, 900, 2, 5]]


def test_jobs_of_one_name_are_no_repeats_and_times_may_be_seconds_since_1970():
    text = "JobID|JobName|Submit|Start|End|AllocTRES\n"
    text += "".join(f"7_{i}|sweep|1700000000|1700000005|1700000009|gres/gpu=1\n" for i in (1, 2))
    text += "8|late|1700000000|1700000005|Unknown|gres/gpu=1\n"
    trace = read(text, resources=["gpu"], columns={"job": "JobName"})
    assert trace.jobs["work"].to_dict() == {"sweep": 4, "sweep (2)": 4}
    assert trace.left_out == {"still running, so of unknown length": 1}


def test_a_job_without_a_name_has_the_number_of_its_row():
    trace = read("job,arrival,work\na,,1\n,0,1\nc,0,1\n", speeds=RATIOS)
    assert trace.jobs.index.tolist() == ["1", "c"]
