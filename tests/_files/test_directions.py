"""Whether higher is better belongs to each job, in every layout."""

from pathlib import Path

import pandas as pd
import pytest

from numballoc import read_table

GPUS, JOBS = ["old", "new"], ["owl", "elk", "yak"]
# Lower is better for the owl alone.
FRAME = pd.DataFrame([[0.5, 0.1], [4.5, 5], [1, 8.5]], pd.Index(JOBS, name="job"), GPUS)
RIGHT = [[2, 10], [4.5, 5], [1, 8.5]]
LAYOUTS = ["wide", "turned", "long"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **flags):
    Path("table").write_text(text, "utf-8")
    return read_table("table", GPUS, **flags).A.to_numpy().tolist()


def laid_out(frame, layout):
    if layout == "long":
        others = ["job", *frame.columns.difference(GPUS)]
        return frame.reset_index().melt(others, var_name="gpu").to_csv(index=False)
    return (frame.T.rename_axis("gpu") if layout == "turned" else frame).to_csv()


COLUMNS = [
    ("direction", "LIB", "HIB"),
    ("how", "LIB", "HIB"),
    ("Direction", "min", "max"),
    ("better", "lower", "higher"),
    ("direction", "↓", "↑"),
    ("higher_is_better", False, True),
    ("lowerIsBetter", "yes", "no"),
    ("Lower is better?", 1, 0),
    ("maximize", "FALSE", "TRUE"),
    ("note", "Fewer Is Better", "More Is Better"),
    ("note", "cold start; the lower, the better", "warm (higher = better)"),
    ("unit", "ms (lower is better)", "points (higher is better)"),
]


@pytest.mark.parametrize(("header", "lower", "higher"), COLUMNS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_column_of_marks_settles_each_job(header, lower, higher, layout, is_first):
    frame = FRAME.copy()
    frame.insert(0 if is_first else 2, header, [lower, higher, higher])
    text = laid_out(frame, layout)
    assert read(text) == read(text, times=True) == RIGHT
    with pytest.raises(ValueError, match=r"'owl'.*--no-times contradicts"):
        read(text, times=False)


@pytest.mark.parametrize(
    ("lower", "higher"),
    [(" ↓", " ↑"), ("(⬇️)", "(⬆️)"), (" (LIB)", " (HIB)"), (" [less is better]", r" $\uparrow$")],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_marks_in_names(lower, higher, layout):
    marked = FRAME.set_axis(pd.Index(["owl" + lower, "elk" + higher, "yak" + higher], name="job"))
    assert read(laid_out(marked, layout)) == read(laid_out(marked, layout), times=True) == RIGHT
    partly = FRAME.rename(index={"owl": "owl" + lower})
    for flag in None, True:
        with pytest.raises(ValueError, match=r"nothing shows .* for 'elk'.*'direction'"):
            read(laid_out(partly, layout), times=flag)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_times_inverts_no_score(layout):
    frame = FRAME.astype(str)
    frame.loc["owl"] += " ms"
    with pytest.raises(ValueError, match=r"'ms' is a time, but nothing shows .* 'elk'.*--ignore"):
        read("Latency\n" + laid_out(frame, layout), times=True)
    assert read(laid_out(frame, layout), times=True, ignore=["elk", "yak"]) == RIGHT[:1]
    with pytest.raises(ValueError, match="nothing shows"):
        read(laid_out(FRAME.rename(index={"elk": "elk score"}), layout), times=True)
    with pytest.raises(ValueError, match="nothing shows"):
        read(laid_out(FRAME.assign(unit=["s", "Points", "Points"]), layout), times=True)
    assert read(laid_out(FRAME.assign(unit=["s", "fps", "score"]), layout), times=True) == RIGHT
    assert read(laid_out(FRAME.assign(unit="fps"), layout), times=True)[1:] == RIGHT[1:]


def test_totals_and_empty_rows_need_no_unit():
    text = "job,old,new\nowl,2 ms,4 ms\nelk,4 ms,8 ms\nemu,,\nTotal,6,12\n"
    assert read(text, times=True) == [[0.5, 0.25], [0.25, 0.125], [0, 0]]


def test_a_name_may_repeat_what_the_title_says():
    assert read("Latency\njob,old,new\nttft,2,4\nelk,4,8\n", times=True)[1] == [0.25, 0.125]


WHOLE = {
    "a title": "Results, {}\njob,old,new\nowl,2,4\n",
    "the corner": "test ({}),old,new\nowl,2,4\n",
    "the resources": "job,old ({0}),new ({0})\nowl,2,4\n",
    "the resources, turned": "gpu,owl\nold ({0}),2\nnew ({0}),4\n",
    "the resources, long": "job,gpu,value\nowl,old ({0}),2\nowl,new ({0}),4\n",
    "a row": "job,old,new\n,{0},{0}\nowl,2,4\n",
    "a column, turned": "gpu,direction,owl\nold,{0},2\nnew,{0},4\n",
    "a long header": "job,gpu,score ({})\nowl,old,2\nowl,new,4\n",
    "markdown": "|job|old<sup>{0}</sup>|new<sup>{0}</sup>|\n|-|-|-|\n|owl|2|4|\n",
}


@pytest.mark.parametrize("form", WHOLE)
@pytest.mark.parametrize(("lower", "higher"), [("fewer is better", "more is better"), ("↓", "↑")])
def test_marks_for_the_whole_table(form, lower, higher):
    with pytest.raises(ValueError, match="--times"):
        read(WHOLE[form].format(lower))
    assert read(WHOLE[form].format(lower), times=True) == [[0.5, 0.25]]
    assert read(WHOLE[form].format(higher)) == [[2, 4]]
    with pytest.raises(ValueError, match="--times contradicts"):
        read(WHOLE[form].format(higher), times=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("job,old ↑,new ↓\nowl,2,4\n", "one measure on all resources"),
        ("job,direction,old,new\nowl ↑,LIB,2,4\n", "row 2: one mark says"),
        ("job,direction,old,new\nowl,LIB,2,4\nelk,,2,4\n", "nothing shows"),
        ("job,direction,old,new\nowl,LIB,2,4\nelk,ABS,2,4\n", "'ABS' may not say"),
        ("job,direction,old,new\nowl,up,2,4\nelk,down,2,4\n", "write higher or lower"),
        ("job,trend,old,new\nowl,↓,2,4\nelk,↑,2,4\n", "head the column 'direction'"),
        ("job,higher_is_better,old,new\nowl,wahr,2,4\n", "write true or false"),
        ("job,gpu,direction,value\nowl,old,LIB,2\nowl,new,HIB,4\n", "give it one direction"),
        ("job,old,new\nHigher is better,,\na,1,2\nLower is better,,\nb,4,2\n", "nothing shows"),
        ("job,old,new\nThroughput (img/s),,\na,1,2\nLatency (ms),,\nb,4,2\n", "nothing shows"),
        ("job,old,new\nowl,2 (fewer is better),4\n", "says which way is better"),
    ],
)
def test_marks_that_do_not_settle_it(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "job,direction,old,new\nowl,forward,2,4\n",
        "job,old,new\nLIB,2,4\n",
        "job,old,new\nONNX Runtime,2,4\n",
        "job,lib,old,new\nowl,torch,2,4\n",
        "job,old,new,memory ↓\nowl,2,4,9\n",
        "job,better,old,new\nowl,new,2,4\n",
        "job,best,old,new\nowl,1,2,4\n",
    ],
)
def test_what_only_looks_like_a_mark(text):
    assert read(text) == [[2, 4]]


@pytest.mark.parametrize("row", [",LIB,HIB,HIB\n", ",↓,↑,↑\n"])
@pytest.mark.parametrize("at", [0, 1, 3])
def test_a_row_of_marks_with_no_label(row, at):
    lines = laid_out(FRAME, "turned").splitlines(keepends=True)
    assert read("".join([*lines[:at], row, *lines[at:]])) == RIGHT


def test_marked_jobs_may_have_different_units():
    frame = FRAME.assign(Scale=["Seconds", "ms", "FPS"], Proportion=["LIB", "LIB", "HIB"])
    assert read(frame.to_csv()) == [[2, 10], [1 / 4.5, 1 / 5], [1, 8.5]]


@pytest.mark.parametrize(
    "text",
    [
        "higher_is_better,false\njob,old,new\nowl,2,4\n",
        "job,old,new\nowl,2,4\nLower is better,,\n",
        '{"higher_is_better": false, "results": [{"job": "owl", "old": 2, "new": 4}]}',
        '{"meta": {"direction": "lower"}, "results": [{"job": "owl", "old": 2, "new": 4}]}',
    ],
)
def test_a_setting_or_a_last_row_holds_for_all(text):
    with pytest.raises(ValueError, match="--times"):
        read(text)
    assert read(text, times=True)[0] == [0.5, 0.25]


def test_a_title_that_says_both():
    with pytest.raises(ValueError, match="'direction'"):
        read("For the owl lower is better; else higher is better\n" + FRAME.to_csv(), times=True)


@pytest.mark.parametrize("place", ["prose", "header", "heading"])
def test_a_table_for_each_job(place):
    text = ""
    for job, (old, new) in FRAME.iterrows():
        marks = dict.fromkeys(["prose", "header", "heading"], "")
        marks[place] = f"({'lower' if job == 'owl' else 'higher'} is better)"
        text += "## {job} {heading}\n{prose}\n\n|gpu|score {header}|\n".format(job=job, **marks)
        text += f"|-|-|\n|old|{old}|\n|new|{new}|\n\n"
    assert read(text) == read(text, times=True) == RIGHT


MARKS_BESIDE_RATES = [
    "job,objective,old (it/s),new (it/s)\nowl,min,10,40\nelk,max,100,300\n",
    "job,old img/s,new img/s,metric\nowl,10,40,WER ↓\nelk,100,300,top-1 ↑\n",
    "job,old,new,unit,direction\nowl,10,40,img/s,lower\nelk,100,300,img/s,higher\n",
    "job,gpu,samples_per_second,greater_is_better\n"
    "owl,old,10,False\nowl,new,40,False\nelk,old,100,True\nelk,new,300,True\n",
]


@pytest.mark.parametrize("text", MARKS_BESIDE_RATES)
def test_a_mark_does_not_invert_a_rate_unasked(text):
    with pytest.raises(ValueError, match=r"marked lower is better, but .* is a rate.*--ignore"):
        read(text)
    assert read(text, times=True) == [[0.1, 0.025], [100, 300]]
    mark = next(x for x in ("objective", "metric", "direction", "greater_is_better") if x in text)
    assert read(text, ignore=[mark]) == [[10, 40], [100, 300]]


@pytest.mark.parametrize("fact", ['"lower_is_better": true', '"unit": "ms"'])
@pytest.mark.parametrize(
    "table",
    [
        '"old": {"owl": 4}, "new": {"owl": 2}',
        '"owl": {"old": 4, "new": 2}',
        '"old": [{"job": "owl", "value": 4}], "new": [{"job": "owl", "value": 2}]',
        '"columns": ["old", "new"], "index": ["owl"], "data": [[4, 2]]',
    ],
)
def test_a_fact_beside_a_table_in_json_holds_for_it(table, fact):
    with pytest.raises(ValueError, match="--times"):
        read(f"{{{fact}, {table}}}")
    assert read(f"{{{fact}, {table}}}", times=True) == [[0.25, 0.5]]
