"""Names that are nearly the same, and so may be meant as one."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

_SHORTEST = 5  # letters; shorter names are often one letter apart by design


def bare(name: str) -> str:
    """Its letters and digits alone, without case, accents or width."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()


def first_misspelt(names: Sequence[str], known: Sequence[str]) -> tuple[str, str] | None:
    """One of the names, and the known one that it may be meant as."""
    # Names that are one slip apart are the same once each has lost at most one letter.
    by_remainder = defaultdict(list)
    for other in known if names else ():
        for remainder in _remainders(other):
            by_remainder[remainder].append(other)
    pairs = (
        (name, other)
        for name in names
        for rest in _remainders(name)
        for other in by_remainder[rest]
    )
    return next((pair for pair in pairs if _may_be_misspelt(*pair)), None)


def _remainders(name: str) -> list[str]:
    letters = bare(name)
    shorter = (letters[:k] + letters[k + 1 :] for k, x in enumerate(letters) if x.isalpha())
    return [letters, *shorter]


def _common_length(first: str, second: str) -> int:
    """How many letters they have in common at the start."""
    differing = (k for k, (x, y) in enumerate(zip(first, second, strict=False)) if x != y)
    return next(differing, min(len(first), len(second)))


def _may_be_misspelt(name: str, other: str) -> bool:
    """The same but for punctuation and the like, or for one slip that is not a numbering."""
    first = bare(name)
    second = bare(other)
    if first == second:
        return bool(first)
    start = _common_length(first, second)
    end = _common_length(first[start:][::-1], second[start:][::-1])
    # The letters that differ
    in_name = first[start : len(first) - end]
    in_other = second[start : len(second) - end]
    if len(in_name) == len(in_other) == 1 and in_name.isascii() != in_other.isascii():
        return len(first) > 1  # a letter that looks alike, from another alphabet
    is_slip = max(len(in_name), len(in_other)) == 1 or (
        len(in_name) == 2 and in_name == in_other[::-1]
    )
    # As in team-a and team-b, or lab1 and lab2
    is_numbering = _initials(name) != _initials(other) or not (in_name + in_other).isalpha()
    is_long = max(len(first), len(second)) >= _SHORTEST and (first + second).isascii()
    return is_slip and is_long and not is_numbering


def _initials(name: str) -> list[str]:
    """The letters that stand alone, as in team-a or teamA."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return [word for word in re.findall(r"[a-z]+", spaced) if len(word) == 1]
