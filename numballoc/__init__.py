"""Fast, certified allocation of fungible resources by price discovery."""

import importlib as _importlib
from typing import Any as _Any

from ._api import lower_hull, respond, solve
from ._errors import ConvergenceWarning, InfeasibleError
from ._files.read_table import Table, read_table
from ._input.budgets import Budget
from ._input.custom import Custom
from ._input.settings import Iteration
from ._input.stages import Stage
from ._input.utilities import (
    AlphaFair,
    Exponential,
    Leximin,
    Linear,
    Log,
    MaxMin,
    Mixed,
    Power,
    TargetPriority,
    Utility,
)
from ._precompile import precompile
from ._results.explanation import Explanation
from ._results.result import Response, Result
from ._shards import Rebalancing, rebalance

__version__ = "0.1.0"

__all__ = [
    "AlphaFair", "Budget", "ConvergenceWarning", "Custom", "Explanation", "Exponential",
    "InfeasibleError", "Iteration", "Leximin", "Linear", "Log", "MaxMin", "Mixed", "Power",
    "Rebalancing", "Response", "Result", "Stage", "Table", "TargetPriority", "Utility",
    "lower_hull", "precompile", "read_table", "rebalance", "respond", "solve",
]  # fmt: skip


def __getattr__(name: str) -> _Any:
    """Imports the modules that are built on the solver when they are first used."""
    if name in ("cluster", "fungible", "plot"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
