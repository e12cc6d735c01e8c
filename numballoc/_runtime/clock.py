"""A clock that stands still while code is imported or compiled, which `time_limit` leaves out."""

from __future__ import annotations

import time


class _Pauses:
    """Adds up the time in which any thread holds a pause."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def begin(self) -> None:
        self._starts.append(time.perf_counter())

    def end(self) -> None:
        started = self._starts.pop() if self._starts else time.perf_counter()
        if not self._starts:
            self.seconds += time.perf_counter() - started

    def is_held(self) -> bool:
        return bool(self._starts)


pauses = _Pauses()


def clock() -> float:
    return time.perf_counter() - pauses.seconds
