"""Many covariates: choosing those that change a pair's dependence, and an index made of them.

    arctanh(tau(x)) = z(x) = a sum of terms, each of one covariate or of two.

The terms are those of `numerics.regression`. A copula is then fitted along the index.

| Module | Job |
|---|---|
| `rows` | The covariates in one order, and the units over which errors are independent |
| `scores` | What each row says of z: by concordance, or by the likelihood behind its ties |
| `blind_scores` | The likelihood's, made blind to errors in the margins |
| `pair_scores` | Those of one pair, from a stage 1 |
| `evidence` | Which terms of a short list are worth their price |
| `search` | The rounds of listing, choosing and stepping |
| `index` | One pair's result, and its value at new rows |
| `substitution` | Terms at rows of which one column is set to given values |
| `bands` | Bands at rows, and for effects |
| `pvalues` | Whether one covariate matters, given the others |
| `any_driver` | Whether any does |
| `selection` | All pairs of one sample |
"""
