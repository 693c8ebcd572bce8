"""The detector's own output, indexed so that one recording or a few calls are quick to reach."""

import json
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from hashlib import sha256
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import compute, parquet

from usvnet.runs import folder as layout
from usvnet.runs.run import Run

IDENTITY_KEYS = ("settings", "checkpoint_sha256", "analysis_version")


class Detected:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.files, self.calls = run._read_csv(layout.FILES), run._read_csv(layout.CALLS)
        self._rows = self.calls.groupby("file").indices
        self._row_groups: dict[str, dict[str, list[int]]] = {}
        self.basis_of_file = self._bases()
        self.file_of_basis = {basis: file for file, basis in self.basis_of_file.items()}

    @cached_property
    def bursts(self) -> pd.DataFrame:
        return self.run._read_csv(layout.BURSTS)

    @cached_property
    def labels(self) -> list[str]:
        return sorted(filter(None, self.calls.label.unique())) if "label" in self.calls else []

    @cached_property
    def file_of_call(self) -> dict[str, str]:
        return dict(zip(self.calls.call_id.tolist(), self.calls.file.tolist(), strict=True))

    def calls_of(self, file: str) -> pd.DataFrame:
        return self.calls.iloc[self._rows.get(file, [])]

    def _bases(self) -> dict[str, str]:
        """A name for each recording's content, settings and calls. Corrections hold only where all three are equal.

        The ids alone would not do: another machine may find one call more, which shifts every later id.
        """
        manifest = self.run._manifest
        identity = {key: manifest[key] for key in IDENTITY_KEYS}
        # A checkpoint is known by its content, wherever it lies.
        identity["settings"] = identity["settings"] | {"checkpoint": None}
        settings = json.dumps(identity, sort_keys=True)
        ids, edges = self.calls.call_id.to_numpy(object), self.calls[["start_s", "end_s"]].to_numpy("<f8")
        bases = {}
        for file, source in manifest["audio"].items():
            rows = self._rows.get(file, [])
            names = "\0".join([file, source["sha256"], settings, *ids[rows]])
            bases[file] = sha256(names.encode() + edges[rows].tobytes()).hexdigest()[:24]
        return bases

    def describe(self, file: str) -> dict[str, Any]:
        """What goes into a recording's basis, to explain later why it no longer holds."""
        manifest = self.run._manifest
        return {"file": file, "sha256": manifest["audio"][file]["sha256"], **{k: manifest[k] for k in IDENTITY_KEYS}}

    def points(self, name: str, call_ids: Collection[str]) -> pd.DataFrame:
        """Some calls' rows of the contours or the masks, read from only the row groups that hold them."""
        try:
            with parquet.ParquetFile(self.run._table_path(name)) as table:
                if name not in self._row_groups:
                    self._row_groups[name] = _row_groups_of_calls(table)
                groups = {group for call_id in call_ids for group in self._row_groups[name].get(call_id, ())}
                rows = table.read_row_groups(sorted(groups))
        except (OSError, ValueError) as error:
            raise self.run._damaged(name, error) from error
        return rows.filter(compute.is_in(rows["call_id"], pa.array(call_ids, pa.string()))).to_pandas()


def _row_groups_of_calls(table: parquet.ParquetFile) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for group in range(table.num_row_groups):
        for call_id in table.read_row_group(group, ["call_id"])["call_id"].unique().to_pylist():
            groups[call_id].append(group)
    return dict(groups)
