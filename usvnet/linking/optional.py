"""The analyses that only some inputs allow, and for each of the others what it needs."""

import logging
from collections.abc import Iterator, Mapping

import pandas as pd

from usvnet.events.positions import Trajectory, body_surfaces
from usvnet.events.speeds import SpeedTrack
from usvnet.events.tracker import Tracker
from usvnet.linking import bursts, overlap, power, styles
from usvnet.linking.experiment import Experiment
from usvnet.linking.nights import NO_NIGHTS, day_night, night_counts
from usvnet.linking.settings import LinkSettings
from usvnet.linking.urination_jumps import MARKED_BEHAVIOURS, marked_tables

NOT_MADE = "not_made"
_NO_POSITIONS = "It needs the positions in a Live Mouse Tracker database, read without --no-speeds or --speeds."

# An analysis' name, its tables by name, and why it was not made if the first of them has no row.
log = logging.getLogger("usvnet")

_MOST_UNSURE = 0.1
_Outcome = tuple[str, dict[str, pd.DataFrame], str]


def _over_time(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> Iterator[_Outcome]:
    reason = NO_NIGHTS if experiment.night is None else "No night lies in the analysed time."
    yield "nights", {"nights": night_counts(experiment, tracks)}, reason
    tables = {
        "distances": overlap.distances(experiment, tracks),
        "timeline_distances": overlap.timeline_distances(experiment, tracks),
    }
    yield "distance", tables, "It needs speeds: from a tracker's database, from `usvnet behaviour`, or from --speeds."


def _by_animal(experiment: Experiment) -> Iterator[_Outcome]:
    n_named = int((experiment.bouts_by_animal.animal != "").sum())
    if n_unsure := n_named - len(experiment.bouts_of_known_animals):
        doubt = f"In {n_unsure:,} of {n_named:,} events with an actor, it is unsure which animal has which name."
        mend = "Settle identity_doubts.csv with --pins before you compare individuals, in their distances too."
        # The rest would be a small and biased part of what each animal did, and would look like the whole.
        if n_unsure > _MOST_UNSURE * n_named:
            log.warning(f"{doubt} So there are no tables of behaviour by animal. {mend}")
            yield "profile_by_animal", {}, f"{doubt} {mend}"
            return
        log.warning(f"{doubt} They are left out of the tables by animal. {mend}")
    tables = {
        "profile_by_animal": overlap.profile_by_animal(experiment),
        "overlap_by_animal": overlap.overlap_by_animal(experiment),
    }
    yield "profile_by_animal", tables, "The events name no actor. If a column does, give it with --actor-column."


def _of_bursts(experiment: Experiment, courses: pd.DataFrame, settings: LinkSettings) -> Iterator[_Outcome]:
    tables = {}
    if len(short := bursts.short_burst_courses(experiment, settings)):
        trends = bursts.burst_trends(experiment, short, settings, "short")
        tables = {"short_burst_courses": short, "short_burst_trends": trends}
    sizes = f"{bursts.SHORT_BURST_LEAST_CALLS} to {settings.long_burst_calls - 1}"
    yield "short_burst_trends", tables, f"No burst has {sizes} calls."
    tables = {}
    if len(courses):
        codes = styles.pattern_codes(courses)
        common = styles.burst_styles(codes)
        tables = {
            "burst_styles": common,
            "style_usage": styles.style_usage(experiment, codes, common["style"], settings),
        }
    yield "burst_styles", tables, f"No burst has {settings.long_burst_calls} calls or more."


def _of_positions(
    experiment: Experiment, tracker: Tracker | None, trajectories: Mapping[str, Trajectory], settings: LinkSettings
) -> Iterator[_Outcome]:
    if not (tracker and trajectories):
        yield from ((name, {}, _NO_POSITIONS) for name in ("call_power", "body_surface"))
        return
    places = power.call_places(experiment, trajectories, settings)
    apart = f"At no call were all {len(trajectories)} animal(s) seen within {power.TOGETHER_CM} cm of each other."
    yield "call_power", {"call_places": places}, apart
    if len(places):
        tests = power.power_by_distance(experiment, places, settings) if settings.microphone else pd.DataFrame()
        yield "power_by_distance", {"power_by_distance": tests}, "Say where the microphone was, with --microphone."
    surfaces = body_surfaces(tracker.path, experiment.observed, trajectories)
    yield "body_surface", {"body_surface": surfaces}, "The database holds no masks that can be read."


def optional_tables(
    experiment: Experiment,
    tracks: dict[str, SpeedTrack],
    tracker: Tracker | None,
    marked: Mapping[str, list[str]],
    courses: pd.DataFrame,
    settings: LinkSettings,
) -> dict[str, pd.DataFrame]:
    """The tables by name, with `NOT_MADE`. `marked` is from `marked_events`, and `courses` from `burst_courses`."""
    trajectories = {animal: track.trajectory for animal, track in tracks.items() if track.trajectory}
    outcomes = [
        *_over_time(experiment, tracks),
        *_by_animal(experiment),
        *_of_bursts(experiment, courses, settings),
        *_of_positions(experiment, tracker, trajectories, settings),
    ]
    for kind, names in marked.items():
        reason = f"No event in the analysed time marks {MARKED_BEHAVIOURS[kind].title}."
        reason += "" if names else f" If one does, name it with --{kind.replace('_', '-')}-event."
        outcomes.append((kind, marked_tables(experiment, kind, names, trajectories, settings), reason))
    made, reasons = {"day_night": day_night(experiment, tracks)} if experiment.night else {}, []
    for analysis, tables, reason in outcomes:
        if len(next(iter(tables.values()), ())):
            made |= tables
        else:
            reasons.append((analysis, reason))
    return made | {NOT_MADE: pd.DataFrame(reasons, columns=["analysis", "reason"])}
