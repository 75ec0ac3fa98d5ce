"""Whether scores follow a cycle, whatever their trend and their serial dependence.

The scores are summed in bins of each turn, which makes a regular series. Its periodogram I at a
harmonic of the cycle is compared with the mean of m ordinates nearby, taken after the cycle's own
pattern is removed. All are first divided by the spectrum of an AR(1) series, so that slow noise is
level there. Without a cycle, the ordinates are independent exponentials, and

    P(I / mean > r) = (1 + r / m)^-m.

That is derived here: it is the tail of F on 2 and 2m degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.weighting import weighted, weighted_mean

# All chosen. `benchmarks/seasons.py alarms` counts the cycles that they find where there are none.
_HARMONICS = 4
_NEIGHBOURS = 24
# A harmonic whose mean over the rows is larger than this hardly varies among them.
_MOST_CONCENTRATION = 0.98
_FINE_BINS = 1024
# The periodogram is searched so many times more finely than its own resolution, and then this much.
_PADDING = 2
_ZOOM = 16


def bin_of_turn(turns: Floats, bins: int) -> Ints:
    """Counted from the start of turn 0. A row on the border of two bins belongs to the later."""
    return np.floor(turns * bins + 1e-6).astype(np.int64)


def without_cycles(scores: Floats, cycles: Sequence[Ints], weights: Floats | None = None) -> Floats:
    """Every bin of each cycle gets the scores' overall mean. A cycle is given as the rows' bins."""
    for bins in cycles:
        means = np.bincount(bins, weighted(scores, weights)) / np.bincount(bins, weights)
        scores = scores - means[bins] + weighted_mean(scores, weights)
    return scores


def varying_harmonics(turns: Floats, bins: int) -> list[tuple[int, int]]:
    """Those that rows at these turns can show in so many bins, each with its degrees of freedom."""
    rows = np.bincount(bin_of_turn(turns, _FINE_BINS) % _FINE_BINS, minlength=_FINE_BINS)
    concentration = np.abs(np.fft.rfft(rows)) / turns.size
    return [
        (k, 1 if concentration[2 * k] > _MOST_CONCENTRATION else 2)
        for k in range(1, min(_HARMONICS, (bins - 1) // 2) + 1)
        if concentration[k] < _MOST_CONCENTRATION
    ]


def cycle_pvalues(scores: Floats, turns: Floats, bins: int) -> Floats:
    """For each of the (k, n) scores. `turns` is each row's time, in lengths of the cycle."""
    turn, phase = np.divmod(bin_of_turn(turns, bins), bins)
    # Turns that have no rows are left out, so a sparse series stays short.
    turn = np.unique(turn, return_inverse=True)[1]
    count = int(turn.max()) + 1
    harmonics = varying_harmonics(turns, bins)
    pvalues = np.ones(len(scores))
    if count < 2 or not harmonics:
        return pvalues
    centred = turns - turns.mean()
    rows_in_phase = np.maximum(np.bincount(phase, minlength=bins), 1)
    for place, score in enumerate(scores):
        score = score - score.mean() - centred * (centred @ score) / (centred @ centred)
        sums = np.bincount(phase, score, bins)
        rest = np.bincount(turn * bins + phase, score - (sums / rows_in_phase)[phase], count * bins)
        powers = np.abs(np.fft.rfft(sums)) ** 2
        pvalues[place] = _least_pvalue(powers, rest.astype(float), count, harmonics)
    return np.minimum(pvalues * len(harmonics), 1)


def _least_pvalue(
    powers: Floats, rest: Floats, count: int, harmonics: list[tuple[int, int]]
) -> float:
    """`powers` is the periodogram at each harmonic, and `rest` the series of `count` turns."""
    noise = np.abs(fft.rfft(rest)) ** 2
    lagged = float(rest[1:] @ rest[:-1]) / max(float(rest @ rest), 1e-300)

    def whitening(places: Ints | int) -> Floats:
        return 1 + lagged**2 - 2 * lagged * np.cos(2 * np.pi * places / rest.size)

    least = 1.0
    for k, freedom in harmonics:
        centre = k * count
        near = np.arange(
            max(1, centre - 2 * _NEIGHBOURS), min(noise.size, centre + 2 * _NEIGHBOURS)
        )
        near = near[near % count > 0]
        near = near[np.abs(near - centre).argsort(kind="stable")[:_NEIGHBOURS]]
        level = np.mean(noise[near] * whitening(near))
        # With one degree of freedom, halving the ratio bounds the tail.
        ratio = freedom / 2 * powers[k] * whitening(centre) / max(level, 1e-18)
        least = min(least, float((1 + ratio / near.size) ** -near.size))
    return least


def common_period(scores: Floats, fewest_turns: int, least_share: float) -> float | None:
    """The period, in rows, of the wave that two of the (d, n) standard scores most share.

    None unless it holds `least_share` of their variance, as a geometric mean.
    """
    n = scores.shape[1]
    size = fft.next_fast_len(_PADDING * n, real=True)
    first = -(-fewest_turns * size // n)
    spectra = fft.rfft(scores.astype(np.float32), size)[:, first:]
    shared = _two_largest(spectra.real**2 + spectra.imag**2)
    if not shared.size or 2 * np.sqrt(shared.max()) < least_share * n**2:
        return None
    frequencies = (first + shared.argmax() + np.linspace(-1, 1, 2 * _ZOOM + 1)) / size
    powers = [np.abs(scores @ np.exp(2j * np.pi * one * np.arange(n))) ** 2 for one in frequencies]
    return float(1 / frequencies[_two_largest(np.transpose(powers)).argmax()])


def _two_largest(powers: Floats) -> Floats:
    """Their product, over the first axis."""
    largest = powers if len(powers) == 2 else np.sort(powers, axis=0)[-2:]
    return largest[0].astype(float) * largest[1]
