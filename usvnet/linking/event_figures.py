"""Figures with a row for each event. Each gives None if it would be empty."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from usvnet._util.figures import COLOURS, GREY, new_figure, open_frame
from usvnet._util.spans import Spans
from usvnet.linking.drawing import NIGHT_COLOUR, ROW_IN, FigureData, label, mark_rows, row_panels, shade, time_unit
from usvnet.linking.timing import DURATION, SPEED

_UNOBSERVED: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "linewidth": 0}
_DASH_NOTE = "\N{EN DASH}: not tested."
_PROFILE_TITLES = {"total_s": "Total time (s)", "n_events": "Number of events", "mean_duration_s": "Mean duration (s)"}
_MOST_ROWS, _MOST_HATCHED = 60, 300


def _bars(data: FigureData, table: str, titles: dict[str, str]) -> tuple[Figure, list[Axes]]:
    rows = data.tables[table].set_index("event").loc[data.events]
    figure, panels = row_panels(data.events, len(titles))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        axes.barh(range(len(rows)), rows[column].fillna(0), 0.7, color=COLOURS[0])
        axes.set(xlabel=title, xlim=(0, None))
        axes.locator_params(axis="x", nbins=4, integer=column.startswith("n_"))
        for y in np.flatnonzero(rows[column].isna()).tolist():
            axes.text(0.02, y, "undefined", transform=axes.get_yaxis_transform(), va="center", color=GREY)
    return figure, panels


def overlap(data: FigureData) -> Figure:
    titles = {
        "rate_per_s": "Calls per second of event",
        "event_fraction": "Share of the event's time\nthat has a call",
        "call_fraction": "Share of the calls' time\nthat is in the event",
    }
    figure, panels = _bars(data, "overlap", titles)
    experiment = data.experiment
    panels[0].axvline(len(experiment.calls) / experiment.observed.total, color="black", linestyle="--", linewidth=0.8)
    return data.add_note(figure, f"{len(experiment.calls):,} calls. Dashed: the rate over all the analysed time.")


def profile(data: FigureData) -> Figure:
    return data.add_note(_bars(data, "profile", _PROFILE_TITLES)[0])


def profile_by_animal(data: FigureData) -> Figure | None:
    if "profile_by_animal" not in data.tables:
        return None
    table = data.tables["profile_by_animal"].merge(data.tables["overlap_by_animal"], "left", ["event", "animal"])
    events, animals = [event for event in data.events if event in set(table.event)], list(table.animal.unique())
    if not events:
        return None
    titles = _PROFILE_TITLES | {"rate_per_s": "Calls per second of event"}
    figure, panels = row_panels(events, len(titles))
    shown = animals[: len(COLOURS)]
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for number, animal in enumerate(shown):
            values = table[table.animal == animal].set_index("event")[column].reindex(events)
            y = np.arange(len(events)) + 0.5 * ((number + 0.5) / len(shown) - 0.5)
            axes.plot(values, y, "o", color=COLOURS[number], markersize=3.5, clip_on=False)
        axes.set(xlabel=title, xlim=(0, None))
        axes.locator_params(axis="x", nbins=4)
        axes.grid(axis="y", color="0.92")
    names = [f"Animal {label(animal)}" for animal in shown]
    figure.legend(panels[0].lines, names, loc="outside upper center", ncols=4)
    shortened = [f"The first {len(shown)} of {len(animals)} animals."] * (len(shown) < len(animals))
    return data.add_note(
        figure, "The events in which each animal acts. The calls during them are anyone's.", *shortened
    )


def before_after(data: FigureData) -> Figure | None:
    rows = data.tables["before_after"].set_index("event").loc[data.events]
    if rows.effect.isna().all():
        return None
    figure, (axes,) = row_panels(data.events, 1, 4)
    for sign, side, colour in ((-1, "before", COLOURS[0]), (1, "after", COLOURS[1])):
        counts = rows[f"n_event_{side}"]
        axes.barh(range(len(rows)), sign * counts, 0.7, color=colour)
        axes.set_title(f"Event {side} the call", loc="left" if sign < 0 else "right", color=colour)
    reach = 1.05 * max(rows.n_event_before.max(), rows.n_event_after.max())
    axes.set(xlabel="Calls", xlim=(-reach, reach))
    axes.locator_params(axis="x", integer=True)
    axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
    axes.axvline(0, color="black", linewidth=0.8)
    mark_rows(axes, rows)
    return data.add_note(figure, f"{data.stars_note} {_DASH_NOTE}")


def time_shift(data: FigureData) -> Figure | None:
    table = data.tables["time_shift"]
    if table.p.isna().all():
        return None
    figure, panels = row_panels(data.events, table.window_s.nunique(), 2.1)
    for axes, (window_s, rows) in zip(panels, table.groupby("window_s", sort=False), strict=True):
        rows = rows.set_index("event").loc[data.events]
        low, high = (rows[name] / rows.n_expected for name in ("n_low", "n_high"))
        axes.barh(range(len(rows)), (high - low).fillna(0), 0.6, low.fillna(0), color="0.8")
        axes.axvline(1, color="black", linewidth=0.6)
        axes.plot(rows.effect, range(len(rows)), "o", color=COLOURS[1], markersize=4, clip_on=False)
        axes.set(title=f"Shifted within {window_s:g} s", xlabel="Calls in the event,\nover chance")
        axes.sharex(panels[0])
        mark_rows(axes, rows)
    panels[0].set_xlim(left=0)
    return data.add_note(figure, f"Grey: 95% of the shuffles.\n{data.stars_note} {_DASH_NOTE}")


def with_calls(data: FigureData) -> Figure | None:
    table = data.tables["with_calls"]
    table = table[table.event.isin(data.events) & (table.n_with > 0) & (table.n_without > 0)]
    durations = table[table.measure == DURATION]
    if durations.empty:
        return None
    shown = durations.sort_values("n_with", ascending=False, kind="stable").head(_MOST_ROWS)
    order = {event: number for number, event in enumerate(data.events)}
    keys = sorted(zip(shown.event, shown.animal, strict=True), key=lambda key: (order[key[0]], key[1]))
    titles = {DURATION: "Mean duration (s)", SPEED: "Mean speed (cm/s)"}
    measures = [measure for measure in titles if (table.measure == measure).any()]
    names = [f"{event} ({animal})" if animal else event for event, animal in keys]
    figure, panels = row_panels(names, len(measures), 2.6)
    for axes, measure in zip(panels, measures, strict=True):
        rows, y = table[table.measure == measure].set_index(["event", "animal"]).reindex(keys), range(len(keys))
        axes.hlines(y, rows.mean_without, rows.mean_with, color=GREY, linewidth=1)
        axes.plot(
            rows.mean_without, y, "o", color="white", markeredgecolor="black", markersize=4, label="Without calls"
        )
        axes.plot(rows.mean_with, y, "o", color=COLOURS[1], markersize=4, label="With calls")
        axes.set_xlabel(titles[measure])
        if measure == DURATION and rows.mean_with.max() > 20 * rows.mean_without.min():
            axes.set_xscale("log")
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_xlim(left=0)
        mark_rows(axes, rows)
    figure.legend(handles=panels[0].lines, loc="outside upper center", ncols=2)
    note = "Tested against shuffles, as long events hold more calls by chance."
    return data.add_note(figure, note, f"{data.stars_note} {_DASH_NOTE}")


def timeline(data: FigureData) -> Figure:
    experiment, bins, events = data.experiment, data.tables["timeline"], data.events
    borders_s = np.append(bins.start_s, bins.end_s.iloc[-1])
    first_s, last_s = experiment.observed.start[0], experiment.observed.end[-1]
    length_s = last_s - first_s
    unit, unit_s = time_unit(length_s)
    heights = [1.1, 1.1, max(0.75 * ROW_IN * len(events), 1.1)]
    figure = new_figure(9, sum(heights) + 1)
    bursts, rates, doings = figure.subplots(3, sharex=True, height_ratios=heights)

    is_many = len(experiment.bursts) > 1000
    boxes = [
        [(start_s / unit_s, 0), (start_s / unit_s, size), (end_s / unit_s, size), (end_s / unit_s, 0)]
        for start_s, end_s, size in experiment.bursts[["start_s", "end_s", "n_calls"]].to_numpy(float)
    ]
    # The outline keeps a burst visible however long the experiment.
    bursts.add_collection(
        PolyCollection(boxes, color=COLOURS[0], linewidth=0.3 if is_many else 0.7, rasterized=is_many)
    )
    bursts.set(ylabel="Calls per burst", ylim=(0, 1.05 * np.max(experiment.bursts.n_calls.to_numpy(), initial=1)))
    bursts.set_xlim(first_s / unit_s, last_s / unit_s)
    bursts.locator_params(axis="y", integer=True, nbins=4)
    rates.stairs(bins.rate_per_s.fillna(0), borders_s / unit_s, fill=True, color=COLOURS[0])
    rates.set(ylabel="Calls per second", ylim=(0, None))

    table = data.tables["timeline_events"]
    shares, counts = (
        table.pivot(index="event", columns="start_s", values=name).loc[events] for name in ("time_fraction", "n")
    )
    amounts = shares.where(shares.max(axis="columns") > 0, counts.where(shares.notna()), axis="index")
    amounts = amounts.div(amounts.max(axis="columns").replace(0, 1), axis="index")
    mesh = doings.pcolormesh(
        borders_s / unit_s,
        np.arange(len(events) + 1),
        amounts,
        cmap="Greys",
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    doings.hlines(range(1, len(events)), *doings.get_xlim(), color="white", linewidth=1.5)
    doings.set_yticks(np.arange(len(events)) + 0.5, map(label, events))
    doings.set(xlabel=f"Time ({unit})", ylim=(len(events), 0))
    doings.tick_params(axis="y", length=0)
    figure.colorbar(
        mesh, ax=doings, label="Time in event, over\nthe row's maximum", ticks=(0, 1), pad=0.01, aspect=8 * heights[2]
    )

    observed, handles = experiment.observed, list[Patch]()
    # Gaps too narrow to see are not drawn.
    gaps = Spans.union([first_s], [last_s]).without(Spans.union(observed.start, observed.end, length_s / _MOST_HATCHED))
    for axes in (bursts, rates, doings):
        shade(open_frame(axes), gaps, unit_s, **_UNOBSERVED)
        if experiment.night and axes is not doings:
            shade(axes, experiment.night, unit_s, color=NIGHT_COLOUR, linewidth=0, zorder=0)
    handles += [Patch(color=NIGHT_COLOUR, label="Night")] if experiment.night else []
    handles += [Patch(label="Not analysed", **_UNOBSERVED)] if len(gaps) else []
    if handles:
        figure.legend(handles=handles, loc="outside upper center", ncols=2)
    figure.align_ylabels([bursts, rates])
    return data.add_note(figure)
