"""The modules that earlier pickles name, and that no longer exist.

Pickles of 0.1.0, and studies, simulations and test results of 0.2.0, named internal classes.
Importing such a module gives one in which every class is a stand-in from `pickles`. So no real
module may ever take one of these paths. The package imports this file, so it must stay light.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each with all that lay under it.
FORMER_MODULES = (
    *("_streams", "baselines", "degrees", "ecbc", "estimators", "families", "inputs", "measures"),
    *("simulation", "sites", "sources", "tables"),
    *("model.api", "model.copula", "model.estimator", "model.fits", "model.grid", "model.level"),
    *("model.observations", "model.projection"),
    *("study.cell", "study.grids", "study.study", "study.table_source"),
)


def _stand_in(name: str) -> Any:
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(name)
    return importlib.import_module("dask_ccop.compat.pickles").stand_in(name)


class _FormerModules:
    """Python's import system asks it last, once it has found no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not any(f"{name}.".startswith(f"dask_ccop.{former}.") for former in FORMER_MODULES):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks Python for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _stand_in


def serve_former_modules() -> None:
    sys.meta_path.append(_FormerModules())
