"""`fit_by`: a study of many sites, run and summarised in one call."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from dask_ccop.common.checks import known_keys
from dask_ccop.common.object_folders import is_url
from dask_ccop.data.tables import READ_OPTIONS
from dask_ccop.data.tables.places import has_url, names_files
from dask_ccop.engine.driver import Options, completed_results, warn_of_sites
from dask_ccop.engine.probing import trials_probed
from dask_ccop.model.estimators import SETTINGS
from dask_ccop.results.map_summary import map_summary
from dask_ccop.study.definition import Study

if TYPE_CHECKING:
    from distributed import Client

_STUDY_OPTIONS = ("seed", "measures", "copula", "replicates", "chunks")
_RUN_OPTIONS = ("progress", "timeout", "retry_failed", "allow_edits")


def _temporary_store() -> str:
    """It lasts as long as the process, since lazy arrays may outlive the Dataset."""
    folder = tempfile.mkdtemp(prefix="dask-ccop-")
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def fit_by(
    data: Any,
    responses: Sequence[str],
    covariates: str | Sequence[str],
    by: str | Sequence[str],
    *,
    adjust_for: str | Sequence[str] | None = None,
    time: str | bool | None = None,
    groups: str | None = None,
    weights: str | None = None,
    grid: Any = None,
    band: float | None = None,
    test: bool | Mapping[str, Any] = False,
    store: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit each site of gridded data, or each site of a long table, on Dask.

    Parameters
    ----------
    data : Dataset, data frame, path or URL
        A Dataset may be lazy, and a NetCDF file or Zarr store larger than memory. Files split by
        time or by variable may be given as a list, a pattern such as ``"era/*.nc"``, or a folder.
    responses, covariates : names
        A covariate may be shared by the sites, as the time is, or differ between them. A part of
        the dates is named as in xarray: ``"time.dayofyear"``.
    by : names
        The dimensions, or the columns of a long table, that tell the sites apart. The coordinates
        of a curvilinear grid stand for its dimensions.
    adjust_for : names, optional
        As for `fit`: columns that are held fixed in the margins only.
    time : name or bool, optional
        As for `fit`: the rows' times, or True if they are in time order.
    groups, weights : name, optional
        As for `fit`: labels of rows that depend on each other within a site, and sampling weights.
    grid : int or mapping, optional
        A number of evenly spaced v, or ``{"v": [...]}`` or ``{"x": [...]}``.
    band : float, optional
        Also give confidence bands of this level.
    test : bool or mapping
        Also test at each site whether the dependence changes. A mapping may give the `statistic`,
        and the most `resamples`: 1,999 by default.
    store : path or URL, optional
        Keeps the results, so that a run can resume. By default they lie in a temporary folder
        until Python exits.
    client, workers : optional
        As for `run`.
    **options
        Those of `fit`, such as `method` or `seasons`; of `Study`: `measures`, `copula`,
        `replicates` and `chunks`; of `run`, such as `progress`; and of `read_table`.
        `storage_options` serve whichever of `data` and `store` is a URL.

    Returns
    -------
    Dataset
        Lazy arrays over the sites: `tau`, `rho` and any other measure along the grid, their
        bands, `tau_change` from the grid's first point to its last, the complete `rows`, and with
        a test `pvalue` and its false-discovery rate `qvalue`. A site that cannot be fitted is NaN,
        and has a `reason`. One `DataWarning` speaks for all sites.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import dask_ccop as cc
    >>> a, b = np.random.default_rng(0).normal(size=(2, 200, 3))
    >>> fields = {"a": (("step", "site"), a), "b": (("step", "site"), b + [-3, 0, 3] * a)}
    >>> maps = cc.fit_by(xr.Dataset(fields), ["a", "b"], "step", by="site", progress=False)
    >>> maps.tau.mean("v").round().astype(int).values.tolist()
    [-1, 0, 1]
    """
    known = *SETTINGS, *READ_OPTIONS, *_STUDY_OPTIONS, "storage_options", *_RUN_OPTIONS
    known_keys("fit_by", options, known)

    def picked(names: Sequence[str]) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    columns = {"responses": responses, "covariates": covariates, "by": by, "time": time}
    roles = {"adjust_for": adjust_for, "groups": groups, "weights": weights}
    source = {"path" if names_files(data) else "table": data}
    if has_url(data):
        source |= picked(["storage_options"])
        if not is_url(store):
            options.pop("storage_options", None)
    how = Options(**picked(_RUN_OPTIONS))
    with trials_probed(how.timeout):
        study = Study(
            data={**source, **columns, **roles, **picked(READ_OPTIONS)},
            estimator=picked(SETTINGS),
            grid=grid,
            band=band,
            test=test,
            **picked(_STUDY_OPTIONS),
        )
    location = _temporary_store() if store is None else store
    storage_options = options.get("storage_options")
    summary = map_summary(completed_results(study, location, client, workers, storage_options, how))
    warn_of_sites({"": summary})
    return summary
