"""From the labels in a long table's `by` columns to places on an array of sites."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.columns import is_date
from dask_ccop.data.sites.coordinates import storable, stored_name
from dask_ccop.data.tables.raw_table import ReadOptions, tidy
from dask_ccop.errors import InputError

# Several columns cross to make an array, which may have so many places for each site that has
# rows, or so many in all.
_MOST_PLACES_PER_SITE = 20
_HARMLESS_PLACES = 10**4


def _as_numbers(labels: pd.Series) -> pd.Series:
    """Text stays text if a number would lose something, as the station 007 would."""
    present = labels.dropna()
    is_plain = present.str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d{1,17})?").all()
    if not is_plain or pd.to_numeric(present).nunique() < present.nunique():
        return labels
    numbers = labels.astype(float)
    return numbers if present.str.contains(".", regex=False).any() else numbers.astype("Int64")


def site_codes(column: pd.Series, options: ReadOptions) -> tuple[pd.Series, dict[str, xr.Variable]]:
    """Each row's place among the sorted labels, or NaN; and those labels, as a coordinate."""
    codes, distinct = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    labels = pd.Series(np.asarray(distinct))
    texts = labels.map(tidy).astype(object)
    is_absent = texts.str.casefold().isin(["", *options.missing_texts])
    is_text = labels.dtype.kind not in "fium" and not is_date(labels)
    labels = _as_numbers(texts.mask(is_absent)) if is_text else labels[~is_absent]
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    places, found = pd.factorize(labels.dropna(), sort=not is_declared)
    of_distinct = pd.Series(places, labels.dropna().index, float)
    of_rows = pd.Series(of_distinct.reindex(codes).to_numpy(), column.index, name=column.name)
    name = stored_name(column.name)
    return of_rows, {name: storable(name, xr.Variable(name, np.asarray(found)))}


def is_too_sparse(places: int, sites: int) -> bool:
    return places > max(_HARMLESS_PLACES, _MOST_PLACES_PER_SITE * sites)


def require_dense(sizes: Mapping[str, int], codes: pd.DataFrame) -> None:
    places = math.prod(sizes.values())
    if places <= _HARMLESS_PLACES or len(sizes) == 1:
        return
    sites = len(codes.drop_duplicates())
    if is_too_sparse(places, sites):
        raise InputError(
            f"{' and '.join(map(repr, sizes))} cross to make {places:,} sites, of which only "
            f"{sites:,} have rows. Name one column that tells the sites apart."
        )
