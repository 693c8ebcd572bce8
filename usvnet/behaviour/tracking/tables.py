"""The tables of identified tracks."""

import logging

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.outputs import DOUBTS, KEYPOINT_TABLE, KEYPOINT_TABLE_3D, NOSES
from usvnet.behaviour.tracking.doubts import PINS_DISAGREE
from usvnet.behaviour.tracking.identified import IdentifiedTracks
from usvnet.settings import SURE_IDENTITY

log = logging.getLogger("usvnet")

_DECIMALS = {"time_s": 6, "x_px": 2, "y_px": 2, "x_m": 4, "y_m": 4, "z_m": 4, "confidence": 3}
_MANY_NOSES_LOST = 0.25


def _point_rows(tracks: IdentifiedTracks, identity_confidence: NDArray, **columns: NDArray) -> pd.DataFrame:
    """A row for each frame, animal and point, from arrays that broadcast to that shape."""
    shape = len(tracks.time_s), len(tracks.animals), len(tracks.points)
    _, animal, point = np.indices(shape, np.int32).reshape(3, -1)
    columns |= {
        "time_s": tracks.time_s[:, None, None],
        "identity_confidence": shown_confidence(identity_confidence)[..., None],
    }
    table = pd.DataFrame({name: np.broadcast_to(cells, shape).ravel() for name, cells in columns.items()})
    return table.round(_DECIMALS).assign(
        animal=pd.Categorical.from_codes(animal, tracks.animals), point=pd.Categorical.from_codes(point, tracks.points)
    )


def shown_confidence(confidence: NDArray) -> NDArray:
    """Rounded, but never up to the limit."""
    rounded = confidence.round(3)
    return np.where(confidence < SURE_IDENTITY, np.minimum(rounded, round(SURE_IDENTITY - 0.001, 3)), rounded)


def _keypoints(tracks: IdentifiedTracks) -> pd.DataFrame:
    tables = []
    for at, view in enumerate(tracks.views):
        x_px, y_px = np.moveaxis(view.xy_px, -1, 0)
        sure = np.minimum(tracks.identity_confidence, tracks.match_confidence[:, None] if at else 1)
        rows = _point_rows(
            tracks, sure, frame=view.frames[:, None, None], x_px=x_px, y_px=y_px, confidence=view.confidence
        )
        tables.append(rows.dropna(subset="x_px").assign(view=view.name))
    columns = ["frame", "view", "animal", "point", "x_px", "y_px", "time_s", "confidence", "identity_confidence"]
    return pd.concat(tables).sort_values("time_s", kind="stable")[columns]


def _warn_of_doubts(tracks: IdentifiedTracks) -> None:
    if (tracks.doubts.reason == PINS_DISAGREE).any():
        start_s = tracks.doubts.start_s[tracks.doubts.reason == PINS_DISAGREE].iloc[0]
        log.warning(
            f"The pin after {start_s:.2f} s disagrees with the one before it, or with the names at the start, though "
            "the tracks between look clear. Check both. If they are right, add a pin between them."
        )
    if len(tracks.doubts):
        share = (tracks.identity_confidence.min(axis=1) < SURE_IDENTITY).mean()
        log.warning(
            f"The animals' names are unsure in {max(share, 0.001):.1%} of the frames, first at "
            f"{tracks.doubts.start_s.iloc[0]:.2f} s. Before you compare individuals, settle the {len(tracks.doubts):,} "
            f"stretch(es) in {DOUBTS} with --pins. Roles, such as pinned or pinning, do not depend on the names."
        )
    if tracks.xyz_m is None and (unmatched := (tracks.match_confidence < SURE_IDENTITY).mean()) > 1 / 2:
        log.warning(
            f"In {unmatched:.0%} of the frames it is not known which animal of {tracks.views[1].name} is which of "
            f"{tracks.views[0].name}, so the second view's names are guesses. Give --cameras, from `usvnet calibrate`."
        )


def track_tables(tracks: IdentifiedTracks) -> dict[str, pd.DataFrame]:
    """By file name. It warns of what they leave in doubt."""
    _warn_of_doubts(tracks)
    tables = {DOUBTS: tracks.doubts} | ({KEYPOINT_TABLE: _keypoints(tracks)} if tracks.views else {})
    if tracks.xyz_m is None:
        return tables
    x_m, y_m, z_m = np.moveaxis(tracks.xyz_m, -1, 0)
    rows = _point_rows(tracks, tracks.identity_confidence, x_m=x_m, y_m=y_m, z_m=z_m)
    rows = rows[["time_s", "animal", "point", "x_m", "y_m", "z_m", "identity_confidence"]]
    noses = rows[rows.point == "nose"].drop(columns="point")
    # One animal's ray and the other's meet where no nose is, which would give a call the wrong role too.
    noses.loc[np.repeat(tracks.match_confidence < SURE_IDENTITY, len(tracks.animals)), ["x_m", "y_m", "z_m"]] = np.nan
    if (lost := noses.x_m.isna().mean()) > _MANY_NOSES_LOST:
        log.warning(f"{lost:.0%} of the noses have no position: a view lacks them, or the views disagree on them.")
    return tables | {KEYPOINT_TABLE_3D: rows, NOSES: noses}


def with_identity_confidence(events: pd.DataFrame, tracks: IdentifiedTracks) -> pd.DataFrame:
    """Each event that names an animal gets the median confidence of the names in its frames."""
    lowest, time_s = shown_confidence(tracks.identity_confidence.min(axis=1)), tracks.time_s.round(6)
    firsts = np.maximum(np.searchsorted(time_s, events.start_s, "right") - 1, 0)
    stops = np.maximum(np.searchsorted(time_s, events.end_s), firsts + 1)
    values = np.array(
        [np.quantile(lowest[first:stop], 0.5, method="lower") for first, stop in zip(firsts, stops, strict=True)]
    )
    return events.assign(identity_confidence=np.where(events.actor.isin(tracks.animals), values, np.nan))
