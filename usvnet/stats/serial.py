"""Tests on the observations of one time series, and the design effect that allows for neighbours being alike."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from usvnet._util.arrays import Doubles, Flags, Indices

# An observation may resemble those of the same stretch of these lengths. Each divides the next.
_STRETCHES_S = (2, 10, 60, 600, 3600, 21_600)
# Or those that follow it within these times.
_LAGS_S = (0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000)


def stretches(times_s: Doubles) -> list[Indices]:
    """For each length of stretch, the one in which each moment lies."""
    return [pd.factorize(times_s // length_s)[0] for length_s in _STRETCHES_S]


def _pair_sums(values: np.ndarray, groups: list[Indices]) -> np.ndarray:
    """For each level of nested groups and each column, the sum of products over the pairs that first meet there."""
    n = len(values)
    totals = [sparse.csr_array((np.ones(n), (group, np.arange(n)))) @ values for group in groups]
    return np.diff([np.square(sums).sum(axis=0) for sums in (values, *totals)], axis=0)


def design_effects(inside: Flags, values: np.ndarray, groups: list[Indices]) -> np.ndarray:
    """How many observations are worth one independent one, for each column of `inside` and each of `values`.

    This is the variance of the values' sum inside, if the two have nothing to do with each other but each is alike
    within `groups`, over its variance if observations were independent.
    """
    x, y = inside - inside.mean(axis=0), values - values.mean(axis=0)
    x, y = (columns / np.maximum(columns.std(axis=0), 1e-12) for columns in (x, y))
    likeness = _pair_sums(y, groups) / np.maximum(_pair_sums(np.ones((len(y), 1)), groups), 1)
    return 1 + np.maximum(_pair_sums(x, groups), 0).T @ np.clip(likeness, 0, 1) / len(x)


def rank_design_effect(inside: Flags, values: Doubles, times_s: Doubles) -> float:
    """The design effect of a rank test between the `values` inside and the rest. NaN values are left out."""
    known = ~np.isnan(values)
    ranks = stats.rankdata(values[known])
    return float(design_effects(inside[known, None], ranks[:, None], stretches(times_s[known]))[0, 0])


def lagged_rank_design_effect(inside: Flags | Doubles, values: Doubles, times_s: Doubles) -> float:
    """`rank_design_effect` by Bartlett's formula, from the two autocorrelations in classes of the time between.

    Fixed stretches part some close neighbours. That understates the effect where observations crowd together, as
    events do: several can fall in one burst, and share one sample of speed.
    """
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(times_s[order], kind="stable")]
    series = np.column_stack([inside[order], stats.rankdata(values[order])])
    series = (series - series.mean(axis=0)) / np.maximum(series.std(axis=0), 1e-12)
    series = np.column_stack([series, np.ones(len(order))])
    totals, times_s = np.cumsum(series, axis=0), times_s[order]
    lasts = (np.searchsorted(times_s, times_s + lag_s, "right") - 1 for lag_s in _LAGS_S)
    up_to_lag = [(series * (totals[last] - totals)).sum(axis=0) for last in lasts]
    of_inside, of_values, n_pairs = np.diff(up_to_lag, axis=0, prepend=0).T
    correlations = np.clip(of_values / np.maximum(n_pairs, 1), 0, 1)
    return float(1 + 2 * np.maximum(of_inside, 0) @ correlations / len(order))


def rank_correlation(x: Doubles, y: Doubles, times_s: Doubles) -> tuple[float, float, float]:
    """Spearman's correlation of two series, its design effect, and its two-sided p-value.

    The p-value is that of Student's t for as many independent observations as the design effect leaves. It is NaN if
    those are too few.
    """
    ranks = stats.rankdata(x)
    correlation = float(np.corrcoef(ranks, stats.rankdata(y))[0, 1])
    design_effect = lagged_rank_design_effect(ranks, y, times_s)
    if (df := len(x) / design_effect - 2) < 1:
        return correlation, design_effect, np.nan
    t = correlation * np.sqrt(df / max(1 - correlation**2, 1e-12))
    return correlation, design_effect, float(2 * stats.t.sf(abs(t), df))


def mann_whitney_p(inside: Doubles, outside: Doubles, design_effect: float) -> float:
    """The two-sided Mann-Whitney test, with the variance of U multiplied by the design effect."""
    z = stats.norm.isf(stats.mannwhitneyu(inside, outside).pvalue / 2)
    return float(2 * stats.norm.sf(z / np.sqrt(design_effect)))


def fisher_p(
    both: np.ndarray, in_event: np.ndarray, of_type: np.ndarray, n: int | np.ndarray, design_effect: np.ndarray
) -> np.ndarray:
    """Fisher's exact test (twice the smaller tail), with each cell of the table divided by the design effect."""
    cells = (both, in_event - both, of_type - both, n - in_event - of_type + both)
    a, b, c, d = (np.round(cell / design_effect).astype(int) for cell in cells)
    table = (np.maximum(a + b + c + d, 1), a + b, a + c)
    return np.minimum(2 * np.minimum(stats.hypergeom.cdf(a, *table), stats.hypergeom.sf(a - 1, *table)), 1)


def signed_rank_p(values: Doubles) -> float:
    """Wilcoxon's two-sided test of whether the values centre on 0."""
    # With ties among few values, SciPy would by default go through every assignment of signs.
    has_ties = len(np.unique(np.abs(values))) < len(values)
    return float(stats.wilcoxon(values, correction=True, method="approx" if has_ties else "auto").pvalue)
