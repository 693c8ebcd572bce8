"""Every event over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from usvnet._util.figures import COLOURS, GREY, new_figure, open_frame, plain

_NOT_TRACKED, _NO_ACTOR = "Not tracked", "#444444"
_GREY_ROWS = (_NOT_TRACKED, "undetected")
_ROW_HEIGHT = 0.76
_MOST_VECTOR_BARS = 2000
_UNITS = ((3 * 3600, 3600, "h"), (600, 60, "min"), (0, 1, "s"))


def covered_s(rows: pd.DataFrame) -> float:
    """The time in which any of the rows goes on."""
    rows = rows.sort_values("start_s")
    reached = rows.end_s.cummax().shift(fill_value=-np.inf)
    return float((rows.end_s - np.maximum(rows.start_s, reached)).clip(lower=0).sum())


def _bars(axes: Axes, spans: pd.DataFrame, top: float, height: float, colour: str) -> None:
    corners = np.empty((len(spans), 4, 2))
    corners[..., 0] = spans.to_numpy()[:, [0, 1, 1, 0]]
    corners[..., 1] = top + height * np.array([0, 0, 1, 1])
    # Snapped to pixels, thin bouts would vanish or swell, and misstate the time they take.
    bars = PolyCollection(list(corners), facecolors=colour, linewidths=0, snap=False)
    bars.set_rasterized(len(spans) > _MOST_VECTOR_BARS)
    axes.add_collection(bars, autolim=False)


def ethogram(
    events: pd.DataFrame, order: list[str], span_s: tuple[float, float], animals: list[str], gaps: pd.DataFrame | None
) -> Figure:
    """A row per event, with a lane for each of `animals` as the actor. A bout without one fills the row."""
    if gaps is not None:
        events = pd.concat([events, gaps.rename(columns={"animal": "actor"}).assign(event=_NOT_TRACKED)])
    rows = dict(iter(events.groupby("event")))
    names = [name for name in dict.fromkeys([*order, _NOT_TRACKED]) if name in rows]
    colours = {animal: COLOURS[at % len(COLOURS)] for at, animal in enumerate(animals)}
    _, unit_s, unit = next(choice for choice in _UNITS if span_s[1] - span_s[0] >= choice[0])
    figure = new_figure(10, 1.1 + max(0.3, 0.1 * len(animals)) * max(len(names), 2))
    axes = open_frame(figure.add_subplot())
    for at, name in enumerate(names):
        spans, top = rows[name][["start_s", "end_s"]] / unit_s, at - _ROW_HEIGHT / 2
        for lane, animal in enumerate(animals):
            colour, height = GREY if name in _GREY_ROWS else colours[animal], _ROW_HEIGHT / len(animals)
            _bars(axes, spans[rows[name].actor == animal], top + lane * height, height, colour)
        colour = GREY if name in _GREY_ROWS else _NO_ACTOR if animals else COLOURS[0]
        _bars(axes, spans[~rows[name].actor.isin(animals)], top, _ROW_HEIGHT, colour)
        if at % 2:
            axes.axhspan(at - 0.5, at + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    axes.set(xlim=np.divide(span_s, unit_s), ylim=(max(len(names), 1) - 0.5, -0.5), xlabel=f"Time ({unit})")
    axes.set_yticks(range(len(names)), [plain(name) for name in names], fontsize=9)
    totals = axes.secondary_yaxis("right")
    totals.set_ticks(range(len(names)), [f"{covered_s(rows[name]):,.1f} s" for name in names], fontsize=8)
    totals.spines["right"].set_visible(False)
    for side in (axes, totals):
        side.tick_params(axis="y", length=0)
    if not names:
        axes.text(0.5, 0.5, "No events", ha="center", va="center", transform=axes.transAxes)
    if animals:
        handles = [Patch(color=colour) for colour in colours.values()]
        labels = [f"Actor: {plain(animal)}" for animal in animals]
        figure.legend(
            handles, labels, loc="outside upper center", ncols=min(len(animals), 4), frameon=False, fontsize=9
        )
    return figure
