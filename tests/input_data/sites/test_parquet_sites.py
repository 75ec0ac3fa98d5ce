"""A long Parquet table that is read in parts gives the sites that it gives when read whole."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from long_tables import DAYS, ORDERS, STATIONS, every_site, in_parts, sites_of, stations
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.data.sites import parquet_sites, parquet_survey
from dask_ccop.data.sites.checksums import as_stored
from dask_ccop.data.sites.grouped import GroupedSites
from dask_ccop.data.sites.parquet_sites import ParquetSites
from dask_ccop.data.sites.plain_sites import sites_from_plain, sites_to_plain
from dask_ccop.errors import MachineError

COLUMNS = [
    {"by": "name", "time": True},
    {"by": "padded", "covariates": "when"},
    {"by": "gappy", "covariates": ["wind", "zoned"]},
    {"by": "listed", "covariates": "date", "time": False},
    {"by": ["lat", "lon"], "covariates": "written", "date_format": "%d/%m/%y"},
    {"by": "zoned", "covariates": ["percent", "exact"], "time": "station"},
    {"covariates": ["period", "elapsed"], "time": "period"},
    {"covariates": ["day", "kind", "late"], "time": "day"},
    {"covariates": ["flag", "wind", "kind"], "select_beyond": -1},
    {"covariates": "wind", "adjust_for": ["kind", "grade", "when"], "keep": "NA"},
    {"covariates": "serial_date", "date_format": "excel", "categorical": "week"},
    {"responses": ["a", "grade", "score"], "groups": "plot", "weights": "weight"},
    {"covariates": ["wind", "week"], "groups": "week", "missing": [-999.9, 2]},
    {"covariates": ["zoned.dayofyear", "Date.month"], "categorical": "date.month", "time": "zoned"},
    {"by": ["station", "when.month"], "covariates": ["day", "when.season"], "groups": "period.day"},
]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    for order in ORDERS:
        stations(order).to_parquet(folder / order, row_group_size=100)
    return {order: folder / order for order in ORDERS}


def assert_same_rows(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert one.data.arrays().keys() == other.data.arrays().keys()
        for name, values in other.data.arrays().items():
            own = getattr(one.data, name)
            assert own.dtype == values.dtype
            if name == "group":
                assert_array_equal(own, pd.factorize(values)[0])
            elif name == "time":
                assert_array_equal(own.argsort(kind="stable"), values.argsort(kind="stable"))
            else:
                assert_array_equal(own, values)


def assert_read_alike(source, monkeypatch, beyond_the_limit=False, **columns):
    whole = sites_of(source, **columns)
    in_parts(monkeypatch, beyond_the_limit)
    parts = sites_from_plain(sites_to_plain(sites_of(source, **columns)))
    assert (type(whole), type(parts)) == (GroupedSites, ParquetSites)
    assert (parts.schema, parts.sizes) == (whole.schema, whole.sizes)
    for name, coord in whole.coords.items():
        assert parts.coords[name].identical(coord)
        assert parts.coords[name].dtype == coord.dtype
    assert {note for note in whole.notes if "Dropped" not in note and "group(s)" not in note} <= {
        *parts.notes
    }
    found = every_site(parts)
    assert_same_rows(found, every_site(whole))
    if not beyond_the_limit:
        assert (parts.fingerprint, parts.most_rows) == (whole.fingerprint, whole.most_rows)
        assert [site.checksum for site in found] == whole.sums.tolist()


@pytest.mark.parametrize("number", range(len(COLUMNS)))
def test_every_kind_of_column_is_read_as_in_memory(number, files, monkeypatch):
    order = list(ORDERS)[number % len(ORDERS)]
    assert_read_alike(files[order], monkeypatch, **COLUMNS[number])


@pytest.mark.parametrize("number", [4, 7, 11])
def test_a_table_may_be_longer_than_the_limit(number, files, monkeypatch):
    assert_read_alike(files["by site"], monkeypatch, beyond_the_limit=True, **COLUMNS[number])


@pytest.mark.parametrize("by", ["name", "station"])
def test_a_folder_may_have_the_sites_in_its_names(by, tmp_path, monkeypatch):
    frame = stations("shuffled")[[by, "a", "b", "day", "late"]]
    frame.to_parquet(tmp_path / "hive", partition_cols=[by, "late"])
    assert_read_alike(tmp_path / "hive", monkeypatch, by=by, covariates=["day", "late"])


def test_a_pattern_may_name_files_that_split_the_days(tmp_path, monkeypatch):
    for week, rows in stations()[["name", "a", "b", "when", "week"]].groupby("week"):
        rows.to_parquet(tmp_path / f"week{week}.parquet")
    assert_read_alike(tmp_path / "week*.parquet", monkeypatch, by="name", covariates="when.day")


def test_parts_may_differ_in_types_and_categories_or_be_empty(tmp_path, monkeypatch):
    frame = stations("by time")[["name", "a", "b", "day", "grade"]]
    parts = [frame[:70], frame[:0], frame[70:].astype({"day": "i2"})]
    for number, part in enumerate(parts):
        grade = part.grade.cat.reorder_categories(np.roll(part.grade.cat.categories, number))
        name = pd.Categorical(part.name, np.roll(frame.name.unique(), number))
        part.assign(grade=grade, name=name).to_parquet(tmp_path / f"{number}.parquet", index=False)
    assert_read_alike(tmp_path, monkeypatch, by="name", covariates=["day", "grade"])


def test_text_may_be_in_arrows_views(tmp_path, monkeypatch):
    table = pa.Table.from_pandas(stations()[["a", "b", "name", "kind", "plot"]])
    views = [(name, pa.string_view()) for name in table.column_names[2:]]
    pq.write_table(table.cast(pa.schema([*list(table.schema)[:2], *views])), tmp_path / "views")
    assert_read_alike(tmp_path / "views", monkeypatch, by="name", covariates="kind", groups="plot")


class Scratch(dict):
    def part(self, name, start, stop):
        return self[name][start:stop]


@pytest.mark.parametrize(
    ("order", "group_rows", "is_copied"),
    [("by site", 7, False), ("by site", 10**6, True), ("by time", 7, True), ("shuffled", 99, True)],
)
def test_only_what_blocks_cannot_read_alone_is_copied(
    order, group_rows, is_copied, tmp_path, monkeypatch
):
    path = tmp_path / "long.parquet"
    stations(order)[["lat", "lon", "a", "b", "day"]].to_parquet(path, row_group_size=group_rows)
    in_parts(monkeypatch, beyond_the_limit=True)
    sites = sites_of(path, by=["lat", "lon"])
    expected = every_site(sites)
    wanted = np.arange(STATIONS).reshape(3, 4) % 4 != 3
    portions = sites.portions({"lat": 1, "lon": 1}, wanted)
    assert bool(portions) == is_copied
    scratch = Scratch({portion.name: portion.content() for portion in portions})
    staged = sites.staged(portions, scratch)
    assert_same_rows(every_site(staged), expected)
    if is_copied:
        size = sum(map(len, scratch.values()))
        assert size == pytest.approx(sum(portion.nbytes for portion in portions), abs=100)
        assert size < 0.9 * STATIONS * DAYS * 3 * 8
        path.unlink()
    found = list(staged.read({"lat": range(1, 3), "lon": range(3)}))
    expected = [expected[number] for number in (4, 5, 6, 8, 9, 10)]
    assert_same_rows(found, expected)
    assert [site.checksum for site in found] == [site.checksum for site in expected]


@pytest.mark.parametrize("beyond_the_limit", [False, True])
def test_checksums_tell_which_site_has_changed(beyond_the_limit, tmp_path, monkeypatch):
    path = tmp_path / "long.parquet"
    frame = stations("by time")[["station", "a", "b", "day"]]
    frame.to_parquet(path)
    in_parts(monkeypatch, beyond_the_limit)
    sites = sites_of(path)
    stored = [site.checksum for site in every_site(sites)]
    swapped = np.flatnonzero(frame.station == 5)[[0, 1]]
    frame.iloc[swapped] = frame.iloc[swapped[::-1]].to_numpy()
    frame.to_parquet(path)
    sums = np.zeros(STATIONS, np.uint64)
    for part in sites.checksum_parts(np.ones(STATIONS, bool)):
        numbers, added = part.compute()
        sums[numbers] += added
    assert np.flatnonzero(as_stored(sums) != stored).tolist() == [5]


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame[1:],
        lambda frame: frame.assign(station=frame.station + 1),
        lambda frame: frame.assign(station=frame.station.replace(3, 4)),
    ],
)
def test_a_file_that_changes_under_a_study_is_not_misread(change, tmp_path, monkeypatch):
    frame = stations()[["station", "a", "b", "day"]]
    frame.to_parquet(tmp_path / "long.parquet")
    in_parts(monkeypatch)
    sites = sites_of(tmp_path / "long.parquet")
    change(frame).to_parquet(tmp_path / "long.parquet")
    with pytest.raises(MachineError, match="has changed since this study was built"):
        every_site(sites)


def test_a_site_is_told_what_reading_its_rows_alone_would_note(files, tmp_path, monkeypatch):
    frame = stations()
    frame[frame.station == 3].to_parquet(tmp_path / "one.parquet")
    columns = {"covariates": "serial_date", "groups": "week", "weights": "weight"}
    expected = sites_of(tmp_path / "one.parquet", **columns).notes
    in_parts(monkeypatch)
    assert len(expected) == 4
    assert sorted(every_site(sites_of(files["by time"], **columns))[3].notes) == sorted(expected)


def test_rows_with_no_site_are_counted(files, monkeypatch):
    in_parts(monkeypatch)
    note = "Dropped 1 of 480 rows with missing values (gappy: 1)."
    assert sites_of(files["by site"], by="gappy").notes == [note]


@pytest.fixture
def values_read(monkeypatch):
    """How many values of the column `a` each batch decodes."""
    rows = []
    batches = pq.ParquetFile.iter_batches

    def counted(self, size, groups, names, **options):
        for batch in batches(self, size, groups, names, **options):
            rows.append(len(batch) * ("a" in names))
            yield batch

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", counted)
    return rows


def test_the_survey_reads_values_only_from_the_first_rows(files, values_read, monkeypatch):
    in_parts(monkeypatch, beyond_the_limit=True)
    sites_of(files["by time"])
    assert sum(values_read) == 200


def test_a_late_site_is_found_for_a_trial_in_three_passes(tmp_path, values_read, monkeypatch):
    frame = stations("by time")[["station", "a", "b", "day"]]
    frame.loc[frame.station < 5, "a"] = np.nan
    frame.loc[frame.station.between(5, 10), "b"] = 1
    frame.to_parquet(tmp_path / "long.parquet")
    in_parts(monkeypatch, beyond_the_limit=True)
    monkeypatch.setattr(parquet_sites, "VALUES_IN_A_SEARCH", DAYS)
    sites = sites_of(tmp_path / "long.parquet")
    values_read.clear()
    _, last = sites.candidates()
    assert sum(values_read) == 3 * len(frame)
    assert_array_equal(last.y, every_site(sites)[-1].data.y)


def test_a_site_beyond_the_limit_is_refused_by_name(files, monkeypatch):
    in_parts(monkeypatch, beyond_the_limit=True)
    with pytest.raises(
        cc.InputError, match=r"site with late = old has more than 160 rows.*has 460"
    ):
        sites_of(files["by site"], by="late")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"covariates": "percent"}, "'percent' is read as text or labels, and has more than 45"),
        ({"responses": ["a", "kind"]}, "'kind' holds 'lost' in row 1, which is not a number"),
        ({"covariates": "written.day"}, "part of a column that is not saved as dates"),
        ({"covariates": "wnd"}, "no column 'wnd'"),
        ({"covariates": "grade", "missing": ["low", "mid", "high"]}, "No row is complete"),
    ],
)
def test_a_table_beyond_the_limit_is_refused_for_its_cause(columns, message, files, monkeypatch):
    in_parts(monkeypatch, beyond_the_limit=True)
    monkeypatch.setattr(parquet_survey, "_MOST_ENTRIES", 45)
    with pytest.raises(cc.InputError, match=message):
        sites_of(files["by site"], **columns)


def test_text_with_many_different_entries_is_read_whole_within_the_limit(files, monkeypatch):
    in_parts(monkeypatch)
    monkeypatch.setattr(parquet_survey, "_MOST_ENTRIES", 45)
    assert isinstance(sites_of(files["by site"], covariates="percent"), GroupedSites)
