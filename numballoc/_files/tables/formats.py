"""Knows the formats that are not read, so that a refusal can name them."""

from __future__ import annotations

import re

from .refusals import NoTableError

# By how they begin.
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, so unpack it first",
    rb"%PDF-": "a PDF",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded",
    rb"\x89HDF": "HDF5",
    rb"ARROW1|FEA1": "Feather",
    rb"SQLite format": "an SQLite database",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"PK\x03\x04(?s:.{26})mimetype": "an OpenDocument file",
    rb"PK\x03\x04(?s:.{26})[^\0-\x1f]*\.(npy|csv|tsv|json|txt|pkl)": "a zip or .npz archive",
}
_TEXT = {
    r"(?i)\A\s*<(!doctype html|html|table|div)|<table[ >]": "HTML",
    r"\A\s*<(\?xml|\w+[ >])": "XML",
    r"\\begin\{tabular": "LaTeX",
    r"\A\{\\rtf": "RTF",
    r"\A(?:#.*\n|---\n|\n)*(- )?[^\n,;|\t]+:( .*)?\n +(- )?[^\n,;|\t]+:( |\n)": "YAML",
    r"\A(?:#.*\n|\n)*\[+[\w .\"-]+\]+\n+[\w\"-]+ *=": "TOML",
    r"\A\s*(\+[-=+]{3,}\n|[=]+( +=+)+\n|[┌┏╭╔╒])": "a table drawn in characters",
    r"\A(?=[^,;|\t]*\Z)\s*.*\S  +\S.*\n": "a table aligned with spaces",
}
_MEND = "save the table as CSV, xlsx, Parquet, JSON or Markdown"
_BEGINNING = 2000  # characters
# Those that may stand anywhere among prose.
_EMBEDDED = {r"(?m)^ *(<\w+[^<>]*> *)*<table[ >]": "HTML", r"(?m)^ *\\begin\{tabular": "LaTeX"}


def refuse_other_binary(name: str, content: bytes) -> None:
    for pattern, kind in _BINARY.items():
        if re.match(pattern, content[:300]):
            raise NoTableError(f"{name}: it is {kind}; {_MEND}")


def refuse_other_text(name: str, text: str) -> None:
    for pattern, kind in _TEXT.items():
        if re.search(pattern, text[:_BEGINNING]):
            raise NoTableError(f"{name}: it is {kind}; {_MEND}")
    refuse_embedded_tables(name, text)


def refuse_embedded_tables(name: str, text: str) -> None:
    if "<table" not in text and "tabular" not in text:  # which is quicker than the patterns
        return
    for pattern, kind in _EMBEDDED.items():
        if re.search(pattern, text):
            raise NoTableError(f"{name}: its table is in {kind}; {_MEND}")
