import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import CLAYTON, sample, write_study
from numpy.testing import assert_allclose

import dask_ccop as cc

COLUMNS = ["--response", "a", "--response", "b", "--covariate", "c"]
Y, X = sample(80)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame({"a": Y[:, 0], "b": Y[:, 1], "c": X, "g": ["=1+1", "plain"] * 40})
    frame.loc[80] = [1, np.nan, 1, "plain"]
    frame.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def test_help_needs_no_numerical_stack():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dask_ccop", "fit", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--response" in done.stdout
    assert "numpy" not in done.stderr


def test_run_and_every_summary_format(cli, tmp_path, store):
    status, output, _ = cli(
        "run", write_study(tmp_path / "study.toml"), "--store", store, "--replicates", 8
    )
    assert (status, "IMSE" in output, "tau_true" in output) == (0, True, True)
    assert cli("summary", store)[1] == output
    summary = cc.summarize(cc.open_results(store))
    assert_allclose(
        pd.read_csv(io.StringIO(cli("summary", store, "--format", "csv")[1])).rho, summary.rho
    )
    document = json.loads(cli("summary", store, "--format", "json")[1])
    assert document["replicates"] == 8
    assert document["errors"][0]["tau_imse"] == pytest.approx(float(summary.tau_imse))


def test_a_sweep_prints_one_comparison(cli, tmp_path, store):
    sweep = {
        "scenario": {"flat": {"tau": 0.2}, "base": {}},
        "estimator": {"a": {}, "b": {"method": "kernel"}},
    }
    status, output, _ = cli(
        "run", write_study(tmp_path / "study.toml", sweep=sweep), "--store", store
    )
    assert (status, "IMSE - first" in output) == (0, True)
    rows = pd.read_csv(io.StringIO(cli("summary", store, "--format", "csv")[1]))
    assert rows.cell.tolist() == ["flat.n60.a", "flat.n60.b", "base.n60.a", "base.n60.b"]
    assert rows.tau_imse_diff[3] == pytest.approx(rows.tau_imse[3] - rows.tau_imse[2])


def test_fit_matches_python_and_counts_dropped_rows(cli, table, store):
    status, output, errors = cli(
        "fit",
        table,
        *COLUMNS,
        "--store",
        store,
        "--at",
        -1,
        0.5,
        "--bootstrap",
        5,
        "--format",
        "csv",
    )
    rows = pd.read_csv(io.StringIO(output))
    band = cc.fit(Y, X).band(x=[-1, 0.5])
    assert_allclose(rows[["tau", "tau_lower", "tau_upper"]].T, band.to_dataarray())
    assert (status, "Dropped 1 of 81 rows" in errors, "tau_q95" in rows) == (0, True, True)
    assert cc.open_results(store).attrs["dropped_rows"] == 1


def test_a_study_file_finds_its_table_beside_it(cli, table, store):
    data = {"path": "table.csv", "responses": ["a", "b"], "covariates": ["c"]}
    study = write_study(table.with_name("study.toml"), simulation=None, data=data, replicates=None)
    assert cli("run", study, "--store", store)[0] == 0
    assert cc.open_results(store).sizes["replicate"] == 1


def test_csv_keeps_text_from_becoming_a_formula(cli, table, store):
    output = cli("fit", table, *COLUMNS, "--covariate", "g", "--store", store, "--format", "csv")[1]
    assert set(pd.read_csv(io.StringIO(output)).level) == {"'=1+1", "plain"}


def test_the_test_command(cli, client, table):
    status, output, _ = cli(
        "test",
        table,
        *COLUMNS,
        "--seed",
        3,
        "--format",
        "json",
        "--scheduler",
        client.scheduler.address,
    )
    assert (status, json.loads(output)["pvalue"]) == (0, cc.simplifying_test(Y, X, seed=3).pvalue)
    assert "between a and b change with c" in cli("test", table, *COLUMNS)[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run absent.toml --store S", "Cannot read absent.toml"),
        ("run table.csv --store S", "not valid TOML"),
        ("run unknown.toml --store S", "Did you mean 'replicates'"),
        ("run code.toml --store S", "not plain arithmetic"),
        ("run study.toml", "--store"),
        ("run study.toml --store S --workers 0", "at least 1"),
        ("run study.toml --store table.csv", "is a file"),
        ("run study.toml --store ftp://host/a", "Unknown kind of URL"),
        ("fit table.csv --response a --response bb --covariate c --store S", "Did you mean 'b'"),
        ("fit table.csv --response a --covariate c --store S", "two responses"),
        ("fit table.csv --response a --response b --covariate c --store S --degrees 3,x", "whole"),
        ("summary S", "no store"),
        ("status S", "no store"),
        ("report S --output table.csv", "not an HTML page"),
    ],
)
def test_a_mistake_exits_2_with_one_message(words, message, cli, table, monkeypatch):
    monkeypatch.chdir(table.parent)
    write_study(table.with_name("study.toml"))
    write_study(table.with_name("unknown.toml"), replicate=3)
    write_study(table.with_name("code.toml"), simulation=CLAYTON | {"theta": "open('S', 'w')"})
    status, output, errors = cli(*words.split())
    (line,) = (line for line in errors.splitlines() if not line.startswith("note:"))
    assert (status, output, message in line) == (2, "", True)
    assert not table.with_name("S").exists()
