"""Plots. Each draws on the Matplotlib axes that it is given, or new ones, and returns them."""

from dask_ccop.plot.drivers import effects
from dask_ccop.plot.fits import contours, curve, heatmap, pair_matrix, scatter
from dask_ccop.plot.sites import change_map, site_curves, site_map
from dask_ccop.plot.vine import first_tree

__all__ = [
    "change_map",
    "contours",
    "curve",
    "effects",
    "first_tree",
    "heatmap",
    "pair_matrix",
    "scatter",
    "site_curves",
    "site_map",
]
