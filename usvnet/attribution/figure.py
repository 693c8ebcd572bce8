"""The caller on the camera views, for one call of each behaviour (Chen et al. 2024, Figures 3A and 4A)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from usvnet._util.figures import SPECTROGRAM_MAP, new_figure, plain
from usvnet.attribution.footage import CALLER_COLOUR, SOUND_COLOUR, Footage, caption
from usvnet.attribution.spectrogram import band_levels
from usvnet.behaviour.roles import BEHAVIOURS, PINNING, UNDETECTED
from usvnet.store.run_store import RunStore

_MOST_EXAMPLES, _VIEW_IN, _MARGIN_S = 10, 2.5, 0.015


def examples(table: pd.DataFrame) -> pd.DataFrame:
    """Of each behaviour the call whose caller is surest, and of pinning one for each role; in the paper's order."""
    calls = table[table.behaviour.notna() & (table.behaviour != UNDETECTED)]
    calls = calls.assign(
        is_named=calls.likely_caller != "",
        has_role=calls.role != "",
        side=calls.role.where(calls.behaviour == PINNING, "").replace("", "partner"),
        order=calls.behaviour.map({name: at for at, name in enumerate(BEHAVIOURS)}),
    )
    calls = calls.sort_values(["is_named", "has_role", "caller_probability"], ascending=False, kind="stable")
    return calls.drop_duplicates(["behaviour", "side"])[:_MOST_EXAMPLES].sort_values(["order", "side"])


def _draw_call(axes: Axes, run: RunStore, call: Any) -> None:
    span_s, duration_ms = (call.start_s - _MARGIN_S, call.end_s + _MARGIN_S), 1000 * (call.end_s - call.start_s)
    levels, band_khz = band_levels(run.recording(call.file), run.calls.channel.iloc[call.Index], [span_s])
    extent = -1000 * _MARGIN_S, duration_ms + 1000 * _MARGIN_S, *band_khz
    axes.imshow(levels, SPECTROGRAM_MAP, origin="lower", extent=extent, aspect="auto", vmin=0, vmax=1)
    axes.set_title(
        f"{'No cluster' if pd.isna(call.cluster) else f'Cluster {call.cluster}'}, {duration_ms:.0f} ms", size=9
    )
    axes.set_xlabel("ms", size=8, labelpad=1)
    axes.set_ylabel("kHz", size=8, labelpad=1)
    axes.tick_params(labelsize=7)


def draw_callers(run: RunStore, table: pd.DataFrame, footage: Footage) -> Figure | None:
    """None if no call was filmed."""
    chosen = examples(table)
    middles_s = ((chosen.start_s + chosen.end_s) / 2).sort_values()
    pictures = dict(zip(middles_s.index, footage.pictures(middles_s.to_numpy()), strict=True))
    panels = [
        (call, np.asarray(footage.marked(own, middles_s[call.Index], call)))
        for call in chosen.itertuples()
        if (own := pictures[call.Index])
    ]
    if not panels:
        return None
    n_columns, (height, width, _) = min(len(panels), 2), panels[0][1].shape
    n_rows = -(-len(panels) // n_columns)
    figure = new_figure(n_columns * 2.85 * _VIEW_IN, n_rows * (2 * _VIEW_IN * height / width + 0.5) + 0.35)
    cells = figure.add_gridspec(n_rows, 2 * n_columns, width_ratios=[2, 0.6] * n_columns)
    for at, (call, picture) in enumerate(panels):
        axes = figure.add_subplot(cells[2 * at])
        axes.imshow(picture)
        axes.set_axis_off()
        axes.set_title(plain(f"{caption(call)}, at {call.video_s:.2f} s"), loc="left", size=10)
        _draw_call(figure.add_subplot(cells[2 * at + 1]), run, call)
    marks = ("o", CALLER_COLOUR, "the caller's nose (? if its name is unsure)"), ("x", SOUND_COLOUR, "the sound")
    key = [
        Line2D([], [], ls="", marker=mark, mfc="none", mec=colour, mew=2, label=text) for mark, colour, text in marks
    ]
    figure.legend(handles=key, loc="outside lower left", ncols=2, frameon=False, fontsize=9)
    return figure
