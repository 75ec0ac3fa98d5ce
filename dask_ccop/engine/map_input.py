"""Getting a map's input to the workers, and refusing input that has changed.

Where blocks would each read much more than their own sites, workers first copy the input to
scratch, rearranged by site. That reads it once, and the copy goes when the run ends.
"""

import contextlib
import copy
import logging
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from distributed import Client, Future
from tqdm import tqdm

from dask_ccop.common.arrays import Floats
from dask_ccop.common.retries import with_retries
from dask_ccop.data.sites.base import Portion, Sites
from dask_ccop.data.sites.checksums import as_stored
from dask_ccop.engine.liveness import Reminder, worker_threads
from dask_ccop.engine.plan import Plan
from dask_ccop.errors import RunError, StoreError
from dask_ccop.store import keys
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.encoding import digest
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import indices
from dask_ccop.study.cells import Cell
from dask_ccop.study.variables import variables

_POLL_SECONDS = 0.1
_COPIES = f"{keys.SCRATCH}/input/"

_log = logging.getLogger(__name__)


def _sites(plan: Plan) -> Sites | None:
    """The cells of a sweep share them."""
    return next(iter(plan.cells.values())).source.sites


def _stored_checksums(files: Files, plan: Plan, sites: Sites) -> Floats:
    """NaN at the sites that no cell has finished."""
    found = np.full(list(sites.sizes.values()), np.nan)
    for name, progress in plan.progress.cells.items():
        wanted = [one for one in variables(plan.cells[name]) if one.name == "checksum"]
        stored = BlockFiles(files, progress.place, wanted, {})
        for index in indices(progress.done):
            if (values := stored.read(index)) is not None:
                runs = [progress.blocks.selection(index)[dim] for dim in sites.sizes]
                own = values.arrays["checksum"][0][tuple(slice(len(run)) for run in runs)]
                found[np.ix_(*runs)] = np.fmax(found[np.ix_(*runs)], own)
    return found


def require_same_input(files: Files, plan: Plan) -> None:
    sites = _sites(plan)
    if sites is None or not plan.progress.done:
        return
    stored = _stored_checksums(files, plan, sites)
    sums = np.zeros(stored.size, np.uint64)
    for part in sites.checksum_parts(np.isfinite(stored)):
        numbers, added = part.compute()
        sums[numbers] += added
    changed = np.argwhere(np.isfinite(stored) & (stored != as_stored(sums).reshape(stored.shape)))
    if len(changed):
        places = zip(sites.sizes, changed[0], strict=True)
        first = ", ".join(f"{dim} {place}" for dim, place in places)
        raise StoreError(
            f"{files} holds a different study: the input data have changed at {len(changed):,} "
            f"site(s), the first at position {first}. Choose another store, or undo the change."
        )


@dataclass(frozen=True)
class _ScratchInStore:
    files: Files
    prefix: str

    def put(self, name: str, content: bytes) -> None:
        self.files.put(self.prefix + name, content)

    def part(self, name: str, start: int, stop: int) -> bytes:
        content = self.files.get_range(self.prefix + name, start, stop)
        if len(content) != stop - start:
            raise OSError(f"{self.prefix}{name} has been cut short")
        return content


def portions_to_copy(plan: Plan) -> list[Portion]:
    sites = _sites(plan)
    if sites is None or not plan.tasks:
        return []
    unfinished = (name for name in plan.cells if plan.missing(name))
    wanted = np.ones(list(sites.sizes.values()), bool)
    shapes = (plan.manifest.blocks(name).chunks for name in unfinished)
    return max((sites.portions(shape, wanted) for shape in shapes), key=len)


def _copy(portion: Portion, scratch: _ScratchInStore) -> None:
    with_retries(lambda: scratch.put(portion.name, portion.content()))


class MapInput:
    """For any study but a map, it does nothing."""

    def __init__(self, files: Files, claim: str, plan: Plan) -> None:
        self._plan = plan
        self._portions = portions_to_copy(plan)
        self._scratch = _ScratchInStore(files, f"{_COPIES}{digest(claim.encode())}/")

    def cells(self) -> Mapping[str, Cell]:
        """As the workers are to have them."""
        if not self._portions:
            return self._plan.cells
        source = copy.copy(next(iter(self._plan.cells.values())).source)
        assert source.sites is not None
        source.sites = source.sites.staged(self._portions, self._scratch)
        return {name: replace(cell, source=source) for name, cell in self._plan.cells.items()}

    @contextlib.contextmanager
    def copied(self, client: Client, progress: bool) -> Iterator[None]:
        if not self._portions:
            yield
            return
        files = self._scratch.files
        files.clear(_COPIES)  # what a killed run left
        self._require_space()
        try:
            with tqdm(total=len(self._portions), unit="portion", disable=not progress) as bar:
                bar.set_description("Arranging the input by site")
                for portion in self._portions:
                    if portion.is_local:
                        _copy(portion, self._scratch)
                        bar.update()
                self._copy_on(client, [one for one in self._portions if not one.is_local], bar)
            yield
        finally:
            with contextlib.suppress(OSError):
                files.clear(self._scratch.prefix)

    def _require_space(self) -> None:
        files = self._scratch.files
        needed = sum(portion.nbytes for portion in self._portions)
        free = files.free_bytes()
        if free is not None and needed > free:
            raise StoreError(
                f"Arranging the input by site needs {needed / 1e9:,.3g} GB at {files} while the "
                f"run lasts, and the disk has {free / 1e9:,.3g} GB free. Use another disk, or a "
                "file whose chunks each hold a few sites."
            )

    def _copy_on(self, client: Client, portions: Sequence[Portion], bar: Any) -> None:
        names = [f"copy_input-{uuid.uuid4().hex}" for _ in portions]
        running = set(client.map(_copy, portions, key=names, scratch=self._scratch))
        waiting = Reminder()
        try:
            while running:
                time.sleep(_POLL_SECONDS)
                if not worker_threads(client) and waiting.is_due():
                    _log.warning("The cluster has no workers. Waiting for one.")
                for future in [one for one in running if one.done()]:
                    _require_copied(future)
                    running.remove(future)
                    future.release()  # or it would run again if its worker died
                    bar.update()
        finally:
            for future in running:
                future.release()


def _require_copied(future: "Future[Any]") -> None:
    if future.status == "cancelled":
        raise RunError("The run's tasks were cancelled on the scheduler.")
    if future.status == "error":
        raise RunError(f"A worker could not arrange the input by site: {future.exception()}.")
