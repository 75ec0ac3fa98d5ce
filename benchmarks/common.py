"""What the benchmarks share: scenarios, throw-away stores, and memory readings."""

import contextlib
import os
import tempfile
import threading
import time

import psutil

import dask_ccop as cc

# Times are on one core, unless a benchmark starts workers or asks for threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def _on_unit_range(**settings):
    """The range has length 3, as in the paper, so `v` in these formulas stands for x / 3."""

    def in_x(value):
        if isinstance(value, list):
            return [in_x(one) for one in value]
        return value.replace("v", "(x/3)") if isinstance(value, str) else value

    return {key: in_x(value) for key, value in settings.items()} | {"covariate": [0, 3]}


SCENARIOS = {
    "rising": {"family": "clayton", "theta": "exp(0.8*x - 2)", "covariate": [2, 5]},
    "peaked": {"family": "clayton", "theta": "exp(2 - 0.3*(x - 4)^2)", "covariate": [2, 5]},
    "constant": _on_unit_range(family="gaussian", tau=0.5),
    "sine": _on_unit_range(family="gaussian", tau="0.6*sin(2*pi*v)"),
    "trend": _on_unit_range(family="gaussian", tau=0, location="6*v"),
    "crossing": _on_unit_range(family="frank", tau="0.9*v - 0.4", location=["2*v", "-v"]),
    "bump": _on_unit_range(
        family="gumbel", tau="0.2 + 0.5*exp(-((v - 0.5)/0.15)^2)", scale="1 + 2*v"
    ),
    "step": _on_unit_range(
        family="t", tau="0.4 + 0.25*tanh(20*(v - 0.4))", location=["2*sin(6*v)", 0]
    ),
    "strong": _on_unit_range(family="gaussian", tau="0.8 - 0.2*v", location="4*v"),
    "opposed": _on_unit_range(family="gumbel", tau=0.6, location=["4*v", "-3*v^2"]),
}


def scenarios(*names):
    return {name: SCENARIOS[name] for name in names}


def summary_of(**settings):
    with tempfile.TemporaryDirectory() as folder:
        return cc.summarize(cc.run(cc.Study(**settings), folder, progress=False))


def show(title, summary, names, scale=1):
    keys = [key for key in ("scenario", "n", "estimator") if key in summary.coords]
    table = scale * summary[names].to_dataframe().set_index(keys)[names]
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)


def report(title, figure, detail):
    print(f"{title:62}{figure:10.2f}   ({detail})", flush=True)


def best_time(action, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


@contextlib.contextmanager
def peak_memory(process=None):
    """Yields {pid: peak resident GB} for a process and its children, filled in as they run."""
    process = process or psutil.Process()
    peaks = {}
    stop = threading.Event()

    def watch():
        while not (peaks and stop.wait(0.05)):
            with contextlib.suppress(psutil.Error):
                for one in [process, *process.children(recursive=True)]:
                    peaks[one.pid] = max(peaks.get(one.pid, 0), one.memory_info().rss / 1e9)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        stop.set()
        watcher.join()
