"""From a flag per frame to bouts, and from bouts to the events table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

EVENT_COLUMNS = ["event", "start_s", "end_s", "actor", "partner", "confidence"]


def bouts_of(flags: NDArray) -> NDArray:
    """One row per stretch of true frames: its first frame, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def flags_of(bouts: NDArray, n_frames: int) -> NDArray:
    """The frames that any of the bouts covers."""
    opened, closed = (np.bincount(edges, minlength=n_frames + 1) for edges in bouts.T)
    return np.cumsum(opened - closed)[:n_frames] > 0


def sums_within(values: NDArray, bouts: NDArray) -> NDArray:
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[bouts[:, 1]] - totals[bouts[:, 0]]


def lasting(flags: NDArray, shortest: int) -> NDArray:
    bouts = bouts_of(flags)
    return flags_of(bouts[bouts[:, 1] - bouts[:, 0] >= shortest], len(flags))


def holding(flags: NDArray, marks: NDArray) -> NDArray:
    """The whole of each bout that holds a marked frame."""
    bouts = bouts_of(flags)
    return flags_of(bouts[sums_within(marks, bouts) > 0], len(flags))


def joined(flags: NDArray, longest_gap: int, barred: NDArray | None = None) -> NDArray:
    """Fill the short gaps between bouts, but for those that hold a `barred` frame."""
    gaps = bouts_of(~flags)
    filled = (gaps[:, 1] - gaps[:, 0] <= longest_gap) & (gaps[:, 0] > 0) & (gaps[:, 1] < len(flags))
    if barred is not None:
        filled &= sums_within(barred, gaps) == 0
    return flags | flags_of(gaps[filled], len(flags))


def event_table(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Rows in time order, with every column there even if no event is."""
    types = dict(zip(EVENT_COLUMNS, (str, float, float, str, str, float), strict=True))
    filled = [part for part in parts if len(part)] or [pd.DataFrame(columns=EVENT_COLUMNS)]
    table = pd.concat(filled).astype(types).round({"start_s": 6, "end_s": 6, "confidence": 3})
    table = table[[*EVENT_COLUMNS, *table.columns.difference(EVENT_COLUMNS)]]
    return table.sort_values(["start_s", "end_s", "event", "actor", "partner"], ignore_index=True)
