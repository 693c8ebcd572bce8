"""Numbering an experiment's nights, analysing only some of its time, and counting by day and by night."""

import numpy as np
import pandas as pd

from usvnet._util.spans import Spans
from usvnet.errors import UsageError
from usvnet.events.speeds import SpeedTrack
from usvnet.linking.experiment import Experiment
from usvnet.stats.descriptive import mean, ratio

NO_NIGHTS = "No night is known. Give the dark hours with --night, or add events named night."
# A light sensor flickers at dusk, and someone may switch the light on. Light or dark that is briefer than both of
# these neither ends a night nor makes one.
_BRIEF_S, _BRIEF_SHARE_OF_NIGHT = 3600, 0.25


def whole_nights(night: Spans | None, first_s: float, last_s: float) -> Spans | None:
    """One span for each night of an experiment that lasts from `first_s` to `last_s`, or None if it has none."""
    dark = night and night.within(Spans.union([first_s], [last_s]))
    if not dark or not dark.total:
        return None
    brief_s = min(_BRIEF_S, _BRIEF_SHARE_OF_NIGHT * (dark.end - dark.start).max())
    joined = Spans.union(dark.start, dark.end, brief_s)
    is_night = dark.shared(joined.start, joined.end) >= brief_s
    return Spans(joined.start[is_night], joined.end[is_night])


def in_period(observed: Spans, night: Spans | None, nights: Spans | None, period: str | None) -> Spans:
    """The analysed time by `day`, by `night`, or in the night whose number is `period`."""
    if period is None:
        return observed
    if night is None:
        raise UsageError(f"--period {period}: {NO_NIGHTS}")
    chosen = observed.without(night) if period == "day" else observed.within(night)
    if period.isdecimal():
        if nights is None or (number := int(period)) > len(nights):
            raise UsageError(f"--period {period}: the experiment has {len(nights or [])} night(s).")
        chosen = chosen.within(Spans(nights.start[number - 1 : number], nights.end[number - 1 : number]))
    if not chosen.total:
        raise UsageError(
            f"--period {period}: none of the analysed time lies in it. Check --night, --from-s and --to-s."
        )
    return chosen


def _counts(experiment: Experiment, tracks: dict[str, SpeedTrack], period: Spans) -> dict[str, float]:
    """`distance_m` is the mean of the animals that were tracked."""
    time = experiment.observed.within(period)
    n_calls, sizes = int(experiment.calls_in(time).sum()), experiment.bursts.n_calls[experiment.bursts_in(time)]
    row = {"observed_s": time.total, "n_calls": n_calls, "n_bursts": len(sizes)}
    row |= {"rate_per_s": ratio(n_calls, time.total), "calls_per_burst": mean(sizes.to_numpy(float))}
    if tracks:
        travelled = (track.travelled(time) for track in tracks.values())
        row["distance_m"] = mean(np.array([metres.sum() for metres, tracked_s in travelled if tracked_s.any()]))
    return row


def day_night(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> pd.DataFrame:
    """Empty if the nights are unknown."""
    night = experiment.night
    phases = {"day": experiment.observed.without(night), "night": night} if night else {}
    return pd.DataFrame({"phase": phase, **_counts(experiment, tracks, spans)} for phase, spans in phases.items())


def night_counts(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> pd.DataFrame:
    """One row per night. Empty if the nights are unknown, or none was analysed."""
    night, nights = experiment.night, experiment.nights
    if not (night and nights and experiment.observed.within(night).within(nights).total):
        return pd.DataFrame()
    return pd.DataFrame(
        {"night": number, "start_s": start_s, "end_s": end_s}
        | _counts(experiment, tracks, night.within(Spans.union([start_s], [end_s])))
        for number, (start_s, end_s) in enumerate(zip(nights.start, nights.end, strict=True), 1)
    )
