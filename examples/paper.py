"""Run the simulations of Lu & Ghosh: Table 1 beside its published figures, and the plots.

python examples/paper.py [--replicates N] [--out FOLDER]

The ECBC's published errors are not reproduced exactly: docs/accuracy.md says how near they come.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import dask_ccop as cc

# IBIAS², IVAR and IMSE x 100 as published. `posterior` is our reading of the paper's ECBC.
PUBLISHED = {
    ("rising", "local-clayton"): (0.017, 0.553, 0.570),
    ("rising", "local-gumbel"): (3.704, 1.716, 5.389),
    ("rising", "posterior"): (0.323, 2.569, 2.892),
    ("peaked", "local-clayton"): (0.040, 0.288, 0.328),
    ("peaked", "local-gumbel"): (4.808, 1.301, 6.109),
    ("peaked", "posterior"): (0.855, 1.876, 2.731),
}
CONTOUR_X = [0.5, 1, 1.5, 2]


def table_one(replicates, out):
    study = cc.Study.from_file(Path(__file__).with_name("table1.toml"))
    summary = cc.summarize(cc.run(study.with_replicates(replicates), out / "table1.zarr"))
    errors = {"IBIAS²": "tau_ibias2", "IVAR": "tau_ivar", "IMSE": "tau_imse", "s.e.": "tau_imse_se"}
    rows = pd.MultiIndex.from_arrays([summary.scenario.values, summary.estimator.values])
    here = pd.DataFrame({title: 100 * summary[name].values for title, name in errors.items()}, rows)
    published = pd.DataFrame(PUBLISHED, list(errors)[:3]).T
    return pd.concat({"here": here, "published": published.reindex(rows)}, axis=1)


def figures(replicates, out):
    study = cc.Study(
        simulation=cc.Simulation(n=200, family="clayton", theta="exp(0.8*x - 2)", covariate=(0, 3)),
        estimator={"degrees": "posterior", "draws": 30},
        grid={"x": [0.05, 0.5, 1, 1.5, 2, 2.5, 2.95]},
        copula={"x": CONTOUR_X, "points": 15},
        replicates=replicates,
        seed=2023,
    )
    results = cc.run(study, out / "figures.zarr")

    figure = Figure((8, 8), layout="constrained")
    mean = results.copula.mean("replicate").compute()
    for at, ax in enumerate(figure.subplots(2, 2).flat):
        cc.plot.contours(mean.isel(at=at), truth=results.copula_true.isel(at=at), ax=ax)
        ax.set_title(f"x = {CONTOUR_X[at]}")
    figure.suptitle("The mean estimated copula (solid) and the truth (dashed)")
    figure.savefig(out / "contours.png", dpi=110)

    figure = Figure((10, 4), layout="constrained")
    summary = cc.summarize(results)
    for measure, ax in zip(("tau", "rho"), figure.subplots(1, 2), strict=True):
        cc.plot.curve(summary, measure, ax=ax)
    figure.savefig(out / "measures.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    arguments = parser.parse_args()
    table = table_one(arguments.replicates, arguments.out)
    print(
        "Errors of Kendall's tau, x 100", table.to_string(float_format="%.3f", na_rep=""), sep="\n"
    )
    figures(min(arguments.replicates, 100), arguments.out)
    print(f"Figures are in {arguments.out}.")
