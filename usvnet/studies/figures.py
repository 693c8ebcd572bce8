"""A study's figures. A dot is an animal, except in the figure of rats' two kinds of call."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats

from usvnet._util.figures import COLOURS, new_figure, open_frame, plain
from usvnet.repertoire.sequences.figures import draw_sequences
from usvnet.repertoire.three_step import ALARM_KHZ
from usvnet.reporting.type_summaries import SEQUENCE_CAPTIONS
from usvnet.reporting.wording import listed
from usvnet.stats.significance import ALPHA
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.dots import DotGroup
from usvnet.studies.recording_measures import RecordingMeasure, rat_bands
from usvnet.studies.time_bins import animals_courses

STYLE: dict[Any, Any] = {"font.size": 9, "axes.titlesize": 9, "axes.linewidth": 0.8, "legend.frameon": False}
_MOST_PANELS, _PANELS_IN_ROW, _MOST_CATEGORIES, _MOST_EXPLORATORY, _MOST_LINES = 12, 3, 16, 4, 40
_PANEL_HEIGHT_IN, _GROUP_WIDTH = 2.7, 0.7
# A skewed measure that spans more than this factor gets a logarithmic axis.
_WIDE_RANGE = 50
# The width of a letter under an axis, and the most that a figure is widened to keep its names upright.
_LETTER_IN, _WIDEST_FOR_NAMES_IN = 0.085, 4.5
_MOST_CALLS_DRAWN = 20_000
_FAMILIES = {
    "behaviour": ("Behaviour", "Call rate (calls/min)"),
    "type": ("Call type", "Share of calls (%)"),
    "cluster": ("Cluster", "Share of calls (%)"),
    "shape": ("Shape", "Share of calls (%)"),
}
_DOTS_AND_DASHES = "Each dot is an animal, and a dash their mean."
_DOTS_AND_BARS = "Each dot is an animal. Bars are the model's means with 95% confidence intervals."


@dataclass(frozen=True)
class StudyFigure:
    """`name` is that of its files. `section` is `primary`, `course`, `exploratory`, `sequences` or `quality`.

    Drawing it fills `dots`.
    """

    name: str
    section: str
    caption: str
    draw: Callable[[], Figure]
    dots: list[DotGroup] = field(default_factory=list)


def _colours(n_levels: int) -> Sequence[Any]:
    # The seventh is a yellow too pale for small dots.
    return COLOURS[:n_levels] if n_levels <= 6 else list(colormaps["viridis"](np.linspace(0, 0.9, n_levels)))


def _short(text: str, width: int = 22) -> str:
    return plain(fill(text, width, max_lines=3, placeholder="..."))


def _panels(n_panels: int, width_in: float) -> tuple[Figure, list[Axes]]:
    """Exactly as many as are needed, with one scale."""
    n_columns = min(n_panels, 1 if width_in > 4 else 2 if n_panels == 4 or width_in > 2.6 else _PANELS_IN_ROW)
    n_rows = -(-n_panels // n_columns)
    figure, panels = new_figure(0.5 + width_in * n_columns, 0.5 + _PANEL_HEIGHT_IN * n_rows), list[Axes]()
    for number in range(n_panels):
        panels.append(
            open_frame(figure.add_subplot(n_rows, n_columns, number + 1, sharey=panels[0] if panels else None))
        )
    return figure, panels


def _finish(figure: Figure, panels: Sequence[Axes], y_label: str, factor: str | None, levels: Sequence[str]) -> Figure:
    """The legend goes beside the panels, and the figure is widened for it."""
    for axes in panels:
        if (place := axes.get_subplotspec()) and place.is_first_col():
            axes.set_ylabel(_short(y_label, 38))
    if factor:
        handles = [Line2D([], [], color=colour, marker="o", markersize=5) for colour in _colours(len(levels))]
        n_columns = -(-len(levels) // 12)
        figure.legend(handles, map(_short, levels), title=_short(factor), loc="outside right upper", ncols=n_columns)
        longest = min(max(map(len, [factor, *levels])), 22)
        figure.set_figwidth(figure.get_figwidth() + n_columns * (0.6 + 0.07 * longest))
    return figure


def _name_ticks(axes: Axes, names: Sequence[str], label: str, width_in: float) -> None:
    is_crowded = _LETTER_IN * max(map(len, names)) * len(names) > width_in
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(range(len(names)), [_short(name) for name in names], **slant)
    axes.set(xlim=(-0.55, len(names) - 0.45), xlabel=_short(label, 40))


def _draw_group(
    axes: Axes, x: float, width: float, values: pd.Series, mean: np.ndarray | None, colour: Any
) -> PathCollection:
    """`values` are by animal. `mean` is the model's, with its interval; without it a dash marks the plain mean."""
    size = 20 if len(values) <= 6 else 13 if len(values) <= 30 else 6
    dots = {"s": size, "color": colour, "alpha": 0.5, "linewidths": 0, "clip_on": False}
    drawn = axes.scatter(x + _jitter(values.index, width), values, **dots)
    if mean is not None:
        axes.plot([x, x], mean[1:], color="black", linewidth=1.1, solid_capstyle="butt", zorder=4)
        axes.plot(x, mean[0], "o", color=colour, markeredgecolor="black", markeredgewidth=0.8, markersize=5.5, zorder=5)
    elif len(values) > 1:
        axes.plot([x - width / 2, x + width / 2], [values.mean()] * 2, color="black", linewidth=1.1, zorder=4)
    return drawn


def _jitter(animals: Any, width: float) -> np.ndarray:
    """Evenly spread, and the same for an animal wherever it appears."""
    return (np.asarray(animals, float) * 0.6180339887 % 1 - 0.5) * width


def _model_means(analysis: StudyAnalysis, measure: RecordingMeasure, factors: Sequence[str]) -> dict[tuple, np.ndarray]:
    """The mean and its interval, as shown, by the levels of `factors`."""
    if not (analysis.models and factors):
        return {}
    in_order = [factor for factor in analysis.groups.roles.factors if factor in factors]
    means = analysis.models.means
    means = means[(means.measure == measure.name) & (means.term == ":".join(in_order))].dropna(subset="mean")
    levels = zip(*(means[f"level_{in_order.index(factor) + 1}"] for factor in factors), strict=True)
    return dict(zip(levels, means[["mean", "ci_low", "ci_high"]].to_numpy(float) * measure.shown_scale, strict=True))


def _by_cell(values: pd.Series) -> dict[tuple, pd.Series]:
    """Split by every level of the index but the last, which is the animal."""
    if values.index.nlevels == 1:
        return {(): values}
    depth = list(range(values.index.nlevels - 1))
    cells = values.groupby([values.index.get_level_values(level) for level in depth])
    return {key if isinstance(key, tuple) else (key,): own.droplevel(depth) for key, own in cells}


def _limit_scale(panels: Sequence[Axes], values: pd.Series, measure: RecordingMeasure) -> None:
    """Amounts start at zero unless their axis is logarithmic. One very wide interval must not flatten the dots."""
    if measure.kind in ("latency", "positive") and values.max() > _WIDE_RANGE * values.min() > 0:
        panels[0].set_yscale("log")
        panels[0].yaxis.set_major_formatter("{x:g}")
        panels[0].set_ylim(values.min() / 2, 2 * values.max())
        return
    low, high = panels[0].get_ylim()
    reach = max(2 * np.ptp(values), abs(values.max()) * (0.1 if measure.kind == "continuous" else 1), 1e-9)
    low = max(low, values.min() - reach) if measure.kind == "continuous" else 0
    panels[0].set_ylim(low, min(high, values.max() + reach) if values.any() else 1)


def _arrangement(analysis: StudyAnalysis) -> tuple[str | None, str | None, list[str]]:
    """The factor along the axis, the one in colour, and those that get panels. Age goes along the axis."""
    groups, factors = analysis.groups, list(analysis.groups.roles.factors)
    if len(factors) < 2:
        return (factors[0] if factors else None), None, []
    courses = [factor for factor in factors if groups.is_course(factor)]
    along = max(courses, key=lambda factor: len(groups.levels(factor))) if courses else factors[1]
    coloured, *apart = (factor for factor in factors if factor != along)
    while np.prod([len(groups.levels(factor)) for factor in apart]) > _MOST_PANELS:
        apart.pop()
    return along, coloured, apart


def measure_figure(analysis: StudyAnalysis, measure: RecordingMeasure, dots: list[DotGroup]) -> Figure:
    groups, (along, coloured, apart) = analysis.groups, _arrangement(analysis)
    factors = [*apart, *filter(None, (coloured, along))]
    values = analysis.animals_values(measure, factors) * measure.shown_scale
    cells, means = _by_cell(values), _model_means(analysis, measure, factors)
    places, hues = (groups.levels(factor) if factor else [""] for factor in (along, coloured))
    shown = [own for own in product(*map(groups.levels, apart)) if any(key[: len(own)] == own for key in cells)]
    width_in = float(np.clip(0.9 + len(places) * (0.3 + 0.18 * len(hues)), 2.2, 6.2))
    figure, panels = _panels(len(shown), width_in)
    step, is_course = _GROUP_WIDTH / len(hues), bool(along and groups.is_course(along))
    n_animals = values.index.get_level_values("animal").nunique()
    for axes, panel in zip(panels, shown, strict=True):
        for number, hue in enumerate(hues):
            centres = np.arange(len(places)) + (number - (len(hues) - 1) / 2) * step
            keys = [(*panel, *filter(None, (hue, place))) for place in places]
            colours = [_colours(len(hues))[number]] * len(places) if coloured or is_course else _colours(len(places))
            for centre, key, colour in zip(centres, keys, colours, strict=True):
                if key in cells:
                    drawn = _draw_group(axes, centre, 0.6 * step, cells[key], means.get(key), colour)
                    dots.append(DotGroup(drawn, measure, dict(zip(factors, key, strict=True)), cells[key]))
            if is_course:
                curve = [means[key][0] if key in means else np.nan for key in keys]
                axes.plot(centres, curve, color=colours[0], linewidth=1.5, zorder=3)
            if is_course and n_animals <= _MOST_LINES:
                paths = pd.DataFrame(
                    {centre: cells[key] for centre, key in zip(centres, keys, strict=True) if key in cells}
                )
                for animal, path in paths.iterrows():
                    x = path.index.to_numpy(float) + _jitter(animal, 0.6 * step)
                    axes.plot(x, path, color=colours[0], linewidth=0.5, alpha=0.2, zorder=1)
        _name_ticks(axes, places if along else ["All animals"], along or "", width_in - 0.4)
        axes.set_title(_short(", ".join(map(": ".join, zip(apart, panel, strict=True))), 36))
    _limit_scale(panels, values, measure)
    return _finish(figure, panels, measure.axis_label, coloured, hues)


def _first_factor(analysis: StudyAnalysis) -> list[str]:
    return analysis.groups.by_interest[:1]


def _course_factors(analysis: StudyAnalysis) -> tuple[list[str], list[str]]:
    along, coloured, _ = _arrangement(analysis)
    has_panels = along and coloured and len(analysis.groups.levels(along)) <= _MOST_PANELS
    return [along] if along and has_panels else [], [coloured] if coloured else _first_factor(analysis)


def course_figure(analysis: StudyAnalysis, count: str, label: str) -> Figure:
    groups, (apart, coloured) = analysis.groups, _course_factors(analysis)
    rates = animals_courses(analysis.bins, analysis.keys([*apart, *coloured]), analysis.bin_s, count)
    cells = {key: own.groupby(level=0) for key, own in _by_cell(rates.droplevel("animal")).items()}
    shown = [own for own in product(*map(groups.levels, apart)) if any(key[: len(own)] == own for key in cells)]
    hues = groups.levels(coloured[0]) if coloured else [""]
    longest_s = rates.index.get_level_values("bin").max() * analysis.bin_s
    unit_s, unit = (1, "s") if longest_s < 180 else (60, "min") if longest_s < 10_800 else (3600, "h")
    figure, panels = _panels(len(shown), 4 if len(shown) == 1 else 2.4)
    for axes, panel in zip(panels, shown, strict=True):
        for hue, colour in zip(hues, _colours(len(hues)), strict=True):
            if (own := cells.get((*panel, *filter(None, [hue])))) is not None:
                # A bin without audio breaks the line.
                bins = own.agg(["mean", "sem", "count"])
                bins = bins.reindex(range(bins.index.min(), bins.index.max() + 1))
                time, mean = (bins.index - 0.5) * analysis.bin_s / unit_s, bins["mean"]
                reach = bins["sem"] * stats.t.ppf(1 - ALPHA / 2, bins["count"] - 1)
                axes.fill_between(
                    time, (mean - reach).clip(lower=0), mean + reach, color=colour, alpha=0.18, linewidth=0
                )
                axes.plot(
                    time, mean, color=colour, linewidth=1.5, marker="o", markersize=3.5 if len(bins) <= 30 else 1.5
                )
        axes.set(xlim=(0, longest_s / unit_s), xlabel=f"Time ({unit})")
        axes.set_title(_short(", ".join(map(": ".join, zip(apart, panel, strict=True))), 36))
    panels[0].set_ylim(0, min(panels[0].get_ylim()[1], 1.5 * rates.max()) or 1)
    return _finish(figure, panels, label, coloured[0] if coloured else None, hues)


def family_figure(analysis: StudyAnalysis, measures: Sequence[RecordingMeasure], dots: list[DotGroup]) -> Figure:
    """Several shares or rates side by side, by the first factor."""
    factors = _first_factor(analysis)
    hues = analysis.groups.levels(factors[0]) if factors else [""]
    width_in = float(np.clip(0.9 + len(measures) * (0.25 + 0.16 * len(hues)), 2.4, 7.5))
    names = [measure.category for measure in measures]
    if (upright_in := 0.41 + _LETTER_IN * max(map(len, names)) * len(names)) <= _WIDEST_FOR_NAMES_IN:
        width_in = max(width_in, upright_in)
    figure, (axes,) = _panels(1, width_in)
    step, every = _GROUP_WIDTH / len(hues), []
    for place, measure in enumerate(measures):
        every.append(analysis.animals_values(measure, factors) * measure.shown_scale)
        cells, means = _by_cell(every[-1]), _model_means(analysis, measure, factors)
        for number, (hue, colour) in enumerate(zip(hues, _colours(len(hues)), strict=True)):
            centre, key = place + (number - (len(hues) - 1) / 2) * step, (hue,) if factors else ()
            if key in cells:
                drawn = _draw_group(axes, centre, 0.6 * step, cells[key], means.get(key), colour)
                dots.append(DotGroup(drawn, measure, dict(zip(factors, key, strict=True)), cells[key]))
    x_label, y_label = _FAMILIES[measures[0].family]
    _name_ticks(axes, names, x_label, width_in - 0.4)
    _limit_scale([axes], pd.Series(np.concatenate(every)), measures[0])
    return _finish(figure, [axes], y_label, factors[0] if factors else None, hues)


def rat_calls_figure(calls: pd.DataFrame) -> Figure:
    """Each call's pitch against its length, to show whether the line between the two kinds falls in a gap."""
    figure, (axes,) = _panels(1, 3.6)
    drawn = calls.iloc[:: -(-len(calls) // _MOST_CALLS_DRAWN)]
    size = 9 if len(drawn) < 2000 else 2
    axes.scatter(drawn.duration_ms, drawn.mean_freq_hz / 1000, size, "0.2", alpha=0.4, linewidths=0, rasterized=True)
    axes.axhline(ALARM_KHZ, color=COLOURS[1], linestyle="--", linewidth=1)
    n_calls = {band: chosen.sum() for band, chosen in rat_bands(calls).items()}
    by_the_line: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "color": COLOURS[1]}
    axes.text(0.02, ALARM_KHZ - 1, f"22 kHz calls: {n_calls['22khz']:,}", ha="left", va="top", **by_the_line)
    axes.text(1, ALARM_KHZ + 1, f"50 kHz calls: {n_calls['50khz']:,}", ha="right", va="bottom", **by_the_line)
    low_khz, high_khz = axes.get_ylim()
    axes.set(xscale="log", xlabel="Call duration (ms)", ylabel="Mean frequency (kHz)")
    axes.set(xlim=(min(3, calls.duration_ms.min()), max(3000, 1.2 * calls.duration_ms.max())))
    axes.set(ylim=(min(10, low_khz), max(80, high_khz)))
    axes.xaxis.set_major_formatter("{x:g}")
    return figure


def _measure_caption(analysis: StudyAnalysis, measure: RecordingMeasure) -> str:
    along, coloured, apart = _arrangement(analysis)
    shown = [*filter(None, (coloured, along)), *apart]
    if not _model_means(analysis, measure, shown):
        return f"{measure.title}{f' by {listed(shown)}' if shown else ''}. {_DOTS_AND_DASHES}"
    caption = f"{measure.title} by {listed(shown)}. {_DOTS_AND_BARS}"
    if measure.kind in ("latency", "positive"):
        caption += " The means are geometric."
    if measure.kind == "latency":
        caption += " Silent animals have no dot, but count in the means with the time listened."
    return caption


def _pooled_over(analysis: StudyAnalysis, shown: Sequence[str]) -> str:
    others = [factor for factor in analysis.groups.roles.factors if factor not in shown]
    return f", over all levels of {listed(others)}" if others else ""


def _of_measures(analysis: StudyAnalysis, measures: Sequence[RecordingMeasure], section: str) -> Iterator[StudyFigure]:
    for measure in measures:
        if len(analysis.animals_values(measure, [])):
            name, dots = re.sub(r"\W", "_", measure.name)[:100], list[DotGroup]()
            draw = partial(measure_figure, analysis, measure, dots)
            yield StudyFigure(name, section, _measure_caption(analysis, measure), draw, dots)


def _of_courses(analysis: StudyAnalysis) -> Iterator[StudyFigure]:
    shown = [factor for own in _course_factors(analysis) for factor in own]
    for suffix in ("_50khz", "_22khz") if analysis.is_rat else ("",):
        measure = analysis.summaries.measures[f"calls_per_min{suffix}"]
        rates = animals_courses(analysis.bins, analysis.keys([]), analysis.bin_s, measure.top)
        if rates.any() and rates.index.get_level_values("bin").nunique() > 1:
            caption = (
                f"{measure.title} in bins of {analysis.bin_s:g} s{_pooled_over(analysis, shown)}. Lines are means over "
                "animals, and bands their 95% confidence intervals, which do not allow for litters or cages."
            )
            if (n_animals := rates.groupby("bin").size()).nunique() > 1:
                caption += (
                    f" The recordings differ in length, so a bin has {n_animals.min()} to {n_animals.max()} animals."
                )
            draw = partial(course_figure, analysis, measure.top, measure.axis_label)
            yield StudyFigure(f"time_course{suffix}", "course", caption, draw)


def _of_families(analysis: StudyAnalysis) -> Iterator[StudyFigure]:
    for family, (title, label) in _FAMILIES.items():
        members = [own for own in analysis.summaries.measures.values() if own.family == family]
        sizes = {own: size for own in members if (size := analysis.summaries.sums[own.top][analysis.is_compared].sum())}
        commonest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_CATEGORIES]
        if len(measures := [own for own in members if own in commonest]) > 1:
            which = f" (the {_MOST_CATEGORIES} with the most calls)" if len(sizes) > len(measures) else ""
            caption = (
                f"{label.split(' (')[0]} by {title.lower()}{which}{_pooled_over(analysis, _first_factor(analysis))}. "
            )
            n_modelled = sum(bool(_model_means(analysis, own, _first_factor(analysis))) for own in measures)
            caption += _DOTS_AND_BARS if n_modelled else _DOTS_AND_DASHES
            if 0 < n_modelled < len(measures):
                caption += " Where there was too little to model, a dash is the plain mean."
            if family == "shape":
                caption += " A call has one shape. The flags such as is_upward follow stricter rules, and count fewer."
            dots: list[DotGroup] = []
            draw = partial(family_figure, analysis, measures, dots)
            yield StudyFigure(f"by_{family}", "exploratory", caption, draw, dots)


def _strongest_exploratory(analysis: StudyAnalysis) -> list[RecordingMeasure]:
    """Those that differ most clearly with the first factor."""
    if not analysis.models:
        return []
    (factor,), tests = _first_factor(analysis), analysis.models.tests
    found = tests[
        (tests.p_corrected < ALPHA) & (":" + tests.term + ":").str.contains(f":{factor}:", regex=False)
    ].sort_values("p")
    measures = (analysis.summaries.measures[name] for name in found.measure.unique())
    return [own for own in measures if own not in analysis.primary][:_MOST_EXPLORATORY]


def _of_rat_calls(analysis: StudyAnalysis) -> Iterator[StudyFigure]:
    if analysis.is_rat and len(calls := analysis.calls.table[["duration_ms", "mean_freq_hz"]].dropna()):
        caption = (
            f"The two kinds of call. Each dot is a call, and those under the line at {ALARM_KHZ} kHz count as 22 kHz "
            "calls, however short. If the line runs through a cloud of dots, look at those calls."
        )
        if len(calls) > _MOST_CALLS_DRAWN:
            caption += f" At most {_MOST_CALLS_DRAWN:,} are drawn, evenly spread."
        yield StudyFigure("rat_calls", "quality", caption, partial(rat_calls_figure, calls))


def _of_sequences(analysis: StudyAnalysis) -> Iterator[StudyFigure]:
    figures = draw_sequences(analysis.sequences) if analysis.sequences else {}
    for name in figures:
        yield StudyFigure(f"sequence_{name}", "sequences", SEQUENCE_CAPTIONS[name], partial(figures.__getitem__, name))


def study_figures(analysis: StudyAnalysis) -> list[StudyFigure]:
    """Only those that would show something."""
    return [
        *_of_measures(analysis, analysis.primary, "primary"),
        *_of_courses(analysis),
        *_of_families(analysis),
        *_of_measures(analysis, _strongest_exploratory(analysis), "exploratory"),
        *_of_sequences(analysis),
        *_of_rat_calls(analysis),
    ]
