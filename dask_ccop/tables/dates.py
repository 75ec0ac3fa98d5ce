"""Dates in text. The order of day and month is never guessed."""

import re
import warnings

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from dask_ccop.errors import InputError

_NUMERIC = re.compile(r"\d{1,2}([-/.])\d{1,2}\1(\d{4}|\d{2})\b")
_NAMED_MONTH = (
    "%d-%b-%y",
    "%b-%y",
    "%b %Y",
    "%B %Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def _formats(example: str) -> list[str]:
    if re.match(r"\d{4}[-/.]\d", example):
        return ["ISO8601"]
    if match := _NUMERIC.match(example):
        year = "%Y" if len(match[2]) == 4 else "%y"
        orders = [("%d", "%m", year), ("%m", "%d", year)] + [(year, "%m", "%d")] * (year == "%y")
        return [match[1].join(order) + time for order in orders for time in _TIMES]
    if not (re.search(r"\d", example) and re.search("[A-Za-z]{3}", example)):
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guessed = guess_datetime_format(example)
    return [*_NAMED_MONTH, *([guessed] if guessed else [])]


def parse_dates(name: str, texts: pd.Series, date_format: str | None) -> pd.Series | None:
    """The dates in UTC, with NaT for stray text; or None if the column does not hold dates."""
    examples = texts.iloc[[0, len(texts) // 2, -1]]
    formats = (
        [date_format] if date_format else dict.fromkeys(f for e in examples for f in _formats(e))
    )
    try:
        readings = [pd.to_datetime(texts, format=f, errors="coerce", utc=True) for f in formats]
    except ValueError as error:
        raise InputError(f"--date-format {date_format!r} is not usable: {error}") from None
    most = max((reading.count() for reading in readings), default=0)
    if most < len(texts) / 2:
        return None
    best, *others = (reading for reading in readings if reading.count() == most)
    for other in others:
        differs = (best != other) & best.notna()
        if most == len(texts) and differs.any():
            raise InputError(
                f"In column {name!r}, the date {texts[differs].iloc[0]!r} (row {differs.idxmax()}) "
                "can be read in two ways. Settle it with --date-format, such as '%d/%m/%Y'."
            )
    return best.dt.tz_localize(None)
