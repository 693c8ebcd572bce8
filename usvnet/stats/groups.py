"""Tests between groups of independent units, such as cages: t tests, analyses of variance and a mixed model.

`least_variances` has, for each group, a floor under the variance of its values.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from usvnet._util.arrays import Doubles
from usvnet.stats.descriptive import is_constant
from usvnet.stats.significance import ALPHA

NO_VARIATION = "no variation to test against"
_RAISED = ", variance raised for few calls"
_NOT_CONVERGED = "the model did not converge"


class HypothesisTest(NamedTuple):
    """The result of one test, or a `flag` that says why it was not made."""

    test: str = ""
    statistic: float = np.nan
    df: float = np.nan
    p: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    flag: str = ""


def _t_result(name: str, difference: float, error: float, df: float) -> HypothesisTest:
    margin, t = special.stdtrit(df, 1 - ALPHA / 2) * error, difference / error
    return HypothesisTest(name, t, df, 2 * special.stdtr(df, -abs(t)), difference - margin, difference + margin)


def t_test(a: Doubles, b: Doubles, paired: bool, least_variances: Doubles) -> HypothesisTest:
    """The paired t test, or else Welch's, of `b` less `a`."""
    if is_constant(b - a) if paired else is_constant(a) and is_constant(b):
        return HypothesisTest(flag=NO_VARIATION)
    sides, least = ([b - a], least_variances.sum()) if paired else ([a, b], least_variances)
    variances, sizes = np.array([side.var(ddof=1) for side in sides]), np.array([len(side) for side in sides])
    squared_errors = np.maximum(variances, least) / sizes
    df = len(a) - 1 if paired else squared_errors.sum() ** 2 / (squared_errors**2 / (sizes - 1)).sum()
    name = ("paired t on pairs" if paired else "Welch t on pairs") + _RAISED * bool((variances < least).any())
    return _t_result(name, b.mean() - a.mean(), np.sqrt(squared_errors.sum()), df)


def from_scipy(name: str, result: Any) -> HypothesisTest:
    return HypothesisTest(name, float(result.statistic), float(getattr(result, "df", np.nan)), float(result.pvalue))


def random_intercept_model(samples: Sequence[Mapping[str, Doubles]]) -> tuple[HypothesisTest, Doubles | None]:
    """Wald's test of one fixed factor beside a random intercept per pair (REML), and the means of its levels.

    `samples` has, for each level, the values of each pair.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM

    cells = [(level, pair, own) for level, sample in enumerate(samples) for pair, own in sample.items()]
    levels, pairs, parts = zip(*cells, strict=True)
    sizes, values = [len(part) for part in parts], np.concatenate(parts)
    design = np.eye(len(samples))[np.repeat(levels, sizes)]
    design[:, 0] = 1
    centre, spread = values.mean(), values.std()
    groups = np.repeat(np.unique(pairs, return_inverse=True)[1], sizes)
    with warnings.catch_warnings():
        # It warns of each optimiser that it gives up on. What counts is the last, judged below.
        warnings.simplefilter("ignore")
        try:
            fit = MixedLM((values - centre) / spread, design, groups).fit(method=["bfgs", "powell"])
            shifts, covariance = spread * fit.fe_params[1:], spread**2 * fit.cov_params()[1:-1, 1:-1]
            if not (fit.converged and np.isfinite(fit.llf) and np.linalg.eigvalsh(covariance).min() > 0):
                return HypothesisTest(flag=_NOT_CONVERGED), None
        except (np.linalg.LinAlgError, ValueError):
            return HypothesisTest(flag=_NOT_CONVERGED), None
    means = centre + spread * fit.fe_params[0] + np.array([0, *shifts])
    if len(shifts) == 1:
        return _t_result("mixed model, Wald z", shifts[0], np.sqrt(covariance[0, 0]), np.inf)._replace(df=np.nan), means
    wald = shifts @ np.linalg.solve(covariance, shifts)
    return HypothesisTest("mixed model, Wald chi-squared", wald, len(shifts), stats.chi2.sf(wald, len(shifts))), means


def repeated_anova(by_level: Doubles, least_variances: Doubles) -> HypothesisTest:
    """One row per level and one column per pair, with Greenhouse and Geisser's degrees of freedom."""
    n_levels, n_pairs = by_level.shape
    within_pair = by_level - by_level.mean(axis=0)
    if all(map(is_constant, within_pair)):
        return HypothesisTest(flag=NO_VARIATION)
    covariance = np.cov(within_pair)
    least = least_variances.sum() * (n_levels - 1) / n_levels
    f = n_pairs * np.square(within_pair.mean(axis=1)).sum() / max(np.trace(covariance), least)
    df = min(np.trace(covariance) ** 2 / np.square(covariance).sum(), n_levels - 1)
    name = "repeated-measures ANOVA on pairs" + _RAISED * bool(np.trace(covariance) < least)
    return HypothesisTest(name, f, df, stats.f.sf(f, df, df * (n_pairs - 1)))


def welch_anova(units: Sequence[Doubles], least_variances: Doubles) -> HypothesisTest:
    from statsmodels.stats.oneway import anova_generic

    if any(map(is_constant, units)):
        return HypothesisTest(flag=NO_VARIATION)
    means, variances, sizes = np.array([(side.mean(), side.var(ddof=1), len(side)) for side in units]).T
    result = anova_generic(means, np.maximum(variances, least_variances), sizes, use_var="unequal")
    name = "Welch ANOVA on pairs" + _RAISED * bool((variances < least_variances).any())
    return HypothesisTest(name, result.statistic, len(units) - 1, result.pvalue)


def covariate_tests(x: Sequence[Doubles], y: Sequence[Doubles], paired: bool) -> list[tuple[float, HypothesisTest]]:
    """The second group's difference in `y` from the first at equal `x`, and then the slope of `y` on `x` within groups.

    This is an analysis of covariance, on the differences if the groups are paired. Its standard errors (HC3) allow
    for units of unequal precision. The list is empty if either does not vary.
    """
    from statsmodels.regression.linear_model import OLS

    if paired:
        design, values = np.column_stack([np.ones(len(x[0])), x[1] - x[0]]), y[1] - y[0]
    else:
        is_second = np.repeat([0, 1], [len(side) for side in x])
        design, values = np.column_stack([np.ones(len(is_second)), is_second, np.concatenate(x)]), np.concatenate(y)
    leverages = np.diag(design @ np.linalg.pinv(design))
    if np.linalg.matrix_rank(design) < design.shape[1] or np.isclose(leverages, 1).any():
        return []
    fit = OLS(values, design).fit()
    if np.abs(fit.resid).max() <= 1e-10 * np.abs(values).max():
        return []
    name = "ANCOVA on pairs' differences" if paired else "ANCOVA on pairs"
    return [
        (own, _t_result(name, own, error, fit.df_resid))
        for own, error in zip(fit.params[-2:], fit.HC3_se[-2:], strict=True)
    ]
