"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import numballoc

PACKAGE = Path(numballoc.__file__).parent
LAYERS = [
    "_errors", "_extras", "_text", "_runtime", "_kernels", "_input", "_backends",
    "_solver", "_results", "_api", "_precompile", "_shards", "_files", "__init__",
    "fungible", "cluster", "plot", "_cli", "__main__",
]  # fmt: skip
SOLVER_LAYERS = [
    "__init__", "interior", "dual", "route", "search", "exact", "diagnosis", "solution", "loop",
    "levels", "driver",
]  # fmt: skip
CLUSTER_LAYERS = [
    "_problem", "_outcome", "_plan", "_rounds", "_policies", "_scheduler", "_replay", "__init__",
]  # fmt: skip


def imported_layers(path, folder, layers):
    """Those of the folder's modules and subfolders that a file in it imports."""
    depth = len(path.relative_to(folder).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                layer = name.split(".")[0]
                yield layer if layer in layers else "__init__"


@pytest.mark.parametrize(
    ("folder", "layers"), [("", LAYERS), ("_solver", SOLVER_LAYERS), ("cluster", CLUSTER_LAYERS)]
)
def test_each_module_imports_only_from_below(folder, layers):
    folder = PACKAGE / folder
    imports = [
        (path.relative_to(folder).parts[0].removesuffix(".py"), layer)
        for path in folder.rglob("*.py")
        for layer in imported_layers(path, folder, layers)
    ]
    assert len(imports) > 20
    assert [(own, other) for own, other in imports if layers.index(other) > layers.index(own)] == []
