"""Writing a run's tables from the results of its recordings, in memory that does not grow with the run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from usvnet._util.ragged import Columns, concat_columns
from usvnet.detections import CONTOUR_COLUMNS, MASK_COLUMNS, Detections
from usvnet.measure.bursts import find_bursts
from usvnet.measure.settings import MeasureSettings
from usvnet.measure.traits import measure_calls
from usvnet.store.folder import BURSTS, CALLS, CONTOURS, FILES, MASKS, TABLES
from usvnet.store.recording_results import (
    CONTOUR_PREFIX,
    MASK_PREFIX,
    RecordingSummary,
    as_batch,
    read_batches,
    result_path,
    rounded,
)

# Some calls, and some bursts.
CallsAndBursts = tuple[pa.RecordBatch, pa.RecordBatch]

BURST_INPUTS = ("start_s", "end_s", "mean_freq_hz", "mean_power_db")
_CALLS_PER_WRITE = 2000
# To draw one call, the whole row group of its points is read.
POINTS_PER_ROW_GROUP = 20_000
_FILES_SCHEMA = pa.schema(
    {
        "file": pa.string(),
        "status": pa.string(),
        "error": pa.string(),
        "duration_s": pa.float64(),
        "sample_rate_hz": pa.int64(),
        "channels": pa.int64(),
        "n_calls": pa.int64(),
        "start_time": pa.string(),
        "warnings": pa.string(),
    }
)


def _id_stem(summary: RecordingSummary, identity: str) -> str:
    """Other audio or other settings give other ids, so that no table made earlier attaches to the wrong calls."""
    assert summary.source is not None
    parts = (summary.file, summary.source.sha256, summary.source.labels_sha256 or "", identity)
    return sha256("\0".join(parts).encode()).hexdigest()[:12]


def _ids(prefix: str, indices: Sequence[int] | np.ndarray) -> pa.Array:
    return pa.array([f"{prefix}-{index + 1}" for index in indices], pa.string())


def _burst_inputs(batch: pa.RecordBatch) -> Columns:
    return {name: batch[name].to_numpy(zero_copy_only=False).copy() for name in BURST_INPUTS}


class _Output:
    """One table, written in large pieces."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: csv.CSVWriter | parquet.ParquetWriter | None = None

    def write(self, table: pa.RecordBatch) -> None:
        if self._path.suffix == ".csv":
            self._writer = self._writer or csv.CSVWriter(str(self._path), table.schema)
            self._writer.write_batch(table)
        else:
            self._writer = self._writer or parquet.ParquetWriter(
                str(self._path), table.schema, use_dictionary=["call_id"]
            )
            self._writer.write_batch(table, POINTS_PER_ROW_GROUP)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


def _rows_of_lists(calls: pa.RecordBatch, prefix: str, names: Sequence[str]) -> pa.RecordBatch:
    lists = [calls[prefix + name] for name in names]
    owners = np.repeat(np.arange(len(calls)), np.diff(lists[0].offsets.to_numpy()))
    columns = [calls["call_id"].take(owners), *(column.flatten() for column in lists)]
    return pa.record_batch(columns, ["call_id", *names])


def _with_ids(
    file: str, stem: str, batches: Callable[[], Iterable[pa.RecordBatch]], burst_gap_ms: float
) -> Iterator[CallsAndBursts]:
    """A recording's calls with their ids; its bursts come with the first batch. `batches` is read twice."""
    burst_of_call, columns = find_bursts(concat_columns([_burst_inputs(batch) for batch in batches()]), burst_gap_ms)
    name, n_bursts = pa.scalar(file), len(columns["start_s"])
    bursts = pa.record_batch(
        {"burst_id": _ids(f"b{stem}", range(n_bursts)), "file": pa.repeat(name, n_bursts)}
        | {column: rounded(column, values) for column, values in columns.items()}
    )
    done = 0
    for batch in batches():
        calls = range(done, done + len(batch))
        ids = [_ids(f"c{stem}", calls), pa.repeat(name, len(batch))]
        names = ["call_id", "file", *batch.schema.names, "burst_id"]
        yield pa.record_batch([*ids, *batch.columns, _ids(f"b{stem}", burst_of_call[done : calls.stop])], names), bursts
        done, bursts = calls.stop, bursts.slice(0, 0)


def _batches_of_run(
    summaries: Sequence[RecordingSummary], results: Path, identity: str, settings: MeasureSettings
) -> Iterator[CallsAndBursts]:
    with_results = [summary for summary in summaries if not summary.error]
    # Of the recordings without calls, one is enough to give empty tables their columns.
    for summary in [summary for summary in with_results if summary.n_calls] or with_results[:1]:
        batches: Callable[[], Iterable[pa.RecordBatch]] = partial(read_batches, result_path(results, summary.file))
        if (summary.n_calls or 0) <= _CALLS_PER_WRITE:
            batches = partial(iter, list(batches()))
        yield from _with_ids(summary.file, _id_stem(summary, identity), batches, settings.burst_gap_ms)
    if not with_results:
        nothing = Detections.none()
        batch = as_batch(replace(nothing, calls=nothing.calls | measure_calls(nothing, settings)))
        yield from _with_ids("", "", lambda: [batch], settings.burst_gap_ms)


def _grouped_for_writing(pieces: Iterable[CallsAndBursts]) -> Iterator[list[CallsAndBursts]]:
    load: list[CallsAndBursts] = []
    n_calls = 0
    for piece in pieces:
        if n_calls >= _CALLS_PER_WRITE:
            yield load
            load, n_calls = [], 0
        load.append(piece)
        n_calls += len(piece[0])
    yield load


def _split(calls: pa.RecordBatch, bursts: pa.RecordBatch) -> dict[str, pa.RecordBatch]:
    plain = [name for name in calls.schema.names if not name.startswith((CONTOUR_PREFIX, MASK_PREFIX))]
    return {
        CALLS: calls.select(plain),
        BURSTS: bursts,
        CONTOURS: _rows_of_lists(calls, CONTOUR_PREFIX, CONTOUR_COLUMNS),
        MASKS: _rows_of_lists(calls, MASK_PREFIX, MASK_COLUMNS),
    }


def tables_in_memory(found: Detections, file: str, settings: MeasureSettings) -> dict[str, pa.RecordBatch]:
    """What `write_tables` would write for one recording's measured calls, by file name. The ids merely count."""
    batch = as_batch(found)
    (piece,) = _with_ids(file, "", lambda: [batch], settings.burst_gap_ms)
    return _split(*piece)


def write_tables(
    folder: Path, summaries: Sequence[RecordingSummary], results: Path, identity: str, settings: MeasureSettings
) -> None:
    rows = [
        vars(summary) | {"status": "error" if summary.error else "ok", "warnings": " | ".join(summary.warnings)}
        for summary in summaries
    ]
    csv.write_csv(pa.Table.from_pylist(rows, _FILES_SCHEMA), str(folder / FILES))
    with ExitStack() as stack:
        outputs = {name: stack.enter_context(closing(_Output(folder / name))) for name in TABLES if name != FILES}
        for load in _grouped_for_writing(_batches_of_run(summaries, results, identity, settings)):
            calls, bursts = (pa.concat_batches(side) for side in zip(*load, strict=True))
            for name, table in _split(calls, bursts).items():
                outputs[name].write(table)
