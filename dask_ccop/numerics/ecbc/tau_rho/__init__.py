"""Kendall's tau and Spearman's rho of the ECBC, by several routes that agree.

Given v, the responses are a mixture over rows, or over pieces of rows, with weights w_i. Within a
component they are independent. Let S1(i, j) be the mean sign of the difference between the first
responses of components i and j. Then Lu & Ghosh (2024), equations (18) and (19), become

    tau = sum_ij w_i w_j S1(i, j) S2(i, j)
    rho = 3 sum_i w_i (sum_j w_j S1(i, j)) (sum_j w_j S2(i, j))

A sum in brackets is a grade: the mean of 2 F - 1 in component i, where F is that response's margin.

`draw_values` is the way in. Several covariates go to `surface`. With one, draws of low degrees on a
few hundred rows go to `small_sample`. Otherwise `series` takes tau from `pair_sums` or `slab_sums`,
and rho from `rho_by_rows`.
"""
