"""What a file's own contents show decides how it is read. Where they show nothing, it is asked."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from numballoc import read_table
from numballoc._files.tables.spelling import first_misspelt

GPUS, JOBS, SPEEDS = ["old", "new"], ["owl", "elk", "yak"], [[2, 10], [4, 5], [1, 8]]
FRAME = pd.DataFrame(SPEEDS, pd.Index(JOBS, name="job"), pd.Index(GPUS, name="gpu"))
LONG = FRAME.stack().rename("throughput").reset_index()
RIGHT = dict(zip(JOBS, SPEEDS, strict=True))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **flags):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return {job: row.tolist() for job, row in read_table("table", GPUS, **flags).A.iterrows()}


def markdown(frame):
    header, *rows = frame.to_csv(sep="|").splitlines()
    return "".join(f"|{row}|\n" for row in [header, re.sub("[^|]+", "-", header), *rows]) + "\n"


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return file.getvalue()


def long(header="throughput", **columns):
    return LONG.assign(**columns).rename(columns={"throughput": header}).to_csv(index=False)


YAK_IN_TIME = FRAME.astype(float).T.assign(yak=1 / FRAME.loc["yak"]).T
IN_TWO_UNITS = {
    "a column with any header": long(
        "result", throughput=YAK_IN_TIME.stack().to_numpy(), how=["Samples/s"] * 4 + ["s"] * 2
    ),
    "a wide table's column": YAK_IN_TIME.assign(kind=["throughput", "qps", "latency"]).to_csv(),
    "a table for each job": "".join(
        f"## {job}\n" + markdown(row.to_frame("ms" if job == "yak" else "img/s"))
        for job, row in YAK_IN_TIME.iterrows()
    ),
}


@pytest.mark.parametrize("form", IN_TWO_UNITS)
def test_only_the_values_that_are_times_are_inverted(form):
    with pytest.raises(ValueError, match=r"is a time, but .* is a rate.*--ignore.*--times"):
        read(IN_TWO_UNITS[form])
    assert read(IN_TWO_UNITS[form], times=True) == RIGHT
    assert list(read(IN_TWO_UNITS[form], ignore="yak")) == ["owl", "elk"]


def test_a_job_in_two_units_is_refused():
    with pytest.raises(ValueError, match=r"row 3.*'ms' differs from .* 'it/s'"):
        read(long(how=["it/s", "ms"] * 3), times=True)


PROSE = "Text. " * 99 + "\n"
TWO_TABLES = f"## Training\n{markdown(FRAME * 3)}## Serving\n{markdown(FRAME)}"
TIMES = {
    "a heading over both": f"# Step time\n{TWO_TABLES}",
    "a sentence over both": f"# Results\nAll are in milliseconds.\n{PROSE}{TWO_TABLES}",
    "a sentence after both": f"{TWO_TABLES}\n\n\n\n\nLower is better.",
    "one section": f"Lower is better.\n\n{markdown(FRAME * 3)}Next:\n\n{markdown(FRAME)}",
}


@pytest.mark.parametrize("form", TIMES)
def test_words_over_several_tables_hold_for_each(form):
    with pytest.raises(ValueError, match="speaks of a time"):
        read(TIMES[form], sheet=2)
    assert read(TIMES[form], sheet=2, times=True)["owl"] == [0.5, 0.1]


def test_a_device_s_name_is_no_unit():
    assert read("L40S performance, on L40S/A100\n" + FRAME.to_csv()) == RIGHT


def test_a_ragged_row_does_not_end_a_markdown_table():
    assert read(markdown(FRAME).replace("|4|5|", "|4|")) == RIGHT | {"elk": [4, 0]}


def test_nearer_words_go_first():
    text = f"# Latency and more\n## Latency\n{markdown(FRAME * 3)}{PROSE}## Throughput\n"
    assert read(text + markdown(FRAME), sheet="throughput") == RIGHT
    assert read("Warmed up for 5 seconds.\n\n" + markdown(FRAME.add_suffix(" (it/s)"))) == RIGHT


@pytest.mark.parametrize("header", ["ns/day", "ns_per_day", "Result", "mean", "QPS", "score"])
def test_rates(header):
    assert read(long(header)) == RIGHT


@pytest.mark.parametrize(
    "header", ["hours/ns", "median_itl", "p99", "Dauer", "wall_s", "whisper-s"]
)
def test_a_header_that_shows_no_rate_needs_a_flag(header):
    with pytest.raises(ValueError, match=r"--times.*--no-times"):
        read(long(header))
    assert read(long(header), times=False) == RIGHT


MANY = pd.DataFrame(np.outer([1, 2.1, 3.3, 5.2, 9.4, 7.7], [3, 7, 5]), [*GPUS, *"abcd"], JOBS)
SETTINGS = [
    (FRAME.T, "local_bsz", [24, 96], "by its name"),
    (FRAME.T, "k", [3, 3], "the same on several devices"),
    (FRAME.T, "k", [16, 64], "powers of two"),
    (FRAME.T * 100, "k", [8, 4], "powers of two"),
    (FRAME.T, "firmware", [470.82, 550.54], "written otherwise"),
    (FRAME.T, "warm-up time", [7, 3], "a time"),
    (FRAME.T.add_suffix(" tok/s"), "k", [840, 190], "no rate"),
    (FRAME.T.astype(str) + " it/s", "k", [840, 190], "no rate"),
    (MANY, "k", [1, 3, 1, 3, 6, 6], "the same on several devices"),
    (MANY, "k", [70, 30, 90, 20, 50, 10], "does not rise and fall"),
    (FRAME.T, "emu", ["~4", "~5"], "marked numbers"),
]


@pytest.mark.parametrize(("table", "title", "values", "sign"), SETTINGS)
def test_a_column_unlike_its_neighbours_is_asked_about(table, title, values, sign):
    expected, text = read(table.to_csv()), table.assign(**{title: values}).to_csv()
    with pytest.raises(ValueError, match=rf": '{title}' may describe .*\({sign}.*--ignore.*--keep"):
        read(text)
    assert read(text, ignore=title) == expected


def test_a_column_that_is_kept_is_a_job():
    assert read(FRAME.T.assign(emu=3).to_csv(), keep=["emu", "owl"]) == RIGHT | {"emu": [3, 3]}
    assert list(read(FRAME.T.assign(**{"emu batch 8": [3, 7]}).to_csv()))[-1] == "emu batch 8"


@pytest.mark.parametrize("mark", ["*", "\u2020", " (est.)", "[1]", " it/s (batch 8)"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_footnote_mark_loses_no_job(mark, is_turned):
    table = FRAME.astype(str)
    table.loc["elk"] += mark
    assert read((table.T if is_turned else table).to_csv()) == RIGHT
    assert "without their remarks" in read_table("table", GPUS).notes[0]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("4 (ms)", "time"), ("4 (thousands)", "multiplier"), ("4 (K tok/s)", "multiplier")],
)
def test_a_remark_that_changes_the_number_is_not_dropped(cell, cause):
    with pytest.raises(ValueError, match=cause):
        read(FRAME.to_csv().replace("4", cell))


def test_rows_that_differ_in_an_unread_column_are_no_duplicates():
    both = pd.concat([LONG.assign(bits=16), LONG.assign(bits=32, throughput=7)])
    text = both.assign(seconds=np.arange(12) + 0.5).to_csv(index=False)
    with pytest.raises(ValueError, match=r"row 8: it is no duplicate of row 2.*in 'bits'; "):
        read(text, duplicates="first")
    assert read(text, duplicates="first", ignore="bits") == RIGHT
    assert len(read(text, name_column=["job", "bits"])) == 6


def test_nor_are_a_device_s_rows():
    text = "gpu,count,owl,elk,yak\nold,1,2,4,1\nnew,1,10,5,8\nnew,4,40,20,32\n"
    with pytest.raises(ValueError, match="differ in 'count'"):
        read(text, duplicates="first")
    assert read(text, duplicates="first", ignore="count") == RIGHT


def test_a_misspelt_resource_loses_no_row():
    with pytest.raises(ValueError, match=r"'old\.' is spelt almost like 'old'"):
        read(long().replace("elk,old", "elk,old."))


@pytest.mark.parametrize(
    "name",
    [
        "sales.",
        "\uff53\uff41\uff4c\uff45\uff53",
        "sa les",
        "s\u0430les",
        "sal\u200bes",
        "sale",
        "saels",
        "salez",
        "salés",
    ],
)
def test_a_misspelt_team_escapes_no_cap(run, name):
    FRAME.assign(team=["sales", "ops", name]).to_csv("t.csv")
    command = "solve t.csv --limits old=1,new=1 --caps sales:new=0.25"
    assert "is spelt almost like 'sales'" in run(command, 2)


@pytest.mark.parametrize(
    "pair", ["team-a team-b", "lab1 lab2", "teamA teamB", "ops dev", "ml nl", "a-team b-team"]
)
def test_teams_that_differ_by_design(pair):
    name, other = pair.split()
    assert first_misspelt([name], [other]) is None


@pytest.mark.parametrize(
    "content", [workbook(a=FRAME * 3, b=FRAME), TWO_TABLES], ids=["xlsx", "md"]
)
def test_sheets_go_by_number(content):
    assert read(content, sheet=2) == RIGHT
    with pytest.raises(ValueError, match=r"named or numbered '3'; it has '1: \w+', '2: \w+'"):
        read(content, sheet=3)


def test_a_name_goes_before_a_number_and_must_be_of_one_table():
    assert read(workbook(**{"2": FRAME, "other": FRAME * 3}), sheet=2) == RIGHT
    with pytest.raises(ValueError, match="several tables are named 'Serving'"):
        read(TWO_TABLES * 2, sheet="Serving")


BUILD = 'Build it:\n\n```\nmake "all\n```\n\n|flag|use|\n|-|-|\n|-v|more|\n\n'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BUILD + FRAME.to_html(), "in HTML"),
        ("Text, and more.\n" * 200 + FRAME.to_html(), "in HTML"),
        (BUILD + "\\begin{tabular}{lrr}\njob & old & new \\\\", "in LaTeX"),
        (BUILD + "```\n+---+---+\n|job:old:new|\n+---+---+\n```\n", "drawn in characters"),
        (TWO_TABLES.replace("old", "a").replace("new", "b"), "none of its tables names 'old'"),
    ],
    ids=range(5),
)
def test_a_refusal_is_for_the_table_that_has_the_resources(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_a_fenced_table_among_others():
    assert read(f"{BUILD}```csv\n{FRAME.to_csv()}```\n") == RIGHT


@pytest.mark.parametrize(("cell", "mark"), [("-1.0", -1), ("FAIL", "fail"), ("inf", "inf")])
@pytest.mark.parametrize("layout", ["wide", "turned", "long"])
def test_marks_for_a_job_that_cannot_run(cell, mark, layout):
    table = FRAME.astype(str).replace("4", cell)
    text = {"wide": table, "turned": table.T, "long": table.stack().rename("speed")}[
        layout
    ].to_csv()
    with pytest.raises(ValueError, match=f"--missing {cell}"):
        read(text)
    assert read(text, missing=mark) == RIGHT | {"elk": [0, 5]}


def test_line_breaks_in_markdown():
    table = FRAME.astype(str).add_suffix("<br>tok/s").rename(index={"owl": "barn<br/>owl"})
    table.loc["elk"] += ["<br>batch 8", "<BR>± 0.2"]
    assert read(markdown(table)) == {"barn owl": [2, 10], "elk": [4, 5], "yak": [1, 8]}


SPECS = markdown(pd.DataFrame({"memory": [8, 24], "TDP": [150, 300]}, GPUS))
PER_JOB = {
    "markdown": "# All\n"
    + SPECS
    + "".join(
        f"## {job}\n### Results\n{markdown(row.to_frame('samples/s'))}"
        for job, row in FRAME.iterrows()
    ),
    "a row each": "".join(
        f"## {job}\n{markdown(row.to_frame('tok/s').T)}" for job, row in FRAME.iterrows()
    ),
    "sheets": workbook(**{job: row.to_frame("throughput") for job, row in FRAME.iterrows()}),
}


@pytest.mark.parametrize("form", PER_JOB)
def test_a_table_for_each_job(form):
    assert read(PER_JOB[form]) == RIGHT


def test_a_job_s_table_may_lack_a_device_and_its_faults_are_placed():
    text = PER_JOB["markdown"].replace("|old|4|\n", "")
    assert read(text) == RIGHT | {"elk": [0, 5]}
    line = text.splitlines().index("|new|8|") + 1
    with pytest.raises(ValueError, match=rf"row {line} of 'yak'.*'x' is not a number"):
        read(text.replace("|new|8|", "|new|x|"))


def test_a_json_file_for_each_run():
    runs = [row | {"config": {"seed": 1}, "duration": 60.0} for row in LONG.to_dict("records")]
    paths = [Path(f"{k}.json") for k in range(len(runs))]
    for path, run in zip(paths, runs, strict=True):
        path.write_text(json.dumps(run))
    assert read_table(paths, GPUS).A.to_numpy().tolist() == SPEEDS
    paths[3].write_text(json.dumps(runs[3] | {"throughput": "crash"}))
    with pytest.raises(ValueError, match=r"3\.json, column 'throughput': 'crash'"):
        read_table(paths, GPUS)


def test_a_run_that_names_its_throughput_otherwise_is_not_blank():
    runs = LONG.to_dict("records")
    runs[2]["tokens_per_s"] = runs[2].pop("throughput")
    with pytest.raises(ValueError, match=r"'tokens_per_s'.*stands in for 'throughput'"):
        read(json.dumps(runs))


def by_job(table_of):
    return "".join(f"## {job}\n{table_of(job, row)}" for job, row in FRAME.iterrows())


@pytest.mark.parametrize("header", ["Bandwidth (GB/s)", "TFLOPS", "$/hour"])
def test_a_table_of_the_devices_own_rates_is_no_job(header):
    hardware = markdown(pd.DataFrame({header: [900, 1555]}, GPUS))
    assert read(f"{PER_JOB['markdown']}## Hardware\n{hardware}") == RIGHT


def test_tables_for_jobs_with_measures_of_their_own():
    def with_latency(job, row):
        return markdown(row.to_frame(f"{job}s/s").assign(latency=[30, 20]))

    def with_a_caption(job, row):
        caption, values = (
            ("Seconds an epoch.", 1 / row) if job == "elk" else ("Images per second.", row)
        )
        return f"{caption}\n\n{markdown(values.to_frame('Result'))}"

    assert read(by_job(with_latency)) == read(by_job(with_a_caption), times=True) == RIGHT


def test_no_job_s_table_is_passed_over():
    text = by_job(lambda job, row: markdown(FRAME.T if job == "owl" else FRAME.T[:1]))
    with pytest.raises(ValueError, match="any of the tables 'owl', 'elk', 'yak'"):
        read(text)
    with pytest.raises(ValueError, match="in HTML"):
        read(f"{PER_JOB['markdown']}## emu\n{FRAME.T.to_html()}")


def test_a_setting_with_no_value_twice_still_tells_rows_apart():
    text = "job,gpu,bs,throughput\nowl,old,1,2\nowl,old,8,9\nowl,new,2,10\nelk,new,4,5\n"
    with pytest.raises(ValueError, match="differ in 'bs'"):
        read(text, duplicates="first")


def test_markup_hides_no_unit_and_joins_no_numbers():
    with pytest.raises(ValueError, match="speaks of a time"):
        read(markdown(FRAME.add_suffix("<br><sup>(ms)</sup>")))
    for cell in "<del>12</del> 100", "10</br>200", "10 <small>200</small>":
        with pytest.raises(ValueError, match="is not a number"):
            read(markdown(FRAME).replace("10", cell))


def test_comments_are_left_out():
    assert read(markdown(FRAME).replace("|elk", "<!-- to do\n|emu|1|2|\n-->\n|elk")) == RIGHT


@pytest.mark.parametrize(
    "words",
    ["It shows the execution time of each model.", "Time to train", "All are in hours.", "# Time"],
)
def test_plain_statements_of_time(words):
    with pytest.raises(ValueError, match="speaks of a time"):
        read(f"{words}\n\n## FP16 performance\nThe learning rate is 0.1.\n\n{markdown(FRAME)}")
    assert read(f"# Real-time detection\n{markdown(FRAME)}") == RIGHT


def test_each_job_s_cells_may_have_a_unit_of_their_own():
    table = YAK_IN_TIME.astype(str).add([" img/s", " (seq/s)", " s/it"], axis=0)
    assert read(table.to_csv(), ignore="yak") == {"owl": [2, 10], "elk": [4, 5]}
    assert read(table.T.to_csv(), times=True, keep="yak") == RIGHT
