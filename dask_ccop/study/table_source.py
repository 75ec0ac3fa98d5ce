"""A user's table, as the source of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_ccop._checks import known_keys
from dask_ccop.errors import InputError
from dask_ccop.model.observations import Observations, observe
from dask_ccop.tables import READ_OPTIONS, load_table

# Keys of the record that describe where the rows came from, and not the rows themselves.
PROVENANCE = ("file", "dropped_rows", "notes")


@dataclass(frozen=True)
class TableSource:
    data: Observations
    provenance: Mapping[str, Any]

    @classmethod
    def parse(cls, settings: Any) -> "TableSource":
        if isinstance(settings, cls):
            return settings
        if isinstance(settings, tuple) and len(settings) == 2:
            return cls(observe(*settings), {"dropped_rows": 0, "notes": []})
        keys = ("path", "table", "responses", "covariates", *READ_OPTIONS)
        options = known_keys("[data]", settings, keys, ("responses", "covariates"))
        if ("path" in options) == ("table" in options):
            raise InputError("[data] needs a path, or from Python a table, and not both.")
        named = {"file": Path(str(options["path"])).name} if "path" in options else {}
        table = load_table(options.pop("path" if named else "table"), **options)
        provenance = {**named, "dropped_rows": table.dropped, "notes": table.notes}
        return cls(observe(table.y, table.x), provenance)

    def record(self) -> dict[str, Any]:
        return {
            **self.data.schema._asdict(),
            "rows": self.data.n,
            "fingerprint": self.data.fingerprint(),
            **self.provenance,
        }
