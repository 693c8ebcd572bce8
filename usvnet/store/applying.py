"""Applying a person's corrections to the detector's tables.

A patch is a dict of the corrections to one call. It may hold:
    verdict: ACCEPTED, REJECTED, or REPLACED for a call that was split or merged.
    rule: With a verdict of REJECTED, the limits of the `RejectionRule` that gave it. Nobody need have seen the call.
    label, shape: What a person called it. An empty `shape` leaves the measured one.
    noise: Whether the label means noise, which rejects the call. Without it, the label's own words decide.
    measured: A call measured anew: `origin` (EDITED or ADDED), the ids of its detected `sources`, its `row`, and the
        columns of its `contour` and `mask`.
    band_hz: The band in which a person had the call traced again. It tells later steps that the traits have changed.
"""

from collections.abc import Sequence
from hashlib import sha256

import numpy as np
import pandas as pd
import pyarrow as pa

from usvnet._util.ragged import Columns, concat_columns, take_rows
from usvnet.formats.noise import is_noise
from usvnet.measure.bursts import find_bursts
from usvnet.store import folder as layout
from usvnet.store.journal import CallPatch, Patches
from usvnet.store.recording_results import rounded
from usvnet.store.rejection_rule import RejectionRule
from usvnet.store.tables import BURST_INPUTS

ACCEPTED, REJECTED, REPLACED, EDITED, ADDED = "accepted", "rejected", "replaced", "edited", "added"
POINTS_KEY = {layout.CONTOURS: "contour", layout.MASKS: "mask"}


def is_labelled_noise(patch: CallPatch) -> bool:
    return bool(patch["noise"] if "noise" in patch else is_noise(patch.get("label", "")))


def review_of(patch: CallPatch) -> str:
    verdict = str(patch.get("verdict", ""))
    if verdict != REPLACED and is_labelled_noise(patch):
        return REJECTED
    return patch["measured"]["origin"] if "measured" in patch and verdict not in (REJECTED, REPLACED) else verdict


def rule_of(patch: CallPatch) -> RejectionRule | None:
    """None unless a rule alone rejected the call."""
    return RejectionRule(**patch["rule"]) if "rule" in patch and not is_labelled_noise(patch) else None


def alters_bursts(patches: Patches) -> bool:
    return any(review_of(patch) not in ("", ACCEPTED) for patch in patches.values())


def followed_by(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """With the first one's columns and types."""
    more = more.reindex(columns=table.columns).astype(table.dtypes.to_dict())
    return pd.concat([table, more], ignore_index=True) if len(table) else more


def _burst_ids(call_ids: np.ndarray, n_calls: np.ndarray, known: dict[tuple[str, ...], str]) -> list[str]:
    """A burst keeps its id for as long as it holds the same calls."""
    stops = np.cumsum(n_calls)
    members = (tuple(sorted(call_ids[stop - count : stop])) for count, stop in zip(n_calls, stops, strict=True))
    return [known.get(ids) or f"br{sha256(' '.join(ids).encode()).hexdigest()[:12]}" for ids in members]


def _bursts_by_members(calls: pd.DataFrame) -> dict[tuple[str, ...], str]:
    members: dict[str, list[str]] = {}
    for call_id, burst_id in zip(calls.call_id.tolist(), calls.burst_id.tolist(), strict=True):
        members.setdefault(burst_id, []).append(call_id)
    return {tuple(sorted(call_ids)): burst_id for burst_id, call_ids in members.items()}


def regrouped(
    calls: pd.DataFrame, detected: pd.DataFrame, bursts: pd.DataFrame, files: Sequence[str], gap_ms: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The patched `calls` and the detector's `bursts`, after finding the bursts of some files anew."""
    if not files:
        return calls, bursts.reset_index(drop=True)
    known = _bursts_by_members(detected[detected.file.isin(files)])
    inputs = {name: calls[name].to_numpy(float) for name in BURST_INPUTS}
    call_ids, burst_ids = calls.call_id.to_numpy(object), calls.burst_id.to_numpy(object, copy=True)
    is_kept, rows_of_file = (calls.review != REJECTED).to_numpy(), calls.groupby("file").indices
    burst_ids[~is_kept] = ""
    found: list[Columns] = []
    for file in files:
        rows = rows_of_file.get(file, np.zeros(0, np.int64))
        rows = rows[is_kept[rows]]
        burst_of_call, columns = find_bursts(take_rows(inputs, rows), gap_ms)
        ids = np.array(_burst_ids(call_ids[rows], columns["n_calls"], known), object)
        burst_ids[rows] = ids[burst_of_call]
        found.append(columns | {"burst_id": ids, "file": np.full(len(ids), file, object)})
    anew = pa.table({name: rounded(name, values) for name, values in concat_columns(found).items()}).to_pandas()
    bursts = followed_by(bursts[~bursts.file.isin(files)], anew).sort_values("file", kind="stable", ignore_index=True)
    return calls.assign(burst_id=pd.Series(burst_ids, calls.index, calls.burst_id.dtype)), bursts


def patched_points(detected: pd.DataFrame, name: str, patches: Patches, call_ids: Sequence[str]) -> pd.DataFrame:
    """The rows of the contours or the masks that belong to `call_ids`, in their order."""
    measured = {
        call_id: patches[call_id]["measured"][POINTS_KEY[name]]
        for call_id in call_ids
        if "measured" in patches.get(call_id, ())
    }
    points = detected
    if measured:
        columns = {"call_id": [call_id for call_id, own in measured.items() for _ in own["time_s"]]}
        for column in detected.columns.drop("call_id"):
            columns[column] = [value for own in measured.values() for value in own[column]]
        points = followed_by(detected[~detected.call_id.isin(list(measured))], pd.DataFrame(columns))
    owner, owners = pd.factorize(points.call_id)
    place = pd.Index(call_ids, dtype=owners.dtype).get_indexer(owners)[owner]
    order = np.argsort(place, kind="stable")
    return points.iloc[order[place[order] >= 0]].reset_index(drop=True)
