"""The figures of the optional measures that are neither dots nor maps of levels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from usvnet._util.figures import new_figure, open_frame, plain
from usvnet.linking.drawing import time_unit
from usvnet.linking.style_figures import style_heading
from usvnet.linking.styles import ARROWS_NOTE, BurstStyle
from usvnet.stats.significance import stars
from usvnet.studies.compare.drawing import legend_below, level_colour, panel_grid
from usvnet.studies.compare.measures import Measure, Sample, pair_means


def activity(table: pd.DataFrame) -> Figure:
    figure, cells = new_figure(9, 4.6), list(table.within.unique())
    unit, unit_s = time_unit(table.end_s.max())
    titles = {"distance_m_per_min": "Distance per animal (m/min)", "calls_per_min": "Calls per minute"}
    panels = figure.subplots(len(titles), sharex=True)
    for axes, (column, title) in zip(map(open_frame, panels), titles.items(), strict=True):
        for cell, own in table.groupby("within", sort=False):
            times, colour, error = (
                (own.start_s + own.end_s) / 2 / unit_s,
                level_colour(str(cell), cells),
                own[f"{column}_sem"],
            )
            axes.plot(times, own[column], color=colour, linewidth=1)
            axes.fill_between(times, own[column] - error, own[column] + error, color=colour, alpha=0.2, linewidth=0)
        axes.set(ylabel=title, ylim=(0, None), xlim=(0, table.end_s.max() / unit_s))
    panels[-1].set_xlabel(f"Time from the start ({unit})")
    figure.align_ylabels()
    legend_below(figure, panels[0].lines, cells, "Mean and standard error of the pairs.")
    return figure


def styles(values: pd.DataFrame, tests: pd.DataFrame, measures: Sequence[Measure], levels: list[str]) -> Figure:
    """One stratum's commonest styles, with a bar for each level and a dot for each pair."""
    by_size: dict[int, list[Measure]] = {}
    for measure in measures:
        by_size.setdefault(len(BurstStyle.named(measure.name).traits), []).append(measure)
    figure = new_figure(8, 1.8 + max(0.16, 0.09 * len(levels)) * len(measures) + 0.4 * len(by_size))
    heights, step = [len(own) for own in by_size.values()], 0.8 / len(levels)
    panels = figure.subplots(len(by_size), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    least_p = tests.groupby("measure").p_corrected.min()
    for axes, (size, own) in zip(map(open_frame, panels), by_size.items(), strict=True):
        rows = {measure.name: row for row, measure in enumerate(own)}
        for number, level in enumerate(levels):
            dots = values[(values.level == level) & values.measure.isin(list(rows))]
            y = dots.measure.map(rows).astype(float) + step * (number - (len(levels) - 1) / 2)
            means = dots.value.groupby(y).mean()
            axes.barh(means.index, 100 * means, step, color=level_colour(level, levels), alpha=0.6)
            axes.plot(100 * dots.value, y, ".", color=level_colour(level, levels), markersize=3)
        for name, row in rows.items():
            mark = "nt" if np.isnan(least_p[name]) else stars(least_p[name])
            axes.text(1.01, row, mark, transform=axes.get_yaxis_transform(), va="center_baseline", size=7)
        axes.set_yticks(range(len(own)), [measure.label for measure in own], size=7)
        axes.set(title=style_heading(size), ylim=(len(own) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
    panels[-1].set_xlabel("Share of long bursts (%)")
    handles = [Line2D([], [], marker="o", linestyle="", color=level_colour(level, levels)) for level in levels]
    legend_below(
        figure,
        handles,
        levels,
        f"{ARROWS_NOTE}\nDots: pairs. Bars: means. Stars: some two levels differ. nt: not tested.",
    )
    return figure


def power_against_surface(
    strata: Mapping[str, Mapping[str, tuple[Sample, Sample]]], tests: pd.DataFrame, levels: list[str]
) -> Figure:
    """`strata` has, by stratum and level, the pairs' powers and body surfaces."""
    figure, panels = panel_grid(len(strata), (3.8, 3 + 0.12 * len(tests) / len(strata)), (0, 1))
    for axes, (within, samples) in zip(map(open_frame, panels), strata.items(), strict=True):
        for level, (powers, surfaces) in samples.items():
            axes.plot(pair_means(surfaces), pair_means(powers), "o", color=level_colour(level, levels), markersize=4)
        lines = [
            f"{test.b} against {test.a} at equal surface: "
            + ("not tested" if test.flag else f"{test.estimate:+.1f} dB, {stars(test.p_corrected) or 'ns'}")
            for test in tests[(tests.within == within) & (tests.measure == "db_at_equal_surface")].itertuples()
        ]
        axes.set(
            xlabel="Body surface (cm²)", ylabel="Mean power (dB)", title=plain("\n".join([within, *lines]).strip())
        )
    handles = [Line2D([], [], marker="o", linestyle="", color=level_colour(level, levels)) for level in levels]
    legend_below(figure, handles, levels, "Dots: pairs. ns: not significant.")
    return figure
