"""Runs a script with small problems too on the compiled kernels: run_compiled.py SCRIPT [ARG...]"""

import runpy
import sys
from pathlib import Path

from numballoc._backends import cpu

if __name__ == "__main__":
    cpu.MOST_UNCOMPILED = 0
    del sys.argv[0]
    sys.path[0] = str(Path(sys.argv[0]).parent)
    runpy.run_path(sys.argv[0], run_name="__main__")
