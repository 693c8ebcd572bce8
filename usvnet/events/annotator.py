"""Files of the Caltech Behavior Annotator: streams of bouts, in frames counted from 1 with both ends included."""

import re
from dataclasses import replace

import pandas as pd

from usvnet.events.plain import SEARCHED_ROWS, frame_number, frame_rate
from usvnet.events.settings import ReadSettings
from usvnet.events.table import Scoring, frames_to_seconds, in_order
from usvnet.formats.table import Table

_STREAM = re.compile(r"S\d+:", re.IGNORECASE)
_STREAM_HEADER = re.compile(r"S\d+:\s*start\s+end\s+type", re.IGNORECASE)


def is_annotator(table: Table) -> bool:
    return any(_STREAM_HEADER.fullmatch(" ".join(row.cells)) for row in table.rows[:SEARCHED_ROWS])


def read_annotator(table: Table, settings: ReadSettings) -> Scoring:
    """A stream may be an animal, a scorer or a level of detail, so it is kept as `stream` and is not the actor."""
    stream, bouts = "", []
    for raw in table.rows:
        # The annotator's versions part the cells with tabs, spaces or both.
        row = replace(raw, cells=tuple(" ".join(raw.cells).split(maxsplit=2)))
        if _STREAM.fullmatch(row[0]):
            stream = row[0].removesuffix(":").upper()
        elif stream and row[0].strip("-"):
            first, last = frame_number(table, row, 0, "start frame"), frame_number(table, row, 1, "end frame")
            if not row[2] or not 1 <= first <= last:
                raise table.error(row, f"{row} is not a start (from 1), an end and a behaviour. Mend or delete it.")
            bouts.append((row[2], first - 1, last - 1, stream))
    frames = pd.DataFrame(bouts, columns=["event", "first_frame", "last_frame", "stream"])
    times = frames_to_seconds(frames.first_frame.to_numpy(), frames.last_frame.to_numpy(), frame_rate(table, settings))
    events = in_order(frames[["event", "stream"]].assign(**times))
    scored = pd.DataFrame({"start_s": [0.0], "end_s": [events.end_s.max()]}) if bouts else None
    return Scoring(table.source, events, scored)
