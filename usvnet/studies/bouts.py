"""The events as a study placed them, on each file's own clock, so that a user can check an offset."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from usvnet._util.spans import Spans
from usvnet.studies.clock import Clock
from usvnet.studies.timing import TimedRow


def _in_files(spans: Spans, clock: Clock) -> pd.DataFrame:
    """A bout that runs from one file into the next has a row in each."""
    first_s, last_s, rate = np.array(list(clock.files.values())).T
    first, stop = np.searchsorted(last_s, spans.start, "right"), np.searchsorted(first_s, spans.end)
    counts = np.maximum(stop - first, 0)
    bout = np.repeat(np.arange(len(counts)), counts)
    file = first[bout] + np.arange(len(bout)) - np.repeat(counts.cumsum() - counts, counts)
    times = {
        name: ((edges[bout].clip(first_s[file], last_s[file]) - first_s[file]) / rate[file]).round(6)
        for name, edges in (("start_s", spans.start), ("end_s", spans.end))
    }
    return pd.DataFrame({"file": np.array(list(clock.files), object)[file], **times})


def _tables(rows: Sequence[TimedRow]) -> Iterator[pd.DataFrame]:
    for timed in rows:
        if timed.events and timed.clock.files:
            yield from (_in_files(spans, timed.clock).assign(event=name) for name, spans in timed.events.spans.items())


def bouts_table(rows: Sequence[TimedRow]) -> pd.DataFrame | None:
    """`file, event, start_s, end_s`, within the time that counted. None if no row has events."""
    tables = list(_tables(rows))
    return pd.concat(tables)[["file", "event", "start_s", "end_s"]].drop_duplicates() if tables else None
