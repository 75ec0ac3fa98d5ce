"""The parts of `speed.py` that need no cluster. Only `threads` uses more than one core."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import SCENARIOS, best_time, peak_memory, report
from scipy.stats import kendalltau
from versions import HERE, V, curve, running

import dask_ccop as cc
from dask_ccop.common.blas_threads import one_blas_thread

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from oracle import PaperEstimator


def data(n):
    """With a trend in the margins, so that stage 1 has work to do."""
    y, x = cc.Simulation(n=n, location="x", **SCENARIOS["rising"]).sample()
    return y.to_numpy(), x.to_numpy()[:, 0]


def one_kendall(y, repeats):
    first, second = y.T.copy()
    return best_time(lambda: kendalltau(first, second), repeats)


def prior_draw():
    y, x = data(200)
    draws = cc.fit(y, x, degrees="prior", draws=200).draws.to_dataframe()

    def literal():
        for d in draws.itertuples():
            paper = PaperEstimator(y, x, (d.l1, d.l2, d.m), ((d.g1, d.m1), (d.g2, d.m2)))
            for v in V:
                paper.measures(v)

    with one_blas_thread():
        slow = best_time(literal, 2)
    fast = best_time(lambda: curve(y, x, degrees="prior", draws=200), 30)
    report(
        "prior draw: the paper's matrix form over ours", slow / fast, f"{fast / 200 * 1e6:.0f} us"
    )


def default_fit():
    seconds = {}
    for n, repeats in (200, 50), (2000, 20), (10**5, 3), (10**6, 2), (10**7, 1):
        y, x = data(n)
        with peak_memory() as peaks:
            seconds[n] = best_time(lambda y=y, x=x: curve(y, x), repeats)
        detail = f"{seconds[n]:.3g} s, {max(peaks.values()):.2f} GB"
        if n // 10 in seconds:
            detail += f", {seconds[n] / seconds[n // 10]:.1f} times a tenth of the rows"
        report(
            f"default fit, n = {n:,}: calls of kendalltau",
            seconds[n] / one_kendall(y, repeats),
            detail,
        )


def large_draws():
    y, x = data(10**5)
    with peak_memory() as peaks:
        seconds = best_time(lambda: curve(y, x, degrees="prior", draws=20), 1)
    report("20 prior draws, n = 100,000: GB", max(peaks.values()), f"{seconds:.1f} s")
    y, x = data(10**6)
    worst = {"degrees": (10_000,) * 3, "margins": ((10_000,) * 2,) * 2}
    with peak_memory() as peaks:
        seconds = best_time(lambda: curve(y, x, **worst), 1)
    detail = f"{seconds:.1f} s, {max(peaks.values()):.2f} GB"
    report("degrees 10000^3, n = 10^6: calls of kendalltau", seconds / one_kendall(y, 3), detail)


def with_threads():
    """In processes that differ only in OMP_NUM_THREADS.

    The machine's limit is the gain of two processes that do the same work at once, sharing nothing.
    """
    rng = np.random.default_rng(0)
    y, x = data(10**6)

    def many(n, d):
        return y[:n, :1] + rng.normal(size=(n, d)), x[:n]

    cases = {
        "curve, n = 100,000": ("curve", y[: 10**5], x[: 10**5]),
        "curve, n = 1,000,000": ("curve", y, x),
        "band, n = 100,000": ("band", y[: 10**5], x[: 10**5]),
        "band, rounded, n = 100,000": ("band", y[: 10**5].round(1), x[: 10**5]),
        "curves of 10 responses, n = 10,000": ("curve", *many(10_000, 10)),
        "curves of 20 responses, n = 2,000": ("curve", *many(2000, 20)),
    }
    with (
        running(HERE.parent, 1) as one,
        running(HERE.parent, 1) as other,
        running(HERE.parent, 2) as two,
        ThreadPoolExecutor(2) as pool,
    ):

        def in_each_way(case):
            apart = one(*case), two(*case)
            at_once = list(pool.map(lambda call: call(*case).seconds, (one, other)))
            np.testing.assert_array_equal(*(timing.values for timing in apart))
            return *(timing.seconds for timing in apart), np.mean(at_once)

        for title, case in cases.items():
            rounds = [in_each_way(case) for _ in range(6 if len(case[1]) > 10**5 else 12)]
            alone, both, at_once = np.transpose(rounds[1:])
            limit = np.median(2 * alone / at_once)
            detail = f"{np.median(both):.3g} s, the same bits; the machine's limit is {limit:.2f}"
            report(f"{title}: two threads over one", np.median(alone / both), detail)


PARTS = {
    "prior-draw": prior_draw,
    "default-fit": default_fit,
    "large-draws": large_draws,
    "threads": with_threads,
}
