"""The tables of `compare`: tests between levels, among levels, between contexts, and of both at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np
import pandas as pd

from usvnet.stats.descriptive import pooled_spread
from usvnet.stats.significance import corrected
from usvnet.stats.traits import INTERVAL_EDGES_MS, MOVING_PATTERNS
from usvnet.studies.compare.design import Comparison, ComparisonPlan, comparisons, confounders, split
from usvnet.studies.compare.inference import ResultRow, Test, all_values, contrast, overall
from usvnet.studies.compare.measures import (
    BEHAVIOUR,
    BURST_MEASURES,
    CALLING,
    CHANGE,
    CLASSES,
    COMPONENTS,
    DISTANCE,
    INTERVAL,
    RATES,
    SIDES_OF_CALLING,
    WHOLE,
    WITH_CALLS,
    Measure,
    MeasuredExperiment,
    Sample,
    add_components,
    gather,
    pair_values,
)

_RESULT = ["effect", "p", "p_corrected", "n_tests", "test", "statistic", "df", "flag"]
_SIZES = ["n", "n_pairs_a", "n_pairs_b", "n_values_a", "n_values_b"]
CONTRAST_COLUMNS = ["measure", "a", "b", *_SIZES, "mean_a", "mean_b", "difference", "ci_low", "ci_high", *_RESULT]
WHERE_COLUMNS = ["factor", "within", "context"]

# Experiments that are alike in every factor of the first plan, by a label such as `sex=F, age=3 months`.
Cells = dict[str, list[MeasuredExperiment]]


@dataclass(frozen=True)
class Tester:
    """Makes tables of tests, all with one kind of test, one correction and one least number of calls per pair."""

    test: Test
    correction: str
    min_calls: int

    def table(self, rows: list[ResultRow], columns: list[str]) -> pd.DataFrame:
        """One table's tests of one factor are a family."""
        table = pd.DataFrame(rows, columns=columns)
        families = table.p.astype(float).groupby(table.factor)
        table["p_corrected"] = families.transform(lambda p: corrected(p, self.correction))
        table["n_tests"] = families.transform("count")
        return table

    def _samples(
        self, comparisons: Sequence[Comparison], measures: Sequence[Measure], contexts: Sequence[str]
    ) -> Iterator[tuple[ResultRow, Comparison, Measure, dict[str, Sample]]]:
        for each, context, measure in product(comparisons, contexts, measures):
            where = {"factor": each.factor, "within": each.within, "context": context, "measure": measure.name}
            samples = {level: gather(own, measure, context, self.min_calls) for level, own in each.levels.items()}
            yield where, each, measure, samples

    def pair_values(
        self, comparisons: Sequence[Comparison], measures: Sequence[Measure], contexts: Sequence[str] = (WHOLE,)
    ) -> pd.DataFrame:
        """The one number per pair and level behind each test and each dot."""
        return listed_values(
            (where, samples) for where, _, _, samples in self._samples(comparisons, measures, contexts)
        )

    def between_levels(
        self, comparisons: Sequence[Comparison], measures: Sequence[Measure], contexts: Sequence[str] = (WHOLE,)
    ) -> pd.DataFrame:
        """Each level against each other."""
        rows = [
            where | _sides(each, a, b) | contrast(samples[a], samples[b], measure, self.test)
            for where, each, measure, samples in self._samples(comparisons, measures, contexts)
            for a, b in combinations(samples, 2)
        ]
        return self.table(rows, [*WHERE_COLUMNS, *CONTRAST_COLUMNS, "also_differs"])

    def among_levels(
        self, comparisons: Sequence[Comparison], measures: Sequence[Measure], contexts: Sequence[str] = (WHOLE,)
    ) -> pd.DataFrame:
        """One test of all levels, for the comparisons that have three or more."""
        of_many = [each for each in comparisons if len(each.levels) > 2]
        rows = [
            where | overall(list(samples.values()), measure, self.test)
            for where, _, measure, samples in self._samples(of_many, measures, contexts)
        ]
        return self.table(rows, [*WHERE_COLUMNS, "measure", "n", *_RESULT])

    def between_contexts(self, cells: Cells, measures: Sequence[Measure], contexts: Sequence[str]) -> pd.DataFrame:
        """Each context against each other, within each set of like experiments."""
        rows = []
        for (within, experiments), measure in product(cells.items(), measures):
            # Contexts share their bursts, so what sets one burst apart largely cancels between them.
            samples = {
                context: gather(experiments, measure, context, self.min_calls, by_burst=False) for context in contexts
            }
            rows += [
                {"factor": "context", "within": within, "measure": measure.name, "a": a, "b": b}
                | contrast(samples[a], samples[b], measure, self.test)
                for a, b in combinations(contexts, 2)
            ]
        return self.table(rows, ["factor", "within", *CONTRAST_COLUMNS])

    def context_interactions(
        self, comparisons: Sequence[Comparison], measures: Sequence[Measure], contexts: Sequence[str]
    ) -> pd.DataFrame:
        """Whether a trait's change from a `baseline` context to another differs between two levels."""
        rows = []
        for each, measure in product(comparisons, measures):
            samples = {
                (level, context): gather(own, measure, context, self.min_calls)
                for (level, own), context in product(each.levels.items(), contexts)
            }
            spread = pooled_spread(map(all_values, samples.values()))
            for (a, b), (baseline, context) in product(combinations(each.levels, 2), combinations(contexts, 2)):
                changes = [_changes(samples[level, baseline], samples[level, context]) for level in (a, b)]
                where = {"factor": each.factor, "within": each.within, "context": context, "baseline": baseline}
                result = contrast(changes[0], changes[1], CHANGE, self.test)
                # On the scale of the other maps, the calls' own.
                result["effect"] = result["difference"] / spread
                rows.append(where | {"measure": measure.name} | _sides(each, a, b) | result)
        return self.table(rows, [*WHERE_COLUMNS, "baseline", *CONTRAST_COLUMNS, "also_differs"])

    def with_calls(self, cells: Cells, contexts: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Whether events are longer and faster when they hold calls: the tests, and the pairs' values.

        Long events hold calls more often by chance, so the default sets each pair's effect against its shuffles'.
        """
        sides, found = SIDES_OF_CALLING[self.test != "pairs"], []
        for (within, experiments), context, measure in product(cells.items(), contexts, WITH_CALLS):
            where = {"factor": "calls", "within": within, "context": context, "measure": measure.name}
            samples = {
                side: gather(experiments, replace(measure, name=f"{measure.name} {column}"), context, self.min_calls)
                for side, column in sides.items()
            }
            found.append((where, samples))
        values, (a, b) = listed_values(found), sides
        rows = [
            where | {"a": a, "b": b} | contrast(samples[a], samples[b], CHANGE, self.test)
            for where, samples in found
            if where["measure"] in set(values.measure.unique())
        ]
        return self.table(rows, [*WHERE_COLUMNS, *CONTRAST_COLUMNS]), values


def listed_values(found: Iterable[tuple[ResultRow, dict[str, Sample]]]) -> pd.DataFrame:
    rows = [
        where | {"level": level, "pair": pair, "n": len(own.values), "value": own.mean}
        for where, samples in found
        for level, sample in samples.items()
        for pair, own in sample.items()
    ]
    return pd.DataFrame(rows, columns=[*WHERE_COLUMNS, "measure", "level", "pair", "n", "value"])


def _sides(comparison: Comparison, a: str, b: str) -> ResultRow:
    others = confounders(comparison.factor, [comparison.levels[a], comparison.levels[b]])
    return {"a": a, "b": b, "also_differs": ", ".join(others)}


def _changes(before: Sample, after: Sample) -> Sample:
    return {pair: pair_values(np.array([after[pair].mean - own.mean])) for pair, own in before.items() if pair in after}


@dataclass(frozen=True)
class ComparedStudy:
    """A study as it is analysed.

    Attributes:
        experiments: All of them.
        plans: The factors to compare. The first also says which experiments are alike when contexts are compared.
        contexts: The events to use.
        traits: The call traits to test.
        shapes: A share for each shape.
        clusters: A share for each cluster, if the runs have one repertoire.
        types: A share for each call type, if all the runs have the same.
        optional: More for `between_levels`, where the links allow.
    """

    experiments: Sequence[MeasuredExperiment]
    plans: Sequence[ComparisonPlan]
    contexts: Sequence[str]
    traits: Sequence[Measure]
    shapes: Sequence[Measure]
    clusters: Sequence[Measure]
    types: Sequence[Measure] = ()
    optional: Mapping[str, tuple[Sequence[Measure], Sequence[str]]] = field(default_factory=dict)

    @property
    def comparisons(self) -> list[Comparison]:
        return [each for plan in self.plans for each in comparisons(self.experiments, plan)]

    @property
    def cells(self) -> Cells:
        return split(self.experiments, [self.plans[0].factor, *self.plans[0].within] if self.plans else [])

    @property
    def of_calls(self) -> dict[str, Sequence[Measure]]:
        return {"traits": self.traits, "bursts": BURST_MEASURES, "shapes": (*self.shapes, *CLASSES)}

    @property
    def between_levels(self) -> dict[str, tuple[Sequence[Measure], Sequence[str]]]:
        """By the name of its table, what is compared and in which contexts."""
        of_calls = self.of_calls | {"clusters": self.clusters, "types": self.types}
        whole = {"rates": RATES, **of_calls, "components": COMPONENTS, "distance": DISTANCE}
        in_events: dict[str, Sequence[Measure]] = {"behaviour": BEHAVIOUR, "calling_by_context": CALLING}
        in_events |= {f"{name}_by_context": measures for name, measures in of_calls.items()}
        intonations = [replace(trait, source="long bursts", kind="share") for trait in self.traits]
        return (
            {name: (measures, [WHOLE]) for name, measures in whole.items()}
            | {name: (measures, self.contexts) for name, measures in in_events.items()}
            | {"intonation": (intonations, MOVING_PATTERNS)}
            | dict(self.optional)
        )


def _intervals(cells: Cells, min_calls: int) -> pd.DataFrame:
    """Each pair counts alike, however much it calls."""
    rows = []
    for within, experiments in cells.items():
        sample = gather(experiments, INTERVAL, WHOLE, min_calls)
        counts = [np.histogram(pair.values, INTERVAL_EDGES_MS)[0] for pair in sample.values()]
        if shares := [own / own.sum() for own in counts if own.any()]:
            bins = zip(INTERVAL_EDGES_MS[:-1], INTERVAL_EDGES_MS[1:], np.mean(shares, axis=0), strict=True)
            rows += [(within, len(shares), *each) for each in bins]
    return pd.DataFrame(rows, columns=["within", "n", "from_ms", "to_ms", "share"])


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    return pd.concat(filled, names=["table"]).reset_index("table").reset_index(drop=True) if filled else pd.DataFrame()


def make_tables(
    analysis: ComparedStudy, tester: Tester, more_values: Mapping[str, pd.DataFrame], advance: Callable[[float], None]
) -> dict[str, pd.DataFrame]:
    """By name, less those with no row.

    `more_values` join `pair_values`, by their table. `advance` is told the share of the work that each step was.
    """
    loadings = add_components(analysis.experiments)
    tables, values, of_all, planned = {}, {}, {}, analysis.comparisons
    step = 1 / (len(analysis.between_levels) + len(analysis.of_calls) + 1)
    for name, (measures, contexts) in analysis.between_levels.items():
        values[name] = tester.pair_values(planned, measures, contexts)
        # Many studies have no speeds, or no long bursts. Any other lack of values is shown, by flags.
        if len(values[name]) or name not in ("distance", "intonation"):
            tables[name] = tester.between_levels(planned, measures, contexts)
            of_all[name] = tester.among_levels(planned, measures, contexts)
        advance(step)
    for name, measures in analysis.of_calls.items():
        tables[f"{name}_between_contexts"] = tester.between_contexts(analysis.cells, measures, analysis.contexts)
        advance(step)
    tables["context_interactions"] = tester.context_interactions(planned, analysis.traits, analysis.contexts)
    tables["with_calls"], values["with_calls"] = tester.with_calls(analysis.cells, analysis.contexts)
    advance(step)
    tables |= {"overall": _stacked(of_all), "pair_values": _stacked(values | dict(more_values)), "pca": loadings}
    tables["intervals"] = _intervals(analysis.cells, tester.min_calls)
    return {name: table for name, table in tables.items() if len(table)}
