"""The interface of the paper's package, ``resalloc.fungible``, on top of `numballoc.solve`."""

from . import utilities
from ._allocation import AllocationProblem, SolveStats

__all__ = ["AllocationProblem", "SolveStats", "utilities"]
