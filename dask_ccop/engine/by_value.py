"""Sending the user's code by value, since workers cannot import what lies beside a script.

Plain pickle, and so multiprocessing, sends a function as its module and name, and checks that
importing those gives the same object. So whatever has travelled is put there on arrival.
"""

import contextlib
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from dask_ccop.engine.own_code import home

# By the name of a module: those of its members that have travelled.
_Members = dict[str, dict[str, Any]]


def _homes(functions: Iterable[Callable[..., Any]]) -> set[Path]:
    owners = (getattr(getattr(one, "func", one), "__module__", "") for one in functions)
    return {found for name in owners if (found := home(sys.modules.get(name)))}


@contextlib.contextmanager
def _sent_whole(homes: set[Path]) -> Iterator[None]:
    # This list is undocumented. Without it ours cannot be told from the user's, so all stay.
    registered = getattr(cloudpickle, "list_registry_pickle_by_value", None)
    already = registered() if registered else set()
    own = [
        module
        for name, module in list(sys.modules.items())
        if homes and name not in already and home(module) in homes and module.__name__ == name
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own if registered else ():
            cloudpickle.unregister_pickle_by_value(module)


class _NotingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.members: _Members = {}

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and isinstance(thing, FunctionType | type):
            self._note(thing)
        return reduced

    def _note(self, thing: FunctionType | type) -> None:
        module, name = thing.__module__, thing.__qualname__
        is_own = module == "__main__" or home(sys.modules.get(module))
        if is_own and name.isidentifier() and getattr(sys.modules[module], name, thing) is thing:
            members = self.members.setdefault(module, {})
            members.setdefault(name, thing)
            # A spawned process finds the script's functions by running it again.
            if module == "__main__" and "__file__" in getattr(thing, "__globals__", ()):
                members["__file__"] = thing.__globals__["__file__"]  # type: ignore[union-attr]


def pickled_by_value(things: Sequence[Any], functions: Iterable[Callable[..., Any]]) -> list[bytes]:
    """With the modules of these functions, and those beside them. `pickle.loads` reads each."""
    homes = _homes(functions)
    contents = []
    with _sent_whole(homes):
        for thing in things:
            file = io.BytesIO()
            pickler = _NotingPickler(file)
            pickler.dump(thing)
            pickler.dump(({k: dict(v) for k, v in pickler.members.items()}, sorted(homes)))
            contents.append(file.getvalue())
    return contents


class _TravelledLoader(Loader):
    """The module's own file runs first if it is here, since not all of it may have travelled."""

    def __init__(self, own: Loader | None, members: _Members) -> None:
        self._own = own
        self._members = members

    def exec_module(self, module: ModuleType) -> None:
        if self._own is not None:
            self._own.exec_module(module)
        vars(module).update(self._members.get(module.__name__, {}))


class _TravelledModules(MetaPathFinder):
    def __init__(self) -> None:
        self.members: _Members = {}

    def find_spec(self, name: str, path: Sequence[str] | None, *_: Any) -> ModuleSpec | None:
        if not any(f"{module}.".startswith(f"{name}.") for module in self.members):
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        spec.loader = _TravelledLoader(spec.loader, self.members)
        return spec


_travelled = _TravelledModules()


def loaded_as_if_imported(content: bytes) -> Any:
    """For a process that serves one run, since this changes what its imports give."""
    unpickler = pickle.Unpickler(io.BytesIO(content))
    thing = unpickler.load()
    members, homes = unpickler.load()
    sys.path += [str(folder) for folder in homes if str(folder) not in sys.path]
    if _travelled not in sys.meta_path:
        sys.meta_path.insert(0, _travelled)
    _travelled.members.update(members)
    for name in members.keys() & sys.modules.keys():
        vars(sys.modules[name]).update(members[name])
    return thing
