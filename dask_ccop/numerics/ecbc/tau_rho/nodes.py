"""The Chebyshev nodes that carry tau and rho at degree m.

Slab k has the weight B(m - 1, k, v), as in Lu & Ghosh (2024), equation (20). tau is quadratic in
those weights and rho is cubic, so both are polynomials in v, and 3(m - 1) + 1 nodes are exact.
"""

import math

# Coefficient j of rho is at most about exp(-j^2 / 6m), which is 4e-11 at j = 12 sqrt(m).
_NODES_PER_ROOT_DEGREE = 12


def node_count(m: int) -> int:
    """As many as are exact, or fewer where the later coefficients are negligible."""
    return min(3 * m - 2, math.ceil(_NODES_PER_ROOT_DEGREE * math.sqrt(m)))
