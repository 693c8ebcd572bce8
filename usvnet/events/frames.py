"""A DataFrame of events may name its recordings and channels as freely as a file does."""

import logging
from collections.abc import Sequence

import pandas as pd

from usvnet.errors import InputError
from usvnet.events.owners import as_channels, find_recording_column, separates_recordings
from usvnet.events.settings import ReadSettings
from usvnet.events.table import COLUMNS, FRAME_SOURCE, as_text
from usvnet.formats.columns import channel_column, columns_of
from usvnet.formats.table import Row, Table

log = logging.getLogger("usvnet")

# `read_events` adds these.
_OWN_COLUMNS = ("mutual", "modifiers", "stream", "others")


def with_owners(frame: pd.DataFrame, settings: ReadSettings, recordings: Sequence[str]) -> pd.DataFrame:
    """The frame with `file` and `channel` in the place of whichever columns say them."""
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{FRAME_SOURCE} has two columns named {twice!r}. Drop or rename one.")
    chosen = {settings.event_column: "event", settings.actor_column: "actor", settings.partner_column: "partner"}
    frame = frame.assign(**{name: frame[title] for title, name in chosen.items() if title in frame})
    titles = [title for title in frame if title == "actor" or title not in (*COLUMNS, *_OWN_COLUMNS, *chosen)]
    if "start_s" not in frame or not titles:
        return frame
    cells = zip(*(as_text(frame[title]).tolist() for title in titles), strict=True)
    table = Table(FRAME_SOURCE, [Row(number, row) for number, row in enumerate(cells, 1)], sheet="events")
    columns = columns_of(Row(0, tuple(map(str, titles))), table.rows)
    actor = next((column for column in columns if column.title == "actor"), None)
    spare = [column for column in columns if column is not actor]

    owners: dict[str, object] = {}
    unchosen = [column for column in spare if not column.is_called(settings.recording_column)]
    channel, channels = channel_column(table, unchosen, settings.channel_column)
    if channel:
        owners["channel"] = as_channels(channels)
        spare.remove(channel)
    starts = pd.to_numeric(frame.start_s, errors="coerce").tolist()
    has_partners = "partner" in frame and bool((as_text(frame.partner) != "").any())
    file = find_recording_column(spare, actor, starts, recordings, settings, FRAME_SOURCE, has_partners)
    if file and separates_recordings(file, set(file.cells) - {""}, recordings, settings, FRAME_SOURCE):
        owners["file"] = file.cells
    for warning in table.warnings:
        log.warning(warning)
    return frame.drop(columns=["file", "channel"], errors="ignore").assign(**owners)
