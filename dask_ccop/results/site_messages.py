"""Counting a map's reasons and cautions by kind, so that one message can speak for many sites."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.results.notable_sites import site_label
from dask_ccop.study.site_results import FAILED_FITS

_MOST_KINDS = 8
# Figures, though not those in a quoted name, are what tells one site's message from another's.
_FIGURES = re.compile(r"((?<!\w)'[^']*')|-?\d[\d.,]*")


@dataclass
class _Kind:
    """The first message of its kind, and the site that gave it."""

    text: str
    site: str
    sites: int = 0
    figures_differ: bool = False


class Tally:
    """Of one variable of texts. If it `has_several`, each line is a message."""

    def __init__(self, name: str, has_several: bool) -> None:
        self._name = name
        self._has_several = has_several
        self._kinds: dict[str, _Kind] = {}
        # How many sites have each set of kinds.
        self._sets: Counter[frozenset[str]] = Counter()

    @property
    def sites(self) -> int:
        """How many have any message."""
        return self._sets.total()

    def add(self, run: xr.Dataset) -> None:
        """Some of the sites, loaded."""
        codes, texts = pd.factorize(run[self._name].values.ravel().astype(object))
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        for text, first, count in zip(texts, firsts, counts.tolist(), strict=True):
            if not text:
                continue
            lines = text.splitlines() if self._has_several else [text]
            keys = frozenset(self._kind_of(line, run, first) for line in lines)
            self._sets[keys] += count
            for key in keys:
                self._kinds[key].sites += count

    def _kind_of(self, line: str, run: xr.Dataset, site: int) -> str:
        key = _FIGURES.sub(r"\1", line)
        if key not in self._kinds:
            texts = run[self._name]
            place = zip(texts.dims, np.unravel_index(site, texts.shape), strict=True)
            self._kinds[key] = _Kind(line, site_label(run, {str(d): int(at) for d, at in place}))
        self._kinds[key].figures_differ |= line != self._kinds[key].text
        return key

    def _text(self, kind: _Kind) -> str:
        if kind.sites == 1 or not kind.figures_differ:
            return kind.text
        return (
            f"{kind.text} (These figures are for {kind.site} only. The variable {self._name!r} "
            "has each site's own.)"
        )

    def record(self) -> str:
        """As JSON: the number of sites and a text for each kind, the commonest first."""
        keys = sorted(self._kinds, key=lambda key: -self._kinds[key].sites)
        shown = (self._kinds[key] for key in keys[:_MOST_KINDS])
        entries = [(kind.sites, self._text(kind)) for kind in shown]
        if rest := set(keys[_MOST_KINDS:]):
            sites = sum(count for own, count in self._sets.items() if own & rest)
            text = f"{len(rest):,} rarer kind(s) of message, which the variable {self._name!r} has."
            entries.append((sites, text))
        return json.dumps(entries)


def _counted(record: str) -> Iterator[str]:
    for count, text in json.loads(record):
        yield f"At {count:,} site(s): {text}"


def site_cautions(summary: xr.Dataset) -> Iterator[str]:
    """What the user should know of the sites, however many it concerns."""
    attrs = summary.attrs
    if attrs["failed"]:
        yield f"{attrs['failed']:,} replicate(s) failed. The first was {attrs['first_error']}"
    if attrs["unfitted"]:
        reasons = " ".join(_counted(attrs["reasons"]))
        yield f"{attrs['unfitted']:,} of {attrs['sites']:,} sites have no fit. {reasons}"
    if FAILED_FITS in attrs:
        yield (
            f"{attrs[FAILED_FITS]:,} fit(s) of sites or of their resamples failed. To compute them "
            "again, use retry_failed=True (--retry-failed)."
        )
    yield from _counted(attrs["cautions"])


def cautions_of_maps(summaries: Iterable[tuple[str, xr.Dataset]]) -> Iterator[str]:
    """Each under the name of its cell, if it has one."""
    for name, summary in summaries:
        for caution in site_cautions(summary):
            yield f"In {name}: {caution}" if name else caution
