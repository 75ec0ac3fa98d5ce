"""What a worker does with a block: compute what the store lacks of it, and write it."""

import contextlib
import functools
import threading
import time
from collections.abc import Iterator

from dask_ccop._version import __version__
from dask_ccop.common.retries import with_retries
from dask_ccop.engine.isolation import borrowed_child
from dask_ccop.engine.partial_block import PartialBlock
from dask_ccop.engine.supervisor import UnitSupervisor
from dask_ccop.engine.task_inputs import BlockTask, TaskContext, cell_of
from dask_ccop.engine.unit_work import SiteWork, UnitWork, unit_work
from dask_ccop.errors import CcopError, MachineError, RunError, is_machine_error
from dask_ccop.store import keys
from dask_ccop.store.block_values import BlockValues
from dask_ccop.store.ledger import forget_block
from dask_ccop.study.block import compute_block
from dask_ccop.study.layout import Unit

# By thread: the run's claim, what is being computed, and since when.
_activities: dict[int, tuple[str, str, float]] = {}


def activities(claim: str) -> list[tuple[float, str]]:
    """What this worker is computing for a run, and for how many seconds it has been."""
    now = time.monotonic()
    return [(now - start, what) for run, what, start in list(_activities.values()) if run == claim]


@contextlib.contextmanager
def _computing(context: TaskContext, what: str) -> Iterator[None]:
    """Name what this thread does, both in `activities` and in a machine's error."""
    _activities[threading.get_ident()] = context.claim, what, time.monotonic()
    try:
        yield
    except MachineError as error:
        raise MachineError(f"A worker could not compute {what}: {error}.") from None
    except Exception as error:
        if not is_machine_error(error):
            raise
        cause = f"{type(error).__name__}: {error}"
        raise MachineError(f"A worker could not compute {what}: {cause}.") from None
    finally:
        del _activities[threading.get_ident()]


def _require_claim(context: TaskContext) -> None:
    files = context.target.files
    if files.get(context.claim) is None:
        raise RunError(
            f"A worker cannot see this run's claim on {files}. Either it does not share that "
            "storage, or another run has taken the store over."
        )


def _whole_block(task: BlockTask) -> BlockValues:
    # Whole runs of replicates make a chunk's bytes independent of the store's length. Growth
    # then rewrites nothing, and a late write by a dead run's worker changes nothing.
    blocks = task.context.target.place.blocks.padded()
    with _computing(task.context, task.describe()):
        return BlockValues.of(
            with_retries(lambda: compute_block(cell_of(task.context), blocks, task.block))
        )


class _InThisThread:
    """Computes the units of a block that needs no supervisor."""

    def __init__(self, task: BlockTask) -> None:
        self._task = task

    @functools.cached_property
    def _work(self) -> UnitWork:
        context = self._task.context
        return unit_work(cell_of(context), context.target.place.blocks, self._task.block)

    def outline(self) -> BlockValues:
        work = with_retries(lambda: self._work)
        assert isinstance(work, SiteWork)
        return work.outline()

    def compute(self, unit: Unit, partial: PartialBlock) -> BlockValues:
        return with_retries(lambda: self._work.compute(unit))


def _begun(task: BlockTask, outline: BlockValues | None, is_retry: bool) -> PartialBlock:
    """With whatever the store already has of the block."""
    context = task.context
    partial = PartialBlock(task, outline)
    partial.restore()
    if is_retry:
        partial.take_from(context.target)
    elif task.copies and context.former is not None:
        partial.take_from(context.former)
    return partial


def _unit_by_unit(task: BlockTask, is_retry: bool) -> PartialBlock:
    context = task.context
    with contextlib.ExitStack() as stack:
        computer: UnitSupervisor | _InThisThread = _InThisThread(task)
        if task.is_isolated:
            computer = UnitSupervisor(task, stack.enter_context(borrowed_child(context.claim)))
        with _computing(context, task.describe()):
            outline = computer.outline() if context.target.place.site_dims else None
        partial = with_retries(lambda: _begun(task, outline, is_retry))
        for unit in partial.missing():
            with _computing(context, context.describe(unit)):
                partial.add(unit, computer.compute(unit, partial))
            if partial.is_due():
                with_retries(lambda: _require_claim(context))
                with_retries(partial.save)
    return partial


def _write(task: BlockTask, values: BlockValues, is_retry: bool) -> str:
    target = task.context.target
    _require_claim(task.context)
    if is_retry:  # or a kill would leave a record that vouches for other chunks
        forget_block(target.files, target.place, task.block)
    return target.write(task.block, values)


def _run_block(task: BlockTask) -> str:
    """Returns the outcome that the store records: `keys.DONE` or `keys.FAILED`."""
    context = task.context
    if context.version != __version__:
        raise RunError(
            f"A worker has dask-ccop {__version__}, and the driver has {context.version}."
        )
    with_retries(lambda: _require_claim(context))
    # Dask repeats a task whose worker died before it could report.
    outcome = with_retries(lambda: context.target.outcome(task.block))
    is_retry = outcome == keys.FAILED and context.retry_failed
    if outcome is not None and not is_retry:
        return outcome
    if not (task.is_isolated or task.copies or is_retry or context.is_slow):
        values = _whole_block(task)
        return with_retries(lambda: _write(task, values, is_retry))
    partial = _unit_by_unit(task, is_retry)
    outcome = with_retries(lambda: _write(task, partial.values, is_retry))
    with_retries(partial.discard)
    return outcome


class SomeFailed:
    """The result of a block with failed units. A future tells its type without a transfer."""


def run_block(task: BlockTask) -> SomeFailed | None:
    try:
        return SomeFailed() if _run_block(task) == keys.FAILED else None
    except MachineError:
        raise
    except CcopError as error:
        raise RunError(str(error)) from None
    except OSError as error:
        raise MachineError(f"Cannot write to {task.context.target.files}: {error}.") from None
    except MemoryError:
        raise MachineError("A worker ran out of memory. Give each one more.") from None
