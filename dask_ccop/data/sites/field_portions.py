"""Reading a portion of a gridded variable: to copy some of its sites, to check some, or both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools
from dask_ccop.data.sites.checksums import Sums, Words, terms
from dask_ccop.data.sites.field import Field
from dask_ccop.data.sites.regions import Region

_VALUES_IN_CACHE = 2**16


def site_sums(field: Field, values: np.ndarray, rows: Region) -> Words:
    """What the values of these rows add to the checksum of each site, in order."""
    shape = [field.sizes[dim] for dim in rows]
    numbers = np.ravel_multi_index(np.ix_(*rows.values()), shape).ravel()
    table = values.reshape(-1, numbers.size)
    step = max(1, _VALUES_IN_CACHE // numbers.size)
    parts = [
        terms(table[start : start + step], numbers, field.number).sum(axis=1)
        for start in range(0, len(table), step)
    ]
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class PortionReader:
    field: Field
    portion: Region
    # The map's, by the input's own names.
    site_sizes: Mapping[str, int]

    def nbytes(self, copied: Bools, dtype: np.dtype) -> int:
        rows = math.prod(map(len, self.field.row_part(self.portion).values()))
        return int(np.count_nonzero(copied)) * rows * dtype.itemsize

    def content(self, copied: Bools, dtype: np.dtype) -> bytes:
        """`copied`, like `checked`, says which of the portion's sites are meant."""
        return _as_bytes(self.field.chosen_from_input(self.portion, copied), dtype)

    def sums(self, checked: Bools) -> Sums:
        return self._sums(self.field.chosen_from_input(self.portion, checked), checked)

    def both(self, copied: Bools, dtype: np.dtype, checked: Bools) -> tuple[bytes, Sums]:
        either = copied | checked
        table = self.field.chosen_from_input(self.portion, either)
        return _as_bytes(table[copied[either]], dtype), self._sums(table[checked[either]], checked)

    def _sums(self, table: xr.Variable, checked: Bools) -> Sums:
        """A field that lacks one of the sites' dimensions adds the same all along it."""
        field = self.field
        sums = np.zeros(checked.shape, np.uint64)
        sums[checked] = site_sums(field, field.decoded(table).numbers, field.row_part(self.portion))
        runs = [
            self.portion[dim] if field.sizes[dim] > 1 else range(size)
            for dim, size in self.site_sizes.items()
        ]
        sites = np.asarray(np.ravel_multi_index(np.ix_(*runs), list(self.site_sizes.values())))
        is_checked = np.broadcast_to(checked, sites.shape)
        return sites[is_checked], np.broadcast_to(sums, sites.shape)[is_checked]


def _as_bytes(table: xr.Variable, dtype: np.dtype) -> bytes:
    return table.values.astype(dtype, casting="same_kind", copy=False).tobytes()
