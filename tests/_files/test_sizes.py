"""Files of awkward sizes are read, or refused for their real cause; and odd names are written."""

import io
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from numballoc import read_table
from numballoc._files.tables import grid, workbook

GPUS = ["old", "new"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_parquet_has_the_limit_on_columns(monkeypatch):
    monkeypatch.setattr(grid, "MAX_COLUMNS", 5)
    pyarrow.parquet.write_table(pa.table({name: [1] for name in [*GPUS, *"abcd"]}), "t.parquet")
    with pytest.raises(ValueError, match="over 5 columns"):
        read_table("t.parquet", GPUS)


def sheet(rows, more=lambda i: ""):
    """A job on each row, with `more` XML at the row's end."""
    book = openpyxl.Workbook()
    for row in [GPUS, *([1, i] for i in range(rows))]:
        book.active.append(row)
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as given, zipfile.ZipFile("t.xlsx", "w") as made:
        for name in given.namelist():
            *rows, rest = given.read(name).decode().split("</row>")
            made.writestr(
                name, "".join(f"{x}{more(i + 1)}</row>" for i, x in enumerate(rows)) + rest
            )
    return "t.xlsx"


def test_a_stray_cell_in_the_last_column():
    table = read_table(sheet(700, lambda i: f'<c r="XFD{i}"><v>7</v></c>' * (i > 1)), GPUS)
    assert table.A["new"].tolist() == list(range(700)) and table.notes == ["ignored 'column 16384'"]


@pytest.mark.parametrize("blank", ['<c s="0" r="{}"/>', '<c r="{}" s="0" t="n"></c>'])
def test_styled_blanks_do_not_count_as_cells(blank, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 50)
    path = sheet(9, lambda i: "".join(blank.format(f"{column}{i}") for column in "CDEFGHIJ"))
    assert read_table(path, GPUS).A["new"].tolist() == list(range(9))


def test_no_pattern_is_possessive_or_atomic():
    """Python 3.11.0 to 3.11.4 match those wrongly."""
    for path in Path(grid.__file__).parents[2].rglob("*.py"):
        assert not re.search(r"[])\w ](?<!\\)[*+?]\+|\(\?>", path.read_text("utf-8")), path


def test_a_blank_that_places_the_next_cell_stays():
    path = sheet(2, lambda i: f'<c r="C{i}"/><c><v>7</v></c>' * (i > 1))
    assert read_table(path, GPUS).notes == ["ignored 'column 4'"]


@pytest.mark.parametrize(("end", "cause"), [('"', "a cell has over 131,072"), ("", "not closed")])
def test_a_long_quoted_cell(end, cause):
    Path("t.csv").write_text(f'job,old,new\n"a ""b""",1,2\n"{"x" * 200_000}{end},1,2\nc,1,2\n')
    with pytest.raises(ValueError, match=f"row 3: .*{cause}"):
        read_table("t.csv", GPUS)


@pytest.mark.parametrize("odd", ["\x01", "\x1b", "\uffff"])
def test_names_that_xml_cannot_hold(run, odd):
    Path("t.csv").write_text(f"job,team,old,new\na{odd}b,t{odd}u,1,2\nc,v,2,1\n", "utf-8")
    command = "solve t.csv --limits old=1,new=1 --caps v:old=1"
    run(f"{command} --plot r.svg --rounds 2")
    assert ElementTree.parse("r.svg").getroot().tag.endswith("svg")
    assert "cannot hold the name" in run(f"{command} --out a.xlsx", 2)
