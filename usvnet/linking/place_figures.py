"""Figures with a map of the cage: call power, urination and wall jumps. Each gives None if it would be empty."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from usvnet._util.figures import COLOURS, GREY, new_figure, open_frame
from usvnet._util.spans import ranges
from usvnet.linking.drawing import FigureData, label, mark_rows
from usvnet.linking.power import TOGETHER_CM
from usvnet.linking.urination_jumps import CORNER_SHARE, MARKED_BEHAVIOURS
from usvnet.stats.traits import CALL_TRAITS, without_unit

_MOST_DOTS = 5000
_LEAST_REACH_S, _N_LAG_BINS = 2, 40


def _cage(axes: Axes, side_cm: float, corners: bool = False) -> None:
    axes.set(aspect="equal", xlabel="x (cm)", ylabel="y (cm)")
    if np.isnan(side_cm):
        return
    axes.spines[:].set_visible(False)
    axes.add_patch(Rectangle((-side_cm / 2, -side_cm / 2), side_cm, side_cm, fill=False, linewidth=0.8))
    corner_cm = CORNER_SHARE * side_cm
    lows = (-side_cm / 2, side_cm / 2 - corner_cm) if corners else ()
    for place in ((x, y) for x in lows for y in lows):
        axes.add_patch(Rectangle(place, corner_cm, corner_cm, color="0.92", zorder=0))
    axes.autoscale_view()


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=0.6, handletextpad=0.1)


def _power_map(axes: Axes, places: pd.DataFrame, data: FigureData) -> None:
    shown = places.sample(min(len(places), _MOST_DOTS), random_state=0)
    is_loud = shown.mean_power_db > places.mean_power_db.median()
    colours = np.where(is_loud, COLOURS[1], COLOURS[0])
    axes.scatter(shown.x_cm, shown.y_cm, 5, colours, alpha=0.6, linewidths=0, rasterized=True)
    for name, colour in (("Fainter half", COLOURS[0]), ("Louder half", COLOURS[1])):
        axes.plot([], [], "o", color=colour, markersize=4, label=name)
    if microphone := data.microphone:
        axes.plot(*microphone[:2], "D", color="black", markersize=5, label="Microphone")
    _cage(axes, data.experiment.cage_side_cm)
    _legend_above(axes)


def _power_against_distance(axes: Axes, places: pd.DataFrame, test: pd.Series) -> None:
    bursts = places.dropna(subset="mean_power_db").groupby("burst_id")[["distance_cm", "mean_power_db"]].mean()
    axes.plot(bursts.distance_cm, bursts.mean_power_db, ".", color=GREY, markersize=3, rasterized=True)
    axes.set(
        xlabel="Distance to the microphone (cm)", ylabel="Mean power of a burst (dB)", title=f"Not tested: {test.flag}"
    )
    if not test.flag:
        distances_cm = np.linspace(bursts.distance_cm.min(), bursts.distance_cm.max())
        doublings = np.log2(distances_cm) - np.log2(bursts.distance_cm).mean()
        axes.plot(distances_cm, bursts.mean_power_db.mean() + test.db_per_doubling * doublings, color="black")
        numbers = f"{test.db_per_doubling:+.1f} dB at twice the distance\nSpearman's r = {test.effect:.2f}"
        axes.set_title(numbers.replace("-", "\N{MINUS SIGN}") + f", corrected p = {test.p_corrected:.2g}")


def call_power(data: FigureData) -> Figure | None:
    if "call_places" not in data.tables:
        return None
    places = data.tables["call_places"]
    tests, surfaces = data.tables.get("power_by_distance"), data.tables.get("body_surface")
    widths_in = [3.8, *[3.4] * (tests is not None), *[1.7] * (surfaces is not None)]
    figure = new_figure(max(sum(widths_in), 5.4), 3.8)
    panels = iter(figure.subplots(1, len(widths_in), width_ratios=widths_in, squeeze=False)[0])
    _power_map(next(panels), places, data)
    if tests is not None:
        _power_against_distance(open_frame(next(panels)), places, tests.set_index("trait").loc["mean_power_db"])
    if surfaces is not None:
        axes = open_frame(next(panels))
        axes.bar(range(len(surfaces)), surfaces.surface_cm2, 0.6, yerr=surfaces.sd_cm2.fillna(0), color=GREY)
        axes.set_xticks(range(len(surfaces)), map(label, surfaces.animal))
        axes.set(xlabel="Animal", ylabel="Body surface (cm², mean and SD)")
    note = f"The {len(places):,} of {len(data.experiment.calls):,} calls made with the animals "
    note += f"within {TOGETHER_CM} cm of each other."
    figure.supxlabel(note + f" The map shows {_MOST_DOTS:,} of them." * (len(places) > _MOST_DOTS), color="0.3")
    return figure


def _calls_around(axes: Axes, events: pd.DataFrame, data: FigureData, margin_s: float) -> None:
    """The call rate by the time from the events' starts, over the analysed time at each lag."""
    length_s, start_s = (events.end_s - events.start_s).median(), events.start_s.to_numpy()
    reach_s, moments = max(_LEAST_REACH_S, 2 * length_s), np.sort(data.experiment.call_moments)
    lags_s = np.linspace(-reach_s, reach_s, _N_LAG_BINS + 1)
    event, call = ranges(np.searchsorted(moments, start_s - reach_s), np.searchsorted(moments, start_s + reach_s))
    counts = np.histogram(moments[call] - start_s[event], lags_s)[0]
    borders_s = start_s[:, None] + lags_s
    observed_s = data.experiment.observed.shared(borders_s[:, :-1], borders_s[:, 1:]).sum(axis=0)
    axes.axvspan(-margin_s, length_s + margin_s, color="0.92", linewidth=0)
    axes.stairs(counts / np.where(observed_s > 0, observed_s, np.inf), lags_s, fill=True, color=COLOURS[0])
    axes.axhline(len(moments) / data.experiment.observed.total, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlabel="Time from the event's start (s)", ylabel="Calls per second", ylim=(0, None))


def marked_calls(data: FigureData, kind: str) -> Figure | None:
    """When and where one of `MARKED_BEHAVIOURS` has calls, and what sets them apart."""
    if f"{kind}_events" not in data.tables:
        return None
    events, traits, behaviour = data.tables[f"{kind}_events"], data.tables[f"{kind}_traits"], MARKED_BEHAVIOURS[kind]
    has_places = bool(events.x_cm.notna().any())
    figure = new_figure(7 + 3.2 * has_places, 4)
    timing, effects, *maps = figure.subplots(1, 2 + has_places)
    _calls_around(open_frame(timing), events, data, behaviour.margin_s)
    open_frame(effects).barh(
        range(len(traits)), traits.effect.fillna(0), 0.7, color=np.where(traits.flag == "", COLOURS[0], GREY)
    )
    effects.axvline(0, color="black", linewidth=0.6)
    effects.set_yticks(range(len(traits)), [without_unit(CALL_TRAITS[trait]) for trait in traits.trait])
    effects.set(xlabel="Against all other calls (SD)", ylim=(len(traits) - 0.4, -0.6))
    mark_rows(effects, traits)
    for axes in maps:
        for name, own, face in (
            ("Silent", events.n_calls == 0, "none"),
            ("With calls", events.n_calls > 0, COLOURS[1]),
        ):
            axes.plot(
                events.x_cm[own],
                events.y_cm[own],
                "o",
                color=COLOURS[1],
                markerfacecolor=face,
                markersize=3.5,
                label=name,
            )
        _cage(axes, data.experiment.cage_side_cm, corners=True)
        _legend_above(axes)
    n_calls, n_with = len(data.tables[f"{kind}_calls"]), int((events.n_calls > 0).sum())
    figure.suptitle(f"{behaviour.title.capitalize()}: {n_calls:,} call(s) in {n_with:,} of {len(events):,} event(s)")
    key = "Shaded: the time in which calls count, for an event of median length. Dashed: the rate over all the time."
    figure.supxlabel(f"{key}\n{data.stars_note} \N{EN DASH}: not tested.", color="0.3")
    return figure
