"""The cautions about rows that are not independent draws from the population."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.numerics.serial.row_order import plain_autocorrelation


@dataclass(frozen=True)
class SamplingCautions:
    """`where` names a level by its place. The other fields are those of `Cautions`."""

    data: Observations
    levels: Callable[[], Sequence[Level]]
    where: Callable[[int], str]
    time_is_off: bool

    def of_undeclared(self) -> Iterator[str]:
        """What the rows show, and the user has not said."""
        yield from self._row_order()

    def of_design(self) -> Iterator[str]:
        """What the user has said, and the corrections cannot cope with."""
        yield from self._persistence()

    def _row_order(self) -> Iterator[str]:
        """For rows that came without times. One level's caution speaks for all."""
        data = self.data
        if self.time_is_off or data.time is not None or data.schema.dates:
            return
        for place in range(max(1, len(data.schema.levels))):
            part = data.of_level(place)
            with one_blas_thread():
                correlation = plain_autocorrelation(part.y, part.x)
                if correlation is not None and (sample := self.levels()[place].sample).regression:
                    residuals = np.array(list(map(sample.regression.residuals, range(sample.d))))
                    correlation = plain_autocorrelation(sample.in_input_order(residuals), part.x)
            if correlation is not None:
                yield (
                    f"The rows{self.where(place)} are autocorrelated as given ({correlation:.2f} "
                    "from one to the next), which makes curves too wavy, bands too narrow and "
                    "p-values too small. For a time series, pass time=dates or time=True (--time "
                    "COLUMN). time=False (--no-time) takes the rows as independent."
                )
                return

    def _persistence(self) -> Iterator[str]:
        """For rows with times, where the corrections cannot be trusted."""
        for place, level in enumerate(() if self.data.time is None else self.levels()):
            serial = level.sample.serial
            if serial is not None and serial.too_persistent:
                yield (
                    f"Persistence is too strong to correct{self.where(place)}: the "
                    f"{serial.timeline.steps:,} times are worth about {serial.effective_steps:.0f} "
                    "independent ones or fewer. The curve may follow chance swings, and bands and "
                    "p-values may mislead. Use changes or returns, or a longer series."
                )
                return
