"""Stage 2 of the empirical checkerboard Bernstein copula, on plain arrays.

A `draws.Draw` is one ECBC. `tau_rho` gives its tau and rho, and `draw_copula` its whole copula.
"""
