"""Every table and figure of a study."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from usvnet.stats.compare.analyses import Cells, Tester
from usvnet.stats.compare.components import COMPONENTS, add_components
from usvnet.stats.compare.design import Comparison, Plan, comparisons, levels_of, split
from usvnet.stats.compare.measures import (
    BEHAVIOUR,
    BURST_TRAITS,
    CALLING,
    CLASSES,
    INTERVAL,
    RATES,
    TRAITS,
    WHOLE,
    Experiment,
    Measure,
    gather,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]
# The paper's range.
_INTERVAL_EDGES_MS = np.arange(0, 2001, 20)


class Picture(NamedTuple):
    name: str
    heading: str
    draw: Callable[[], "Figure"]
    has_tests: bool = True


@dataclass(frozen=True)
class Analysis:
    """A study as it is analysed.

    Attributes:
        experiments: All of them.
        plans: The factors to compare. The first also says which experiments are alike when contexts are compared.
        contexts: The events to use.
        shapes: A share for each shape.
        clusters: A share for each cluster, if the runs have one repertoire.
    """

    experiments: Sequence[Experiment]
    plans: Sequence[Plan]
    contexts: Sequence[str]
    shapes: Sequence[Measure]
    clusters: Sequence[Measure]

    @property
    def comparisons(self) -> list[Comparison]:
        return [each for plan in self.plans for each in comparisons(self.experiments, plan)]

    @property
    def cells(self) -> Cells:
        return split(self.experiments, [self.plans[0].factor, *self.plans[0].within] if self.plans else [])

    @property
    def overall_measures(self) -> dict[str, Sequence[Measure]]:
        shares = {"shapes": (*self.shapes, *CLASSES), "clusters": self.clusters}
        return {"rates": RATES, "traits": TRAITS, "bursts": BURST_TRAITS, **shares, "components": COMPONENTS}

    @property
    def context_measures(self) -> dict[str, Sequence[Measure]]:
        of_calls = {name: self.overall_measures[name] for name in ("traits", "bursts", "shapes", "clusters")}
        by_context = {f"{name}_by_context": measures for name, measures in of_calls.items()}
        return {"behaviour": BEHAVIOUR, "calling_by_context": CALLING, **by_context}

    @property
    def between_context_measures(self) -> dict[str, Sequence[Measure]]:
        return {f"{name}_between_contexts": self.overall_measures[name] for name in ("traits", "bursts", "shapes")}


def _intervals(cells: Cells, min_calls: int) -> pd.DataFrame:
    """Each pair counts alike, however much it calls."""
    rows = []
    for within, experiments in cells.items():
        sample = gather(experiments, INTERVAL, WHOLE, min_calls)
        counts = [np.histogram(pair.values, _INTERVAL_EDGES_MS)[0] for pair in sample.values()]
        if shares := [own / own.sum() for own in counts if own.any()]:
            bins = zip(_INTERVAL_EDGES_MS[:-1], _INTERVAL_EDGES_MS[1:], np.mean(shares, axis=0), strict=True)
            rows += [(within, len(shares), *each) for each in bins]
    return pd.DataFrame(rows, columns=["within", "n", "from_ms", "to_ms", "share"])


def _stacked(tables: Tables) -> pd.DataFrame:
    filled = {name: table for name, table in tables.items() if len(table)}
    return pd.concat(filled, names=["table"]).reset_index("table").reset_index(drop=True) if filled else pd.DataFrame()


def make_tables(analysis: Analysis, tester: Tester, advance: Callable[[float], None]) -> Tables:
    """By name, less those with no row. `advance` is told the share of the work that each step was."""
    loadings = add_components(analysis.experiments)
    tables, values, overall, planned = {}, {}, {}, analysis.comparisons
    steps = [(name, measures, [WHOLE]) for name, measures in analysis.overall_measures.items()]
    steps += [(name, measures, list(analysis.contexts)) for name, measures in analysis.context_measures.items()]
    step = 1 / (len(steps) + len(analysis.between_context_measures) + 1)
    for name, measures, contexts in steps:
        tables[name] = tester.between_levels(planned, measures, contexts)
        values[name] = tester.pair_values(planned, measures, contexts)
        overall[name] = tester.among_levels(planned, measures, contexts)
        advance(step)
    for name, measures in analysis.between_context_measures.items():
        tables[name] = tester.between_contexts(analysis.cells, measures, analysis.contexts)
        advance(step)
    tables["context_interactions"] = tester.context_interactions(planned, TRAITS, analysis.contexts)
    advance(step)
    tables |= {"overall": _stacked(overall), "pair_values": _stacked(values), "pca": loadings}
    tables["intervals"] = _intervals(analysis.cells, tester.min_calls)
    return {name: table for name, table in tables.items() if len(table)}


def _mean_scores(cells: Cells) -> pd.DataFrame:
    scores = [
        pd.DataFrame({name: each.observations["calls"].values(name) for name in ("pc1", "pc2")}).mean().to_dict()
        | {"cell": cell}
        for cell, experiments in cells.items()
        for each in experiments
    ]
    return pd.DataFrame(scores)


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _level_pictures(analysis: Analysis, tables: Tables) -> Iterator[Picture]:
    from usvnet.stats.compare import drawing

    for name, measures in (analysis.overall_measures | analysis.context_measures).items():
        for factor, tests in tables[name].groupby("factor", sort=False) if name in tables else []:
            if name in analysis.context_measures and measures[0].is_per_item:
                draw = partial(drawing.levels_by_context, tests, measures, analysis.contexts)
            elif "pair_values" in tables:
                values = tables["pair_values"]
                values = values[(values.table == name) & (values.factor == factor)]
                draw = partial(drawing.dots, values, tests, measures, levels_of(analysis.experiments, factor))
            else:
                continue
            yield Picture(f"{name}-{factor}", f"{_title(name)}, by {factor}", draw)


def _context_pictures(analysis: Analysis, tables: Tables) -> Iterator[Picture]:
    """Numbered, as the names of levels may not be fit for a file."""
    from usvnet.stats.compare.drawing import context_by_context

    for name, measures in analysis.between_context_measures.items():
        parts = tables[name].groupby("within", sort=False) if name in tables else []
        for number, (within, tests) in enumerate(parts, 1):
            heading = (
                f"{_title(name)}{within and f' ({within})'}\nRed: higher in the row's context than in the column's"
            )
            draw = partial(context_by_context, tests, measures, analysis.contexts, "b", "a")
            yield Picture(f"{name}-{number}", heading, draw)
    name = "context_interactions"
    parts = tables[name].groupby(["within", "a", "b"], sort=False) if name in tables else []
    for number, ((within, a, b), tests) in enumerate(parts, 1):
        heading = (
            f"Change from the column's context to the row's{within and f' ({within})'}\nRed: higher in {b} than {a}"
        )
        draw = partial(context_by_context, tests, TRAITS, analysis.contexts, "context", "baseline")
        yield Picture(f"{name}-{number}", heading, draw)


def pictures(analysis: Analysis, tables: Tables) -> Iterator[Picture]:
    from usvnet.stats.compare import drawing

    yield from _level_pictures(analysis, tables)
    yield from _context_pictures(analysis, tables)
    if "pca" in tables:
        draw = partial(drawing.principal_components, tables["pca"], _mean_scores(analysis.cells), COMPONENTS)
        yield Picture("pca", "Principal components of the call traits", draw, has_tests=False)
    if "intervals" in tables:
        draw = partial(drawing.interval_distributions, tables["intervals"])
        yield Picture("intervals", "Intervals between calls", draw, has_tests=False)
