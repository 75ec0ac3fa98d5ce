"""Small long tables, and the means to have them read as if they were large."""

import decimal

import numpy as np
import pandas as pd

from dask_ccop.data.sites import parquet_sites, parquet_survey
from dask_ccop.data.sites.opening import find_sites
from dask_ccop.data.tables import parquet_table, raw_table
from dask_ccop.data.tables.requested_columns import RequestedColumns

DAYS = 40
STATIONS = 12
ORDERS = {
    "by site": lambda frame: frame,
    "by time": lambda frame: frame.sort_values("day", kind="stable"),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
}


def stations(order="by site"):
    """A column of each kind. Station 0 has no complete row, and the kind `lost` has none."""
    rng = np.random.default_rng(0)
    n = DAYS * STATIONS
    station, day = np.divmod(np.arange(n), DAYS)
    when = pd.Series(pd.Timestamp("2001-03-01") + pd.to_timedelta(day, "D"))
    a, noise, wind = rng.normal(size=(3, n))
    frame = pd.DataFrame({"station": station, "day": day, "a": a, "b": noise + a * day / DAYS})
    frame.loc[(station == 0) | (rng.random(n) < 0.05), "a"] = np.nan
    kind = rng.choice(["wet", "dry", "dry ", "NA"], n, p=[0.45, 0.4, 0.1, 0.05])
    frame = frame.assign(
        b=frame.b.mask(rng.random(n) < 0.03, -999.9).astype("f4"),
        name=[f"S{one}" for one in station],
        padded=pd.Series([f"{one:03}" for one in station]).mask(rng.random(n) < 0.02),
        gappy=pd.Series(station, dtype="Int64").mask(np.arange(n) == n - 3),
        listed=pd.Categorical.from_codes(station, list("zyxwvutsrqpon")),
        lat=50.5 - station // 4,
        lon=station % 4,
        when=when,
        zoned=when.dt.tz_localize("Europe/Berlin"),
        date=when.dt.date,
        written=when.dt.strftime("%d/%m/%y"),
        period=when.dt.to_period("D"),
        elapsed=pd.to_timedelta(day, "D"),
        serial_date=day + 36_000,
        wind=wind,
        percent=[f"{one:.1f}%" for one in wind],
        exact=[decimal.Decimal(f"{one:.7f}") for one in wind],
        kind=np.where(station == 0, "lost", kind),
        late=np.where((station == STATIONS - 1) & (day > 19), "new", "old"),
        flag=pd.Series(day % 2 == 0, dtype="boolean").mask(day == 3),
        grade=pd.Categorical.from_codes(day % 3, ["low", "mid", "high", "unused"], ordered=True),
        score=pd.Categorical.from_codes(day % 3, [3, 1, 2], ordered=True),
        plot=np.where(day == 5, "n/a", [f"p{one}" for one in rng.integers(0, 30, n)]),
        week=day // 4,
        weight=rng.choice([0, 1, 2.5], n, p=[0.1, 0.5, 0.4]),
    )
    return ORDERS[order](frame).reset_index(drop=True)


def in_parts(monkeypatch, beyond_the_limit=False):
    monkeypatch.setattr(parquet_survey, "_MOST_VALUES_HELD", 0)
    monkeypatch.setattr(parquet_table, "_BATCH_ROWS", 110)
    monkeypatch.setattr(parquet_sites, "_PORTION_VALUES", 700)
    monkeypatch.setattr(parquet_sites, "_ROWS_WORTH_SKIPPING", DAYS)
    if beyond_the_limit:
        monkeypatch.setattr(raw_table, "MOST_ROWS", 4 * DAYS)


def sites_of(source, select_beyond=None, **changes):
    settings = {"responses": ["a", "b"], "covariates": "day", "by": "station", "missing": -999.9}
    return find_sites(source, RequestedColumns.parse(settings | changes, select_beyond))


def every_site(sites):
    return list(sites.read({dim: range(size) for dim, size in sites.sizes.items()}))
