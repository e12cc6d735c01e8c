"""The solver options that a policy passes on."""

from __future__ import annotations

import inspect
import warnings
from typing import Any

from .._api import solve
from .._errors import ConvergenceWarning
from .._input.labels import Labels
from .._input.prices import read_prices
from .._input.settings import check_tol
from ._inputs import Inputs

# The rest of solve's arguments would change the problem that the policy states.
_OPTIONS = (
    "tol", "exact", "prices", "max_iter", "time_limit", "method", "device", "callback", "verbose",
)  # fmt: skip
DEFAULTS = {name: inspect.signature(solve).parameters[name].default for name in _OPTIONS}


def read_options(given: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Every option, with solve's own defaults, and any prices matched to the table."""
    if unknown := [name for name in given if name not in _OPTIONS]:
        raise TypeError(
            f"this policy has no argument {unknown[0]!r}; the solver options that it takes are "
            + ", ".join(_OPTIONS)
        )
    options = DEFAULTS | given
    options["tol"] = check_tol(options["tol"])  # a policy may hand solve only a part of it
    if options["prices"] is not None:
        prices = read_prices(options["prices"], inputs.labels, inputs.caps.shape)
        # The solver knows the teams by their numbers.
        options["prices"] = prices._replace(labels=Labels(teams=list(range(len(inputs.caps)))))
    return options


def warn_unfinished(cause: str, rel_gap: float, tol: float) -> None:
    """Warns a policy's caller, from a search that the policy runs around the solver."""
    message = f"numballoc stopped at {cause} (relative gap {rel_gap:.3g}, tol {tol:g})"
    warnings.warn(message, ConvergenceWarning, stacklevel=4)
