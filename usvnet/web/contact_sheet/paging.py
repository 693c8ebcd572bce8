"""Filtering, ordering and paging a table of calls, in time proportional to its length."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from usvnet._util.arrays import Flags, Indices
from usvnet._util.spans import exact

SheetMeasure = Literal["score", "duration_ms", "mean_freq_hz", "peak_power_db"]
ReviewState = Literal["kept", "unreviewed", "accepted", "rejected", "all"]
# A call's place in an order: its value, then a random number that no other call has. NumPy orders complex numbers so.
Keys = NDArray[np.complex128]

_KINDS = ("type", "label", "shape", "cluster")
# Calls that lack the value come last either way. JSON has no infinity.
_MISSING = 1e300
_LONGEST_RECORDING_S = 1e7
_BITS_OVER_A_FLOAT = np.uint64(11)


class Stretch(BaseModel):
    """A recording, or the part of it from `start_s` to `end_s`. A call is in it if its middle is, as in a study."""

    file: str
    start_s: float | None = None
    end_s: float | None = None


class Filters(BaseModel):
    """None stands for any. Ranges include both ends."""

    review: ReviewState = "kept"
    type: str | None = None
    label: str | None = None
    shape: str | None = None
    cluster: int | None = None
    recordings: list[Stretch] | None = None
    ranges: dict[SheetMeasure, tuple[float | None, float | None]] = {}

    @property
    def kinds(self) -> dict[str, str | int]:
        return {kind: value for kind in _KINDS if (value := getattr(self, kind)) is not None}

    @property
    def columns(self) -> list[str]:
        return ["review", *self.kinds, *self.ranges, *(["file", "start_s", "end_s"] if self.recordings else [])]


class SheetOrder(BaseModel):
    """`time` goes by recording first. Ties are in a random order, which `seed` chooses."""

    sort: SheetMeasure | Literal["time", "shuffled"] = "score"
    descending: bool = False
    seed: int = Field(default=0, ge=0, lt=1 << 32)

    @property
    def columns(self) -> list[str]:
        return {"time": ["file", "start_s"], "shuffled": []}.get(self.sort, [self.sort])


class PagePosition(BaseModel):
    """Where a page begins: at a number, or by a key from an earlier page.

    If some of the calls named in `showing` are in the order, the page is the one that shows them instead.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    offset: int = Field(default=0, ge=0)
    start: tuple[float, float] | None = None
    after: tuple[float, float] | None = None
    before: tuple[float, float] | None = None
    showing: list[str] = []
    limit: int = Field(default=40, ge=1, le=200)


class SheetPage(NamedTuple):
    """`rows` of the keys, and how many keys come before them."""

    rows: Indices
    offset: int


def _equals(column: pd.Series, value: str | int) -> Flags:
    return np.asarray((column == value).to_numpy(bool, na_value=value == ""))


def _in_stretches(calls: pd.DataFrame, stretches: list[Stretch]) -> Flags:
    whole = {stretch.file for stretch in stretches if stretch.start_s is None and stretch.end_s is None}
    inside = calls.file.isin(whole).to_numpy(copy=True)
    if windows := [stretch for stretch in stretches if stretch.file not in whole]:
        rows = np.flatnonzero(calls.file.isin({window.file for window in windows}))
        rows_of_file = calls.iloc[rows].groupby("file", observed=True).indices
        middles_s = exact((calls.start_s.to_numpy() + calls.end_s.to_numpy()) / 2)
        for window in windows:
            own = rows[rows_of_file.get(window.file, [])]
            end_s = np.inf if window.end_s is None else window.end_s
            inside[own] |= (middles_s[own] >= (window.start_s or 0)) & (middles_s[own] < end_s)
    return np.asarray(inside)


def matching(calls: pd.DataFrame, filters: Filters) -> dict[ReviewState, Flags]:
    """For each state of review, the calls that have it and pass the other filters."""
    passes = np.ones(len(calls), bool)
    for kind, value in filters.kinds.items():
        passes &= _equals(calls[kind], value)
    for measure, (low, high) in filters.ranges.items():
        values = calls[measure].to_numpy(float)
        passes &= (values >= (-np.inf if low is None else low)) & (values <= (np.inf if high is None else high))
    if filters.recordings is not None:
        passes &= bool(filters.recordings) and _in_stretches(calls, filters.recordings)
    unreviewed, rejected = (passes & _equals(calls.review, state) for state in ("", "rejected"))
    kept = passes & ~rejected
    return {"kept": kept, "unreviewed": unreviewed, "accepted": kept & ~unreviewed, "rejected": rejected, "all": passes}


def sort_keys(
    calls: pd.DataFrame, id_hashes: NDArray[np.uint64], order: SheetOrder, rank_of_file: Mapping[str, int]
) -> Keys:
    """A call keeps its key whatever happens to the others."""
    keys = np.zeros(len(calls), np.complex128)
    keys.imag = pd.util.hash_array(id_hashes ^ np.uint64(order.seed)) >> _BITS_OVER_A_FLOAT
    if order.sort == "shuffled":
        return keys
    if order.sort == "time":
        numbers, files = pd.factorize(calls.file)
        ranks = np.array([rank_of_file[file] for file in files], float)
        values = ranks[numbers] * _LONGEST_RECORDING_S + calls.start_s.to_numpy()
    else:
        values = calls[order.sort].to_numpy(float)
    keys.real = np.where(np.isfinite(values), -values if order.descending else values, _MISSING)
    return keys


def position_showing(keys: Keys, shown: Keys, limit: int) -> PagePosition:
    """A whole page from the start if one holds all of `shown`, and otherwise one that begins with them."""
    first, last = (int((keys < key).sum()) for key in (shown.min(), shown.max()))
    return PagePosition(offset=first - first % limit if first // limit == last // limit else first, limit=limit)


def find_page(keys: Keys, position: PagePosition) -> SheetPage:
    """A position past the end gives the last calls, so that a page is empty only if there are none."""
    offset = position.offset
    if position.after:
        offset = int((keys <= complex(*position.after)).sum())
    elif key := position.start or position.before:
        offset = max(int((keys < complex(*key)).sum()) - (0 if position.start else position.limit), 0)
    if offset >= len(keys):
        offset = max(len(keys) - position.limit, 0)
    stop = min(offset + position.limit, len(keys))
    rows = np.argpartition(keys, [offset, stop - 1])[offset:stop] if stop else np.zeros(0, np.int64)
    return SheetPage(rows[np.argsort(keys[rows])], offset)
