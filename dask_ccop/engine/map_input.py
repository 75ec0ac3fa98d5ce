"""Getting a map's input to the workers, and refusing input that has changed.

Where blocks would each read much more than their own sites, workers first copy those blocks' sites
to scratch, rearranged by site. The copy goes when the run ends. The same pass over the input takes
the checksums of the sites that are finished.
"""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from distributed import Client
from tqdm import tqdm

from dask_ccop.common.arrays import Floats
from dask_ccop.common.retries import with_retries
from dask_ccop.data.sites.base import Portion, Reading, Sites
from dask_ccop.data.sites.checksums import Sums, Words, as_stored
from dask_ccop.engine.input_tasks import InputTasks
from dask_ccop.engine.liveness import worker_threads
from dask_ccop.engine.map_progress import sites_of, stored_checksums, wanted_sites
from dask_ccop.engine.plan import Plan
from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.encoding import digest
from dask_ccop.store.files import Files
from dask_ccop.study.cells import Cell

_COPIES = f"{keys.SCRATCH}/input/"
# A rough timing of one core that decompresses a file, and takes its checksums.
_VALUES_A_SECOND = 2e7
# Chosen. A task adds up the sums of several readings, each of which may have one for every site.
_MOST_READINGS_IN_A_TASK = 8
_TASKS_PER_THREAD = 8


def checking_seconds(plan: Plan) -> float:
    """At most how long one core would take to compare the input with what is stored."""
    sites = sites_of(plan)
    if sites is None or not plan.progress.done:
        return 0.0
    columns = len(sites.schema.columns)
    return math.prod(sites.sizes.values()) * sites.most_rows * columns / _VALUES_A_SECOND


def portions_to_copy(plan: Plan) -> list[Portion]:
    sites = sites_of(plan)
    if sites is None or not plan.tasks:
        return []
    wanted = wanted_sites(plan, sites)
    shapes = (plan.manifest.blocks(name).chunks for name in plan.cells if plan.missing(name))
    return max((sites.portions(shape, wanted) for shape in shapes), key=len)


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


def _read_one(reading: Reading, scratch: _ScratchInStore | None) -> Sums | None:
    content, sums = reading.compute()
    if content is not None:
        assert scratch is not None
        assert reading.name is not None
        scratch.put(reading.name, content)
    return sums


def _read(
    readings: Sequence[Reading], scratch: _ScratchInStore | None, sites: int
) -> tuple[int, Sums]:
    """Returns how many they were, and what they add to checksums together."""
    total = np.zeros(sites, np.uint64)
    for reading in readings:
        if sums := with_retries(functools.partial(_read_one, reading, scratch)):
            total[sums[0]] += sums[1]
    numbers = np.flatnonzero(total)
    return len(readings), (numbers, total[numbers])


def _batches(readings: Sequence[Reading], threads: int) -> Iterator[Sequence[Reading]]:
    step = len(readings) // (_TASKS_PER_THREAD * max(1, threads))
    step = min(max(1, step), _MOST_READINGS_IN_A_TASK)
    return (readings[start : start + step] for start in range(0, len(readings), step))


def _go_through(
    readings: Sequence[Reading],
    scratch: _ScratchInStore | None,
    sites: int,
    client: Client | None,
    bar: "tqdm[None]",
) -> Words:
    """The sums of all sites. Without a client, the driver reads everything."""
    total = np.zeros(sites, np.uint64)

    def add(result: tuple[int, Sums]) -> None:
        count, (numbers, added) = result
        total[numbers] += added
        bar.update(count)

    for reading in readings:
        if client is None or reading.is_local:
            add(_read([reading], scratch, sites))
    if client is not None and (portable := [one for one in readings if not one.is_local]):
        batches = _batches(portable, worker_threads(client))
        jobs = (functools.partial(_read, batch, scratch, sites) for batch in batches)
        InputTasks(client, add).run(jobs)
    return total


def _require_same(files: Files, sites: Sites, stored: Floats, sums: Words) -> None:
    changed = np.argwhere(np.isfinite(stored) & (stored != as_stored(sums).reshape(stored.shape)))
    if len(changed):
        places = zip(sites.sizes, changed[0], strict=True)
        first = ", ".join(f"{dim} {place}" for dim, place in places)
        raise StoreError(
            f"{files} holds a different study: the input data have changed at {len(changed):,} "
            f"site(s), the first at position {first}. Choose another store, or undo the change."
        )


def _bar(total: int, checks: bool, copies: bool, progress: bool) -> "tqdm[None]":
    title = "Checking the input"
    if copies:
        title = f"{title}, and arranging it by site" if checks else "Arranging the input by site"
    return tqdm(total=total, desc=title, unit="portion", disable=not (progress and total))


def require_same_input(
    files: Files, plan: Plan, connect: Callable[[], Client | None], progress: bool
) -> None:
    """It writes nothing. `connect` is called only if workers could help, and may give none."""
    sites = sites_of(plan)
    if sites is None or not plan.progress.done:
        return
    stored = stored_checksums(files, plan, sites)
    readings = sites.readings([], np.isfinite(stored))
    client = None if all(one.is_local for one in readings) else connect()
    with _bar(len(readings), True, False, progress) as bar:
        sums = _go_through(readings, None, stored.size, client, bar)
    _require_same(files, sites, stored, sums)


class MapInput:
    """For any study but a map, it does nothing."""

    def __init__(self, files: Files, claim: str, plan: Plan) -> None:
        self._files = files
        self._plan = plan
        self._sites = sites_of(plan)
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
    def prepared(self, client: Client, progress: bool) -> Iterator[None]:
        """Refuses input that has changed, and copies what the blocks to run need."""
        if self._portions:
            self._files.clear(_COPIES)  # what a killed run left
            self._require_space()
        try:
            if self._sites is not None:
                self._prepare(self._sites, client, progress)
            yield
        finally:
            if self._portions:
                with contextlib.suppress(OSError):
                    self._files.clear(self._scratch.prefix)

    def _prepare(self, sites: Sites, client: Client, progress: bool) -> None:
        stored = stored_checksums(self._files, self._plan, sites)
        checked = np.isfinite(stored)
        readings = sites.readings(self._portions, checked)
        with _bar(len(readings), bool(checked.any()), bool(self._portions), progress) as bar:
            sums = _go_through(readings, self._scratch, stored.size, client, bar)
        _require_same(self._files, sites, stored, sums)

    def _require_space(self) -> None:
        needed = sum(portion.nbytes for portion in self._portions)
        free = self._files.free_bytes()
        if free is not None and needed > free:
            raise StoreError(
                f"Arranging the input by site needs {needed / 1e9:,.3g} GB at {self._files} while "
                f"the run lasts, and the disk has {free / 1e9:,.3g} GB free. Use another disk, or "
                "a file whose chunks each hold a few sites."
            )
