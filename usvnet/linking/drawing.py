"""What the figures of `link` share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from usvnet._util.figures import new_figure, open_frame, plain
from usvnet._util.spans import Spans
from usvnet.linking.experiment import Experiment
from usvnet.stats.significance import CORRECTION_NAMES, stars

STYLE: dict[Any, Any] = {"font.size": 8, "axes.titlesize": 9, "figure.labelsize": 7, "legend.frameon": False}
_UNTESTED, NIGHT_COLOUR = "#c4c4c4", "#d9dcec"
ROW_IN, COLUMN_IN = 0.22, 0.46
MOST_NUMBERED_CELLS = 700
_MOST_EVENTS, _LONGEST_LABEL = 30, 40


@dataclass(frozen=True)
class FigureData:
    """An experiment and its tables, from which every figure is drawn."""

    experiment: Experiment
    tables: Mapping[str, pd.DataFrame]
    correction: str
    burst_gap_ms: float
    microphone: tuple[float, float, float] | None

    @cached_property
    def events(self) -> list[str]:
        """Those that figures show: if there are too many, the ones with the most calls."""
        return list(self.tables["overlap"].nlargest(_MOST_EVENTS, "n_calls").sort_index().event)

    @property
    def stars_note(self) -> str:
        return f"*, **, ***: corrected p < 0.05, 0.01, 0.001 ({CORRECTION_NAMES[self.correction]})."

    def add_note(self, figure: Figure, *lines: str) -> Figure:
        n_events = len(self.tables["overlap"])
        shortened = [f"The {_MOST_EVENTS} of {n_events} events with the most calls."] * (n_events > _MOST_EVENTS)
        if lines or shortened:
            figure.supxlabel("\n".join([*lines, *shortened]), color="0.3")
        return figure


def label(name: object) -> str:
    """A long name loses its middle, since names often differ only at the end."""
    text, half = " ".join(str(name).split()), _LONGEST_LABEL // 2
    return plain(text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}")


def time_unit(length_s: float) -> tuple[str, int]:
    """The unit for an axis of this length, and its seconds."""
    return ("h", 3600) if length_s > 3 * 3600 else ("min", 60) if length_s > 300 else ("s", 1)


def shade(axes: Axes, spans: Spans, unit_s: float, **style: Any) -> None:
    bars = list(zip(spans.start / unit_s, (spans.end - spans.start) / unit_s, strict=True))
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)


def labels_width_in(names: Sequence[str]) -> float:
    return 0.3 + 0.062 * max((len(label(name)) for name in names), default=0)


def row_panels(names: Sequence[str], n_panels: int, panel_in: float = 2.0) -> tuple[Figure, list[Axes]]:
    """Panels side by side that share one row for each name."""
    figure = new_figure(max(labels_width_in(names) + n_panels * panel_in, 4.8), 1.3 + ROW_IN * max(len(names), 3))
    panels = [open_frame(axes) for axes in figure.subplots(1, n_panels, sharey=True, squeeze=False)[0]]
    panels[0].set_yticks(range(len(names)), map(label, names))
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    for axes in panels:
        axes.tick_params(axis="y", length=0)
    return figure, panels


def mark_rows(axes: Axes, rows: pd.DataFrame) -> None:
    """Stars to the right of each row, or a dash where there was no test."""
    for y, p in enumerate(rows.p_corrected):
        mark = "\N{EN DASH}" if np.isnan(p) else stars(p)
        axes.text(1.01, y, mark, transform=axes.get_yaxis_transform(), va="center_baseline")


def grid_figure(rows: Sequence[str], n_columns: int, extra_height_in: float) -> tuple[Figure, Axes]:
    width_in = max(labels_width_in(rows) + COLUMN_IN * n_columns + 1.3, 5)
    figure = new_figure(width_in, extra_height_in + ROW_IN * max(len(rows), 5))
    return figure, figure.subplots()


def grid(table: pd.DataFrame, value: str, rows: tuple[str, Sequence], columns: tuple[str, Sequence]) -> pd.DataFrame:
    """`rows` and `columns` each give a column of the table, and its values in the order to show."""
    wide = table.drop_duplicates([rows[0], columns[0]]).pivot(index=rows[0], columns=columns[0], values=value)
    return wide.reindex(index=rows[1], columns=columns[1]).astype(float)


def heat_map(
    axes: Axes,
    values: pd.DataFrame,
    p_values: pd.DataFrame,
    colours: str,
    scale: Normalize,
    numbers: pd.DataFrame | None = None,
) -> AxesImage:
    """Grey where there is no value, with stars by p-value. `numbers` are texts to write in the cells."""
    palette = colormaps[colours].with_extremes(bad=_UNTESTED)
    image = axes.imshow(values.to_numpy(), palette, scale, aspect="auto", interpolation="none")
    axes.set_yticks(range(len(values)), map(label, values.index))
    names = [label(name) for name in values.columns]
    if max(map(len, names)) > 3:
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(range(len(names)), names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.hlines(np.arange(1, len(values)) - 0.5, -0.5, len(names) - 0.5, color="white", linewidth=0.8)
    axes.vlines(np.arange(1, len(names)) - 0.5, -0.5, len(values) - 0.5, color="white", linewidth=0.8)
    is_dark = image.to_rgba(values.to_numpy())[..., :3] @ (0.3, 0.6, 0.1) < 0.5
    for (y, x), p in np.ndenumerate(p_values.to_numpy()):
        if text := ("" if numbers is None else str(numbers.iat[y, x])) + stars(p):
            colour, weight = "white" if is_dark[y, x] else "black", "bold" if stars(p) else "normal"
            axes.text(
                x, y, text, ha="center", va="center_baseline", color=colour, weight=weight, size=7, in_layout=False
            )
    return image


def cell_numbers(values: pd.DataFrame, form: str, n_panels: int = 1) -> pd.DataFrame | None:
    """Texts for a heat map, unless the figure has too many cells for anyone to read them."""
    if values.size * n_panels > MOST_NUMBERED_CELLS:
        return None
    return values.map(lambda value: "" if np.isnan(value) else format(value, form).replace("-", "\N{MINUS SIGN}"))
