"""Sync points: moments whose time is known both in the audio and among the events."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet.errors import InputError
from usvnet.events.plain import data_rows, file_column, find_header, seconds
from usvnet.events.reading import check_is_file, report_warnings
from usvnet.formats.cells import SECONDS_PER_UNIT
from usvnet.formats.table import read_table

log = logging.getLogger("usvnet")

_AUDIO_NAMES, _EVENT_NAMES = ("audio", "audiotime"), ("event", "events", "eventtime", "video", "videotime")
_USUAL_DRIFT, _IMPOSSIBLE_DRIFT, _USUAL_MISS_S = 0.005, 0.5, 0.1


def read_sync(path: Path) -> pd.DataFrame:
    """`audio_s, event_s, file`; the last is empty if the table has none."""
    check_is_file(path)
    table = read_table(path)
    header = find_header(table, _AUDIO_NAMES, _EVENT_NAMES)
    audio = table.column(header, _AUDIO_NAMES, SECONDS_PER_UNIT) if header else None
    event = table.column(header, _EVENT_NAMES, SECONDS_PER_UNIT) if header else None
    if header is None or audio is None or event is None or not (rows := data_rows(table, header, [audio, event])):
        raise InputError(f"{path}: holds no sync points. It needs the columns audio_s and event_s, and a row or more.")
    file = file_column(table, header, rows, (audio, event))
    points = [
        (seconds(table, header, row, audio, "audio time"), seconds(table, header, row, event, "event time"), row[file])
        for row in rows
    ]
    report_warnings(table)
    return pd.DataFrame(points, columns=["audio_s", "event_s", "file"])


def fit_clock(points: pd.DataFrame, source: str) -> tuple[float, float]:
    """The `start_s` and `rate` of the least-squares line `event_s = start_s + rate * audio_s`. One point: no drift."""
    audio_s, event_s = points.audio_s.to_numpy(), points.event_s.to_numpy()
    centred = audio_s - audio_s.mean()
    rate = float(centred @ (event_s - event_s.mean()) / (centred @ centred)) if np.ptp(audio_s) else 1.0
    start_s = float(np.mean(event_s - rate * audio_s))
    drift = f"{source}: by these sync points the events' clock runs {rate:.4g} times as fast as the audio's"
    if abs(rate - 1) > _IMPOSSIBLE_DRIFT:
        raise InputError(f"{drift}. Give both times in seconds, and check the points.")
    if abs(rate - 1) > _USUAL_DRIFT:
        log.warning(f"{drift}, which is more than clocks drift. Check the points and the video's frame rate.")
    if (miss_s := np.abs(start_s + rate * audio_s - event_s).max()) > _USUAL_MISS_S:
        log.warning(f"{source}: a sync point lies {miss_s:.2f} s off a steady drift. Check it, and for dropped frames.")
    return start_s, rate
