"""Study files that would exhaust the parser or the machine."""

import pytest
from helpers import small_study, write_study

import dask_ccop as cc

DEEP = 100_000


@pytest.mark.parametrize(
    "text",
    [
        "grid = " + "[" * DEEP + "]" * DEEP,
        "grid = " + "[" * 200 + "]" * 200,
        "grid = " + "{v = " * DEEP + "1" + "}" * DEEP,
        "grid" + ".v" * DEEP + " = 1",
        "[grid" + ' . "v"' * DEEP + "]",
    ],
    ids=["arrays", "fewer arrays", "tables", "key", "header"],
)
def test_deep_nesting_is_refused(text, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(cc.InputError, match="nested more than 32 levels"):
        cc.Study.from_file(tmp_path / "study.toml")


def test_many_decimals_are_no_deep_key(tmp_path):
    path = write_study(tmp_path / "study.toml", grid={"v": [k / 100 for k in range(1, 100)]})
    assert cc.Study.from_file(path).to_dataset().sizes["v"] == 99


def test_a_sweep_of_a_million_cells_is_refused():
    tables = {f"one{k}": {} for k in range(100)}
    with pytest.raises(cc.InputError, match="1,000,000 cells"):
        small_study(sweep={"n": list(range(50, 150)), "scenario": tables, "estimator": tables})
