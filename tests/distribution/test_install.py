"""The main job, from a copy installed outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.fresh_python
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copy_runs_the_main_job(source, tmp_path):
    def run(*words, **options):
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, package)
    if source == "git":  # the wheel's copy shows that the kernels compile
        for kernel in (ROOT / "dask_ccop").rglob("*.nbc"):
            copy = site / kernel.relative_to(ROOT)
            if copy.parent.exists():
                shutil.copy(kernel, copy)
    # The kernels hardly run, so optimising them would only take time.
    env = os.environ | {"PYTHONPATH": str(site), "NUMBA_OPT": "0"}
    command = site / "bin/dask-ccop"
    assert str(site) in run(sys.executable, "-c", "import dask_ccop; print(dask_ccop)", env=env)
    assert "IMSE" in run(
        command,
        "run",
        ROOT / "examples/clayton.toml",
        "--replicates",
        "4",
        "--store",
        "out",
        env=env,
    )
    run(command, "report", "out", "--output", "report.html", env=env)
    assert (site / "dask_ccop/py.typed").exists()
