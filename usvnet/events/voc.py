"""Writing calls into a Live Mouse Tracker database as the `Voc` events that its USV toolbox reads.

The calls replace any earlier `Voc` events, and each covers the frames that it touches. `METADATA` has `usvnetCallId`
and every key that the toolbox's figure scripts read, and each `USV seq` row gains its `nbVoc` and `nbBadRepeat`. No
`Selected USV` event is written; only the scripts' count of calls per wav uses it.

Unless the run used the toolbox's method, the three powers are estimates: 128 times the amplitude, where full scale
is 1. For eight in ten of 59 real calls, the toolbox's mean power was 0.9 to 1.9 times that.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from usvnet._util.files import atomic
from usvnet.errors import UsageError, WriteError
from usvnet.events.tracker import CALL_EVENT, FPS, SYNC_EVENT, columns_of, reading

# The toolbox's key for each column of the calls table.
_REALS = {
    "durationMs": "duration_ms",
    "frequencyDynamicHz": "freq_range_hz",
    "startFrequencyHz": "start_freq_hz",
    "endFrequencyHz": "end_freq_hz",
    "meanFrequencyHz": "mean_freq_hz",
    "frequencyTVHz": "freq_tv_hz",
    "meanFrequencyTVHz": "mean_freq_tv_hz",
    "linearityIndex": "linearity_index",
    "minFrequency": "min_freq_hz",
    "maxFrequency": "max_freq_hz",
    "peakFrequency": "peak_freq_hz",
    "slope": "slope_hz",
    "slopeNormalized": "slope_hz_per_ms",
    "griffIndex": "harsh_index",
}
_POWERS = {"meanPower": "mean_power", "peakPower": "peak_power", "minPower": "min_power"}
# The toolbox's spectrum gives a full-scale sine 512, and its filters leave about a quarter of a real call's.
_POWER_AT_FULL_SCALE = 128
_COUNTS = {"nbPoint": "n_points", "nbModulation": "n_modulations", "nbJump": "n_jumps", "nbPtHarmonics": None}
_FLAGS = {
    "isModulated": "is_modulated",
    "isShort": "is_short",
    "isUpward": "is_upward",
    "isDownward": "is_downward",
    "isInBadRepeat": None,
    "excluded": None,
}


def check_target(database: Path, target: Path, overwrite: bool) -> None:
    """`target` is for a copy, so it must be free and cannot be the database."""
    if target.is_dir():
        raise UsageError(f"{target}: is a folder. Give the name of the copy to write.")
    if target.exists() and target.samefile(database):
        raise UsageError(f"{target}: is the database itself. Name a copy, or add --in-place instead.")
    if target.exists() and not overwrite:
        raise UsageError(f"{target}: already exists. Write elsewhere, or add --overwrite to replace it.")


def _power(calls: pd.DataFrame, name: str) -> pd.Series:
    """The toolbox's own if the run has it, and else an estimate: its scripts cannot do with NaN."""
    estimate = _POWER_AT_FULL_SCALE * 10 ** (calls.get(f"{name}_db", pd.Series(np.nan, calls.index)) / 20)
    return calls[f"lmt_{name}"].fillna(estimate) if f"lmt_{name}" in calls else estimate


def _metadata(calls: pd.DataFrame) -> pd.DataFrame:
    """By `call_id`, from a run's calls with their times in the recording."""
    columns = {key: calls.get(column, np.nan) for key, column in _REALS.items()}
    columns |= {key: _power(calls, name) for key, name in _POWERS.items()}
    whole = pd.DataFrame({key: calls.get(column, 0) for key, column in (_COUNTS | _FLAGS).items()}, calls.index)
    whole = whole.astype(float).fillna(0).astype(dict.fromkeys(_COUNTS, int) | dict.fromkeys(_FLAGS, bool))
    return whole.assign(
        **columns,
        vocNumber=calls.groupby("file").cumcount(),
        startOffsetMs=(calls.start_s * 1000).round(6),
        diffStartEndFrequencyHz=-calls.freq_change_hz,
        fileName=[PurePosixPath(file).name for file in calls.file],
        usvnetCallId=calls.call_id,
    ).set_index(calls.call_id)


def _rows(placed: pd.DataFrame, calls: pd.DataFrame) -> Iterator[tuple[str, int, int, str]]:
    # Rounded, as a time that is a frame's edge to the nanosecond must not reach into the frame beside it.
    first = np.floor(np.round(placed.start_s * FPS, 6))
    last = np.maximum(np.ceil(np.round(placed.end_s * FPS, 6)) - 1, first)
    for start, end, metadata in zip(first, last, _metadata(calls).loc[placed.call_id].to_dict("records"), strict=True):
        yield CALL_EVENT, int(start), int(end), json.dumps(metadata)


def _with_counts(stored: object, n_calls: int) -> str:
    try:
        earlier = dict(json.loads(stored)) if isinstance(stored, str) else {}
    except (ValueError, TypeError):
        earlier = {"usvnetEarlierMetadata": stored} if stored else {}
    return json.dumps(earlier | {"nbVoc": n_calls, "nbBadRepeat": 0})


def _count_calls_of_sync_rows(database: sqlite3.Connection) -> None:
    """The toolbox's analysis by context reads these counts. Each call counts for the row that is nearest in time."""
    frames = "CAST(STARTFRAME AS REAL), CAST(ENDFRAME AS REAL)"
    query = f"SELECT rowid, CAST(METADATA AS TEXT), {frames} FROM EVENT WHERE NAME = ? ORDER BY 3"
    triggers, calls = (
        pd.DataFrame(database.execute(query, (name,)).fetchall(), columns=["id", "metadata", "start", "end"])
        for name in (SYNC_EVENT, CALL_EVENT)
    )
    timed = triggers.dropna(subset=["start", "end"])
    starts, ends = (timed[edge].to_numpy(float) for edge in ("start", "end"))
    borders = np.minimum((ends[:-1] + starts[1:]) / 2, starts[1:])
    counts = np.bincount(np.searchsorted(borders, calls.start.to_numpy(float), "right"), minlength=len(timed))
    n_calls = dict(zip(timed.id, counts.tolist(), strict=False))
    database.executemany(
        "UPDATE EVENT SET METADATA = ? WHERE rowid = ?",
        [
            (_with_counts(own, n_calls.get(row, 0)), row)
            for row, own in zip(triggers.id, triggers.metadata, strict=True)
        ],
    )


def _replace_calls(database: sqlite3.Connection, rows: Iterator[tuple[str, int, int, str]]) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        if "METADATA" not in columns_of(database, "EVENT"):
            database.execute("ALTER TABLE EVENT ADD METADATA TEXT")
        database.execute("DELETE FROM EVENT WHERE NAME = ?", (CALL_EVENT,))
        database.executemany(
            "INSERT INTO EVENT (NAME, DESCRIPTION, STARTFRAME, ENDFRAME, METADATA) VALUES (?, '', ?, ?, ?)", rows
        )
        _count_calls_of_sync_rows(database)


def write_voc(database: Path, target: Path, placed: pd.DataFrame, calls: pd.DataFrame) -> None:
    """Replace the `Voc` events in `target`, which is the database itself or becomes a copy of it.

    Args:
        database: The tracker's.
        target: Where to write.
        placed: `call_id, start_s, end_s` on the tracker's clock, of the calls to write.
        calls: The run's table.
    """
    try:
        if target == database:
            with closing(sqlite3.connect(database)) as original:
                _replace_calls(original, _rows(placed, calls))
            return
        with reading(database) as original, atomic(target) as temporary, closing(sqlite3.connect(temporary)) as copy:
            try:
                original.backup(copy)
                _replace_calls(copy, _rows(placed, calls))
            except sqlite3.Error as error:
                raise _unwritten(target, error) from error
    except sqlite3.Error as error:
        raise _unwritten(target, error) from error


def _unwritten(target: Path, error: sqlite3.Error) -> WriteError:
    return WriteError(
        f"{target}: the calls cannot be written ({error}), and nothing was changed. Check that the disk has space, "
        "that you may write there and that no other program holds the database open."
    )
