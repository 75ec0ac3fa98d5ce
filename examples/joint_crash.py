"""How the chance that the S&P 500 and the NASDAQ crash together moves with volatility.

python examples/joint_crash.py [--out FOLDER] [--method NAME]

The prices and the VIX, 2014 to 2018, come from Yahoo Finance as the package arch ships them:
`pip install arch`. The model sees three years, and is scored on the next two.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, vix
from matplotlib.figure import Figure
from scipy import special, stats

import dask_ccop as cc

RESPONSES = ["S&P 500", "NASDAQ"]
CRASH = dict.fromkeys(RESPONSES, -1.0)


def daily_returns():
    """Returns in percent, beside the previous day's VIX, which is known in advance."""
    prices = pd.concat([sp500.load()["Adj Close"], nasdaq.load()["Adj Close"]], axis=1)
    table = 100 * prices.set_axis(RESPONSES, axis=1).pct_change()
    table["VIX"] = vix.load()["vix"].dropna().shift()
    return table.dropna()


def brier_score(chance, happened):
    return float(np.mean((np.asarray(chance) - happened) ** 2))


def scores(model, seen, unseen):
    """The conditional copula beside constant ones, all with the model's own margins."""
    y = unseen[RESPONSES]
    x = unseen["VIX"].clip(seen["VIX"].min(), seen["VIX"].max()).to_numpy()
    edge = 0.5 / (len(seen) + 1)
    u = model.margin_cdf(y, x=x).clip(edge, 1 - edge)
    corner = model.margin_cdf(np.tile(list(CRASH.values()), (len(x), 1)), x=x).clip(edge, 1 - edge)
    happened = (y <= CRASH).all(axis=1).to_numpy()
    constant = model.simplified()
    correlation = np.corrcoef(
        special.ndtri(model.pseudo_observations.values.clip(edge, 1 - edge)).T
    )
    normal = stats.multivariate_normal(cov=correlation, seed=0)
    z = special.ndtri(u)
    rows = {
        "conditional copula": (model.score(y, x), model.cdf(corner, x=x)),
        "constant copula": (np.log(constant.pdf(u)).mean(), constant.cdf(corner)),
        "constant Gaussian copula": (
            np.mean(normal.logpdf(z) - stats.norm.logpdf(z).sum(axis=1)),
            normal.cdf(special.ndtri(corner)),
        ),
        "independence": (0.0, corner.prod(axis=1)),
    }
    table = {
        name: (log_score, np.sum(chance), brier_score(chance, happened))
        for name, (log_score, chance) in rows.items()
    }
    print(f"Both fell by 1% or more on {happened.sum()} of {len(y)} unseen days.")
    return pd.DataFrame(table, ["log score", "crashes expected", "Brier score"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/joint_crash"))
    parser.add_argument("--method", default="ecbc")
    arguments = parser.parse_args()
    returns = daily_returns()
    seen, unseen = returns[:"2016"], returns["2017":]
    model = cc.fit(seen[RESPONSES], seen["VIX"], time=seen.index, method=arguments.method)
    chance = model.measure("joint_probability", below=CRASH, x=[12, 15, 20, 25])
    print(chance.to_dataframe().round(3).to_string())
    print(scores(model, seen, unseen).round(4))

    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    v = np.linspace(0.02, 0.98, 49)
    cc.plot.curve(model.band("joint_probability", below=CRASH, v=v), ax=left)
    cc.plot.curve(model.band("lower_tail", q=0.1, v=v), ax=right)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "crash.png", dpi=100)
    print(f"The figure is in {arguments.out}.")
