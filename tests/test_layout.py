"""Imports point one way."""

import ast
from pathlib import Path

import numballoc

PACKAGE = Path(numballoc.__file__).parent
LAYERS = [
    "_errors", "_extras", "_clock", "_loading", "_limits", "_text", "_atomic", "_kernels", "_input",
    "_backends", "_finish", "_discovery", "_explanation", "_best", "_answer", "_result", "_api",
    "_precompile", "_shards", "_tables", "_read_table", "__init__", "fungible", "cluster", "plot",
    "_output", "_cli", "__main__",
]  # fmt: skip


def imported_layers(path):
    parents = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > len(parents):
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                layer = name.split(".")[0]
                yield layer if layer in LAYERS else "__init__"


def test_each_module_imports_only_from_below():
    upward = [
        (path.name, layer)
        for path in PACKAGE.rglob("*.py")
        for layer in imported_layers(path)
        if LAYERS.index(layer)
        > LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert upward == []
    assert "_input" in imported_layers(PACKAGE / "_api.py")
