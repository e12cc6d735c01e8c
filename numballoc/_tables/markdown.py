"""Markdown: a table or a fenced block of CSV, with any prose around it."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from .delimited import read_delimited
from .grid import Grid, choose
from .model import Hints
from .nested import is_json, read_json

_RULE = re.compile(r"(?=.*\|)[ \t|:]*-[ \t|:-]*")  # below a header
_FENCE = re.compile(r"^(?:```|~~~).*\n((?s:.*?))^(?:```|~~~)", re.MULTILINE)
_HEADING = re.compile(r"^#+ +(.+)", re.MULTILINE)
# What is kept of a link, of emphasis and of code; tags and footnote marks go.
_MARKUP = re.compile(
    r"!?\[([^\]]*)\](?:\([^)]*\)|\[[^\]]*\])|(\*{1,3}|`|\b_{1,3})(?=\S)(.+?)\2(?!\w)"
    r"|</?\w+[^<>]*>|\[\^\w+\]"
)


def read_markdown(name: str, text: str, expected: Sequence[str], hints: Hints) -> Grid | None:
    """None if the text has neither. Each goes by the heading above it, or else by its number."""
    has_rule = "|" in text and re.search(r"-:? ?\||\| ?:?-", text)
    if not (has_rule or "```" in text or "~~~" in text):
        return None
    lines = [line.lstrip("> \t") for line in text.split("\n")]
    found, grids = (
        list(_tables(name, lines)) or list(_fenced(name, text, expected)),
        dict[str, Grid](),
    )
    for k, (start, stop, grid) in enumerate(found):
        before = "\n".join(lines[found[k - 1][1] if k else 0 : start])
        title = [str(k + 1), *_HEADING.findall(before)][-1].strip()
        prose = before[-300:] + " " + _HEADING.split("\n".join(lines[stop : stop + 4]))[0]
        grids[str(k + 1) if title in grids else title] = replace(grid, caption=prose + grid.caption)
    return choose(name, grids, expected, hints.sheet, "table") if grids else None


def _tables(name: str, lines: list[str]) -> Iterator[tuple[int, int, Grid]]:
    """With the lines where each starts and stops. Blank lines and comments do not end one."""
    bars = [0, *(line.count("|") for line in lines)]
    # Amid rows, dashes are missing values.
    starts = [
        i - 1
        for i in range(1, len(lines))
        if bars[i] and bars[i - 1] != bars[i] and _RULE.fullmatch(lines[i])
    ]
    for start, end in pairwise([*starts, len(lines)]):
        stop = start + 2
        for i in range(stop, end):
            if "|" in lines[i] and (i == stop or bars[i + 1] == bars[start + 1]):
                stop = i + 1
            elif lines[i] and not lines[i].startswith("<!--"):
                break
        rows = [_cells(line) if "|" in line else [] for line in lines[start:stop]]
        rows[1] = []
        yield start, stop, Grid.of_rows(name, rows, first_row=start + 1)


def _fenced(name: str, text: str, expected: Sequence[str]) -> Iterator[tuple[int, int, Grid]]:
    for match in _FENCE.finditer(text):
        start, stop = (text.count("\n", 0, at) for at in match.span(1))
        if is_json(block := match[1]):
            yield start, stop, read_json(name, block, expected)
        elif block.strip():
            yield start, stop, read_delimited(name, block, expected, start + 1)


def _cells(line: str) -> list[str]:
    inner = re.sub(r"^\s*\||(?<!\\)\|\s*$", "", line)
    return [_plain(cell) for cell in re.split(r"(?<!\\)\|", inner)]


def _plain(cell: str) -> str:
    cell = re.sub(r"<su[pb]>.*?</su[pb]>", "", cell)
    cell = re.sub(
        r"(?i)(?<=[\d*_>])\s*<br ?/?>\s*(?=[\d*_<])", "; ", cell
    )  # a space marks thousands
    while (bare := _MARKUP.sub(lambda match: match[1] or match[3] or " ", cell)) != cell:
        cell = bare
    return " ".join(html.unescape(re.sub(r"\\([^\w\s])", r"\1", cell)).split())
