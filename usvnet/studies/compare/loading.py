"""From runs, and what later steps added to them, to the numbers that are compared."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from usvnet.errors import InputError, UsageError
from usvnet.events.table import some_of
from usvnet.events.tracker import match_event_names, new_names
from usvnet.measure.shapes import SHAPES
from usvnet.stats.membership import assign_by_overlap, first_calls
from usvnet.stats.traits import MOVING_PATTERNS
from usvnet.store import steps
from usvnet.store.joined import shared_repertoire
from usvnet.store.run_store import RunStore
from usvnet.studies.checks import look_triggered
from usvnet.studies.compare.call_types import shared_types
from usvnet.studies.compare.measures import (
    BURST,
    BURST_MEASURES,
    CLASSES,
    INTERVAL,
    SIDES_OF_CALLING,
    TRAITS,
    WITH_CALLS,
    Measure,
    MeasuredExperiment,
    Observations,
    numbers,
    share,
)
from usvnet.studies.compare.runs import ExperimentRun

_TIME_TOLERANCE = 0.05
# An event that lasts this share of a session is often cut by its edges. That matters if sessions differ so many times.
_LONG_EVENT_SHARE, _UNLIKE_SESSIONS = 0.1, 2
_EVENT_AMOUNTS = ("total_s", "n_events", "time_fraction", "n_calls", "n_calls_in_event")
# Each changes what is counted, so a difference in it can pass for one between groups.
_SHOULD_AGREE = ("min_confidence", "point_s", "long_burst_calls", "period")


@dataclass(frozen=True)
class LoadedStudy:
    """The experiments' numbers. `summary` has a row per experiment; `calls_by_event` counts over all of them."""

    experiments: list[MeasuredExperiment]
    summary: pd.DataFrame
    shapes: list[Measure]
    clusters: list[Measure]
    calls_by_event: Counter[str]
    notes: list[str]
    type_names: list[str]
    types: list[Measure]


def _listening_time(
    each: ExperimentRun, observed_s: float | None, is_triggered: bool, notes: list[str]
) -> tuple[float, str]:
    """The seconds in which a call would have been found, or NaN if they are unknown, and what tells them."""
    label, stated_s, audio_s = each.entry.label, each.entry.duration_s, each.analysed.duration_s.sum()
    n_failed = len(each.files) - len(each.analysed)
    if n_failed:
        notes.append(f"{label}: {n_failed:,} of {len(each.files):,} recording(s) failed. Their calls are unknown.")
    if stated_s and observed_s and abs(observed_s / stated_s - 1) > _TIME_TOLERANCE:
        raise UsageError(
            f"{label}: `duration_s` is {stated_s:g}, but `link` analysed {observed_s:,.0f} s. Drop `duration_s`, or, "
            "if the recorder was triggered by sound, link with `triggered: true`."
        )
    if not stated_s and is_triggered and (observed_s or 0) <= 1.001 * audio_s:
        notes.append(
            f"{label}: left out of the rates, as its recordings look triggered by sound, and their {audio_s:,.0f} s "
            "may not be the experiment's time. Give its `duration_s`."
        )
        return np.nan, "unknown"
    if observed_s:
        return observed_s, "link"
    if not stated_s:
        return audio_s, "audio"
    # Triggered recordings overlap a little, so they can add up to more than the session.
    if stated_s < audio_s / 2:
        raise UsageError(f"{label}: `duration_s` is {stated_s:g}, but it has {audio_s:,.0f} s of audio. Give seconds.")
    if n_failed:
        notes.append(f"{label}: left out of the rates, as `duration_s` includes the recordings that failed.")
        return np.nan, "unknown"
    return stated_s, "duration_s"


def _clusters(opened: Sequence[ExperimentRun], notes: list[str]) -> list[pd.Series] | None:
    """Each run's cluster by call, if the numbers mean the same in all."""
    if not any(steps.step_record(each.run, "cluster") for each in opened):
        return None
    if not shared_repertoire([each.run for each in opened]):
        notes.append(
            "Clusters are not compared, as the runs do not share one current repertoire. Give them all to one "
            "`usvnet cluster`."
        )
        return None
    return [steps.read_step_table(each.run, steps.CLUSTERS).set_index("call_id").cluster for each in opened]


def _call_columns(calls: pd.DataFrame, clusters: pd.Series | None, known: Sequence[int]) -> dict[str, np.ndarray]:
    columns = numbers(calls, [measure.name for measure in (*TRAITS, *CLASSES)])
    columns |= {f"shape {shape}": (calls["shape"] == shape).to_numpy(bool) for shape in SHAPES}
    columns[BURST] = pd.factorize(calls.burst_id)[0]
    if clusters is not None:
        own = clusters.reindex(calls.call_id).to_numpy()
        columns |= {f"cluster {number}": own == number for number in known}
    latest_end_s = calls.groupby("file").end_s.cummax().groupby(calls.file).shift()
    return columns | {INTERVAL.name: 1000 * (calls.start_s - latest_end_s).clip(lower=0).to_numpy(float)}


def _add_types(experiment: MeasuredExperiment, calls: pd.DataFrame, types: pd.Series, names: Sequence[str]) -> None:
    own = types.reindex(calls.call_id).fillna("").to_numpy(object)
    experiment.observations["calls"].columns |= {
        f"type {name}": np.where(own == "", np.nan, own == name).astype(np.float32) for name in names
    }
    experiment.typed_calls = pd.DataFrame({"burst": calls.burst_id, "start_s": calls.start_s, "type": own})


def _counted(each: ExperimentRun, is_linked: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The experiment's calls and bursts. `link` knows which are duplicates, or lie outside its time."""
    calls = each.run.calls[each.run.calls.file.isin(each.analysed.file)].sort_values(["file", "start_s"])
    if is_linked:
        calls = calls[calls.call_id.isin(_counted_calls(each.run))]
    return calls, each.run.bursts[each.run.bursts.burst_id.isin(calls.burst_id)]


def _event_notes(
    opened: Sequence[ExperimentRun], events: Sequence[pd.DataFrame | None], names: Sequence[str]
) -> list[str]:
    notes = []
    for each, own in zip(opened, events, strict=True):
        if own is None and names:
            notes.append(f"{each.entry.label}: has no events, and is left out of whatever needs behaviour.")
        if own is None:
            continue
        looked_for = events_looked_for(each.run, names)
        if lacking := [name for name in looked_for if name not in own.index]:
            notes.append(
                f"{each.entry.label}: has no {some_of(lacking)}, which counts as never having happened. Check that it "
                "was scored, and spelled as in the other experiments."
            )
        if len(looked_for) < len(names):
            notes.append(f"{each.entry.label}: was linked to only {some_of(looked_for)}, and is left out of the rest.")
        if points := list(own.index[(own.total_s == 0) & (own.n_events > 0)]):
            notes.append(f"No call can be in {some_of(points)}: a point event needs a duration, which `point_s` gives.")
    linked = [each.run for each, own in zip(opened, events, strict=True) if own is not None]
    return notes + _link_setting_notes(linked) + _cut_event_notes([own for own in events if own is not None])


def _cut_event_notes(events: Sequence[pd.DataFrame]) -> list[str]:
    times_s = [own.observed_s.max() for own in events]
    if not events or max(times_s) < _UNLIKE_SESSIONS * min(times_s):
        return []
    least_s = _LONG_EVENT_SHARE * min(times_s)
    long = sorted({name for own in events for name in own.index[own.mean_duration_s > least_s]})
    note = (
        f"The analysed times run from {min(times_s):,.0f} to {max(times_s):,.0f} s. A short one cuts more bouts of "
        f"{some_of(long)}, which then seem briefer and more frequent. Link equal stretches with `from_s` and `to_s`."
    )
    return [note] if long else []


def _description(each: ExperimentRun) -> dict[str, Any]:
    return {"experiment": each.entry.label, "pair": each.entry.pair, **each.entry.factors} | {
        "n_recordings": len(each.files),
        "n_failed": len(each.files) - len(each.analysed),
        "audio_s": each.analysed.duration_s.sum(),
    }


def link_settings(run: RunStore) -> dict[str, Any]:
    return (steps.step_record(run, "link") or {}).get("settings", {})


def has_link_table(run: RunStore, name: str) -> bool:
    return f"link/{name}.csv" in (steps.step_record(run, "link") or {}).get("files", [])


def link_table(run: RunStore, name: str) -> pd.DataFrame:
    """Outdated links are refused before any is read."""
    return steps.read_step_table(run, f"link/{name}.csv", warn=False)


def _event_table(each: ExperimentRun, notes: list[str]) -> pd.DataFrame | None:
    """One row per kind of event, or None if the experiment is not linked."""
    run = each.run
    if steps.step_record(run, "link") is None:
        return None
    if len(each.files) < len(run.files):
        notes.append(f"{run.path}: its links to behaviour are of the whole run, so its `files` cannot use them.")
        return None
    if reason := steps.why_outdated(run, "link"):
        raise InputError(f"{run.path}: {reason} Or give its `events` in the study file.")
    if not has_link_table(run, "calls_in_events"):
        notes.append(
            f"{run.path}: its links are from an earlier usvnet and do not place the calls' middles. A call across an "
            "event's edge was counted in it by lot, with the chance of its share there. Run `usvnet link` again."
        )
    events, with_calls = link_table(run, "profile").set_index("event"), link_table(run, "with_calls")
    overlap = steps.read_step_table(run, steps.OVERLAP).set_index("event")
    events = events.join(overlap[overlap.columns.difference(events.columns)])
    for measure in WITH_CALLS:
        own = with_calls[(with_calls.measure == measure.name) & with_calls.effect.notna()]
        for column in (column for sides in SIDES_OF_CALLING for column in sides.values()):
            events[f"{measure.name} {column}"] = own[column].astype(float).groupby(own.event).mean()
    # Poses and old databases give an event the same old name, and only the database's reader replaces it.
    return events.rename(index=new_names(events.index))


def _link_setting_notes(runs: Sequence[RunStore]) -> list[str]:
    """For runs that are linked."""
    chosen = [link_settings(run) for run in runs]
    return [
        f"The runs were linked with different values of {name}. That alone can make groups differ."
        for name in _SHOULD_AGREE
        if len({settings.get(name) for settings in chosen}) > 1
    ]


def events_looked_for(run: RunStore, names: Sequence[str]) -> list[str]:
    """Those of a study's events that `--only` did not leave out of this run's links."""
    only = match_event_names(link_settings(run).get("only", []), names)
    return [name for name in names if name in only or not only]


def _untracked_fraction(run: RunStore) -> float:
    """The share of the analysed time in which an animal was out of sight, or NaN if the events do not tell."""
    settings = link_settings(run)
    return np.nan if settings.get("untracked_s") is None else settings["untracked_s"] / settings["observed_s"]


def _counted_calls(run: RunStore) -> pd.Series:
    """The ids of the calls that are no duplicates, and lie in the analysed time."""
    times = link_table(run, "call_times")
    return times.call_id[times.reason == ""]


def _distance_m(run: RunStore) -> float:
    """Per animal, or NaN where `link` had no speeds."""
    return float(link_table(run, "distances").distance_m.mean()) if has_link_table(run, "distances") else np.nan


def _event_observations(
    events: pd.DataFrame, names: Sequence[str], calls: Observations, minutes: float
) -> Observations:
    """An event of `names` that only other experiments have did not happen here."""
    n_calls, n_in_event = len(calls.values(TRAITS[0].name)), {name: len(at) for name, at in calls.rows.items()}
    events = events.assign(n_calls_in_event=pd.Series(n_in_event, dtype=float))
    events = events.reindex(names).fillna(dict.fromkeys(_EVENT_AMOUNTS, 0))
    events["rate_per_s"] = events.n_calls_in_event / events.total_s.where(events.total_s > 0)
    if n_calls:
        events["call_fraction"] = events.call_fraction.fillna(0)
    events = events.assign(minutes=minutes, all_calls=n_calls, events_per_min=events.n_events / minutes)
    rows = {name: np.array([row]) for row, name in enumerate(names)}
    return Observations(numbers(events, events.select_dtypes("number").columns), rows)


def _rows_by_event(call_ids: pd.Series, in_events: pd.DataFrame) -> dict[str, np.ndarray]:
    rows = pd.Index(call_ids).get_indexer(pd.Index(in_events.call_id))
    return {str(event): np.unique(rows[at][rows[at] >= 0]) for event, at in in_events.groupby("event").indices.items()}


def _context_rows(run: RunStore, calls: pd.DataFrame, bursts: pd.DataFrame) -> tuple[dict, dict]:
    """By event, the positions of the calls in it, and of the bursts."""
    in_events = (
        link_table(run, "calls_in_events")
        if has_link_table(run, "calls_in_events")
        else assign_by_overlap(steps.read_step_table(run, steps.CONTEXTS), calls)
    )
    in_events = in_events.replace({"event": new_names(set(link_table(run, "profile").event))})
    openers = first_calls(calls).call_id.loc[bursts.burst_id]
    return _rows_by_event(calls.call_id, in_events), _rows_by_event(openers, in_events)


def _intonation_observations(run: RunStore) -> Observations:
    """The patterns stand as contexts. Each lists every long burst, with 1 for the traits that follow it."""
    patterns = link_table(run, "burst_courses").pivot(index="burst_id", columns="trait", values="pattern")
    patterns = patterns.reindex(columns=[trait.name for trait in TRAITS])
    follows = pd.concat([(patterns == pattern).where(patterns.notna()) for pattern in MOVING_PATTERNS])
    rows = np.arange(len(follows)).reshape(len(MOVING_PATTERNS), len(patterns))
    return Observations(numbers(follows, follows.columns), dict(zip(MOVING_PATTERNS, rows, strict=True)))


def load(opened: Sequence[ExperimentRun]) -> LoadedStudy:
    notes: list[str] = []
    events = [_event_table(each, notes) for each in opened]
    names = list(dict.fromkeys(name for own in events if own is not None for name in own.index))
    notes += _event_notes(opened, events, names)
    clusters, triggered = _clusters(opened, notes), look_triggered([each.analysed.duration_s for each in opened])
    known = sorted({int(number) for own in clusters or [] for number in own.unique()} - {-1})
    types, type_names = shared_types(opened, notes)
    rows: list[dict[str, Any]] = []
    experiments, calls_by_event = [], Counter(dict.fromkeys(names, 0))
    for index, (each, own_events) in enumerate(zip(opened, events, strict=True)):
        entry, is_linked = each.entry, own_events is not None
        calls, bursts = _counted(each, is_linked)
        observed_s = None if own_events is None else own_events.observed_s.max()
        time_s, time_from = _listening_time(each, observed_s, triggered[index], notes)
        minutes = time_s / 60
        totals = {"minutes": minutes, "n_calls": len(calls), "n_bursts": len(bursts)} | {
            "calls_per_min": len(calls) / minutes,
            "bursts_per_min": len(bursts) / minutes,
            "distance_m_per_min": _distance_m(each.run) / minutes if is_linked else np.nan,
        }
        experiments.append(
            MeasuredExperiment(
                entry.pair, entry.factors, call_ids=pd.Index(calls.call_id), burst_ids=pd.Index(bursts.burst_id)
            )
        )
        own = experiments[-1].observations
        own["totals"] = Observations({name: np.array([value]) for name, value in totals.items()})
        own["calls"] = Observations(_call_columns(calls, clusters[index] if clusters else None, known))
        if type_names:
            _add_types(experiments[-1], calls, types[index], type_names)
        own["bursts"] = Observations(numbers(bursts, [measure.name for measure in BURST_MEASURES]))
        if own_events is not None:
            own["calls"].rows, own["bursts"].rows = _context_rows(each.run, calls, bursts)
            own["long bursts"] = _intonation_observations(each.run)
            calls_by_event.update({name: len(at) for name, at in own["calls"].rows.items()})
            if np.isfinite(minutes):
                looked_for = events_looked_for(each.run, names)
                own["events"] = _event_observations(own_events, looked_for, own["calls"], minutes)
        untracked = {"untracked_fraction": _untracked_fraction(each.run) if is_linked else np.nan}
        rows.append(_description(each) | {"linked": is_linked, "time_from": time_from} | totals | untracked)
    if poor := [row["experiment"] for row in rows if row["untracked_fraction"] > _TIME_TOLERANCE]:
        notes.append(
            f"{some_of(poor)}: an animal was untracked for over {_TIME_TOLERANCE:.0%} of the time, so events are "
            "missing. Check that `untracked_fraction` in experiments.csv is alike in the groups."
        )
    heard = {shape for each in opened for shape in each.run.calls["shape"].unique()}
    shapes = [share(f"shape {shape}", shape.capitalize()) for shape in SHAPES if shape in heard]
    in_clusters = [share(f"cluster {number}", f"Cluster {number}") for number in known]
    of_types = [share(f"type {name}", name) for name in type_names]
    return LoadedStudy(
        experiments, pd.DataFrame(rows), shapes, in_clusters, calls_by_event, notes, type_names, of_types
    )
