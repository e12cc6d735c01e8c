"""Words and signs that say outright whether higher or lower is better."""

from __future__ import annotations

import re

HIGHER, LOWER = 1, -1  # 0 stands for neither
UP_ARROWS = "↑⬆⇧⇑▲🔼"
DOWN_ARROWS = "↓⬇⇩⇓▼🔽"
MORE = "higher|more|greater|larger|bigger"
LESS = "lower|less|fewer|smaller|shorter"
_GAP = r"[ _=:,-]{0,3}"


def _phrase(words: str) -> str:
    """As in "lower is better", "the fewer, the better" and "is_lower_better"."""
    link = rf"(?:(?:values?|numbers?|scores?|times?){_GAP})?(?:(?:is|are|the|means){_GAP})?"
    return rf"(?<![a-z])(?:(?:the|is){_GAP})?(?:{words}){_GAP}{link}(?:better|best|faster)(?![a-z])"


def _statement(words: str, opposite: str) -> str:
    """Also as a setting: "higher_is_better: false" or "direction: lower"."""
    denial = r"\??[ :=,]{1,3}(?:false(?![a-z])|(?:no|0)(?=$|[,;)]))"
    setting = rf"(?<![a-z])(?:direction|better)[:=] ?(?:{words})(?![a-z])"
    return f"{_phrase(words)}(?!{denial})|{_phrase(opposite)}{denial}|{setting}"


_HIGH, _LOW = f"{MORE}|high|max", f"{LESS}|low|min"
PHRASES = {HIGHER: _statement(_HIGH, _LOW), LOWER: _statement(_LOW, _HIGH)}
# HIB and LIB are short for "higher is better" and "lower is better".
_SIGNS = {
    HIGHER: rf"[{UP_ARROWS}]\ufe0f?|\$?\\uparrow\$?|(?<![^\s(\[,])(?-i:HIB)(?=[)\]]|$)",
    LOWER: rf"[{DOWN_ARROWS}]\ufe0f?|\$?\\downarrow\$?|(?<![^\s(\[,])(?-i:LIB)(?=[)\]]|$)",
}
_MARKS = {way: f"{PHRASES[way]}|{_SIGNS[way]}" for way in PHRASES}
_ANY = re.compile("|".join(_MARKS.values()), re.IGNORECASE)
# Every mark has one of these. Arrow can search a long column for them quickly.
HINT = rf"(?i)better|best|faster|direction|arrow|(?-i:[HL]IB)|[{UP_ARROWS}{DOWN_ARROWS}]"


def marks_in(text: str, is_prose: bool = False) -> set[int]:
    """In prose, an arrow may point at anything."""
    patterns = PHRASES if is_prose else _MARKS
    return {way for way, pattern in patterns.items() if re.search(pattern, text, re.IGNORECASE)}


def mark_of(text: str, is_prose: bool = False) -> int:
    """HIGHER or LOWER; 0 if the text has no mark, or has both as a legend does."""
    return sum(marks_in(text, is_prose))


def without_marks(label: str) -> str:
    """From "V100 (ms, lower is better)" to "V100 (ms)"."""
    rest, count = _ANY.subn("", label)
    if not count:
        return label
    rest = " ".join(rest.split())
    rest = re.sub(r"[ ,;:-]{1,3}(?=[)\]])|(?<=[(\[])[ ,;:-]{1,3}", "", rest)
    return re.sub(r"\(\)|\[\]", "", rest).strip(" ,;:_?.-")


def is_just_a_mark(text: str) -> bool:
    return bool(mark_of(text)) and not without_marks(text)
