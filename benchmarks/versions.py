"""Timing the same work in this tree and in a release, each in a process of its own."""

import compileall
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dask_ccop as cc

HERE = Path(__file__).resolve().parent
V = (np.arange(101) + 0.5) / 101
U = np.random.default_rng(0).random((200, 2))


class Timing(NamedTuple):
    seconds: float
    values: np.ndarray


def curve(y, x, **options):
    return cc.fit(y, x, **options).tau(v=V)


def band(y, x):
    return cc.fit(y, x).band("tau", v=V).to_dataarray()


def test(y, x):
    result = cc.simplifying_test(y, x)
    return result.statistic, result.pvalue


def pdf(y, x):
    return cc.fit(y, x, method="blend").pdf(U, v=0.4)


WORK = {"curve": curve, "band": band, "test": test, "pdf": pdf}


def serve():
    if not Path(cc.__file__).is_relative_to(os.environ["PYTHONPATH"].split(os.pathsep)[0]):
        raise RuntimeError(f"The wrong version was imported: {cc.__file__}")
    warnings.simplefilter("ignore")
    with contextlib.suppress(EOFError):
        while True:
            name, arguments, options = pickle.load(sys.stdin.buffer)
            start = time.perf_counter()
            values = np.asarray(WORK[name](*arguments, **options))
            pickle.dump((time.perf_counter() - start, values), sys.stdout.buffer)
            sys.stdout.flush()


@contextlib.contextmanager
def running(folder, threads=1, **variables):
    """Yields a function that times one of `WORK` in the package that the folder holds."""
    compileall.compile_dir(folder / "dask_ccop", quiet=1)  # as installing does
    variables |= {"PYTHONPATH": f"{folder}{os.pathsep}{HERE}", "OMP_NUM_THREADS": str(threads)}
    with subprocess.Popen(
        [sys.executable, "-P", "-c", "import versions; versions.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | variables,
    ) as child:

        def call(name, *arguments, **options):
            pickle.dump((name, arguments, options), child.stdin)
            child.stdin.flush()
            return Timing(*pickle.load(child.stdout))

        yield call


@contextlib.contextmanager
def unpacked(commit):
    archive = subprocess.check_output(["git", "archive", commit, "dask_ccop"], cwd=HERE.parent)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)
