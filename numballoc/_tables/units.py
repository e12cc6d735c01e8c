"""What the words beside a number say: its unit, and whether it is a time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from .model import FileError, key, quoted

_SPAN = r"(?:[mµμun]?s|m?secs?|(?:milli|micro|nano)?seconds?|mins?|minutes?|h|hrs?|hours?)"
# A rate or a time. Others, such as k, % or GB, would change what the number means.
_RATIO = r"[^\d\s()±+.,-][^\s()±/]* ?(?:/| per ) ?[^\s()±]+"
UNIT = rf"(?:{_RATIO}|{_SPAN}|[a-z]{{1,2}}ps|[a-z]?flops|[km]?hz|x)"
_BRACKETED = re.compile(rf"(.*?) *[(\[] *({UNIT}) *[)\]]")
_PER_TIME = re.compile(rf"(/|per)[ _-]?{_SPAN}(?![a-z])")
_TIME = (
    r"latenc(y|ies)|duration|ms|m?secs?|[µμ]s|(milli|micro|nano)?seconds|minutes|s(/|[ _]per)[ _]?"
    r"[a-z]+|(run|wall|step|epoch|train|training|inference|elapsed) ?times?|lower is better"
)
_MAYBE_TIME = r"times?|elapsed|second|minute|hours?|ttft|tpot|[nu]s"  # in prose they often are not
_METRIC = (
    r"throughput|t(h?ru?)?put|speed|rate|perf|score|value|mean|median|std|stdev|error|min|max|mem|"
    r"memory|power|batch|size"
)


class Said(NamedTuple):
    """Words that describe throughputs, and where they stand."""

    place: str
    text: str
    scope: str = "header"  # or "job" if they hold for one job alone, or "prose"


def _has_word(text: str, words: str) -> bool:
    spaced = key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", _PER_TIME.sub(" ", spaced)))


def split_unit(label: str) -> tuple[str, str]:
    """The keys of "V100 (img/s)": what it names, and its unit."""
    if match := _BRACKETED.fullmatch(label := key(label)):
        return match[1], match[2].replace(" ", "")
    return (label, label.replace(" ", "")) if re.fullmatch(UNIT, label) else (label, "")


def is_time(text: str) -> bool:
    unit = split_unit(text)[1]
    return _has_word(text, f"{_TIME}|{_MAYBE_TIME}") or bool(re.match(rf"{_SPAN}($|/|per)", unit))


def is_metric(text: str) -> bool:
    """Whether a header says what was measured, rather than on which job."""
    has_unit = split_unit(text)[1] or _PER_TIME.search(key(text))
    return (
        bool(has_unit) or is_time(text) or (_has_word(text, _METRIC) and not re.search(r"\d", text))
    )


def is_attribute(text: str) -> bool:
    """Whether a header is about a device."""
    return _has_word(
        text,
        r"count|num|number|qty|quantity|gpus|devices|nodes|cores|v?cpus?|memory|mem|v?ram|gi?b|"
        r"bandwidth|power|watts?|tdp|price|cost|usd|eur|msrp|clock|[mg]hz|[tg]flops|year|rank",
    ) or bool(re.search(r"[$€£#]|\(w\)", key(text)))


def check(said: Sequence[Said], times: bool | None) -> None:
    """Refuses differing units, and what looks like a time unless a flag has settled that."""
    units = {
        unit: one for one in said if one.scope != "prose" and (unit := split_unit(one.text)[1])
    }
    # Jobs may count different things, if each has one rate on all resources.
    if len(units) > 1 and any(one.scope != "job" or is_time(one.text) for one in units.values()):
        (first, one), (second, other), *_ = units.items()
        raise FileError(
            f"{other.place}: its unit is {quoted(second)}, but that of {one.place} is "
            f"{quoted(first)}; give all throughputs in one unit"
        )
    for place, text, scope in said if times is None else ():
        is_stated = _has_word(text, rf"{_TIME}|time (per|in)|time \({_SPAN}\)")
        if is_stated or (scope != "prose" and is_time(text)):
            raise FileError(
                f"{place}: {quoted(' '.join(text.split()))} speaks of a time, where more is worse; "
                "pass --times to read the cells as time per unit of work, or --no-times if they "
                "are throughputs"
            )
