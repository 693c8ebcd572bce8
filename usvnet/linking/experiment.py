"""Calls and behaviour on one clock, cut to the time in which both are known."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet._util.spans import Spans, exact
from usvnet.errors import InputError, UsageError
from usvnet.events.placement import Placement
from usvnet.events.speeds import SpeedTrack
from usvnet.events.table import IDENTITY, Scoring, some_of
from usvnet.events.tracker import match_event_names
from usvnet.events.triggers import find_duplicates
from usvnet.linking.settings import LinkSettings
from usvnet.settings import SURE_IDENTITY
from usvnet.stats.membership import first_calls, in_event, middles

log = logging.getLogger("usvnet")

# In a table, the rows that are not split by event, caller or role.
ALL = "(all)"
DUPLICATE, UNSCORED = "duplicate", "outside the analysed time"
# Video and audio seldom stop at the same instant.
_HARMLESS_OVERHANG_S = 1
# Every analysis is made for each event name, and some for each name and animal. A tracker has under a hundred names.
MAX_EVENT_NAMES, MAX_NAMES_TIMES_ANIMALS = 500, 10_000
_MOST_LISTED_NAMES = 100


def edges(table: pd.DataFrame) -> tuple[Doubles, Doubles]:
    return table.start_s.to_numpy(float), table.end_s.to_numpy(float)


@dataclass(frozen=True)
class Experiment:
    """One experiment's calls and behaviour. Every `start_s` and `end_s` here is on the events' clock.

    Attributes:
        calls: Those that count, in time order, with their traits and `burst_id`.
        bursts: Those with such a call, with their traits.
        events: The shared table with `mutual`, not cut.
        observed: The analysed time, in which calls would have been heard and behaviour seen.
        night: When the lights were off, if that is known.
        nights: The same as whole nights, of which the first is night 1.
        cage_side_cm: Known only for one of the tracker's own arenas.
    """

    calls: pd.DataFrame
    bursts: pd.DataFrame
    events: pd.DataFrame
    observed: Spans
    night: Spans | None = None
    nights: Spans | None = None
    cage_side_cm: float = np.nan

    @cached_property
    def spans(self) -> dict[str, Spans]:
        """By event name, in alphabetical order: the analysed time in which some animal did that."""
        groups = sorted(self.events.groupby("event"), key=lambda group: str(group[0]).casefold())
        return {str(name): self.cover(rows) for name, rows in groups}

    def cover(self, table: pd.DataFrame, gap_s: float = 0) -> Spans:
        return Spans.union(*edges(table), gap_s).within(self.observed)

    @cached_property
    def calling(self) -> Spans:
        return self.cover(self.calls)

    @cached_property
    def call_moments(self) -> Doubles:
        return middles(self.calls)

    @cached_property
    def burst_moments(self) -> Doubles:
        return middles(first_calls(self.calls).loc[self.bursts.burst_id])

    def calls_in(self, spans: Spans) -> Flags:
        return in_event(spans, self.call_moments)

    def bursts_in(self, spans: Spans) -> Flags:
        return in_event(spans, self.burst_moments)

    @cached_property
    def burst_of_call(self) -> Indices:
        """Row numbers in `bursts`."""
        return pd.Index(self.bursts.burst_id).get_indexer(pd.Index(self.calls.burst_id))

    @cached_property
    def bouts(self) -> pd.DataFrame:
        """The events that reach into the analysed time, with the `duration_s` that they have there."""
        events = self.events[self.observed.touches(*edges(self.events))]
        return events.assign(duration_s=self.observed.shared(*edges(events)))

    @cached_property
    def bouts_by_animal(self) -> pd.DataFrame:
        """`bouts` with the `animal` that acts, so a mutual one once for each of its animals."""
        mutual = self.bouts[self.bouts.mutual]
        mirrored = [mutual.assign(actor=mutual.partner, partner=mutual.actor)]
        if "others" in mutual:
            groups = mutual[mutual.others != ""]
            members = groups.assign(actor=groups.others.str.split()).explode("actor")
            # Like the first two, each further animal has either role once.
            mirrored.append(members.assign(partner=members.actor))
        return pd.concat([self.bouts, *mirrored], ignore_index=True).rename(columns={"actor": "animal"})

    @cached_property
    def bouts_of_known_animals(self) -> pd.DataFrame:
        """Those of `bouts_by_animal` that can be credited to an individual. A role needs no sure name."""
        bouts = self.bouts_by_animal.query("animal != ''")
        return bouts[~(bouts[IDENTITY] < SURE_IDENTITY)] if IDENTITY in bouts else bouts


def chosen_events(scoring: Scoring, placement: Placement, settings: LinkSettings) -> pd.DataFrame:
    events, names = scoring.events, set(scoring.events.event.unique())
    only = match_event_names(settings.only, names)
    if unknown := sorted(set(only) - names):
        known = some_of(sorted(names)) if len(names) > _MOST_LISTED_NAMES else ", ".join(sorted(names))
        raise UsageError(f"{scoring.source}: has no event {some_of([repr(name) for name in unknown])}. It has {known}.")
    if only:
        events = events[events.event.isin(only)]
    if settings.min_confidence is not None:
        events = events[~(events.confidence < settings.min_confidence)]
    margin_s = (events.end_s == events.start_s) * settings.point_s / 2
    events = events.assign(start_s=exact(events.start_s - margin_s), end_s=exact(events.end_s + margin_s))
    return placement.shifted(events, "start_s", "end_s")


def analysed_time(scoring: Scoring, placement: Placement, settings: LinkSettings) -> Spans:
    observed = placement.heard
    if scoring.scored is not None:
        observed = observed.within(Spans.union(*edges(placement.shifted(scoring.scored, "start_s", "end_s"))))
    from_s = -np.inf if settings.from_s is None else settings.from_s
    to_s = np.inf if settings.to_s is None else settings.to_s
    if to_s <= from_s:
        raise UsageError("--to-s must be later than --from-s.")
    if len(placement.shifts_s) > 1 and np.isfinite([from_s, to_s]).any():
        raise UsageError("--from-s and --to-s need one clock, but each recording has its own events.")
    return observed.within(Spans.union([from_s], [to_s]))


def check_size(events: pd.DataFrame, source: str) -> None:
    names, animals = events.event.unique(), sorted({*events.actor.unique(), *events.partner.unique()} - {""})
    if len(names) > MAX_EVENT_NAMES:
        raise InputError(
            f"{source}: has {len(names):,} different event names ({some_of(names)}), and the limit is "
            f"{MAX_EVENT_NAMES}. Check that the event column holds kinds of behaviour, not numbers or comments, or "
            "choose some with --only."
        )
    if len(names) * len(animals) > MAX_NAMES_TIMES_ANIMALS:
        raise InputError(
            f"{source}: has {len(names):,} event name(s) and {len(animals):,} animals ({some_of(animals)}), and the "
            f"limit is {MAX_NAMES_TIMES_ANIMALS:,} for names times animals. Check that the actor and partner columns "
            "name animals, or choose some events with --only."
        )


def check_events_meet_audio(events: pd.DataFrame, placement: Placement, observed: Spans, source: str) -> None:
    if events.empty:
        raise InputError(f"{source}: holds no events to link. Check the file, and any --min-confidence.")
    heard, (start, end) = placement.heard, edges(events)
    unheard = ~heard.touches(start, end) | (end - start - heard.shared(start, end) > _HARMLESS_OVERHANG_S)
    ranges = (
        f"The events lie from {start.min():,.1f} to {end.max():,.1f} s, and the audio from {heard.start[0]:,.1f} to "
        f"{heard.end[-1]:,.1f} s"
    )
    if len(placement.shifts_s) > 1:
        # Recordings that are laid end to end have times that the user never wrote.
        first = events.iloc[unheard.argmax()]
        start_s, end_s = (first[edge] - placement.shifts_s[first.file] for edge in ("start_s", "end_s"))
        ranges = f"One is {first.event!r} in {first.file}, from {start_s:,.1f} to {end_s:,.1f} s"
    if not observed.touches(start, end).any():
        raise InputError(
            f"{source}: no event falls in the analysed time. {ranges}. Check the unit of the times, and --fps, "
            "--offset-s, --from-s and --to-s."
        )
    if unheard.any():
        log.warning(
            f"{source}: {unheard.sum():,} of {len(events):,} event(s) lie wholly or partly where there is no audio. "
            f"That time is left out. {ranges}."
        )


def place_calls(calls: pd.DataFrame, placement: Placement, observed: Spans) -> pd.DataFrame:
    """Every call of a run with its times on the clock, and the `reason` why it does not count, if it does not."""
    wavs = placement.recordings.set_index("file").loc[calls.file]
    start_s, rate = wavs.start_s.to_numpy(), wavs.rate.to_numpy()
    placed = calls.assign(
        **{edge: exact(start_s + rate * calls[edge].to_numpy()) for edge in ("start_s", "end_s")},
        reason=wavs.reason.to_numpy(),
    ).sort_values("start_s", kind="stable", ignore_index=True)
    known = placed[placed.reason == ""]
    placed.loc[known.index[observed.index(middles(known)) < 0], "reason"] = UNSCORED
    placed.loc[known.index[find_duplicates(known, placement.recordings)], "reason"] = DUPLICATE
    if n_unscored := int((placed.reason == UNSCORED).sum()):
        log.warning(f"{n_unscored:,} call(s) lie outside the time that was scored or chosen, and were left out.")
    return placed


def untracked_time(experiment: Experiment, gaps: Spans, source: str) -> float:
    """The analysed time in which an animal was out of sight. It stays in: leaving it out would shred the bouts."""
    gaps = gaps.within(experiment.observed)
    if gaps.total:
        n_calls = experiment.calls_in(gaps).sum()
        log.warning(
            f"{source}: an animal was untracked for {gaps.total:,.1f} s ({gaps.total / experiment.observed.total:.1%} "
            f"of the analysed time), with {n_calls:,} of {len(experiment.calls):,} call(s). Its events are missing "
            "there, so their times, counts and shares of the calls may be too low."
        )
    return gaps.total


def placed_bursts(calls: pd.DataFrame, bursts: pd.DataFrame) -> pd.DataFrame:
    """The bursts of the calls that count, each from the first such call to the last."""
    groups = calls.groupby("burst_id", as_index=False, sort=False)
    times = groups.agg(start_s=("start_s", "min"), end_s=("end_s", "max"))
    return times.merge(bursts.drop(columns=["start_s", "end_s"]), on="burst_id")


def check_animals(experiment: Experiment, tracks: dict[str, SpeedTrack]) -> None:
    animals = {*experiment.events.actor.unique(), *experiment.events.partner.unique()} - {""}
    callers = set(experiment.calls.caller.unique()) - {""} if "caller" in experiment.calls else set()
    for names, what in ((callers, "callers"), (set(tracks), "speeds")):
        if animals and names and not animals & names:
            log.warning(
                f"The events name the animals {some_of(sorted(animals))}, but the {what} name "
                f"{some_of(sorted(names))}, so the two cannot be matched. Use the same names in both."
            )
