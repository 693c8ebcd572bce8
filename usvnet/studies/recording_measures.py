"""The measures of a recording. Each is a sum, or one sum over another, so that any recordings can be pooled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags
from usvnet._util.spans import Spans
from usvnet._util.text import natural_order
from usvnet.errors import UsageError
from usvnet.events.table import some_of
from usvnet.measure.shapes import SHAPES
from usvnet.repertoire.three_step import ALARM_KHZ
from usvnet.stats.membership import in_event
from usvnet.stats.models import Response, ResponseKind
from usvnet.stats.traits import CALL_TRAITS, without_unit
from usvnet.studies.call_table import StudyCalls
from usvnet.studies.notices import Notices
from usvnet.studies.settings import StudySettings
from usvnet.studies.timing import TimedRow

MAX_BEHAVIOURS, _MOST_CATEGORIES = 20, 100
_TRAITS = CALL_TRAITS | {"duration_ms": "Call duration (ms)", "peak_freq_hz": "Peak frequency (Hz)"}
_TRAITS_IN_BEHAVIOUR = ("duration_ms", "mean_freq_hz")
_CLASSES = {"is_harsh": "harsh", "is_short_flat": "short-flat", "is_long_modulated": "long-modulated"}
_PRIMARY = ("calls_per_min", "duration_ms", "mean_freq_hz")
_PRIMARY_FOR_RATS = ("calls_per_min_50khz", "calls_per_min_22khz", "duration_ms_50khz", "mean_freq_hz_50khz")
_FEWEST_TYPED = 0.5
_LATENCY_LIMIT = "seconds listened"


@dataclass(frozen=True)
class RecordingMeasure:
    """A column of recordings.csv.

    Attributes:
        noun: As a sentence calls it.
        top, bottom: The sums that it is made from.
        is_tested: Whether it is tested even if it is not a primary measure.
        family, category: The figure that it shares with others, and its name there.
    """

    name: str
    noun: str
    unit: str
    meaning: str
    kind: ResponseKind
    top: str
    bottom: str | None = None
    is_tested: bool = True
    family: str = ""
    category: str = ""

    @property
    def shown_unit(self) -> str:
        return "%" if self.unit == "share" else "kHz" if self.unit == "Hz" else self.unit

    @property
    def shown_scale(self) -> float:
        return {"share": 100, "Hz": 0.001}.get(self.unit, 1)

    @property
    def title(self) -> str:
        return self.noun[:1].upper() + self.noun[1:]

    @property
    def axis_label(self) -> str:
        return f"{self.title} ({self.shown_unit})" if self.unit else self.title

    def response(self, is_primary: bool) -> Response:
        plain = Response(self.name, "continuous", self.unit, is_primary)
        if self.kind == "count":
            return replace(plain, kind="count", count=self.top, exposure=self.bottom)
        if self.kind == "latency":
            return replace(plain, kind="latency", exposure=_LATENCY_LIMIT)
        if self.kind == "share":
            return replace(plain, kind="share", count=self.top, total=self.bottom)
        return replace(plain, kind=self.kind, total=self.bottom if self.top.startswith("sum of") else None)


@dataclass(frozen=True)
class Summaries:
    """`sums` has a row for each row of the sheet, with NaN where a sum is unknown."""

    measures: dict[str, RecordingMeasure]
    sums: pd.DataFrame

    @property
    def titles(self) -> dict[str, str]:
        return {name: measure.title for name, measure in self.measures.items()}

    def values(self, by: Any = None, names: Sequence[str] | None = None) -> pd.DataFrame:
        """The measures of each recording, or of the recordings pooled `by` the keys of a `groupby`."""
        measures = [self.measures[name] for name in names or self.measures]
        tops = pd.DataFrame({own.name: self.sums[own.top] for own in measures})
        bottoms = pd.DataFrame({own.name: self.sums[own.bottom] for own in measures if own.bottom}, tops.index)
        ratios = bottoms.columns
        tops[ratios], bottoms = tops[ratios].mask(bottoms.isna()), bottoms.mask(tops[ratios].isna())
        if by is not None:
            tops, bottoms = (table.groupby(by).sum(min_count=1) for table in (tops, bottoms))
        tops[ratios] = tops[ratios] / bottoms.where(bottoms > 0)
        counts = [own.name for own in measures if own.kind == "count" and not own.bottom]
        return tops.astype(dict.fromkeys(counts, "Int64"))


@dataclass
class _Tally:
    calls: StudyCalls
    rows: Sequence[TimedRow]
    measures: dict[str, RecordingMeasure] = field(default_factory=dict)
    sums: dict[str, Doubles] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._row_of_call = self.calls.rows

    def per_row(self, values: Doubles | Flags) -> Doubles:
        return np.bincount(self._row_of_call, values, len(self.rows)).astype(float)

    def add(self, measure: RecordingMeasure, top: Doubles | None = None, bottom: Doubles | None = None) -> None:
        self.measures[measure.name] = measure
        self.sums |= {
            name: own for name, own in ((measure.top, top), (measure.bottom, bottom)) if name and own is not None
        }

    def total(self, name: str, noun: str, unit: str, meaning: str, values: Doubles) -> None:
        kind: ResponseKind = "positive" if unit else "count"
        self.add(RecordingMeasure(name, noun, unit, meaning, kind, name, is_tested=False), values)

    def column_name(self, prefix: str, text: str) -> str:
        """A name that R and pandas take, and that no other measure has."""
        name = stem = prefix + (re.sub(r"\W+", "_", text).strip("_") or "other")
        for number in range(2, len(self.measures) + 2):
            name = f"{stem}_{number}" if name in self.measures else name
        return name

    def calling_s(self, chosen: Flags) -> Doubles:
        """Overlapping calls count once, and a call counts only as far as it lies in the window."""
        times_s = np.zeros(len(self.rows))
        for index, timed in enumerate(self.rows):
            own = self.calls.of_row(index)
            start_s, end_s = self.calls.start_s[own][chosen[own]], self.calls.end_s[own][chosen[own]]
            times_s[index] = Spans.union(start_s, end_s).within(timed.clock.heard).total
        return times_s

    def amounts(self, chosen: Flags, suffix: str = "", kind: str = "") -> None:
        """How much was called. `kind` is a word for the chosen calls, with a space after it."""
        n_calls, calling_s = f"n_calls{suffix}", f"calling_s{suffix}"
        meaning = f"The number of {kind}calls. It is 0 for a silent animal, and empty if the recording failed."
        self.total(n_calls, f"number of {kind}calls", "", meaning, self.per_row(chosen))
        meaning = f"`{n_calls}` for each minute listened."
        rate = RecordingMeasure(
            f"calls_per_min{suffix}", f"{kind}call rate", "calls/min", meaning, "count", n_calls, "minutes"
        )
        self.add(rate)
        noun = f"time spent in {kind}calls" if kind else "time spent calling"
        self.total(
            calling_s, f"total {noun}", "s", f"Seconds in which some {kind}call sounded.", self.calling_s(chosen)
        )
        meaning = f"`{calling_s}` for each minute listened."
        self.add(
            RecordingMeasure(f"calling_s_per_min{suffix}", noun, "s/min", meaning, "positive", calling_s, "minutes")
        )

    def mean(self, trait: str, chosen: Flags, name: str, which: str = "", *, is_tested: bool = True) -> None:
        """`which` describes the chosen calls, as in " of 22 kHz calls"."""
        values, label = self.calls.table[trait].to_numpy(float, na_value=np.nan), _TRAITS[trait]
        known, noun = chosen & np.isfinite(values), without_unit(label).lower()
        unit = label.partition("(")[2].rstrip(")")
        noun = noun.removeprefix("call ") if which.endswith("calls") else noun
        meaning = f"The mean of `{trait}`{which or ' over the calls'}. Empty if there is no such call."
        measure = RecordingMeasure(
            name, noun + which, unit, meaning, "continuous", f"sum of {name}", f"calls with {name}", is_tested
        )
        self.add(measure, self.per_row(np.where(known, values, 0)), self.per_row(known))

    def share(self, name: str, noun: str, meaning: str, chosen: Flags, among: str = "n_calls", **figure: str) -> None:
        top = f"n_{name.removeprefix('share_')}"
        measure = RecordingMeasure(name, noun, "share", f"A share from 0 to 1: of {meaning}.", "share", top, among)
        self.add(replace(measure, **figure), self.per_row(chosen))  # type: ignore[arg-type]


def _add_timing(tally: _Tally) -> None:
    calls, rows = tally.calls, tally.rows
    latency_s, limit_s = np.full((2, len(rows)), np.nan)
    for index, timed in enumerate(rows):
        clock, starts_s = timed.clock, calls.start_s[calls.of_row(index)]
        # After a gap in the audio, an earlier call may have been missed.
        if clock.is_timed and len(clock.heard) and clock.heard.start[0] <= clock.zero_s + 1e-6:
            if not len(starts_s) or starts_s[0] < clock.heard.end[0]:
                limit_s[index] = clock.heard.end[0] - clock.zero_s
            if len(starts_s) and starts_s[0] < clock.heard.end[0]:
                latency_s[index] = round(max(starts_s[0] - clock.zero_s, 0), 7)
    meaning = (
        "Seconds from the start of the recording, or of its window, to the first call. Empty if there was no call, or "
        "if the audio has a gap before it. For an animal, the mean over its recordings that have one."
    )
    latency = RecordingMeasure(
        "latency_s", "latency to the first call", "s", meaning, "latency", "latency_s", "recordings"
    )
    tally.add(latency, latency_s, np.ones(len(rows)))
    tally.sums[_LATENCY_LIMIT] = limit_s
    meaning = "The number of bursts: runs of calls with no long silence between them. They may span consecutive files."
    tally.total("n_bursts", "number of bursts", "", meaning, tally.per_row(calls.opens_burst))
    meaning = "`n_bursts` for each minute listened."
    tally.add(RecordingMeasure("bursts_per_min", "burst rate", "bursts/min", meaning, "count", "n_bursts", "minutes"))
    meaning = "`n_calls` over `n_bursts`."
    tally.add(RecordingMeasure("calls_per_burst", "burst size", "calls", meaning, "positive", "n_calls", "n_bursts"))


def _add_categories(tally: _Tally, column: str, notices: Notices) -> None:
    """A share for each shape, type or cluster that some call has."""
    table, among, of = tally.calls.table, "n_calls", "the calls"
    codes, found = pd.factorize(table[column])
    code_of = {str(value): code for code, value in enumerate(found) if value != ""}
    if len(code_of) > _MOST_CATEGORIES:
        notices.warn(f"The calls have {len(code_of):,} kinds of {column}, too many to give each a column of shares.")
        return
    # A call in no cluster is a result, but one with no type was only not looked at.
    if column == "type" and not (has_type := np.isin(codes, list(code_of.values()))).all():
        if has_type.mean() < _FEWEST_TYPED:
            notices.warn(f"Only {has_type.sum():,} call(s) have a type, so types are not compared. Add --types.")
            return
        among, of = "n_calls_with_type", "the calls that have a type"
        tally.total(
            among, "number of calls with a type", "", "The number of calls that have a type.", tally.per_row(has_type)
        )
    order = [shape for shape in SHAPES if shape in code_of and column == "shape"]
    for value in dict.fromkeys([*order, *sorted(code_of, key=natural_order)]):
        chosen = codes == code_of[value]
        named = table.cluster_name.iloc[chosen.argmax()] if column == "cluster" else ""
        category = f"{value} {named}" if isinstance(named, str) and named else value
        name, meaning = tally.column_name(f"share_{column}_", value), f"{of}, those whose `{column}` is {category}"
        if column == "shape" and value in ("upward", "downward", "short"):
            meaning += f". This counts by the shape's rule, which is wider than that of the flag `is_{value}`"
        noun = f"share of calls with {column} {category}"
        tally.share(name, noun, meaning, chosen, among, family=column, category=category)


def _add_callers(tally: _Tally) -> None:
    callers = tally.calls.table.caller.fillna("")
    for caller in sorted(set(callers) - {""}, key=natural_order)[:_MOST_CATEGORIES]:
        meaning = f"The number of calls that `usvnet locate` gave to {caller}."
        counts = tally.per_row((callers == caller).to_numpy(bool))
        tally.total(tally.column_name("n_calls_by_", caller), f"number of calls by {caller}", "", meaning, counts)


def _chosen_behaviours(inside: dict[str, Flags], asked: Sequence[str], notices: Notices) -> list[str]:
    names = list(asked) or sorted(inside, key=lambda name: -inside[name].sum())
    if len(names) > MAX_BEHAVIOURS and not asked:
        notices.warn(
            f"Of {len(names):,} behaviours, the {MAX_BEHAVIOURS} with the most calls are measured. Choose others with "
            "--behaviour."
        )
    return list(asked) or sorted(names[:MAX_BEHAVIOURS], key=str.casefold)


def _add_behaviours(tally: _Tally, asked: Sequence[str], notices: Notices) -> None:
    calls, linked = tally.calls, {index: timed.events for index, timed in enumerate(tally.rows) if timed.events}
    inside = {name: np.zeros(len(calls.table), bool) for own in linked.values() for name in own.spans}
    watched_min = np.full(len(tally.rows), np.nan)
    for index, events in linked.items():
        watched_min[index], middles_s = events.watched.total / 60, calls.middles_s(index)
        for name, spans in events.spans.items():
            inside[name][calls.of_row(index)] = in_event(spans, middles_s)
    tally.total("minutes_scored", "time scored", "min", "Minutes with both audio and scored behaviour.", watched_min)
    for event in _chosen_behaviours(inside, asked, notices):
        minutes = 0 * watched_min
        for index, events in linked.items():
            minutes[index] = events.spans[event].total / 60 if event in events.spans else 0
        if not np.nansum(minutes):
            notices.warn(f"No call can be in {event}: it takes up none of the time, as a point event does not.")
            continue
        if lacking := [tally.rows[index].row.name for index, events in linked.items() if event not in events.spans]:
            notices.warn(f"{event} counts as never having happened in {some_of(lacking)}, whose events lack it.")
        ending = tally.column_name("minutes_in_", event).removeprefix("minutes")
        time, count = f"minutes{ending}", f"n_calls{ending}"
        tally.total(time, f"time in {event}", "min", f"Minutes in which {event} was going on.", minutes)
        meaning = f"`{time}` as a share of `minutes_scored`."
        tally.add(
            RecordingMeasure(
                f"time_share{ending}",
                f"share of time in {event}",
                "share",
                meaning,
                "continuous",
                time,
                "minutes_scored",
            )
        )
        meaning = f"The number of calls whose middle lies in {event}."
        tally.total(count, f"number of calls in {event}", "", meaning, tally.per_row(inside[event]) + 0 * minutes)
        noun, meaning = f"call rate during {event}", f"`{count}` for each minute of {event}."
        tally.add(
            RecordingMeasure(
                f"calls_per_min{ending}", noun, "calls/min", meaning, "count", count, time, True, "behaviour", event
            )
        )
        for trait in _TRAITS_IN_BEHAVIOUR:
            tally.mean(trait, inside[event], trait + ending, f" during {event}")


def rat_bands(calls: pd.DataFrame) -> dict[str, Flags]:
    """Rats' two kinds of call, by their name in columns. A call with no contour is neither."""
    mean_hz = calls.mean_freq_hz.to_numpy(float, na_value=np.nan)
    return {"22khz": mean_hz < 1000 * ALARM_KHZ, "50khz": mean_hz >= 1000 * ALARM_KHZ}


def summarise(
    calls: StudyCalls, rows: Sequence[TimedRow], is_rat: bool, behaviours: Sequence[str], notices: Notices
) -> Summaries:
    tally, table = _Tally(calls, rows), calls.table
    every = np.ones(len(table), bool)
    meaning = "Minutes listened: the audio within the window, or the sheet's listening time. Empty if unknown."
    tally.total("minutes", "time listened", "min", meaning, np.array([own.clock.listened_s / 60 for own in rows]))
    tally.amounts(every)
    _add_timing(tally)
    for trait in _TRAITS:
        # A rat's mean over both kinds of call would mostly tell how many it made of each.
        tally.mean(trait, every, trait, is_tested=not is_rat)
    for band, chosen in rat_bands(table).items() if is_rat else ():
        kind = band.replace("khz", " kHz")
        tally.amounts(chosen, f"_{band}", f"{kind} ")
        for trait in _TRAITS:
            tally.mean(trait, chosen, f"{trait}_{band}", f" of {kind} calls")
    for column in ("shape", "type", "cluster"):
        if column in table:
            _add_categories(tally, column, notices)
    for flag, word in _CLASSES.items():
        name = f"share_{flag.removeprefix('is_')}"
        tally.share(
            name,
            f"share of {word} calls",
            f"the calls, those for which `{flag}` is true",
            table[flag].to_numpy(bool, na_value=False),
        )
    if "caller" in table:
        _add_callers(tally)
    if any(timed.events for timed in rows):
        _add_behaviours(tally, behaviours, notices)
    sums = pd.DataFrame(tally.sums)
    sums.loc[[not timed.has_results for timed in rows]] = np.nan
    return Summaries(tally.measures, sums)


def summaries_of_nothing(is_rat: bool) -> Summaries:
    """With the measures that every study has, whatever its calls."""
    nothing = np.zeros(0)
    columns = dict.fromkeys((*_TRAITS, *_CLASSES), nothing)
    no_calls = StudyCalls(pd.DataFrame(columns), np.zeros(1, np.intp), nothing, nothing, nothing.astype(bool))
    return summarise(no_calls, [], is_rat, (), Notices())


def check_choices(rows: Sequence[TimedRow], terms: Sequence[str], settings: StudySettings, is_rat: bool) -> None:
    """Refuse, before any call is known, a behaviour or a primary measure that there cannot be."""
    events = sorted({name for timed in rows if timed.events for name in timed.events.spans})
    if unknown := [name for name in settings.behaviours if name not in events]:
        raise UsageError(f"No row has the behaviour {unknown[0]!r}. The events are: {', '.join(events) or 'none'}.")
    known = summaries_of_nothing(is_rat)
    if clashing := [name for name in terms if name in known.measures or name in known.sums]:
        raise UsageError(f"The sheet's column {clashing[0]!r} has the name of one of usvnet's measures. Rename it.")
    # Which shares and behaviours there are depends on the calls.
    open_ended = re.compile(r"share_(shape|type|cluster)_|.*_(in|by)_")
    primary_measures(known, [name for name in settings.primary if not open_ended.match(name)], is_rat)


def primary_measures(summaries: Summaries, asked: Sequence[str], is_rat: bool) -> list[RecordingMeasure]:
    if unknown := [name for name in asked if name not in summaries.measures]:
        for own in summaries.measures.values():
            if unknown[0].replace("_", " ").casefold() == own.noun.casefold():
                raise UsageError(f"For {own.noun}, write --primary {own.name}")
        raise UsageError(
            f"There is no measure {unknown[0]!r} to be primary. Choose from {', '.join(summaries.measures)}, or "
            "another column of recordings.csv."
        )
    return [summaries.measures[name] for name in dict.fromkeys(asked or (_PRIMARY_FOR_RATS if is_rat else _PRIMARY))]
