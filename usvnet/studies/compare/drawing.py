"""The figures: dots for pairs, and heat maps of effects. A p-value is the corrected one unless it says otherwise."""

from collections.abc import Sequence
from itertools import product
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from usvnet._util.figures import COLOURS, EFFECT_MAP, GREY, new_figure, open_frame, plain
from usvnet.linking.drawing import COLUMN_IN, MOST_NUMBERED_CELLS, cell_numbers, grid, heat_map, label
from usvnet.stats.significance import stars
from usvnet.studies.compare.measures import TRAITS, Measure

STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "figure.titlesize": 9, "legend.frameon": False}
_CELL_IN, _LETTER_IN = 0.26, 0.062
_WIDEST_IN = 11


def _width_in(names: Sequence[str]) -> float:
    return _LETTER_IN * max(map(len, names))


def panel_grid(count: int, panel_in: tuple[float, float], margin_in: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    n_columns = max(1, min(count, 4, int(_WIDEST_IN / panel_in[0])))
    n_rows = ceil(count / n_columns)
    figure = new_figure(max(n_columns * panel_in[0] + margin_in[0], 5.6), n_rows * panel_in[1] + margin_in[1])
    return figure, [figure.add_subplot(n_rows, n_columns, number + 1) for number in range(count)]


def level_colour(level: str, levels: Sequence[str]) -> str:
    return COLOURS[levels.index(level) % len(COLOURS)]


def _second_style(level: str, levels: Sequence[str], styles: Sequence[str]) -> str:
    """Tells levels apart once the colours have run out."""
    return styles[levels.index(level) // len(COLOURS) % len(styles)]


def legend_below(figure: Figure, handles: Sequence[Artist], names: Sequence[str], title: str = "") -> None:
    if any(names):
        n_columns = max(1, int(figure.get_figwidth() / (_width_in(names) + 0.7)))
        figure.legend(handles, list(map(plain, names)), loc="outside lower center", ncols=n_columns, title=title)


def _dot_panel(
    axes: Axes, values: pd.DataFrame, tests: pd.DataFrame, blocks: list[str], levels: list[str], from_zero: bool
) -> None:
    """Both tables have a `block` column: a place on the x axis, which the levels share."""
    step = 0.8 / len(levels)

    def place(block: str, level: str) -> float:
        return blocks.index(block) + step * (levels.index(level) - (len(levels) - 1) / 2)

    dots, means = [], []
    paths: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for (block, level), own in values.groupby(["block", "level"], sort=False):
        centre = place(block, level)
        means.append([(centre - 0.36 * step, own.value.mean()), (centre + 0.36 * step, own.value.mean())])
        offsets = step * np.linspace(-0.25, 0.25, len(own) + 2)[1:-1]
        for pair, x, y in zip(own.pair, centre + offsets, own.value, strict=True):
            dots.append((x, y, level_colour(level, levels)))
            paths.setdefault((block, pair), []).append((x, y))
    axes.add_collection(LineCollection(list(paths.values()), colors=GREY, linewidths=0.5))
    axes.add_collection(LineCollection(means, colors="black", linewidths=1.2, zorder=2))
    if dots:
        xs, ys, colours = zip(*dots, strict=True)
        axes.scatter(xs, ys, s=16, c=colours, edgecolors="white", linewidths=0.3, zorder=3)
    low, high = axes.get_ylim()
    low, high = (min(low, 0), max(high, 0)) if from_zero else (low, high)
    if not values.value.any():
        low, high = -0.05, 1
    rise = 0.13 * (high - low)
    top = high = high + rise / 4
    for block, own in tests.groupby("block", sort=False):
        shown = own if len(levels) <= 3 else own[own.p_corrected.map(stars) != ""]
        for number, test in enumerate(shown.itertuples()):
            # A test against 0 has only one side to show.
            ends, y = (
                [place(block, side if side in levels else test.b) for side in (test.a, test.b)],
                high + rise * number,
            )
            mark = "nt" if test.flag else stars(test.p_corrected) or "ns"
            colour = "black" if "*" in mark else "#707070"
            axes.plot(ends, [y, y], color=colour, linewidth=0.6)
            axes.text(sum(ends) / 2, y, mark, ha="center", va="bottom", color=colour, size=7, in_layout=False)
            top = max(top, y + rise)
    open_frame(axes).set(xlim=(-0.5, len(blocks) - 0.5), ylim=(low, top))
    axes.locator_params("y", nbins=5, min_n_ticks=3)


def dots(values: pd.DataFrame, tests: pd.DataFrame, measures: Sequence[Measure], levels: list[str]) -> Figure:
    """One factor's `between_levels` table: a panel per measure, and along x the contexts, or else the strata."""
    by_context = bool((tests.context != "").any())
    values, tests = (table.assign(block=table["context" if by_context else "within"]) for table in (values, tests))
    blocks = list(tests.block.unique())
    names = [fill(block, 11, break_long_words=False) if by_context else block.replace(", ", "\n") for block in blocks]
    longest_in = _width_in([line for name in names for line in name.split("\n")])
    block_in = max(0.28 * len(levels), 1.1 if len(blocks) == 1 else 0.5, longest_in + 0.1)
    panels = list(product(tests.within.unique() if by_context else [None], measures))
    size_in = (0.8 + block_in * len(blocks), 2.1 + 0.13 * max(name.count("\n") for name in names))
    figure, all_axes = panel_grid(len(panels), size_in, (0, 1))
    for axes, (within, measure) in zip(all_axes, panels, strict=True):
        own_values, own_tests = (
            table[(table.measure == measure.name) & ((table.within == within) | (not by_context))]
            for table in (values, tests)
        )
        in_khz = "(Hz)" in measure.label
        own_values = own_values.assign(value=own_values.value / (1000 if in_khz else 1))
        _dot_panel(axes, own_values, own_tests, blocks, levels, measure.kind == "share" or not measure.is_per_item)
        axes.set_ylabel(plain(measure.label.replace("(Hz)", "(kHz)")))
        axes.set_title(plain(within or ""))
        if any(names):
            axes.set_xticks(range(len(names)), map(plain, names))
        else:
            slant: Any = {"rotation": 45, "ha": "right"} if _width_in(levels) > 0.8 * block_in / len(levels) else {}
            axes.set_xticks(0.8 * ((np.arange(len(levels)) + 0.5) / len(levels) - 0.5), map(label, levels), **slant)
    handles = [Line2D([], [], marker="o", linestyle="", color=level_colour(level, levels)) for level in levels]
    unit = "animals, joined to their cage mates" if measures[0].is_per_animal else "pairs"
    legend_below(figure, handles, levels, f"Dots: {unit}. Bars: means. ns: not significant. nt: not tested.")
    return figure


def _effect_scale(tests: pd.DataFrame) -> Normalize:
    limit = float(np.clip(np.ceil(2 * tests.effect[tests.flag == ""].abs().fillna(0).to_numpy().max(initial=0)), 2, 6))
    return Normalize(-limit / 2, limit / 2)


def _effect_map(
    axes: Axes,
    tests: pd.DataFrame,
    rows: tuple[str, Sequence[str]],
    columns: tuple[str, Sequence[str]],
    whole: pd.DataFrame,
) -> None:
    """One panel of a figure that shows the tests `whole`. `rows` and `columns` are as in `grid`."""
    tests = tests.assign(effect=tests.effect.fillna(0).where(tests.flag == ""))
    effects, p_values = (grid(tests, value, rows, columns) for value in ("effect", "p_corrected"))
    numbers = cell_numbers(effects, "z.1f", ceil(len(whole) / max(len(tests), 1)))
    heat_map(axes, effects, p_values, EFFECT_MAP, _effect_scale(whole), numbers)
    # Names go along the outer edges only.
    spec = axes.get_subplotspec()
    assert spec is not None and axes.figure is not None
    is_lowest = spec.num1 + spec.get_geometry()[1] >= len(axes.figure.axes)
    axes.tick_params(labelleft=spec.is_first_col(), labelbottom=is_lowest)


def _with_map_key(figure: Figure, tests: pd.DataFrame) -> Figure:
    mappable, shrink = ScalarMappable(_effect_scale(tests), EFFECT_MAP), min(1, 2 / figure.get_figheight())
    figure.colorbar(
        mappable, ax=figure.axes, label="Effect size (SD)", extend="both", shrink=shrink, aspect=16, pad=0.03
    )
    note = "*, **, ***: corrected p < 0.05, 0.01, 0.001. Grey: not tested.\nMeasures with no test at all are left out."
    figure.supxlabel(note, color="0.3", size=7)
    return figure


def _tested(tests: pd.DataFrame, measures: Sequence[Measure]) -> list[Measure]:
    return [measure for measure in measures if tests.p[tests.measure == measure.name].notna().any()]


def levels_by_context(
    tests: pd.DataFrame, measures: Sequence[Measure], contexts: Sequence[str], name_sides: bool = True
) -> Figure:
    """Measures against contexts, in a panel for each two levels that could be tested."""
    labels = {measure.name: measure.short_label for measure in _tested(tests, measures)}
    tests = tests.assign(label=tests.measure.map(labels))
    panels = [(key, own) for key, own in tests.groupby(["within", "a", "b"], sort=False) if own.p.notna().any()]
    size_in = (max(COLUMN_IN * len(contexts) + 0.3, 1.8), _CELL_IN * len(labels) + 0.6)
    margin_in = (_width_in(list(labels.values())) + 1.1, _width_in(contexts) + 1.1)
    figure, all_axes = panel_grid(len(panels), size_in, margin_in)
    for axes, ((within, a, b), own) in zip(all_axes, panels, strict=True):
        _effect_map(axes, own, ("label", list(labels.values())), ("context", contexts), tests)
        if axes.get_yticklabels():
            # In full, as a burst style's name is longer than other maps allow.
            axes.set_yticks(range(len(labels)), map(plain, labels.values()))
        axes.set_title(plain((f"{b} against {a}\n" * name_sides + str(within)).strip()))
    return _with_map_key(figure, tests)


def context_by_context(
    tests: pd.DataFrame, measures: Sequence[Measure], contexts: Sequence[str], row: str, column: str
) -> Figure:
    """A triangle per measure. The columns `row` and `column` of `tests` name the later and the earlier context."""
    measures, side, names_in = _tested(tests, measures), len(contexts) - 1, _width_in(contexts)
    # Large maps have stars but no numbers, and need less room.
    column_in = COLUMN_IN if side**2 * len(measures) <= MOST_NUMBERED_CELLS else _CELL_IN
    size_in = (max(column_in * side + 0.25, 1.3), _CELL_IN * side + 0.4)
    figure, all_axes = panel_grid(len(measures), size_in, (names_in + 1.1, names_in + 1.3))
    for axes, measure in zip(all_axes, measures, strict=True):
        _effect_map(axes, tests[tests.measure == measure.name], (row, contexts[1:]), (column, contexts[:-1]), tests)
        # Each two contexts are compared once, so the cells above the diagonal do not exist.
        axes.stairs(np.arange(side) - 0.5, np.arange(side + 1) - 0.5, baseline=-0.5, fill=True, color="white")
        axes.set(title=plain(measure.short_label), xlim=(-0.5, side - 0.5), ylim=(side - 0.5, -0.5))
    return _with_map_key(figure, tests)


def principal_components(loadings: pd.DataFrame, scores: pd.DataFrame, components: Sequence[Measure]) -> Figure:
    """Explained variance, loadings, and each experiment's mean score. `scores` has `cell`, `pc1` and `pc2`."""
    figure = new_figure(10, 4.4)
    scree, weights, plane = figure.subplots(1, 3, width_ratios=(3, 2, 3.5), gridspec_kw={"wspace": 0.08})
    shares = 100 * loadings.groupby("component", sort=False).variance_share.first()
    numbers = np.arange(1, len(shares) + 1)
    scree.bar(numbers, shares, color=GREY, label="each")
    scree.plot(numbers, shares.cumsum(), ".-", color="black", linewidth=0.8, label="cumulative")
    open_frame(scree).set(xlabel="Component", ylabel="Variance explained (%)", xticks=numbers[::3])
    scree.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)

    matrix = loadings.pivot(index="measure", columns="component", values="loading")
    traits = [trait for trait in TRAITS if trait.name in matrix.index]
    matrix = matrix.loc[[trait.name for trait in traits], [component.name for component in components]]
    image = weights.imshow(matrix, cmap=EFFECT_MAP, vmin=-1, vmax=1, aspect="auto")
    weights.set_yticks(range(len(traits)), [trait.short_label for trait in traits])
    weights.set_xticks(range(len(components)), map(str, numbers[: len(components)]))
    weights.set_xlabel("Component")
    figure.colorbar(image, label="Loading (correlation)", shrink=0.6)

    cells = list(scores.cell.unique())
    for cell, own in scores.groupby("cell", sort=False):
        plane.plot(own.pc1, own.pc2, _second_style(cell, cells, "o^sD"), color=level_colour(cell, cells), markersize=5)
    open_frame(plane).set(xlabel=f"Component 1 ({shares.pc1:.0f}%)", ylabel=f"Component 2 ({shares.pc2:.0f}%)")
    plane.set_title("Mean of each experiment's calls")
    legend_below(figure, plane.lines, cells)
    return figure


def interval_distributions(intervals: pd.DataFrame) -> Figure:
    """A curve for each `within` of a table of `from_ms, to_ms, share`."""
    figure, cells = new_figure(5.6, 3.8), list(intervals.within.unique())
    axes = open_frame(figure.subplots())
    for cell, own in intervals.groupby("within", sort=False):
        line = _second_style(cell, cells, ("-", "--", ":"))
        axes.plot((own.from_ms + own.to_ms) / 2, own.share, line, color=level_colour(cell, cells), linewidth=1.2)
    axes.set(xlabel="Silence between calls (ms)", ylabel="Share of intervals (mean of pairs)", xlim=(0, None))
    legend_below(figure, axes.lines, cells)
    return figure
