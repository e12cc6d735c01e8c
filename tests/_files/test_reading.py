"""Tables as people save them give the clean table's numbers, or an error that says why not."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from numballoc._files.tables import delimited, workbook
from numballoc._files.tables.amounts import read_amounts
from numballoc._files.tables.model import FileError, Hints
from numballoc._files.tables.reading import read_jobs

CLEAN = "job,k80,v100\ncafé,1200.5,3\n007,0.5,4000\nNA,2,1.25\n"
NAMES, VALUES = ["café", "007", "NA"], [[1200.5, 3], [0.5, 4000], [2, 1.25]]
LONG = "job,resource,throughput\n" + "".join(
    f"{name},{gpu},{row[j]}\n"
    for j, gpu in enumerate(["K80", "v100"])
    for name, row in zip(NAMES, VALUES, strict=True)
)
TURNED = "gpu,café,007,NA\nv100,3,4000,1.25\nk80,1200.5,0.5,2\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "jobs.csv"


@pytest.fixture
def read(path):
    def read(content=None, resources=("k80", "v100"), **hints):
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_jobs([str(path)], resources, ("demand", "weight", "floor"), Hints(**hints))

    return read


def contents(jobs):
    return [jobs.name(i) for i in range(len(jobs.throughputs))], jobs.throughputs.tolist()


def book(**sheets):
    made, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = made.create_sheet(title)
        for row in rows:
            page.append(row)
    made.save(file)
    return file.getvalue()


ROWS = [["job", "k80", "v100"], *([name, *row] for name, row in zip(NAMES, VALUES, strict=True))]
SAVED = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": "job;k80;v100\ncafé;1.200,5;3\n007;0,5;4.000\nNA;2;1,25",
    "thousands spaces": "job;k80;v100\ncafé;1\u00a0200,5;3\n007;0,5;4 000\nNA;2;1,25",
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("4000", '"4,000"'),
    "exponents": CLEAN.replace("4000", "4E+03"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Speeds; measured, in May\n\nby,me\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces and case": 'Job , K80 ,V100\n "café", 1200.5 , 3\n007 ,0.5,4000\nNA,2,1.25',
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "reordered": "v100,k80,what\n3,1200.5,café\n4000,0.5,007\n1.25,2,NA\n",
    "totals": CLEAN + "Total,1203,4004.25\n",
    "side note": CLEAN.replace("\n", ",\n").replace(",\n", ",note\n,,,per second\n", 1),
    "units": CLEAN.replace("\n", "\n,-,-\n", 1),
    "turned": TURNED,
    "turned, with limits": "gpu,limit,café,007,NA\nv100,4,3,4000,1.25\nk80,8,1200.5,0.5,2\n",
    "turned, titled": "Speeds\n" + TURNED.replace("gpu,café,007,NA", ",café,007,NA\nt4,1,1,1"),
    "turned, resources last": "café,007,NA,gpu\n3,4000,1.25,v100\n1200.5,0.5,2,k80\n",
    "turned, remarks": "rank,gpu,café,007,NA,state\n1,v100,3,4000,1.25,ok\n2,k80,1200.5,0.5,2,old",
    "long": LONG,
    "long, two headers": "what,where,speed\n" + LONG,
    "long, own headers": LONG.replace("job,resource,throughput", "net,device,images/s"),
    "xlsx": book(readme=[["see the next sheet"]], data=[["Speeds"], [], *ROWS]),
    "xlsx turned": book(data=list(zip(*ROWS, strict=True))),
    "parquet": pd.DataFrame(VALUES, NAMES, ["k80", "v100"]).to_parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_table(read, form):
    assert contents(read(SAVED[form])) == (NAMES, VALUES)


@pytest.mark.parametrize("form", ["clean", "turned", "long"])
def test_one_resource_of_several(read, form):
    assert contents(read(SAVED[form], ["k80"])) == (NAMES, [row[:1] for row in VALUES])


def test_resources_with_numbers_for_names(read):
    for text in (CLEAN, TURNED, LONG):
        text = text.replace("k80", "3090").replace("K80", "3090").replace("v100", "4090")
        assert contents(read(text, ["3090", "4090"])) == (NAMES, VALUES)


def test_cells_that_cannot_run_are_counted(read):
    jobs = read("job,k80,v100\na,,1\nb,-,2\nc,N/A,0\nd,4,oom\n")
    assert jobs.throughputs.tolist() == [[0, 1], [0, 2], [0, 0], [4, 0]]
    assert jobs.cannot_run == 4
    assert read(LONG.replace("007,K80,0.5\n", "")).cannot_run == 1


def test_optional_and_ignored_columns(read):
    jobs = read("owner,Job,k80,v100,t4,Demands,weight,floor\nme,a,1,2,9,2,,0.5\nme,b,3,4,9,,3,\n")
    assert contents(jobs) == (["a", "b"], [[1, 2], [3, 4]])
    columns = {kind: values.tolist() for kind, values in jobs.columns.items()}
    assert columns == {"demand": [2, 1], "weight": [1, 3], "floor": [0.5, 0]}
    assert jobs.ignored == ["owner", "t4"]
    assert "1 missing weight value taken as 1" in jobs.notes
    assert read(TURNED + "weight,1,2,3\n").columns["weight"].tolist() == [1, 2, 3]


def test_long_tables_take_demands_by_resource(read):
    jobs = read("job,gpu,throughput,demand,weight\na,k80,1,4,2\na,v100,2,1,\nb,v100,3,2,5\n")
    assert jobs.columns["demand"].tolist() == [[4, 1], [1, 2]]
    assert jobs.columns["weight"].tolist() == [2, 5]


def test_a_job_named_total_stays(read):
    assert contents(read(CLEAN + "total,7,8\n"))[0] == [*NAMES, "total"]


BAD = [
    (CLEAN.replace("0.5,4", "fast,4"), "row 3, column 'k80': 'fast' is not a number"),
    ("Title\n\n" + CLEAN.replace("4000", "-4"), "row 5, column 'v100': '-4' is negative"),
    (CLEAN.replace("4000", "inf"), "row 3, column 'v100': 'inf' is infinite"),
    (TURNED.replace("4000", "#REF!"), r"row 2 \('v100'\), column 3: '#REF!' is not a number"),
    (LONG.replace("4000", "x"), "row 6, column 'throughput': 'x' is not a number"),
    ('job,k80,v100\na,"1,234",2\n', "row 2, column 'k80': '1,234' is ambiguous.*--decimal"),
    ("job;k80;v100\na;1.234;2\n", "'1.234' is ambiguous.*--decimal"),
    ("job;k80;v100\na;1,5;2.5\n", "column 'v100': '2.5' is not a number.*row 2 has '1,5'"),
    ("job,k80,v100,K80\na,1,2,3\n", "column 2 and column 4 have the same header.*--duplicates"),
    (TURNED + "k80,1,1,1\n", "row 3 and row 4 have the same header.*--duplicates"),
    (LONG + "007,k80,9\n", "row 8: '007' on 'k80' is a duplicate of row 3.*--duplicates"),
    ("job,k80,v100\na,1,200.5,2\n", "row 2: it has 4 cells but the header has 3"),
    ("job,k80,v100\na,1,2\nb,1", "row 3: it has 2 cells but the header has 3"),
    ('k80,v100,job\n1,2,"a\n3,4,b\n', "row 2: a quote is not closed"),
    (CLEAN.replace("v100", "v-100"), "no column is headed 'v100'.*did you mean 'v-100'"),
    (TURNED.replace("v100", "v-100"), "no row is for 'v100'.*did you mean 'v-100'"),
    ("a,b\n1,2\n", "no header or cell is 'k80', 'v100'.*'a', 'b'"),
    ("job,k80,v100,weight\na,1,2,0\n", "row 2, column 'weight': '0' is not positive"),
    ("job,gpu,throughput,floor\na,k80,1,1\na,v100,2,2\n", "row 3, column 'floor': '2' differs"),
    ("job,gpu,a,b\nx,k80,1,1\nx,v100,2,2\n", "--throughput-column from 'a', 'b'"),
    (LONG.partition("\n")[2], "a long table needs a header"),
    ("job,k80,v100\n", "no jobs follow"),
    ("\n", "it is empty"),
    (CLEAN.replace("café", "задача").encode("cp1251"), "row 2: byte 0xe7.*--encoding"),
    (CLEAN.encode() + b"\xe9t\xe9,1,2\n", "row 5: byte 0xe9"),
    (SAVED["xlsx"][:900], "not a whole .xlsx"),
    (SAVED["parquet"][:-20], "not a whole Parquet"),
    (b"\xd0\xcf\x11\xe0....", "old or password-protected workbook"),
    (book(may=ROWS, june=ROWS), "'may', 'june'.*--sheet"),
    (book(a=[ROWS[0], ["a", "=1+1", 2]]), "row 2, column 'k80': '=1\\+1' is a formula"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_faults_are_named(read, path, content, message):
    with pytest.raises(FileError, match=message) as caught:
        read(content)
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "hints", "name", "row"),
    [
        ('job,k80,v100\na,"1,234",2\n', {"decimal": "point"}, "a", [1234, 2]),
        ('job,k80,v100\na,"1,234",2\n', {"decimal": "comma"}, "a", [1.234, 2]),
        ("job;k80;v100\na;1.234;2\n", {"decimal": "comma"}, "a", [1234, 2]),
        ("job,k80,v100,K80\na,1,2,3\n", {"duplicates": "first"}, "a", [1, 2]),
        ("job,k80,v100,K80\na,1,2,3\n", {"duplicates": "last"}, "a", [3, 2]),
        (LONG + "café,k80,9\n", {"duplicates": "first"}, "café", [1200.5, 3]),
        (LONG + "café,k80,9\n", {"duplicates": "last"}, "café", [9, 3]),
        (
            CLEAN.replace("café", "задача").encode("cp1251"),
            {"encoding": "cp1251"},
            "задача",
            VALUES[0],
        ),
        (book(a=ROWS, b=[ROWS[0], ["z", 1.234, "2,5"]]), {"sheet": "B"}, "z", [1.234, 2.5]),
        (
            "net,size,gpu,a,b\nx,64,k80,1,3\nx,64,v100,2,4\n",
            {"name_column": ["net", "size"], "throughput_column": "b"},
            "x / 64",
            [3, 4],
        ),
    ],
    ids=range(10),
)
def test_flags_settle_what_is_ambiguous(read, content, hints, name, row):
    names, values = contents(read(content, **hints))
    assert (names[0], values[0]) == (name, row)


def test_assumptions_are_noted(read):
    assert "cp1252" in read(SAVED["cp1252"]).notes[0]
    assert "--decimal comma" in read("job\tk80\tv100\na\t1.234\t2\n").notes[0]
    assert "'na' and 'NA' are spelt differently" in read(LONG.replace("NA,K", "na,K")).notes[0]
    assert read(SAVED["totals"]).notes == ["ignored 'Total' in row 5, as summing up the others"]


def many(last=""):
    return "Title\n\nk80,v100,job\n" + "".join(f'{i},0.5,"a,{i}"\n' for i in range(300)) + last


def test_large_regular_files_are_parsed_by_arrow(read, monkeypatch):
    monkeypatch.delattr(delimited, "_parse_any")
    assert contents(read(many())) == (
        [f"a,{i}" for i in range(300)],
        [[i, 0.5] for i in range(300)],
    )
    with pytest.raises(FileError, match="row 305, column 'v100'"):
        read(many("\n1,x,b\n"))


@pytest.mark.parametrize("last", ['1,2,"open\n3,4,b\n', '1,2,"open', "1,2\n", "1,2,a,b\n"])
def test_large_files_lose_no_row_to_a_fault(read, last):
    with pytest.raises(FileError, match="row 304"):
        read(many(last))


def test_workbook_size_is_checked_before_parsing(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c><v>1</v></c>" * (workbook.MAX_CELLS + 1))
    with pytest.raises(FileError, match="at most 500,000 cells"):
        read(file.getvalue())


def test_arrays_are_mapped_and_never_unpickled(read, path):
    def save(array):
        with open(path, "wb") as file:
            np.save(file, array)

    save(np.float32(VALUES))
    A = read().throughputs
    assert isinstance(A, np.memmap) and A.dtype == np.float32 and A.tolist() == VALUES
    del A
    save(np.transpose(VALUES))
    assert read().throughputs.tolist() == VALUES
    save(np.array(VALUES, object))
    with pytest.raises(FileError, match="never unpickled"):
        read()
    save(np.ones((3, 4)))
    with pytest.raises(FileError, match=r"shape is \(3, 4\), but --limits names 2"):
        read()


@pytest.mark.parametrize(
    "content",
    [
        "resource,limit\nK80,8\nv100,2.5\n",
        "Our cluster\n\nCount;rack;Resource\n8;a;K80\n2,5;b;v100\n",
        "resource,limit\nK80,8\nv100,2.5\nTotal,10.5\n",
        "gpu,number\nK80,8\nv100,2.5\n",
        "K80,8\nv100,2.5\n",
        "K80,v100\n8,2.5\n",
        "K80 = 8\nv100 = 2.5\n",
        json.dumps({"K80": 8, "v100": 2.5}),
    ],
)
def test_limits_from_a_file(path, content):
    path.write_text(content, "utf-16")
    assert list(read_amounts(str(path), "limit", Hints(), []).items()) == [
        ("K80", 8),
        ("v100", 2.5),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("k80=1,000", "'000' is not name=number"),
        ("k80=1,K80=2", "'K80' is given twice"),
        ('{"k80": 1, "k80": 2}', "'k80' is given twice"),
        ('{"k80": true}', "not a number"),
        ("resource,limit\nk80,-1\n", "row 2, column 'limit': the limit of 'k80' must be 0 or more"),
        ("resource,limit\nk80,\nv100,1\n", "row 2, column 'limit': a blank is not a limit"),
        ("k80,\nv100,1\n", "row 1, column 2: a blank is not a limit"),
        ("k80,n/a\nv100,1\n", "row 1, column 2: 'n/a' is not a limit"),
    ],
)
def test_bad_limits_are_named(path, content, message):
    path.write_text(content)
    with pytest.raises(FileError, match=message):
        read_amounts(str(path), "limit", Hints(), [])
