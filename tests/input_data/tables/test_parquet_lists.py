"""Several Parquet files as one table."""

import numpy as np
import pandas as pd
import pytest

from dask_ccop.data.tables.arrow import read_parquet
from dask_ccop.data.tables.raw_table import ReadOptions, Request
from dask_ccop.errors import InputError


def read(paths, *others):
    columns = read_parquet(paths, Request(["a", "b"], others, ReadOptions())).columns
    return {column.name: column.tolist() for column in columns}


def saved(path, **columns):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_parquet(path)
    return path


def test_files_are_read_in_the_order_given_and_in_the_widest_type(tmp_path):
    narrow = saved(tmp_path / "z.parquet", a=np.float32([0.5]), b=[1], spare=["x"])
    wide = saved(tmp_path / "y.parquet", b=[2.5], a=[0.1])
    assert read([narrow, wide]) == {"a": [0.5, 0.1], "b": [1, 2.5]}


def test_listed_files_keep_the_keys_in_their_folders_names(tmp_path):
    paths = [saved(tmp_path / f"site={site}" / "0.parquet", a=[1], b=[2]) for site in ("7", "x")]
    assert read(paths, "site")["site"] == ["7", "x"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1]}, "odd.parquet: There is no column 'b'"),
        ({"a": [1], "b": ["two"]}, "odd.parquet differ"),
        ({"a": [1], "B": [2]}, "odd.parquet spells"),
    ],
)
def test_a_file_with_other_columns_is_refused_by_name(tmp_path, columns, message):
    paths = [
        saved(tmp_path / "1.parquet", a=[1], b=[2]),
        saved(tmp_path / "odd.parquet", **columns),
    ]
    with pytest.raises(InputError, match=message):
        read(paths)
