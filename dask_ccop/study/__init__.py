"""What to compute, and the pure function that computes one block of it.

Start with `definition`. A `Study` has one of `cells` for each of its `sources` under each
estimator. `variables` lists a cell's results, `block_sizes` cuts them into blocks, and `block`
computes one.
"""
