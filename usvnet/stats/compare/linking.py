"""Linking the runs whose events a study names, and reading what `link` wrote."""

import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from usvnet.audio import fingerprint
from usvnet.errors import InputError, UsvnetError
from usvnet.events.labelled import files_beside
from usvnet.events.tracker import new_names
from usvnet.runs import steps
from usvnet.runs.folder import write_json
from usvnet.runs.run import Run
from usvnet.settings import validated
from usvnet.stats.compare.checks import Opened, beside
from usvnet.stats.compare.measures import SIDES_OF_CALLING, TRAITS, WITH_CALLS, Observations, numbers
from usvnet.stats.link.settings import LinkSettings
from usvnet.stats.terms import MOVING_PATTERNS

log = logging.getLogger("usvnet")

# In a run's link folder: the files that a study linked, so that it need not link them again.
_RECEIPT = "linked_by_study.json"
_SWITCHES = {"true": True, "yes": True, "false": False, "no": False}
_EVENT_AMOUNTS = ("total_s", "n_events", "time_fraction", "n_calls")


def _receipt(run: Run, settings: dict[str, Any], inputs: Sequence[Path]) -> dict[str, Any]:
    sha256 = [fingerprint(path) if path.is_file() else None for path in (*inputs, run.path / "link" / "step.json")]
    return {"settings": settings, "sha256": sha256}


def _stored_receipt(run: Run) -> object:
    try:
        return json.loads((run.path / "link" / _RECEIPT).read_bytes())
    except (OSError, ValueError):
        return None


def _link(each: Opened, study: Path, link: Callable[..., object]) -> None:
    run, options = each.run, dict(each.entry.events or {})
    # A study file's values are all text, and `speeds` can be a switch as well as a file.
    switch = _SWITCHES.get(str(options.get("speeds")).casefold())
    switches = {} if switch is None else {"speeds": switch}
    options = {name: value for name, value in options.items() if name not in switches}
    paths = {name: beside(study, str(options.pop(name))) for name in ("file", "sync", "speeds") if name in options}
    events = paths.pop("file")
    options |= {"only": [options["only"]]} if isinstance(options.get("only"), str) else {}
    settings = validated(LinkSettings, options, "link").model_dump(mode="json", exclude={"sync"})
    # SQLite may keep the latest changes in a second file.
    inputs = [events, Path(f"{events}-wal"), *paths.values(), *files_beside(events.absolute())]
    record, asked = steps.step_record(run, "link"), settings | switches
    if record and not steps.why_outdated(run, "link") and _stored_receipt(run) == _receipt(run, asked, inputs):
        return
    if record and (changed := [name for name, value in settings.items() if record["settings"].get(name) != value]):
        log.warning(f"{run.path}: was linked with another {', '.join(changed)}. The study's settings replace it.")
    log.info(f"Linking {each.entry.label}")
    had_figures = record is not None and any(name.endswith(".png") for name in record["files"])
    link(run, events, figures=had_figures, **options, **paths, **switches)
    write_json(_receipt(run, asked, inputs), run.path / "link" / _RECEIPT)


def link_events(opened: Sequence[Opened], study: Path, link: Callable[..., object]) -> None:
    """`link` is `usvnet.link`, which lies a layer above."""
    for each in opened:
        try:
            if each.entry.events:
                _link(each, study, link)
        except UsvnetError as error:
            raise type(error)(f"{study}: the events of {each.entry.label}: {error}") from None


def _table(run: Run, name: str) -> pd.DataFrame:
    return steps.read_step_table(run, f"link/{name}.csv")


def event_table(each: Opened, notes: list[str]) -> pd.DataFrame | None:
    """One row per kind of event, or None if the experiment is not linked."""
    run = each.run
    if steps.step_record(run, "link") is None:
        return None
    if len(each.files) < len(run.files):
        notes.append(f"{run.path}: its links to behaviour are of the whole run, so its `files` cannot use them.")
        return None
    if reason := steps.why_outdated(run, "link"):
        raise InputError(f"{run.path}: {reason} Or give its `events` in the study file.")
    events, with_calls = _table(run, "profile").set_index("event"), _table(run, "with_calls")
    overlap = steps.read_step_table(run, steps.OVERLAP).set_index("event")
    events = events.join(overlap[overlap.columns.difference(events.columns)])
    for measure in WITH_CALLS:
        own = with_calls[(with_calls.measure == measure.name) & with_calls.effect.notna()]
        for column in (column for sides in SIDES_OF_CALLING for column in sides.values()):
            events[f"{measure.name} {column}"] = own[column].astype(float).groupby(own.event).mean()
    # Poses and old databases give an event the same old name, and only the database's reader replaces it.
    return events.rename(index=new_names(events.index))


def untracked_fraction(run: Run) -> float:
    """The share of the analysed time in which an animal was out of sight, or NaN if the events do not tell."""
    settings = (steps.step_record(run, "link") or {}).get("settings", {})
    return np.nan if settings.get("untracked_s") is None else settings["untracked_s"] / settings["observed_s"]


def counted_calls(run: Run) -> pd.Series:
    """The ids of the calls that are no duplicates, and lie in the analysed time."""
    times = _table(run, "call_times")
    return times.call_id[times.reason == ""]


def distance_m(run: Run) -> float:
    """Per animal, or NaN where `link` had no speeds."""
    has_speeds = "link/distances.csv" in (steps.step_record(run, "link") or {}).get("files", [])
    return float(_table(run, "distances").distance_m.mean()) if has_speeds else np.nan


def event_observations(events: pd.DataFrame, names: Sequence[str], n_calls: int, minutes: float) -> Observations:
    """An event that only other experiments have did not happen here."""
    events = events.reindex(names).fillna(dict.fromkeys(_EVENT_AMOUNTS, 0))
    if n_calls:
        events["call_fraction"] = events.call_fraction.fillna(0)
    events = events.assign(minutes=minutes, all_calls=n_calls, events_per_min=events.n_events / minutes)
    rows = {name: np.array([row]) for row, name in enumerate(names)}
    return Observations(numbers(events, events.select_dtypes("number").columns), rows)


def _rows_by_event(ids: pd.Series, contexts: pd.DataFrame) -> dict[str, np.ndarray]:
    rows = pd.Index(ids).get_indexer(contexts[ids.name])
    return {str(event): np.unique(rows[at][rows[at] >= 0]) for event, at in contexts.groupby("event").indices.items()}


def context_rows(run: Run, calls: pd.DataFrame, bursts: pd.DataFrame) -> tuple[dict, dict]:
    """By event, the positions of the calls in it, and of the bursts."""
    renamed = {"event": new_names(set(_table(run, "profile").event))}
    of_calls, of_bursts = run.contexts.replace(renamed), _table(run, "burst_contexts").replace(renamed)
    return _rows_by_event(calls.call_id, of_calls), _rows_by_event(bursts.burst_id, of_bursts)


def intonation_observations(run: Run) -> Observations:
    """The patterns stand as contexts. Each lists every long burst, with 1 for the traits that follow it."""
    patterns = _table(run, "burst_courses").pivot(index="burst_id", columns="trait", values="pattern")
    patterns = patterns.reindex(columns=[trait.name for trait in TRAITS])
    follows = pd.concat([(patterns == pattern).where(patterns.notna()) for pattern in MOVING_PATTERNS])
    rows = np.arange(len(follows)).reshape(len(MOVING_PATTERNS), len(patterns))
    return Observations(numbers(follows, follows.columns), dict(zip(MOVING_PATTERNS, rows, strict=True)))
