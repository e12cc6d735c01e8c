"""Markdown: tables or fenced blocks of CSV, with any prose around them."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from .delimited import read_delimited
from .formats import refuse_embedded_tables, refuse_other_text
from .grid import Grid
from .json_tables import is_json, read_json
from .marks import mark_of
from .model import Hints, key
from .refusals import mentions
from .selection import Part, choose, labels_in
from .units import has_rate_unit, is_time, split_unit

_RULE = re.compile(r"(?=.*\|)[ \t|:]*-[ \t|:-]*")  # below a header
_FENCE = re.compile(r"^(?:```|~~~).*\n((?s:.*?))^(?:```|~~~)", re.MULTILINE)
_HEADING = re.compile(r"^(#+) +(.+)", re.MULTILINE)
# What is kept of a link, of emphasis and of code; tags and footnote marks go.
_MARKUP = re.compile(
    r"!?\[([^\]]*)\](?:\([^)]*\)|\[[^\]]*\])|(\*{1,3}|`|\b_{1,3})(?=\S)(.+?)\2(?!\w)"
    r"|</?\w+[^<>]*>|\[\^\w+\]"
)
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_CAPTION = 300  # characters above a table


class _Table(NamedTuple):
    start: int  # its first line
    stop: int
    grid: Grid


class _Section(NamedTuple):
    level: int
    heading: str
    prose: list[str]  # the passages directly under the heading, so far


def read_markdown(name: str, text: str, expected: Sequence[str], hints: Hints) -> list[Grid]:
    """Nothing if the text has no table and no fenced block. --sheet takes a heading or a number."""
    has_rule = "|" in text and re.search(r"-:? ?\||\| ?:?-", text)
    if not (has_rule or "```" in text or "~~~" in text):
        return []
    text = _COMMENT.sub(_line_ends, text)
    lines = [line.lstrip("> \t") for line in text.split("\n")]
    tables = list(_tables(name, lines))
    parts = list(_in_context(tables, lines))
    is_under_resource = any(part.resource(expected) for part in parts)
    if not (is_under_resource or any(labels_in(table.grid, expected) for table in tables)):
        blocks = [block for block in _FENCE.finditer(text) if _mentions(block[1], expected)]
        if not blocks and _mentions(text, expected):
            refuse_embedded_tables(name, text)
        if blocks or not tables:
            tables = list(_fenced(name, text, blocks or list(_FENCE.finditer(text)), expected))
            parts = list(_in_context(tables, lines))
    if not parts:
        return []
    parts = [part._replace(grid=replace(part.grid, file_text=text)) for part in parts]
    grids = choose(name, parts, expected, hints.sheet, "table")
    if grids[0].row_places is not None:  # each table was a job, and one in another format may be
        refuse_embedded_tables(name, text)
    return grids


def _line_ends(match: re.Match[str]) -> str:
    """What to leave of a passage, so that the lines keep their numbers."""
    return "\n" * match[0].count("\n")


def _mentions(text: str, labels: Sequence[str]) -> bool:
    return any(mentions(text, label) for label in labels)


def _in_context(tables: list[_Table], lines: list[str]) -> Iterator[Part]:
    """Gives each table the prose beside it, and the headings and prose that are over it."""
    if not tables:
        return
    sections = [_Section(0, "", [])]
    last_words = _HEADING.split("\n".join(lines[tables[-1].stop :]))[0]
    unfenced = _FENCE.sub(_line_ends, "\n".join(lines)).split("\n")
    for k, (start, stop, grid) in enumerate(tables):
        gap = slice(tables[k - 1].stop if k else 0, start)
        before = "\n".join(lines[gap])
        passage, *rest = _HEADING.split("\n".join(unfenced[gap]))
        sections[-1].prose.append(passage)
        for marks, heading, passage in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            sections = [section for section in sections if section.level < len(marks)]
            sections.append(_Section(len(marks), heading.strip(), [passage]))
        context = [
            text
            for section in reversed(sections)
            for text in (*reversed(section.prose), section.heading)
        ]
        after = _HEADING.split("\n".join(lines[stop : stop + 4]))[0]
        caption = f"{before[-_CAPTION:]} {after}{grid.caption}"
        grid = replace(grid, caption=caption, context=(*context, last_words))
        has_heading = bool(rest)  # a later table of the same section goes by its number
        headings = tuple(section.heading for section in sections[1:])
        headings = headings if has_heading else (*headings, str(k + 1))
        is_last_of_section = k + 1 == len(tables) or _HEADING.search(
            "\n".join(lines[stop : tables[k + 1].start])
        )
        yield Part(k + 1, headings, grid, passage, after if is_last_of_section else "")


def _tables(name: str, lines: list[str]) -> Iterator[_Table]:
    """The pipe tables among these lines. A blank line does not end one."""
    bars = [0, *(line.count("|") for line in lines)]
    # bars[i] is of the line above line i. A header has another count than the line before it;
    # amid rows, dashes are missing values.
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
            elif lines[i]:
                break
        rows = [_cells(line) if "|" in line else [] for line in lines[start:stop]]
        rows[1] = []
        yield _Table(start, stop, Grid.of_rows(name, rows, first_row=start + 1))


def _fenced(
    name: str, text: str, blocks: list[re.Match[str]], expected: Sequence[str]
) -> Iterator[_Table]:
    for match in blocks:
        start, stop = (text.count("\n", 0, at) for at in match.span(1))
        if is_json(block := match[1]):
            parts = read_json(name, block, expected)
            yield from (_Table(start, stop, part.grid) for part in parts)
        elif block.strip():
            grid = read_delimited(name, block, expected, start + 1)
            if len(blocks) == 1 and not labels_in(grid, expected):
                refuse_other_text(f"{name}, row {start + 1}", block)
            yield _Table(start, stop, grid)


def _cells(line: str) -> list[str]:
    inner = re.sub(r"^\s*\||(?<!\\)\|\s*$", "", line)
    return [_on_one_line(cell) for cell in re.split(r"(?<!\\)\|", inner)]


def _on_one_line(cell: str) -> str:
    """A later line may be the rest of a name, a unit, an error, a remark or another number."""
    if "<" not in cell:
        return _plain(cell)
    cell = re.sub(r"<su[pb]>(.*?)</su[pb]>", _unless_footnote, cell)
    cell = re.sub(r"(?i)</?br ?/?>|(?<=\d)[ *_]*(<[^<>]*>[ *_]*)+(?=\d)", "\0", cell)
    lines = _plain(cell).split("\0")
    first, *others = [line.strip() for line in lines if line.strip()] or [""]
    is_number = bool(re.fullmatch(r"[\d.,]+", first))
    for line in others:
        is_unit = split_unit(line)[0] == key(line) and split_unit(line)[1]
        if is_number and line[0].isdigit():
            first += f"; {line}"  # a space would mark thousands
        elif line[0].isalpha() and is_number != bool(is_unit):  # a remark, or a name's unit
            first += f" ({line})"
        else:
            first += f" {line}"
    return first


def _unless_footnote(script: re.Match[str]) -> str:
    """A superscript or subscript that has a unit or a mark counts as a line."""
    words = script[1]
    has_unit = len(words) > 1 and (is_time(words) or has_rate_unit(words))
    return f"<br>{words}" if has_unit or mark_of(html.unescape(words)) else ""


def _plain(cell: str) -> str:
    while (bare := _MARKUP.sub(lambda match: match[1] or match[3] or " ", cell)) != cell:
        cell = bare
    return " ".join(html.unescape(re.sub(r"\\([^\w\s])", r"\1", cell)).split())
