"""What helps to choose a limit: a histogram of one measure, and the calls on either side of the limit."""

from typing import Any, Literal

import numpy as np

from usvnet._util.arrays import Doubles, Indices
from usvnet.web.contact_sheet.paging import SheetMeasure

# The keywords of `Review.reject_by_rule`.
LimitKeyword = Literal["score_under", "freq_under_hz", "freq_over_hz", "duration_under_ms", "duration_over_ms"]
COLUMN_OF_LIMIT: dict[LimitKeyword, SheetMeasure] = {
    "score_under": "score",
    "freq_under_hz": "mean_freq_hz",
    "freq_over_hz": "mean_freq_hz",
    "duration_under_ms": "duration_ms",
    "duration_over_ms": "duration_ms",
}

_BINS = 100
# A few very long calls would otherwise squeeze all the others into one bar.
_SHOWN_QUANTILE = 0.995
_SUGGESTED_SHARE = 0.05
_NEAREST = 8


def histogram(values: Doubles) -> dict[str, Any]:
    if not len(values):
        return {"edges": [], "counts": [], "has_overflow": False}
    low, usual, high = np.quantile(values, [0, _SHOWN_QUANTILE, 1]).tolist()
    if usual > low:
        high = min(high, low + 1.5 * (usual - low))
    counts, edges = np.histogram(np.minimum(values, high), min(_BINS, 20 + len(values) // 10), (low, high))
    return {"edges": edges.tolist(), "counts": counts.tolist(), "has_overflow": bool(values.max() > high)}


def suggested_limit(values: Doubles, is_lower: bool) -> float | None:
    """Only somewhere to start looking."""
    share = _SUGGESTED_SHARE if is_lower else 1 - _SUGGESTED_SHARE
    return float(np.quantile(values, share)) if len(values) else None


def nearest_to_limit(values: Doubles, limit: float) -> Indices:
    """A few rows, nearest first."""
    distances = np.abs(values - limit)
    rows = np.argpartition(distances, _NEAREST)[:_NEAREST] if len(values) > _NEAREST else np.arange(len(values))
    return rows[np.argsort(distances[rows])]
