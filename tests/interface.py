"""The public interface as a flat list: names, arguments with their places and defaults, flags."""

import argparse
import inspect
from unittest import mock

import dask_ccop as cc
from dask_ccop.cli.parser import parse_arguments


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        entry = f"{name}({argument.name})"
        yield entry
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{entry} is number {place}"
        if argument.default is not argument.empty:
            yield f"{entry} = {argument.default!r}"


def _members(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _members(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and issubclass(thing, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-1])
    elif inspect.isclass(thing):
        if thing is not cc.ConditionalCopula:  # only `fit` builds one
            yield from _arguments(name, thing)
        for member in vars(thing):
            if not member.startswith("_"):
                yield from _members(f"{name}.{member}", getattr(thing, member))
    elif callable(thing):
        yield from _arguments(name, thing)


def _flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from _flags(f"{name} {command}", inner)
        else:
            yield from (f"{name} {flag}" for flag in action.option_strings or [action.dest])


def command_line():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, _: parser):
        return parse_arguments([])


def public_interface():
    return {*_members("cc", cc), *_flags("dask-ccop", command_line())}


if __name__ == "__main__":
    print("\n".join(sorted(public_interface())))
