"""Estimators, their fits, the measures read off them, and the model that a user holds.

Start at `fit`. It parses one of the `estimators`, which makes one of the `fitted` for each level.
`conditional_copula` is what the user gets, and `evaluator` puts its questions to those fits.
"""
