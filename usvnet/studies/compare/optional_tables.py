"""The tables of the optional measures, other than those that set one level against another."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from usvnet.stats.descriptive import mean, pooled_spread
from usvnet.stats.groups import NO_VARIATION, HypothesisTest, covariate_tests
from usvnet.studies.compare.design import Comparison
from usvnet.studies.compare.inference import MIN_PAIRS, ResultRow, all_values, contrast, matched
from usvnet.studies.compare.measures import CHANGE, TRAITS, WHOLE, Measure, Sample, gather, pair_means, pair_values
from usvnet.studies.compare.optional_measures import BODY_SURFACE, POWER_SLOPE, OptionalMeasures, night_contrasts
from usvnet.studies.compare.tables import CONTRAST_COLUMNS, WHERE_COLUMNS, Cells, ComparedStudy, Tester, listed_values

POWER = next(trait for trait in TRAITS if trait.name == "mean_power_db")
SIDES_OF_CONTEXT = "outside it", "in it"
# Rows of tests, and the samples behind them by where they belong.
_Tested = tuple[list[ResultRow], list[tuple[ResultRow, dict[str, Sample]]]]


def _between_nights(tester: Tester, cells: Cells, measures: Sequence[Measure], periods: Sequence[str]) -> _Tested:
    rows, found = [], []
    for (within, experiments), measure in product(cells.items(), measures):
        where = {"factor": "night", "within": within, "context": WHOLE, "measure": measure.name}
        samples = {period: gather(experiments, measure, period, tester.min_calls) for period in periods}
        rows += [
            where | {"a": a, "b": b} | contrast(samples[a], samples[b], measure, tester.test)
            for a, b in night_contrasts(periods)
        ]
        found.append((where, samples))
    return rows, found


def against_zero(
    tester: Tester, cells: Cells, factor: str, measures: Sequence[Measure], contexts: Sequence[str]
) -> _Tested:
    """Whether the pairs' means centre on 0. `effect` is in standard deviations of the bursts, or else of the pairs."""
    rows, found = [], []
    for (within, experiments), context, measure in product(cells.items(), contexts, measures):
        where = {"factor": factor, "within": within, "context": context, "measure": measure.name}
        sample = gather(experiments, measure, context, tester.min_calls)
        means = pair_means(sample)
        none, own = (
            {pair: pair_values(np.array([value])) for pair, value in zip(sample, values, strict=True)}
            for values in (0 * means, means)
        )
        spread = pooled_spread([all_values(sample) if measure.is_per_item else means])
        effect = mean(means) / spread
        rows.append(where | {"a": "none", "b": "found"} | contrast(none, own, CHANGE, tester.test) | {"effect": effect})
        found.append((where, {"found": sample}))
    return rows, found


def _styles_in_contexts(tester: Tester, cells: Cells, styles: Sequence[Measure], contexts: Sequence[str]) -> _Tested:
    rows, (a, b) = [], SIDES_OF_CONTEXT
    for (within, experiments), context, style in product(cells.items(), contexts, styles):
        outside, inside = (
            gather(experiments, own, context, tester.min_calls)
            for own in (replace(style, source="other bursts"), style)
        )
        where = {"factor": "context", "within": within, "context": context, "measure": style.name, "a": a, "b": b}
        rows.append(where | contrast(outside, inside, style, tester.test))
    return rows, []


def power_and_surface(comparison: Comparison, level: str, min_calls: int) -> tuple[Sample, Sample]:
    """The mean power and the body surface of the pairs that have both, from the sessions that have both."""
    experiments = [
        each
        for each in comparison.levels[level]
        if all(np.isfinite(each.observations[one.source].values(one.name)).any() for one in (POWER, BODY_SURFACE))
    ]
    powers, surfaces = (gather(experiments, measure, WHOLE, min_calls) for measure in (POWER, BODY_SURFACE))
    return powers, {pair: surfaces[pair] for pair in powers}


def _power_by_body_surface(tester: Tester, comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """One value per pair, under every `test`: a cage has one size, however many calls it has."""
    rows = []
    for each in comparisons:
        samples = {level: power_and_surface(each, level, tester.min_calls) for level in each.levels}
        for a, b in combinations(each.levels, 2):
            powers, paired = matched([samples[a][0], samples[b][0]])
            surfaces = [
                {pair: samples[level][1][pair] for pair in own} for level, own in zip((a, b), powers, strict=True)
            ]
            x, y = ([pair_means(own) for own in sides] for sides in (surfaces, powers))
            # The same pairs in both levels give one difference each, and a line takes two of those.
            if min(map(len, x)) < (least := MIN_PAIRS + paired):
                outcomes = [
                    (np.nan, HypothesisTest(flag=f"fewer than {least} pairs with calls and a body surface"))
                ] * 2
            else:
                outcomes = covariate_tests(x, y, paired) or [(np.nan, HypothesisTest(flag=NO_VARIATION))] * 2
            where = {"factor": each.factor, "within": each.within, "a": a, "b": b, "n": len({*powers[0], *powers[1]})}
            for measure, (estimate, outcome) in zip(("db_at_equal_surface", "db_per_cm2"), outcomes, strict=True):
                rows.append(where | {"measure": measure, "estimate": estimate} | outcome._asdict())
    columns = ["factor", "within", "measure", "a", "b", "n", "estimate", "ci_low", "ci_high"]
    return tester.table(rows, [*columns, "p", "p_corrected", "n_tests", "test", "statistic", "df", "flag"])


def _rates_in_bins(timeline: pd.DataFrame, borders_s: np.ndarray) -> pd.DataFrame:
    """An experiment's own bins may be narrower. One across a border is shared out evenly."""
    own_s = np.append(timeline.start_s, timeline.end_s.iloc[-1]) - timeline.start_s.iloc[0]
    timeline = timeline.assign(tracked_s=timeline.observed_s.where(timeline.distance_m.notna())).fillna(0)
    metres, tracked_s, calls, observed_s = (
        np.diff(np.interp(borders_s, own_s, np.append(0, timeline[name].cumsum())))
        for name in ("distance_m", "tracked_s", "n_calls", "observed_s")
    )
    rates = {"distance_m_per_min": (metres, tracked_s), "calls_per_min": (calls, observed_s)}
    return pd.DataFrame(
        {name: 60 * amount / np.where(time_s > 0, time_s, np.nan) for name, (amount, time_s) in rates.items()}
    )


def _activity(cells: Cells, optional: OptionalMeasures) -> pd.DataFrame:
    """The mean of the pairs' distance and call rate, by the time since each experiment's first bin."""
    bin_s = max(own.end_s.iloc[0] - own.start_s.iloc[0] for own in optional.timelines.values())
    length_s = max(own.end_s.iloc[-1] - own.start_s.iloc[0] for own in optional.timelines.values())
    borders_s, tables = np.round(bin_s * np.arange(np.ceil(round(length_s / bin_s, 6)) + 1), 6), []
    for within, experiments in cells.items():
        rates = [
            _rates_in_bins(optional.timelines[each], borders_s).assign(pair=each.pair)
            for each in experiments
            if each in optional.timelines
        ]
        if rates:
            by_bin = pd.concat(rates).rename_axis("bin").groupby(["bin", "pair"]).mean().groupby("bin")
            table = pd.DataFrame(
                {"within": within, "start_s": borders_s[:-1], "end_s": borders_s[1:], "n": by_bin.calls_per_min.count()}
            )
            tables.append(table.join(by_bin.mean()).join(by_bin.sem().add_suffix("_sem")))
    return pd.concat(tables, ignore_index=True)


def optional_tests(
    analysis: ComparedStudy, optional: OptionalMeasures, tester: Tester
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """The tables by name, and for some of them the pairs' values."""
    cells, planned, tested = analysis.cells, optional.between_levels, dict[str, _Tested]()
    if "nights" in planned:
        tested["between_nights"] = _between_nights(tester, cells, *planned["nights"])
    if "power_at_equal_distance" in planned:
        tested["power_by_distance"] = against_zero(tester, cells, "distance", [POWER_SLOPE], [WHOLE])
    for name in (name for name in ("long_burst_trends", "short_burst_trends") if name in planned):
        tested[f"{name}_per_group"] = against_zero(tester, cells, "trend", *planned[name])
    if "burst_styles" in planned:
        tested["burst_styles_in_contexts"] = _styles_in_contexts(
            tester, cells, planned["burst_styles"][0], analysis.contexts
        )
    tables = {name: tester.table(rows, [*WHERE_COLUMNS, *CONTRAST_COLUMNS]) for name, (rows, _) in tested.items()}
    if "body_surface" in planned:
        tables["power_by_body_surface"] = _power_by_body_surface(tester, analysis.comparisons)
    if optional.timelines:
        tables["activity"] = _activity(cells, optional)
    if optional.animal_values:
        tables["animal_values"] = pd.concat(optional.animal_values, ignore_index=True)
    tables["not_made"] = pd.DataFrame(optional.not_made.items(), columns=["analysis", "reason"])
    return tables, {name: listed_values(found) for name, (_, found) in tested.items()}
