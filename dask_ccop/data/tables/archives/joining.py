"""One lazy Dataset of the wanted variables, from the files that hold them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.data.tables.archives.grids import difference, require_same, require_same_sizes
from dask_ccop.data.tables.archives.joined_variable import JoinedVariable
from dask_ccop.data.tables.archives.succession import Axis, in_order
from dask_ccop.data.tables.date_parts import source_name
from dask_ccop.data.tables.gridded import absent_chunk_notes, counts_time
from dask_ccop.data.tables.gridded_files import Place, open_gridded
from dask_ccop.data.tables.places import described, naming
from dask_ccop.data.tables.raw_table import Request, find_column, folded
from dask_ccop.errors import InputError

Files = Mapping[Place, xr.Dataset]

_NAMES_OF_TIMES = ("time", "t", "date", "day", "month", "year", "step")


def _parts(name: Any, files: Files) -> dict[Place, xr.Variable]:
    """From the files that have it."""
    return {place: one.variables[name] for place, one in files.items() if name in one.variables}


def _is_time(name: Any, variable: xr.Variable) -> bool:
    is_called_so = folded(name) in _NAMES_OF_TIMES or variable.attrs.get("axis") == "T"
    return is_called_so or counts_time(variable) or variable.dtype.kind == "M"


def _ordering_variable(name: str, files: Files) -> str | None:
    """The one along which these files follow each other: their time, if they have one."""
    first = next(iter(files.values()))
    lines = {
        str(key): one
        for key, one in sorted(first.variables.items(), key=lambda item: item[0] not in first.dims)
        if one.ndim == 1
        and one.dims[0] in first[name].dims
        and one.dtype.kind in "fiuM"
        and len(_parts(key, files)) == len(files)
    }
    times = [key for key, one in lines.items() if _is_time(key, one)]
    times.sort(key=lambda key: not counts_time(lines[key]))
    for key in times or [key for key in lines if key in first.dims]:
        if any(difference(lines[key], one) for one in _parts(key, files).values()):
            return key
    return next(iter(times), None)


class Archive:
    """Files that lack the wanted variables are passed over, whatever their grids and times."""

    def __init__(self, files: Files, request: Request, more: Sequence[str]) -> None:
        self._files = files
        self._request = request
        self._keep = request.options.kept_texts
        self.notes: list[str] = []
        # The variables that lie in several files, and those that lie in one.
        self.joined: dict[str, JoinedVariable] = {}
        self.places: dict[str, Place] = {}
        self._variables: dict[str, xr.Variable] = {}
        self._coords: set[str] = set()
        # For each variable, the one whose files it was taken from, and those files.
        self._origins: dict[str, tuple[str, list[Place]]] = {}
        header = list(
            dict.fromkeys(k for one in files.values() for k in [*one.variables, *one.dims])
        )
        names = [source_name(header, name) for name in [*request.names, *more]]
        self._wanted = [str(header[find_column(header, name)]) for name in names]
        self._responses = self._wanted[: len(request.responses)]
        for name in self._wanted:
            if name not in self._variables and not self._is_bare_dimension(name):
                self._add(name)
        self.dataset = xr.Dataset(
            {name: one for name, one in self._variables.items() if name not in self._coords},
            xr.Coordinates({name: self._variables[name] for name in sorted(self._coords)}, {}),
        )

    def _is_bare_dimension(self, name: str) -> bool:
        is_known = any(name in one.dims for one in self._variables.values())
        return is_known or not _parts(name, self._files)

    def _add(self, name: str) -> None:
        """With its coordinates, and the other wanted variables that all of its files have."""
        files = {place: one for place, one in self._files.items() if name in one.variables}
        along = _ordering_variable(name, files) if len(files) > 1 else None
        first = next(iter(files.values()))
        dim = along and str(first[along].dims[0])
        if len(files) > 1 and along is None and name in self._responses:
            one, other, *_ = files
            raise InputError(
                f"{one} and {other} both hold {name!r}, and none of its dimensions, "
                f"{first[name].dims}, has a time or other coordinate to put them in order."
            )
        coords = {
            str(key): one for file in files.values() for key, one in file[name].coords.items()
        }
        for key, coord in coords.items():
            if coord.ndim and dim not in coord.dims:
                require_same(key, _parts(key, files))
        require_same_sizes(name, _parts(name, files), dim)
        self._require_one_level(files, [key for key, one in coords.items() if not one.ndim])
        if along and dim:
            # Units and calendars are checked before the times are compared.
            JoinedVariable.of(along, _parts(along, files), dim, self._keep)
            axes = {place: Axis.of(one) for place, one in _parts(along, files).items()}
            order = in_order(name, along, axes, "gaps" in self._keep, self.notes)
            files = {place: files[place] for place in order}
        self._coords |= coords.keys()
        companions = [key for key in self._wanted if key not in self._responses]
        times = [
            key for key, one in coords.items() if one.ndim == 1 and _is_time(key, one.variable)
        ]
        for key in dict.fromkeys([*filter(None, [along]), *times, *coords, name, *companions]):
            parts = _parts(key, files)
            is_whole = len(parts) == len(files)
            if key in coords and dim not in coords[key].dims:
                self._take(key, dict([next(iter(parts.items()))]), None, name)
            elif is_whole and (key in (name, along, dim, *times) or key in self._wanted):
                self._take(key, parts, dim, name)
        self._coords &= self._variables.keys()

    @staticmethod
    def _require_one_level(files: Files, scalars: Sequence[str]) -> None:
        """Such as a height. A date or a text may well describe only its own file."""
        for key in scalars:
            parts = _parts(key, files)
            if all(one.dtype.kind in "fiu" and not counts_time(one) for one in parts.values()):
                require_same(key, parts)

    def _take(self, key: str, parts: dict[Place, xr.Variable], dim: str | None, owner: str) -> None:
        place, variable = next(iter(parts.items()))
        joined = None
        if dim in variable.dims and dim is not None:
            require_same_sizes(key, parts, dim)
            joined = JoinedVariable.of(key, parts, dim, self._keep)
            variable = joined.joined(list(parts.values())) if variable.ndim == 1 else joined.lazy()
        elif len(parts) > 1:
            require_same(key, parts)
        self._origins.setdefault(key, (owner, list(parts)))
        if key in self._variables:
            self._require_agreement(key, variable, (owner, list(parts)))
            return
        self._require_fit(key, variable, place)
        self._variables[key] = variable
        if joined:
            self.joined[key] = joined
        else:
            self.places[key] = place
        for place in parts if key in self._wanted else ():
            with naming(place):
                notes = absent_chunk_notes(self._files[place], [key], self._request)
                self.notes += [f"{note} The store is {place}." for note in notes]

    def _require_fit(self, key: str, variable: xr.Variable, place: Place) -> None:
        """For the dimensions that have no coordinate to compare."""
        for other, known in self._variables.items():
            for dim in {*variable.dims} & {*known.dims}:
                if variable.sizes[dim] != known.sizes[dim]:
                    raise InputError(
                        f"{dim!r} has {known.sizes[dim]:,} steps for {other!r} "
                        f"({described(self._origins[other][1])}), and {variable.sizes[dim]:,} for "
                        f"{key!r} ({described(self._origins[key][1])})."
                    )

    def _require_agreement(
        self, key: str, variable: xr.Variable, origin: tuple[str, list[Place]]
    ) -> None:
        """Between the files of two variables. Each may have scalars of its own, as a height."""
        known = self._variables[key]
        if not variable.ndim or origin[1] == self._origins[key][1]:
            return
        if key in self.joined and variable.ndim > 1:
            # Comparing them would take a pass over both.
            taken = described(self._origins[key][1])
            self.notes.append(f"{key!r} is read from {taken}, and not {described(origin[1])}.")
            return
        sides = [(*self._origins[key], known), (*origin, variable)]
        if known.ndim == variable.ndim == 1 and _is_time(key, known) and known.dtype.kind in "fiuM":
            _require_same_times(key, sides)
        require_same(key, {places[0]: one for _, places, one in sides})


def _require_same_times(key: str, sides: Sequence[tuple[str, list[Place], xr.Variable]]) -> None:
    parts = {places[0]: one for _, places, one in sides}
    JoinedVariable.of(key, parts, str(sides[0][2].dims[0]), ())
    axes = [Axis.of(variable) for *_, variable in sides]
    for (lacks, places, _), own, (has, others, _), theirs in (
        (sides[0], axes[0], sides[1], axes[1]),
        (sides[1], axes[1], sides[0], axes[0]),
    ):
        absent = np.setdiff1d(theirs.values[~np.isnan(theirs.values)], own.values)
        if absent.size:
            raise InputError(
                f"{lacks!r} ({described(places)}) covers {own.span(own.values)} of {key!r}, and "
                f"lacks {absent.size:,} step(s) that {has!r} ({described(others)}) has: "
                f"{theirs.span(absent)}. Give files that cover the same times."
            )


@contextmanager
def open_archive(
    places: Sequence[Place], request: Request, more: Sequence[str] = ()
) -> Iterator[Archive]:
    """`more` names variables or dimensions that are wanted besides those of the request."""
    with ExitStack() as stack:
        files = {}
        for place in places:
            with naming(place):
                files[place] = dataset = stack.enter_context(open_gridded(place))
                # Now, since xarray keeps only so many files open and would open each again.
                for coord in dataset.coords.values():
                    if coord.ndim <= 1:
                        coord.variable.load()
        with naming(described(places)):
            yield Archive(files, request, more)
