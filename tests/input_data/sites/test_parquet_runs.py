"""Maps of long Parquet tables on the engine."""

import pickle

import numpy as np
import pytest
from fields import QUICK, map_study, mapped, quietly
from helpers import records
from long_tables import in_parts, stations
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

# The data have gaps on purpose.
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+ sites have no fit", "ignore:Dropped")

COLUMNS = ["station", "a", "b", "day", "week", "weight"]


def saved(tmp_path, order):
    frame = stations(order)[COLUMNS]
    frame.to_parquet(tmp_path / "long.parquet", row_group_size=50)
    return frame, tmp_path / "long.parquet"


def study_of(path):
    return quietly(map_study, path, "station", "day", chunks={"station": 3})


@pytest.mark.parametrize(
    ("order", "options"),
    [
        ("by site", {"groups": "week", "weights": "weight"}),
        ("by time", {"time": True}),
        ("shuffled", {"groups": "week"}),
    ],
)
def test_each_site_has_the_fit_of_its_own_rows(order, options, client, tmp_path, monkeypatch):
    frame, path = saved(tmp_path, order)
    how = {"client": client, "chunks": {"station": 3}, "band": 0.9, **options, **QUICK}
    held = mapped(path, "day", "station", **how)
    in_parts(monkeypatch, beyond_the_limit=True)
    maps = mapped(path, "day", "station", **how)
    for name in "tau", "tau_lower", "rows", "reason":
        assert_array_equal(maps[name], held[name])
    rows = frame[frame.station == 7].dropna()
    given = {key: rows.get(name, name) for key, name in options.items()}
    model = quietly(cc.fit, rows[["a", "b"]], rows[["day"]], **given, **QUICK)
    assert_allclose(maps.tau.sel(station=7), model.tau(v=maps.v.values), atol=1e-12)


def test_a_bad_value_costs_one_site_and_notes_reach_the_user(client, tmp_path, monkeypatch):
    frame, path = saved(tmp_path, "by site")
    frame.loc[frame.station == 2, "b"] = np.inf
    frame.to_parquet(path)
    in_parts(monkeypatch)
    with pytest.warns(cc.DataWarning, match=r"(?s)Dropped .* missing values") as caught:
        maps = cc.fit_by(path, ["a", "b"], "day", "station", client=client, progress=False, **QUICK)
    assert "-999.9" in str(caught[0].message)
    assert "infinite" in maps.reason.sel(station=2).values.item()
    assert maps.tau.notnull().all("v").sum() == 10


def test_a_store_of_a_table_held_whole_resumes_in_parts(client, store, tmp_path, monkeypatch):
    _, path = saved(tmp_path, "by time")
    expected = cc.run(study_of(path), store, client, progress=False).compute()
    for record in records(store)[:3]:
        record.unlink()
    in_parts(monkeypatch)
    resumed = cc.run(study_of(path), store, client, progress=False)
    assert_array_equal(resumed.tau, expected.tau)
    assert_array_equal(resumed.checksum, expected.checksum)


def test_a_pickle_holds_paths_and_changed_input_is_refused(client, store, tmp_path, monkeypatch):
    frame, path = saved(tmp_path, "by time")
    in_parts(monkeypatch, beyond_the_limit=True)
    pickled = pickle.dumps(study_of(path))
    assert frame.a.dropna().to_numpy()[:1].tobytes() not in pickled
    cc.run(pickle.loads(pickled), store, client, progress=False)
    frame.loc[frame.station == 4, "b"] += 1
    frame.to_parquet(path, row_group_size=50)
    with pytest.raises(cc.StoreError, match="have changed at 1 site"):
        cc.run(study_of(path), store, client, progress=False)


def test_a_table_held_whole_gives_every_note_of_read_table(client):
    frame = stations().replace({"b": {np.float32(-999.9): -9999}})
    columns = ["a", "b"], ["serial_date", "kind"]
    with pytest.warns(cc.DataWarning) as notes:
        cc.read_table(frame, *columns)
    with pytest.warns(cc.DataWarning) as told:
        cc.fit_by(frame, *columns, "lat", client=client, grid=1, progress=False, **QUICK)
    assert len(notes) == 5
    assert {str(note.message) for note in notes} <= {str(note.message) for note in told}
