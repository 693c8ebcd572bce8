"""Which figures `compare` draws from its tables, and saving them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from usvnet._util.figures import fix_layout, plain, save_figure
from usvnet._util.progress import progress_bar
from usvnet.stats.significance import CORRECTION_NAMES
from usvnet.studies.compare import drawing, optional_drawing
from usvnet.studies.compare.design import levels_of
from usvnet.studies.compare.inference import applied_test
from usvnet.studies.compare.measures import CHANGE, COMPONENTS, SIDES_OF_CALLING, WHOLE, WITH_CALLS, Measure, gather
from usvnet.studies.compare.optional_measures import POWER_SLOPE
from usvnet.studies.compare.optional_tables import power_and_surface
from usvnet.studies.compare.study_file import StudyFile
from usvnet.studies.compare.tables import Cells, ComparedStudy

_TEST_NAMES = {
    "pairs": "t tests, one value per pair",
    "ranks": "Rank tests, one value per pair",
    "mixed": "Mixed models (Wald)",
    "pooled": "Mann-Whitney tests, pooled",
    "pooled-t": "t tests, pooled",
}


class PlannedFigure(NamedTuple):
    """A figure that is yet to be drawn. `tested` is one of the measures whose tests it shows."""

    name: str
    heading: str
    draw: Callable[[], Figure]
    tested: Measure | None = None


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


def _values_of(tables: dict[str, pd.DataFrame], name: str, factor: str) -> pd.DataFrame:
    values = tables.get("pair_values", pd.DataFrame(columns=["table", "factor"]))
    return values[(values.table == name) & (values.factor == factor)]


def _animal_dots(analysis: ComparedStudy, name: str, factor: str) -> pd.DataFrame:
    """Like `pair_values`, but with a row for each animal."""
    rows = [
        (each.within, context, measure.name, level, pair, value)
        for each, measure, context in product(analysis.comparisons, *analysis.between_levels[name])
        if each.factor == factor
        for level, experiments in each.levels.items()
        for pair, own in gather(experiments, measure, context, 1).items()
        for value in own.values
    ]
    return pd.DataFrame(rows, columns=["within", "context", "measure", "level", "pair", "value"])


def _style_figures(
    analysis: ComparedStudy, values: pd.DataFrame, tests: pd.DataFrame, factor: str
) -> Iterator[PlannedFigure]:
    measures, levels = analysis.between_levels["burst_styles"][0], levels_of(analysis.experiments, factor)
    for number, (within, own) in enumerate(values.groupby("within", sort=False), 1):
        draw = partial(optional_drawing.styles, own, tests[tests.within == within], measures, levels)
        heading = f"The commonest styles of long bursts, by {factor}{within and f' ({within})'}"
        yield PlannedFigure(f"burst_styles-{factor}" + f"-{number}" * (number > 1), heading, draw, measures[0])


def _level_figures(analysis: ComparedStudy, tables: dict[str, pd.DataFrame]) -> Iterator[PlannedFigure]:
    for name, (measures, contexts) in analysis.between_levels.items():
        for factor, tests in tables[name].groupby("factor", sort=False) if name in tables else []:
            values, is_map = _values_of(tables, name, factor), WHOLE not in contexts and measures[0].is_per_item
            if values.empty or (is_map and tests.p.isna().all()):
                continue
            if name == "burst_styles":
                yield from _style_figures(analysis, values, tests, str(factor))
                continue
            if measures[0].is_per_animal:
                values = _animal_dots(analysis, name, str(factor))
            if is_map:
                draw = partial(drawing.levels_by_context, tests, measures, contexts)
            else:
                draw = partial(drawing.dots, values, tests, measures, levels_of(analysis.experiments, factor))
            yield PlannedFigure(f"{name}-{factor}", f"{_title(name)}, by {factor}", draw, measures[0])


def _with_calls_figure(tables: dict[str, pd.DataFrame]) -> PlannedFigure:
    tests, values = tables["with_calls"], _values_of(tables, "with_calls", "calls")
    sides, measures = [tests.a[0], tests.b[0]], [each for each in WITH_CALLS if each.name in set(tests.measure)]
    if sides == list(SIDES_OF_CALLING[0]):
        measures = [replace(each, label=f"{each.short_label} (rank-biserial r)") for each in measures]
    draw = partial(drawing.dots, values, tests, measures, sides)
    return PlannedFigure("with_calls", "Events with calls against those without", draw, CHANGE)


def _tested_parts(tables: dict[str, pd.DataFrame], name: str, keys: list[str]) -> list[tuple[int, tuple, pd.DataFrame]]:
    parts = tables[name].groupby(keys, sort=False) if name in tables else []
    return [(number, key, tests) for number, (key, tests) in enumerate(parts, 1) if tests.p.notna().any()]


def _context_figures(analysis: ComparedStudy, tables: dict[str, pd.DataFrame]) -> Iterator[PlannedFigure]:
    """Numbered, as the names of levels may not be fit for a file."""
    for kind, measures in analysis.of_calls.items():
        name = f"{kind}_between_contexts"
        for number, (within,), tests in _tested_parts(tables, name, ["within"]):
            heading = (
                f"{_title(name)}{within and f' ({within})'}\nRed: higher in the row's context than in the column's"
            )
            draw = partial(drawing.context_by_context, tests, measures, analysis.contexts, "b", "a")
            yield PlannedFigure(f"{name}-{number}", heading, draw, measures[0])
    name = "context_interactions"
    for number, (within, a, b), tests in _tested_parts(tables, name, ["within", "a", "b"]):
        heading = (
            f"Change from the column's context to the row's{within and f' ({within})'}\nRed: higher in {b} than {a}"
        )
        draw = partial(drawing.context_by_context, tests, analysis.traits, analysis.contexts, "context", "baseline")
        yield PlannedFigure(f"{name}-{number}", heading, draw, CHANGE)


def _within_group_figures(analysis: ComparedStudy, tables: dict[str, pd.DataFrame]) -> Iterator[PlannedFigure]:
    """Those of the optional measures."""
    if "between_nights" in tables:
        values, tests = _values_of(tables, "between_nights", "night"), tables["between_nights"]
        measures, periods = analysis.between_levels["nights"]
        draw = partial(drawing.dots, values, tests, measures, list(periods))
        yield PlannedFigure("between_nights", "Each night against the first, and night against day", draw, measures[0])
    if "power_by_distance" in tables and len(values := _values_of(tables, "power_by_distance", "distance")):
        draw = partial(drawing.dots, values, tables["power_by_distance"], [POWER_SLOPE], ["found"])
        yield PlannedFigure("power_by_distance", "Call power against distance to the microphone", draw, CHANGE)
    maps = {
        "long_burst_trends_per_group": ("long_burst_trends", "Trends along long bursts\nRed: rises. Blue: falls"),
        "short_burst_trends_per_group": (
            "short_burst_trends",
            "Trends along short bursts\nRed: rises. Blue: falls",
        ),
        "burst_styles_in_contexts": (
            "burst_styles",
            "Styles of long bursts\nRed: commoner in the event than outside it",
        ),
    }
    for name, (source, heading) in maps.items():
        if name in tables and (tests := tables[name]).p.notna().any():
            measures = analysis.between_levels[source][0]
            draw = partial(drawing.levels_by_context, tests, measures, list(tests.context.unique()), name_sides=False)
            yield PlannedFigure(name, heading, draw, measures[0] if source == "burst_styles" else CHANGE)
    if "activity" in tables:
        yield PlannedFigure(
            "activity", "Distance and calls over time", partial(optional_drawing.activity, tables["activity"])
        )


def _surface_figures(analysis: ComparedStudy, tests: pd.DataFrame, min_calls: int) -> Iterator[PlannedFigure]:
    for factor, own in tests.groupby("factor", sort=False):
        strata = {
            each.within: {level: power_and_surface(each, level, min_calls) for level in each.levels}
            for each in analysis.comparisons
            if each.factor == factor
        }
        draw = partial(
            optional_drawing.power_against_surface, strata, own, levels_of(analysis.experiments, str(factor))
        )
        yield PlannedFigure(f"power_by_body_surface-{factor}", f"Call power against body surface, by {factor}", draw)


def planned_figures(
    analysis: ComparedStudy, tables: dict[str, pd.DataFrame], min_calls: int
) -> Iterator[PlannedFigure]:
    yield from _within_group_figures(analysis, tables)
    if "power_by_body_surface" in tables:
        yield from _surface_figures(analysis, tables["power_by_body_surface"], min_calls)
    yield from _level_figures(analysis, tables)
    yield from _context_figures(analysis, tables)
    if "with_calls" in tables:
        yield _with_calls_figure(tables)
    if "pca" in tables:
        draw = partial(drawing.principal_components, tables["pca"], _mean_scores(analysis.cells), COMPONENTS)
        yield PlannedFigure("pca", "Principal components of the call traits", draw)
    if "intervals" in tables:
        draw = partial(drawing.interval_distributions, tables["intervals"])
        yield PlannedFigure("intervals", "Intervals between calls", draw)


def _method(each: PlannedFigure, study: StudyFile) -> str:
    if each.tested is None:
        return ""
    return f"{_TEST_NAMES[applied_test(each.tested, study.test)]}, {CORRECTION_NAMES[study.correction]} correction"


def write_figures(planned: Sequence[PlannedFigure], study: StudyFile, folder: Path, progress: bool) -> None:
    with rc_context(drawing.STYLE), progress_bar("Drawing", len(planned), progress) as advance:
        for each in planned:
            figure = each.draw()
            lines = (study.title, each.heading, _method(each, study))
            figure.suptitle(plain("\n".join(filter(None, lines))))
            save_figure(fix_layout(figure), folder / each.name)
            advance(1)
