"""A table under each resource, numbers as names, and refusals that show a way in."""

import ast
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from numballoc import read_table

GPUS, JOBS, SPEEDS = ["old", "new"], ["owl", "elk", "yak"], [[2, 10], [4, 5], [1, 8]]
FRAME = pd.DataFrame(SPEEDS, pd.Index(JOBS, name="job"), GPUS)
RIGHT = dict(zip(JOBS, SPEEDS, strict=True))
TABLES = {gpu: FRAME[gpu].rename("img/s").reset_index() for gpu in GPUS}
TABLES["new"] = TABLES["new"][::-1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, resources=GPUS, **flags):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return {job: row.tolist() for job, row in read_table("table", resources, **flags).A.iterrows()}


def markdown(heading, tables=TABLES):
    text = ""
    for gpu, table in tables.items():
        header, *rows = table.to_csv(sep="|", index=False).splitlines()
        lines = "".join(f"|{row}|\n" for row in [header, "-|-", *rows])
        text += f"{heading.format(gpu)}\n\n{lines}\n"
    return text


def workbook(tables):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


def keyed(write):
    return {gpu: write(table) for gpu, table in TABLES.items()}


ROWS = keyed(lambda table: [list(table), *table.to_numpy().tolist()])
UNDER_RESOURCES = {
    "headings": markdown("## {}"),
    "outer headings": markdown("## **{}**\n### Results"),
    "lines": markdown("**{}**:"),
    "with another resource": markdown("## {}", TABLES | {"other": TABLES["old"]}),
    "fenced": "".join(f"## {gpu}\n```\n{x.to_csv(index=False)}```\n" for gpu, x in TABLES.items()),
    "sheets": workbook({"About": pd.DataFrame({"by": ["me"]})} | TABLES),
    "rows": json.dumps(ROWS),
    "rows beside facts": json.dumps({"meta": {"by": "me"}, "results": ROWS}),
    "lists": json.dumps(keyed(lambda table: table.to_dict("list"))),
    **{
        orient: json.dumps(keyed(lambda table, how=orient: json.loads(table.to_json(orient=how))))
        for orient in ("split", "columns", "records")
    },
}


@pytest.mark.parametrize("form", UNDER_RESOURCES)
def test_a_table_under_each_resource(form):
    assert read(UNDER_RESOURCES[form]) == RIGHT
    assert read(UNDER_RESOURCES[form], ["new"]) == {job: row[1:] for job, row in RIGHT.items()}


def test_several_tables_under_each_resource():
    text = markdown("# Serving\n## {}") + markdown("# Training\n## {}").replace("10", "99")
    with pytest.raises(ValueError, match=r"'Serving / old', 'Training / old'.*--sheet"):
        read(text)
    assert read(text, sheet="serving") == RIGHT


def test_the_resources_tables_must_agree():
    with pytest.raises(ValueError, match="none is headed just 'newer'"):
        read(markdown("## {}"), ["old", "newer"])
    text = markdown("## {}").replace("img/s", "value")
    with pytest.raises(ValueError, match="one unit"):
        read(text.replace("old", "old (ms)").replace("new", "new (s)"), times=True)
    with pytest.raises(ValueError, match=r"table 'new', row \d+: 'owl' on 'new' is a duplicate"):
        read(text.rstrip() + "\n|owl|3|\n")


def test_one_of_a_json_file_s_tables():
    text = json.dumps({size: [["job", *GPUS], [size, 1, 2]] for size in ("small", "large")})
    with pytest.raises(ValueError, match=r"'small', 'large' may be meant.*--sheet"):
        read(text)
    assert read(text, sheet="large") == {"large": [1, 2]}


LENGTHS = FRAME.set_axis(pd.Index([128, 256, 1000], name="seq_len"))
BY_NUMBER = {
    "wide": LENGTHS.to_csv(),
    "with teams": LENGTHS.assign(team="a").to_csv(),
    "with remarks": LENGTHS.assign(notes=["", "warm", ""]).to_csv(),
    "long": LENGTHS.stack().rename("tok/s").rename_axis(["seq_len", "gpu"]).to_csv(),
    "by resource": markdown("## {}", {x: LENGTHS[x].rename("tok/s").reset_index() for x in GPUS}),
}


@pytest.mark.parametrize("form", BY_NUMBER)
def test_a_first_column_of_numbers_names_the_jobs(form):
    assert read(BY_NUMBER[form]) == dict(zip(["128", "256", "1000"], SPEEDS, strict=True))


@pytest.mark.parametrize("header", ["weight", "Demand", "target", "priority", "count", "replicas"])
def test_an_optional_column_names_no_job(header):
    assert list(read(LENGTHS.rename_axis(header).to_csv())) == [0, 1, 2]


HOLDING = {
    "within cells": "job,the old one,the new one\nowl,1,2\n",
    "within headings": markdown("## On the {} one"),
    "within sheets' names": workbook({f"{gpu} results": x for gpu, x in TABLES.items()}),
    "in prose": markdown("On the old one", {"a": TABLES["old"]}),
    "in lists": json.dumps({"header": ["job", *GPUS], "rows": [["owl", 1, 2]]}),
    "far across": "a," * 150 + "b\n" + "1," * 150 + "old\n",
    "in structures": pd.DataFrame({"x": [{"old": 1, "new": 2}]}).to_parquet(),
}


@pytest.mark.parametrize("form", HOLDING)
def test_a_refusal_denies_nothing_that_the_file_holds(form):
    with pytest.raises(ValueError, match=r"'old' stands .* three lines"):
        read(HOLDING[form])


@pytest.mark.parametrize("content", ["a,b\n1,2\n", "job,old\nowl,1\n", FRAME.to_html(), b"%PDF-"])
def test_a_refusal_shows_a_table_that_is_read(content):
    resources = ["old", "A100, 80 GB"]
    with pytest.raises(ValueError, match="three lines") as caught:
        read(content, resources)
    lines = re.findall(r"'[^']*'", str(caught.value).partition("three lines")[2])
    assert read("\n".join(map(ast.literal_eval, lines)), resources) == {"a": [1, 2], "b": [3, 4]}


def titled(old, new):
    table = "## {}\n\n{}\n\n|job|value|\n|-|-|\n|owl|{}|\n\n"
    return table.format("old", old, 4) + table.format("new", new, 2)


@pytest.mark.parametrize(
    "titles",
    [
        ("Times in ms.", "Times in seconds."),
        ("Time (ms)", "Time (s)"),
        ("Measured in img/s", "Measured in img/min"),
        ("Lower is better.", "Higher is better."),
        ("Latency", "Throughput"),
    ],
)
@pytest.mark.parametrize("times", [True, False])
def test_the_resources_tables_must_state_one_measure(titles, times):
    with pytest.raises(ValueError, match="one measure in one unit"):
        read(titled(*titles), times=times)
    for gpu, title in zip(GPUS, titles, strict=True):
        Path(f"{gpu}.csv").write_text(f"{title},\njob,value\nowl,4\n")
    with pytest.raises(ValueError, match="one measure in one unit"):
        read_table([f"{gpu}.csv" for gpu in GPUS], GPUS, times=times)


@pytest.mark.parametrize(
    "titles", [("Time (ms)", "Times in milliseconds"), ("Time in s", "Run for 30 minutes")]
)
def test_the_resources_tables_may_word_one_measure_differently(titles):
    assert read(titled(*titles), times=True) == {"owl": [0.25, 0.5]}
