"""What is wrong with a run's recordings: failures, the warnings of their analysis, and steady tones."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, signal

from usvnet._util.text import counted
from usvnet.audio import Recording
from usvnet.detectors.net.survey.machines import is_named_line
from usvnet.errors import InputError
from usvnet.measure.spectra import WINDOW_S
from usvnet.reporting.elements import Finding
from usvnet.reporting.recordings import Recordings
from usvnet.reporting.wording import listed

MOST_CHECKED = 300
# A shorter recording may be filled by one call.
SHORTEST_CHECKED_S = 2
_GLIMPSES, _GLIMPSE_S = 40, 0.016
_QUIET_QUANTILE, _NEIGHBOURS, _PROMINENCE_DB = 0.1, 21, 6
_BAND_HZ = (15_000, 125_000)
_SILENCE = 1e-20
_MOST_TONES_NAMED = 6
_NUMBER = re.compile(r"(under )?\d[\d,.]*")


def steady_tones(recording: Recording, channel: int | None) -> NDArray[np.float64]:
    """The frequencies that stand out from their neighbours in nine of ten glimpses spread over a recording.

    That is by 6 dB over the median of those within 5 kHz. A tone that blinks, drifts or sounds only in part is missed.
    """
    rate_hz = recording.sample_rate_hz
    length = round(_GLIMPSE_S * rate_hz)
    starts = np.linspace(0, recording.n_samples - length, _GLIMPSES).astype(np.int64)
    channels = slice(channel - 1, channel) if channel else slice(None)
    glimpses = np.stack([recording.read(start, start + length)[channels] for start in starts])
    freqs_hz, power = signal.welch(glimpses, rate_hz, nperseg=round(WINDOW_S * rate_hz))
    quiet_db = 10 * np.log10(np.quantile(power, _QUIET_QUANTILE, axis=0) + _SILENCE)
    excess_db = (quiet_db - ndimage.median_filter(quiet_db, (1, _NEIGHBOURS), mode="nearest")).max(axis=0)
    tones_hz = freqs_hz[signal.find_peaks(excess_db, height=_PROMINENCE_DB, distance=3)[0]]
    return tones_hz[(tones_hz >= _BAND_HZ[0]) & (tones_hz <= _BAND_HZ[1])]


@dataclass(frozen=True)
class ToneCheck:
    """The steady tones found in the recordings, and a sentence on how much was searched."""

    findings: list[Finding]
    coverage: str


def files_to_check(analysed: pd.DataFrame) -> list[str]:
    """Evenly spread over the run, if there are too many."""
    files = analysed.file[analysed.duration_s >= SHORTEST_CHECKED_S].tolist()
    return [files[index] for index in np.linspace(0, len(files) - 1, min(len(files), MOST_CHECKED)).round().astype(int)]


def _tones_of(recording: Recording | None, channel: int | None) -> NDArray[np.float64] | None:
    try:
        return steady_tones(recording, channel) if recording else None
    except InputError:
        return None


def check_tones(
    analysed: pd.DataFrame, recordings: Recordings, channel: int | None, advance: Callable[[float], None]
) -> ToneCheck:
    files, lines, n_checked = files_to_check(analysed), [], 0
    warnings = dict(zip(analysed.file, analysed.warnings, strict=True))
    for file in files:
        tones_hz = _tones_of(recordings.get(file), channel)
        n_checked += tones_hz is not None
        # The detector's own warning about a machine is shown too.
        found_hz = np.zeros(0) if tones_hz is None else tones_hz
        if new_hz := [hz for hz in found_hz if not is_named_line(hz, warnings[file])]:
            more = [f"{len(new_hz) - _MOST_TONES_NAMED} more"] if len(new_hz) > _MOST_TONES_NAMED else []
            lines.append((file, listed([*(f"{hz / 1000:.1f} kHz" for hz in new_hz[:_MOST_TONES_NAMED]), *more])))
        advance(1)
    n_long = int((analysed.duration_s >= SHORTEST_CHECKED_S).sum())
    unchecked = {
        f"lasted under {SHORTEST_CHECKED_S} s": len(analysed) - n_long,
        "lay outside the sample": n_long - len(files),
        "had no audio at hand": len(files) - n_checked,
    }
    reasons = "".join(f"; {count:,} {reason}" for reason, count in unchecked.items() if count)
    coverage = f"Steady tones were looked for in {n_checked:,} of {counted(len(analysed), 'recording')}{reasons}."
    summary = (
        "Steady tones, as from a screen, a lamp or a sensor. They can hide calls at their frequency and draw contours "
        "to it. Find the source by switching equipment off in turn."
    )
    return ToneCheck([Finding(summary, lines)] if lines else [], coverage)


def grouped(notes: Iterable[tuple[str, str]]) -> list[Finding]:
    """Files' sentences that differ only in their numbers are one kind. The most frequent comes first."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for file, note in notes:
        kinds.setdefault(_NUMBER.sub("#", note), []).append((file, note))
    findings = []
    for lines in sorted(kinds.values(), key=len, reverse=True):
        file, note = lines[0]
        if all(other == note for _, other in lines):
            findings.append(Finding(note, [(name, "") for name, _ in lines]))
        else:
            findings.append(Finding(f"For example, {file}: {note}", lines))
    return findings


def warnings_of(analysed: pd.DataFrame) -> list[Finding]:
    pairs = zip(analysed.file, analysed.warnings, strict=True)
    return grouped((file, note) for file, notes in pairs for note in notes.split(" | ") if note)
