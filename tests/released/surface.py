"""Prints the public surface of the numballoc that it imports. Run it on each release."""

import argparse
import importlib
import inspect
import json

MODULES = "", ".cluster", ".plot", ".fungible", ".fungible.utilities"


def parameters(function):
    """For each: its name, how it is passed, and its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # built in
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def describe(name, value):
    yield name, parameters(value) if callable(value) else []
    if not inspect.isclass(value):
        return
    ours = [kind for kind in value.__mro__ if kind.__module__.startswith("numballoc")]
    for kind in ours:
        for member in {*vars(kind), *inspect.get_annotations(kind)}:
            if member[0] != "_":
                method = getattr(value, member, None)
                yield f"{name}.{member}", parameters(method) if inspect.isfunction(method) else []


def names():
    modules = [importlib.import_module(f"numballoc{suffix}") for suffix in MODULES]
    return dict(
        entry
        for module in modules
        for name in module.__all__
        for entry in describe(f"{module.__name__}.{name}", getattr(module, name))
    )


def flags(parser=None, command="numballoc"):
    parser = parser or importlib.import_module("numballoc._cli.arguments").make_parser()
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= flags(subparser, f"{command} {name}")
        for flag in action.option_strings:
            found[f"{command} {flag}"] = [
                repr(action.default),
                action.required,
                *(action.choices or ()),
            ]
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted((names() | flags()).items())]
    print("{\n" + ",\n".join(lines) + "\n}")
