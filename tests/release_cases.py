"""Work whose results version 0.1.0 has fixed. `data/make_release_fixture.py` records them."""

import numpy as np
import pandas as pd

import dask_ccop as cc

# The sample's shape, and the arguments of `fit`.
MODELS = {
    "tuned": ({}, {}),
    "tuned-large": ({"n": 3500}, {}),
    "unadjusted": ({}, {"margins": "none"}),
    "prior": ({}, {"degrees": "prior", "draws": 6, "seed": 3}),
    "posterior": ({}, {"degrees": "posterior", "draws": 6, "seed": 3}),
    "fixed": ({}, {"degrees": (9, 12, 5), "margins": ((7, 3), (8, 4))}),
    "kernel": ({}, {"method": "kernel"}),
    "local-likelihood": ({}, {"method": "local-likelihood"}),
    "local-frank": ({}, {"method": "local-likelihood", "family": "frank", "bandwidth": 0.5}),
    "three-responses": ({"d": 3}, {}),
    "two-covariates": ({"n": 300, "p": 2}, {}),
    "components": ({"n": 300, "p": 4}, {"components": 1}),
    "levels": ({"kind": "levels"}, {"degrees": "prior", "draws": 3}),
    "dates": ({"kind": "dates"}, {}),
}


def rows(n=90, d=2, p=1, kind="numbers"):
    rng = np.random.default_rng([n, d, p])
    x = pd.DataFrame(rng.random((n, p))).add_prefix("x")
    first = x.to_numpy()[:, :1]
    y = rng.normal(size=(n, d)) + 1.5 * first * rng.normal(size=(n, 1)) + first
    if kind == "levels":
        x["season"] = ["wet", "dry"] * (n // 2)
    if kind == "dates":
        x["x0"] = pd.Timestamp("2020") + pd.to_timedelta(x["x0"].rank(), "D")
    return y, x


def model(name):
    shape, options = MODELS[name]
    return cc.fit(*rows(**shape), **options)


def values(name, fitted):
    shape, options = MODELS[name]
    axes = options.get("components") or shape.get("p", 1)
    v = np.repeat([[0.2], [0.5], [0.8]], axes, axis=1)
    found = {
        "tau": fitted.tau(v=v),
        "rho": fitted.rho(v=v),
        "weight": fitted.draws.weight,
        "pseudo_observations": fitted.pseudo_observations[:5],
    }
    if "method" not in options:
        found["tau_band"] = fitted.band("tau", v=v).to_dataarray()
        found["rho_band"] = fitted.band("rho", v=v).to_dataarray()
        found["tau_simultaneous"] = fitted.band(v=v, simultaneous=True).to_dataarray()
        part = fitted.sel(level="wet") if shape.get("kind") == "levels" else fitted
        u = np.linspace(0.1, 0.9, 2 * shape.get("d", 2)).reshape(2, -1)
        found["cdf"] = part.cdf(u, v=v[:1])
        found["sample"] = part.sample(3, v=v[:1], seed=1)
        found["margin_cdf"] = part.margin_cdf(u, v=v[:1])
        found["margin_quantile"] = part.margin_quantile(u, v=v[:1])
        found["simplified"] = fitted.simplified().tau()
        if "degrees" in options:
            found["pdf"] = part.pdf(u, v=v[:1])
            found["hfunc"] = part.hfunc(u, v=v[:1])
            found["hinv"] = part.hinv(u, v=v[:1])
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def generate(n, rng):
    x = rng.random(n)
    return rng.normal(size=(n, 2)) + x[:, None] * rng.normal(size=(n, 1)), x


def studies(replicates):
    scenario = {"n": 40, "family": "clayton", "theta": "exp(x - 1)"}
    common = {"grid": 3, "seed": 2, "replicates": replicates, "chunks": {"replicate": 1}}
    estimators = {
        "tuned": {},
        "kernel": {"method": "kernel"},
        "local": {"method": "local-likelihood", "family": "frank", "bandwidth": 1},
    }
    return {
        "sweep": cc.Study(simulation=scenario, sweep={"estimator": estimators}, **common),
        "bands": cc.Study(
            simulation=scenario, band=0.9, copula={"v": [0.5], "points": 3}, **common
        ),
        "table": cc.Study(data=rows(40), band=0.9, **common),
        "generator": cc.Study(simulation={"n": 40, "generator": generate}, **common),
    }
