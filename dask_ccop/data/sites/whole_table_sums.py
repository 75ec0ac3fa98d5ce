"""A Parquet table's record and checksums as they are when the same table is held in memory.

With them a store resumes whichever way its table was read, and from whichever format. They number
each site's complete rows in turn, so they take one pass over the table, in order.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Role
from dask_ccop.data.sites.base import fingerprint_of
from dask_ccop.data.sites.checksums import as_stored, terms
from dask_ccop.data.sites.parquet_sites import ParquetSites


def summed_columns(data: Observations) -> list[np.ndarray]:
    """In the order in which a long table's checksums take them."""
    optional = data.level, data.group, data.weight, data.time
    return [*data.y, *data.explaining(), *(one for one in optional if one is not None)]


class _GroupNumbers:
    """Numbers the groups in the order of their first rows."""

    def __init__(self) -> None:
        self._marks = np.empty(0, np.int64)
        self._numbers = np.empty(0, np.int32)

    def of(self, marks: Floats) -> Ints:
        codes, distinct = pd.factorize(marks.view(np.int64))
        new = distinct[self._marks.searchsorted(distinct) == self._after(distinct)]
        order = new.argsort()
        places = self._marks.searchsorted(new[order])
        self._numbers = np.insert(self._numbers, places, len(self._marks) + order)
        self._marks = np.insert(self._marks, places, new[order])
        return self._numbers[self._after(distinct) - 1][codes].astype(np.int64)

    def _after(self, marks: Ints) -> Ints:
        return self._marks.searchsorted(marks, "right")


def with_sums_of_whole_table(sites: ParquetSites) -> ParquetSites:
    """Workers still sum what they read, so a change is noticed. Offsets make up the difference."""
    reader = sites.reader
    counts = np.zeros(sites.counts.size, np.int64)
    sums, of_workers = np.zeros((2, counts.size), np.uint64)
    groups = _GroupNumbers()
    for rows in reader.read():
        np.add.at(of_workers, rows.sites, rows.terms())
        is_fitted = reader.is_fitted(rows.values)
        site, values = rows.sites[is_fitted], rows.values[is_fitted]
        data = sites.observations(values)
        if sites.time is True:
            data = replace(data, time=np.arange(float(data.n)) + counts.sum())
        if (place := reader.place_of(Role.GROUP)) is not None:
            data = replace(data, group=groups.of(values[:, place]))
        row_at_site = counts[site] + pd.Series(site).groupby(site, sort=False).cumcount().to_numpy()
        for number, column in enumerate(summed_columns(data)):
            np.add.at(sums, site, terms(column, row_at_site, number))
        np.add.at(counts, site, 1)
    return replace(
        sites,
        most_rows=int(counts.max()),
        fingerprint=fingerprint_of(sites.coords, [as_stored(sums)]),
        offsets=sums - of_workers,
    )
