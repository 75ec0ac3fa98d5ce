"""Telling the user's own modules from installed libraries."""

import functools
import site
import sysconfig
from pathlib import Path
from types import ModuleType


@functools.cache
def _libraries() -> list[str]:
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


@functools.cache
def _is_installed(file: str) -> bool:
    """It is asked of every imported module, for each run that ships code."""
    path = Path(file).absolute()
    return "site-packages" in path.parts or any(map(path.is_relative_to, _libraries()))


def home(module: ModuleType | None) -> Path | None:
    """The folder on the import path that holds a module of the user's own."""
    file = getattr(module, "__file__", None)
    if module is None or not isinstance(file, str) or not file.endswith(".py"):
        return None
    if module.__name__.partition(".")[0] == "dask_ccop" or _is_installed(file):
        return None
    path = Path(file).absolute()
    depth = module.__name__.count(".") + (path.name == "__init__.py")
    return path.parents[min(depth, len(path.parents) - 1)]
