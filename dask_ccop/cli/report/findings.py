"""What was found, in plain sentences, with which the page opens."""

import itertools
import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dask_ccop.cli.report.dates import with_date_texts
from dask_ccop.cli.report.figures import place_title, slices
from dask_ccop.cli.report.wording import listing
from dask_ccop.common.arrays import Floats
from dask_ccop.results.selections import has_effects

_MOST_CURVES = 6
_MOST_SCENARIOS = 12
_MOST_MOVES = 4
# Chosen: a smaller change in tau is not put into words.
_LEAST_MOVE = 0.08
# Chosen: the word for a tau whose size is below each limit.
_STRENGTHS = {
    0.05: "negligible",
    0.2: "weak",
    0.45: "moderate",
    0.7: "strong",
    np.inf: "very strong",
}


def _strength(tau: float) -> str:
    word = next(word for limit, word in _STRENGTHS.items() if abs(tau) < limit)
    if word == "negligible":
        return word
    return f"{word} and {'positive' if tau > 0 else 'negative'}"


def _point(point: xr.Dataset) -> str:
    """Such as "0.61 (0.52 to 0.70) at age = 40"."""
    text = f"{float(point['tau']):.2f}"
    if "tau_lower" in point:
        text += f" ({float(point['tau_lower']):.2f} to {float(point['tau_upper']):.2f})"
    where = place_title(point).replace("\n", ", ")
    return f"{text} at {where}" if where else text


def turning_points(tau: Floats) -> list[int]:
    """The ends of each rise or fall of at least `_LEAST_MOVE`."""
    turns: list[int] = []
    low = high = 0
    direction = 0
    for place, value in enumerate(tau):
        low = place if value < tau[low] else low
        high = place if value > tau[high] else high
        if direction <= 0 and value - tau[low] >= _LEAST_MOVE:
            turns.append(low)
            direction = 1
            high = place
        elif direction >= 0 and tau[high] - value >= _LEAST_MOVE:
            turns.append(high)
            direction = -1
            low = place
    return [*turns, high if direction > 0 else low] if turns else []


def _certainty(first: xr.Dataset, second: xr.Dataset) -> str:
    if "tau_lower" not in first:
        return ""
    if first["tau_upper"] < second["tau_lower"] or second["tau_upper"] < first["tau_lower"]:
        return "; the two bands are apart"
    return "; the two bands overlap, so this may be chance"


def moves(curve: xr.Dataset) -> Iterator[str]:
    curve = curve.sortby("x")
    (dim,) = curve["tau"].dims
    turns = turning_points(curve["tau"].values)
    if not turns:
        middle = _point(curve.isel({dim: curve.sizes[dim] // 2}))
        yield f"It moves by less than {_LEAST_MOVE} over these points, and is {middle}."
    elif len(turns) > _MOST_MOVES + 1:
        yield "It rises and falls several times."
        yield from extremes(curve)
    else:
        for start, end in itertools.pairwise(curve.isel({dim: turn}) for turn in turns):
            verb = "rises" if end["tau"] > start["tau"] else "falls"
            yield f"It {verb} from {_point(start)} to {_point(end)}{_certainty(start, end)}."


def extremes(part: xr.Dataset) -> Iterator[str]:
    tau = part["tau"]
    places = (
        np.unravel_index(find(tau.values), tau.shape) for find in (np.nanargmin, np.nanargmax)
    )
    low, high = (part.isel(dict(zip(tau.dims, place, strict=True))) for place in places)
    yield f"It is lowest, {_point(low)}, and highest, {_point(high)}{_certainty(low, high)}."


def _of_curve(title: str, part: xr.Dataset) -> Iterator[str]:
    subject = f"For {title}, the dependence" if title else "The dependence"
    tau = part["tau"]
    if tau.isnull().all():
        yield f"{subject} has no estimate at these points."
    elif tau.size == 1:
        yield f"{subject} is {_strength(tau.item())}: Kendall's tau is {_point(part.squeeze())}."
    else:
        mean = float(tau.mean())
        yield f"{subject} is {_strength(mean)} on average: Kendall's tau averages {mean:.2f}."
        is_curve = tau.ndim == 1 and "x" in part.coords
        yield from moves(part) if is_curve else extremes(part)


def of_table(summary: xr.Dataset) -> Iterator[str]:
    """A paragraph for each level and pair, the most changeable first where there are many."""
    parts = list(slices(with_date_texts(summary), ("level", "pair")))
    if len(parts) > _MOST_CURVES:
        yield f"Of {len(parts):,} curves, these {_MOST_CURVES} change most."
        parts.sort(key=lambda one: -np.nan_to_num(float(one[1]["tau"].max() - one[1]["tau"].min())))
    for title, part in parts[:_MOST_CURVES]:
        yield " ".join(_of_curve(title, part))
    if "tau_lower" in summary and (level := json.loads(summary.attrs["cell"])["band"]):
        yield f"The figures in brackets are {100 * level:g}% confidence bands."


def _accuracy(summary: xr.Dataset) -> str:
    error = float(np.sqrt(summary["tau_mse"].mean()))
    bias = float(np.sqrt((summary["tau_bias"] ** 2).mean()))
    text = f"misses the true tau by {error:.3f} (root mean square), with a bias of {bias:.3f}"
    if "tau_coverage" in summary and summary["tau_coverage"].notnull().any():
        coverage = float(summary["tau_coverage"].mean())
        text += f", and its band covers the truth {coverage:.0%} of the time"
    return text


def _selection_rates(summary: xr.Dataset) -> str:
    rates, matters = summary["selection_rate"], summary["selected_true"] > 0
    false = float(rates.where(~matters).sum("covariate").mean())
    text = f"A fit selects {false:.2f} covariates that do not matter, on average"
    if matters.any():
        text += f", and {float(rates.where(matters).mean()):.0%} of those that do"
    return f"{text}."


def of_simulation(summary: xr.Dataset) -> Iterator[str]:
    if "tau_mse" not in summary:
        yield "The true tau is not known, so there are no errors to report."
    elif "cell" not in summary.dims:
        count = summary.attrs["replicates"]
        subject = "the effects' estimate" if has_effects(summary) else "the estimate"
        yield f"Over {count:,} replicate(s), {subject} {_accuracy(summary)}."
        if "selected_true" in summary:
            yield _selection_rates(summary)
    else:
        yield from _of_sweep(summary)


def _of_sweep(summary: xr.Dataset) -> Iterator[str]:
    """For each kind of sample, the estimator with the least integrated error."""
    groups: dict[str, list[xr.Dataset]] = {}
    for place in range(summary.sizes["cell"]):
        cell = summary.isel(cell=place)
        labels = [f"{key} = {cell[key].item()}" for key in ("scenario", "n") if key in cell.coords]
        if cell["tau_imse"].notnull().any():
            groups.setdefault(listing(labels), []).append(cell)
    for samples, cells in itertools.islice(groups.items(), _MOST_SCENARIOS):
        best, *others = sorted(cells, key=lambda cell: float(cell["tau_imse"].mean()))
        subject = f"{best['estimator'].item()} does best: it" if others else "the estimate"
        text = f"With {samples}, {subject} {_accuracy(best)}."
        if others:
            gap = float((others[0]["tau_imse"] - best["tau_imse"]).mean())
            # Each is stored as a difference from the first estimator. The sum of those two
            # standard errors bounds that of the gap.
            noise = float((others[0]["tau_imse_diff_se"] + best["tau_imse_diff_se"]).mean())
            lead = "is clear" if gap > 2 * noise else "may be Monte Carlo error"
            text += f" Its lead over {others[0]['estimator'].item()} {lead}."
        yield text
    if len(groups) > _MOST_SCENARIOS:
        yield "The table below has the other scenarios."
