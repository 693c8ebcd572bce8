"""What each action of a review asks for, or why it makes no sense."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from uuid import uuid4

import pandas as pd

from usvnet.corrections.boxes import SHORTEST_S, CallBox, finite_number, frequency_band
from usvnet.errors import UsageError
from usvnet.formats.noise import is_noise
from usvnet.measure.shapes import SHAPES
from usvnet.settings import LabelSettings
from usvnet.store.applying import ACCEPTED, REJECTED, REPLACED, is_labelled_noise
from usvnet.store.corrected import CorrectedRun
from usvnet.store.journal import CallPatch, Patches

_LONGEST_LABEL = 100
_NAMING_COLUMNS = ("call_id", "file", "start_s")


@dataclass(frozen=True)
class Edit:
    """What one action changes.

    `patches` are by file. `marks` are the calls to measure, by the id that each will have.
    """

    description: str
    patches: dict[str, Patches] = field(default_factory=dict)
    marks: dict[str, CallBox] = field(default_factory=dict)


def _new_id() -> str:
    return f"r{uuid4().hex[:12]}"


def _counted(rows: pd.DataFrame) -> str:
    return f"the call at {rows.start_s.iloc[0]:.3f} s" if len(rows) == 1 else f"{len(rows):,} calls"


def patching(rows: pd.DataFrame, patch: CallPatch) -> dict[str, Patches]:
    call_ids = rows.call_id.to_numpy(object)
    return {str(file): dict.fromkeys(call_ids[own], patch) for file, own in rows.groupby("file").indices.items()}


def _chosen(now: CorrectedRun, call_ids: Iterable[str], columns: Sequence[str]) -> pd.DataFrame:
    """In order of file and time."""
    if not len(rows := now.rows_of_calls(call_ids)):
        raise UsageError("Select a call first.")
    return now.states.table(now.states.in_order(rows), columns)


def _recording(now: CorrectedRun, file: str) -> pd.Series:
    now.check_analysed(file)
    files = now.detected.files
    return files[files.file == file].iloc[0]


def _editable(now: CorrectedRun, call_ids: Iterable[str]) -> pd.DataFrame:
    rows = _chosen(now, call_ids, now.columns)
    if (rows.review == REJECTED).any():
        raise UsageError("A rejected call cannot be edited. Accept it first.")
    return rows


def _replacing(now: CorrectedRun, parents: pd.DataFrame, start_s: float, end_s: float) -> CallBox:
    file = parents.file.iloc[0]
    mark = CallBox.replacing(parents, now.states.measured, now.tables(file).kept_calls, (start_s, end_s))
    return mark.checked(_recording(now, file))


def _successor(now: CorrectedRun, parents: pd.DataFrame, start_s: float, end_s: float) -> CallBox:
    """A new call. A shape that was set by hand described another one."""
    mark = _replacing(now, parents, start_s, end_s)
    patches = now.patches_of_file.get(mark.file, {})
    shapes = {patches.get(call_id, {}).get("shape") for call_id in parents.call_id}
    return replace(mark, label="") if mark.label.casefold() in shapes else mark


def _overlap(now: CorrectedRun, mark: CallBox, before_s: tuple[float, float] = (0, 0)) -> str:
    """Words for a call that a mark newly reaches into. Two animals may call at once, so this is no refusal."""
    calls = now.tables(mark.file).kept_calls

    def overlaps(start_s: float, end_s: float) -> pd.Series:
        return (calls.start_s < end_s) & (calls.end_s > start_s)

    is_apart = (calls.max_freq_hz < mark.band_hz[0]) | (calls.min_freq_hz > mark.band_hz[1])
    reached = calls[overlaps(mark.start_s, mark.end_s) & ~overlaps(*before_s) & ~is_apart]
    return f", overlapping {_counted(reached)}. Each counts, unless you merge them" if len(reached) else ""


def set_verdict(now: CorrectedRun, call_ids: Iterable[str], verdict: str) -> Edit:
    assert verdict in (ACCEPTED, REJECTED)
    rows = _chosen(now, call_ids, [*_NAMING_COLUMNS, "review", "label"])
    patches = patching(rows, {"verdict": verdict})
    if verdict == ACCEPTED:
        no_noise = {"verdict": verdict, "label": "", "noise": False}
        named = rows[(rows.review == REJECTED) & (rows.label != "")]
        for file, call_id in zip(named.file.tolist(), named.call_id.tolist(), strict=True):
            if is_labelled_noise(now.patches_of_file[file][call_id]):
                patches[file][call_id] = no_noise
    return Edit(f"{verdict.capitalize()} {_counted(rows)}", patches)


def relabel(now: CorrectedRun, call_ids: Iterable[str], label: str, settings: LabelSettings, keep_shape: bool) -> Edit:
    if not isinstance(label, str) or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in label.strip()):
        raise UsageError("A label must be one line of text.")
    label, rows = unicodedata.normalize("NFC", label.strip()), _chosen(now, call_ids, _NAMING_COLUMNS)
    if len(label) > _LONGEST_LABEL:
        raise UsageError(f"A label may have at most {_LONGEST_LABEL} characters.")
    patch: CallPatch = {"label": label, "noise": is_noise(label, settings)}
    if patch["noise"]:
        return Edit(f'Rejected {_counted(rows)} as "{label}"', patching(rows, patch))
    if not label:
        patch |= {} if keep_shape else {"shape": ""}
        return Edit(f"Cleared the label of {_counted(rows)}", patching(rows, patch))
    if not keep_shape and (shape := label.casefold()) in SHAPES:
        patch |= {"label": shape, "shape": shape}
        return Edit(f"Set the shape of {_counted(rows)} to {shape}", patching(rows, patch))
    return Edit(f'Labelled {_counted(rows)} "{label}"', patching(rows, patch))


def move(now: CorrectedRun, call_id: str, start_s: float, end_s: float) -> Edit:
    call = _editable(now, [call_id])
    mark = _replacing(now, call, finite_number(start_s, "The start"), finite_number(end_s, "The end"))
    overlap = _overlap(now, mark, (call.start_s.iloc[0], call.end_s.iloc[0]))
    return Edit(f"Moved a call to {mark.start_s:.3f}-{mark.end_s:.3f} s{overlap}", marks={call_id: mark})


def set_band(now: CorrectedRun, call_id: str, low_freq_hz: float, high_freq_hz: float) -> Edit:
    call = _editable(now, [call_id])
    mark = _replacing(now, call, float(call.start_s.iloc[0]), float(call.end_s.iloc[0]))
    low_hz, high_hz = frequency_band(low_freq_hz, high_freq_hz, _recording(now, mark.file))
    return Edit(
        f"Traced {_counted(call)} again, from {low_hz / 1000:.1f} to {high_hz / 1000:.1f} kHz",
        patching(call, {"band_hz": [low_hz, high_hz]}),
        {call_id: replace(mark, low_freq_hz=low_hz, high_freq_hz=high_hz)},
    )


def split(now: CorrectedRun, call_id: str, at_s: float) -> Edit:
    parent, at_s = _editable(now, [call_id]), finite_number(at_s, "The time to split at")
    start_s, end_s = float(parent.start_s.iloc[0]), float(parent.end_s.iloc[0])
    if round(min(at_s - start_s, end_s - at_s), 9) < SHORTEST_S:
        raise UsageError(
            f"Split inside the call, which runs from {start_s:.3f} to {end_s:.3f} s, and at least "
            f"{1000 * SHORTEST_S:g} ms from its edges."
        )
    marks = {_new_id(): _successor(now, parent, *span) for span in ((start_s, at_s), (at_s, end_s))}
    return Edit(f"Split a call at {at_s:.3f} s", patching(parent, {"verdict": REPLACED}), marks)


def merge(now: CorrectedRun, call_ids: Iterable[str]) -> Edit:
    parents = _editable(now, call_ids)
    if len(parents) < 2:
        raise UsageError("Select two or more calls to merge.")
    if parents.file.nunique() > 1:
        raise UsageError("Calls of different recordings cannot be merged.")
    calls = now.tables(parents.file.iloc[0]).kept_calls
    start_s, end_s = float(parents.start_s.min()), float(parents.end_s.max())
    inside = calls[(calls.start_s >= start_s) & (calls.end_s <= end_s) & ~calls.call_id.isin(parents.call_id)]
    # One that sounds together with a chosen call is another animal's.
    for call in inside.itertuples():
        if not ((parents.start_s < call.end_s) & (parents.end_s > call.start_s)).any():
            raise UsageError(f"The call at {call.start_s:.3f} s lies between these. Select it too, or reject it first.")
    marks = {_new_id(): _successor(now, parents, start_s, end_s)}
    return Edit(f"Merged {_counted(parents)} at {start_s:.3f} s", patching(parents, {"verdict": REPLACED}), marks)


def add(
    now: CorrectedRun, file: str, span: tuple[float, float], box: tuple[float | None, float | None], channel: int | None
) -> Edit:
    recording = _recording(now, file)
    low_hz, high_hz = (None, None) if box == (None, None) else frequency_band(*box, recording)
    mark = CallBox(
        file, finite_number(span[0], "The start"), finite_number(span[1], "The end"), low_hz, high_hz, channel
    )
    mark, calls = mark.checked(recording), now.tables(file).kept_calls
    same = calls[((calls.start_s - mark.start_s).abs() < SHORTEST_S) & ((calls.end_s - mark.end_s).abs() < SHORTEST_S)]
    if not ((same.max_freq_hz < mark.band_hz[0]) | (same.min_freq_hz > mark.band_hz[1])).all():
        raise UsageError(f"There is already such a call at {mark.start_s:.3f} s.")
    return Edit(f"Added a call at {mark.start_s:.3f} s{_overlap(now, mark)}", marks={_new_id(): mark})
