"""This tree's speed over that of release 0.1.0. Both run in turn, and must give the same values.

python benchmarks/against_release.py [PART ...]
"""

import argparse
import compileall
import contextlib
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from common import SCENARIOS, report

import dask_ccop as cc
from dask_ccop.engine.cluster import local_client

RELEASE = "0c78831"
HERE = Path(__file__).resolve().parent
TOLERANCE = 1e-8
V = (np.arange(101) + 0.5) / 101
SCENARIO_NAMES = ("rising", "peaked", "sine", "crossing")

SURFACE = {
    "family": "frank",
    "tau": "0.6*x1 - 0.3*x2",
    "covariate": [[0, 1], [0, 1]],
    "covariate_correlation": 0.5,
    "location": "x1",
}
PRIOR = """
replicates = {replicates}
simulation = {{n = 200, family = "clayton", theta = "exp(0.8*x - 2)", covariate = [2, 5]}}
estimator = {{degrees = "prior", draws = 100}}
"""


class Timing(NamedTuple):
    cpu: float
    wall: float
    values: np.ndarray


# These run in a version's own process.


def timed(action):
    cpu = time.process_time()
    wall = time.perf_counter()
    values = np.asarray(action())
    return time.process_time() - cpu, time.perf_counter() - wall, values


def curve(y, x, options):
    return timed(lambda: cc.fit(y, x, **options).tau(v=V))


def at_one_v(y, x, method, u):
    """The model is new each time, so whatever it prepares on first use is counted."""
    evaluate = getattr(cc.fit(y, x), method)
    return timed(lambda: evaluate(u, v=0.4))


def on_two_workers(rows, grid):
    """From `cc.run` to the finished store, on workers that have already run a small study."""
    me = psutil.Process()

    def cpu_seconds():
        return sum(sum(one.cpu_times()[:2]) for one in [me, *me.children(recursive=True)])

    def run(store, rows, grid, replicates=1):
        study = cc.Study(simulation=SURFACE | {"n": rows}, grid=grid, replicates=replicates)
        return cc.run(study, Path(folder, store), client, progress=False)

    with tempfile.TemporaryDirectory() as folder, local_client(2) as client:
        run("warm.zarr", 5000, 10, replicates=4)
        cpu = cpu_seconds()
        wall = time.perf_counter()
        results = run("out.zarr", rows, grid)
        return cpu_seconds() - cpu, time.perf_counter() - wall, both_measures(results)


def both_measures(results):
    return results[["tau", "rho"]].to_dataarray().values


def serve():
    if not Path(cc.__file__).is_relative_to(os.environ["PYTHONPATH"].split(os.pathsep)[0]):
        raise RuntimeError(f"The wrong version was imported: {cc.__file__}")
    with contextlib.suppress(EOFError):
        while True:
            name, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(globals()[name](*arguments), sys.stdout.buffer)
            sys.stdout.flush()


class Version:
    """The package in one folder, run in subprocesses."""

    def __init__(self, folder):
        compileall.compile_dir(folder / "dask_ccop", quiet=1)  # as installing does
        self._environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{HERE}"}

    @contextlib.contextmanager
    def process(self, **variables):
        """Yields a function that times one of the functions above."""
        with subprocess.Popen(
            [sys.executable, "-P", "-c", "import against_release; against_release.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._environment | variables,
        ) as child:

            def call(function, *arguments):
                pickle.dump((function.__name__, arguments), child.stdin)
                child.stdin.flush()
                return Timing(*pickle.load(child.stdout))

            yield call

    def run(self, study):
        """The whole command on two workers. Its CPU time is summed over all of its processes."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(study)
            command = [sys.executable, "-m", "dask_ccop", "run", "study.toml", "--no-progress"]
            cpu = _seconds_of_children()
            wall = time.perf_counter()
            subprocess.run(
                [*command, "--store", "out.zarr", "--workers", "2"],
                cwd=folder,
                env=self._environment,
                stdout=subprocess.DEVNULL,
                check=True,
            )
            wall = time.perf_counter() - wall
            cpu = _seconds_of_children() - cpu
            results = cc.open_results(Path(folder, "out.zarr"))
            return Timing(cpu, wall, both_measures(results))


def _seconds_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextlib.contextmanager
def released_folder():
    archive = subprocess.check_output(["git", "archive", RELEASE, "dask_ccop"], cwd=HERE.parent)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def data(n, number=0):
    """With a trend in the margins, so that stage 1 has work to do."""
    scenario = SCENARIOS[SCENARIO_NAMES[number % len(SCENARIO_NAMES)]]
    y, x = cc.Simulation(n=n, **{"location": "x"} | scenario).sample(seed=number)
    return y.to_numpy(), x.to_numpy()[:, 0]


def difference(old, new):
    np.testing.assert_allclose(new, old, rtol=0, atol=TOLERANCE)
    return np.nanmax(np.abs(new - old))


def compare(title, samples):
    """For each sample, a list of repeats of (old, new). The quickest repeat of each counts."""
    gap = max(difference(old.values, new.values) for repeats in samples for old, new in repeats)
    seconds = [[[one[:2] for one in pair] for pair in repeats] for repeats in samples]
    (old_cpu, old_wall), (new_cpu, new_wall) = np.min(seconds, axis=1).mean(axis=0)
    detail = (
        f"CPU {old_cpu:.3g} s and {new_cpu:.3g} s; by the clock {old_wall / new_wall:.2f} times, "
        f"{old_wall:.3g} s and {new_wall:.3g} s; values within {gap:.0e}"
    )
    report(f"{title}: times faster", old_cpu / new_cpu, detail)


def curves(versions, title, options, plan):
    """`plan` maps n to the number of samples and of repeats."""
    with versions[0].process() as old, versions[1].process() as new:
        for call in old, new:
            for n in 200, 700:  # compiles
                call(curve, *data(n), options)
        for n, (count, repeats) in plan.items():
            samples = [
                [[call(curve, y, x, options) for call in (old, new)] for _ in range(repeats)]
                for y, x in (data(n, number) for number in range(count))
            ]
            compare(f"{title}, n = {n:,}", samples)


def default_fit(versions, _):
    curves(versions, "default fit and curve", {}, {200: (8, 10), 2000: (8, 5)})


def posterior(versions, sizes):
    plan = {200: (8, 2), 2000: (sizes.samples, 1)}
    curves(versions, "posterior", {"degrees": "posterior"}, plan)


def local_likelihood(versions, sizes):
    plan = {200: (8, 2), 2000: (sizes.samples, 1)}
    curves(versions, "local-likelihood", {"method": "local-likelihood"}, plan)


def surface(versions, sizes):
    timings = []
    for version in versions:
        with version.process() as call:
            timings.append(call(on_two_workers, sizes.rows, sizes.grid))
    compare(f"two covariates, n = {sizes.rows:,}, {sizes.grid} x {sizes.grid}", [[timings]])


def prior(versions, sizes):
    for version in versions:
        version.run(PRIOR.format(replicates=100))  # compiles
    study = PRIOR.format(replicates=sizes.draws // 100)
    repeats = [[version.run(study) for version in versions] for _ in range(3)]
    compare(f"{sizes.draws:,} prior draws", [repeats])


def first_fit(versions, _):
    def cold(version):
        with tempfile.TemporaryDirectory() as empty, version.process(NUMBA_CACHE_DIR=empty) as call:
            return call(curve, *data(200), {})

    compare(
        "first fit and curve, nothing compiled", [[list(map(cold, versions)) for _ in range(3)]]
    )


def cdf(versions, _):
    """The default's density has changed since the release, so only the cdf's values must agree."""
    u = np.random.default_rng(0).random((100_000, 2))
    part = 5000
    with versions[0].process() as old, versions[1].process() as new:
        for method in "cdf", "pdf":
            old(at_one_v, *data(200), method, u[:10])
            new(at_one_v, *data(200), method, u)
            for n in 200, 2000:
                before = old(at_one_v, *data(n), method, u[:part])
                after = new(at_one_v, *data(n), method, u)
                scaled = before.cpu * len(u) / part
                detail = f"CPU {scaled:.3g} s, scaled from {part:,} points, and {after.cpu:.3g} s"
                if method == "cdf":
                    gap = difference(before.values, after.values[:part])
                    detail += f"; values within {gap:.0e}"
                title = f"{method} at {len(u):,} points, n = {n:,}: times faster"
                report(title, scaled / after.cpu, detail)


PARTS = {
    "default-fit": default_fit,
    "posterior": posterior,
    "local-likelihood": local_likelihood,
    "surface": surface,
    "prior": prior,
    "first-fit": first_fit,
    "cdf": cdf,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the surface")
    parser.add_argument("--grid", type=int, default=200, help="points on each of its axes")
    parser.add_argument("--draws", type=int, default=500_000, help="prior draws")
    parser.add_argument("--samples", type=int, default=4, help="for slow methods at n = 2,000")
    parser.add_argument("--release", type=Path, help="an unpacked release, to spare compiling it")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with released_folder() as folder:
        versions = Version(Path(options.release or folder).resolve()), Version(HERE.parent)
        for name in options.parts or PARTS:
            PARTS[name](versions, options)


if __name__ == "__main__":
    main()
