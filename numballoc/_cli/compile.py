"""``numballoc compile``: fills the cache of kernels."""

from __future__ import annotations

import sys
from argparse import Namespace

from .._precompile import precompile
from .terminal import Exit, say, show_progress
from .utilities import parse_utility, typical_utility


def run(options: Namespace) -> Exit:
    utilities = options.utility and [typical_utility(parse_utility(u)) for u in options.utility]
    with show_progress():
        directory = precompile(utilities, options.dtype, options.resources)
    say(f"The kernels are in {directory}", sys.stdout)
    return Exit.SOLVED
