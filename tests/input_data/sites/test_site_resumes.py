"""What a map's run reads and copies when its store holds results, and who does."""

import contextlib
import functools
import os
import shutil
import signal

import numpy as np
import pytest
from fields import field, logged, map_study, reads, with_gaps, write
from helpers import contents, records, users_local_client, write_times

import dask_ccop as cc
from dask_ccop.data.sites import chunking
from dask_ccop.engine import connection, driver, input_tasks, same_results
from dask_ccop.engine.driver import Options, checked_plan, complete
from dask_ccop.engine.map_input import portions_to_copy
from dask_ccop.store.locations import open_files

# The data have gaps on purpose.
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+ sites have no fit", "ignore:Dropped")

BLOCKS = {"lat": 2, "lon": 2}
STEPS = 12
BY_STEP, BY_SITE = (1, 4, 5), (STEPS, 2, 2)


@pytest.fixture(scope="module")
def data():
    return with_gaps(field(steps=STEPS, lat=4, lon=5))


@pytest.fixture(scope="module")
def finished(data, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "out.zarr"
    cc.run(study_of(data), path, client, progress=False)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out.zarr")


def study_of(source):
    return map_study(source, chunks=BLOCKS, estimator={"degrees": (3, 3, 2), "margins": "none"})


def lose(store, *blocks):
    """Of the 2 x 3 blocks, by their flat numbers."""
    found = sorted(records(store))
    for number in blocks:
        found[number].unlink()


def refuse_to_connect(plan):
    raise AssertionError("connected")


@pytest.mark.parametrize("chunks", [BY_STEP, BY_SITE, (5, 3, 3)], ids=str)
def test_workers_check_and_copy_in_one_read(
    chunks, data, finished, store, client, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(chunking, "_PORTION_VALUES", 100)
    path = write(data, tmp_path / "in.zarr", chunks)
    lose(store, 1, 3, 5)
    cc.run(study_of(logged(path)), store, client)
    readers, keys = reads(path)
    assert set(keys.values()) == {1}
    assert os.getpid() not in readers
    assert contents(store) == contents(finished)
    assert "Checking the input" in capsys.readouterr().err


def test_only_the_sites_of_unfinished_blocks_are_copied(data, store, tmp_path):
    path = write(data, tmp_path / "in.zarr", BY_STEP)
    lose(store, 1, 5)
    plan = checked_plan(study_of(logged(path)), open_files(store), Options())
    portions = portions_to_copy(plan)
    assert not reads(path)[1]  # which is all that a dry run asks of the store's input
    expected = 2 * (4 + 2) * STEPS * 8
    assert sum(one.nbytes for one in portions) == expected
    assert sum(len(one.content()) for one in portions) == expected


def test_only_chunks_with_finished_sites_are_read_before_a_refusal(data, store, client, tmp_path):
    changed = data.copy(deep=True)
    changed["b"][3, 2, 2] = 0
    path = write(changed, tmp_path / "in.zarr", BY_SITE)
    lose(store, 0, 1, 3, 5)
    with pytest.raises(cc.StoreError, match=r"at 1 site.*lat 2, lon 2"):
        cc.run(study_of(logged(path)), store, client, progress=False)
    assert reads(path)[1] == {f"{name}/c/0/{at}": 1 for name in "ab" for at in ("0/2", "1/1")}


@pytest.mark.parametrize("has_other_versions", [False, True])
def test_a_refusal_leaves_the_store_as_it_was(
    has_other_versions, data, store, client, tmp_path, monkeypatch
):
    if has_other_versions:
        monkeypatch.setattr(same_results, "package_versions", lambda: {"numpy": "99"})
    path = write(data.assign(a=data.a + 1), tmp_path / "in.zarr", BY_STEP)
    lose(store, 2)
    before = write_times(store)
    with pytest.raises(cc.StoreError, match="input data have changed at 17 site"):
        cc.run(study_of(path), store, client, progress=False)
    assert write_times(store) == before


def test_a_variable_that_lacks_a_dimension_resumes(data, client, tmp_path):
    def study(values):
        return map_study(values.chunk(time=1), covariates="wind", chunks=BLOCKS)

    data = data.assign(wind=data.wind.isel(lat=0, drop=True))
    store = tmp_path / "wind.zarr"
    cc.run(study(data), store, client, progress=False)
    whole = contents(store)
    lose(store, 4)
    other = data.wind.where(data.lon != 20, -data.wind)
    with pytest.raises(cc.StoreError, match="changed at 2 site"):
        cc.run(study(data.assign(wind=other)), store, client, progress=False)
    cc.run(study(data), store, client, progress=False)
    assert contents(store) == whole


def test_a_finished_store_is_checked_by_workers_that_are_there_or_worth_it(
    data, store, client, tmp_path, monkeypatch
):
    path = write(data, tmp_path / "in.zarr", BY_STEP)
    study, files, options = study_of(logged(path)), open_files(store), Options(progress=False)
    complete(study, files, refuse_to_connect, options)
    assert reads(path)[0] == {os.getpid()}

    def read_only(files):
        raise PermissionError("read-only")

    monkeypatch.setattr(driver, "claimed", read_only)
    before = write_times(store)
    cc.run(study, store, client, progress=False)
    monkeypatch.setattr(connection, "_WORTH_A_CLUSTER_SECONDS", 0)
    complete(study, files, lambda _: contextlib.nullcontext(client), options)
    readers, keys = reads(path)
    assert os.getpid() not in readers
    assert set(keys.values()) == {2}
    assert write_times(store) == before


def test_tasks_are_few_at_a_time_and_outlive_a_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(input_tasks, "_FEWEST_TASKS", 4)

    def job(number):
        if number == 9 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    done, submitted = [], []
    with users_local_client(1) as own:

        def note(number):
            done.append(number)
            submitted.append(len(own.futures))

        input_tasks.InputTasks(own, note).run(functools.partial(job, k) for k in range(20))
    assert (tmp_path / "killed").exists()
    assert sorted(done) == list(range(20))
    assert np.max(submitted) <= 8
