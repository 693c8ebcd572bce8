"""What the detector wrote into a run folder, without corrections, and the recordings that it came from."""

import csv
import json
import logging
import threading
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from hashlib import sha256
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, parquet
from pyarrow import csv as arrow_csv

from usvnet._util.arrays import Indices
from usvnet._util.files import AnyPath
from usvnet.audio import Recording, fingerprint, open_recording
from usvnet.errors import InputError, UsageError
from usvnet.store import folder as layout
from usvnet.store.replacing import restore

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("usvnet")

_MOST_COMPARED_BYTES = 500_000_000
IDENTITY_KEYS = ("settings", "checkpoint_sha256", "analysis_version")
_TEXT_COLUMNS = {"call_id", "burst_id", "file", "status", "error", "warnings", "start_time", "shape", "label"}
_KEY_COLUMNS = {
    layout.FILES: {"file", "status"},
    layout.CALLS: {"call_id", "file", "start_s", "end_s"},
    layout.BURSTS: {"burst_id", "file", "start_s", "end_s"},
}


def _column_type(name: str) -> pa.DataType | None:
    if name in _TEXT_COLUMNS:
        return pa.string()
    if name.startswith(("is_", "has_")):
        return pa.bool_()
    if name.startswith("n_") or name in ("channel", "channels", "sample_rate_hz"):
        return pa.int64()
    return pa.float64() if name.endswith(("_s", "_ms", "_hz", "_db", "_index", "_power", "score", "duty")) else None


def hashed(call_ids: Collection[str]) -> NDArray[np.uint64]:
    """A number for each id, to shuffle by."""
    import pandas as pd

    return np.asarray(pd.util.hash_array(np.array(list(call_ids), object), categorize=False))


class DetectorOutput:
    """One state of a run's tables. Reading is refused once the run has been written again.

    Attributes:
        path: The folder as the user gave it, for messages. `folder` is absolute.
        audio: Where the user said that the recordings are now.
        manifest: The content of run.json.
        edited_tables: The tables read so far that another program has changed.
        step_memo: What has been read from the later steps, each with the version of its step. See `steps.remembered`.
    """

    def __init__(self, path: AnyPath, audio: AnyPath | None = None) -> None:
        self.path = Path(path)
        self.folder = self.path.absolute()
        self.audio = Path(audio).absolute() if audio else None
        restore(self.folder)
        self.stamp = layout.stamp(self.folder, layout.MANIFEST)
        manifest = layout.read_manifest(self.folder)
        if manifest is None and (self.path / layout.RESUME).is_dir():
            raise InputError(f"{self.path}: this run is not finished. Repeat the command that began it to resume.")
        if manifest is None and (self.path / "run" / layout.MANIFEST).is_file():
            raise UsageError(f"{self.path}: not a usvnet run, but it holds one. Give {self.path / 'run'}")
        if manifest is None:
            raise UsageError(f"{self.path}: not a usvnet run (it has no run.json). Give the folder that -o named.")
        self.manifest = manifest
        self.edited_tables: set[str] = set()
        self.step_memo: dict[str, tuple[str, Any]] = {}
        self._indexing = {name: threading.Lock() for name in (layout.CONTOURS, layout.MASKS)}
        self._row_groups: dict[str, tuple[parquet.FileMetaData, pa.Table]] = {}

    def places(self, file: str) -> list[Path]:
        """The files that may be a recording, the likeliest first."""
        source = self.manifest["audio"][file]
        places = [self.audio / file, self.audio] if self.audio else []
        places += [self.folder / source["relative_path"]] if source["relative_path"] else []
        return [place for place in (*places, Path(source["path"])) if place.is_file()]

    def recording(self, file: str) -> Recording:
        """Open a recording, wherever it has been moved with the run, after checking that it is the one analysed."""
        source = self.manifest["audio"][file]
        places = self.places(file)
        for place in places:
            status = place.stat()
            is_untouched = status.st_mtime_ns == source["modified_ns"]
            if status.st_size == source["size_bytes"] and (is_untouched or fingerprint(place) == source["sha256"]):
                return open_recording(place, time_expansion=self.manifest["settings"]["time_expansion"])
        cause = f"{places[0]} is not the file that was analysed" if places else f"it is no longer at {source['path']}"
        raise InputError(f"{file}: {cause}. Give the folder that holds the recordings with --audio.")

    def changed_files(self) -> list[str]:
        """Recordings whose likeliest place holds other audio now.

        A copy has another time and the same content. Only so much is read to tell, as all may have been copied.
        """
        sources = self.manifest["audio"]
        contents = {(source["size_bytes"], source["modified_ns"]): source["sha256"] for source in sources.values()}
        changed, bytes_left = [], _MOST_COMPARED_BYTES
        for file, source in sources.items():
            with suppress(OSError, InputError, IndexError):
                status = (place := self.places(file)[0]).stat()
                if status.st_size != source["size_bytes"]:
                    changed.append(file)
                elif status.st_mtime_ns != source["modified_ns"]:
                    # A file that was renamed has kept its time.
                    content = contents.get((status.st_size, status.st_mtime_ns))
                    if content is None and (bytes_left := bytes_left - status.st_size) >= 0:
                        content = fingerprint(place)
                    changed += [file] if content not in (None, source["sha256"]) else []
        return changed

    def _table_path(self, name: str) -> Path:
        # Otherwise one Run could hold calls from before an update and contours from after it.
        if layout.stamp(self.folder, layout.MANIFEST) != self.stamp:
            now = layout.read_manifest(self.folder)
            if now is None or now["table_sha256"] != self.manifest["table_sha256"]:
                raise InputError(f"{self.path}: changed or moved since it was opened. Open it again.")
        return layout.current_file(self.folder, name)

    def _damaged(self, name: str, cause: object) -> InputError:
        return InputError(
            f"{self.path / name}: missing, damaged or saved by another program ({cause}). Move it out of the run, and "
            "repeat the command that made the run to write it again."
        )

    def read_csv(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        path = self._table_path(name)
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                names = next(csv.reader(file), [])
            if missing := _KEY_COLUMNS[name] - set(names):
                raise ValueError(f"it has no column {min(missing)}")
            types = {column: kind for column in names if (kind := _column_type(column))}
            table = arrow_csv.read_csv(
                path,
                parse_options=arrow_csv.ParseOptions(newlines_in_values=True),
                convert_options=arrow_csv.ConvertOptions(column_types=types),
            )
        except (OSError, ValueError, csv.Error) as error:
            raise self._damaged(name, error) from error
        if fingerprint(path) != self.manifest["table_sha256"][name]:
            self.edited_tables.add(name)
            log.warning(f"{self.path / name} has been edited, so the run's other tables may no longer agree with it.")
        # Rows are picked far more quickly from text that lies in one piece.
        table = table.combine_chunks()
        # A recording that failed has no counts.
        return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if name == layout.FILES else None)

    def read_parquet(self, name: str, call_ids: list[str] | None = None) -> "pd.DataFrame":
        wanted = None if call_ids is None else compute.field("call_id").isin(pa.array(call_ids, pa.string()))
        try:
            return parquet.read_table(self._table_path(name), filters=wanted).to_pandas()
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from error

    @cached_property
    def files(self) -> "pd.DataFrame":
        return self.read_csv(layout.FILES)

    @cached_property
    def calls(self) -> "pd.DataFrame":
        return self.read_csv(layout.CALLS)

    @cached_property
    def _rows(self) -> dict[Any, Any]:
        return self.calls.groupby("file").indices

    @cached_property
    def bursts(self) -> "pd.DataFrame":
        return self.read_csv(layout.BURSTS)

    @cached_property
    def labels(self) -> list[str]:
        return sorted(filter(None, self.calls.label.unique())) if "label" in self.calls else []

    @cached_property
    def file_names(self) -> "pd.Index":
        """In order. A recording's place here is its number."""
        import pandas as pd

        return pd.Index(sorted({*self.manifest["audio"], *self._rows}), dtype=self.calls.file.dtype)

    @cached_property
    def file_numbers(self) -> Indices:
        """For each call."""
        numbers = np.zeros(len(self.calls), np.intp)
        for number, file in enumerate(self.file_names.tolist()):
            numbers[self.rows_of_file(file)] = number
        return numbers

    @cached_property
    def _row_of_call(self) -> dict[str, int]:
        return dict(zip(self.calls.call_id.tolist(), range(len(self.calls)), strict=True))

    @cached_property
    def id_hashes(self) -> NDArray[np.uint64]:
        return hashed(self.calls.call_id.tolist())

    def rows_of_calls(self, call_ids: Collection[str]) -> Indices:
        """-1 for one that was not detected."""
        return np.fromiter(map(self._row_of_call.get, call_ids, repeat(-1)), np.intp, len(call_ids))

    def rows_of_file(self, file: str) -> Indices:
        return np.asarray(self._rows.get(file, ()), np.intp)

    def calls_of(self, file: str) -> "pd.DataFrame":
        return self.calls.iloc[self.rows_of_file(file)]

    @cached_property
    def basis_of_file(self) -> dict[str, str]:
        """A name for each recording's content, settings and calls. Corrections hold only where all three are equal.

        The ids alone would not do: another machine may find one call more, which shifts every later id.
        """
        manifest = self.manifest
        identity = {key: manifest[key] for key in IDENTITY_KEYS}
        # A checkpoint is known by its content, wherever it lies.
        identity["settings"] = identity["settings"] | {"checkpoint": None}
        settings = json.dumps(identity, sort_keys=True)
        ids, edges = self.calls.call_id.to_numpy(object), self.calls[["start_s", "end_s"]].to_numpy("<f8")
        bases = {}
        for file, source in manifest["audio"].items():
            rows = self.rows_of_file(file)
            names = "\0".join([file, source["sha256"], settings, *ids[rows]])
            bases[file] = sha256(names.encode() + edges[rows].tobytes()).hexdigest()[:24]
        return bases

    @cached_property
    def file_of_basis(self) -> dict[str, str]:
        return {basis: file for file, basis in self.basis_of_file.items()}

    def describe(self, file: str) -> dict[str, Any]:
        """What goes into a recording's basis, to explain later why it no longer holds."""
        manifest = self.manifest
        return {"file": file, "sha256": manifest["audio"][file]["sha256"], **{k: manifest[k] for k in IDENTITY_KEYS}}

    def points(self, name: str, call_ids: Collection[str]) -> "pd.DataFrame":
        """Some calls' rows of the contours or the masks, read from only the row groups that hold them."""
        wanted = pa.array(call_ids, pa.string())
        try:
            with self._indexing[name]:
                if name not in self._row_groups:
                    with parquet.ParquetFile(self._table_path(name), read_dictionary=["call_id"]) as table:
                        self._row_groups[name] = table.metadata, _row_groups_of_calls(table)
            metadata, index = self._row_groups[name]
            with parquet.ParquetFile(self._table_path(name), metadata=metadata, read_dictionary=["call_id"]) as table:
                groups = index["group"].filter(compute.is_in(index["call_id"], wanted)).unique().to_pylist()
                pieces = [_rows_of_calls(table.read_row_group(group), wanted) for group in groups]
                rows = pa.concat_tables(pieces) if pieces else table.schema_arrow.empty_table()
        except (OSError, ValueError) as error:
            raise self._damaged(name, error) from error
        place = rows.column_names.index("call_id")
        return rows.set_column(place, "call_id", rows["call_id"].cast(pa.string())).to_pandas()


def _rows_of_calls(group: pa.Table, call_ids: pa.Array) -> pa.Table:
    is_wanted = [compute.is_in(ids.dictionary, call_ids).take(ids.indices) for ids in group["call_id"].chunks]
    return group.filter(pa.chunked_array(is_wanted, pa.bool_()))


def _row_groups_of_calls(table: parquet.ParquetFile) -> pa.Table:
    """A row for each `call_id` and `group` that holds it."""
    ids, groups = [pa.array([], pa.string())], [0]
    for group in range(table.num_row_groups):
        for chunk in table.read_row_group(group, ["call_id"], use_threads=False).column(0).chunks:
            ids.append(chunk.dictionary)
            groups.append(group)
    return pa.table({"call_id": pa.concat_arrays(ids), "group": np.repeat(groups, list(map(len, ids)))})
