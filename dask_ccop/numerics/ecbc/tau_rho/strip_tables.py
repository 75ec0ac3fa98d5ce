"""A response's Legendre coefficients in equal strips of its axis.

The axis may be cut into n strips, one for each rank, in place of its l. Each then stands for the
mean of the Beta distributions that it overlaps, which changes no value.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ranks.slabs import slab_means

# Two Betas of degree l, whose means are t / sqrt(l) apart, change places with a chance below
# exp(-t^2), since each is sub-Gaussian with the variance 1 / 4l. This t makes that 2e-13.
_SURE_GAP = 5.4
# Chosen. A small table is quick to read. Whole, it also errs just as the other routes' series do.
_MOST_STRIPS_KEPT_WHOLE = 400
# Chosen, so that a product has few entries beside those that are kept.
_STRIPS_PER_PRODUCT = 64


@cached_table
def coefficients(l: int, strips: int) -> Floats:
    """The mean in each strip, as (strips, terms)."""
    table = legendre.quadratic_coefficients(l)
    if strips == l:
        return table
    own = np.arange(l)
    return slab_means(own, own + 1, strips, own, table)


@cached_table
def signed_half(l: int, strips: int, parity: int) -> Floats:
    """The even or the odd terms of `legendre.signed`, in the lower half of the strips.

    Reflecting a strip negates the even ones, so the upper half follows.
    """
    return legendre.signed(coefficients(l, strips)[: (strips + 1) // 2])[:, parity::2].copy()


@cached_table
def near_signs(l: int, strips: int) -> Floats:
    """E sign(U - U'), for U drawn from strip a and U' from strip a + k, at [a, far + k].

    Here k runs from -far to far. Beyond that, the sign is sure.
    """
    far = strips - 1
    if strips > _MOST_STRIPS_KEPT_WHOLE:
        far = min(math.ceil(strips * (_SURE_GAP / math.sqrt(l) + 2 / l)) + 1, far)
    table = coefficients(l, strips)
    half = (strips + 1) // 2
    signed = np.pad(legendre.signed(table[: half + far]), [(far, far), (0, 0)])
    out = np.empty((strips, 2 * far + 1))
    for start in range(0, half, _STRIPS_PER_PRODUCT):
        stop = min(start + _STRIPS_PER_PRODUCT, half)
        products = table[start:stop] @ signed[start : stop + 2 * far].T
        out[start:stop] = sliding_window_view(products, 2 * far + 1, axis=1).diagonal().T
    # Reflecting both strips negates the sign.
    np.negative(out[: strips - half][::-1, ::-1], out=out[half:])
    return out
