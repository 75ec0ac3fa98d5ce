"""Whether a store has got further between two looks at it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Self

from dask_ccop.store import keys, ledger
from dask_ccop.store.encoding import unseal
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import read_manifest


def _has_risen(now: Mapping[str, int], before: Mapping[str, int]) -> bool:
    return any(count > before.get(name, 0) for name, count in now.items())


@dataclass
class Headway:
    """Only counts are compared. A draft's bytes change with each run, whether it gains or not."""

    # Finished blocks, for each cell and size of block, since a growth may change the size.
    blocks: dict[str, int] = field(default_factory=dict)
    failures: set[tuple[str, Hashable]] = field(default_factory=set)
    # By draft: the replicates or sites that it holds, and those of them that did not fail.
    drafted: dict[str, int] = field(default_factory=dict)
    drafted_well: dict[str, int] = field(default_factory=dict)
    description: str = "no block is done"

    @classmethod
    def of(cls, files: Files) -> Self:
        headway = cls()
        if (manifest := read_manifest(files)) is None:
            return headway
        progress = ledger.scan(files, manifest)
        headway.description = f"{progress.done:,} of {progress.total:,} blocks are done"
        for cell in [*progress.cells.values(), *progress.growing.values()]:
            headway.blocks[cell.place.record_prefix(keys.DONE)] = int(cell.done.sum())
        for name, cell in progress.cells.items():
            headway.failures |= {(name, unit) for unit in ledger.read_errors(files, cell)}
        for key in files.list(keys.DRAFTS):
            if (draft := unseal(files.get(key))) is not None:
                headway.drafted[key] = len(draft["finished"])
                headway.drafted_well[key] = len(draft["finished"]) - len(draft["errors"])
        return headway

    def is_beyond(self, earlier: Self) -> bool:
        return (
            _has_risen(self.blocks, earlier.blocks)
            or _has_risen(self.drafted, earlier.drafted)
            or self.may_have_mended(earlier)
        )

    def may_have_mended(self, earlier: Self) -> bool:
        """Whether a failure has gone, or a draft, which may be a retry's, has gained a result."""
        return bool(earlier.failures - self.failures) or _has_risen(
            self.drafted_well, earlier.drafted_well
        )
