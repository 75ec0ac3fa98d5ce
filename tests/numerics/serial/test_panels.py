"""A panel's sums against their definitions, pair by pair."""

import numpy as np
import pytest
from scipy import signal

from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.serial.groups import Dependence, weights_inflation
from dask_ccop.numerics.serial.timeline import Timeline


@pytest.mark.parametrize("reach", [0, 1, 3, 7])
def test_a_panels_products_leave_out_pairs_within_a_group(reach):
    rng = np.random.default_rng(reach)
    values, group = rng.normal(size=150), rng.integers(9, size=150)
    panel = Timeline.of(rng.integers(30, size=150) * 1.0, group)
    lags = np.abs(panel.step[:, None] - panel.step)
    counted = (group[:, None] != group) | np.eye(150, dtype=bool)
    window = np.clip(2 - lags / reach, 0, 1) if reach else lags == 0
    within = values @ (counted * (lags <= reach)) @ values
    assert panel.products_within(values, [reach])[0] == pytest.approx(within)
    assert panel.tapered_products(values, reach) == pytest.approx(
        values @ (counted * window) @ values
    )


def test_memory_within_groups_inflates_the_noise_of_products_across_them():
    rng = np.random.default_rng(0)
    group, time = np.divmod(np.arange(6000), 300)
    panel = Timeline.of(time * 1.0, group)
    series = signal.lfilter([0.8], [1, -0.6], rng.normal(size=(400, 20, 300))).reshape(400, -1)
    across = [panel.products_within(one, [0])[0] - one @ one for one in series]
    simulated = np.var(across) / (2 * 300 * 20 * 19)
    assert panel.noise_of_products(series[0]) == pytest.approx(simulated, rel=0.2)


def test_groups_inflate_a_mean_by_their_size_and_correlation():
    rng = np.random.default_rng(0)
    group = np.arange(3000).repeat(6)
    scores = rng.normal(size=3000)[group] + rng.normal(size=group.size)
    dependence = Dependence(group, None, [rank(rng.random(group.size))], [])
    factor = dependence.inflation(scores, [np.ones(group.size)]).factor
    assert factor == pytest.approx(1 + 5 * 0.5, rel=0.05)


def test_weights_inflate_a_mean_as_simulation_finds():
    """The heavy rows are also the more variable, so the mean of w^2 alone would be too low."""
    rng = np.random.default_rng(0)
    weights = np.tile([0.4, 1.6], 1000)
    scores = rng.normal(size=(2000, 2000)) * weights
    of_population = np.mean(weights * weights**2) / 2000
    simulated = (scores @ weights / 2000).var() / of_population
    found = weights_inflation(scores[0], [rank(rng.random(2000), weights)], [np.ones(2000)])
    assert found == pytest.approx(simulated, rel=0.08)
    assert found > 1.1 * np.mean(weights**2)
