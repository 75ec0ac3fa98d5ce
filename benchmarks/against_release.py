"""This tree's speed on one core over that of the last release. Run it on an idle machine.

python benchmarks/against_release.py [PART ...] [--seed SEED]

Each run draws its own sizes, log-uniformly, and its own scenarios. The two versions take turns.
It fails if their values differ by more than 1e-8.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from common import SCENARIOS, report
from scipy.stats import gmean
from versions import HERE, WORK, running, unpacked

import dask_ccop as cc

RELEASE = "602ec2d"
TOLERANCE = 1e-8
FEWEST_ROWS = 100
# The time of a small sample depends on the degrees that it happens to choose, so several are taken.
ROWS_IN_ALL = 100_000
MOST_SAMPLES = 12

RESPONSES = {
    "untied": lambda y: y,
    "rounded": lambda y: (y / y.std(axis=0)).round(1),
    "zero-laden": lambda y: np.maximum(y - np.quantile(y, 0.4, axis=0), 0),
}


def data(scenario, n, seed, responses="untied"):
    """With a trend in the margins, so that stage 1 has work to do."""
    y, x = cc.Simulation(n=n, **{"location": "x"} | SCENARIOS[scenario]).sample(seed=seed)
    return RESPONSES[responses](y.to_numpy()), x.to_numpy()[:, 0]


def drawn_sizes(rng, count, most):
    """One from each of so many equal stretches of log n."""
    places = (np.arange(count) + rng.random(count)) / count
    return np.rint(FEWEST_ROWS * (most / FEWEST_ROWS) ** places).astype(int).tolist()


def compared(calls, work, samples, **options):
    """The mean seconds of each version, and the largest difference in their values.

    No sample is repeated, so the first one pays for the tables of its size.
    """
    timings = [[call(work, *sample, **options) for call in calls] for sample in samples]
    gaps = [
        np.abs(new.values - old.values) / np.maximum(np.abs(old.values), 1) for old, new in timings
    ]
    return *np.mean([[one.seconds for one in pair] for pair in timings], axis=0), np.max(gaps)


def at_every_size(calls, work, rng, options):
    ratios, gaps, inversions = [], [], []
    for responses in RESPONSES:
        scenario = rng.choice(["rising", "peaked", "constant", "sine", "crossing", "bump", "step"])
        for n in 200, 2000, 5000:  # compiles
            compared(calls, work, [data(scenario, n, 0, responses)])
        print(f"\n{work}, {responses}, {scenario}\n{'rows':>10}{'ms':>10}{'release':>10}{'gap':>8}")
        seconds = []
        for n in drawn_sizes(rng, options.sizes, options.most_rows):
            seeds = rng.integers(2**31, size=np.clip(ROWS_IN_ALL // n, 1, MOST_SAMPLES)).tolist()
            samples = [data(scenario, n, seed, responses) for seed in seeds]
            old, new, gap = compared(calls, work, samples)
            print(f"{n:10,}{1e3 * new:10.1f}{1e3 * old:10.1f}{gap:8.0e}", flush=True)
            seconds.append(new)
            ratios.append(old / new)
            gaps.append(gap)
        inversions.append(np.max(np.maximum.accumulate(seconds)[:-1] / seconds[1:]))
    detail = f"from {min(ratios):.2f} to {max(ratios):.2f}; values within {np.max(gaps):.0e}"
    report(f"{work}: times faster, as a geometric mean", gmean(ratios), detail)
    report(f"{work}: the longest that fewer rows take over more", max(inversions), "of the means")
    return np.max(gaps)


def other_strategies(calls):
    """They share the default's routes."""
    gaps = []
    for degrees, n in ("prior", 200), ("prior", 20_000), ("posterior", 200), ("posterior", 2000):
        samples = [data("rising", n, seed) for seed in range(4)]
        compared(calls, "curve", samples[:1], degrees=degrees)
        old, new, gap = compared(calls, "curve", samples[1:], degrees=degrees)
        report(f"{degrees}, n = {n:,}: times faster", old / new, f"{new:.3g} s, within {gap:.0e}")
        gaps.append(gap)
    return np.max(gaps)


def first_fit(folders):
    timings = []
    for folder in folders:
        with tempfile.TemporaryDirectory() as empty, running(folder, NUMBA_CACHE_DIR=empty) as call:
            timings.append(call("curve", *data("rising", 200, 0)))
    old, new = timings
    title = "first fit and curve, nothing compiled: times faster"
    report(title, old.seconds / new.seconds, f"{new.seconds:.1f} s")
    return np.abs(new.values - old.values).max()


def main():
    parts = [*WORK, "strategies", "first-fit"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(10**6))
    parser.add_argument("--sizes", type=int, default=12, help="for each kind of response")
    parser.add_argument("--most-rows", type=int, default=10**6)
    parser.add_argument("--release", type=Path, help="an unpacked release, to spare compiling it")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    print(f"seed {options.seed}")
    rng = np.random.default_rng(options.seed)
    gaps = {}
    with unpacked(RELEASE) as fresh:
        folders = (options.release or fresh).resolve(), HERE.parent
        with running(folders[0]) as old, running(folders[1]) as new:
            for part in options.parts or parts:
                if part in WORK:
                    gaps[part] = at_every_size((old, new), part, rng, options)
                elif part == "strategies":
                    gaps[part] = other_strategies((old, new))
                else:
                    gaps[part] = first_fit(folders)
    if differing := [part for part, gap in gaps.items() if not gap <= TOLERANCE]:
        raise SystemExit(f"Values differ by more than {TOLERANCE} in: {', '.join(differing)}")


if __name__ == "__main__":
    main()
