"""Means, ratios and effect sizes, which are NaN where they are undefined."""

from collections.abc import Iterable

import numpy as np

from usvnet._util.arrays import Doubles


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def mean(values: np.ndarray) -> float:
    return ratio(values.sum(), len(values))


def is_constant(values: Doubles) -> bool:
    return bool(np.ptp(values) <= 1e-10 * np.abs(values).max())


def pooled_spread(sets: Iterable[Doubles]) -> float:
    """The standard deviation within the sets."""
    filled = [values for values in sets if len(values)]
    if all(map(is_constant, filled)):
        return np.nan
    return float(np.sqrt(sum(own.var() * len(own) for own in filled) / sum(len(own) - 1 for own in filled)))


def standardised_difference(one: Doubles, other: Doubles) -> float:
    """The difference of the means over the pooled standard deviation, with no correction for small samples."""
    if not (len(one) and len(other)):
        return np.nan
    spread = np.sqrt((len(one) * one.var() + len(other) * other.var()) / (len(one) + len(other)))
    return ratio(one.mean() - other.mean(), spread if np.ptp(one) or np.ptp(other) else 0)


def line_slope(x: Doubles, y: Doubles) -> float:
    """Of the least-squares line."""
    if len(x) < 2 or is_constant(x):
        return np.nan
    return float(np.cov(x, y)[0, 1] / x.var(ddof=1))
