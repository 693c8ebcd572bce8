"""Figures of a run's calls, all recordings pooled."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from usvnet.figures import COLOURS, new_figure, open_frame
from usvnet.measure.shapes import SHAPES
from usvnet.reporting.wording import percent

_WIDTH_IN = 11
_FEWEST_BINS, _MOST_BINS = 10, 60
_FLAGS = {
    "is_short": "short",
    "is_upward": "upward",
    "is_downward": "downward",
    "is_modulated": "modulated",
    "is_jump": "jump",
    "has_harmonic": "harmonic",
    "is_harsh": "harsh",
    "is_short_flat": "short and flat",
    "is_long_modulated": "long and modulated",
}


def silences_ms(calls: pd.DataFrame) -> pd.Series:
    """Before each call that follows another in its recording and overlaps none."""
    latest_end_s = calls.groupby("file").end_s.cummax().groupby(calls.file).shift()
    silence_ms = (1000 * (calls.start_s - latest_end_s)).round(6)
    return silence_ms[silence_ms > 0]


def _edges(values: np.ndarray, is_log: bool, step: float) -> np.ndarray:
    n_bins = int(np.clip(1.5 * np.sqrt(len(values)), _FEWEST_BINS, _MOST_BINS))
    low, high = values.min(), values.max()
    edges = np.geomspace(low / 1.2, high * 1.2, n_bins + 1) if is_log else np.linspace(low - 1, high + 1, n_bins + 1)
    if step and low >= step:
        # Where values come in whole steps, a bin must hold whole steps.
        edges = step * (np.unique(np.round(edges / step).clip(min=1)) - 0.5)
        edges = np.append(edges[edges < high], max(edges[-1], high + step / 2))
    return edges


def _histogram(axes: Axes, values: pd.Series, name: str, unit: str, is_log: bool = False, step: float = 0) -> None:
    known = values.dropna().to_numpy(float)
    known = known[known > 0] if is_log else known
    open_frame(axes).set(xlabel=name, ylabel=unit)
    if not len(known):
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "none", color="grey", ha="center", transform=axes.transAxes)
        return
    edges = _edges(known, is_log, step)
    axes.stairs(np.histogram(known, edges)[0], edges, fill=True, color=COLOURS[0])
    axes.axvline(float(np.median(known)), color=COLOURS[1], linewidth=1.2)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if is_log:
        decades = np.log10(edges[-1] / edges[0])
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.6 else (1, 2, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def trait_figure(calls: pd.DataFrame, bursts: pd.DataFrame, burst_gap_ms: float) -> Figure:
    figure = new_figure(_WIDTH_IN, 5.4)
    durations, freqs, ranges, powers, silences, sizes = figure.subplots(2, 3).flat
    _histogram(durations, calls.duration_ms, "Duration (ms)", "Calls", is_log=True, step=1)
    _histogram(freqs, calls.mean_freq_hz / 1000, "Mean frequency (kHz)", "Calls")
    _histogram(ranges, calls.freq_range_hz / 1000, "Frequency range (kHz)", "Calls")
    _histogram(powers, calls.peak_power_db, "Peak power (dB full scale)", "Calls")
    _histogram(silences, silences_ms(calls), "Silence before a call (ms)", "Calls", is_log=True, step=1)
    _histogram(sizes, bursts.n_calls, "Calls per burst", "Bursts", is_log=True, step=1)
    if silences.get_xlim()[0] < burst_gap_ms < silences.get_xlim()[1]:
        silences.axvline(burst_gap_ms, color="black", linestyle=":", linewidth=1)
    return figure


def _shares(axes: Axes, counts: pd.Series, total: int, title: str) -> None:
    bars = axes.barh(list(counts.index), 100 * counts / total, 0.7, color=COLOURS[0])
    axes.bar_label(bars, [f"{percent(count / total)} ({count:,})" for count in counts], padding=4, fontsize=9)
    axes.set(xlabel="Share of calls (%)", xlim=(0, max(130 * counts.max() / total, 1)))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(axes.get_xlim()[1], 100)])
    axes.set_title(title, loc="left", fontsize=11)
    axes.invert_yaxis()
    open_frame(axes).tick_params(axis="y", length=0)


def kinds_figure(calls: pd.DataFrame) -> Figure:
    figure = new_figure(_WIDTH_IN, 3.3)
    shapes, flags = figure.subplots(1, 2)
    _shares(shapes, calls["shape"].value_counts().reindex(SHAPES, fill_value=0), len(calls), "Shape (one per call)")
    _shares(flags, calls[list(_FLAGS)].sum().rename(_FLAGS), len(calls), "Flags (any number per call)")
    return figure
