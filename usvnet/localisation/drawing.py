"""The map of a run's calls, with the microphones and the noses."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from usvnet._util.figures import AMOUNT_MAP, COLOURS, GREY, new_figure, open_frame, plain
from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray

# With more calls, the lines to their noses would hide them.
_MOST_LINKED_CALLS = 150
_MARGIN_M = 0.035
_MOST_BARS, _LONGEST_NAME = 12, 28


@dataclass(frozen=True)
class ExampleResponse:
    """One call's likelihood on the grid. `row` is its place among the locations."""

    row: int
    title: str
    grid_m: Points
    power: Points


def _label(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def _draw_arena(axes: Axes, array: MicrophoneArray) -> None:
    lowest_m, highest_m = array.corners_m
    outline = (
        Circle(array.arena_centre_m, array.arena_radius_m)
        if array.arena_radius_m
        else Rectangle(tuple(lowest_m), *(highest_m - lowest_m))
    )
    outline.set(fill=False, edgecolor="black", linewidth=0.8, zorder=2)
    axes.add_patch(outline)
    for layer in axes.collections:
        if isinstance(layer, QuadMesh):
            layer.set_clip_path(outline)
    for number, (x_m, y_m, _) in enumerate(array.microphones_m, 1):
        box = {"boxstyle": "square,pad=0.2", "facecolor": "black", "edgecolor": "white", "linewidth": 0.6}
        axes.text(x_m, y_m, str(number), color="white", size=7, ha="center", va="center", bbox=box, zorder=6)
    shown_m = np.vstack([array.positions_m[:, :2], array.corners_m])
    x_m, y_m = np.column_stack([shown_m.min(axis=0) - _MARGIN_M, shown_m.max(axis=0) + _MARGIN_M])
    open_frame(axes).set(aspect="equal", xlim=x_m, ylim=y_m, xlabel="x (m)", ylabel="y (m)")


def _draw_calls(axes: Axes, locations: pd.DataFrame, noses_m: list[dict[str, Points]], colours: dict[str, str]) -> None:
    is_few = len(locations) <= _MOST_LINKED_CALLS
    size = float(np.clip(22 * _MOST_LINKED_CALLS / max(len(locations), 1), 3, 22))
    dots: dict[str, Any] = {"s": size, "linewidths": 0, "alpha": 1 if is_few else 0.7, "rasterized": not is_few}
    others = locations[locations.caller == ""]
    axes.scatter(others.x_m, others.y_m, color=GREY, zorder=3, **dots)
    for animal, colour in colours.items():
        rows = np.flatnonzero(locations.caller == animal)
        calls_m = locations[["x_m", "y_m"]].to_numpy()[rows]
        own_m = np.array([noses_m[row][animal][:2] for row in rows]).reshape(-1, 2)
        axes.scatter(*calls_m.T, color=colour, zorder=4, **dots)
        noses = axes.scatter(own_m[:, 0], own_m[:, 1], 2 * size, marker="^", facecolors="none", edgecolors=colour)
        noses.set(linewidth=0.8, alpha=1 if is_few else 0.3, zorder=2, rasterized=not is_few)
        if is_few:
            axes.add_collection(LineCollection(list(np.stack([calls_m, own_m], axis=1)), colors=colour, linewidths=0.6))
    axes.set_title(f"{locations.x_m.notna().sum():,} located call(s)", loc="left", size=10)


def _draw_example(
    axes: Axes, example: ExampleResponse, location: pd.Series, noses_m: dict[str, Points], colours: dict[str, str]
) -> None:
    (xs_m, column), (ys_m, row) = (np.unique(axis, return_inverse=True) for axis in example.grid_m.T)
    power = np.full((len(ys_m), len(xs_m)), np.nan)
    power[row, column] = example.power
    image = axes.pcolormesh(xs_m, ys_m, power, cmap=AMOUNT_MAP, rasterized=True)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.02, 0.1, 0.035, 0.8)), label="Likelihood, over its peak")
    for animal, nose_m in noses_m.items():
        axes.scatter(nose_m[0], nose_m[1], s=70, marker="^", color=colours[animal], edgecolors="white", zorder=4)
    axes.scatter(
        location.x_m, location.y_m, s=22, color=colours.get(location.caller, GREY), edgecolors="white", zorder=5
    )
    title = f"A typical call, expected error {100 * location.expected_error_m:.1f} cm"
    axes.set_title(f"{title}\n{_label(example.title)}", loc="left", size=10)


def _draw_counts(axes: Axes, locations: pd.DataFrame, colours: dict[str, str]) -> None:
    callers, reasons = (column[column != ""].value_counts() for column in (locations.caller, locations.reason))
    bars = [(name, count, colours[str(name)]) for name, count in callers.sort_index().items()]
    bars = [*bars, *((name, count, GREY) for name, count in reasons.items())][:_MOST_BARS]
    for place, (_, count, colour) in enumerate(bars):
        axes.bar_label(axes.barh(place, count, 0.7, color=colour), [f"{count:,}"], padding=2, size=8)
    axes.set_yticks(range(len(bars)), [_label(str(name)) for name, _, _ in bars], size=9)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    open_frame(axes).set(xlabel="Calls", xmargin=0.15, ylim=(max(len(bars), 3) - 0.5, -0.5))
    axes.set_title("Caller, or why none", loc="left", size=10)


def _draw_confidence(axes: Axes, expected_error_m: pd.Series) -> None:
    errors_cm = 100 * expected_error_m.dropna().to_numpy()
    axes.hist(errors_cm, 20, range=(0, errors_cm.max(initial=5)), color=GREY)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    open_frame(axes).set(xlabel="Expected error (cm)", ylabel="Calls", xmargin=0)


def _key(colours: dict[str, str]) -> list[Line2D]:
    marks = [("s", "black", "black", "microphone")]
    marks += [("o", colour, colour, f"call of {_label(animal)}") for animal, colour in colours.items()][: len(COLOURS)]
    marks += [("o", GREY, GREY, "call without a caller"), *[("^", "none", "black", "nose")] * bool(colours)]
    return [
        Line2D([], [], linestyle="", marker=marker, markerfacecolor=face, markeredgecolor=edge, label=label)
        for marker, face, edge, label in marks
    ]


def draw_map(
    array: MicrophoneArray,
    locations: pd.DataFrame,
    noses_m: list[dict[str, Points]],
    example: ExampleResponse | None,
) -> Figure:
    """`noses_m` has the animals' noses at each row of `locations`."""
    colours = dict(zip(sorted({animal for noses in noses_m for animal in noses}), cycle(COLOURS)))
    figure = new_figure(13, 4.9)
    panels = figure.subplot_mosaic("MEC;MEL", width_ratios=[1, 1, 0.55], gridspec_kw={"wspace": 0.04})
    _draw_calls(panels["M"], locations, noses_m, colours)
    if example:
        _draw_example(panels["E"], example, locations.iloc[example.row], noses_m[example.row], colours)
    for name in "ME":
        _draw_arena(panels[name], array)
    panels["E"].set_visible(example is not None)
    _draw_counts(panels["C"], locations, colours)
    _draw_confidence(panels["L"], locations.expected_error_m)
    figure.legend(handles=_key(colours), loc="outside lower left", ncols=6, frameon=False, fontsize=9)
    return figure
