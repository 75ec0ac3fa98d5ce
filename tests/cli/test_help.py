"""`--help` is grouped by job, and its examples work as they are printed."""

import argparse
import shlex
from pathlib import Path

import pytest
from interface import command_line

import dask_ccop as cc


@pytest.fixture
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ranges = [[20, 80], [0, 4]]
    y, x = cc.Simulation(n=300, family="frank", tau="x1/100", covariate=ranges, levels=2).sample()
    people = y.set_axis(["income", "savings"], axis=1).assign(
        age=x["x1"], children=x["x2"].round(), region=x["level"].map({"0": "north", "1": "south"})
    )
    people.to_csv("people.csv", index=False)
    Path("study.toml").write_text(
        'replicates = 2\nsimulation = { n = 50, family = "frank", tau = 0.3 }\n'
    )


def examples(text):
    """The commands that come before the first flag's description."""
    opening = text.partition("--help")[0].replace("\\\n", "")
    return [shlex.split(line)[1:] for line in opening.splitlines() if line.startswith("  dask-")]


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("fit", ["given age, adjusted for region", "importance"]),
        ("test", ["p-value"]),
        ("run", ["IMSE", "Estimated time"]),
    ],
)
def test_the_help_opens_with_examples_that_work(command, printed, cli):
    for words, expected in zip(examples(cli(command, "--help")[1]), printed, strict=True):
        status, output, errors = cli(*words)
        assert status == 0, errors
        assert expected in output


@pytest.mark.parametrize("command", ["fit", "test", "run"])
def test_every_flag_is_in_a_short_group(command):
    (commands,) = (
        one for one in command_line()._actions if isinstance(one, argparse._SubParsersAction)
    )
    positional, options, *groups = commands.choices[command]._action_groups
    assert [one.dest for one in positional._group_actions + options._group_actions] == ["help"]
    assert max(len(group._group_actions) for group in groups) < 10
