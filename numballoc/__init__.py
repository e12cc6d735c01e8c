"""Fast, certified allocation of fungible resources by price discovery."""

from ._api import lower_hull, respond, solve
from ._discovery.settings import Iteration
from ._errors import ConvergenceWarning, InfeasibleError
from ._result import Response, Result
from ._utilities import (
    AlphaFair,
    Exponential,
    Linear,
    Log,
    MaxMin,
    Mixed,
    Power,
    TargetPriority,
    Utility,
)

__version__ = "0.1.0"
