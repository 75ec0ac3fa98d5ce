"""Ranks, weights along the covariates, and stage 1: what every estimator starts from."""
