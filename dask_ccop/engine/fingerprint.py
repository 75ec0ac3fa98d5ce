"""Digests of a user's functions that are the same in every process, until something is edited.

A pickle would not do: it holds paths, line numbers, and sets in an order that changes.
"""

import dis
import functools
import hashlib
import inspect
import logging
import os
import random
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import is_dask_collection, tokenize

from dask_ccop.engine.own_code import home

# How the label of a part begins if it is code, and not a value.
CODE_LABEL = "the code of"

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
# What these hold differs between processes, and cannot matter to a repeatable function.
_AMBIENT = (np.random.RandomState, np.random.Generator, random.Random, logging.Logger)
# Instructions that come and go with the layout of the source.
_PADDING = ("NOP", "EXTENDED_ARG")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:16]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


def _code_digest(code: CodeType) -> str:
    """Blind to comments, docstrings, layout and the names of local variables."""
    steps = [
        (step.opname, _operand(step))
        for step in dis.get_instructions(code)
        if step.opname not in _PADDING
    ]
    arguments = code.co_argcount, code.co_kwonlyargcount
    return _digest(arguments, steps, code.co_exceptiontable)


def _operand(step: dis.Instruction) -> object:
    if step.opcode in dis.hasconst:
        return _constant(step.argval)
    if step.opcode in dis.hasname:
        return step.argrepr
    return step.arg


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return _code_digest(value)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return value


def _array_digest(array: np.ndarray) -> str:
    content = hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()
    return _digest(array.dtype.str, array.shape, content)


def _package(thing: object) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


class _Walk:
    """Through functions, the values that they use, and the user's functions among those."""

    def __init__(self, functions: Iterable[Callable[..., Any]]) -> None:
        self.parts: dict[str, str] = {}
        self._functions: list[FunctionType] = []
        self._seen: dict[int, tuple[object, str]] = {}
        self._attributes: set[str] = set()
        # A function that a study names counts as the user's, even if it has been installed.
        functions = list(functions)
        self._packages = {_package(getattr(one, "func", one)) for one in functions}
        self._packages -= {"dask_ccop", "numpy", "scipy", "functools", "builtins"}
        for function in functions:
            name = getattr(function, "__name__", type(function).__name__)
            self._add(f"the callable {name}", self._value(function))
        for function in self._functions:  # which grows on the way
            self._add_function(function)

    def _add(self, label: str, digest: str) -> None:
        while label in self.parts:
            label += "'"
        self.parts[label] = digest

    def _add_function(self, function: FunctionType) -> None:
        name = function.__name__
        steps = list(_instructions(function.__code__))
        self._add(f"{CODE_LABEL} {name}", _code_digest(function.__code__))
        self._attributes = {step.argval for step in steps if step.opcode in dis.hasname}
        if function.__defaults__ or function.__kwdefaults__:
            defaults = function.__defaults__, function.__kwdefaults__
            self._add(f"the defaults of {name}", self._value(defaults))
        loaded = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        used = {key: function.__globals__[key] for key in loaded if key in function.__globals__}
        for key, value in (used | _closed_over(function)).items():
            self._add(f"{key} in {name}", self._value(value))
        if vars(function):
            self._add(f"the attributes of {name}", self._value(vars(function)))

    def _is_own(self, module_name: str) -> bool:
        module = sys.modules.get(module_name)
        if module is None or module_name == "__main__" or home(module) is not None:
            return True
        return module_name.partition(".")[0] in self._packages

    def _value(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return _digest(value)
        if isinstance(value, ModuleType):
            return self._module(value, ())
        if id(value) not in self._seen:
            # The value is kept, so that its id is not used again.
            self._seen[id(value)] = value, "a cycle"
            try:
                self._seen[id(value)] = value, _digest(self._content(value))
            except Exception:  # an object that will not be taken apart may raise anything
                self._seen[id(value)] = value, type(value).__qualname__
        return self._seen[id(value)][1]

    def _module(self, module: ModuleType, outer: tuple[ModuleType, ...]) -> str:
        """Of the user's module, whatever the function at hand could name."""
        if module in outer or not self._is_own(module.__name__):
            return _digest(module.__name__)
        names = sorted(self._attributes & vars(module).keys())
        members = [vars(module)[name] for name in names if not name.startswith("__")]
        return _digest(
            *(
                self._module(one, (*outer, module)) if inspect.ismodule(one) else self._value(one)
                for one in members
            )
        )

    def _content(self, value: Any) -> object:
        if isinstance(value, _AMBIENT) or value is os.environ:
            return type(value).__name__
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if inspect.ismethod(value):
            return self._value(value.__func__), self._value(value.__self__)
        if isinstance(value, property):
            return self._value(value.fget)
        if isinstance(value, functools.cached_property):
            return self._value(value.func)
        # Numba's dispatchers, lru_cache, staticmethod and the like.
        if callable(value) or isinstance(value, classmethod):
            inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
            if inner is not None and not self._is_own(type(value).__module__):
                return self._value(inner)
        return self._data(value)

    def _function(self, function: FunctionType) -> object:
        # `functools.wraps` changes `__module__`, but not the globals.
        if self._is_own(function.__globals__.get("__name__", "__main__")):
            self._functions.append(function)
            return len(self._functions)
        name = _package(function), function.__qualname__
        if "<locals>" in function.__qualname__ or self._is_own(function.__module__ or ""):
            return name, self._value(_closed_over(function))  # a library made it for the user
        return name

    def _class(self, kind: type) -> object:
        if not self._is_own(kind.__module__):
            return _package(kind), kind.__qualname__
        members = {
            name: member
            for name, member in vars(kind).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        return self._value(members), self._value(kind.__bases__)

    def _data(self, value: Any) -> object:
        if type(value) in (list, tuple):
            return type(value).__name__, [self._value(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(map(self._value, value))
        if type(value) is dict:
            return self._mapping(value)
        if isinstance(value, np.ma.MaskedArray):
            return self._value([np.asarray(value.filled()), np.ma.getmaskarray(value)])
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return self._value(value.tolist())
            return _array_digest(np.asarray(value))
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            rows = pd.util.hash_pandas_object(value).to_numpy()
            return _array_digest(rows), self._value(list(getattr(value, "columns", ())))
        if is_dask_collection(value):
            return tokenize(value)
        if isinstance(value, xr.Dataset | xr.DataArray):
            return self._value(value.to_dict(data="array"))
        return self._reduced(value)

    def _mapping(self, mapping: Mapping[Any, Any]) -> object:
        by_key = {self._value(key): item for key, item in mapping.items()}
        return [(key, self._value(by_key[key])) for key in sorted(by_key)]

    def _reduced(self, value: Any) -> object:
        """Whatever pickle would keep of it."""
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return recipe
        items = [list(part or ()) for part in recipe[3:5]]  # those of a list, and of a dict
        return [self._value(part) for part in (*recipe[:3], *items)]


def _closed_over(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, box in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = box.cell_contents
        except ValueError:  # not assigned yet
            continue
    return found


def fingerprint(functions: Iterable[Callable[..., Any]]) -> list[list[str]]:
    """A [label, digest] for each function's code and defaults, and for each value that it uses."""
    return [[label, digest] for label, digest in _Walk(functions).parts.items()]


def changed_parts(before: list[list[str]], after: list[list[str]]) -> list[str]:
    """Their labels. A function that has only been renamed is no change."""
    if [digest for _, digest in before] == [digest for _, digest in after]:
        return []
    old = {part[0]: part[1] for part in before}
    new = {part[0]: part[1] for part in after}
    changed = [label for label in old | new if old.get(label) != new.get(label)]
    return changed or [f"{CODE_LABEL} it"]  # the same parts, in another order
