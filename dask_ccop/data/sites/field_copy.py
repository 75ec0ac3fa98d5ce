"""Some sites of a gridded variable, in scratch.

Each portion is a file that holds one site after another, so one range of bytes covers a block's.
The values are not yet decoded, so that whoever reads a site learns what is masked in it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools, Ints
from dask_ccop.data.sites.base import Scratch
from dask_ccop.data.sites.regions import Region, overlap, slices
from dask_ccop.errors import MachineError


@dataclass(frozen=True, eq=False)
class FieldCopy:
    scratch: Scratch
    # As `Field.blank` gives it.
    blank: xr.Variable
    # Which of the field's sites are there.
    sites: Bools

    def read(self, region: Region, portions: Mapping[str, Region]) -> xr.Variable:
        """From the portions that overlap it, by their names."""
        count = self.sites.ndim
        if not self.sites[slices(region)[:count]].all():
            raise MachineError("A site was asked for that this run has not copied from the input")
        out = np.empty([len(run) for run in region.values()], self.blank.dtype)
        known: dict[tuple[range, ...], Ints] = {}
        for name, portion in portions.items():
            shared = overlap(portion, region)
            runs = tuple(portion.values())
            if runs[:count] not in known:
                known[runs[:count]] = self._places(shared, portion)
            rows = [len(run) for run in runs[count:]]
            out[slices(shared, region)] = self._rows(name, known[runs[:count]], rows)
        return xr.Variable(list(region), out, self.blank.attrs, self.blank.encoding)

    def _places(self, region: Region, portion: Region) -> Ints:
        """Of the region's sites, in the portion's file."""
        held = self.sites[slices(portion)[: self.sites.ndim]]
        return held.cumsum().reshape(held.shape)[slices(region, portion)[: held.ndim]] - 1

    def _rows(self, name: str, places: Ints, shape: list[int]) -> np.ndarray:
        each = math.prod(shape) * self.blank.dtype.itemsize
        first = int(places.min())
        content = self.scratch.part(name, first * each, (int(places.max()) + 1) * each)
        return np.frombuffer(content, self.blank.dtype).reshape(-1, *shape)[places - first]
