"""Each type of Parquet and each format of a workbook's cells is read or refused on purpose."""

import datetime
import decimal
import json
import uuid

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from numballoc import read_table

GPUS, JOBS, SPEEDS = ["old", "new"], ["owl", "elk", "yak"], [[2, 10], [4, 5], [1, 8]]
FRAME = pd.DataFrame(SPEEDS, pd.Index(JOBS, name="job"), pd.Index(GPUS, name="gpu"))
RIGHT = dict(zip(JOBS, SPEEDS, strict=True))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(path, **flags):
    return {job: row.tolist() for job, row in read_table(path, GPUS, **flags).A.iterrows()}


def parquet(**columns):
    columns = {"job": JOBS, "old": [2, 4, 1], "new": [10, 5, 8]} | columns
    pyarrow.parquet.write_table(pa.table(columns), "t.parquet", row_group_size=2)
    return "t.parquet"


def saved(frame, **options):
    frame.to_parquet("t.parquet", **options)
    return "t.parquet"


NUMBERS = {
    **{kind: np.array([2, 4, 1], kind) for kind in ("i1", "u8", "f2", "f4", "f8")},
    "decimal": pa.array([decimal.Decimal(x) for x in ("2.000", "4.000", "1.000")]),
    "dictionary": pa.array(["2", "4", "1"]).dictionary_encode(),
    "text as bytes": [b"2", b"4", b"1"],
}


@pytest.mark.parametrize("kind", NUMBERS)
@pytest.mark.parametrize("mark", [None, "comma"])
def test_numbers(kind, mark):
    assert contents(parquet(old=NUMBERS[kind]), decimal=mark) == RIGHT


def test_nulls_cannot_run():
    assert contents(parquet(old=pa.nulls(3)))["owl"] == [0, 10]


def of_pandas(index):
    return pa.Table.from_pandas(pd.DataFrame({"x": index}))["x"]


IDS = [uuid.UUID(int=k) for k in (1, 2, 3)]
# With the first one's text as a name.
NO_NUMBERS = {
    "bool": ([True, False, True], "true"),
    "timestamp": (pa.array([1, 2, 3], pa.timestamp("s")), "1970-01-01 00:00:01"),
    "zoned": (pa.array([1, 2, 3], pa.timestamp("ns", "UTC")), "1970-01-01 00:00:00.000000001"),
    "date": (pa.array([1, 2, 3], pa.date32()), "1970-01-02"),
    "time of day": (pa.array([1, 2, 3], pa.time32("s")), "00:00:01"),
    "bytes": ([b"\0", b"\xff", b"\1"], "0x00"),
    "list": ([[1], [2], [3]], "[1]"),
    "struct": ([{"a": 1}, {"a": 2}, {"a": 3}], "{'a': 1}"),
    "months": (of_pandas(pd.period_range("2020-01", periods=3, freq="M")), "2020-01"),
    "years": (of_pandas(pd.period_range("2020", periods=3, freq="Y")), "year 2020"),
    "interval": (of_pandas(pd.interval_range(0, 3)), "(0, 1]"),
}
if hasattr(pa, "uuid"):  # from pyarrow 18
    NO_NUMBERS["uuid"] = pa.array([x.bytes for x in IDS], pa.uuid()), str(IDS[0])
    NO_NUMBERS["bool8"] = pa.array([1, 0, 1], pa.int8()).cast(pa.bool8()), "true"


@pytest.mark.parametrize("kind", NO_NUMBERS)
def test_other_types_are_refused_only_as_throughputs(kind):
    column, name = NO_NUMBERS[kind]
    with pytest.raises(ValueError, match=r"row 1, column 'old'.*is not a number"):
        contents(parquet(old=column), times=True)
    assert contents(parquet(other=column)) == RIGHT
    assert read_table(parquet(job=column), GPUS).A.index[0].startswith(name)


@pytest.mark.parametrize("name", ["pandas.period", "unknown.money"])
def test_an_extension_type_is_not_read_as_its_storage(name):
    marks = {"ARROW:extension:name": name, "ARROW:extension:metadata": json.dumps({"freq": "D"})}
    schema = pa.schema([pa.field("old", pa.int64(), metadata=marks), ("new", pa.int64())])
    pyarrow.parquet.write_table(pa.table([[1], [2]], schema), "t.parquet")
    with pytest.raises(ValueError, match="is not a number"):
        contents("t.parquet")


def test_large_ids_stay_exact():
    ids = [2**64 - 1, 2**64 - 2, 2**53 + 1]
    assert list(contents(parquet(job=pa.array(ids, pa.uint64())))) == list(map(str, ids))


@pytest.mark.parametrize(("unit", "count"), [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_durations_are_times_in_seconds(unit, count):
    old = pa.array([int(count), None, int(4 * count)], pa.duration(unit))
    path = parquet(old=old, new=np.array([500, 250, 125], "m8[ms]"))
    with pytest.raises(ValueError, match="--times"):
        contents(path)
    assert contents(path, times=True) == {"owl": [1, 2], "elk": [0, 4], "yak": [0.25, 8]}


def test_durations_in_other_layouts_and_roles():
    times = (1000 / FRAME).astype(int).astype("m8[ms]")
    for frame in times.T, times.stack().rename("result").reset_index():
        with pytest.raises(ValueError, match="--times"):
            contents(saved(frame))
        assert contents(saved(frame), times=True) == RIGHT
    assert contents(parquet(took=times["old"].to_numpy())) == RIGHT
    with pytest.raises(ValueError, match="is a duration, which a weight cannot be"):
        contents(parquet(weight=times["old"].to_numpy()))
    with pytest.raises(ValueError, match="column 'new': '10' has no unit"):
        contents(parquet(old=times["old"].to_numpy()), times=True)


@pytest.mark.parametrize("name", [None, "job", "run", 7])
@pytest.mark.parametrize("ids", [range(1, 4), range(0, 30, 10), range(2, -1, -1)])
def test_a_range_of_ids(name, ids):
    frame = FRAME.set_axis(pd.RangeIndex.from_range(ids, name))
    assert contents(saved(frame)) == dict(zip(map(str, ids), SPEEDS, strict=True))


def test_a_range_that_names_no_job():
    assert list(contents(saved(FRAME.reset_index(drop=True)))) == [0, 1, 2]
    assert contents(saved(FRAME.reset_index().set_axis(pd.RangeIndex(5, 8)))) == RIGHT
    assert contents(saved(FRAME.T.reset_index().set_axis(pd.RangeIndex(5, 7)))) == RIGHT


@pytest.mark.parametrize("names", [["model", "size"], ["net", "size"], None])
def test_rows_with_several_levels(names):
    index = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=names)
    assert list(contents(saved(FRAME.set_axis(index)))) == ["a / 1", "a / 2", "b / 1"]
    assert contents(saved(FRAME.stack().to_frame("throughput"))) == RIGHT


@pytest.mark.filterwarnings("ignore:The DataFrame has column names of mixed type")
@pytest.mark.parametrize("variants", [("half", "full"), (8, 16)])
def test_columns_with_several_levels(variants):
    both = pd.concat(dict(zip(variants, [FRAME, FRAME * 2], strict=True)), axis=1)
    right = {f"{job} / {x}": both.loc[job, x].tolist() for x in variants for job in JOBS}
    deeper = pd.concat({"throughput": both}, axis=1)
    for frame in both, both.swaplevel(axis=1), deeper, both.reset_index():
        assert contents(saved(frame)) == right
    assert contents(saved(both.reset_index(), index=False)) == right
    assert contents(saved(both[[variants[0]]].swaplevel(axis=1))) == RIGHT


def test_the_other_levels_of_columns_are_heeded():
    frame = pd.concat({"latency": FRAME}, axis=1)
    frame["weight", ""] = [1, 2, 3]
    with pytest.raises(ValueError, match="--times"):
        contents(saved(frame))
    assert read_table("t.parquet", GPUS, times=True).arguments["weights"].tolist() == [1, 2, 3]


def test_labels_that_are_numbers():
    table = read_table(saved(FRAME.set_axis([3090, 4090], axis=1)), [3090, 4090])
    assert table.A.to_numpy().tolist() == SPEEDS
    turned = FRAME.set_axis([128, 256, 512]).T
    assert contents(saved(turned)) == dict(zip(["128", "256", "512"], SPEEDS, strict=True))


def sheet(old, new, form):
    book = openpyxl.Workbook()
    book.active.append(["job", *GPUS])
    book.active.append(["owl", old, new])
    book.active["B2"].number_format = book.active["C2"].number_format = form
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("form", ["[h]:mm:ss", "[mm]:ss.000", "mm:ss.0", "[ss].00"])
def test_cells_formatted_as_durations(form):
    path = sheet(1.5, 0.0004 / 86_400, form)
    with pytest.raises(ValueError, match="--times"):
        contents(path)
    assert contents(path, times=True)["owl"] == pytest.approx([1 / 129_600, 2500])


@pytest.mark.parametrize("form", ['0.0 "ms"', r"0\ \m\s", '#,##0" s"'])
def test_a_unit_in_a_cell_s_format(form):
    with pytest.raises(ValueError, match="--times"):
        contents(sheet(2, 4, form))
    assert contents("t.xlsx", times=True) == {"owl": [0.5, 0.25]}
    assert contents(sheet(2, 4, '0 "img/s"')) == {"owl": [2, 4]}


@pytest.mark.parametrize(
    ("cell", "form"),
    [(True, "General"), (datetime.date(2020, 1, 2), "yyyy-mm-dd"), (0.5, "h:mm AM/PM")],
)
def test_cells_that_are_no_throughputs(cell, form):
    with pytest.raises(ValueError, match="is not a number"):
        contents(sheet(cell, cell, form), times=True)


@pytest.mark.parametrize("name", ["id", "run", None])
def test_a_range_that_numbers_the_resources_rows_is_no_data(name):
    long = FRAME.rename_axis("workload").stack().rename("img/s").reset_index()
    turned = FRAME.T.reset_index()[[*JOBS, "gpu"]]
    for frame in long, turned:
        frame.index = pd.RangeIndex(1, len(frame) + 1, name=name)
        assert contents(saved(frame)) == RIGHT
