"""What each later step found and how, in words and tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from usvnet._util.text import counted
from usvnet.reporting.elements import PageTable
from usvnet.reporting.methods import StoredSettings
from usvnet.reporting.wording import MISSING, duration, fixed, listed, percent, short_digest
from usvnet.store import steps
from usvnet.store.call_types import types_changed
from usvnet.store.run_store import RunStore

# By a table's column: its heading, and what writes a value.
ColumnFormats = Mapping[str, tuple[str, Callable[[Any], str]]]

_MOST_ROWS = 200
_whole, _hundredths = partial(fixed, decimals=0), partial(fixed, decimals=2)
_CORRECTIONS = {
    "bonferroni": "Bonferroni's method",
    "holm": "Holm's method (Holm 1979)",
    "fdr": "the false discovery rate (Benjamini and Hochberg 1995)",
}
_BY_MIDDLE = (
    "For rates and tests, a call counted in the events that were going on at its midpoint, and a burst in those of its "
    "first call."
)
_BY_OVERLAP = "A call counted in every event that it overlapped."
_OVERLAP_WARNING = (
    "These links are from an earlier usvnet, which counted a call in every event that it touched. That raises the "
    "rates, and the share of long calls, in brief events. Run `usvnet link` again."
)

CLUSTER_CAPTIONS = {
    "map": "A map of the calls. Its gaps can mislead, and are no proof of clusters.",
    "gallery": "Calls of each cluster, from its centre outwards.",
    "contours": "The contours of each cluster's calls.",
    "usage": "How much each recording uses each cluster.",
    "transitions": "Which cluster follows which.",
    "counts": "The curves from which the numbers of clusters were chosen.",
}
LOCATION_CAPTIONS = {"map": "Where the calls came from."}
# By a table of `link`: its columns, its caption, and how many of the columns are text.
_OPTIONAL_LINK_TABLES: dict[str, tuple[ColumnFormats, str, int]] = {
    "nights": (
        {
            "night": ("Night", _whole),
            "observed_s": ("Analysed", lambda seconds: duration(seconds) if seconds else MISSING),
            "n_calls": ("Calls", _whole),
            "n_bursts": ("Bursts", _whole),
            "calls_per_burst": ("Calls per burst", _hundredths),
        },
        "Calls night by night.",
        1,
    ),
    "not_made": ({"analysis": ("Analysis", str), "reason": ("Why not", str)}, "Analyses that were not made.", 2),
}
_OPTIONAL_LINK_METHODS = {
    "power_by_distance": "Where the animals were together, the mean power of bursts was correlated with their distance "
    "to the microphone (Spearman), allowing for the likeness of neighbouring bursts.",
    "body_surface": "Body surface is the mean area of a random sample of the tracker's masks.",
    "urination_traits": "The traits of calls during urination were compared with those of all other calls by "
    "Mann-Whitney tests, allowing for bursts.",
    "wall_jump_traits": "The traits of calls around wall jumps were compared with those of all other calls by "
    "Mann-Whitney tests, allowing for bursts.",
}
LINK_CAPTIONS = {
    "timeline": "Calls and events over time.",
    "overlap": "How much calls and each event overlap.",
    "time_shift": "Calls in each event, against the same calls shifted in time.",
    "profile": "How much there was of each event.",
    "profile_by_animal": "How much each animal did of each event.",
    "nights": "Calls and distance, night by night.",
    "distance": "The distance that each animal went over time, above the call rate.",
    "call_power": "Where loud and faint calls were made, and the animals' size.",
    "urination": "The calls of urination sequences.",
    "wall_jump": "The calls of jumps against the wall.",
    "before_after": "Whether an event comes more often just before a call, or just after.",
    "with_calls": "Events with calls, against those without.",
    "shape_usage": "The use of each shape in each event, against chance.",
    "type_usage": "The use of each call type in each event, against chance.",
    "cluster_usage": "The use of each cluster in each event, against chance.",
    "shape_usage_by_caller": "The use of shapes, by caller and role.",
    "type_usage_by_caller": "The use of call types, by caller and role.",
    "cluster_usage_by_caller": "The use of clusters, by caller and role.",
    "burst_gap": "The silences between calls, and how the gap that ends a burst affects the results.",
    "burst_traits": "The traits of bursts in each event, against all other bursts.",
    "burst_trends": "Whether traits rise or fall in the course of long bursts.",
    "short_burst_trends": "Whether traits rise or fall in the course of short bursts.",
    "intonation": "The patterns that traits follow in the course of long bursts.",
    "burst_styles": "The commonest patterns of one, two and three traits in long bursts.",
    "style_usage": "The use of those styles in each event, against chance.",
}


@dataclass(frozen=True)
class StepSummary:
    """What a later step found, and the sentences for its method."""

    findings: list[str] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    methods: str = ""


def page_tables(rows: pd.DataFrame, columns: ColumnFormats, caption: str, n_text: int = 1) -> list[PageTable]:
    if rows.empty:
        return []
    shown = rows.head(_MOST_ROWS).to_dict("records")
    cells = [[write(row[name]) for name, (_, write) in columns.items()] for row in shown]
    rest = f" These are the first {_MOST_ROWS} of {len(rows):,}." if len(rows) > _MOST_ROWS else ""
    return [PageTable(caption + rest, [heading for heading, _ in columns.values()], cells, n_text)]


def _embedding_method(run: RunStore, settings: StoredSettings) -> str:
    from usvnet.repertoire.saved import FILE_IN_RUN, load_repertoire

    smallest = f" for clusters of {settings['min_cluster_size']} calls or more" if settings["min_cluster_size"] else ""
    last = f"k-means (k = {settings['k']})" if settings["k"] else f"HDBSCAN{smallest}"
    how = f"UMAP of learned embeddings (encoder {short_digest(settings['encoder_id'])}), followed by {last}"
    how += " (McInnes et al. 2018)" if settings["k"] else " (McInnes et al. 2018; Campello et al. 2013)"
    if (path := run.folder / "cluster" / FILE_IN_RUN).is_file():
        made = load_repertoire(path)
        if (n_fitted := len(vars(made.model)["references"])) < made.n_calls:
            return f"{how}, fitted on {counted(n_fitted, 'call')} (each other call followed its nearest among those)"
    return how


def _arbur_method(settings: StoredSettings) -> str:
    counts = settings["counts"]
    chosen = f"chosen by the {counts} method" if isinstance(counts, str) else f"of at most {listed(counts)}"
    return (
        "ARBUR's three steps (Chen et al. 2024): division into low, low step, high, high step and 22 kHz calls, "
        f"then k-means in each group, with numbers of clusters {chosen}"
    )


def _cluster_tables(summary: pd.DataFrame) -> list[PageTable]:
    texts: ColumnFormats = {
        name: (name.capitalize(), str)
        for name in ("cluster", "name", "group")
        if name in summary and (summary[name] != "").any()
    }
    numbers: ColumnFormats = {
        "n_calls": ("Calls", _whole),
        "share": ("Share", percent),
        "n_recordings": ("Recordings", _whole),
        "median_duration_ms": ("Median ms", fixed),
        "median_freq_hz": ("Median kHz", lambda hz: fixed(hz / 1000)),
        "silhouette": ("Silhouette", _hundredths),
        "stability": ("Stability", _hundredths),
        "separation": ("Separation", _hundredths),
        "is_distinct": ("Distinct", str),
    }
    verdicts = summary.is_distinct.map({True: "yes", False: "no"}).where(summary.separation.notna(), MISSING)
    rows = summary.assign(is_distinct=verdicts)
    return page_tables(rows, {**texts, **numbers}, "The clusters, as in summary.csv.", len(texts))


def of_clusters(run: RunStore, settings: StoredSettings) -> StepSummary:
    # Imported here: it needs scikit-learn, which the report of a run without clusters does not.
    from usvnet.repertoire.strength import FEWEST_CALLS

    calls, clusters = counted(settings["n_calls"], "call"), counted(settings["n_clusters"], "cluster")
    pooled = f", pooled from {settings['n_runs']} runs," if settings["n_runs"] > 1 else ""
    method = _arbur_method(settings) if settings["method"] == "arbur" else _embedding_method(run, settings)
    how = f"{method}, with seed {settings['seed']}"
    if not settings["n_clusters"]:
        is_too_few = settings["n_calls"] < FEWEST_CALLS
        outcome = "were too few to cluster" if is_too_few else f"formed no cluster in {how}"
        return StepSummary([settings["verdict"]], methods=f"{calls}{pooled} {outcome}.")
    if settings["is_applied"]:
        methods = f"{calls}{pooled} were assigned to the {clusters} of a saved repertoire, made by {how}."
    else:
        methods = f"{calls}{pooled} were clustered by {how}, which gave {clusters}."
    findings = [f"{clusters} for {calls}. {settings['verdict']}"]
    if pooled:
        findings.append(
            f"The calls of {settings['n_runs']} runs were pooled. Usage and transitions are this run's; the rest of "
            "this section describes them all."
        )
    return StepSummary(findings, _cluster_tables(steps.read_step_table(run, "cluster/summary.csv")), methods)


def _location_methods(settings: StoredSettings) -> str:
    array = settings["array"]
    where = (
        f"Calls were located with {len(array['microphones_m'])} microphones, at the peak of the steered response of "
        f"their pairs' cross-correlation envelopes (speed of sound {array['speed_of_sound_m_s']:.1f} m/s), and given "
        "ARBUR's localization confidence index (LCI; Chen et al. 2024)."
    )
    # Runs located before callers had a probability keep the description of their own method.
    if has_probability := "min_probability" in settings:
        where += (
            " Each pair's envelope was turned into a likelihood of the place, allowing for echoes from the wall, by a "
            "model fitted on simulated calls. The likelihood chose the peak and gave its expected error."
        )
    if not settings["noses"]:
        return where
    if has_probability:
        return (
            f"{where} A call went to the animal whose probability, from the likelihood around each nose (tracking "
            f"error {100 * settings['nose_error_m']:g} cm), exceeded {settings['min_probability']:g}, if its LCI "
            f"exceeded {settings['min_lci']:g} and over {settings['min_share']:.0%} of the partial estimates agreed"
        ) + (
            f", every nose was seen, and its own lay within {100 * settings['max_distance_m']:g} cm."
            if settings["strict"]
            else "."
        )
    others = (
        "No other call got a caller."
        if settings["strict"]
        else "Where no nose was that near or one was unseen, the response at the noses or elimination could decide."
    )
    return (
        f"{where} A call with an LCI over {settings['min_lci']:g} went to the animal whose nose lay within "
        f"{100 * settings['max_distance_m']:g} cm and was favoured by over {settings['min_share']:.0%} of the partial "
        f"estimates, unless two noses were too close to tell apart. {others}"
    )


def of_locations(run: RunStore, settings: StoredSettings) -> StepSummary:
    calls, recordings = (steps.read_step_table(run, name) for name in (steps.LOCATIONS, "locate/recordings.csv"))
    n_named = int((calls.caller != "").sum())
    findings = [
        f"Of {counted(len(calls), 'call')}, {calls.x_m.count():,} have a position, "
        f"{(calls.lci > settings['min_lci']).sum():,} an LCI over {settings['min_lci']:g}, and {n_named:,} a caller."
    ]
    if "caller_probability" in calls and n_named:
        n_wrong = (1 - calls.caller_probability[calls.caller != ""]).sum()
        findings.append(f"By their probabilities, about {n_wrong:,.0f} of those callers are wrong.")
    for column, state in (("error", "could not be located"), ("warnings", "had a warning")):
        if len(own := recordings.dropna(subset=column)):
            first = own.iloc[0]
            findings.append(f"{counted(len(own), 'recording')} {state}, such as {first.file}: {first[column]}")
    outcomes = calls.assign(grounds=calls.rule.where(calls.caller != "", calls.reason))
    rows = outcomes.groupby(["caller", "grounds"], as_index=False).agg(n=("call_id", "size"), lci=("lci", "median"))
    columns: ColumnFormats = {
        "caller": ("Caller", lambda caller: caller or "(none)"),
        "grounds": ("By which rule, or why none", str),
        "n": ("Calls", _whole),
        "lci": ("Median LCI", _hundredths),
    }
    caption = "Calls with a caller are not a random sample: those of animals close together more often have none."
    tables = page_tables(rows.sort_values("caller", key=lambda names: names == "", kind="stable"), columns, caption, 2)
    return StepSummary(findings, tables if settings["noses"] else [], _location_methods(settings))


def _placement(settings: StoredSettings) -> str:
    ways = {
        "offset": "taken to begin with the events' clock",
        "own events": "each taken to begin with its own events, and laid end to end",
        "sync points": "put on the events' clock by sync points",
        "start times": "put on the events' clock by their start times",
    }
    offset = f", with an offset of {settings['offset_s']:g} s" if settings["offset_s"] else ""
    return ways.get(settings["placed_by"], "put on the events' clock by the tracker's sync events") + offset


def _left_out(run: RunStore) -> str:
    reasons = steps.read_step_table(run, "link/recordings.csv").reason
    counts = reasons[reasons != ""].value_counts()
    return "".join(f" We left out {counted(count, 'recording')} ({reason})." for reason, count in counts.items())


def _optional_links(run: RunStore) -> tuple[list[PageTable], list[str]]:
    """The tables and the methods of the analyses that only some inputs allow."""
    made = {
        PurePosixPath(name).stem
        for name in (steps.step_record(run, "link") or {}).get("files", [])
        if name.endswith(".csv")
    }
    tables = [
        table
        for name, (columns, caption, n_text) in _OPTIONAL_LINK_TABLES.items()
        if name in made
        for table in page_tables(steps.read_step_table(run, f"link/{name}.csv", warn=False), columns, caption, n_text)
    ]
    return tables, [sentence for name, sentence in _OPTIONAL_LINK_METHODS.items() if name in made]


def of_links(run: RunStore, settings: StoredSettings) -> StepSummary:
    overlap = steps.read_step_table(run, steps.OVERLAP)
    # Stored links may be from a release that counted by overlap.
    by_middle = "n_calls_in_event" in overlap
    n_calls, rule = ("n_calls_in_event", _BY_MIDDLE) if by_middle else ("n_calls", _BY_OVERLAP)
    columns: ColumnFormats = {
        "event": ("Event", str),
        "total_s": ("Time", lambda seconds: duration(seconds) if seconds else MISSING),
        n_calls: ("Calls", _whole),
        "rate_per_s": ("Calls per second", _hundredths),
        "event_fraction": ("Event time with a call", percent),
        "call_fraction": ("Call time in the event", percent),
    }
    rows = overlap.sort_values(n_calls, ascending=False, kind="stable")
    tables = page_tables(rows, columns, "Events can overlap, so a call may count in several.")
    scope = (
        f"{counted(settings['n_calls'], 'call')} in {duration(settings['observed_s'])} were set against "
        f"{counted(len(overlap), 'kind')} of event.{_left_out(run)}"
    )
    sentences = [scope, f"Recordings were {_placement(settings)}. {rule}"]
    if period := settings.get("period"):
        sentences.append(f"We analysed only {f'night {period}' if period.isdecimal() else f'the {period}s'}.")
    if settings["min_confidence"]:
        sentences.append(f"Events with a confidence under {settings['min_confidence']:g} were left out.")
    if settings["shuffles"]:
        windows = listed(f"{window_s:g}" for window_s in settings["shift_windows_s"])
        sentences.append(
            f"Counts in events were tested against {counted(settings['shuffles'], 'circular time shift')} of the calls "
            f"within windows of about {windows} s (seed {settings['seed']}), and the durations of events with and "
            "without calls by their ranks, against as many shuffles."
        )
    sentences.append(
        f"Events in the {settings['before_after_s']:g} s before and after calls were compared by a sign test over "
        "bursts, and the use of call types in events by Fisher's exact test, allowing for the likeness of neighbouring "
        f"calls. P-values were corrected by {_CORRECTIONS[settings['correction']]}."
    )
    more_tables, more_sentences = _optional_links(run)
    tables, sentences = tables + more_tables, sentences + more_sentences
    caveat = "The tests describe this one experiment. To compare groups of animals, use `usvnet compare`."
    findings = [f"{scope} {caveat}", *([] if by_middle else [_OVERLAP_WARNING])]
    if types_changed(run, settings):
        findings.append("The calls' types have changed since. For their usage in events, run `usvnet link` again.")
    return StepSummary(findings, tables, " ".join(sentences))
