"""A user's data with one sample at each of many sites."""

import contextlib
import copy
import itertools
import json
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dask_ccop.common.streams import Streams
from dask_ccop.data.column_checks import check_regressors, require_changing_time
from dask_ccop.data.observations import Observations
from dask_ccop.data.sampling import checked_weights
from dask_ccop.data.schema import Role
from dask_ccop.data.sites.base import Sites
from dask_ccop.data.sites.opening import find_sites
from dask_ccop.data.sites.plain_sites import sites_from_plain, sites_to_plain
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.fitting import fitted_schema, require_fittable
from dask_ccop.study.sources.base import InputReader, Source
from dask_ccop.study.sources.table import data_section

# For each map, an iterator that replays its search for fittable sites from the start. So the
# estimators of a sweep, and a resume, read no site twice.
_searches: weakref.WeakKeyDictionary[Sites, Iterator[Observations]] = weakref.WeakKeyDictionary()


def fittable(data: Observations) -> Observations:
    """One site's rows as `fit` would take them: checked, and with only the levels that occur."""
    schema = data.schema
    if not data.n:
        raise InputError("No row is complete.")
    named = list(data.by_name().items())
    for name, column in named if data.time is None else [*named, ("time", data.time)]:
        if np.isinf(column).any():
            raise InputError(f"Column {name!r} has infinite values.")
    for described in schema.with_role(Role.WEIGHT):
        checked_weights(described.name, pd.Series(data.weight))
    if data.level is not None:
        present, level = np.unique(data.level, return_inverse=True)
        schema = replace(schema, levels=tuple(schema.levels[place] for place in present))
        data = replace(data, schema=schema, level=level)
    data.check_spread()
    check_regressors(data)
    if data.time is not None:
        require_changing_time(data.time)
    return data


def _search(sites: Sites) -> Iterator[Observations]:
    found = False
    for data in sites.candidates():
        with contextlib.suppress(InputError):
            yield fittable(data)
            found = True
    if not found:
        raise InputError("No site has enough rows that are complete and not all the same.")


def fittable_samples(sites: Sites) -> Iterator[Observations]:
    """Site after site, reading no more than is asked for, and nothing that an earlier call read."""
    # Of a copy, or the search would keep its own key alive.
    search = _searches.get(sites) or _search(copy.copy(sites))
    _searches[sites], samples = itertools.tee(search)
    try:
        yield from samples
    except GeneratorExit:
        raise
    except BaseException:  # a search that was stopped cannot go on
        _searches.pop(sites, None)
        raise


class SiteSource(Source):
    section = "data"
    kind = "sites"
    is_observed = True

    sites: Sites

    def __init__(self, sites: Sites, file: str | None) -> None:
        self.sites = sites
        self.schema = sites.schema
        self.n = sites.most_rows
        self._file = file

    @classmethod
    def accepts(cls, settings: Any) -> bool:
        return isinstance(settings, cls) or (isinstance(settings, Mapping) and "by" in settings)

    @classmethod
    def parse(cls, settings: Any, seed: int = 0, select_beyond: int | None = None) -> Self:
        if isinstance(settings, cls):
            return settings
        place, asked, file = data_section(settings, select_beyond, "by")
        return cls(find_sites(place, asked), file)

    def record(self) -> dict[str, Any]:
        """The values at each site are vouched for by the checksum that is stored with its fit."""
        optional = {"time": self.sites.time, "file": self._file}
        return {
            **self.schema.record(),
            **{key: value for key, value in optional.items() if value is not None},
            "by": list(self.sites.sizes),
            "shape": list(self.sites.sizes.values()),
            "rows": self.n,
            "fingerprint": self.sites.fingerprint,
            "notes": self.notes,
        }

    @classmethod
    def restore(cls, record: Mapping[str, Any], read_input: InputReader) -> Self:
        raise InputError("The store of a map does not hold its input. Build that study again.")

    def to_plain(self) -> dict[str, Any]:
        return {"sites": sites_to_plain(self.sites), "file": self._file}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(sites_from_plain(plain["sites"]), plain["file"])

    def observations(self, streams: Streams) -> Observations:
        raise InputError("A map has a sample at each site. Select one, and pass it to cc.fit.")

    @property
    def notes(self) -> Sequence[str]:
        return self.sites.notes

    @property
    def attributes(self) -> dict[str, Any]:
        return {"by": json.dumps(list(self.sites.sizes))}

    def check(self, estimator: Estimator) -> None:
        if self.schema.levels and fitted_schema(estimator, self.schema).selects:
            raise InputError(
                "A map's categories cannot be levels for some estimators, and covariates to "
                "select among for others. Give each kind a study of its own."
            )
        require_fittable(estimator, self.schema, self.n // max(1, len(self.schema.levels)))
