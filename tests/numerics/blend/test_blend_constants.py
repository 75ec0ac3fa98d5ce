"""benchmarks/blend_constants.py must vary the blend that users get."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import dask_ccop as cc


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("blend_constants")


# In Marshall and Olkin's copula, one shock makes both responses equal.
@pytest.mark.filterwarnings("ignore:Equal responses")
def test_the_search_scores_the_blends_own_curve_and_every_constant_moves_it(script):
    scenarios = importlib.import_module("blend_random_scenarios")
    # The guides misfit this copula, so that the constants for a misfit count too.
    scenario = scenarios.RandomScenario(0, 600, script.SCENARIOS["olkin"])
    trial = script.curve_trial(scenario, 0)
    own = trial()
    tau = cc.fit(*scenario.rows(0), method="blend").tau(v=script.GRID).values
    assert own == pytest.approx(np.mean((tau - scenario.true_tau()) ** 2))
    for constant in script.OF_THE_CURVE:
        with script.set_to(constant, constant.others[0]):
            assert trial() != own, constant.name
    assert trial() == own
