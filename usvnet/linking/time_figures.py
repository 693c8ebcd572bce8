"""Figures of the nights, and of the distance travelled over time. Each gives None if it would be empty."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from usvnet._util.figures import COLOURS, GREY, new_figure, open_frame
from usvnet.linking.drawing import NIGHT_COLOUR, FigureData, label, shade, time_unit


def nights(data: FigureData) -> Figure | None:
    if "nights" not in data.tables:
        return None
    table = data.tables["nights"].query("observed_s > 0")
    hours, day = table.observed_s / 3600, data.tables["day_night"].set_index("phase").loc["day"]
    day_hours = day.observed_s / 3600 or np.nan
    # By title: the nights' values, and the day's.
    panels = {
        "Calls per hour": (table.n_calls / hours, day.n_calls / day_hours),
        "Bursts per hour": (table.n_bursts / hours, day.n_bursts / day_hours),
        "Calls per burst": (table.calls_per_burst, day.calls_per_burst),
    }
    if "distance_m" in table:
        panels["Distance per animal (m/h)"] = table.distance_m / hours, day.distance_m / day_hours
    figure = new_figure(max(2.1, 0.12 * len(table)) * len(panels), 2.6)
    for axes, (title, (values, by_day)) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        open_frame(axes).bar(table.night, values.fillna(0), 0.7, color=COLOURS[0])
        if not np.isnan(by_day):
            axes.axhline(by_day, color=COLOURS[1], linestyle="--", linewidth=1)
        axes.set(xlabel="Night", ylabel=title, xticks=table.night[:: len(table) // 12 + 1], ylim=(0, None))
    analysed = f"{hours.min():.3g}" + f" to {hours.max():.3g}" * (f"{hours.min():.3g}" != f"{hours.max():.3g}")
    figure.supxlabel(
        f"{analysed} h of each night were analysed." + " Dashed: by day." * bool(day.observed_s), color="0.3"
    )
    return figure


def distance(data: FigureData) -> Figure | None:
    if "timeline_distances" not in data.tables:
        return None
    table, bins, experiment = data.tables["timeline_distances"], data.tables["timeline"], data.experiment
    first_s, last_s = experiment.observed.start[0], experiment.observed.end[-1]
    unit, unit_s = time_unit(last_s - first_s)
    borders = np.append(bins.start_s, bins.end_s.iloc[-1]) / unit_s
    figure = new_figure(9, 3.8)
    moves, calls = map(open_frame, figure.subplots(2, sharex=True, height_ratios=(3, 2)))
    handles = []
    for number, (animal, own) in enumerate(table.groupby("animal", sort=False)):
        is_named = number < len(COLOURS)
        line = moves.stairs(
            60 * own.distance_m / own.observed_s, borders, baseline=None, color=COLOURS[number] if is_named else GREY
        )
        line.set_label(f"Animal {label(animal)}" if animal else "Animal")
        handles += [line] * is_named
    moves.set(ylabel="Distance (m/min)", ylim=(0, None), xlim=(first_s / unit_s, last_s / unit_s))
    calls.stairs(60 * bins.rate_per_s.fillna(0), borders, fill=True, color="0.25")
    calls.set(xlabel=f"Time ({unit})", ylabel="Calls per minute", ylim=(0, None))
    if experiment.night:
        for axes in (moves, calls):
            shade(axes, experiment.night, unit_s, color=NIGHT_COLOUR, linewidth=0, zorder=0)
    night = [Patch(color=NIGHT_COLOUR, label="Night")] * bool(experiment.night)
    figure.legend(handles=[*handles, *night], loc="outside upper center", ncols=5)
    figure.align_ylabels()
    tracked = min(table.tracked_s.sum() / table.observed_s.sum(), 1)
    figure.supxlabel(
        f"The animals were tracked for {tracked:.0%} of the time. Untracked time adds no distance.", color="0.3"
    )
    return figure
