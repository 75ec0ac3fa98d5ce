"""The mathematics of the empirical checkerboard Bernstein copula, on plain arrays."""
