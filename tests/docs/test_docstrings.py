"""Every public function, class and method is documented, and its example runs."""

import argparse
import doctest
import inspect
import re

import pytest
from helpers import ROOT
from interface import command_line

import dask_ccop as cc


def public(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from public(f"{name}.{member}", getattr(thing, member))
    elif callable(thing) and not (inspect.isclass(thing) and issubclass(thing, BaseException)):
        yield name, thing
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_"):
                yield from public(f"{name}.{member}", getattr(thing, member))


PUBLIC = dict(public("dask_ccop", cc))


def sections(text):
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", text)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    found = sections(text)
    headings = re.findall(r"(?m)^\**(\w[\w, ]*)", found.get("Parameters", ""))
    described = {word.strip() for heading in headings for word in heading.split(",")}
    if thing is not cc.ConditionalCopula:  # only `fit` builds one
        assert described == set(inspect.signature(thing).parameters) - {"self"}
    assert inspect.isclass(thing) or "Returns" in found
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r":: dask_ccop\.(\w+)", (ROOT / "docs/reference.md").read_text()))
    assert listed == set(cc.__all__) - {"__version__"}


def test_every_flag_has_help():
    (commands,) = (
        one for one in command_line()._actions if isinstance(one, argparse._SubParsersAction)
    )
    for name, parser in commands.choices.items():
        assert not [(name, action.dest) for action in parser._actions if not action.help]
