"""Decides which jobs' values are times, or other measures of which less is better.

A job's own mark settles that. For a unit or a word that suggests a time, a flag must confirm it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .evidence import Evidence
from .marks import HIGHER, LOWER, mark_of, marks_in
from .model import FileError, Request, counted, quoted
from .units import (
    Description,
    has_rate_unit,
    is_rate,
    is_statistic,
    is_time,
    speaks_of_rate,
    speaks_of_time,
    split_unit,
    units_in,
)

_EITHER_FLAG = (
    "pass --times to read the cells as time per unit of work, or --no-times if they are throughputs"
)
_MARK_EACH = "mark each job higher or lower under the header 'direction'"


def which_are_times(
    source: str,
    descriptions: Sequence[Description],
    own: Evidence,
    name: Callable[[int], str],
    request: Request,
) -> np.ndarray:
    """Whether each job's throughput is 1 over its values. `name` gives a job's, for a message."""
    flag = request.hints.times
    texts = sorted(set(own.words[own.marks == 0].tolist()) - {""})
    _check_units([*descriptions, *(Description(source, text, "job") for text in texts)])
    _check_marks(descriptions)
    ways = np.where(own.marks != 0, own.marks, _ways_of_words(own.words))
    is_lower = ways == LOWER
    is_marked_lower = own.marks == LOWER

    def disagreement() -> FileError:
        return _disagreement(source, own, ways, name, flag)

    if flag is False:
        if is_marked_lower.any():
            raise FileError(
                f"{source}: {name(int(is_marked_lower.argmax()))} is marked lower is better, which "
                "--no-times contradicts; leave out the flag, or remove the mark"
            )
        # --no-times overrules a word such as latency, but not a unit.
        if (ways == HIGHER).any() and any(split_unit(text)[1] for text in set(own.words[is_lower])):
            raise disagreement()
        return np.zeros(len(ways), bool)

    if is_marked_lower.any() and not flag:
        marked = int(is_marked_lower.argmax())
        _refuse_rate_units(source, descriptions, own.words[is_marked_lower], name(marked))
    if ways.all() and (flag or (own.marks.any() and (is_lower == is_marked_lower).all())):
        is_sure = is_lower.any() or own.marks.any() or any(map(speaks_of_rate, texts))
        if is_sure:  # a word such as performance does not overrule --times
            if not (flag and is_lower.all()):
                count = counted(int(is_lower.sum()), "job")
                request.notes.append(
                    f"lower is better for {count} of {len(ways):,}, as the file says"
                )
            return is_lower
    elif flag and ways.any():
        # A name that ends in "latency" adds nothing to a title that says so of all jobs.
        adds_nothing = (is_lower & own.is_by_name & ~is_marked_lower)[ways != 0].all()
        if not (adds_nothing and _nearest_time(descriptions)):
            raise disagreement()
    if flag:
        _refuse_higher_mark(descriptions, is_lower.any())
        return np.ones(len(ways), bool)

    if is_marked_lower.any() or (is_lower.any() and (ways == HIGHER).any()):
        raise disagreement()
    if is_lower.any():
        raise _time_error(Description(source, own.words[is_lower.argmax()], "job"))
    _refuse_times([*descriptions, *(Description(source, text, "job") for text in texts)])
    return is_lower


def require_alike_titles(descriptions: Sequence[Description]) -> None:
    """The tables of several resources must not state different units, or different ways."""
    for stated_in in units_in, _ways_in:
        stated = {frozenset(stated_in(one.text)): one for one in _within(descriptions, "caption")}
        stated.pop(frozenset(), None)
        if len(stated) > 1:
            one, other, *_ = (x._replace(text=" ".join(x.text.split())) for x in stated.values())
            raise FileError(
                f"{other.place}: it says {quoted(other.text)}, but {one.place} says "
                f"{quoted(one.text)}; give one measure in one unit on all resources"
            )


def _ways_in(prose: str) -> set[int]:
    """None, if it speaks of both times and rates."""
    return {HIGHER * speaks_of_rate(prose) + LOWER * speaks_of_time(prose)} - {0}


def _ways_of_words(words: np.ndarray) -> np.ndarray:
    ways = np.zeros(len(words), int)
    rows = np.flatnonzero(words != "")
    by_text = {
        text: LOWER if is_time(text) else HIGHER * is_rate(text) for text in set(words[rows])
    }
    ways[rows] = [by_text[text] for text in words[rows]]
    return ways


def _disagreement(
    source: str, own: Evidence, ways: np.ndarray, name: Callable[[int], str], flag: bool | None
) -> FileError:
    """The refusal of jobs that point different ways, or of which only some show their way."""

    def described(job: int) -> str:
        if own.marks[job]:
            return f"{name(job)} is marked {'lower' if ways[job] == LOWER else 'higher'} is better"
        if ways[job]:
            return f"{quoted(own.words[job])} is a {'time' if ways[job] == LOWER else 'rate'}"
        return f"nothing shows which way is better for {name(job)}"

    found = [described(int((ways == way).argmax())) for way in (LOWER, HIGHER, 0) if way in ways]
    mend = (
        f"give all in one unit, {_MARK_EACH}, or keep the jobs of one kind with --jobs or --ignore"
    )
    if ways.all() and not flag:
        mend += ", or pass --times to read just the times as time per unit of work"
    return FileError(f"{source}: {found[0]}, but {', and '.join(found[1:])}; {mend}")


def _check_marks(descriptions: Sequence[Description]) -> None:
    """One way must be better on all resources."""
    marked = {mark_of(one.text): one for one in _within(descriptions, "header", "inferred")}
    if HIGHER in marked and LOWER in marked:
        raise FileError(
            f"{marked[LOWER].place}: it is marked lower is better, but {marked[HIGHER].place} "
            "higher is better; give one measure on all resources"
        )


def _refuse_rate_units(
    source: str, descriptions: Sequence[Description], words: np.ndarray, job: str
) -> None:
    """Beside a rate's unit, "lower is better" may be about something else, such as a loss."""
    headers = _within(descriptions, "header", "inferred")
    rates = filter(has_rate_unit, [*(one.text for one in headers), *sorted(set(words.tolist()))])
    if rate := next(rates, None):
        raise FileError(
            f"{source}: {job} is marked lower is better, but {quoted(rate)} is a "
            "rate; drop the mark's column with --ignore, or pass --times to follow the marks"
        )


def _refuse_higher_mark(descriptions: Sequence[Description], has_times: bool) -> None:
    """--times must not invert what is marked as better when higher."""
    headers = marked = _within(descriptions, "header", "inferred")
    if not (has_times or _nearest_time(descriptions)):
        marked = headers + _within(descriptions, "caption")
    is_sure = has_times or any(is_time(one.text) or mark_of(one.text) == LOWER for one in headers)
    # In Markdown, a caption may reach into another section, but the nearest context does not.
    titles = _within(descriptions, "context")[:1] or _within(descriptions, "caption")
    for place, text, _ in () if is_sure else titles:
        if len(marks_in(text, is_prose=True)) > 1:
            cause = "it says that higher is better, and also that lower is"
            raise FileError(f"{place}: {cause}; {_MARK_EACH}")
    for place, text, _ in marked:
        if mark_of(text) == HIGHER:
            raise FileError(
                f"{place}: {quoted(' '.join(text.split()))} says that higher is better, which "
                "--times contradicts; leave out the flag, or remove the mark"
            )


def _within(descriptions: Sequence[Description], *scopes: str) -> list[Description]:
    return [one for one in descriptions if one.scope in scopes]


def _check_units(descriptions: Sequence[Description]) -> None:
    """Jobs may count different things, if each has one unit on all resources. Times must agree."""
    of_values = [one for one in descriptions if one.scope in ("header", "inferred", "job")]
    units = {unit: one for one in of_values if (unit := split_unit(one.text)[1])}
    if all(one.scope == "job" for one in units.values()):
        units = {unit: one for unit, one in units.items() if is_time(one.text)}
    if len(units) > 1:
        (first, one), (second, other), *_ = units.items()
        raise FileError(
            f"{other.place}: its unit is {quoted(second)}, but that of {one.place} is "
            f"{quoted(first)}; give all throughputs in one unit"
        )


def _refuse_times(descriptions: Sequence[Description]) -> None:
    if time := _nearest_time(descriptions):
        raise _time_error(time)
    is_any_rate = any(is_rate(one.text) or mark_of(one.text) == HIGHER for one in descriptions)
    for place, text, _ in _within(descriptions, "inferred"):
        if not (is_statistic(text) or is_any_rate):
            raise FileError(f"{place}: nothing shows {quoted(text)} to be a rate; {_EITHER_FLAG}")


def _nearest_time(descriptions: Sequence[Description]) -> Description | None:
    """Words that suggest times for the whole table, unless nearer ones show rates."""
    headers = _within(descriptions, "header", "inferred")
    if marked := next((one for one in headers if mark_of(one.text)), None):
        return marked if mark_of(marked.text) == LOWER else None
    if time := next((one for one in headers if is_time(one.text)), None):
        return time

    of_values = [*headers, *_within(descriptions, "job")]
    prose = _within(descriptions, "caption")
    time = next((x for x in prose if speaks_of_time(x.text) or LOWER in marks_in(x.text)), None)
    if time and not any(has_rate_unit(one.text) for one in of_values):
        return time
    if any(speaks_of_rate(one.text) for one in [*of_values, *prose]):
        return None
    return _time_in_context(_within(descriptions, "context"))


def _time_in_context(context: Sequence[Description]) -> Description | None:
    """The nearest text that speaks of a time, unless a nearer one speaks of a rate."""
    for one in context:
        if speaks_of_time(one.text):
            return one
        if speaks_of_rate(one.text):
            break
    return None


def _time_error(time: Description) -> FileError:
    words = quoted(" ".join(time.text.split()))
    mend = _EITHER_FLAG
    if time.scope == "job":
        mend += ", or drop that job with --ignore"
    return FileError(f"{time.place}: {words} speaks of a time, where more is worse; {mend}")
