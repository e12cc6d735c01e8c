"""Markdown: a table or a fenced block of CSV, with any prose around it."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import replace

from .delimited import read_delimited
from .grid import Grid, choose
from .model import Hints

_TABLE = re.compile(r"^(.*\|.*)\n(?=.*\|)[ \t|:]*-[ \t|:-]*$((?:\n.*\|.*)*)", re.MULTILINE)
_FENCE = re.compile(r"^(?:```|~~~).*\n((?s:.*?))^(?:```|~~~)", re.MULTILINE)
_HEADING = re.compile(r"^#+ +(.+)", re.MULTILINE)
# What is kept of a link, of emphasis and of code; tags and footnote marks go.
_MARKUP = re.compile(
    r"!?\[([^\]]*)\](?:\([^)]*\)|\[[^\]]*\])|(\*{1,3}|`|\b_{1,3})(?=\S)(.+?)\2(?!\w)"
    r"|<sup>.*?</sup>|</?\w+[^<>]*>|\[\^\w+\]"
)


def read_markdown(name: str, text: str, expected: Sequence[str], hints: Hints) -> Grid | None:
    """None if the text has neither. Each goes by the heading above it, or else by its number."""
    found = list(_TABLE.finditer(text)) if "|" in text else []
    found = found or (list(_FENCE.finditer(text)) if "```" in text or "~~~" in text else [])
    grids: dict[str, Grid] = {}
    for k, match in enumerate(found):
        row = text.count("\n", 0, match.start(1)) + 1
        if match.re is _TABLE:
            lines = [match[1], "", *match[2].split("\n")[1:]]
            grid = Grid.of_rows(name, [_cells(line) for line in lines], first_row=row)
        elif match[1].strip():
            grid = read_delimited(name, match[1], expected, row)
        else:
            continue
        before = text[found[k - 1].end() if k else 0 : match.start()]
        title = [str(k + 1), *_HEADING.findall(before)][-1].strip()
        prose = before[-300:] + " " + _HEADING.split(text[match.end() : match.end() + 300])[0]
        grids[str(k + 1) if title in grids else title] = replace(grid, caption=prose)
    return choose(name, grids, expected, hints.sheet, "table") if grids else None


def _cells(line: str) -> list[str]:
    inner = re.sub(r"^\s*\||(?<!\\)\|\s*$", "", line)
    return [_plain(cell) for cell in re.split(r"(?<!\\)\|", inner)]


def _plain(cell: str) -> str:
    while (bare := _MARKUP.sub(lambda match: match[1] or match[3] or " ", cell)) != cell:
        cell = bare
    return " ".join(html.unescape(re.sub(r"\\([^\w\s])", r"\1", cell)).split())
