"""The cautions about rows that are not independent draws from the population."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.numerics.ranks.weighting import rows_worth_one
from dask_ccop.numerics.serial.copies import share_of_copies
from dask_ccop.numerics.serial.row_order import panel_lag, plain_autocorrelation

# All chosen. `benchmarks/sampling.py` measures the bands and the test on both sides of the first.
_FEWEST_GROUPS = 30
# Groups or rows of uneven weight may be many, and yet be worth fewer equal ones than these.
_FEWEST_EVEN_GROUPS = 10
_FEWEST_EVEN_ROWS = 30
_MOST_COPIES = 0.5

_MISLEADS = "makes curves too wavy, bands too narrow and p-values too small"
_OF_SELECTION = "selection allows only for what lies within a group"
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class SamplingCautions:
    """The fields are those of `Cautions`. In each kind, one level's caution speaks for all."""

    data: Observations
    levels: Callable[[], Sequence[Level]]
    time_is_off: bool

    def of_undeclared(self) -> Iterator[str]:
        """Copies, a series or a panel that the rows show, and the user has not declared."""
        data = self.data
        if data.group is not None:
            return
        share = share_of_copies(data.y, np.reshape(data.explaining(), (-1, data.n)))
        if share > _MOST_COPIES:
            yield (
                f"{share:.0%} of the rows are exact copies of others, and the values are too fine "
                f"for that to be chance. It {_MISLEADS}. Keep each row once, and if the copies "
                "stand for sampling weights, pass those as weights= (--weights COLUMN)."
            )
        elif not (self.time_is_off or data.time is not None or data.schema.dates):
            yield from self._row_order()

    def of_design(self) -> Iterator[str]:
        """Declared groups, weights or times that are beyond what the fit can correct for."""
        if self.data.group is not None:
            yield from self._few_groups()
        if self.data.weight is not None:
            yield from self._uneven_weights()
        if self.data.time is not None:
            yield from self._persistence()

    def _where(self, place: int) -> str:
        return self.data.schema.in_level(place)

    def _in_row_order(
        self, place: int, search: Callable[[Floats, Floats], _Found | None]
    ) -> _Found | None:
        """What the responses show, unless a regression then accounts for it."""
        part = self.data.of_level(place)
        with one_blas_thread():
            found = search(part.y, part.x)
            if found is not None and (sample := self.levels()[place].sample).regression:
                residuals = np.array(list(map(sample.regression.residuals, range(sample.d))))
                return search(sample.in_input_order(residuals), part.x)
        return found

    def _row_order(self) -> Iterator[str]:
        cure = "pass their labels as groups= (--groups COLUMN)"
        otherwise = "time=False (--no-time) takes the rows as independent."
        for place in range(max(1, len(self.data.schema.levels))):
            if correlation := self._in_row_order(place, plain_autocorrelation):
                yield (
                    f"The rows{self._where(place)} are autocorrelated as given ({correlation:.2f} "
                    f"from one to the next), which {_MISLEADS}. For a time series, pass time=dates "
                    f"or time=True (--time COLUMN). If subjects repeat, {cure}. {otherwise}"
                )
                return
            if lag := self._in_row_order(place, panel_lag):
                yield (
                    f"Each row{self._where(place)} resembles the one {lag:,} rows before it, as if "
                    f"the same subjects came again. That {_MISLEADS}. If they do, {cure}. "
                    f"{otherwise}"
                )
                return

    def _few_groups(self) -> Iterator[str]:
        for place, level in enumerate(self.levels()):
            dependence = level.sample.dependence
            if dependence is None or dependence.group is None:
                continue
            sizes = np.bincount(dependence.group, level.sample.weights)
            worth = sizes.size / rows_worth_one(sizes / sizes.mean())
            if sizes.size < _FEWEST_GROUPS:
                count = f"{sizes.size}, where about {_FEWEST_GROUPS} are needed"
            elif worth < _FEWEST_EVEN_GROUPS:
                count = f"the {sizes.size:,} are so uneven that they are worth {worth:.0f}"
            else:
                continue
            yield (
                f"Too few groups{self._where(place)}: {count}. Bands and p-values may mislead. To "
                "ask about just these groups, hold them fixed with adjust_for= (--adjust-for) "
                "instead."
            )
            return

    def _uneven_weights(self) -> Iterator[str]:
        for place, level in enumerate(self.levels()):
            n = level.sample.n
            worth = n / rows_worth_one(level.sample.weights)
            if worth < min(_FEWEST_EVEN_ROWS, n / 2):
                yield (
                    f"The weights{self._where(place)} are so uneven that the {n:,} rows are worth "
                    f"about {worth:.0f}. Estimates, bands and p-values may mislead. Check the "
                    "largest weights, or trim them."
                )
                return

    def _persistence(self) -> Iterator[str]:
        for place, level in enumerate(self.levels()):
            serial = level.sample.serial
            if serial is None:
                continue
            times = (
                f"the {serial.timeline.steps:,} times are worth about {serial.effective_steps:.0f} "
                "independent ones or fewer"
            )
            if level.sample.group is not None:
                if serial.too_persistent or self.data.schema.selects:
                    yield self._of_panel(place, times if serial.too_persistent else _OF_SELECTION)
                    return
            elif serial.too_persistent:
                yield (
                    f"Persistence is too strong to correct{self._where(place)}: {times}. The curve "
                    "may follow chance swings, and bands and p-values may mislead. Use changes or "
                    "returns, or a longer series."
                )
                return

    def _of_panel(self, place: int, fault: str) -> str:
        return (
            f"The groups{self._where(place)} move together in time, and {fault}. Bands and "
            "p-values may mislead. To take out what they share, hold each time fixed as a category "
            "of adjust_for= (--adjust-for)."
        )
