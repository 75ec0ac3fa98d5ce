"""Writing a block's values, and reading them back."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product

from dask_ccop.store import keys
from dask_ccop.store.block_values import BlockValues, errors_from_record, errors_to_record
from dask_ccop.store.encoding import decode_chunk, digest, encode_chunk, seal, unseal
from dask_ccop.store.files import TRANSFERS, Files
from dask_ccop.store.placement import Placement
from dask_ccop.study.layout import Index, Selection, Variable


@dataclass(frozen=True)
class BlockFiles:
    files: Files
    place: Placement
    variables: Sequence[Variable]
    whole_sizes: Mapping[str, int]

    def chunk_shape(self, variable: Variable) -> list[int]:
        lengths = {**self.place.blocks.chunks, **self.whole_sizes}
        return [lengths[dim] for dim in variable.dims]

    def owned(self, index: Index) -> Iterator[tuple[Variable, str]]:
        """The variables that a block writes, with the key of each one's chunk."""
        for variable in self.variables:
            if (chunk := self.place.blocks.chunk_of(variable.dims, index)) is not None:
                yield variable, self.place.chunk_key(variable.name, chunk)

    def blank(self, index: Index) -> BlockValues:
        selection = self.place.blocks.padded().selection(index)
        lengths = {dim: len(run) for dim, run in selection.items()} | dict(self.whole_sizes)
        return BlockValues({v.name: v.blank(lengths) for v, _ in self.owned(index)}, {})

    def outcome(self, index: Index) -> str | None:
        for outcome in keys.OUTCOMES:
            if self.files.get(self.place.record_key(outcome, index)) is not None:
                return outcome
        return None

    def write(self, index: Index, values: BlockValues) -> str:
        """The chunks, and then their record. Repeating it writes the same bytes again."""
        digests = {}
        writes = []
        # Writes mostly wait, on a disk's sync or an object store's reply.
        with ThreadPoolExecutor(TRANSFERS) as pool:
            for variable, key in self.owned(index):
                shape = self.chunk_shape(variable)
                content = encode_chunk(values.arrays[variable.name], shape, variable.fill)
                writes.append(pool.submit(self.files.put, key, content))
                digests[key] = digest(content)
        for write in writes:
            write.result()
        outcome = keys.FAILED if values.errors else keys.DONE
        record = seal({"chunks": digests, **errors_to_record(values.errors)})
        self.files.put(self.place.record_key(outcome, index), record)
        return outcome

    def read(self, index: Index) -> BlockValues | None:
        """Whole chunks, or None unless the block is finished and intact."""
        contents = (self.files.get(self.place.record_key(one, index)) for one in keys.OUTCOMES)
        record = unseal(next(filter(None, contents), None))
        if record is None:
            return None
        arrays = {}
        for variable, key in self.owned(index):
            content = self.files.get(key)
            if content is None or digest(content) != record["chunks"].get(key):
                return None
            shape = self.chunk_shape(variable)
            arrays[variable.name] = decode_chunk(content, shape, variable.numpy_dtype)
        return BlockValues(arrays, errors_from_record(record))

    def _overlapping(self, selection: Selection) -> list[Index]:
        blocks = self.place.blocks
        spans = [
            range(run[0] // blocks.chunks[dim], min(count, run[-1] // blocks.chunks[dim] + 1))
            for (dim, run), count in zip(selection.items(), blocks.shape, strict=True)
        ]
        return list(product(*spans))

    def copy_to(self, target: BlockValues, selection: Selection) -> set[int]:
        """Fill in a block of any shape from these. Returns the replicates that they hold whole."""
        indices = self._overlapping(selection)
        reached: set[int] = set()
        broken: set[int] = set()
        padded = self.place.blocks.padded()
        with ThreadPoolExecutor(TRANSFERS) as pool:
            for index, found in zip(indices, pool.map(self.read, indices), strict=True):
                source = padded.selection(index)
                shared = _overlap(source["replicate"], selection["replicate"])
                (broken if found is None else reached).update(shared)
                if found is not None:
                    self._copy(found, source, target, selection)
                    errors = found.errors.items()
                    target.errors.update({u: e for u, e in errors if u.replicate in shared})
        return reached - broken

    def _copy(
        self, source: BlockValues, held: Selection, target: BlockValues, wanted: Selection
    ) -> None:
        def part(dims: Sequence[str], within: Selection) -> tuple[slice, ...]:
            shared = {dim: _overlap(held[dim], wanted[dim]) for dim in dims if dim in held}
            return tuple(
                slice(shared[dim].start - within[dim].start, shared[dim].stop - within[dim].start)
                if dim in shared
                else slice(None)
                for dim in dims
            )

        for name in source.arrays.keys() & target.arrays.keys():
            dims = self.place.dims[name]
            target.arrays[name][part(dims, wanted)] = source.arrays[name][part(dims, held)]


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))
