"""A block that is being put together from single units, and its draft in the store."""

import base64
import time
from typing import Any

import numpy as np

from dask_ccop.engine.task_inputs import BlockTask
from dask_ccop.store import keys
from dask_ccop.store.block_values import BlockValues
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.encoding import decode_chunk, digest, encode_chunk, seal, unseal
from dask_ccop.study.layout import Unit, part_of, units_of

# A stop then loses less than twice this, or one unit if that takes longer.
SAVE_SECONDS = 20.0


class PartialBlock:
    """It is saved now and then, since it may outlast its worker or its run."""

    def __init__(self, task: BlockTask, outline: BlockValues | None) -> None:
        """A map's `outline` has what is known of its sites before any is fitted."""
        self._context = task.context
        self._place = task.context.target.place
        name = self._place.record_key(keys.DONE, task.block)
        self._key = keys.join(keys.DRAFTS, digest(name.encode()))
        self._saved_at = time.monotonic()
        self._is_saved = False
        self._index = task.block
        self._selection = self._place.blocks.padded().selection(task.block)
        self._units = units_of(self._selection, self._place.site_dims)
        self.values = outline or task.context.target.blank(task.block)
        self._finished: set[Unit] = set()
        if outline:
            self._finished = {one for one in self._units if not self._item(outline, "rows", one)}
        # The units that were running when earlier workers of this run died, if those were watched.
        self.suspects: list[Unit] = []

    def missing(self) -> list[Unit]:
        return [unit for unit in self._units if unit not in self._finished]

    def _part(self, name: str, unit: Unit) -> tuple[slice, ...]:
        return part_of(unit, self._place.dims[name], self._selection, self._place.site_dims)

    def _item(self, values: BlockValues, name: str, unit: Unit) -> Any:
        return values.arrays[name][self._part(name, unit)].item()

    def add(self, unit: Unit, values: BlockValues) -> None:
        for name, own in values.arrays.items():
            self.values.arrays[name][self._part(name, unit)] = own
        self.values.errors.update(values.errors)
        self._finished.add(unit)

    def _adopt(self, source: BlockValues, units: list[Unit], with_failures: bool) -> None:
        for unit in units:
            errors = {unit: source.errors[unit]} if unit in source.errors else {}
            if with_failures or not errors:
                arrays = {name: one[self._part(name, unit)] for name, one in source.arrays.items()}
                self.add(unit, BlockValues(arrays, errors))

    def take_from(self, source: BlockFiles) -> None:
        """What finished blocks hold of it, whatever their shape."""
        stored = self._context.target.blank(self._index)
        whole = source.copy_to(stored, self._selection)
        if self._place.site_dims:
            held = [unit for unit in self.missing() if self._item(stored, "rows", unit) >= 0]
        else:
            held = [unit for unit in self.missing() if unit.replicate in whole]
        self._adopt(stored, held, with_failures=not self._context.retry_failed)

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at > SAVE_SECONDS and bool(self.missing())

    def save(self, running: Unit | None = None) -> None:
        suspects = self.suspects if running is None else [*self.suspects, running]
        document: dict[str, Any] = {
            "claim": self._context.claim,
            "origin": self._context.origin,
            "arrays": {
                name: base64.b64encode(encode_chunk(values, values.shape, None)).decode()
                for name, values in self.values.arrays.items()
            },
            "errors": {unit.key: error for unit, error in self.values.errors.items()},
            "finished": [unit.key for unit in sorted(self._finished)],
            "suspects": [unit.key for unit in suspects],
        }
        self._context.target.files.put(self._key, seal(document))
        self._saved_at = time.monotonic()
        self._is_saved = True

    def restore(self) -> None:
        """Take up the draft, unless it was made by other code or from other input."""
        document = unseal(self._context.target.files.get(self._key))
        if document is None:
            return
        self._is_saved = True
        if document["origin"] != self._context.origin:
            return
        arrays = {
            name: decode_chunk(base64.b64decode(document["arrays"][name]), one.shape, one.dtype)
            for name, one in self.values.arrays.items()
        }
        is_map = bool(self._place.site_dims)
        if is_map and not np.array_equal(arrays["checksum"], self.values.arrays["checksum"]):
            return
        errors = {Unit.from_key(key): error for key, error in document["errors"].items()}
        is_own = document["claim"] == self._context.claim
        self._adopt(
            BlockValues(arrays, errors),
            list(map(Unit.from_key, document["finished"])),
            with_failures=is_own or not self._context.retry_failed,
        )
        if is_own:
            self.suspects = list(map(Unit.from_key, document["suspects"]))

    def discard(self) -> None:
        if self._is_saved:
            self._context.target.files.delete(self._key)
