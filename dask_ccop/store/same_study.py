"""Refusing a study that differs from the one that a store holds, and saying what to do."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from dask_ccop.errors import StoreError
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import Manifest, identity

# Keys of a cell's record.
_WHAT_IS_STORED = {"measures", "band", "rho_band_rule", "copula", "test"}
_HOW_IT_IS_FITTED = {"estimator", "labels", "margins_rule"}
_NEW_STORE = (
    "a new store: with the same seed it has the same samples, so the two can be compared "
    "replicate by replicate."
)


def _differences(stored: Any, wanted: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in sorted(stored.keys() | wanted.keys()):
            yield from _differences(stored.get(key), wanted.get(key), f"{path}.{key}".lstrip("."))
    elif stored != wanted:
        if path in ("data.fingerprint", "simulation.generator"):
            yield f"the input data have changed ({path} differs)"
        elif path == "estimator.fingerprint":
            yield "the estimator's function gives other values"
        elif stored is None and path == "data.clocks":
            yield "its dates are in UTC, and here they keep their own zone (data.clocks)"
        else:
            was, now = (
                "absent" if one is None else json.dumps(one)[:80] for one in (stored, wanted)
            )
            yield f"{path} is {was} in the store and {now} here"


def _advice(stored: Mapping[str, Any], name: str, cells: Mapping[str, Any]) -> str:
    """People change measures and estimators on purpose, in the hope of adding to a store."""
    has_become_a_sweep = not name and name not in cells
    wanted = next(iter(cells.values())) if has_become_a_sweep else cells.get(name, stored)
    before, after = identity(stored), identity(wanted)
    changed = {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}
    if changed and changed <= _WHAT_IS_STORED:
        return (
            "A store keeps no fits, so it cannot gain or lose a measure, a band or a test. Run "
            f"this study into {_NEW_STORE} To go on with this store, undo the change."
        )
    if not changed or not changed <= _WHAT_IS_STORED | _HOW_IT_IS_FITTED:
        return "Choose another store, or undo the change."
    if name:
        return (
            "To add an estimator, undo the change, and give the new one a name of its own in "
            "[sweep.estimator]. Or choose another store."
        )
    return (
        "Only a store that began as a sweep, as with [sweep.estimator.NAME], can gain an "
        f"estimator. Run the new one into {_NEW_STORE} To go on with this store, undo the change."
    )


def require_same_study(files: Files, manifest: Manifest, cells: Mapping[str, Any]) -> None:
    """A study may add cells to a sweep. Any other change is refused."""
    for name, stored in manifest.cells.items():
        if name in cells:
            found = list(_differences(identity(stored), identity(cells[name]), ""))
        elif name:
            found = ["this study has no such cell"]
        else:
            found = ["this one is a sweep, and the stored one is not"]
        if found:
            raise StoreError(
                f"{files} holds a different study{f' in the cell {name!r}' if name else ''}: "
                f"{'; '.join(found)}. {_advice(stored, name, cells)}"
            )
