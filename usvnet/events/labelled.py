"""What `usvnet behaviour` leaves beside its events."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from usvnet.behaviour.outputs import EVENTS, RECORD, SPEEDS
from usvnet.errors import InputError
from usvnet.events.table import Scoring


def speeds_beside(events: Path) -> Path | None:
    path = events.with_name(SPEEDS)
    return path if path.is_file() else None


def with_video_span(scoring: Scoring, events: Path) -> Scoring:
    """Calls after the video's end are not calls without behaviour."""
    record = events.with_name(RECORD)
    if events.name != EVENTS or not record.is_file() or scoring.files or scoring.scored is not None:
        return scoring
    try:
        found = json.loads(record.read_bytes())["found"]
        start_s, end_s = float(found["start_s"]), float(found["end_s"])
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(f"{record}: damaged. Delete it, or run `usvnet behaviour` again.") from None
    # The user may have added events since.
    start_s, end_s = min(start_s, scoring.events.start_s.min()), max(end_s, scoring.events.end_s.max())
    return replace(scoring, scored=pd.DataFrame({"start_s": [start_s], "end_s": [end_s]}))
