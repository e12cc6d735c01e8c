"""Decides which values are times, from all that the file says of them. A flag must confirm any."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .model import FileError, quoted
from .units import (
    Description,
    has_rate_unit,
    is_rate,
    is_statistic,
    is_time,
    speaks_of_rate,
    speaks_of_time,
    split_unit,
)

_EITHER_FLAG = (
    "pass --times to read the cells as time per unit of work, or --no-times if they are throughputs"
)


def which_are_times(
    source: str, descriptions: Sequence[Description], own: np.ndarray, flag: bool | None
) -> np.ndarray:
    """Whether each job's values are times. `own` has its own unit or the like, or else ""."""
    texts = sorted(set(own.tolist()) - {""})
    descriptions = [*descriptions, *(Description(source, text, "job") for text in texts)]
    _check_units(descriptions)
    of_jobs = [one for one in descriptions if one.scope == "job"]
    time = next((one for one in of_jobs if is_time(one.text)), None)
    rate = None if time is None else next((one for one in of_jobs if is_rate(one.text)), None)
    # --no-times overrules a word such as latency, but not a unit.
    if time and rate and (flag is not False or split_unit(time.text)[1]):
        is_each_known = all(own != "") and all(is_time(text) or is_rate(text) for text in texts)
        if flag and is_each_known:
            return np.isin(own, [text for text in texts if is_time(text)])
        mend = ", or pass --times to read just the times as time per unit of work"
        mend = mend if is_each_known else ""
        raise FileError(
            f"{time.place}: {quoted(time.text)} is a time, but {quoted(rate.text)} is a rate; give "
            f"all in one unit, or keep the jobs of one kind with --jobs or --ignore{mend}"
        )
    if flag is None:
        _refuse_times(descriptions, time)
    return np.broadcast_to(bool(flag), len(own))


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


def _refuse_times(descriptions: Sequence[Description], of_a_job: Description | None) -> None:
    """The nearest words that tell a rate from a time decide. `of_a_job` is any job's time."""

    def within(*scopes: str) -> list[Description]:
        return [one for one in descriptions if one.scope in scopes]

    of_values = within("header", "inferred", "job")
    prose = within("caption")
    if time := next((one for one in within("header", "inferred") if is_time(one.text)), of_a_job):
        raise _time_error(time)
    time = next((one for one in prose if speaks_of_time(one.text)), None)
    if time and not any(has_rate_unit(one.text) for one in of_values):
        raise _time_error(time)

    # The rest counts only if nothing so far has shown a rate.
    time = _time_in_context(within("context"))
    if time and not any(speaks_of_rate(one.text) for one in [*of_values, *prose]):
        raise _time_error(time)
    for place, text, _ in within("inferred"):
        if not (is_statistic(text) or any(is_rate(one.text) for one in descriptions)):
            raise FileError(f"{place}: nothing shows {quoted(text)} to be a rate; {_EITHER_FLAG}")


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
