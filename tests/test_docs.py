"""Everything that the docs and examples show must run."""

import doctest
import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT

import dask_ccop as cc
from dask_ccop.model import api

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = cc.Simulation(n=100, family="frank", tau="x/2").sample()
    y.join(x).to_csv("table.csv")
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(code)
            assert cc.Study.from_file("study.toml").replicates
        elif language == "sh":
            for line in code.splitlines():
                status, _, errors = cli(*shlex.split(line)[1:])
                assert status == 0, errors
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    tests = "".join(path.read_text() for path in (ROOT / "tests").glob("test_*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))


def test_docstrings():
    assert doctest.testmod(api) == (0, 5)


@pytest.mark.parametrize(
    ("words", "figures", "printed"),
    [
        (["paper.py", "--replicates", "3"], 2, "2.892"),
        (["life_expectancy.py"], 2, "pvalue"),
        (["weather.py"], 1, "no support"),
    ],
)
def test_example(words, figures, printed, tmp_path):
    command = [sys.executable, ROOT / "examples" / words[0], *words[1:], "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert printed in done.stdout, done.stderr
    assert len(list(tmp_path.glob("*.png"))) == figures
