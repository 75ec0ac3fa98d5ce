"""Reading a user's table.

Start with `loading`. `readers` chooses a reader for the source, each reader gives a `raw_table`,
and `entries` turns its columns into numbers, dates or categories.
"""

from dask_ccop.data.tables.loading import read_table
from dask_ccop.data.tables.requested_columns import READ_OPTIONS

__all__ = ["READ_OPTIONS", "read_table"]
