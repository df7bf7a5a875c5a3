"""Prints the public interface of whichever `mlmc_lab` is in the current folder, as JSON."""

import argparse
import dataclasses
import inspect
import json
import os
import sys

sys.path.insert(0, os.getcwd())

import mlmc_lab as ml
from mlmc_lab import applications, cli
from mlmc_lab.sde import closed_forms


def parameters(function):
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # not a function, or an exception's constructor
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else default(p.default)]
        for p in signature.parameters.values()
    ]


def default(value):
    return getattr(value, "__name__", None) or repr(value)


def names():
    for module in (ml, applications, closed_forms):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", parameters(thing := getattr(module, name))
            if inspect.isclass(thing):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                for member in {*dir(thing), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        yield f"{name}.{member}", parameters(getattr(thing, member, None))
                yield from (
                    (f"{name} is a {base.__name__}", None)
                    for base in thing.__mro__
                    if base.__module__ == "builtins"
                )
    yield from ((f"catalogue[{name}]", None) for name in ml.catalogue)


def flags(parser, command="mlmc-lab"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from flags(subparser, f"{command} {name}")
        else:
            yield from (
                (f"{command} {flag}", None) for flag in action.option_strings or [action.dest]
            )


if __name__ == "__main__":
    assert ml.__file__.startswith(os.getcwd())
    print(json.dumps(dict([*names(), *flags(cli._parser())])))
