"""Tables as the pages take them: one list for each column, with the very numbers that an export writes."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

import usvnet
from usvnet._util.text_columns import as_texts, joined_texts
from usvnet.errors import UsageError

Columns = dict[str, list[Any]]

_DRAWN = (
    *("call_id", "file", "channel", "start_s", "end_s", "duration_ms", "score", "shape", "label", "review"),
    *("min_freq_hz", "max_freq_hz", "mean_freq_hz", "peak_freq_hz", "mean_power_db", "peak_power_db"),
    *("is_modulated", "is_jump", "has_harmonic", "is_harsh"),
    *("rule", "type", "type_probability", "type_source", "type_is_unsure"),
)
_FIRST_IN_TABLE = ("start_s", "end_s", "duration_ms", "score", "shape", "label", "review")
_LAST_IN_TABLE = ("channel", "burst_id", "call_id")
_MOST_DOUBTFUL = 2000
_QUOTE, _NOTHING = (pa.scalar(text, pa.large_string()) for text in ('"', ""))


def _as_list(column: pd.Series) -> list[Any]:
    is_missing = ~np.isfinite(column) if column.dtype.kind == "f" else column.isna()
    return list((column.astype(object).where(~is_missing, None) if is_missing.any() else column).tolist())


def as_columns(table: pd.DataFrame) -> Columns:
    return {str(name): _as_list(column) for name, column in table.items()}


def _json_texts(column: pd.Series) -> pa.Array:
    """Each value as JSON, or missing."""
    if column.dtype.kind in "fiub":
        return pa.array(column.where(np.isfinite(column)) if column.dtype.kind == "f" else column).cast(
            pa.large_string()
        )
    texts = as_texts(column)
    if column.name == "call_id" and not compute.any(compute.match_substring_regex(texts, r"[^\w-]")).as_py():
        return compute.binary_join_element_wise(_QUOTE, texts, _QUOTE, _NOTHING)
    coded = texts.dictionary_encode()
    return pa.array(map(json.dumps, coded.dictionary.to_pylist()), pa.large_string()).take(coded.indices)


def columns_json(table: pd.DataFrame) -> bytes:
    """`as_columns` as JSON, many times more quickly for a long table."""
    values = {name: joined_texts(_json_texts(column).fill_null("null"), ",") for name, column in table.items()}
    members = (b"".join([json.dumps(name).encode(), b":[", own, b"]"]) for name, own in values.items())
    return b"{%b}" % b",".join(members)


def drawn_calls(review: usvnet.Review, file: str | None = None, ids: Sequence[str] | None = None) -> Columns:
    """Rejected or not, with their types, and as `band_hz` the box in which a call was traced, if it has one."""
    columns = as_columns(review.calls(file, ids=ids, columns=[*_DRAWN, "band_low_hz", "band_high_hz"], rejected=True))
    bands = zip(columns.pop("band_low_hz"), columns.pop("band_high_hz"), strict=True)
    return columns | {"band_hz": [None if None in band else band for band in bands]}


def drawn_bursts(review: usvnet.Review, file: str) -> Columns:
    return as_columns(review.bursts(file)[["start_s", "end_s"]])


def doubtful_calls(review: usvnet.Review, shuffles_ties: bool) -> Columns:
    """The least certain of the calls that nobody has judged, from every recording."""
    ids = review.select(where={"review": ""}, sort="score", seed=0 if shuffles_ties else None)
    return drawn_calls(review, ids=ids[:_MOST_DOUBTFUL])


def trait_page(review: usvnet.Review, file: str, sort: str, descending: bool, rows: slice) -> dict[str, Any]:
    calls = review.calls(file).drop(columns="file")
    if sort not in calls:
        raise UsageError(f"There is no column {sort}.")
    traits = [name for name in calls if name not in (*_FIRST_IN_TABLE, *_LAST_IN_TABLE)]
    order = calls[sort].sort_values(ascending=not descending, kind="stable").index[rows]
    return {"total": len(calls), "calls": as_columns(calls.loc[order, [*_FIRST_IN_TABLE, *traits, *_LAST_IN_TABLE]])}


def _by_call(points: pd.DataFrame, call_ids: list[str], names: list[str]) -> list[Columns]:
    rows, columns = points.groupby("call_id").indices, {name: points[name].to_numpy() for name in names}
    return [{name: values[rows.get(call_id, [])].tolist() for name, values in columns.items()} for call_id in call_ids]


def outlines(review: usvnet.Review, call_ids: list[str]) -> list[dict[str, Columns]]:
    contours = _by_call(review.contours(call_ids), call_ids, ["time_s", "freq_hz"])
    masks = _by_call(review.masks(call_ids), call_ids, ["time_s", "low_freq_hz", "high_freq_hz", "harmonic"])
    return [{"contour": contour, "mask": mask} for contour, mask in zip(contours, masks, strict=True)]
