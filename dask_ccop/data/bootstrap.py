"""Resampling a level's rows: singly, or in whole groups, or in blocks of time."""

from dataclasses import replace

from dask_ccop.common.streams import Purpose
from dask_ccop.data.levels import Level


def resampled(level: Level, replicate: int) -> Level:
    streams = level.streams._replace(replicate=replicate)
    picks = level.sample.resampled_rows(streams.generator(Purpose.BOOTSTRAP))
    rows = level.sample.order[picks]
    drawn = replace(level.data.take(rows), time=None)
    return Level(drawn, streams, level.projection, level.periods, level.regressors)
