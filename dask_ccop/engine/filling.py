"""Carrying out a plan, on a store that has been claimed."""

import json
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace

from distributed import Client
from tqdm import tqdm

from dask_ccop._version import __version__
from dask_ccop.common.arrays import Bools
from dask_ccop.engine.partial_block import SAVE_SECONDS
from dask_ccop.engine.plan import Plan
from dask_ccop.engine.shipping import is_shipped
from dask_ccop.engine.task_inputs import BlockTask, TaskContext
from dask_ccop.engine.task_window import TaskWindow
from dask_ccop.errors import RunError
from dask_ccop.store import keys
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.encoding import digest
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import forget_block, indices
from dask_ccop.store.manifest import package_versions
from dask_ccop.store.skeleton import publish
from dask_ccop.study.block_sizes import estimated_seconds
from dask_ccop.study.variables import variables

_log = logging.getLogger(__name__)


class StoreFiller:
    """Cells that move to larger blocks do so in three steps, and a kill in any loses nothing.

    The manifest notes the growth, while the store stays as it was. Workers fill the new blocks
    that hold old replicates. Only then does the metadata change over, and the old files go.
    """

    def __init__(self, files: Files, claim: str, plan: Plan, timeout: float | None) -> None:
        self._files = files
        self._claim = claim
        self._plan = plan
        self._timeout = timeout
        self._copying = {name: plan.copying(name) & plan.wanted(name) for name in plan.moving}
        self._copies_left = sum(int(mask.sum()) for mask in self._copying.values())

    def _require_claim(self) -> None:
        if self._files.get(self._claim) is None:
            raise RunError(f"Another run has taken {self._files} over.")

    def lay_out(self) -> None:
        plan = self._plan
        self._require_claim()
        if not plan.moving:
            publish(self._files, plan.manifest, plan.cells)
            self._clear_strays()
            return
        _log.info("Moving the stored replicates into larger chunks, to keep the files few.")
        if plan.progress.strays:  # the keys of an older generation are about to be used again
            growth = None if plan.stored is None else plan.stored.growth
            publish(self._files, replace(plan.interim(), growth=growth), plan.cells)
            self._clear_strays()
        publish(self._files, plan.interim(), plan.cells)
        if not self._copies_left:
            self._change_over()

    def _change_over(self) -> None:
        plan = self._plan
        self._require_claim()
        publish(self._files, plan.manifest, plan.cells)
        for name in plan.moving:
            self._clear(plan.progress.cells[name].place.prefixes())

    def _clear_strays(self) -> None:
        self._clear(sorted(self._plan.progress.strays, reverse=True))

    def _clear(self, prefixes: list[str]) -> None:
        for prefix in prefixes:
            self._files.clear(prefix)

    def _context(self, name: str) -> TaskContext:
        plan = self._plan
        cell = plan.cells[name]
        target = BlockFiles(
            self._files, plan.targets[name].place, variables(cell), cell.whole_sizes
        )
        former = None
        if name in self._copying:
            former = replace(target, place=plan.progress.cells[name].place)
        return TaskContext(
            target=target,
            claim=self._claim,
            version=__version__,
            origin=digest(json.dumps([plan.code.get(name), package_versions()]).encode()),
            is_shipped=is_shipped(cell),
            runs_user_code=bool(cell.functions),
            is_slow=estimated_seconds(cell, target.place.blocks.chunks) > SAVE_SECONDS,
            timeout=self._timeout,
            retry_failed=plan.retry_failed,
            former=former,
        )

    def _cell_tasks(self, name: str, blocks: Bools, copies: bool) -> Iterator[BlockTask]:
        context = self._context(name)
        target = self._plan.targets[name]
        for index in indices(blocks):
            if target.recorded[index] and not target.done[index]:  # one of its chunks has gone
                forget_block(self._files, target.place, index)
            yield BlockTask(context, index, copies)

    def _tasks(self) -> Iterator[BlockTask]:
        rest = {name: self._plan.wanted(name) for name in self._plan.cells}
        for name, blocks in self._copying.items():
            rest[name] &= ~blocks
            yield from self._cell_tasks(name, blocks, copies=True)
        for name, blocks in rest.items():
            yield from self._cell_tasks(name, blocks, copies=False)

    def compute(self, client: Client, progress: bool) -> None:
        plan = self._plan
        with tqdm(
            total=plan.total,
            initial=plan.total - plan.tasks,
            unit="block",
            smoothing=0.05,
            disable=not progress,
            # A log file gets a line now and then, and not ten a second.
            mininterval=0.1 if sys.stderr.isatty() else 5,
        ) as bar:

            def on_done(task: BlockTask, has_failures: bool) -> None:
                plan.targets[task.context.cell].note(task.block, has_failures)
                bar.update()
                if task.copies:
                    self._copies_left -= 1
                    if not self._copies_left:
                        self._change_over()

            TaskWindow(client, self._claim, on_done, self._timeout is not None).run(self._tasks())
        self._files.clear(f"{keys.DRAFTS}/")  # any that a kill left after its block was written
