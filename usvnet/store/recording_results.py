"""The results of one recording in one Arrow file, so that finished work survives an interruption.

The file has one row per call, with its contour and mask as lists, and ends with the recording's `RecordingSummary`.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from usvnet._util.files import atomic, write_failure
from usvnet.detections import CONTOUR_COLUMNS, MASK_COLUMNS, Detections

CONTOUR_PREFIX, MASK_PREFIX = "contour.", "mask."
# A call's start and end stay as they are, since imported ones must come back out unchanged.
_DECIMALS = {"_hz": 1, "_db": 2, "_s": 7, "": 6}
_CALLS_PER_BATCH = 500


@dataclass(frozen=True)
class SourceFile:
    """Which file a recording's results came from."""

    path: str
    size_bytes: int
    modified_ns: int
    sha256: str
    labels_sha256: str | None = None


@dataclass(frozen=True)
class RecordingSummary:
    """One row of files.csv, and its source. A recording that failed has an `error` and no more."""

    file: str
    error: str = ""
    duration_s: float | None = None
    sample_rate_hz: int | None = None
    channels: int | None = None
    n_calls: int | None = None
    start_time: str | None = None
    warnings: tuple[str, ...] = ()
    source: SourceFile | None = None


def result_path(folder: Path, name: str) -> Path:
    return folder / f"{sha256(name.encode()).hexdigest()[:32]}.arrow"


@cache
def _decimals(name: str) -> int:
    return next(decimals for unit, decimals in _DECIMALS.items() if name.endswith(unit))


def rounded(name: str, values: NDArray[Any]) -> pa.Array:
    """A column without digits that mean nothing, and with NaN as missing."""
    if values.dtype.kind == "O":
        return pa.array(values, pa.string())
    if values.dtype.kind == "f" and name not in ("start_s", "end_s"):
        values = values.astype(np.float64, copy=False).round(_decimals(name)) + 0.0
    return pa.array(values, from_pandas=True)


def as_batch(found: Detections) -> pa.RecordBatch:
    columns = {name: rounded(name, values) for name, values in found.calls.items()}
    for prefix, rows, names in (
        (CONTOUR_PREFIX, found.contours, CONTOUR_COLUMNS),
        (MASK_PREFIX, found.masks, MASK_COLUMNS),
    ):
        offsets = pa.array(rows.offsets.astype(np.int32))
        columns |= {prefix + name: pa.ListArray.from_arrays(offsets, rounded(name, rows[name])) for name in names}
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


class ResultWriter:
    """Writes one recording's results, which appear under their name only on `finish`."""

    def __init__(self, path: Path) -> None:
        self.n_calls = 0
        self._path = path
        self._waiting: list[Detections] = []
        self._open_files = ExitStack()
        self._writer: pa.RecordBatchFileWriter | None = None

    def add(self, found: Detections) -> None:
        if sum(map(len, self._waiting)) >= _CALLS_PER_BATCH:
            self._write(None)
        if len(found) or not self._waiting:
            self._waiting.append(found)
        self.n_calls += len(found)

    def finish(self, summary: RecordingSummary) -> None:
        self._write({"summary": json.dumps(asdict(summary))})
        self._open_files.close()

    def abandon(self, error: BaseException) -> None:
        try:
            self._open_files.__exit__(type(error), error, None)
        except Exception:  # The error that stopped the work matters more than a failure to tidy up.
            return

    def _write(self, metadata: dict[str, str] | None) -> None:
        batch = as_batch(Detections.concat(self._waiting) if len(self._waiting) > 1 else self._waiting[0])
        self._waiting = []
        try:
            if self._writer is None:
                # A file torn by a power cut is noticed and redone, which costs less than flushing every one.
                temporary = self._open_files.enter_context(atomic(self._path, flush=False))
                file = self._open_files.enter_context(pa.OSFile(str(temporary), "wb"))
                options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
                self._writer = self._open_files.enter_context(pa.ipc.new_file(file, batch.schema, options=options))
            self._writer.write_batch(batch, custom_metadata=metadata)
        except OSError as error:
            raise write_failure(self._path, error) from error


def read_batches(path: Path) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(str(path)) as file:
        reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
        for index in range(reader.num_record_batches):
            yield reader.get_batch(index)


def read_summary(path: Path) -> RecordingSummary | None:
    """The summary in a whole file, or None for one that is missing or damaged."""
    try:
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
            for index in range(reader.num_record_batches):
                metadata = reader.get_batch_with_custom_metadata(index).custom_metadata
            values = json.loads(metadata[b"summary"])
    except (OSError, pa.ArrowException, ValueError, TypeError):
        return None
    return RecordingSummary(
        **values | {"warnings": tuple(values["warnings"]), "source": SourceFile(**values["source"])}
    )
