"""Read any tool's annotations of a recording, and find the annotation files of many recordings.

A start up to 10 ms before the audio is set to 0, with a warning, and an end up to 10 ms after it is kept. A file with
nothing but point labels is an error. So is a channel that the audio lacks, unless the audio is mono and the table names
only that one.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.formats import naming
from usvnet.formats.columns import NO_COLUMN, Column, listed, recording_column, unread_columns
from usvnet.formats.deepsqueak import is_mat_file, read_deepsqueak
from usvnet.formats.headed import find_times_header, read_headed
from usvnet.formats.headerless import read_headerless
from usvnet.formats.lmt import is_lmt, read_lmt
from usvnet.formats.marks import HIGHEST_PLAUSIBLE_HZ, LOWEST_PLAUSIBLE_HZ, Mark, MarkedFile
from usvnet.formats.noise import is_noise, mentions_noise
from usvnet.formats.table import Table, read_bytes, read_tables
from usvnet.formats.textgrid import is_textgrid, read_textgrid_marks
from usvnet.settings import LabelSettings

# Boxes drawn by eye, and detectors' last frames, reach a little beyond the audio.
MAX_OVERHANG_S = 0.01
# The longest rodent calls, rats' 22 kHz alarms, last 3 to 4 s.
_LONGEST_PLAUSIBLE_CALL_S = 5.0
_LARGEST_TIME_EXPANSION = 32
_COLUMNS = {"start_s": float, "end_s": float, "low_freq_hz": float, "high_freq_hz": float, "label": str, "score": float}
_DEFAULTS = LabelSettings()


@dataclass(frozen=True)
class Annotations:
    """The calls that a file marks in one recording.

    Attributes:
        format: The tool whose layout was recognised, such as "raven", or "plain".
        calls: `start_s, end_s, low_freq_hz, high_freq_hz, label, score`, sorted by start. NaN or "" where the file
            gives no value.
        channels: The channel that each call is marked on, counted from 1; 0 if the file names none, or several.
        n_rejected: Rows left out because they were rejected or labelled as noise.
        noise_labels: The labels that were taken for noise.
        marked_s: Start and end of all the recording's rows, noise and other channels too: where someone has looked.
        warnings: Everything else that was left out, changed or guessed. Show these to the user.
    """

    format: str
    calls: pd.DataFrame
    channels: np.ndarray
    n_rejected: int
    noise_labels: tuple[str, ...]
    marked_s: np.ndarray
    warnings: tuple[str, ...]

    @property
    def rejected_note(self) -> str:
        """A sentence about `n_rejected`."""
        labels = f" ({listed(self.noise_labels)})" if self.noise_labels else ""
        return f"{self.n_rejected:,} rejected or noise row(s) were left out{labels}."


def read_annotations(
    path: Path,
    *,
    duration_s: float | None = None,
    audio_name: str | None = None,
    n_channels: int | None = None,
    channel: int | None = None,
    settings: LabelSettings = _DEFAULTS,
) -> Annotations:
    """Read an annotation file, recognising its format by content.

    Args:
        path: A text table, an .xlsx workbook, a Praat TextGrid or a DeepSqueak .mat file.
        duration_s: The recording's length. If given, calls beyond it are an error.
        audio_name: The recording's name or path, which picks its rows from a table of several recordings.
        n_channels: How many the recording has. If given, calls on other channels are an error.
        channel: Read only the calls of this channel, counted from 1.
        settings: The user's choice of columns and noise labels.

    Raises:
        InputError: The file is unreadable or ambiguous, or its times cannot be those of calls in this recording.
    """
    marked = _read_marks(path, audio_name, settings)
    warnings = list(dict.fromkeys(marked.warnings))
    column = _recording_column(marked, [audio_name] if audio_name else [], path, settings)
    warnings += _column_notes(marked, column, path, settings)
    if audio_name and not column:
        warnings += _doubt_labels_are_recordings(marked.marks, audio_name, path)
    marks = _of_recording(marked, column, audio_name, path, warnings)
    marked_s = np.array([(mark.start_s, mark.end_s) for mark in marks]).reshape(-1, 2)
    marked_s = marked_s[np.isfinite(marked_s).all(axis=1)]
    marks = _of_channel(marks, n_channels, channel, path, warnings)
    noise = _noise_labels(marks, path, settings, warnings)
    calls = [mark for mark in marks if mark.accepted and mark.label not in noise]
    n_rejected = len(marks) - len(calls)
    calls = _with_valid_bands(_with_valid_times(calls, warnings), warnings)
    if duration_s is not None:
        _check_within(calls, duration_s)
    warnings += _doubts(calls, path)
    calls.sort(key=lambda call: (call.start_s, call.end_s))
    columns = {name: pd.Series([getattr(call, name) for call in calls], dtype=kind) for name, kind in _COLUMNS.items()}
    channels = np.array([min(call.channels) if len(call.channels) == 1 else 0 for call in calls], np.int64)
    return Annotations(
        marked.format, pd.DataFrame(columns), channels, n_rejected, tuple(sorted(noise)), marked_s, tuple(warnings)
    )


def pair_labels(labels: Path, recordings: Sequence[str], settings: LabelSettings = _DEFAULTS) -> dict[str, Path]:
    """Find each recording's annotation file.

    Args:
        labels: A folder, searched with its sub-folders for files named after the recordings; or one file, which goes
            with the recordings its file column names, else with the one it is named after, else with the only one.
        recordings: Relative paths with `/`, such as `day1/rec_1.wav`.
        settings: As in `read_annotations`.

    Returns:
        The file of each recording that has one. Pass the recording as `audio_name` when reading it.

    Raises:
        InputError: A file fits several recordings, or several files fit one, equally well.
        UsageError: `labels` does not exist.
    """
    if labels.is_dir():
        return naming.pair_by_name(labels, naming.label_files(labels), recordings)
    if not labels.exists():
        raise UsageError(f"{labels}: no such file or folder. Check the path to the labels.")
    only = recordings[0] if len(recordings) == 1 else None
    marked = _read_marks(labels, only, settings)
    column = _recording_column(marked, recordings, labels, settings)
    names = list(dict.fromkeys(filter(None, _recording_of_marks(marked, column))))
    named = naming.named_recordings(names, recordings, labels)
    if not named and len(names) > 1:
        raise UsageError(
            f"{labels}: it covers {len(names):,} recordings ({listed(names)}), and none is named like "
            f"{listed(recordings)}. {_advice_for(column)}"
        )
    if named:
        return dict.fromkeys(named, labels)
    if only:
        return {only: labels}
    # A folder of the file's own path may say which of several equally named recordings it belongs to.
    whole = labels.absolute()
    for folder in reversed(whole.parents):
        if paired := naming.pair_by_name(folder, [whole], recordings):
            return dict.fromkeys(paired, labels)
    return {}


def _read_marks(path: Path, audio_name: str | None, settings: LabelSettings) -> MarkedFile:
    content = read_bytes(path)
    if is_mat_file(content):
        return read_deepsqueak(path)
    if is_textgrid(content):
        return read_textgrid_marks(path, content, settings)
    tables = _read_tables_once(path, content)
    table = _choose_sheet(tables, path, audio_name)
    marked = read_lmt(path, table) if is_lmt(table) else _read_rows_once(table, settings)
    skipped = [f"{path}: of {len(tables)} sheets, only {table.sheet!r} was read."] if len(tables) > 1 else []
    return replace(marked, warnings=[*skipped, *marked.warnings])


# A table of thousands of recordings is asked for once for each of them. Its content is in the key, so an edit shows.
@lru_cache(maxsize=1)
def _read_tables_once(path: Path, content: bytes) -> list[Table]:
    return read_tables(path)


@lru_cache(maxsize=1)
def _read_rows_once(table: Table, settings: LabelSettings) -> MarkedFile:
    table = replace(table, warnings=list(table.warnings))  # the cached table is read again with other settings
    header = find_times_header(table)
    return read_headed(table, header, settings) if header else read_headerless(table, settings)


def _choose_sheet(tables: list[Table], path: Path, audio_name: str | None) -> Table:
    if len(tables) == 1:
        return tables[0]
    chosen = (
        [table for table in tables if audio_name and naming.names_for(audio_name, [table.sheet])]
        or [table for table in tables if table.sheet.casefold() == "calls"]
        or [table for table in tables if find_times_header(table)]
        or [table for table in tables if any(row.has_numbers() for row in table.rows)]
    )
    if len(chosen) != 1:
        sheets = ", ".join(repr(table.sheet) for table in chosen or tables)
        raise InputError(f"{path}: it is unclear which of the sheets {sheets} to read. Name that one 'calls'.")
    return chosen[0]


def _recording_column(
    marked: MarkedFile, recordings: Sequence[str], path: Path, settings: LabelSettings
) -> Column | None:
    if marked.format == "lmt" or not marked.marks:
        return None
    starts = [mark.start_s for mark in marked.marks]
    columns = [*marked.spare_columns, *filter(None, [marked.name_column])]
    return recording_column(columns, starts, recordings, settings.recording_column, str(path))


def _column_notes(marked: MarkedFile, recording: Column | None, path: Path, settings: LabelSettings) -> list[str]:
    notes = []
    if recording and settings.recording_column is None and not recording.is_headed_as_recording:
        notes.append(f"{path}: {recording} was taken to name each row's recording. {_advice_for(recording)}")
    if unread := unread_columns(marked.spare_columns, [mark.start_s for mark in marked.marks], recording):
        notes.append(
            f"{path}: {', '.join(map(str, unread))} went unread. If one holds the call type, the recording or the "
            "channel, choose it with --label-column, --recording-column or --channel-column."
        )
    return notes + [
        f"{path}: the rows that {column.title!r} marks as noise count as calls, as that column went unread."
        for column in unread
        if any(is_noise(value, settings) for value in column.values)
    ]


def _doubt_labels_are_recordings(marks: list[Mark], audio_name: str, path: Path) -> list[str]:
    labels = {mark.label for mark in marks} - {""}
    # Single letters and digits are usual names of call types.
    named = naming.names_for(audio_name, (label for label in labels if len(label) > 1))
    if not named or len(labels) < 2:
        return []
    return [
        f"{path}: all rows were read, though the label {named[0]!r} is the recording's name. If the labels name "
        "recordings, choose their column with --recording-column."
    ]


def _advice_for(recording: Column | None) -> str:
    if recording is None:
        return "Check the names."
    return f"If {recording.title!r} names no recordings, add --recording-column {NO_COLUMN}."


def _recording_of_marks(marked: MarkedFile, column: Column | None) -> list[str]:
    return column.cells if column else [mark.recording for mark in marked.marks]


def _of_recording(
    marked: MarkedFile, column: Column | None, audio_name: str | None, path: Path, warnings: list[str]
) -> list[Mark]:
    """Pick one recording's rows."""
    marks, owners = marked.marks, _recording_of_marks(marked, column)
    names = list(dict.fromkeys(filter(None, owners)))
    if len(names) <= 1:
        # Recordings get renamed and converted, so another name is no proof of another recording.
        if names and audio_name and not naming.names_for(audio_name, names):
            warnings.append(f"{path}: it was made for {names[0]!r}, not {audio_name!r}. Check that these are the same.")
        return marks
    if "" in owners:
        unnamed = marks[owners.index("")]
        raise InputError(f"{unnamed.place}: the table covers several recordings, but this row names none. Fill it in.")
    covers = f"{path}: it covers {len(names)} recordings ({listed(names)})"
    if audio_name is None:
        raise InputError(f"{covers}. Say which recording is meant, or save its rows as their own file.")
    fitting = naming.names_for(audio_name, names)
    if not fitting:
        raise InputError(f"{covers}, but not {audio_name!r}. {_advice_for(column)}")
    if len(fitting) > 1:
        raise InputError(
            f"{covers}, and {audio_name!r} could be {' or '.join(fitting)}. Save its rows as their own file."
        )
    if lookalikes := naming.names_for(audio_name, (name for name in names if name != fitting[0])):
        warnings.append(f"{path}: the rows of {fitting[0]!r} were read, not those of {lookalikes[0]!r}.")
    return [mark for mark, owner in zip(marks, owners, strict=True) if owner == fitting[0]]


def _of_channel(
    marks: list[Mark], n_channels: int | None, channel: int | None, path: Path, warnings: list[str]
) -> list[Mark]:
    """Pick one channel's rows, and those that name no channel."""
    named = sorted({number for mark in marks for number in mark.channels})
    if not named:
        return marks
    marks_on = f"{path}: it marks channel(s) {', '.join(map(str, named))}"
    disregard = f"To disregard the channels, add --channel-column {NO_COLUMN}."
    if n_channels == 1 and len(named) == 1:  # the channel may have been saved as a file of its own
        if named != [1]:
            warnings.append(f"{marks_on}, and the recording has only one. Check that it is that channel.")
        return [replace(mark, channels=frozenset()) for mark in marks]
    if n_channels and named[-1] > n_channels:
        raise InputError(f"{marks_on}, but the recording has {n_channels}. Give the audio that was marked. {disregard}")
    if channel is None:
        if len(named) > 1:
            warnings.append(f"{marks_on}, and all were read. If they are different cages, choose one with --channel.")
        return marks
    own = [mark for mark in marks if not mark.channels or channel in mark.channels]
    if len(own) < len(marks):
        left_out = f"{marks_on}, and the {len(marks) - len(own):,} row(s) not on channel {channel} were left out."
        warnings.append(left_out if own else f"{left_out} That leaves none. {disregard}")
    return own


def _noise_labels(marks: list[Mark], path: Path, settings: LabelSettings, warnings: list[str]) -> set[str]:
    labels = {mark.label for mark in marks}
    noise = {label for label in labels if is_noise(label, settings)}
    kept = {mark.label for mark in marks if mark.accepted} - noise
    if doubtful := sorted(label for label in kept if mentions_noise(label, settings)):
        warnings.append(f"{path}: rows labelled {listed(doubtful)} count as calls. If they are not, add --noise-label.")
    return noise


def _with_valid_times(calls: list[Mark], warnings: list[str]) -> list[Mark]:
    for call in calls:
        if not math.isfinite(call.start_s + call.end_s):
            raise InputError(f"{call.place}: the call has no start or end time. Mend or delete it.")
        if call.end_s < call.start_s:
            raise InputError(
                f"{call.place}: the call ends ({call.end_s} s) before it starts ({call.start_s} s). Mend the row; "
                "if the columns are not start and end, name them in a header, such as 'start_s,duration_s'."
            )
        if call.start_s < -MAX_OVERHANG_S or call.start_s < 0 >= call.end_s:
            raise InputError(
                f"{call.place}: the call starts at {call.start_s} s, before the recording. "
                "Give times in seconds from the start of the audio file."
            )
    if points := [call for call in calls if call.start_s == call.end_s]:
        if len(points) == len(calls):
            raise InputError(f"{points[0].place}: every label is a point in time. Mark each call from start to end.")
        warnings.append(f"{_first_of(points)}: a point label has no length to measure and was left out.")
    if early := [call for call in calls if call.start_s < 0]:
        warnings.append(f"{_first_of(early)}: a start just before the recording ({early[0].start_s} s) was set to 0.")
    return [replace(call, start_s=0.0) if call.start_s < 0 else call for call in calls if call.start_s < call.end_s]


def _with_valid_bands(calls: list[Mark], warnings: list[str]) -> list[Mark]:
    for call in calls:
        if call.low_freq_hz > call.high_freq_hz or call.high_freq_hz > HIGHEST_PLAUSIBLE_HZ or call.high_freq_hz < 0:
            raise InputError(
                f"{call.place}: {call.low_freq_hz:g} Hz to {call.high_freq_hz:g} Hz is not a possible frequency range. "
                "Check the order of the two values and the unit in their headings."
            )
    if below := [call for call in calls if call.low_freq_hz < 0]:  # a box dragged off the spectrogram
        warnings.append(f"{_first_of(below)}: a frequency below zero was set to 0.")
    return [replace(call, low_freq_hz=0.0) if call.low_freq_hz < 0 else call for call in calls]


def _check_within(calls: list[Mark], duration_s: float) -> None:
    late = [call for call in calls if call.end_s > duration_s + MAX_OVERHANG_S or call.start_s >= duration_s]
    if not late:
        return
    last_s = max(call.end_s for call in late)
    wrong_file = "the labels belong to another recording, or to a longer version of this one"
    if _typical_length_s(calls) > _LONGEST_PLAUSIBLE_CALL_S or last_s > 100 * duration_s:
        if last_s / 1000 <= duration_s + MAX_OVERHANG_S:
            cause = "The times would fit as milliseconds: if so, head the columns 'start_ms' and 'end_ms'"
        else:
            cause = "The times may be milliseconds or sample numbers: if so, convert them to seconds"
        cause += f". Otherwise {wrong_file}"
    elif 2 * duration_s < last_s <= _LARGEST_TIME_EXPANSION * duration_s:
        cause = f"If they were marked on time-expanded audio, divide them by the expansion. Otherwise {wrong_file}"
    else:
        cause = f"Probably {wrong_file}"
    raise InputError(
        f"{_first_of(late)}: the call from {late[0].start_s:g} s to {late[0].end_s:g} s goes past the end of the "
        f"audio ({duration_s:g} s). {cause}."
    )


def _doubts(calls: list[Mark], path: Path) -> list[str]:
    """Warn of values that are possible, but more likely a mistake."""
    doubts = []
    if calls and (typical_s := _typical_length_s(calls)) > _LONGEST_PLAUSIBLE_CALL_S:
        doubts.append(f"{path}: a typical call lasts {typical_s:.3g} s. Are the times milliseconds, not seconds?")
    tops_hz = [call.high_freq_hz for call in calls if call.high_freq_hz > 0]
    if tops_hz and max(tops_hz) < LOWEST_PLAUSIBLE_HZ:
        doubts.append(f"{path}: no call reaches above {max(tops_hz):g} Hz. Are the frequencies kHz, not Hz?")
    counts = Counter((call.start_s, call.end_s, call.channels) for call in calls)
    if repeated := [call for call in calls if counts[call.start_s, call.end_s, call.channels] > 1]:
        doubts.append(f"{_first_of(repeated)}: several rows have the same start and end. Each counts as a call.")
    return doubts


def _typical_length_s(calls: list[Mark]) -> float:
    return statistics.median(call.end_s - call.start_s for call in calls)


def _first_of(marks: list[Mark]) -> str:
    return marks[0].place + (f" (and {len(marks) - 1} more)" if len(marks) > 1 else "")
