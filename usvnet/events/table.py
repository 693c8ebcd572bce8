"""The one table of events that every source becomes."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from usvnet._util.spans import exact
from usvnet.errors import InputError

log = logging.getLogger("usvnet")

COLUMNS = ["event", "start_s", "end_s", "actor", "partner", "confidence"]
# Optional: the probability that the actor and the partner have their own names.
IDENTITY = "identity_confidence"
LATEST_S = 4e9
FRAME_SOURCE = "The table of events"
_TEXT_COLUMNS = ("event", "actor", "partner", "others", "file")
_MOST_NAMED = 5


@dataclass(frozen=True)
class Scoring:
    """The behavioural events read from one file or DataFrame. Every reader of events returns one.

    Attributes:
        source: As messages name it.
        events: `COLUMNS` and `mutual`. With `file`, the times of each recording's events start anew. With
            `channel`, they belong to the channels of the audio.
        scored: `start_s, end_s` (and `file`) of the time in which behaviour was watched, if the source tells.
        files: The values of `file`, with those that were scored and had no event.
    """

    source: str
    events: pd.DataFrame
    scored: pd.DataFrame | None = None
    files: Sequence[str] = ()


def some_of(names: Collection[object]) -> str:
    """The first few names, for a message."""
    shown = ", ".join(str(name) for name in list(names)[:_MOST_NAMED])
    return f"{shown} and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else shown


def frames_to_seconds(first: np.ndarray, last: np.ndarray, fps: float) -> dict[str, np.ndarray]:
    """Frames counted from 0, with both ends included."""
    return {"start_s": first / fps, "end_s": (last + 1) / fps}


def in_order(events: pd.DataFrame) -> pd.DataFrame:
    """The shared columns first and filled in, and the rows in time order."""
    defaults = {"actor": "", "partner": "", "confidence": np.nan, "mutual": False}
    events = events.assign(**{name: value for name, value in defaults.items() if name not in events})
    events = events.assign(start_s=exact(events.start_s), end_s=exact(events.end_s))
    order = [name for name in ("file", "start_s", "end_s", "event", "actor") if name in events]
    columns = [*COLUMNS, *(name for name in events if name not in COLUMNS)]
    return events[columns].sort_values(order, kind="stable", ignore_index=True)


def counted_once(events: pd.DataFrame, source: str) -> pd.DataFrame:
    """Drop repeated rows. Two rows that differ only in which animal is the actor become one `mutual` event."""
    events = in_order(events)
    same = [name for name in events if name not in ("actor", "partner", "confidence", "mutual", IDENTITY)]
    repeated = events.duplicated([*same, "actor", "partner"])
    if repeated.any():
        log.warning(f"{source}: {repeated.sum():,} row(s) repeat another, and were counted once.")
    events = events[~repeated]
    names = pd.Series(events.event.unique(), dtype=str)
    if len(alike := names[names.str.casefold().duplicated(keep=False)]):
        log.warning(f"{source}: {some_of(alike)} differ only in case, and count as different events.")
    in_turn = events.actor <= events.partner
    pairs = events[same].assign(
        actor=events.actor.where(in_turn, events.partner), partner=events.partner.where(in_turn, events.actor)
    )
    is_pair = (events.actor != "") & (events.partner != "")
    events = events.assign(mutual=events.mutual.astype(bool) | (is_pair & pairs.duplicated(keep=False)))
    return events[~(is_pair & pairs.duplicated())].reset_index(drop=True)


def as_text(values: pd.Series) -> pd.Series:
    """Names as text. pandas holds the animals 1 and 2 as 1.0 and 2.0 when some row has none."""
    return values.convert_dtypes().astype("string").fillna("").str.strip().astype(str)


def from_frame(frame: pd.DataFrame) -> Scoring:
    source = FRAME_SOURCE
    if missing := [name for name in COLUMNS[:3] if name not in frame]:
        raise InputError(f"{source} has no column {', '.join(missing)}. It needs {', '.join(COLUMNS[:3])}.")
    events = frame[[name for name in (*COLUMNS, "file", "mutual", "channel", "others", IDENTITY) if name in frame]]
    events = events.assign(**{name: as_text(events[name]) for name in _TEXT_COLUMNS if name in events})
    for name in ("start_s", "end_s", "confidence", IDENTITY):
        if name in events:
            values = events[name].infer_objects()
            if not (is_numeric_dtype(values) or values.isna().all()):
                raise InputError(f"{source}: {name} must hold plain numbers, not {values.dtype}. Convert it.")
            events[name] = values.astype(float)
    faults = {
        "has no name": events.event == "",
        "lacks a time": ~(events[["start_s", "end_s"]].abs() < LATEST_S).all(axis="columns"),
        "ends before it starts": events.end_s < events.start_s,
    }
    if "file" in events:
        faults["names no file"] = events.file == ""
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{source}: the event in row {rows.idxmax()} {fault}. Mend it or drop it.")
    if "mutual" in events:
        events["mutual"] = events.mutual.astype("boolean").fillna(False).astype(bool)
    files = events.file.unique().tolist() if "file" in events else []
    return Scoring(source, counted_once(events, source), files=files)
