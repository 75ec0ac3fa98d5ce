"""A response's Legendre coefficients in equal strips of its axis.

The axis may be cut into n strips, one for each rank, in place of its l. Each then stands for the
mean of the Beta distributions that it overlaps, which changes no value.
"""

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ranks.slabs import slab_means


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
def mean_signs_of_strips(l: int, strips: int) -> Floats:
    """E sign(U - U'), for U drawn from the row's strip of the axis and U' from the column's."""
    half = (strips + 1) // 2
    even = coefficients(l, strips)[:half, ::2].copy() @ signed_half(l, strips, 0).T
    odd = -even.T.copy()
    out = np.empty((strips, strips))
    np.add(even, odd, out=out[:half, :half])
    np.subtract(odd, even, out=out[:half, ::-1][:, :half])
    np.negative(out[: strips - half], out=out[::-1, ::-1][: strips - half])
    return out
