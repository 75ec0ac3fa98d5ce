"""Numba's cache may cost time, and nothing else."""

import errno
import gc
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from distributed import Client
from helpers import ROOT, sample
from numba.core import caching, cpu, dispatcher, event
from private_names import hide_attribute, hide_module

import dask_ccop as cc
from dask_ccop.common.compile_events import listen
from dask_ccop.common.compile_notice import NOTICE, watcher

SOURCE = """
from dask_ccop.common.compiling import compiled

@compiled
def scaled(value):
    return {factor} * value
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Each call defines the function afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "kernel.py"

    def define(factor=2, module=__name__):
        source = SOURCE.format(factor=factor)
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        return runpy.run_path(str(path), run_name=module)["scaled"]

    return define


def test_each_signature_is_kept_until_the_source_changes(kernel):
    first, second = kernel(), kernel()
    assert (first(1), second(1.25)) == (2, 2.5)
    later = kernel()
    assert (later(1), later(1.25), later.stats.cache_hits.total()) == (2, 2.5, 2)
    assert kernel(factor=30)(1) == 30


def test_a_full_disk_costs_only_time(kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    kernel()(1)
    edited = kernel(factor=30)
    monkeypatch.setattr(Path, "write_bytes", full)
    assert (edited(1), kernel(factor=30)(1)) == (30, 30)
    assert not list(tmp_path.rglob("*.tmp"))


def test_a_damaged_entry_is_compiled_again(kernel, tmp_path):
    kernel()(1)
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:200])
    assert kernel()(1) == 2


def assert_works_without_a_cache(kernel):
    first, second = kernel(), kernel()
    assert (first(1), second(1), second(1.25)) == (2, 2, 2.5)
    assert not second.stats.cache_hits


@pytest.mark.parametrize("module", ["numba.core.caching", "numba.core.serialize"])
def test_kernels_do_without_numbas_private_modules(module, kernel, monkeypatch):
    hide_module(monkeypatch, module)
    assert_works_without_a_cache(kernel)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (dispatcher.Dispatcher, "_cache"),
        *((caching.Cache, name) for name in ("_cache_file", "_impl", "cache_path")),
        *((caching.Cache, name) for name in ("load_overload", "save_overload")),
        *((caching.CacheImpl, name) for name in ("locator", "filename_base")),
    ],
)
def test_kernels_do_without_numbas_private_attributes(kind, name, kernel, monkeypatch, tmp_path):
    hide_attribute(monkeypatch, kind, name)
    assert_works_without_a_cache(kernel)
    assert not list(tmp_path.rglob("*.nb?"))  # nor has Numba's own cache stepped in


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [
        (caching.Cache, "__init__", lambda self, function, more: None),
        (caching.Cache, "load_overload", lambda self, *_: self._cache_file.load("key", "more")),
        (caching.Cache, "save_overload", lambda self, *_: self._cache_file.write("key", "code")),
        (caching.CompileResultCacheImpl, "rebuild", lambda self: None),
        (caching.CompileResultCacheImpl, "reduce", lambda self: None),
    ],
)
def test_kernels_survive_other_signatures_in_numbas_cache(
    owner, name, changed, kernel, monkeypatch
):
    monkeypatch.setattr(owner, name, changed)
    assert_works_without_a_cache(kernel)


@pytest.mark.parametrize("is_moved", [False, True])
def test_kernels_do_without_numbas_option_for_no_c_wrapper(is_moved, kernel, monkeypatch):
    assert kernel().targetoptions["no_cfunc_wrapper"]
    (owner,) = (one for one in cpu.CPUTargetOptions.__mro__ if "no_cfunc_wrapper" in vars(one))
    kernel(factor=3)(1)  # Numba loads its own kernels, which may still use the option
    monkeypatch.delattr(owner, "no_cfunc_wrapper")
    if is_moved:
        hide_module(monkeypatch, "numba.core.cpu")
    assert kernel()(1) == 2


def test_an_event_that_names_no_dispatcher_is_passed_over(kernel, monkeypatch, capsys):
    trigger = event.trigger_event
    monkeypatch.setattr(event, "trigger_event", lambda kind, data=None: trigger(kind, {}))
    monkeypatch.setattr(watcher, "is_silent", False)
    assert kernel(module="dask_ccop.errors")(1) == 2
    assert (capsys.readouterr().err, gc.isenabled()) == ("", True)


def test_listening_to_an_event_that_numba_lacks_is_declined():
    assert not listen("numba:renamed", print, print)


def test_a_whole_fit_does_without_numbas_cache_and_events():
    program = """
import pytest
from private_names import hide_module
refusals = hide_module(pytest.MonkeyPatch(), "numba.core")
import dask_ccop as cc
from helpers import sample
print(float(cc.fit(*sample()).tau(v=0.5)), bool(refusals))
"""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    output = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}, text=True
    )
    assert output.split() == [str(float(cc.fit(*sample()).tau(v=0.5))), "True"]


def test_compiling_is_announced_once_and_not_from_workers(kernel, monkeypatch, capsys):
    def doubled(value):
        return kernel(module="dask_ccop.errors")(value)

    monkeypatch.setattr(watcher, "is_silent", False)
    assert kernel()(True) == 2  # not the package's
    with Client(
        processes=False,
        n_workers=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        assert client.submit(doubled, 1).result() == 2
    assert doubled(1) == 2  # from the cache
    assert NOTICE not in capsys.readouterr().err
    assert (doubled(1.5), doubled(1j)) == (3, 2j)
    assert capsys.readouterr().err.count(NOTICE) == 1
    assert gc.isenabled()
