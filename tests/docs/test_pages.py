"""Everything that the docs and examples show must run."""

import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT

import dask_ccop as cc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.filterwarnings("ignore:At 17 site")  # the tutorial on maps explains it
@pytest.mark.filterwarnings("ignore:Seasons were taken out")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = cc.Simulation(n=100, family="frank", tau="x/2").sample()
    y.join(x).to_csv("table.csv")
    text = page.read_text()
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            if module := re.match(r"# (\w+\.py)\n", code):
                (tmp_path / module[1]).write_text(code)  # a file lends the reader no names
                monkeypatch.syspath_prepend(tmp_path)
            else:
                exec(code, names)
        elif language == "toml":
            (tmp_path / "study.toml").write_text(code)
            assert cc.Study.from_file("study.toml", allow_import=True).replicates
        elif language == "sh":
            for line in code.splitlines():
                status, _, errors = cli(*shlex.split(line)[1:])
                assert status == 0, errors
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    if page.parent.name == "tutorials":
        pictures = re.findall(r"!\[.*?\]\((.+?)\)", text)
        assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert all(f"def {name}(" in tests for name in re.findall(r"`(test_\w+)`", text))


@pytest.mark.parametrize(
    ("words", "figures", "printed"),
    [
        (["paper.py", "--replicates", "3"], 2, "2.892"),
        (["life_expectancy.py"], 2, "pvalue"),
        (["joint_crash.py"], 1, "constant copula"),
        (["weather.py"], 1, "no support"),
        (["warming_map.py", "--every", "12"], 1, "it changes at 0 sites"),
        (["own_estimator.py", "--replicates", "32"], 0, "Killed with"),
    ],
)
def test_example(words, figures, printed, tmp_path):
    command = [sys.executable, ROOT / "examples" / words[0], *words[1:], "--out", tmp_path]
    output, errors = tmp_path / "output.txt", tmp_path / "errors.txt"
    # Not pipes, which a killed fork's workers would keep open for a minute.
    with output.open("w") as stdout, errors.open("w") as stderr:
        done = subprocess.run(command, stdout=stdout, stderr=stderr)
    assert done.returncode == 0, errors.read_text()
    assert printed in output.read_text()
    assert len(list(tmp_path.glob("*.png"))) == figures
