"""Optional dependencies, imported on first use."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """The module, or an ImportError that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]} ({error}); install it with "
            f'pip install "numballoc[{extra}]", or pip install ".[{extra}]" in a checkout'
        ) from error
