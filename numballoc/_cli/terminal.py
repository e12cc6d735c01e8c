"""What the user sees besides the answer: exit codes and a line of progress."""

from __future__ import annotations

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TextIO

from .._input.settings import Iteration
from .._runtime.clock import pauses

_QUIET_SECONDS = 0.5  # quick work shows no progress


class Exit(IntEnum):
    SOLVED = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NOT_CONVERGED = 4
    INTERRUPTED = 130


def say(text: str, stream: TextIO) -> None:
    """Prints text whole, whatever the stream's encoding."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Progress:
    """The stage that the work is at."""

    def __init__(self) -> None:
        self.stage, self.is_shown = "starting", False

    def on_iteration(self, step: Iteration) -> None:
        self.stage = f"solving: iteration {step.iteration}, relative gap {step.rel_gap:.1e}"

    def __str__(self) -> str:
        return "loading, or compiling on first use" if pauses.is_held() else self.stage


@contextmanager
def show_progress(wanted: bool = True) -> Iterator[Progress]:
    """Keeps a line on stderr up to date, if that is a terminal, and clears it at the end."""
    progress = Progress()
    stream = sys.stderr
    progress.is_shown = wanted and stream.isatty()
    if not progress.is_shown:
        yield progress
        return
    started = time.monotonic()
    done = threading.Event()

    def draw() -> None:
        width = 0
        while not done.wait(0.1 if width else _QUIET_SECONDS):
            line = f"[{time.monotonic() - started:3.0f} s] {progress}"
            line = line[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(width), end="", file=stream, flush=True)
            width = len(line)
        if width:
            print("\r" + " " * width + "\r", end="", file=stream, flush=True)

    # A thread, because neither the compiler nor the parsers report back while they work.
    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        yield progress
    finally:
        done.set()
        painter.join()
