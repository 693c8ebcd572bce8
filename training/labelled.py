"""A lab's recordings and what it has said of them, in label files or in the review of a run.

In label files, a gap of 2 s or more counts as unlabelled if the detector finds five calls or more in it, at four times
its rate of false calls elsewhere. A partly reviewed recording is used within 30 ms of the judged calls, and in pauses
of up to 1 s between two of them. A run brings its own preset, limits, channel and time expansion.
"""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.spans import Spans
from usvnet._util.terminal import command_text
from usvnet.audio import Recording, find_recordings, open_recording
from usvnet.errors import UsageError
from usvnet.formats.label_files import labels_for
from usvnet.measure.scoring import Intervals
from usvnet.reporting.evaluation import labelled_part
from usvnet.settings import EvaluationSettings, NetSettings
from usvnet.store.applying import REJECTED
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

NO_INTERVALS: Intervals = np.zeros((0, 2))
_EDGES = ["start_s", "end_s"]
# Whoever judges a call sees this far to each side of it, and all of a pause this short before the next judged one.
_SEEN_MARGIN_S, _SEEN_PAUSE_S = 0.03, 1.0


@dataclass(frozen=True)
class Labelled:
    """A recording, and rows of start and end in it.

    Attributes:
        calls: Every call in `stretches`.
        stretches: The time that was labelled. Nothing is known of the rest.
        rejected: Sounds that were marked as no call.
        is_inferred: Nobody stated the stretches, so a long gap between labels may not have been looked at.
    """

    name: str
    recording: Recording
    calls: Intervals
    stretches: Intervals
    rejected: Intervals
    is_inferred: bool = False


def _checked(recording: Recording, settings: NetSettings) -> Recording:
    if recording.channels > 1 and not settings.channel:
        raise UsageError(f"{recording.path}: has several channels. Say which one to learn from with --channel.")
    return recording


def _opened(path: Path, settings: NetSettings) -> Recording:
    return _checked(open_recording(path, time_expansion=settings.time_expansion), settings)


def _whole(recording: Recording) -> Intervals:
    return np.array([[0, recording.duration_s]])


def read_unlabelled(source: Path | RunStore, settings: NetSettings) -> list[Labelled]:
    """The recordings of a folder or a run, each as one stretch with no call."""
    if isinstance(source, Path):
        recordings = {name: _opened(path, settings) for name, path in find_recordings([source]).items()}
    else:
        analysed = source.files.file[source.files.status == "ok"]
        recordings = {name: _checked(source.recording(name), settings) for name in analysed}
    return [Labelled(name, own, NO_INTERVALS, _whole(own), NO_INTERVALS) for name, own in recordings.items()]


def read_labelled(audio: Path, labels: Path, settings: NetSettings, reading: EvaluationSettings) -> list[Labelled]:
    """The labelled stretch of each recording is the one that `usvnet evaluate` would score."""
    recordings = find_recordings([audio])
    is_inferred = not reading.whole and reading.from_s is None and reading.to_s is None
    labelled = []
    for name, path in labels_for(labels, list(recordings), reading).items():
        recording = _opened(recordings[name], settings)
        marks, stretch = labelled_part(path, name, recording.duration_s, recording.channels, settings.channel, reading)
        calls = marks.calls[_EDGES].to_numpy()
        rejected = marks.marked_s[~np.isin(marks.marked_s[:, 0], calls[:, 0])]
        labelled.append(
            Labelled(name, recording, calls, np.array([stretch]), rejected, is_inferred and len(marks.marked_s) > 0)
        )
    partly = [item for item in labelled if np.ptp(item.stretches) < item.recording.duration_s]
    if partly and is_inferred:
        from_s, to_s = partly[0].stretches[0]
        log.warning(
            f"The labels cover only part of {len(partly):,} recording(s), such as {from_s:.1f} to {to_s:.1f} s of "
            f"{partly[0].name}. The rest is not learned from. If all was labelled, add --whole."
        )
    return labelled


def _seen_stretches(calls: pd.DataFrame) -> Intervals:
    """The time around and between the judged calls of one recording, up to any call that was not judged."""
    calls = calls.sort_values("start_s")
    start_s, end_s = calls.start_s.to_numpy(), np.maximum.accumulate(calls.end_s.to_numpy())
    is_judged = (calls.review != "").to_numpy()
    pauses_s = start_s[1:] - end_s[:-1]
    margins_s = np.where(
        is_judged[1:] & is_judged[:-1] & (pauses_s <= _SEEN_PAUSE_S),
        pauses_s.clip(min=0),
        np.minimum(pauses_s / 2, _SEEN_MARGIN_S),
    )
    edges = start_s - np.append(_SEEN_MARGIN_S, margins_s), end_s + np.append(margins_s, _SEEN_MARGIN_S)
    stretches: Intervals = np.column_stack(edges)[is_judged]
    return stretches[stretches[:, 1] > stretches[:, 0]]


def _without(stretches: Intervals, calls: pd.DataFrame) -> Intervals:
    if calls.empty:
        return stretches
    left = Spans.union(*stretches.T).without(Spans.union(calls.start_s, calls.end_s))
    return np.column_stack([left.start, left.end])


def read_reviewed(run: RunStore, settings: NetSettings, trust_unreviewed: bool) -> list[Labelled]:
    """What a person has judged. The other calls would only teach the detector its own errors."""
    for name in ("channel", "time_expansion"):
        made_with, given = run.settings[name], getattr(settings, name)
        if given != made_with and (made_with or name != "channel"):
            raise UsageError(f"{run.path}: was not made with {name} {given}. Leave --{name.replace('_', '-')} out.")
    if run.corrected is None or not run.corrected.reviewed_files:
        cause = "has not been reviewed" + ", and a rule's rejections teach nothing" * bool(run.corrected)
        raise UsageError(f"{run.path}: {cause}. Correct its calls with `{command_text(['serve', run.path])}` first.")
    files, states = run.files[run.files.file.isin(run.corrected.reviewed_files)], run.corrected.states
    log.info(f"{len(files):,} of the run's {len(run.files):,} recording(s) count as labelled.")
    unfinished = set() if trust_unreviewed else set(files.file[files.n_unreviewed > 0])
    if unfinished:
        log.warning(
            f"{len(unfinished):,} recording(s) are only partly reviewed, such as {min(unfinished)}. Only the time "
            "around their judged calls is learned from. Add --trust-unreviewed if you checked all and marked only "
            "the errors."
        )
    labelled = []
    for file in files.file:
        recording = _checked(run.recording(file), settings)
        calls = states.table(run.corrected.rows_of_files(file), [*_EDGES, "review", "rule"])
        # Nobody has seen what a rule rejected, so it is neither a call nor noise.
        unseen = calls[calls.rule != ""]
        calls = calls.assign(review=calls.review.where(calls.rule == "", ""))
        stretches = _seen_stretches(calls) if file in unfinished else _without(_whole(recording), unseen)
        calls = calls[calls.review != ""] if file in unfinished else calls[calls.rule == ""]
        kept, rejected = (calls[_EDGES][(calls.review == REJECTED) == flag].to_numpy() for flag in (False, True))
        labelled.append(Labelled(file, recording, kept, stretches, rejected))
    return labelled
