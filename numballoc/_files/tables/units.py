"""What a few words say of the numbers beside them: their unit, and whether a rate or a time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from .marks import HIGHER, LOWER, is_just_a_mark, marks_in, without_marks
from .model import key

_SPAN = r"(?:[mµμun]?s|m?secs?|(?:milli|micro|nano)?seconds?|mins?|minutes?|h|hrs?|hours?)"
_WALL_TIME = rf"(?:{_SPAN}|days?)"
# A rate or a time. Others, such as k, % or GB, would change what the number means.
_RATIO = r"[^\d\s()±+.,-][^\s()±/]* ?(?:/| per ) ?[^\s()±]+"
_FREQUENCY = r"[a-z]{1,2}ps|[a-z]?flops|[km]?hz"
UNIT = rf"(?:{_RATIO}|{_SPAN}|{_FREQUENCY}|x)"
# Without brackets, only these are sure not to be the end of a name.
BARE_UNIT = rf"(?:[a-z]+/{_WALL_TIME}|{_SPAN}/[a-z]+|ms)"
_WITH_UNIT = re.compile(rf"(.*?) *[(\[] *({UNIT}) *[)\]]|(.*?)\s+({BARE_UNIT})")

# Simulated time counts as work: ns/day is a rate, and hours/ns is a time.
_PER = r"[ _-]?(?:/|(?<![a-z])per)[ _-]?"
_PER_TIME = re.compile(rf"(?:(?<![a-z]){_SPAN})?{_PER}{_WALL_TIME}(?![a-z])")
_PER_SIMULATED_TIME = re.compile(rf"(?<![a-z]){_WALL_TIME}{_PER}[µμunpf]s(?![a-z])")

LATENCY = r"latenc(?:y|ies)|duration|ttft|tpot|itl"
_TIME = (
    rf"{LATENCY}|ms|m?secs?|[µμ]s|(milli|micro|nano)?seconds|minutes|in (hours|days)|timings?|"
    r"(?<![\d'])s(/ ?|[ _]per[ _])[a-z]+|"
    r"((?<!onnx.)run|wall|step|epoch|train|training|inference|elapsed|execution|response) ?times?|"
    rf"times? (per|in|to|taken)|time \({_SPAN}\)"
)
# In longer texts, these often are not about the numbers.
_TIME_IN_TITLES = r"(?<!real.)times?(?!.series)|elapsed"
_TIME_IN_LABELS = rf"{_TIME_IN_TITLES}|second|minute|hours?|days|[nu]s"
_RATE = r"throughputs?|t(h?ru?)?put|[fqt]ps"
_MAYBE_RATE = r"speeds?|speedup|rate|perf|performance|score"
_COUNTED = r"[a-z]s|img|tok|it|iter|req|seq"  # a plural, or short for one
_STATISTIC = r"values?|results?|mean|median|average|avg|best|min|max"
_OTHER_METRIC = r"std|stdev|error|mem|memory|power|batch|size"
_SHORT_SPELLINGS = {
    r"sec(ond)?s?": "s",
    r"milli": "m",
    r"micro|[µμ]": "u",
    r"nano": "n",
    r"min(ute)?s?": "min",
    r"h(ou)?rs?": "h",
}
_LONGEST_UNIT = 30  # characters; a longer cell is a remark
_LONGEST_TITLE = 4  # words


class Description(NamedTuple):
    """Words that describe throughputs, and where they stand. `times` weighs them by their scope."""

    place: str
    text: str
    # "header":   of all values
    # "inferred": the header of a column that was taken as the throughputs for want of another
    # "job":      of one job's values
    # "caption":  prose beside the table
    # "context":  the headings and prose of the sections around it
    scope: str = "header"


@lru_cache(maxsize=8)  # several rules look at one label in turn
def _spaced(text: str) -> str:
    """Its key, with camelCase as two words, and with "hours/ns" as a plain unit of time."""
    return _PER_SIMULATED_TIME.sub(" ms ", key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def has_word(text: str, words: str) -> bool:
    """Apart from a rate's "per second", which speaks of no time."""
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", _PER_TIME.sub(" ", _spaced(text))))


def split_unit(label: str) -> tuple[str, str]:
    """The keys of "V100 (img/s)": what it names, and its unit. Marks such as ↑ are left out."""
    label = key(without_marks(label) or label)
    if match := _WITH_UNIT.fullmatch(label):
        return match[1] or match[3] or "", (match[2] or match[4]).replace(" ", "")
    return (label, label.replace(" ", "")) if re.fullmatch(UNIT, label) else (label, "")


def units_in(prose: str) -> set[str]:
    """Those in brackets or after "in", and rates such as img/s. A span has one spelling."""
    stated = rf"(?:[(\[]|(?<![a-z])in )({_SPAN})(?![a-z/])|(?<![a-z/])({BARE_UNIT})(?![a-z/])"
    units = {span or rate for span, rate in re.findall(stated, key(prose))}
    for pattern, short in _SHORT_SPELLINGS.items():
        units = {re.sub(pattern, short, unit) for unit in units}
    return units


def describe_resource(place: str, label: str) -> list[Description]:
    """The unit and the mark that follow a resource's name, which itself describes nothing."""
    marks = ["higher is better" if way == HIGHER else "lower is better" for way in marks_in(label)]
    return [Description(place, text) for text in (split_unit(label)[1], *marks)]


def speaks_of_time(prose: str) -> bool:
    """Or says that lower is better."""
    is_title = len(prose.split()) <= _LONGEST_TITLE
    if LOWER in marks_in(prose, is_prose=True):
        return True
    return has_word(prose, f"{_TIME}|{_TIME_IN_TITLES}" if is_title else _TIME)


def speaks_of_rate(prose: str) -> bool:
    """Or says that higher is better."""
    return (
        has_rate_unit(prose) or has_word(prose, _RATE) or HIGHER in marks_in(prose, is_prose=True)
    )


def is_time(label: str) -> bool:
    if not label:
        return False
    unit = split_unit(label)[1]
    has_time_unit = bool(re.match(rf"{_SPAN}($|/|per)", unit)) and not has_rate_unit(unit)
    return has_word(label, f"{_TIME}|{_TIME_IN_LABELS}") or has_time_unit


def has_rate_unit(text: str) -> bool:
    if not text:
        return False
    unit = split_unit(text)[1]
    return bool(_PER_TIME.search(_spaced(text)) or re.fullmatch(_FREQUENCY, unit))


def is_rate(text: str) -> bool:
    """By its unit or its words. "img_s" counts, as a header must often do without a slash."""
    is_per_second = re.search(rf"({_COUNTED})_s$|(?<![a-z])({_FREQUENCY})$", _spaced(text))
    return (
        has_rate_unit(text) or has_word(text, f"{_RATE}|{_MAYBE_RATE}") or bool(is_per_second)
    ) and not is_time(text)


def is_statistic(label: str) -> bool:
    """Whether it has only words such as "mean value", which fit any measure."""
    return bool(re.fullmatch(rf"(\W|_|{_STATISTIC})*", _spaced(label)))


def may_head_throughputs(label: str) -> bool:
    """Whether a header may be that of throughputs or times."""
    is_measure = is_time(label) or is_rate(label) or bool(marks_in(label, is_prose=True))
    return is_measure or (bool(label) and is_statistic(label))


def names_a_quantity(label: str) -> bool:
    """Whether a header says what was measured, rather than on which job."""
    has_unit = split_unit(label)[1] or _PER_TIME.search(key(label))
    words = f"{_RATE}|{_MAYBE_RATE}|value|mean|median|min|max|{_OTHER_METRIC}"
    has_words = has_word(label, words) and not re.search(r"\d", label)
    return bool(has_unit) or is_time(label) or has_words or is_just_a_mark(label)


def are_units(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells say rate or time. A lone letter may be a model's size."""
    distinct = {without_marks(cell) for cell in cells} - {""}
    telling = {cell for cell in distinct if is_time(cell) or is_rate(cell)}
    is_terse = all(len(cell) <= _LONGEST_UNIT for cell in distinct)
    return is_terse and 2 * len(telling) > len(distinct) and any(len(cell) > 1 for cell in telling)
