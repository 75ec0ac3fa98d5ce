"""A user's table, whose later replicates are bootstrap resamples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys
from dask_ccop.common.streams import Streams
from dask_ccop.data.axes import Axes
from dask_ccop.data.observations import Observations
from dask_ccop.data.observing import observe
from dask_ccop.data.regressors import Regressors
from dask_ccop.data.schema import Role
from dask_ccop.data.tables.loading import load_table
from dask_ccop.data.tables.places import short_name, with_storage_options
from dask_ccop.data.tables.requested_columns import READ_OPTIONS, RequestedColumns
from dask_ccop.data.thin_levels import without_thin_levels
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.fitting import require_fittable_rows
from dask_ccop.study.sources.base import InputReader, Source

# The arguments of `fit` that give columns their roles, besides the time.
ROLE_KEYS = ("adjust_for", "groups", "weights")
# Keys of the record that change no value, so a store goes on although they differ.
PROVENANCE = ("file", "dropped_rows", "notes", "time_is_off")
# What a store calls the arrays of the rows, where that is not their own name.
_STORED_NAMES = {"level": "level_code", "time": "row_time"}
# Whether dates matter is judged along this many principal components at most. It decides a record.
_SCREENED_COMPONENTS = 3


class FitArguments(NamedTuple):
    """(y, x) or (y, x, time), and those of `ROLE_KEYS` that were given."""

    given: tuple[Any, ...]
    roles: Mapping[str, Any] = {}


def data_section(
    settings: Any, select_beyond: int | None, *more: str
) -> tuple[Any, RequestedColumns, str | None]:
    """Where the rows are, what to read of them, and the name of their file if they have one."""
    keys = ("path", "table", "responses", "covariates", *more, *ROLE_KEYS, "time", *READ_OPTIONS)
    given = known_keys("[data]", settings, (*keys, "storage_options"), ("responses", "covariates"))
    if ("path" in given) == ("table" in given):
        raise InputError("[data] needs a path, or from Python a table, and not both.")
    place = given.get("path", given.get("table"))
    place = with_storage_options(place, given.get("storage_options"))
    file = short_name(place) if "path" in given else None
    return place, RequestedColumns.parse(given, select_beyond), file


class TableSource(Source):
    section = "data"
    kind = "table"
    is_observed = True

    def __init__(
        self, data: Observations, provenance: Mapping[str, Any], time: str | bool | None = None
    ) -> None:
        """`time` names the column that `data.time` came from, or is True if it has no name."""
        self._time = time
        self.data = data
        self.provenance = provenance
        self.schema = data.schema
        self.n = data.n

    @classmethod
    def parse(cls, settings: Any, seed: int = 0, select_beyond: int | None = None) -> Self:
        if isinstance(settings, cls):
            return settings
        if isinstance(settings, tuple):
            arguments = settings if isinstance(settings, FitArguments) else FitArguments(settings)
            return cls._of_arguments(arguments, select_beyond)
        place, asked, file = data_section(settings, select_beyond)
        table = load_table(place, asked)
        named = {} if file is None else {"file": file}
        provenance = {**named, "dropped_rows": table.dropped, "notes": table.notes}
        return cls._timed(asked.observe(table.rows), provenance, asked.time)

    @classmethod
    def _of_arguments(cls, arguments: FitArguments, select_beyond: int | None) -> Self:
        given, roles = arguments
        if len(given) not in (2, 3):
            raise InputError("[data] must be a table of settings, or (y, x), or (y, x, time).")
        y, x, time = (*given, None)[:3]
        data = observe(y, x, time, **roles, select_beyond=select_beyond)
        return cls._timed(data, {"dropped_rows": 0, "notes": []}, time)

    @classmethod
    def _timed(cls, data: Observations, provenance: Mapping[str, Any], time: Any) -> Self:
        """A date covariate counts as the time only where that matters, so other stores can grow."""
        if data.time is None:
            return cls(data, provenance if time is None else {**provenance, "time_is_off": True})
        if time is not None:
            return cls(data, provenance, time if isinstance(time, str) else True)
        has_other_roles = data.schema.without(Role.RESPONSE, Role.COVARIATE).columns
        if has_other_roles or data.schema.selects or _dates_matter(data):
            return cls(data, provenance, data.schema.explaining_dates[0])
        return cls(replace(data, time=None), provenance)

    def record(self) -> dict[str, Any]:
        return {
            **self.schema.record(),
            **({} if self._time is None else {"time": self._time}),
            "rows": self.n,
            "fingerprint": self.data.fingerprint(),
            **self.provenance,
        }

    def stored_input(self) -> xr.Dataset:
        arrays = {
            _STORED_NAMES.get(name, name): (("row", f"{name}_column")[: array.ndim], array.T)
            for name, array in self.data.arrays().items()
            if array.size
        }
        return xr.Dataset(arrays)

    @classmethod
    def restore(cls, record: Mapping[str, Any], read_input: InputReader) -> Self:
        own_names = {stored: name for name, stored in _STORED_NAMES.items()}
        arrays = {
            own_names.get(name, name): np.ascontiguousarray(array.T)
            for name, array in read_input().items()
        }
        data = Observations.from_plain({"schema": record, "x": arrays["y"][:0], **arrays})
        if data.fingerprint() != record["fingerprint"]:
            raise ValueError("the copy of the table has changed")
        return cls(
            data, {key: record[key] for key in PROVENANCE if key in record}, record.get("time")
        )

    def to_plain(self) -> dict[str, Any]:
        return {"data": self.data.to_plain(), "provenance": self.provenance, "time": self._time}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(Observations.from_plain(plain["data"]), plain["provenance"], plain["time"])

    def observations(self, streams: Streams) -> Observations:
        return self.data

    @property
    def notes(self) -> Sequence[str]:
        return self.provenance["notes"]

    @property
    def time(self) -> Floats | bool | None:
        """The argument that goes with `data.frames()`."""
        return False if self.provenance.get("time_is_off") else self.data.time

    @property
    def attributes(self) -> dict[str, Any]:
        return {"dropped_rows": self.provenance["dropped_rows"]}

    def check(self, estimator: Estimator) -> None:
        require_fittable_rows(estimator, self.data)


def _dates_matter(data: Observations) -> bool:
    """Judged before any estimator has said how to reduce many covariates, or to treat seasons."""
    components = _SCREENED_COMPONENTS if len(data.x) > _SCREENED_COMPONENTS else None
    levels = Axes(components, None).levels(without_thin_levels(data), Streams(0))
    return any(one.sample.serial or Regressors.with_seasons(one.data, {}).shown for one in levels)
