"""Work whose results version 0.2.0 has fixed. `data/make_release_0_2_0_fixture.py` records them."""

import contextlib
import warnings

import fields
import numpy as np
import release_cases
from numpy.testing import assert_allclose

import dask_ccop as cc


def window_tau(y, x, at, rng):
    """A user's estimator: the correlation of signs near each point."""
    signs = np.sign(y - np.median(y, axis=0)).prod(axis=1)
    weights = np.exp(-(((x - at[:, None]) / x.std()) ** 2))
    return {"tau": weights @ signs / weights.sum(axis=1)}


# The sample's shape, and the arguments of `fit`.
MODELS = release_cases.MODELS | {
    "tuned-300": ({"n": 300}, {}),
    "tuned-700": ({"n": 700}, {}),
    "tuned-1500": ({"n": 1500}, {}),
    "prior-500": ({"n": 500}, {"degrees": "prior", "draws": 3}),
    "three-covariates": ({"n": 200, "p": 3}, {}),
    "zeros": ({"n": 150, "kind": "zeros"}, {}),
    "zeros-prior": ({"kind": "zeros"}, {"degrees": "prior", "draws": 3}),
    "zeros-unadjusted": ({"kind": "zeros"}, {"margins": "none"}),
    "zeros-kernel": ({"kind": "zeros"}, {"method": "kernel"}),
    "strong": ({"n": 200, "kind": "strong"}, {}),
    "series": ({"n": 400, "kind": "series"}, {"time": True}),
    "cycle": ({"n": 200}, {"period": 1}),
    "cycle-prior": ({}, {"period": 1, "degrees": "prior", "draws": 3}),
    "cycle-of-two": ({"n": 200, "p": 2}, {"period": {"x1": 1}}),
    "cycle-kernel": ({}, {"period": 1, "method": "kernel"}),
    "rare-value": ({"n": 300, "kind": "rare"}, {}),
    "rare-value-in-cycle": ({"n": 300, "kind": "rare"}, {"period": 1}),
    "known": ({"kind": "uniform"}, {"method": "kernel", "margins": "known"}),
    "blend": ({"n": 150}, {"method": "blend"}),
    "blend-large": ({"n": 1100}, {"method": "blend"}),
    "blend-three": ({"d": 3}, {"method": "blend"}),
    "blend-zeros": ({"kind": "zeros"}, {"method": "blend"}),
    "blend-series": ({"n": 400, "kind": "series"}, {"method": "blend", "time": True}),
    "blend-rare-value": ({"n": 300, "kind": "rare"}, {"method": "blend"}),
    "blend-cycle": ({}, {"method": "blend", "period": 1}),
    "latent": ({"n": 150, "kind": "zeros"}, {"method": "blend", "ties": "latent"}),
    "latent-large": ({"n": 1100, "kind": "zeros"}, {"method": "blend", "ties": "latent"}),
    "own": ({}, {"method": window_tau}),
}
STORES = (
    *("sweep", "measures", "series", "levels", "cycle", "rare-value", "surface"),
    *("gridded", "grouped"),
)


def assert_same(found, expected, tolerance=1e-9):
    """The small terms of a large degree are summed in single precision."""
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if values is None:  # a refusal is no promise
            continue
        # The simulation of a band's reach depends on the processor's rounding.
        allowed = 0.015 if "simultaneous" in key else tolerance
        assert_allclose(found[key], values, rtol=tolerance, atol=allowed, err_msg=key)


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.DataWarning)
        yield


def rows(n=90, d=2, p=1, kind="numbers"):
    y, x = release_cases.rows(n, d, p, kind)
    if kind == "zeros":
        y = np.maximum(y, 0.3).round(1)
    if kind == "strong":
        y[:, 1] = y[:, 0] + 0.01 * y[:, 1]
    if kind == "uniform":
        y = (y.argsort(axis=0).argsort(axis=0) + 1) / (n + 1)
    if kind == "rare":
        x.iloc[:40] = 0.5
        y[:40, 1] = 0.2 * y[:40, 1] - y[:40, 0]
    if kind == "series":
        y, x = cc.Simulation(n=n, family="frank", tau="0.6*x", autocorrelation=0.7).sample()
    return y, x


def model(name):
    shape, options = MODELS[name]
    with quiet():
        return cc.fit(*rows(**shape), **options)


def questions(name, fitted):
    shape, options = MODELS[name]
    axes = options.get("components") or shape.get("p", 1)
    v = np.repeat([[0.2], [0.5], [0.8]], axes, axis=1)
    u = np.linspace(0.1, 0.9, 3 * shape.get("d", 2)).reshape(3, -1)
    part = fitted.sel(level="wet") if shape.get("kind") == "levels" else fitted
    first, second, *_ = fitted.responses
    event = {"above": {first: 0.5, second: 0.5}}
    y, x = rows(**shape)
    return {
        "tau": lambda: fitted.tau(v=v),
        "rho": lambda: fitted.rho(v=v),
        "tau_b": lambda: fitted.tau_b(v=v),
        "draws": lambda: fitted.draws.drop_vars("family", errors="ignore").to_dataarray(),
        "pseudo_observations": lambda: fitted.pseudo_observations[:5],
        "tau_band": lambda: fitted.band("tau", v=v).to_dataarray(),
        "rho_band": lambda: fitted.band("rho", v=v).to_dataarray(),
        "rho_simultaneous": lambda: fitted.band("rho", v=v, simultaneous=True).to_dataarray(),
        "tail_band": lambda: fitted.band("upper_tail", q=0.2, v=v).to_dataarray(),
        "beta": lambda: fitted.measure("beta", v=v),
        "joint_band": lambda: fitted.band("joint_probability", v=v, **event).to_dataarray(),
        "joint_change": lambda: fitted.measure("joint_probability", v=v, **event)[
            "change_from_margins"
        ],
        "covar": lambda: fitted.measure("covar", of=second, given=first, q=0.3, v=v),
        "cdf": lambda: part.cdf(u, v=v),
        "pdf": lambda: part.pdf(u, v=v),
        "hinv": lambda: part.hinv(u, v=v),
        "sample": lambda: part.sample(3, v=v[1:2], seed=1),
        "simulate": lambda: part.simulate(v=v, seed=1),
        "margin_cdf": lambda: part.margin_cdf(u, v=v),
        "margin_quantile": lambda: part.margin_quantile(u, v=v[1:2]),
        "quantile": lambda: part.quantile(0.7, of=second, given={first: 0.5}, v=v),
        "score": lambda: part.score(y[:9], x.drop(columns="season", errors="ignore")[:9]),
        "simplified": lambda: fitted.simplified().tau(),
        "simplified_pdf": lambda: fitted.simplified().pdf(u),
    }


def values(name, fitted):
    """Each answer, or None where the question is refused."""
    found = {}
    for key, ask in questions(name, fitted).items():
        try:
            with quiet():
                found[key] = np.asarray(ask(), float).tolist()
        except cc.InputError:
            found[key] = None
    return found


def long_table():
    return fields.field(steps=40, lat=1).to_dataframe().reset_index()


def studies(replicates):
    scenario = {"n": 40, "family": "clayton", "theta": "exp(x - 1)", "location": "x"}
    common = {"grid": 3, "seed": 2, "replicates": replicates, "chunks": {"replicate": 1}}
    measures = {
        "tail": {"kind": "lower_tail", "q": 0.3},
        "both": {"kind": "joint_probability", "above": {"y1": 0, "y2": 0}},
    }
    estimators = {"blend": {"method": "blend"}, "own": {"method": window_tau}}
    sites = {"responses": ["a", "b"], "covariates": "time"}
    gridded = {"table": fields.with_gaps(fields.field(steps=40)), "by": fields.BY, **sites}
    tables = {"v": [0.2, 0.5], "points": 40}
    with quiet():
        return {
            "sweep": cc.Study(simulation=scenario, sweep={"estimator": estimators}, **common),
            "measures": cc.Study(simulation=scenario, measures=measures, band=0.9, **common),
            "series": cc.Study(data=(*rows(200, kind="series"), True), band=0.9, **common),
            "levels": cc.Study(data=rows(60, kind="levels"), **common),
            "cycle": cc.Study(data=rows(200), estimator={"period": 1}, band=0.9, **common),
            "rare-value": cc.Study(data=rows(300, kind="rare"), copula=tables, **common),
            "surface": cc.Study(data=rows(60, p=4), estimator={"components": 2}, **common),
            "gridded": cc.Study(data=gridded, test={"resamples": 19}, **common),
            "grouped": cc.Study(data={"table": long_table(), "by": "lon", **sites}, **common),
        }


def objects_of_both_releases():
    """Studies, simulations and a test's result, in the settings that 0.1.0 already had."""
    several = {"covariate": [[0, 1], [2, 3]], "levels": 2, "scale": [1, "x2"]}
    simulation = cc.Simulation(n=60, family="t", df=5, tau="0.2*x1 + 0.1*level", **several)
    dated = {"grid": {"x": ["2020-01-09", "2020-02-01"]}, "copula": {"v": [0.5], "points": 3}}
    with quiet():
        return release_cases.studies(2) | {
            "dated": cc.Study(data=rows(40, kind="dates"), **dated),
            "several": cc.Study(simulation=simulation, replicates=2, grid=2),
            "simulation": simulation,
            "test": cc.simplifying_test(*rows(kind="levels"), resamples=49),
        }


def content(thing):
    """All that a study, a simulation or a test's result gives, as lists of numbers."""
    with quiet():
        if isinstance(thing, cc.Simulation):
            arrays = {"y": thing.sample(seed=3)[0], "tau": thing.true_tau(v=[[0.3, 0.6]], level=1)}
        elif isinstance(thing, cc.Study):
            arrays = {
                f"{cell}/{name}": array
                for cell in thing.cells or [None]
                for name, array in thing.to_dataset(cell).compute(scheduler="synchronous").items()
                if array.dtype.kind in "fi"
            }
        else:
            arrays = {"test": [thing.statistic, thing.pvalue], "tau": thing.simplified.tau()}
    return {key: np.asarray(one, float).tolist() for key, one in arrays.items()}


def map_of_file():
    """Of field.nc in the working folder, which this writes."""
    fields.field(steps=40).drop_vars("time").to_netcdf("field.nc", engine="h5netcdf")
    with quiet():
        return fields.map_study("field.nc", covariates="wind")
