"""Serial dependence: whether rows show it, how far it reaches, and what it does to a variance.

Let e be a feature of the rows less its trend in the covariates. Over the pairs i, j of rows that
are at most some lag apart, the screen, which is derived here, takes

    R = sum e_i e_j / sum_i e_i^2,        error = sqrt(2 sum_{i != j} e_i^2 e_j^2) / sum_i e_i^2.

For independent rows R is 1 with that standard error. R is skewed, so 3 (R^(1/3) - 1) / error is
what is compared with a normal quantile, after Bonferroni's correction for all that is tried.

Dependence multiplies the variance of sum_i c_i e_i, for a contrast c, by

    sum_ij K_ij c_i e_i c_j e_j / sum_i (c_i e_i)^2 / (1 - k W / n),

where K is the window in `timeline`. This is Driscoll and Kraay's estimator (statsmodels (n.d.)),
but for the last divisor. That restores what the trend's k terms took, at W = c'Kc / c'c rows each.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted_mean
from dask_ccop.numerics.serial.polynomials import Residuals
from dask_ccop.numerics.serial.timeline import Panel, Timeline
from dask_ccop.numerics.serial.trend import MOST_CROSSED, Trends, box_of_rows

# Every constant here was chosen. benchmarks/serial.py measures the bands, the test and the false
# alarms that they lead to.

# At most this share of independent samples are taken for dependent ones.
_FALSE_ALARMS = 0.01
# In a large sample, significant dependence can still be too faint to matter.
_LEAST_INFLATION = 1.1
_SCREENED_LAGS = (0, 1, 4, 16)
# The reach is at most the number of steps divided by this.
_FEWEST_REACHES = 25
# The pairs of ten responses. Further pairs are not screened.
_MOST_PAIRS = 45
# About the most series on the same dates that the screen tells apart.
_MOST_SERIES = 8
# The polynomials in a covariate that stand for a trend along it.
_CONTRASTS = 4
# The largest share of the long-run variance that a trend is taken to have removed.
_MOST_LOST = 0.6
_FEWEST_EFFECTIVE_STEPS = 25
_REACHES_IN_A_BOOTSTRAP_BLOCK = 3
# A mean square below this is rounding.
_NO_VARIANCE = 1e-18


class Inflation(NamedTuple):
    """A variance over what it would be for independent rows, and that estimate's own worth."""

    factor: float
    degrees_of_freedom: float

    @property
    def for_bands(self) -> float:
        """Widened, since the factor is estimated: Student's t has a variance near 1 + 2 / df."""
        return self.factor * (1 + 2 / self.degrees_of_freedom)


class SerialDependence:
    """Significant dependence between rows that are at most about `reach` steps apart."""

    def __init__(
        self, timeline: Timeline, trends: Trends, responses: Sequence[Ranks], lag: int
    ) -> None:
        self.timeline = timeline
        self._trends = trends
        residuals = list(row_features(responses, self._residuals))
        self.reach = max(reach_of(timeline, one.values, lag) for one in residuals)
        # Volatility has a long memory, but a faint effect on ranks' agreement.
        d = len(responses)
        others = residuals[:d] + residuals[2 * d :]
        self.reach_without_spread = max(
            reach_of(timeline, one.values, min(lag, 1)) for one in others
        )
        # How many independent steps the most persistent feature is worth.
        self.effective_steps = timeline.steps / max(map(self._steps_worth_one, residuals))

    @property
    def too_persistent(self) -> bool:
        """Whether the rows are worth too few independent steps for the corrections to hold."""
        return self.effective_steps < _FEWEST_EFFECTIVE_STEPS

    def _steps_worth_one(self, feature: Residuals) -> float:
        values = feature.values
        if isinstance(self.timeline, Panel):
            # Its trend's terms mostly follow the groups, and so took nothing from the times.
            feature = feature._replace(terms=1)
        overall = self._inflation([feature], [np.ones(values.size)]).factor
        squares = max(float(values @ values), 1e-300)
        within_steps = max(self.timeline.tapered_products(values, 0) / squares, 1.0)
        return max(overall / within_steps, 1.0)

    def _residuals(self, score: Floats) -> Residuals:
        return self._trends.residuals(score, self.timeline)

    def inflation(self, scores: Floats, contrasts: Iterable[Floats]) -> Inflation:
        """For sums of (n,) or (n, k) scores times a contrast, pooled over several of those."""
        columns = scores.reshape(len(scores), -1).T
        return self._inflation([self._residuals(column) for column in columns], contrasts)

    def _inflation(self, residuals: Sequence[Residuals], contrasts: Iterable[Floats]) -> Inflation:
        return long_run_inflation(self.timeline, self.reach, residuals, contrasts)

    def resampled_rows(self, rng: np.random.Generator) -> Ints:
        """The rows of one block-bootstrap replicate."""
        return self.timeline.resampled_rows(max(1, _REACHES_IN_A_BOOTSTRAP_BLOCK * self.reach), rng)


def long_run_inflation(
    timeline: Timeline, reach: int, residuals: Sequence[Residuals], contrasts: Iterable[Floats]
) -> Inflation:
    """Driscoll and Kraay's long-run variance, over the plain one."""
    n = timeline.step.size
    sums = np.zeros((1 + len(residuals), 2))
    for contrast in contrasts:
        columns = [contrast, *(contrast * one.values for one in residuals)]
        sums += np.array([(timeline.tapered_products(c, reach), c @ c) for c in columns])
    long_run, plain = sums.T
    if plain[1:].sum() < _NO_VARIANCE * n:
        return Inflation(1.0, n)
    rows_in_window = max(long_run[0] / plain[0], 1)
    # Each term of the trend took one window's worth of the noise with it.
    terms = np.array([one.terms for one in residuals])
    kept = 1 - np.minimum(terms * rows_in_window / n, _MOST_LOST)
    factor = (long_run[1:] / kept).sum() / plain[1:].sum()
    return Inflation(max(float(factor), 1.0), float(n / rows_in_window * kept.mean()))


def trend_contrasts(covariate: Ranks) -> Floats:
    """The slope and bends along a covariate, which are what tuning judges.

    Their inflation is near 1 for a covariate that is noise, since neighbours in time lie apart.
    """
    contrasts = legendre.values(covariate.uniform(), _CONTRASTS + 1)[1:]
    return contrasts - weighted_mean(contrasts, covariate.weights)


def row_features(
    responses: Sequence[Ranks], detrend: Callable[[Floats], Residuals]
) -> Iterator[Residuals]:
    """What can persist: each response's location and spread, and each pair's agreement."""
    locations = [detrend(response.uniform()) for response in responses]
    yield from locations
    for location in locations:
        yield detrend(np.abs(location.values))
    for first, second in itertools.islice(itertools.combinations(locations, 2), _MOST_PAIRS):
        yield detrend(first.values * second.values)


def _longest_reach(timeline: Timeline) -> int:
    return max(1, timeline.steps // _FEWEST_REACHES)


def significant_lag(
    timeline: Timeline, features: Sequence[Floats], box: Ints | None = None, tries: int = 1
) -> int | None:
    """The shortest lag within which some feature is correlated, if there is one.

    With `box`, only rows of the same box are compared. `tries` such calls share the false alarms.
    """
    lags = [lag for lag in _SCREENED_LAGS if lag <= _longest_reach(timeline)]
    line = timeline if box is None else timeline.split(box, lags[-1])
    threshold = -special.ndtri(_FALSE_ALARMS / (tries * len(features) * len(lags)))
    found = np.zeros(len(lags), bool)
    for values in features:
        squares = values**2
        if squares.mean() < _NO_VARIANCE:
            continue
        ratio = line.products_within(values, lags) / squares.sum()
        pairs = np.maximum(line.products_within(squares, lags) - squares @ squares, 0)
        error = np.sqrt(2 * pairs * line.noise_of_products(values)) / squares.sum()
        # The ratio is like a chi-squared variable, whose cube root is nearly normal.
        found |= (3 * (np.cbrt(ratio) - 1) > threshold * error) & (ratio > _LEAST_INFLATION)
    return lags[found.argmax()] if found.any() else None


def reach_of(timeline: Timeline, values: Floats, lag: int) -> int:
    """Lengthen the lag while twice as long a one adds a standard error to the variance.

    A further lag counts on both sides, so it adds about 4 / steps to the squared relative error.
    """
    longest = _longest_reach(timeline)
    while lag < longest:
        further = max(1, 2 * lag)
        near, far = timeline.products_within(values, [lag, further])
        if far - near <= abs(near) * np.sqrt(4 * (further - lag) / timeline.steps):
            break
        lag += max(1, lag // 3)
    return min(lag, longest)


def _is_few_waves(timeline: Timeline, covariates: Sequence[Ranks]) -> bool:
    """With a few dates of many rows as a covariate, what a date's rows share is its effect."""
    if timeline.steps >= min(_FEWEST_EFFECTIVE_STEPS, timeline.step.size / 2):
        return False
    return any(np.array_equal(Timeline.of(one.uniform()).step, timeline.step) for one in covariates)


def _lag_within_series(
    timeline: Timeline, features: Sequence[Floats], covariates: Sequence[Ranks]
) -> int | None:
    """Several series on the same dates may each persist, and yet hide in their sum.

    The covariates tell the series apart: a few of them together, and more of them each alone.
    """
    few = len(covariates) <= MOST_CROSSED
    splits = [covariates] if few else [[one] for one in covariates]
    series = min(timeline.step.size / timeline.steps, _MOST_SERIES)
    strips = round(series ** (1 / len(splits[0])))
    if strips == 1:
        return None
    boxes = (box_of_rows(split, strips) for split in splits)
    lags = (significant_lag(timeline, features, box, tries=len(splits)) for box in boxes)
    return next((lag for lag in lags if lag is not None), None)


def serial_dependence(
    time: Floats,
    responses: Sequence[Ranks],
    covariates: Sequence[Ranks],
    cycles: Sequence[Ints] = (),
    group: Ints | None = None,
) -> SerialDependence | None:
    """The rows' dependence, or None where they show none that is significant.

    What follows one of the `cycles`, each given as the rows' bins, is no serial dependence.
    Nor is what the rows of one `group` share.
    """
    timeline = Timeline.of(time, group)
    if _is_few_waves(timeline, covariates):
        return None
    trends = Trends.along(covariates, cycles)
    residuals = row_features(responses, lambda score: trends.for_screening(score, timeline))
    features = [one.values for one in residuals]
    lag = significant_lag(timeline, features)
    if lag is None:
        lag = _lag_within_series(timeline, features, covariates)
    return None if lag is None else SerialDependence(timeline, trends, responses, lag)
