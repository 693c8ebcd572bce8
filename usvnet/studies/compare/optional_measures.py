"""The measures that only some links have: by night, by animal, of call power, of bursts' courses, of marked events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from usvnet._util.arrays import Indices
from usvnet.events.table import some_of
from usvnet.events.tracker import new_names
from usvnet.linking.experiment import ALL
from usvnet.linking.optional import NOT_MADE
from usvnet.linking.styles import commonest_styles, pattern_codes
from usvnet.linking.urination_jumps import MARKED_BEHAVIOURS
from usvnet.stats.descriptive import line_slope, ratio
from usvnet.store.run_store import RunStore
from usvnet.studies.compare.loading import events_looked_for, has_link_table, link_table
from usvnet.studies.compare.measures import (
    BEHAVIOUR,
    BURST,
    DISTANCE,
    RATES,
    WHOLE,
    Measure,
    MeasuredExperiment,
    Observations,
    numbers,
)

DAY, ALL_NIGHTS = "day", "all nights"
BY_NIGHT = (
    *(replace(rate, source="nights") for rate in RATES),
    Measure("calls_per_burst", "Calls per burst", "nights"),
    replace(DISTANCE[0], source="nights"),
)
NIGHT_CHANGE = Measure("log2_rate_ratio", "Change in call rate (log2)", "night changes")
BY_ANIMAL = tuple(replace(measure, source="animals") for measure in BEHAVIOUR)
BODY_SURFACE = Measure("surface_cm2", "Body surface (cm²)", "bodies")
MICROPHONE = (
    Measure("microphone_distance_cm", "Distance to the microphone (cm)", "calls"),
    Measure("power_at_equal_distance_db", "Mean power at equal distance (dB)", "calls"),
)
POWER_SLOPE = Measure("db_per_doubling", "Power at twice the distance (dB)", "totals")
MARKED = (
    Measure("events_per_min", "Events per minute", "marked events", "rate", ("n_events", "minutes")),
    Measure("bursts_per_min", "Their bursts per minute", "marked events", "rate", ("n_bursts", "minutes")),
    Measure("share_with_calls", "Share with calls", "marked events", "share", ("n_with_calls", "n_events")),
    Measure("share_in_corner", "Share in a corner", "marked events", "share", ("n_in_corner", "n_placed")),
)
# What `usvnet behaviour` calls an actor that it cannot follow through time.
_SIDES = {"left", "right", "top", "bottom"}
# Calling is uneven within a night, so a small part of one cannot stand for it.
_LEAST_SHARE_OF_NIGHT = 0.5
_OLD_LINKS = "The links are from an earlier usvnet. Run `usvnet link` again."


@dataclass(frozen=True, eq=False)
class LinkedExperiment:
    """An experiment whose run has links that it can use. `minutes` is NaN if its time is unknown."""

    label: str
    run: RunStore
    measured: MeasuredExperiment
    minutes: float

    def table(self, name: str) -> pd.DataFrame | None:
        return link_table(self.run, name) if has_link_table(self.run, name) else None

    def why_not(self, *analyses: str) -> str:
        """The reason that `link` gave for not making one of these."""
        if (table := self.table(NOT_MADE)) is None:
            return _OLD_LINKS
        return next(iter(table.reason[table.analysis.isin(analyses)]), "")


@dataclass
class OptionalMeasures:
    """What the links of a study allow besides.

    Attributes:
        between_levels: By the name of its table, what is compared and in which contexts.
        animal_values: Each animal's own numbers.
        timelines: For each experiment with speeds, its bins' `start_s, end_s, observed_s, n_calls, distance_m`.
        not_made: By analysis, why there is none.
    """

    between_levels: dict[str, tuple[Sequence[Measure], Sequence[str]]] = field(default_factory=dict)
    animal_values: list[pd.DataFrame] = field(default_factory=list)
    timelines: dict[MeasuredExperiment, pd.DataFrame] = field(default_factory=dict)
    not_made: dict[str, str] = field(default_factory=dict)


LinkTables = Mapping[LinkedExperiment, pd.DataFrame]


def _by_row(table: pd.DataFrame) -> Observations:
    """The index names each row's context. Several rows may share one."""
    rows = {str(name): np.flatnonzero(table.index == name) for name in table.index.unique()}
    return Observations(numbers(table, table.select_dtypes("number").columns), rows)


def _periods(each: LinkedExperiment, counted: pd.DataFrame) -> pd.DataFrame:
    phases = link_table(each.run, "day_night").set_index("phase").rename({"night": ALL_NIGHTS})
    table = pd.concat([counted.set_axis([f"night {night}" for night in counted.night]), phases.loc[[ALL_NIGHTS, DAY]]])
    table = table[table.observed_s > 0].assign(minutes=lambda rows: rows.observed_s / 60)
    table["calls_per_min"], table["bursts_per_min"] = table.n_calls / table.minutes, table.n_bursts / table.minutes
    if "distance_m" in table:
        table["distance_m_per_min"] = table.distance_m / table.minutes
    return table


def night_contrasts(periods: Sequence[str]) -> list[tuple[str, str]]:
    """Each later night against the first, and all nights against the day."""
    nights = [period for period in periods if period not in (DAY, ALL_NIGHTS)]
    return [(nights[0], night) for night in nights[1:]] + [(DAY, ALL_NIGHTS)] * ({DAY, ALL_NIGHTS} <= set(periods))


def _add_nights(found: OptionalMeasures, tables: LinkTables, notes: list[str]) -> None:
    periods, cut, lengths_s = {}, [], list[float]()
    for each, own in tables.items():
        counts = own.observed_s >= _LEAST_SHARE_OF_NIGHT * (own.end_s - own.start_s).max()
        periods[each] = _periods(each, own[counts])
        cut += [f"night {night} of {each.label}" for night in own.night[~counts & (own.observed_s > 0)]]
        lengths_s += own.observed_s[counts].tolist()
    if cut:
        notes.append(f"Not compared as a night, as under half of it was analysed: {some_of(cut)}.")
    if lengths_s and min(lengths_s) < _LEAST_SHARE_OF_NIGHT * max(lengths_s):
        notes.append(
            f"The nights that are compared last from {min(lengths_s) / 3600:.3g} to {max(lengths_s) / 3600:.3g} h. "
            "Calling is uneven within a night, so check that they cover the same hours."
        )
    known = {name for own in periods.values() for name in own.index}
    last = max(own.night.max() for own in tables.values())
    names = [name for name in (*(f"night {night}" for night in range(1, last + 1)), ALL_NIGHTS, DAY) if name in known]
    has_distance = any("distance_m_per_min" in own for own in periods.values())
    found.between_levels["nights"] = BY_NIGHT if has_distance else BY_NIGHT[:-1], names
    changes = {f"{b} against {a}": (a, b) for a, b in night_contrasts(names)}
    for each, own in periods.items():
        each.measured.observations["nights"] = _by_row(own)
        own = own.reindex(names)
        # Half a call keeps a silent night finite. Two silent nights tell nothing of a change.
        log_rates = np.log2((own.n_calls + 0.5) / own.minutes)
        ratios = {name: log_rates[b] - log_rates[a] for name, (a, b) in changes.items() if own.n_calls[[a, b]].sum()}
        each.measured.observations["night changes"] = _by_row(
            pd.Series(ratios, dtype=float).to_frame(NIGHT_CHANGE.name)
        )
    if changes:
        found.between_levels["night_interactions"] = [NIGHT_CHANGE], list(changes)


def _animal_rows(each: LinkedExperiment, table: pd.DataFrame, measures: Sequence[Measure]) -> pd.DataFrame:
    values = table.melt(["animal", "context"], [measure.name for measure in measures], "measure").dropna(subset="value")
    who = {"experiment": each.label, "pair": each.measured.pair, **each.measured.factors}
    return values.assign(**who)[[*who, *values.columns]]


def _of_individuals(tables: LinkTables, notes: list[str]) -> LinkTables:
    """A cage's value is the mean of its animals, so each must be a real one, and none may be missing."""
    if by_side := [each for each, own in tables.items() if set(own.animal) <= _SIDES]:
        named = some_of([each.label for each in by_side])
        notes.append(f"Behaviour is not compared by animal in {named}, whose actors are only sides, such as left.")
    return {each: _with_idle_partners(each, own) for each, own in tables.items() if each not in by_side}


def _with_idle_partners(each: LinkedExperiment, profile: pd.DataFrame) -> pd.DataFrame:
    if profile.animal.nunique() > 1 or not has_link_table(each.run, "bouts"):
        return profile
    idle = sorted(set(link_table(each.run, "bouts").partner.dropna()) - {"", *profile.animal})
    return pd.concat(
        [profile, *(profile[["event"]].assign(animal=name, time_fraction=0.0, n_events=0) for name in idle)]
    )


def _add_animals(found: OptionalMeasures, tables: LinkTables, contexts: Sequence[str]) -> None:
    with_actors = set()
    for each, own in tables.items():
        linked = set(link_table(each.run, "profile").event)
        own = own.replace({"event": (renamed := new_names(linked))})
        with_actors |= set(own.event)
        # An event that never happened took none of any animal's time.
        absent = [name for name in events_looked_for(each.run, contexts) if name not in {*linked, *renamed.values()}]
        never = pd.MultiIndex.from_product([absent, own.animal.unique()], names=["event", "animal"]).to_frame(
            index=False
        )
        own = pd.concat([own, *[never.assign(time_fraction=0.0, n_events=0)] * bool(absent)]).rename(
            columns={"event": "context"}
        )
        own = own.assign(minutes=each.minutes, events_per_min=own.n_events / each.minutes)
        each.measured.observations["animals"] = _by_row(own.set_index("context"))
        found.animal_values.append(_animal_rows(each, own, BY_ANIMAL))
    if shown := [name for name in contexts if name in with_actors]:
        found.between_levels["behaviour_by_animal"] = BY_ANIMAL, shown


def _add_body_surfaces(found: OptionalMeasures, tables: LinkTables) -> None:
    for each, own in tables.items():
        each.measured.observations["bodies"] = Observations(numbers(own, [BODY_SURFACE.name]))
        found.animal_values.append(_animal_rows(each, own.assign(context=WHOLE), [BODY_SURFACE]))
    found.between_levels["body_surface"] = [BODY_SURFACE], [WHOLE]


def _add_distances_to_microphone(found: OptionalMeasures, tables: LinkTables) -> None:
    """Power is moved to the study's mean distance, along the slope that the calls show within experiments."""
    places = {each: link_table(each.run, "call_places").set_index("call_id") for each in tables}
    calls = pd.concat(list(places.values()), keys=range(len(places))).dropna(subset="mean_power_db")
    calls = calls[["mean_power_db"]].assign(doublings=np.log2(calls.distance_cm))
    centred = calls - calls.groupby(level=0).transform("mean")
    slope = line_slope(centred.doublings.to_numpy(float), centred.mean_power_db.to_numpy(float))
    for each, own in places.items():
        own = own.reindex(each.measured.call_ids)
        power_db = own.mean_power_db - slope * (np.log2(own.distance_cm) - calls.doublings.mean())
        values = (column.to_numpy(float) for column in (own.distance_cm, power_db))
        each.measured.observations["calls"].columns |= dict(zip((one.name for one in MICROPHONE), values, strict=True))
        slopes = tables[each].query("trait == 'mean_power_db'")
        each.measured.observations["totals"].columns |= numbers(slopes, [POWER_SLOPE.name])
    found.between_levels["power_at_equal_distance"] = MICROPHONE, [WHOLE]


def _add_trends(
    found: OptionalMeasures, tables: LinkTables, length: str, traits: Sequence[Measure], contexts: Sequence[str]
) -> None:
    for each, own in tables.items():
        bursts = each.measured.observations["bursts"]
        wide = own.pivot(index="burst_id", columns="trait", values="correlation")
        wide = wide.reindex(index=each.measured.burst_ids, columns=[trait.name for trait in traits]).add_prefix(
            f"{length} "
        )
        bursts.columns |= numbers(wide, wide.columns)
        bursts.rows = {**bursts.rows, ALL: np.arange(len(wide))}
    measures = [replace(trait, name=f"{length} {trait.name}", source="bursts") for trait in traits]
    found.between_levels[f"{length}_burst_trends"] = measures, [ALL, *contexts]


def _add_styles(found: OptionalMeasures, tables: LinkTables, traits: Sequence[Measure]) -> None:
    """The commonest styles of all the bursts together. Chosen so, none is favoured for being common in one group."""
    codes = {each: pattern_codes(own) for each, own in tables.items()}
    styles = list(commonest_styles(pd.concat(codes.values()), [trait.name for trait in traits]))
    for each, own in codes.items():
        bursts, ids = each.measured.observations["bursts"], each.measured.burst_ids
        shown = pd.DataFrame({style.name: style.shown_by(own) for style in styles}, own.index).reindex(ids)
        bursts.columns |= numbers(shown, shown.columns)
        outside = {name: np.setdiff1d(np.arange(len(ids)), rows) for name, rows in bursts.rows.items()}
        each.measured.observations["other bursts"] = Observations(bursts.columns, outside)
    if styles:
        found.between_levels["burst_styles"] = (
            [Measure(one.name, one.label, "bursts", "share") for one in styles],
            [WHOLE],
        )


def _marked_counts(each: LinkedExperiment, events: pd.DataFrame | None, calls: Indices) -> dict[str, float]:
    """`calls` are the rows of the events' calls. A burst that begins near two jumps counts once."""
    events = pd.DataFrame(columns=["n_calls", "in_corner"]) if events is None else events
    first_calls = np.unique(each.measured.observations["calls"].columns[BURST], return_index=True)[1]
    n_events, n_bursts = len(events), np.isin(calls, first_calls).sum()
    n_with_calls, n_placed, n_in_corner = (events.n_calls > 0).sum(), events.in_corner.count(), events.in_corner.sum()
    return {
        "minutes": each.minutes,
        "n_events": n_events,
        "n_bursts": n_bursts,
        "n_with_calls": n_with_calls,
        "n_placed": n_placed,
        "n_in_corner": n_in_corner,
        "events_per_min": n_events / each.minutes,
        "bursts_per_min": n_bursts / each.minutes,
        "share_with_calls": ratio(n_with_calls, n_events),
        "share_in_corner": ratio(n_in_corner, n_placed),
    }


def _add_marked(
    found: OptionalMeasures,
    linked: Sequence[LinkedExperiment],
    tables: Mapping[str, LinkTables],
    traits: Sequence[Measure],
) -> None:
    """An experiment without such events had none, unless its links are old or `--only` left them out."""
    names = {kind: sorted({name for events in own.values() for name in events.event}) for kind, own in tables.items()}
    has_places = False
    for each in linked:
        counts, rows, observations = {}, {}, each.measured.observations
        for kind, own in tables.items():
            if each in own or (has_link_table(each.run, NOT_MADE) and events_looked_for(each.run, names[kind])):
                title = MARKED_BEHAVIOURS[kind].title
                call_ids = link_table(each.run, f"{kind}_calls").call_id.tolist() if each in own else []
                rows[title] = np.flatnonzero(each.measured.call_ids.isin(call_ids))
                counts[title] = _marked_counts(each, own.get(each), rows[title])
                has_places |= bool(counts[title]["n_placed"])
        observations["marked events"] = _by_row(pd.DataFrame(list(counts.values()), list(counts), dtype=float))
        observations["marked calls"] = Observations(observations["calls"].columns, rows)
    titles = [MARKED_BEHAVIOURS[kind].title for kind in tables]
    found.between_levels["urination_and_jumps"] = MARKED if has_places else MARKED[:-1], titles
    found.between_levels["urination_and_jump_traits"] = (
        [replace(trait, source="marked calls") for trait in traits],
        titles,
    )


def _timeline(each: LinkedExperiment, distances: pd.DataFrame) -> pd.DataFrame:
    bins = link_table(each.run, "timeline")[["start_s", "end_s", "observed_s", "n_calls"]]
    return bins.assign(distance_m=distances.groupby("start_s").distance_m.mean().to_numpy())


def _finder(found: OptionalMeasures, linked: Sequence[LinkedExperiment], notes: list[str]) -> Callable[..., LinkTables]:
    def having(analysis: str, table: str, *in_link: str, warn: bool = True) -> LinkTables:
        """The experiments that have rows in a table of `link`. It is noted why none has, or which have not."""
        tables = {each: own for each in linked if (own := each.table(table)) is not None and len(own)}
        lacking = [each for each in linked if each not in tables]
        if not tables:
            found.not_made[analysis] = (
                lacking[0].why_not(*in_link or [analysis])
                if linked
                else "No experiment has both events and a known time."
            )
        elif lacking := [each for each in lacking if warn or not has_link_table(each.run, NOT_MADE)]:
            labels = some_of([each.label for each in lacking])
            notes.append(f"{labels}: left out of `{analysis}`. {lacking[0].why_not(*in_link or [analysis])}")
        return tables

    return having


def add_optional_measures(
    linked: Sequence[LinkedExperiment], traits: Sequence[Measure], contexts: Sequence[str], notes: list[str]
) -> OptionalMeasures:
    """Give the experiments the observations that their links allow."""
    found = OptionalMeasures()
    # If recordings look triggered, the time that `link` analysed is not the experiment's.
    timed = [each for each in linked if np.isfinite(each.minutes)]
    having, timed_having = _finder(found, linked, notes), _finder(found, timed, notes)
    if tables := timed_having("nights", "nights"):
        _add_nights(found, tables, notes)
    if tables := _of_individuals(timed_having("behaviour_by_animal", "profile_by_animal", "profile_by_animal"), notes):
        _add_animals(found, tables, contexts)
    found.timelines = {
        each.measured: _timeline(each, own)
        for each, own in timed_having("activity", "timeline_distances", "distance").items()
    }
    if tables := having("body_surface", "body_surface"):
        _add_body_surfaces(found, tables)
    if tables := having("power_by_distance", "power_by_distance", "call_power", "power_by_distance"):
        _add_distances_to_microphone(found, tables)
    # A pair that seldom calls may have no such bursts, which needs no warning.
    if tables := having("burst_styles", "burst_courses", warn=False):
        _add_styles(found, tables, traits)
        _add_trends(found, tables, "long", traits, contexts)
    if tables := having("short_burst_trends", "short_burst_courses", warn=False):
        _add_trends(found, tables, "short", traits, contexts)
    if marked := {kind: own for kind in MARKED_BEHAVIOURS if (own := having(kind, f"{kind}_events", warn=False))}:
        _add_marked(found, linked, marked, traits)
    return found
