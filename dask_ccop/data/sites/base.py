"""What the input of a map is: sites on a regular array, to be read a region at a time."""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Schema
from dask_ccop.data.sites.checksums import Sums
from dask_ccop.data.sites.regions import Region, in_order

# Up to this size, values in the driver's memory are sent to every worker whole.
MOST_SENT_BYTES = 2**24
_MOST_TYPICAL_VALUES = 2**14
# How many values of each column a search for a site holds at once.
VALUES_IN_A_SEARCH = 2**21


class Site(NamedTuple):
    """A site's complete rows, which may be too few to fit. Its schema has every site's levels."""

    data: Observations
    checksum: float
    # What `read_table` would say of this site alone.
    notes: tuple[str, ...] = ()


class Scratch(Protocol):
    """Files that every worker can read, and that last as long as the run."""

    def part(self, name: str, start: int, stop: int) -> bytes: ...


@dataclass(frozen=True)
class Portion:
    """A part of the input that is to be copied to scratch, under this name."""

    name: str
    nbytes: int
    content: Callable[[], bytes]
    # Whether only the driver can read it.
    is_local: bool


@dataclass(frozen=True)
class ChecksumPart:
    """A part of the input that is to be read for what it adds to the sites' checksums."""

    compute: Callable[[], Sums]
    # Whether only the driver can read it.
    is_local: bool


@dataclass(frozen=True)
class Reading:
    """One read of a part of the input, for a copy, for checksums, or for both."""

    # Gives the content of the portion, and what is added to checksums.
    compute: Callable[[], tuple[bytes | None, Sums | None]]
    # The portion's, if there is one.
    name: str | None
    is_local: bool

    @classmethod
    def of_portion(cls, portion: Portion) -> Self:
        return cls(functools.partial(_copied, portion.content), portion.name, portion.is_local)

    @classmethod
    def of_part(cls, part: ChecksumPart) -> Self:
        return cls(functools.partial(_checked, part.compute), None, part.is_local)


def _copied(content: Callable[[], bytes]) -> tuple[bytes, None]:
    return content(), None


def _checked(compute: Callable[[], Sums]) -> tuple[None, Sums]:
    return None, compute()


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites(ABC):
    schema: Schema
    sizes: Mapping[str, int]
    coords: Mapping[str, xr.Variable]
    most_rows: int
    # As the user gave it: a column's name, true, false or nothing.
    time: str | bool | None
    # Some values of each covariate, in order, that stand for all sites' together.
    typical_x: Floats
    notes: Sequence[str]
    # Of whatever the sites' own checksums leave out.
    fingerprint: str

    @property
    def grain(self) -> dict[str, int]:
        """The smallest region that can be read without waste."""
        return dict.fromkeys(self.sizes, 1)

    @abstractmethod
    def read(self, region: Region) -> Iterator[Site]:
        """The region's sites, with the last dimension running fastest."""

    def candidates(self) -> Iterator[Observations]:
        """The sites' rows in order, reading little more than is asked for.

        It may leave out any site that has too few rows or a constant response.
        """
        count = max(1, VALUES_IN_A_SEARCH // self.most_rows)
        for region in in_order(self.sizes, count, count):
            for site in self.read(region):
                yield site.data

    @abstractmethod
    def checksum_parts(self, wanted: Bools) -> list[ChecksumPart]:
        """Their sum, by `as_stored`, is right at the `wanted` sites. It takes one pass at most."""

    @abstractmethod
    def portions(self, blocks: Mapping[str, int], wanted: Bools) -> list[Portion]:
        """What must pass through scratch, for workers to read the `wanted` sites in such blocks."""

    def readings(self, portions: Sequence[Portion], checked: Bools) -> list[Reading]:
        """They give these portions, and the checksums of these sites. One read may serve both."""
        parts = self.checksum_parts(checked) if checked.any() else []
        return [*map(Reading.of_part, parts), *map(Reading.of_portion, portions)]

    @abstractmethod
    def staged(self, portions: Sequence[Portion], scratch: Scratch) -> Self:
        """The same sites as workers get them, once the portions are copied."""


def typical_values(x: Floats) -> Floats:
    return np.sort(x)[:, :: -(-x.shape[1] // _MOST_TYPICAL_VALUES)].copy()


def fingerprint_of(coords: Mapping[str, xr.Variable], shared: Sequence[np.ndarray] = ()) -> str:
    """Equal numbers agree whatever their type, so that the file's format does not count."""
    digest = hashlib.sha256()
    for values in [*(coords[name].values for name in sorted(coords)), *shared]:
        if values.dtype.kind in "fiub":
            digest.update(np.ascontiguousarray(values + 0.0, "<f8").tobytes())
        else:
            digest.update(repr(values.tolist()).encode())
    return digest.hexdigest()
