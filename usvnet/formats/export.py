"""Write calls for Raven, Audacity and the LMT USV toolbox. Times keep every digit."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from usvnet.errors import UsageError
from usvnet.formats.headerless import FREQUENCY_LINE
from usvnet.formats.lmt import RECORDING_TAG

# Raven and crowsetta need every call to have a label and a box with some height.
UNKNOWN_BAND_HZ = (0.0, 150_000.0)
FLAT_BOX_MARGIN_HZ = 0.5
UNLABELLED = "call"

_RAVEN_HEADER = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)", "High Freq (Hz)"),
    *("Annotation", "Call ID"),
)
# After the call's number and size and its two times: heading, column of the calls table, and kind.
_LMT_TRAITS = (
    ("freq dynamic(Hz)", "freq_range_hz", float),
    ("startFrequency(Hz)", "start_freq_hz", float),
    ("endFrequency(Hz)", "end_freq_hz", float),
    ("meanFrequency(Hz)", "mean_freq_hz", float),
    ("FrequencyTV(Hz)", "freq_tv_hz", float),
    ("meanFrequencyTV(Hz)", "mean_freq_tv_hz", float),
    ("linearity index", "linearity_index", float),
    ("mean power", "lmt_mean_power", float),
    ("nb modulation", "n_modulations", int),
    ("nb pt Harmonics", None, int),
    ("nb jumps", "n_jumps", int),
    ("Modulated", "is_modulated", bool),
    ("Short", "is_short", bool),
    ("Upward", "is_upward", bool),
    ("Downward", "is_downward", bool),
    ("Jump", "is_jump", bool),
    ("Harmonics", "has_harmonic", bool),
    ("minFrequency(Hz)", "min_freq_hz", float),
    ("maxFrequency(Hz)", "max_freq_hz", float),
    ("peak power", "lmt_peak_power", float),
    ("peak Frequency(Hz)", "peak_freq_hz", float),
    ("min power", "lmt_min_power", float),
    ("isInBadRepeat", None, bool),
)
_LMT_HEADER = ("Voc number", "nbPointDefined", "startOffset(ms)", "duration(ms):", *(t[0] for t in _LMT_TRAITS))

CallRecord = dict[Any, Any]


def write_raven(calls: pd.DataFrame, path: Path) -> None:
    """Write one recording's calls as a Raven selection table."""
    records = _records(calls)
    lines = ["\t".join(_RAVEN_HEADER)]
    for number, (call, label) in enumerate(zip(records, _labels(records), strict=True), 1):
        channel = 1 if pd.isna(call.get("channel")) else max(1, int(call["channel"]))
        box = map(_digits, (call["start_s"], call["end_s"], *(_band_hz(call) or UNKNOWN_BAND_HZ)))
        lines.append("\t".join((str(number), "Spectrogram 1", str(channel), *box, label, _text(call.get("call_id")))))
    _write_lines(lines, path, "\n")


def write_audacity(calls: pd.DataFrame, path: Path) -> None:
    """Write one recording's calls as Audacity labels, each with a frequency line if any call has a range."""
    records = _records(calls)
    has_bands = any(map(_band_hz, records))
    lines = []
    for call, label in zip(records, _labels(records), strict=True):
        lines.append("\t".join((_digits(call["start_s"]), _digits(call["end_s"]), label)))
        if has_bands:
            lines.append("\t".join((FREQUENCY_LINE, *map(_digits, _band_hz(call) or UNKNOWN_BAND_HZ))))
    _write_lines(lines, path, "\n")


def write_lmt(calls: pd.DataFrame, path: Path, audio_path: str) -> None:
    """Write one recording's calls in the layout of the LMT USV toolbox's result file.

    Times are written as they are, so that imported ones come back unchanged; the toolbox would date a call that
    usvnet detected half a window (1.7 ms) earlier. The three powers are NaN unless the LMT detector measured them,
    because their scale cannot be worked out from decibels.

    Args:
        calls: The calls.
        path: The toolbox looks for the recording's full name plus `.txt`.
        audio_path: The recording, for the first line.
    """
    rows = []
    for number, call in enumerate(_records(calls)):
        start_ms, end_ms = (Decimal(_digits(call[edge])).scaleb(3) for edge in ("start_s", "end_s"))
        traits = (_lmt_field(call.get(column), kind) for _, column, kind in _LMT_TRAITS)
        size = _lmt_field(call.get("n_points"), int)
        rows.append((str(number), size, _decimal_digits(start_ms), _decimal_digits(end_ms - start_ms), *traits))
    table = ["".join(f"{field};" for field in row) for row in (_LMT_HEADER, *rows)] if rows else [""]
    _write_lines([f"{RECORDING_TAG};{_text(audio_path)}", "", *table, ""], path, "\r\n")


def _records(calls: pd.DataFrame) -> list[CallRecord]:
    if "file" in calls and (n_files := calls["file"].nunique()) > 1:
        raise UsageError(f"This format holds one recording's calls, not those of {n_files}. Write a file for each.")
    return calls.sort_values(["start_s", "end_s"], kind="stable").to_dict("records")


def _labels(records: list[CallRecord]) -> list[str]:
    """The imported labels if there are any, else the shapes: a mixture could not be told apart."""
    column = "label" if any(_text(call.get("label")) for call in records) else "shape"
    return [_text(call.get(column)) or UNLABELLED for call in records]


def _band_hz(call: CallRecord) -> tuple[float, float] | None:
    """The imported box if there is one, else the range of the contour."""
    for edges in (("low_freq_hz", "high_freq_hz"), ("min_freq_hz", "max_freq_hz")):
        if not any(pd.isna(call.get(edge)) for edge in edges):
            low_hz, high_hz = (float(call[edge]) for edge in edges)
            margin_hz = FLAT_BOX_MARGIN_HZ if low_hz == high_hz else 0
            return max(0.0, low_hz - margin_hz), high_hz + margin_hz
    return None


def _digits(value: float) -> str:
    """The shortest digits that read back as the same number, with no exponent."""
    return np.format_float_positional(float(value), trim="0")


def _decimal_digits(value: Decimal) -> str:
    text = f"{value.normalize():f}"
    return text if "." in text else f"{text}.0"


def _text(value: Any) -> str:
    """Text on one line and without tabs, which these formats have no way to quote."""
    return "" if pd.isna(value) else re.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", str(value)).strip()


def _lmt_field(value: Any, kind: type) -> str:
    if kind is float:
        return "NaN" if pd.isna(value) else _digits(value)
    # The toolbox's reader fails on anything but digits in a count, so a call without a contour counts 0.
    count = 0 if pd.isna(value) else int(value)
    return str(bool(count)).lower() if kind is bool else str(count)


def _write_lines(lines: list[str], path: Path, ending: str) -> None:
    path.write_bytes("".join(line + ending for line in lines).encode("utf-8", errors="replace"))
