"""Whether rows that came without times look like a time series in the order given.

For a response's centred ranks e, less their trend in the covariates, the evidence is

    r = sum_i e_i e_(i-1) / sum_i e_i^2,      z = sum_i e_i e_(i-1) / sqrt(sum_i (e_i e_(i-1))^2).

For independent rows the products are uncorrelated and have mean 0, so z is nearly standard normal.
A panel that is listed visit by visit shows the same at one long lag, and not at those beside it.
"""

import numpy as np
from scipy import fft

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import Ranks, rank
from dask_ccop.numerics.serial.timeline import Timeline
from dask_ccop.numerics.serial.trend import MOST_CROSSED, Trends

# All chosen. `benchmarks/serial.py alarms` counts the false warnings that they let through.
_ROWS_READ = 5000
_LEAST_CORRELATION = 0.25
_LEAST_STANDARD_ERRORS = 4.5
# A stationary series rises about as often as it falls; a sorted column does not.
_MOST_IN_ONE_DIRECTION = 0.75
# A panel is sought among so many rows, and has at least so many subjects. Many lags are tried.
_ROWS_READ_FOR_A_PANEL = 2**16
_FEWEST_SUBJECTS = 25
_LEAST_ERRORS_OF_ANY_LAG = 5.5


def plain_autocorrelation(y: Floats, x: Floats) -> float | None:
    """The largest correlation of a response's rank with the previous row's, if beyond doubt.

    The covariates' effect does not count, nor does an order that sorting on a response made.
    """
    start = max(0, (y.shape[1] - _ROWS_READ) // 2)
    rows = slice(start, start + _ROWS_READ)
    ranks = [rank(column[rows].copy()).uniform() - 0.5 for column in y]
    suspects = [column for column in ranks if _plain_correlation(column)]
    if not suspects or any(map(_looks_sorted, y)):
        return None
    timeline = Timeline.of(np.arange(float(suspects[0].size)))
    for covariates in _explanations(x[:, rows]):
        trends = Trends.along(covariates)
        suspects = [trends.for_screening(column, timeline).values for column in suspects]
    return max(map(_plain_correlation, suspects)) or None


def panel_lag(y: Floats, x: Floats) -> int | None:
    """The number of rows after which the same subjects seem to come again, if beyond doubt."""
    rows = slice(_ROWS_READ_FOR_A_PANEL)
    for column in y:
        values = rank(column[rows].copy()).uniform() - 0.5
        if _lone_lag(values):
            timeline = Timeline.of(np.arange(float(values.size)))
            for covariates in _explanations(x[:, rows]):
                values = Trends.along(covariates).for_screening(values, timeline).values
            if lag := _lone_lag(values):
                return lag
    return None


def _lone_lag(values: Floats) -> int | None:
    """The shortest at which centred values are far more correlated than at the lags beside it."""
    n = values.size
    length = fft.next_fast_len(2 * n, real=True)
    sums = fft.irfft(np.abs(fft.rfft(values, length)) ** 2, length)[: n // 2 + 2]
    lags = np.arange(1, sums.size - 1)
    excess = (sums[1:-1] - np.maximum(sums[:-2], sums[2:]).clip(0)) / max(sums[0] / n, 1e-12)
    pairs = n - lags
    least = np.maximum(_LEAST_CORRELATION * pairs, _LEAST_ERRORS_OF_ANY_LAG * np.sqrt(pairs))
    found = lags[excess > least]
    return int(found[0]) if found.size and found[0] >= _FEWEST_SUBJECTS else None


def _explanations(x: Floats) -> list[list[Ranks]]:
    """Each covariate alone, which resolves a finer trend, and then a few of them together."""
    covariates = [rank(column.copy()) for column in x]
    alone = [[ranks] for ranks in covariates]
    return [*alone, covariates] if 1 < len(covariates) <= MOST_CROSSED else alone


def _plain_correlation(values: Floats) -> float:
    """The lag-1 autocorrelation of centred values, or 0 where it is small or could be chance."""
    products = values[1:] * values[:-1]
    total = products.sum()
    squares = values @ values
    significant = total > _LEAST_STANDARD_ERRORS * np.linalg.norm(products)
    if significant and total > _LEAST_CORRELATION * squares > 1e-12:
        return float(total / squares)
    return 0.0


def _looks_sorted(column: Floats) -> bool:
    changes = np.diff(column)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(max(rises, falls) > _MOST_IN_ONE_DIRECTION * (rises + falls))
