"""A large fit uses the machine's cores, and gets the same bits."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.common import threads
from dask_ccop.common.threads import in_threads, threads_allowed, usable_cores


@pytest.fixture
def with_cores(monkeypatch):
    return lambda count: monkeypatch.setattr(threads, "usable_cores", lambda: count)


def test_steps_keep_their_order_at_any_depth(with_cores):
    with_cores(2)
    both_running = threading.Barrier(2, timeout=60)

    def row(i):
        both_running.wait()
        return in_threads(lambda j: in_threads(lambda k: (i, j, k), range(2)), range(3))

    with threads_allowed(True):
        found = in_threads(row, range(4))
    assert found == [[[(i, j, k) for k in range(2)] for j in range(3)] for i in range(4)]


def test_an_error_reaches_the_caller_and_leaves_no_thread(with_cores):
    with_cores(2)
    with pytest.raises(ZeroDivisionError), threads_allowed(True):
        in_threads(lambda k: 1 / k, range(5))
    assert not any(one.name.startswith("dask-ccop_") for one in threading.enumerate())
    assert set(in_threads(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}


def test_steps_keep_numpys_error_state(with_cores):
    with_cores(2)
    with np.errstate(divide="raise"), threads_allowed(True), pytest.raises(FloatingPointError):
        in_threads(np.log, np.zeros((2, 1)))


@pytest.mark.parametrize(("limit", "cores"), [("1", 1), ("3,2", 3), ("", 6), ("0", 6), ("99", 6)])
def test_the_limit_on_threads(limit, cores, monkeypatch):
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert usable_cores() == cores


def test_a_dask_worker_keeps_to_its_own_thread(client):
    def cores_without_a_limit():
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("OMP_NUM_THREADS", raising=False)
            return usable_cores()

    assert client.submit(cores_without_a_limit).result() == 1


@pytest.mark.parametrize(
    ("n", "options", "decimals"),
    [(20_000, {}, None), (5000, {}, 1), (1000, {"d": 4}, None), (1700, {"d": 3, "p": 2}, None)],
)
def test_threads_give_the_same_bits(n, options, decimals, with_cores, monkeypatch):
    y, x = sample(n, n, **options)
    y = y if decimals is None else y.round(decimals)
    v = np.full((2, 2), [[0.4], [0.6]]) if "p" in options else [0.1, 0.6]
    names = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda one: names.append(one.name) or start(one))
    bands = []
    for cores in 1, 3:
        with_cores(cores)
        with warnings.catch_warnings(action="ignore"):
            bands.append(cc.fit(y, x).band("rho", v=v, simultaneous=True).to_dataarray())
        assert any(name.startswith("dask-ccop_") for name in names) == (cores > 1)
    assert np.isfinite(bands[0]).all()
    assert_array_equal(*bands)


@pytest.mark.parametrize("options", [{"method": "blend"}, {"select": True}, {"adjust_for": ["b"]}])
def test_threads_give_other_methods_the_same_bits(options, with_cores):
    y, x = sample(1700, d=3, p=2)
    x = pd.DataFrame(x, columns=["a", "b"])[["a"] if "method" in options else ["a", "b"]]
    curves = []
    for cores in 1, 3:
        with_cores(cores)
        with warnings.catch_warnings(action="ignore"):
            at = x.head(3) if "select" in options else x["a"].head(3).to_numpy()
            curves.append(cc.fit(y, x, **options).tau(x=at))
    assert np.isfinite(curves[0]).all()
    assert_array_equal(*curves)
