"""Choosing the test for a measure, and applying it to the pairs of two levels or of several."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import stats

from usvnet._util.arrays import Doubles
from usvnet.stats.descriptive import is_constant, mean, pooled_spread
from usvnet.stats.groups import (
    NO_VARIATION,
    HypothesisTest,
    from_scipy,
    random_intercept_model,
    repeated_anova,
    t_test,
    welch_anova,
)
from usvnet.studies.compare.measures import Measure, Sample, pair_means

Test = Literal["pairs", "ranks", "mixed", "pooled", "pooled-t"]
ResultRow = dict[str, Any]

MIN_PAIRS = 3
# With fewer, a whole group can count none by chance, and its lack of spread would pass for certainty.
MIN_EXPECTED = 10
# In simulations half is enough to hold the error rate, and costs next to no power.
_KEPT_VARIANCE = 0.5


def applied_test(measure: Measure, test: Test) -> Test:
    """The papers compare by ranks whatever has one value per experiment."""
    return test if test == "pairs" or measure.is_per_item or measure.is_per_animal else "ranks"


def _only(sample: Sample, pairs: Sequence[str]) -> Sample:
    return {pair: sample[pair] for pair in pairs}


def matched(samples: Sequence[Sample]) -> tuple[list[Sample], bool]:
    """Either the pairs that are in every sample or those that are in one only, whichever are more."""
    shared = [pair for pair in samples[0] if all(pair in sample for sample in samples)]
    own = [[pair for pair in sample if sum(pair in other for other in samples) == 1] for sample in samples]
    paired = bool(shared) and len(shared) >= min(map(len, own))
    return [_only(sample, shared if paired else pairs) for sample, pairs in zip(samples, own, strict=True)], paired


def all_values(sample: Sample) -> Doubles:
    return np.concatenate([np.empty(0), *(pair.values for pair in sample.values())])


def _by_pair(samples: Sequence[Sample]) -> list[dict[str, Doubles]]:
    return [{pair: own.values for pair, own in sample.items()} for sample in samples]


def _units(samples: Sequence[Sample], measure: Measure, test: Test) -> list[Doubles]:
    """The numbers that the test works on."""
    if test not in ("pairs", "ranks"):
        return [all_values(sample) for sample in samples]
    if test == "ranks" or measure.kind != "rate":
        return [pair_means(sample) for sample in samples]
    # The same offset for all, so that silent pairs stay equal however long they were recorded.
    one_in_shortest = max((1 / pair.chances for sample in samples for pair in sample.values()), default=1)
    return [np.log(pair_means(sample) + one_in_shortest) for sample in samples]


def _why_untestable(samples: Sequence[Sample], measure: Measure, units: Sequence[Doubles]) -> str:
    if min(map(len, samples)) < MIN_PAIRS:
        enough = f"with enough {measure.source}" if measure.is_per_item else "with a value"
        return f"fewer than {MIN_PAIRS} pairs {enough}"
    if measure.is_per_item or measure.counts:
        chances = [sum(pair.chances for pair in sample.values()) for sample in samples]
        usual = sum(pair.hits for sample in samples for pair in sample.values()) / (sum(chances) or np.inf)
        if min(chances) * (min(usual, 1 - usual) if measure.kind == "share" else usual) < MIN_EXPECTED:
            return f"too few to count on: under {MIN_EXPECTED} expected on one side"
    return NO_VARIATION if is_constant(np.concatenate(units)) else ""


def _least_variances(samples: Sequence[Sample], measure: Measure) -> Doubles:
    """For each sample, the least variance that its pairs' means are taken to have.

    A few pairs with few calls can all miss a rare kind of call. Their means are then both off and close together, which
    a t test takes for certainty. So a sample keeps a share of the variance that chance alone adds to it, for having
    fewer calls than the sample with the most. With equal numbers of calls that is 0.
    """
    if not measure.is_per_item:
        return np.zeros(len(samples))
    pairs = [pair for sample in samples for pair in sample.values()]
    per_item = sum(pair.scatter for pair in pairs) / sum(len(pair.values) for pair in pairs)
    variances = np.array([np.mean([per_item / len(pair.values) for pair in sample.values()]) for sample in samples])
    return _KEPT_VARIANCE * (variances - variances.min())


def _papers_test(a: Doubles, b: Doubles, test: Test, paired: bool) -> HypothesisTest:
    if test == "pooled-t":
        return from_scipy("Student t, pooled", stats.ttest_ind(b, a))
    if test == "pooled":
        return from_scipy("Mann-Whitney, pooled", stats.mannwhitneyu(b, a))
    if not paired:
        return from_scipy("Mann-Whitney on pairs", stats.mannwhitneyu(b, a))
    return (
        from_scipy("Wilcoxon on pairs", stats.wilcoxon(b, a)) if (a != b).any() else HypothesisTest(flag=NO_VARIATION)
    )


def _reported(outcome: HypothesisTest) -> ResultRow:
    is_sound = outcome.flag or (np.isfinite(outcome.p) and np.isfinite(outcome.statistic))
    return (outcome if is_sound else HypothesisTest(flag=NO_VARIATION))._asdict()


def _n_units(samples: Sequence[Sample], units: Sequence[Doubles], test: Test) -> int:
    return sum(map(len, units)) if test.startswith("pooled") else len(set().union(*samples))


def contrast(a: Sample, b: Sample, measure: Measure, test: Test) -> ResultRow:
    """How `b` differs from `a`, two-sided. Pairs of one name are the same animals."""
    test = applied_test(measure, test)
    on_pairs = test in ("pairs", "ranks")
    samples, paired = matched([a, b]) if on_pairs else ([a, b], False)
    units, values = _units(samples, measure, test), [all_values(sample) for sample in samples]
    means = [mean(side) for side in (map(pair_means, samples) if on_pairs else values)]
    if flag := _why_untestable(samples, measure, units):
        outcome = HypothesisTest(flag=flag)
    elif test == "mixed":
        outcome, fitted = random_intercept_model(_by_pair(samples))
        means = means if fitted is None else list(fitted)
    elif test == "pairs":
        outcome = t_test(units[0], units[1], paired, _least_variances(samples, measure))
    else:
        outcome = _papers_test(units[0], units[1], test, paired)
    if measure.kind == "rate":
        # An interval of logarithms does not belong beside a difference of rates.
        outcome = outcome._replace(ci_low=np.nan, ci_high=np.nan)
    if measure.is_per_item:
        effect = (means[1] - means[0]) / pooled_spread(values)
    else:
        effect = (mean(units[1]) - mean(units[0])) / pooled_spread(units)
    return _reported(outcome) | {
        "n": _n_units(samples, units, test),
        "n_pairs_a": len(samples[0]),
        "n_pairs_b": len(samples[1]),
        "n_values_a": len(values[0]),
        "n_values_b": len(values[1]),
        "mean_a": means[0],
        "mean_b": means[1],
        "difference": means[1] - means[0],
        "effect": effect,
    }


def overall(samples: Sequence[Sample], measure: Measure, test: Test) -> ResultRow:
    """Whether three or more levels differ at all. The effect is eta squared."""
    test, paired = applied_test(measure, test), False
    if test == "pairs":
        samples, paired = matched(samples)
    units = _units(samples, measure, test)
    if flag := _why_untestable(samples, measure, units):
        return _reported(HypothesisTest(flag=flag)) | {"n": _n_units(samples, units, test), "effect": np.nan}
    if test == "pairs":
        least = _least_variances(samples, measure)
        outcome = repeated_anova(np.array(units), least) if paired else welch_anova(units, least)
    elif test == "mixed":
        outcome = random_intercept_model(_by_pair(samples))[0]
    else:
        name = "Kruskal-Wallis on pairs" if test == "ranks" else "Kruskal-Wallis, pooled"
        outcome = from_scipy(name, stats.kruskal(*units))._replace(df=len(units) - 1)
    together = np.concatenate(units)
    effect = 1 - sum(side.var() * len(side) for side in units) / (together.var() * len(together))
    return _reported(outcome) | {"n": _n_units(samples, units, test), "effect": effect}
