"""Tables as people publish them: read rightly, or refused with the flag that settles it."""

import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import numballoc
from numballoc import read_table
from numballoc._files.tables import grid, json_tables, source

GPUS, JOBS, SPEEDS = ["old", "new"], ["owl", "elk", "yak"], [[2, 10], [4, 5], [1, 8]]
FRAME = pd.DataFrame(SPEEDS, pd.Index(JOBS, name="job"), pd.Index(GPUS, name="gpu"), float)
LONG = FRAME.stack().rename("throughput").reset_index()
WIDE, TURNED = FRAME.to_csv(), FRAME.T.to_csv()
BOTH = pd.concat({"half": FRAME, "full": FRAME / 2}, names=["precision"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **flags):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table("table", GPUS, **flags)


def contents(table):
    return {job: row.tolist() for job, row in table.A.iterrows()}


def excel(frame, **options):
    frame.to_excel(file := io.BytesIO(), **options)
    return file.getvalue()


def pivot(**options):
    return LONG.pivot_table("throughput", "job", "gpu", margins=True, **options)


def merged_title():
    book = openpyxl.load_workbook(io.BytesIO(excel(FRAME.T, startrow=1)))
    book.active["A1"] = "Results"
    book.active.merge_cells("A1:D1")
    book.save(file := io.BytesIO())
    return file.getvalue()


def rewritten(book, part, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(book)) as given,
        zipfile.ZipFile(file := io.BytesIO(), "w") as made,
    ):
        for name in given.namelist():
            xml = given.read(name)
            made.writestr(name, re.sub(old, new, xml) if part in name else xml)
    return file.getvalue()


MARKDOWN = (
    "| job | old | new |\n|:--|--:|--:|\n| owl | 2 | 10 |\n| elk | 4 | 5 |\n| yak | 1 | 8 |\n"
)
RUNS = {job: row.to_dict("records") for job, row in LONG.set_index("job").groupby("job")}
SAME = {
    "a mean with no name": WIDE + ",2.33,7.67\n",
    "abbreviated margins": WIDE + "Geo. mean,2,7.4\nAvg.,2.3,7.7\n",
    "subtotals by team": (
        "team,job,old,new\nx,owl,2,10\nx,elk,4,5\nx Total,,6,15\ny,yak,1,8\nGrand Total,,7,23\n"
    ),
    "a total with no name, turned": TURNED + ",12,9,9\n",
    "a saved index, turned": FRAME.T.assign(gpu=GPUS).reset_index(drop=True).to_csv(),
    "one numeric level": "gpu,old,new\nbatch,8,8\njob,,\n" + WIDE.partition("\n")[2],
    "other measures with units": FRAME.join(FRAME.add_suffix(" (ms)") * 7).to_csv(),
    "a merged title": merged_title(),
    "markdown with gaps": MARKDOWN.replace("| elk", "\n<!-- new -->\n| elk"),
    "markdown, quoted": re.sub(r"(?m)^\|", "> |", MARKDOWN.replace("10", "10<sub>12</sub>")),
    "json in a fence": f"```json\n{FRAME.to_json()}\n```",
    "json lists in records": json.dumps([{"job": job, "runs": runs} for job, runs in RUNS.items()]),
    "json beside facts": json.dumps({"meta": {"by": "me"}, "jobs": FRAME.to_dict("index")}),
    "json with measures": json.dumps(
        {
            job: {"memory": (r * 7).to_dict(), "throughput": r.to_dict()}
            for job, r in FRAME.iterrows()
        }
    ),
    **{f"margins of {how}": pivot(aggfunc=how).to_csv() for how in ("mean", "sum", "max")},
    "margins, turned": pivot().T.to_csv(),
    "margins, long": pivot().stack().rename("throughput").to_csv(),
    "a total on top": WIDE.replace("\n", "\nTotal,7,23\n", 1),
    "subtotals": WIDE.replace("yak", "birds total,6,15\nyak") + "Subtotal,1,8\nGrand total,7,23\n",
    "a long total": LONG.to_csv(index=False) + "Total,,30\n",
    "an index-name row": LONG.pivot_table(["throughput"], "job", "gpu").to_csv(),
    "an index-name row of any name": LONG.rename(columns={"job": "net"})
    .pivot_table(["throughput"], "net", "gpu")
    .to_csv(),
    "an index-name row in a workbook": excel(LONG.pivot_table(["throughput"], "job", "gpu")),
    "a row of units": WIDE.replace("\n", "\n,img/s,img/s\n", 1),
    "a row of units, long": LONG.to_csv(index=False).replace("\n", "\n,,img/s\n", 1),
    "a row of units, turned": TURNED.replace("\n", "\n,img/s,img/s,img/s\n", 1),
    "units in headers": WIDE.replace("old", "old (it/s)").replace("new", "New [it/s]"),
    "units in cells": WIDE.replace(".0", " tokens per second"),
    "errors": WIDE.replace(".0", " ± 0.25"),
    "errors and units": TURNED.replace(".0,", " it/s (+/- 3%),").replace(".0\n", "±1 it/s\n"),
    "errors with decimal commas": WIDE.replace(",", ";").replace(".0", ",0 ± 0,1"),
    "two header rows, turned": ",,owl,elk,yak\nsystem,os,,,\nold,linux,2,4,1\nnew,bsd,10,5,8\n",
    "measures under each resource": (
        ",old,,new,\njob,throughput,std,throughput,std\nowl,2,1,10,1\nelk,4,1,5,1\nyak,1,1,8,1\n"
    ),
    "resources written once": (
        "gpu,job,speed\nold,owl,2\n,elk,4\n,yak,1\nnew,owl,10\n,elk,5\n,yak,8\n"
    ),
    "jobs written once": (
        "job,gpu,speed\nowl,old,2\n,new,10\nelk,old,4\n,new,5\nyak,old,1\n,new,8\n"
    ),
    "merged labels": excel(LONG.set_index(["job", "gpu"])),
    "markdown": MARKDOWN,
    "markdown without outer bars": re.sub(r"(?m)^\||\|$", "", MARKDOWN),
    "markdown, dressed": MARKDOWN.replace("owl", "[`owl`](https://example.org/a_b)")
    .replace("10", "**10**<sup>1</sup>")
    .replace("new", "__new__"),
    "markdown among others": f"# Rigs\n\n|rig|W|\n|-|-|\n|a|1|\n\nA | B.\n\n{MARKDOWN}\nSo.",
    "markdown in a fence": f"So:\n```\n{MARKDOWN}```\n",
    "csv in a fence": f"So:\n```csv\n{WIDE}```\nDone.",
    **{
        f"json {orient}": FRAME.to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    **{f"long json {orient}": LONG.to_json(orient=orient) for orient in ("records", "columns")},
    "json lines": LONG.to_json(orient="records", lines=True),
    "json lists": json.dumps(FRAME.reset_index().to_dict("list")),
    "json records with nests": json.dumps(
        {"by": "me", "runs": [{"name": j, "speeds": r} for j, r in FRAME.to_dict("index").items()]}
    ),
    "json three deep": json.dumps(
        {g: {j: {"speed": t, "runs": [1, 2]} for j, t in c.items()} for g, c in FRAME.items()}
    ),
    "json records by resource": json.dumps(
        {g: r[["job", "throughput"]].to_dict("records") for g, r in LONG.groupby("gpu")}
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_published_forms_give_the_clean_table(form):
    assert contents(read(SAME[form])) == dict(zip(JOBS, SPEEDS, strict=True))


VARIANTS = {
    "stacked below": BOTH.unstack("precision").to_csv(),
    "stacked above": BOTH.unstack("precision").swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "stacked and merged": excel(BOTH.unstack("precision")),
    "stacked, written once": (
        "job,old,,new,\n,half,full,half,full\nowl,2,1,10,5\nelk,4,2,5,2.5\nyak,1,.5,8,4\n"
    ),
    "groups, turned": (
        "gpu,precision,owl,elk,yak\nold,half,2,4,1\n,full,1,2,.5\nnew,half,10,5,8\n,full,5,2.5,4\n"
    ),
    "groups, wide": (
        "job,precision,old,new\nowl,half,2,10\n,full,1,5\n"
        "elk,half,4,5\n,full,2,2.5\nyak,half,1,8\n,full,.5,4\n"
    ),
}


@pytest.mark.parametrize("form", VARIANTS)
def test_a_second_label_makes_more_jobs(form):
    expected = {f"{job} / {kind}": row.tolist() for (kind, job), row in BOTH.iterrows()}
    assert contents(read(VARIANTS[form])) == expected


TIMES = {
    "corner": WIDE.replace("job", "time (s)"),
    "column of units, wide": FRAME.assign(unit="ms").to_csv(),
    "column of metrics": LONG.assign(metric="sec_per_iter").to_csv(index=False),
    "sheet": excel(FRAME, sheet_name="Latency"),
    "json facts": json.dumps({"unit": "ms", "results": LONG.to_dict("records")}),
    "header": LONG.rename(columns={"throughput": "step_time"}).to_csv(index=False),
    "header with a unit": WIDE.replace("old", "old (ms)").replace("new", "new (ms)"),
    "cells": WIDE.replace(".0", " s/it"),
    "row of units": WIDE.replace("\n", "\n,ms,ms\n", 1),
    "row of units, long": LONG.to_csv(index=False).replace("\n", "\n,,ms\n", 1),
    "column of units": LONG.assign(unit="seconds").to_csv(index=False),
    "column of units, turned": FRAME.T.assign(unit="ms").to_csv(),
    "stacked": LONG.rename(columns={"throughput": "duration"})
    .pivot_table(["duration"], "job", "gpu")
    .to_csv(),
    "title": "Latency by model\n" + TURNED,
    "prose": MARKDOWN + "\nLower is better.\n",
    "json": LONG.rename(columns={"throughput": "meanLatency"}).to_json(orient="records"),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_need_a_flag(form):
    with pytest.raises(ValueError, match=r"--times.*--no-times"):
        read(TIMES[form])
    np.testing.assert_allclose(read(TIMES[form], times=True).A.loc[JOBS], 1 / FRAME)
    np.testing.assert_allclose(read(TIMES[form], times=False).A.loc[JOBS], FRAME)


@pytest.mark.parametrize(
    "header", ["samples_per_sec", "tokens/s", "items per second", "fps", "img_s"]
)
def test_a_rate_is_no_time(header):
    assert read(
        LONG.rename(columns={"throughput": header}).to_csv(index=False)
    ).throughput_columns == [header]


def test_a_devices_attributes_are_not_jobs():
    specs = FRAME.T.assign(**{"TDP (W)": 300, "vram_gb": 24, "Price $": 1599}).to_csv()
    with pytest.raises(ValueError, match=r"'TDP \(W\)', 'vram_gb', 'Price \$'.*--ignore.*--jobs"):
        read(specs)
    with pytest.raises(ValueError, match=r": 'Price \$' may describe"):
        read(specs, ignore=["tdp (w)", "vram_gb"])
    assert read(specs, ignore=["tdp (w)", "vram_gb", "price $"]).A.index.tolist() == JOBS
    assert read(specs, jobs=["owl", "vram_gb"]).A.index.tolist() == ["owl", "vram_gb"]


@pytest.mark.parametrize("content", [WIDE, TURNED, LONG.to_csv(index=False)], ids=range(3))
def test_jobs_are_picked_in_any_layout(content):
    assert contents(read(content, ignore="ELK")) == contents(read(content, jobs=["owl", "yak"]))
    with pytest.raises(ValueError, match="nothing is named 'emu', as --ignore"):
        read(content, ignore="emu")


def test_a_file_for_each_resource():
    FRAME["old"].rename("speed").to_csv("old.csv")
    FRAME["new"][:0:-1].rename("speed").reset_index().to_json("New.json", orient="records")
    table = read_table(["New.json", Path("old.csv")], {"old": 1, "new": 1})
    assert table.layout == "files" and contents(table) == {
        "yak": [1, 8],
        "elk": [4, 5],
        "owl": [2, 0],
    }
    assert contents(read_table("old.csv", ["old"])) == {"owl": [2], "elk": [4], "yak": [1]}
    with pytest.raises(ValueError, match="--limits must name 'New', 'old'"):
        read_table(["New.json", "old.csv"], ["old", "newer"])
    FRAME["new"].rename("memory").to_csv("new.csv")
    with pytest.raises(ValueError, match=r"headed 'memory', but those of old\.csv 'speed'"):
        read_table(["old.csv", "new.csv"], GPUS)


def test_a_job_named_like_a_margin_stays():
    assert list(contents(read(WIDE.replace("owl", "median")))) == ["median", "elk", "yak"]


def test_a_merged_number_holds_for_all_its_cells():
    book = openpyxl.load_workbook(io.BytesIO(excel(FRAME)))
    book.active.merge_cells("C2:C3")
    book.active.row_dimensions[4].hidden = True
    book.save(file := io.BytesIO())
    table = read(file.getvalue())
    assert table.A["new"].tolist() == [10, 10, 8] and "hides 1 row" in table.notes[0]


def test_a_formula_saved_as_0_is_not_a_job_that_cannot_run():
    book = excel(FRAME.astype(object).replace(5.0, "=B3+1"), engine="openpyxl")
    stale = rewritten(book, "sheet1", rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")
    with pytest.raises(ValueError, match=r"row 3, column 'new'.*formula with no saved value"):
        read(stale)
    assert read(rewritten(stale, "workbook.xml", b' fullCalcOnLoad="1"', b"")).A["new"]["elk"] == 0


REFUSED = [
    ("job,gpu,batch,speed\na,old,8,1\na,new,8,error\n", {}, "from 'batch', 'speed'"),
    ("gpu,name,owl\nold,Old One,2\nnew,New One,10\n", {}, "may name the jobs or describe"),
    (MARKDOWN.replace("10", "10<br>200"), {}, "'10; 200' is not a number"),
    ("// speeds\n" + FRAME.to_json(), {}, "not valid JSON"),
    ('{"columns": 1, "data": [[1]]}', {}, "no header or cell is"),
    (
        WIDE.replace(".0", " it/s").replace("1 it/s", "1 s/it"),
        {"times": False},
        "row 4.*'s/it'.*one unit",
    ),
    (WIDE.replace("old", "old (ms)").replace("new", "new (s)"), {"times": True}, "one unit"),
    (
        TURNED.replace("owl", "owl (ms)").replace("elk", "elk (it/s)"),
        {"times": True, "keep": "owl (ms)"},
        "one unit",
    ),
    (WIDE.replace("10.0", "1.2k"), {}, "'1.2k' is not a number"),
    (WIDE.replace("10.0", "0"), {"times": True}, "row 2, column 'new': '0' is not positive"),
    ("job,gpu,speed\nowl,old,2\nowl,new,3\nelk,,4\nelk,old,5\n", {}, "row 4.*not a name"),
    (
        ",old,,new,\njob,mean,max,mean,max\nowl,2,3,4,5\n",
        {},
        "--throughput-column from 'mean', 'max'",
    ),
    ("gpu,net,speed,latency\nold,a,1,2\n,b,3,4\nnew,a,1,2\n,b,3,4\n", {}, "--throughput-column"),
    (f"# May\n{MARKDOWN}\n# June\n{MARKDOWN}", {}, "'May', 'June'.*--sheet"),
    ('{"old": {"owl": 1, "owl": 2}, "new": {"owl": 1}}', {}, "'owl' is given twice"),
    ('{"old": {"owl": 1,}}', {}, "row 1, column 19: it is not valid JSON|column 18"),
    ('{"a":' * 17 + "1" + "}" * 17, {}, f"nested more than {json_tables.MAX_NESTING}"),
    ("[" * 100_000, {}, f"nested more than {json_tables.MAX_NESTING}"),
    (WIDE + "x" * (source.MAX_LINE + 1), {}, "row 5: it has over 4,194,304 characters"),
    ("old,new" + ",1" * grid.MAX_COLUMNS, {}, "over 262,144 columns"),
    (FRAME.to_html(), {}, "it is HTML"),
    (FRAME.to_string(), {}, "aligned with spaces"),
    ('<?xml version="1.0"?>\n<old>1</old>', {}, "it is XML"),
    ("\\begin{tabular}{lrr}\njob & old & new \\\\", {}, "it is LaTeX"),
    ("old:\n  owl: 2\nnew:\n  owl: 10\n", {}, "it is YAML"),
    ("[old]\nowl = 2\n", {}, "it is TOML"),
    (b"\x89HDF\r\n", {}, "it is HDF5"),
    (b"ARROW1\0\0", {}, "it is Feather"),
]


@pytest.mark.parametrize(("content", "flags", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals_name_the_cause(content, flags, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, **flags)


def test_one_of_several_markdown_tables():
    text = f"# May\n{MARKDOWN}\n# June\n{MARKDOWN.replace('10', '20')}"
    assert read(text, sheet="june").A["new"]["owl"] == 20


def test_what_is_read_goes_straight_into_solve():
    table = read(
        FRAME.assign(weight=[1, 2, 3], n=[2, 1, 1], team=list("aab")).to_csv(), count_column="n"
    )
    result = numballoc.solve(table.A, {"new": 1, "old": 2}, **table.arguments)
    expected = numballoc.solve(SPEEDS, [2, 1], weights=[1, 2, 3], counts=[2, 1, 1])
    assert result.utility == pytest.approx(expected.utility) and result.teams == ["a", "b"]
    assert result.to_frame().index.tolist() == JOBS


def test_the_summary_says_what_was_read(run):
    Path("t.csv").write_text(TIMES["header"])
    command = "solve t.csv --limits old=1,new=1 --times"
    assert run(f"{command} --json")["read"] == {
        "layout": "long", "throughput_columns": ["step_time"], "times": True, "jobs": 3,
        "first_jobs": JOBS, "skipped_jobs": [],
    }  # fmt: skip
    assert "per job and resource), with times under 'step_time'\n3 jobs: owl, elk, yak\n" in run(
        command
    )


def test_jobs_that_run_nowhere_are_counted_or_skipped(run):
    Path("t.csv").write_text(WIDE.replace("elk", "emu,,\ngnu,OOM,0\nelk"))
    command = "solve t.csv --limits old=1,new=1"
    assert re.search(r"'emu' \(row 3\).*'gnu'.*2 jobs.*--skip-unrunnable", run(command, 3))
    summary = run(f"{command} --skip-unrunnable --rounds 2 --json --out out.csv")
    assert summary["read"]["skipped_jobs"] == ["emu", "gnu"] and summary["jobs"] == 3
    assert [turn[1:3] for turn in summary["rounds"]] == [[None, None]] * 2
    written = pd.read_csv("out.csv", index_col="job")
    np.testing.assert_allclose(written.loc[JOBS, GPUS], numballoc.solve(SPEEDS, [1, 1]).X)
    assert not written.loc[["emu", "gnu"], [*GPUS, "throughput", "charge"]].to_numpy().any()


@pytest.mark.parametrize("others", [(2, 2), (2, 8)])
def test_a_blank_demand_is_the_jobs_other_one_whatever_other_jobs_have(others):
    rows = "job,gpu,throughput,demand\nowl,old,2,4\nowl,new,10,\nelk,old,4,{}\nelk,new,5,{}\n"
    demands = read(rows.format(*others)).arguments["demands"]
    assert np.all(demands.loc["owl"] == 4) and np.all(demands.loc["elk"] == np.array(others))


def test_a_banner_of_slashes_is_a_title():
    assert contents(read("/" * 200 + "\n" + WIDE)) == dict(zip(JOBS, SPEEDS, strict=True))


@pytest.mark.parametrize("labels", [JOBS[:2], [*JOBS, "gnu"]])
def test_split_json_needs_a_label_for_each_row(labels):
    with pytest.raises(ValueError, match=f"has {len(labels)} labels, but its 'data' has 3 rows"):
        read(json.dumps({"columns": GPUS, "index": labels, "data": SPEEDS}))


@pytest.mark.parametrize("nothing", [None, {}, []])
def test_a_key_with_nothing_under_it_is_noted(nothing):
    table = read(json.dumps(FRAME.T.to_dict() | {"gnu": nothing}))
    assert list(table.A.index) == JOBS
    assert "ignored 'gnu', under which there is nothing" in table.notes


@pytest.mark.parametrize("flags", [{"jobs": JOBS}, {"keep": "owl"}])
def test_a_flag_makes_a_job_of_a_column_left_of_the_resources(flags):
    table = read("owl,gpu,elk,yak\n2,old,4,1\n10,new,5,8\n", **flags)
    assert contents(table) == dict(zip(JOBS, SPEEDS, strict=True))
