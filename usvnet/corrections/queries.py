"""Choosing calls across recordings, and getting their columns, in a time that suits a web page."""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from usvnet._util.arrays import Indices
from usvnet.corrections.boxes import finite_number
from usvnet.errors import UsageError
from usvnet.store.applying import REJECTED
from usvnet.store.corrected import CorrectedRun
from usvnet.store.detector_output import hashed
from usvnet.store.step_columns import STEP_COLUMNS, step_columns

_BAND_COLUMNS = {"band_low_hz": "low_freq_hz", "band_high_hz": "high_freq_hz"}
# These two say whether a call is rejected.
_VERDICT_COLUMNS = {"review", "rule"}

Ranges = Mapping[str, tuple[float | None, float | None]]


def _burst_ids(now: CorrectedRun, rows: Indices) -> pd.Series:
    counts = now.states.count_by_file(rows)
    files = counts.index[counts > 0]
    file = files[0] if len(files) == 1 else None
    places = pd.Index(now.rows_of_files(file)).get_indexer(rows)
    return now.tables(file).calls.burst_id.take(places).reset_index(drop=True)


def _band_edges(now: CorrectedRun, rows: Indices, key: str) -> pd.Series:
    edges = np.array([np.nan, *(patch["measured"]["row"].get(key) for patch in now.states.measured.values())], float)
    return pd.Series(edges[(rows - len(now.detected.calls) + 1).clip(min=0)])


def call_table(now: CorrectedRun, rows: Indices, columns: Sequence[str] | None) -> pd.DataFrame:
    columns = (
        now.columns if columns is None else list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
    )
    if unknown := [name for name in columns if name not in (*now.columns, "rule", *_BAND_COLUMNS, *STEP_COLUMNS)]:
        raise UsageError(f"There is no column {unknown[0]}.")
    further = step_columns(now, rows, columns)
    further |= {name: _band_edges(now, rows, key) for name, key in _BAND_COLUMNS.items() if name in columns}
    if "burst_id" in columns:
        further["burst_id"] = _burst_ids(now, rows) if len(rows) else now.detected.calls.burst_id[:0]
    return now.states.table(rows, [name for name in columns if name not in further]).assign(**further)[columns]


def _shuffled(now: CorrectedRun, rows: Indices, seed: int) -> Indices:
    """A call's place comes from its id alone, so no correction of other calls changes the order."""
    if not isinstance(seed, Integral):
        raise UsageError(f"The seed must be a whole number, not {seed!r}.")
    measured = hashed(now.states.measured)
    salt = np.frombuffer(sha256(str(seed).encode()).digest(), np.uint64)[0]
    keys = pd.util.hash_array(np.append(now.detected.id_hashes, measured)[rows] ^ salt)
    return rows[np.argsort(keys)]


def _values(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def selected_rows(
    now: CorrectedRun,
    where: Mapping[str, Any],
    ranges: Ranges,
    sort: Sequence[str],
    descending: Sequence[bool],
    seed: int | None,
) -> Indices:
    rows = now.rows_of_files(_values(where["file"]) if "file" in where else None)
    rows = rows if _VERDICT_COLUMNS & where.keys() else now.states.kept(rows)
    for name, (low, high) in ranges.items():
        if not pd.api.types.is_numeric_dtype(column := call_table(now, rows, [name])[name]):
            raise UsageError(f"{name} holds no numbers, so it has no range.")
        values = column.to_numpy(float, na_value=np.nan)
        is_inside = np.ones(len(rows), bool) if low is None else values >= finite_number(low, name)
        rows = rows[is_inside if high is None else is_inside & (values <= finite_number(high, name))]
    for name in where.keys() - {"file"}:
        rows = rows[call_table(now, rows, [name])[name].isin(_values(where[name])).to_numpy()]
    if seed is not None:
        rows = _shuffled(now, rows, seed)
    keys = call_table(now, rows, sort)
    order = np.arange(len(rows))
    for name, is_descending in reversed(list(zip(sort, descending, strict=True))):
        key = keys[name].take(order).reset_index(drop=True)
        order = order[key.sort_values(ascending=not is_descending, kind="stable").index]
    return rows[order]


def review_progress(now: CorrectedRun) -> pd.DataFrame:
    """`files`, with what people and rules have done to each recording's calls."""
    states, rows = now.states, now.states.rows
    by_rule = states.is_rejected_by_rule(rows)
    return now.files.assign(
        n_reviewed=now.count_by_file(rows[~states.has_review(rows, "") & ~by_rule]),
        n_rejected=now.count_by_file(rows[states.has_review(rows, REJECTED) & ~by_rule]),
        n_rejected_by_rule=now.count_by_file(rows[by_rule]),
    )
