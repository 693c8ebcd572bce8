"""Counts and overlaps of calls and events: in all, by animal and over time."""

from math import ceil, floor

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles
from usvnet._util.spans import Spans, exact
from usvnet.events.speeds import SpeedTrack
from usvnet.linking.experiment import Experiment, edges
from usvnet.stats.descriptive import mean, ratio
from usvnet.stats.membership import in_event

_BIN_LENGTHS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600)
_DAY_S = 86_400
_MOST_BINS = 160


def contexts(experiment: Experiment, items: pd.DataFrame, key: str) -> pd.DataFrame:
    """One row per call or burst and name of an event that it overlaps."""
    start, end = edges(items)
    found = []
    for event, spans in experiment.spans.items():
        inside = spans.touches(start, end)
        found.append(items.loc[inside, [key]].assign(event=event, overlap_s=spans.shared(start[inside], end[inside])))
    return pd.concat(found).sort_index(kind="stable").reset_index(drop=True)


def in_events(experiment: Experiment, ids: pd.Series, moments: Doubles) -> pd.DataFrame:
    """One row per call or burst and name of an event in which rates and tests count it."""
    found = [ids[in_event(spans, moments)].to_frame().assign(event=event) for event, spans in experiment.spans.items()]
    return pd.concat(found).sort_index(kind="stable").reset_index(drop=True)


def overlap(experiment: Experiment) -> pd.DataFrame:
    """The call rate in each event, and the time in common as a share of the event's time and of the calls'.

    `n_calls`, `share_of_calls` and `n_bursts` are the papers' counts of all that touches the event.
    """
    calling, bursting = experiment.calling, experiment.cover(experiment.bursts)
    rows = []
    for event, spans in experiment.spans.items():
        n_calls = int(spans.touches(*edges(experiment.calls)).sum())
        n_in_event = int(experiment.calls_in(spans).sum())
        calls_s, bursts_s = spans.within(calling).total, spans.within(bursting).total
        rows.append(
            {
                "event": event,
                "n_calls": n_calls,
                "rate_per_s": ratio(n_in_event, spans.total),
                "event_fraction": ratio(calls_s, spans.total),
                "call_fraction": ratio(calls_s, calling.total),
                "total_s": spans.total,
                "share_of_calls": ratio(n_calls, len(experiment.calls)),
                "n_bursts": int(spans.touches(*edges(experiment.bursts)).sum()),
                "event_fraction_in_bursts": ratio(bursts_s, spans.total),
                "burst_fraction": ratio(bursts_s, bursting.total),
                "n_calls_in_event": n_in_event,
                "n_bursts_in_event": int(experiment.bursts_in(spans).sum()),
            }
        )
    return pd.DataFrame(rows)


def _profile_row(experiment: Experiment, bouts: pd.DataFrame) -> dict[str, float]:
    total_s = experiment.cover(bouts).total
    return {
        "total_s": total_s,
        "n_events": len(bouts),
        "mean_duration_s": bouts.duration_s.mean(),
        "time_fraction": ratio(total_s, experiment.observed.total),
    }


def profile(experiment: Experiment) -> pd.DataFrame:
    """`total_s` is the time in which any animal did it, so it can be less than the events' durations add up to."""
    bouts, rows_of = experiment.bouts, experiment.bouts.groupby("event").indices
    rows = [{"event": name, **_profile_row(experiment, bouts.iloc[rows_of.get(name, [])])} for name in experiment.spans]
    return pd.DataFrame(rows).assign(observed_s=experiment.observed.total)


def profile_by_animal(experiment: Experiment) -> pd.DataFrame:
    """The profile of each animal, for the events whose actors are known."""
    bouts = experiment.bouts_of_known_animals
    rows_of, names = bouts.groupby(["event", "animal"]).indices, set(bouts.event.unique())
    return pd.DataFrame(
        {"event": name, "animal": animal, **_profile_row(experiment, bouts.iloc[rows_of.get((name, animal), [])])}
        for animal in sorted(bouts.animal.unique())
        for name in experiment.spans
        if name in names
    )


def overlap_by_animal(experiment: Experiment) -> pd.DataFrame:
    """The calls during each animal's own events, whoever called. The two shares count by touch, as the toolbox does."""
    calls, rows = edges(experiment.calls), []
    for (animal, event), bouts in experiment.bouts_of_known_animals.groupby(["animal", "event"]):
        spans = experiment.cover(bouts)
        n_in_event = int(experiment.calls_in(spans).sum())
        shares = mean(spans.touches(*calls)), mean(experiment.calling.touches(*edges(bouts)))
        rows.append((event, animal, n_in_event, ratio(n_in_event, spans.total), *shares))
    columns = ["event", "animal", "n_calls_in_event", "rate_per_s", "share_of_calls", "share_of_events"]
    return pd.DataFrame(rows, columns=columns)


def distances(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> pd.DataFrame:
    rows = [(animal, *map(np.sum, track.travelled(experiment.observed))) for animal, track in tracks.items()]
    return pd.DataFrame(rows, columns=["animal", "distance_m", "tracked_s"])


def _borders(experiment: Experiment) -> Doubles:
    first_s, last_s = experiment.observed.start[0], experiment.observed.end[-1]
    least_s = (last_s - first_s) / _MOST_BINS
    bin_s = next((length for length in _BIN_LENGTHS_S if length >= least_s), ceil(least_s / _DAY_S) * _DAY_S)
    return exact(np.arange(floor(round(first_s / bin_s, 9)), ceil(round(last_s / bin_s, 9)) + 1) * bin_s)


def timeline(experiment: Experiment) -> pd.DataFrame:
    """A bin with no analysed time has no rate."""
    borders = _borders(experiment)
    table = pd.DataFrame({"start_s": borders[:-1], "end_s": borders[1:]})
    table["observed_s"] = experiment.observed.shared(borders[:-1], borders[1:])
    night = experiment.night and experiment.night.within(experiment.observed)
    table["night_s"] = np.nan if night is None else night.shared(borders[:-1], borders[1:])
    table["n_calls"] = np.histogram(experiment.call_moments, borders)[0]
    table["n_bursts"] = np.histogram(experiment.burst_moments, borders)[0]
    return table.assign(rate_per_s=table.n_calls / table.observed_s.where(table.observed_s > 0))


def timeline_events(experiment: Experiment) -> pd.DataFrame:
    """The share of each bin's analysed time that each event takes, and how many of its stretches reach into the bin."""
    borders = _borders(experiment)
    start, end = borders[:-1], borders[1:]
    observed_s = experiment.observed.shared(start, end)
    observed_s[observed_s == 0] = np.nan
    tables = (
        {"event": event, "start_s": start, "end_s": end, "n": spans.count(start, end)}
        | {"time_fraction": spans.shared(start, end) / observed_s}
        for event, spans in experiment.spans.items()
    )
    return pd.concat(map(pd.DataFrame, tables), ignore_index=True)


def timeline_distances(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> pd.DataFrame:
    """How far each animal went in each bin of the timeline, or NaN if it was never tracked. Empty without speeds."""
    borders, tables = _borders(experiment), []
    bins = Spans(borders[:-1], borders[1:])
    parts = bins.within(experiment.observed)
    times = {"start_s": bins.start, "end_s": bins.end, "observed_s": experiment.observed.shared(bins.start, bins.end)}
    for animal, track in tracks.items():
        sums = [np.bincount(bins.index(parts.start), own, len(bins)) for own in track.travelled(parts)]
        metres, tracked_s = np.where(sums[1] > 0, sums[0], np.nan), exact(sums[1])
        tables.append(pd.DataFrame({"animal": animal, **times, "tracked_s": tracked_s, "distance_m": metres}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
