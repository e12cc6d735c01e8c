"""The command line: runs a subcommand, and turns its errors into one line and an exit code."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence

from .._errors import InfeasibleError
from .arguments import make_parser
from .terminal import Exit, say


def main(argv: Sequence[str] | None = None) -> int:
    try:
        options = make_parser().parse_args(argv)
        # Imported only now, so that --help does not wait for the table readers.
        return int(importlib.import_module(f"{__name__}.{options.command}").run(options))
    except InfeasibleError as error:
        return _fail(f"infeasible: {error}", Exit.INFEASIBLE)
    except (ValueError, ImportError) as error:
        return _fail(f"error: {error}", Exit.BAD_INPUT)
    except MemoryError as error:
        return _fail(f"error: out of memory. {error}", Exit.FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", Exit.INTERRUPTED)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python's last flush would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.FAILED)


def _fail(message: str, code: Exit) -> int:
    say("numballoc: " + " ".join(message.splitlines()), sys.stderr)
    return int(code)
