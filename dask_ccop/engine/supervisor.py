"""Telling a replicate or a site that hangs or crashes from a machine that does."""

import contextlib
import functools
import time
from operator import methodcaller
from typing import Any

import numpy as np
import psutil
from distributed import Reschedule, get_worker

from dask_ccop.common.retries import with_retries
from dask_ccop.engine import dask_internals
from dask_ccop.engine.isolation import Child, ChildLimits, Crashed, TimedOut
from dask_ccop.engine.partial_block import PartialBlock
from dask_ccop.engine.task_inputs import BlockTask, TaskContext, pickled_cell
from dask_ccop.errors import MachineError
from dask_ccop.store.block_values import BlockValues
from dask_ccop.study.layout import Unit

# A unit is to blame once it has done the same twice, the second time in a fresh process.
_TRIES = 2
# And, if it crashed, once one of this many others has been seen to finish.
_CONTROLS = 8
# Dask's default share of the memory limit, at which a nanny restarts its worker.
_NANNYS_FRACTION = 0.95
# Chosen: a child may take this much, however little its worker has left.
_LEAST_MEMORY = 2**29
# How often a task that waits for its child looks whether its run still has the store.
_CLAIM_SECONDS = 30.0


class _AbandonmentWatch:
    """Gives a task up when nobody waits for it, so that a hung replicate frees its thread.

    The worker knows at once. The run's claim shows it later, but without help from Dask.
    """

    def __init__(self, context: TaskContext) -> None:
        self._context = context
        self._worker = get_worker()
        self._is_cancelled = dask_internals.cancellation_check(self._worker)
        self._claim_read_at = time.monotonic()

    def _has_lost_claim(self) -> bool:
        if time.monotonic() - self._claim_read_at < _CLAIM_SECONDS:
            return False
        self._claim_read_at = time.monotonic()
        try:
            return self._context.target.files.get(self._context.claim) is None
        except OSError:  # the block's own writes report a failing store
            return False

    def check(self) -> None:
        is_closing = dask_internals.is_closing(self._worker)
        if is_closing or self._is_cancelled() or self._has_lost_claim():
            raise Reschedule


def _limits(context: TaskContext) -> ChildLimits:
    """A nanny does not count its worker's children, but a container or a Slurm job does."""
    worker = get_worker()
    whole = int(_NANNYS_FRACTION * dask_internals.memory_limit(worker))
    room = max(whole - psutil.Process().memory_info().rss, min(whole, _LEAST_MEMORY))
    share = room // dask_internals.thread_count(worker)
    return ChildLimits(context.timeout, room, share, _AbandonmentWatch(context).check)


class UnitSupervisor:
    """Has a child process compute the units of one block."""

    def __init__(self, task: BlockTask, child: Child) -> None:
        self._task = task
        self._cell = task.context.cell
        self._child = child
        self._limits = _limits(task.context)

    def _ask(self, question: methodcaller, is_timed: bool = True) -> Any:
        """Have the child call a method of the block's `UnitWork`."""
        context = self._task.context
        self._limits.check()
        request = context.target.place.blocks, self._task.block, question
        pickled = functools.partial(pickled_cell, context)
        limits = self._limits if is_timed else self._limits._replace(seconds=None)
        return with_retries(lambda: self._child.compute(self._cell, pickled, request, limits))

    def outline(self) -> BlockValues:
        try:
            return self._ask(methodcaller("outline"), is_timed=False)
        except Crashed as error:
            raise MachineError(f"{error} while it read the input") from None

    def compute(self, unit: Unit, partial: PartialBlock) -> BlockValues:
        if partial.suspects.count(unit) >= _TRIES:
            return self._failure(unit, Crashed("it killed its worker"))
        if self._task.kills:
            with_retries(lambda: partial.save(running=unit))
        for _ in range(_TRIES):
            try:
                values = self._ask(methodcaller("compute", unit))
            except (TimedOut, Crashed) as error:
                failure = error
                continue
            # A site that was refused has shown nothing of the machine.
            if not unit.site or not values.arrays["reason"].item():
                self._child.proven.add(self._cell)
            return values
        return self._failure(unit, failure)

    def _failure(self, unit: Unit, error: Exception) -> BlockValues:
        if isinstance(error, Crashed) and not self._others_finish(unit):
            others = "site" if unit.site else "replicate"
            raise MachineError(f"{error}, and so did each other {others} that was tried")
        kind = "TimeoutError" if isinstance(error, TimedOut) else "Crash"
        name = "The site" if unit.site else f"Replicate {unit.replicate}"
        message = f"{kind}: {name} was stopped: {error}."
        arrays = {"reason": np.array(message, object)} if unit.site else {}
        return BlockValues(arrays, {unit: message})

    def _others_finish(self, unit: Unit) -> bool:
        """A worker that is short of memory, or has a broken library, crashes on anything."""
        for other in range(_CONTROLS + 1):
            if self._cell in self._child.proven:
                break
            if unit != Unit(other):
                with contextlib.suppress(TimedOut, Crashed):
                    if self._ask(methodcaller("control", other)):
                        self._child.proven.add(self._cell)
        return self._cell in self._child.proven
