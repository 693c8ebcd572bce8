"""The `link` step: from a run and its events to the tables and figures in the run's folder."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from usvnet._util.figures import fix_layout, save_figure
from usvnet._util.files import AnyPath
from usvnet._util.progress import progress_bar
from usvnet.errors import UsageError
from usvnet.events import voc
from usvnet.events.behaviour_output import gaps_beside, speeds_beside
from usvnet.events.placement import find_night, first_moment_s, place
from usvnet.events.positions import CAGE_SIDE_PIXELS
from usvnet.events.reading import read_source
from usvnet.events.speeds import SpeedTrack, table_speeds, tracker_scale, tracker_speeds
from usvnet.events.table import some_of
from usvnet.events.tracker import Tracker
from usvnet.linking import (
    bursts,
    call_figures,
    event_figures,
    overlap,
    place_figures,
    role_figure,
    roles,
    style_figures,
    time_figures,
    timing,
    urination_jumps,
)
from usvnet.linking import experiment as experiments
from usvnet.linking.drawing import STYLE, FigureData
from usvnet.linking.experiment import Experiment
from usvnet.linking.input_files import SIGNATURES_FILE, input_signatures
from usvnet.linking.nights import in_period, whole_nights
from usvnet.linking.optional import NOT_MADE, optional_tables
from usvnet.linking.settings import LinkSettings
from usvnet.linking.usage import usage
from usvnet.stats.significance import ALPHA
from usvnet.store import steps
from usvnet.store.call_types import MOST_TYPES, read_types, types_version
from usvnet.store.folder import write_json
from usvnet.store.run_store import RunStore

log = logging.getLogger("usvnet")

_STEP = "link"
_TOP_TABLES = {"contexts": steps.CONTEXTS, "overlap": steps.OVERLAP}
FIGURES: dict[str, Callable[[FigureData], Figure | None]] = {
    "overlap": event_figures.overlap,
    "profile": event_figures.profile,
    "timeline": event_figures.timeline,
    "profile_by_animal": event_figures.profile_by_animal,
    "nights": time_figures.nights,
    "distance": time_figures.distance,
    "call_power": place_figures.call_power,
    "urination": partial(place_figures.marked_calls, kind="urination"),
    "wall_jump": partial(place_figures.marked_calls, kind="wall_jump"),
    "before_after": event_figures.before_after,
    "time_shift": event_figures.time_shift,
    "with_calls": event_figures.with_calls,
    "burst_gap": call_figures.burst_gap,
    "burst_traits": call_figures.burst_traits,
    "burst_trends": call_figures.burst_trends,
    "short_burst_trends": call_figures.short_burst_trends,
    "intonation": call_figures.intonation,
    "burst_styles": style_figures.burst_styles,
    "style_usage": style_figures.style_usage,
    "shape_usage": partial(call_figures.usage, kind="shape", split=False),
    "shape_usage_by_caller": partial(call_figures.usage, kind="shape", split=True),
    "type_usage": partial(call_figures.usage, kind="type", split=False),
    "type_usage_by_caller": partial(call_figures.usage, kind="type", split=True),
    "cluster_usage": partial(call_figures.usage, kind="cluster", split=False),
    "cluster_usage_by_caller": partial(call_figures.usage, kind="cluster", split=True),
    "role_usage": role_figure.role_usage,
}
# For the progress bar: the two kinds of shuffle, and all the rest.
_N_STAGES = 3


class Links:
    """The tables and figures that `usvnet.link` made.

    Attributes:
        tables: Each analysis' DataFrame, by the name of its file less `.csv`: `overlap`, `calls_in_events`,
            `time_shift`, `usage` and more. Tables of tests end in `n, effect, p, p_corrected, test, flag`.
            `not_made` lists the analyses that the inputs do not allow, and says why.

    Example:
        >>> links = usvnet.link("mouse", "events.csv", shuffles=100, figures=False)
        >>> list(links.tables["calls_in_events"].columns)
        ['call_id', 'event']
    """

    def __init__(self, data: FigureData) -> None:
        self._data = data
        self.tables = dict(data.tables)

    def __repr__(self) -> str:
        return f"Links(tables: {', '.join(self.tables)})"

    def figure(self, name: str) -> Figure:
        """Draw one figure, also if none were saved.

        A figure shows at most the 30 events with the most calls, the 40 commonest types and 15 panels. A heat map
        leaves out rows and columns with nothing to show, and has no numbers if it has over 700 cells. In a figure of
        usage, a cell has no colour if under five independent calls are expected in it.

        Args:
            name: That of its file less `.png`, such as `timeline`, `overlap` or `shape_usage`.

        Returns:
            A matplotlib figure, to show, change or save.

        Raises:
            UsageError: There is no such figure, or it would be empty.

        Example:
            >>> links = usvnet.link("mouse", "events.csv", shuffles=100, figures=False)
            >>> links.figure("profile").savefig("profile.pdf")
        """
        if name not in FIGURES:
            raise UsageError(f"There is no figure {name!r}. Choose from {', '.join(FIGURES)}.")
        if (figure := self._drawn(name)) is None:
            reasons = dict(self._data.tables[NOT_MADE].to_numpy().tolist())
            reason = reasons.get(name, "This experiment has too little for that analysis.")
            raise UsageError(f"The figure {name!r} would be empty. {reason}")
        return figure

    def _drawn(self, name: str) -> Figure | None:
        with rc_context(STYLE):
            if figure := FIGURES[name](self._data):
                # Ticks are made when first needed, and take the style in force then.
                ConstrainedLayoutEngine().execute(figure)
        return figure

    def _save_figures(self, folder: Path, progress: bool) -> None:
        with progress_bar("Drawing", len(FIGURES), progress) as advance, rc_context(STYLE):
            for name in FIGURES:
                if figure := self._drawn(name):
                    save_figure(fix_layout(figure), folder / name)
                advance(1)


def _current_tables(run: RunStore) -> Iterator[str]:
    """The other steps' tables that exist and still describe the run's calls."""
    for name in (steps.CLUSTERS, steps.LOCATIONS):
        step = steps.STEP_OF_TABLE[name]
        if reason := steps.why_outdated(run, step):
            log.warning(f"{run.path}: {name} was not used. {reason}")
        elif steps.step_record(run, step):
            yield name


def _usable_types(run: RunStore) -> pd.DataFrame | None:
    types = read_types(run)
    if types is not None and (n_without := int((types["type"] == "").sum())):
        log.info(f"{n_without:,} of {len(types):,} call(s) have no type. The usage of types is among the others.")
    return types


def _labelled_calls(run: RunStore, uses: list[str], types: pd.DataFrame | None) -> pd.DataFrame:
    calls = run.calls
    # Labels that are numbers or notes name no types.
    if types is not None and types["type"].nunique() <= MOST_TYPES:
        calls = calls.assign(type=types["type"].replace("", None))
    if steps.CLUSTERS in uses:
        clusters = steps.read_step_table(run, steps.CLUSTERS).set_index("call_id").cluster
        calls = calls.assign(cluster=calls.call_id.map(clusters[clusters >= 0]).astype("Int64"))
    if steps.LOCATIONS in uses:
        located = steps.read_step_table(run, steps.LOCATIONS).set_index("call_id").filter(["caller", "likely_caller"])
        calls = calls.assign(**{name: calls.call_id.map(located[name]).fillna("") for name in located})
    return calls


def _speeds_source(speeds: Path | bool, events: Path | pd.DataFrame, tracker: Tracker | None) -> Path | None:
    if not isinstance(speeds, bool):
        return speeds
    if speeds and tracker:
        return tracker.path
    if speeds and isinstance(events, Path) and (beside := speeds_beside(events)):
        log.info(f"Speeds are taken from {beside}.")
        return beside
    return None


def _voc_target(
    run: RunStore, tracker: Tracker | None, copy: AnyPath | bool, in_place: bool, overwrite: bool
) -> Path | None:
    if copy is False and in_place:
        raise UsageError("--in-place says where --write-voc writes. Add that, or leave this out.")
    if copy is False:
        return None
    if tracker is None:
        raise UsageError("Calls can be written back only if the events come from a Live Mouse Tracker database.")
    if in_place and copy is not True:
        raise UsageError("Either name a copy for the calls or add --in-place, not both.")
    if in_place:
        return tracker.path
    target = run.path / f"{tracker.path.stem}_voc.sqlite" if copy is True else Path(copy)
    voc.check_target(tracker.path, target, overwrite)
    return target


def link_run(
    run: RunStore,
    events: Path | pd.DataFrame,
    settings: LinkSettings,
    *,
    speeds: Path | bool = True,
    write_voc: AnyPath | bool = False,
    in_place: bool = False,
    overwrite: bool = False,
    figures: bool = True,
    progress: bool = True,
) -> Links:
    """Link a run and write the results into it. The arguments are those of `usvnet.link`."""
    signatures = input_signatures(events if isinstance(events, Path) else None, settings.sync, speeds)
    scoring, tracker = read_source(events, settings, run.files.file.tolist(), run.settings["channel"])
    gaps = gaps_beside(scoring, events) if isinstance(events, Path) else None
    voc_target = _voc_target(run, tracker, write_voc, in_place, overwrite)

    if isinstance(events, Path) and settings.offset_s is None and not (settings.sync or settings.start_time):
        steps.warn_of_dropped_offset(run, _STEP, events, "offset_s")
    placement = place(run.files, scoring, tracker, settings)
    observed = experiments.analysed_time(scoring, placement, settings)
    night = find_night(run.files, scoring, placement, tracker, settings)
    nights = whole_nights(night, first_moment_s(scoring, placement), placement.heard.end[-1])
    observed = in_period(observed, night, nights, settings.period)
    behaviour = experiments.chosen_events(scoring, placement, settings)
    experiments.check_size(behaviour, scoring.source)
    experiments.check_events_meet_audio(behaviour, placement, observed, scoring.source)
    uses, types = list(_current_tables(run)), _usable_types(run)
    placed = experiments.place_calls(_labelled_calls(run, uses, types), placement, observed)
    calls = placed[placed.reason == ""].reset_index(drop=True)
    experiment = Experiment(calls, experiments.placed_bursts(calls, run.bursts), behaviour, observed, night, nights)
    marked = urination_jumps.marked_events(experiment, settings)
    speeds_source, cm_per_pixel = _speeds_source(speeds, events, tracker), None
    if tracker and speeds_source == tracker.path:
        cm_per_pixel = tracker_scale(settings, run.settings["preset"])
        tracks = tracker_speeds(tracker.path, cm_per_pixel, progress)
        if not settings.px_per_cm:
            experiment = replace(experiment, cage_side_cm=CAGE_SIDE_PIXELS * cm_per_pixel)
    else:
        tracks = table_speeds(speeds_source, placement) if speeds_source else {}
    experiments.check_animals(experiment, tracks)
    untracked_s = None if gaps is None else experiments.untracked_time(experiment, gaps, scoring.source)

    with progress_bar("Linking", _N_STAGES, progress) as advance:
        tables = analyse(experiment, tracks, settings, advance)
        tables |= optional_tables(experiment, tracks, tracker, marked, tables["burst_courses"], settings)
    if steps.LOCATIONS in uses:
        tables["call_roles"] = roles.call_roles(experiment)
    if steps.CLUSTERS in uses:
        tables["role_usage"] = roles.role_usage(experiment, roles.cluster_groups(run), settings)
    tables |= {"recordings": placement.recordings, "call_times": placed[["call_id", "start_s", "end_s", "reason"]]}
    tables["bouts"] = experiment.bouts[["event", "start_s", "end_s", "actor", "partner"]].reset_index(drop=True)
    burst_gap_ms = run.settings["measure"]["burst_gap_ms"]
    links = Links(FigureData(experiment, tables, settings.correction, burst_gap_ms, settings.microphone))
    record = settings.model_dump(mode="json") | {
        "events": str(events.absolute()) if isinstance(events, Path) else None,
        "sync": str(settings.sync.absolute()) if settings.sync else None,
        "speeds": str(speeds_source.absolute()) if tracks and speeds_source else None,
        "cm_per_pixel": cm_per_pixel,
        "placed_by": placement.method,
        "observed_s": observed.total,
        "untracked_s": untracked_s,
        "n_calls": len(calls),
    }
    if types is not None:
        record["types_version"] = types_version(types["type"])
    top = {file: tables[name] for name, file in _TOP_TABLES.items()}
    with steps.writing_step(run, _STEP, top, record, uses) as folder:
        for name in tables.keys() - _TOP_TABLES.keys():
            tables[name].to_csv(folder / f"{name}.csv", index=False)
        write_json(signatures, folder / SIGNATURES_FILE)
        if figures:
            links._save_figures(folder, progress)
    if tracker and voc_target:
        written = placed[placed.reason.isin(["", experiments.UNSCORED]) & (placed.start_s >= 0)]
        voc.write_voc(tracker.path, voc_target, written, run.calls)
        log.info(f"Wrote {len(written):,} Voc event(s) to {voc_target}")
    return links


def analyse(
    experiment: Experiment, tracks: dict[str, SpeedTrack], settings: LinkSettings, advance: Callable[[float], None]
) -> dict[str, pd.DataFrame]:
    """The tables that every experiment has, by name."""
    if points := [event for event, spans in experiment.spans.items() if len(spans) and not spans.total]:
        log.warning(f"No call can be in {some_of(points)}: a point event needs a duration, which --point-s gives.")
    overlaps, sweep = overlap.overlap(experiment), bursts.burst_sweep(experiment)
    courses = bursts.burst_courses(experiment, settings)
    tables = {
        "contexts": overlap.contexts(experiment, experiment.calls, "call_id"),
        "overlap": overlaps,
        "burst_contexts": overlap.contexts(experiment, experiment.bursts, "burst_id"),
        "calls_in_events": overlap.in_events(experiment, experiment.calls.call_id, experiment.call_moments),
        "bursts_in_events": overlap.in_events(experiment, experiment.bursts.burst_id, experiment.burst_moments),
        "profile": overlap.profile(experiment),
        "timeline": overlap.timeline(experiment),
        "timeline_events": overlap.timeline_events(experiment),
        "before_after": timing.before_after(experiment, settings),
        "intervals": bursts.intervals(experiment),
        "interval_percentiles": bursts.interval_percentiles(experiment),
        "burst_sweep": sweep,
        "burst_plateau": bursts.burst_plateau(sweep, overlaps),
        "burst_traits": bursts.burst_traits(experiment, settings),
        "burst_courses": courses,
        "burst_trends": bursts.burst_trends(experiment, courses, settings),
        "intonation": bursts.intonation(courses, settings),
        "usage": usage(experiment, settings),
    }
    advance(1)
    tables["time_shift"] = timing.time_shift(experiment, settings, advance)
    tables["with_calls"] = timing.with_and_without_calls(experiment, tracks, settings, advance)
    n_tested = tables["time_shift"].groupby("window_s").p.count().max()
    if settings.correction != "fdr" and n_tested / (settings.shuffles + 1) >= ALPHA:
        log.warning(
            f"With {settings.shuffles:,} shuffles and {n_tested} event(s), no time shift can be significant after "
            f"correction. Raise --shuffles to {round(n_tested / ALPHA):,} or more, or choose events with --only."
        )
    return tables
