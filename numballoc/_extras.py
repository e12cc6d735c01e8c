"""Optional dependencies, imported on first use."""

from __future__ import annotations

import importlib
import importlib.util
from typing import Any

_PACKAGES = {"tables": ("pyarrow", "pandas", "openpyxl"), "plot": ("matplotlib",)}


def require(module: str, extra: str) -> Any:
    """The module, or an ImportError that names what the extra lacks."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        needed = module.partition(".")[0]
        missing = [name for name in _PACKAGES[extra] if name == needed or _is_missing(name)]
        raise ImportError(
            f"this needs {needed} ({error}); run pip install {' '.join(missing)}"
        ) from error


def _is_missing(package: str) -> bool:
    return importlib.util.find_spec(package) is None
