"""A block's results in the form that a store keeps."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from dask_ccop.study.block import BlockResult
from dask_ccop.study.layout import Unit

_LONGEST_ERROR = 2000


class BlockValues(NamedTuple):
    """The arrays that a block owns, and the error of each unit that failed."""

    arrays: dict[str, np.ndarray]
    errors: dict[Unit, str]

    @classmethod
    def of(cls, result: BlockResult) -> Self:
        errors = {
            unit: f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]
            for unit, error in result.failures.items()
        }
        return cls(result.arrays, errors)


def errors_to_record(errors: Mapping[Unit, str]) -> dict[str, Any]:
    """Sites have an entry of their own, which only a block with failed sites has."""
    record = {"errors": {unit.key: error for unit, error in errors.items() if not unit.site}}
    of_sites = {unit.key: error for unit, error in errors.items() if unit.site}
    return record | {"site_errors": of_sites} if of_sites else record


def errors_from_record(record: Mapping[str, Any]) -> dict[Unit, str]:
    both = record["errors"] | record.get("site_errors", {})
    return {Unit.from_key(key): error for key, error in both.items()}
