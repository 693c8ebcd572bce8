"""Linking a run's calls to behaviour."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet.events.placement import place
from usvnet.events.reading import DATABASE_KEY, read_source
from usvnet.events.settings import ReadSettings
from usvnet.runs import steps
from usvnet.runs.run import AnyPath, Run
from usvnet.settings import layered, validated
from usvnet.stats.link import experiment as experiments
from usvnet.stats.link import overlap
from usvnet.stats.link.settings import LinkSettings


@dataclass(frozen=True)
class Links:
    tables: dict[str, pd.DataFrame]


def read_events(path: AnyPath, **settings: Any) -> pd.DataFrame:
    scoring, tracker = read_source(Path(path), validated(ReadSettings, layered(settings), "reading events"))
    if tracker:
        scoring.events.attrs[DATABASE_KEY] = str(tracker.path.absolute())
    return scoring.events


def link(
    run: Run | AnyPath, events: AnyPath | pd.DataFrame, *, figures: bool = True, progress: bool = True, **settings: Any
) -> Links:
    run = run if isinstance(run, Run) else Run(run)
    chosen = validated(LinkSettings, layered(settings), "link")
    scoring, tracker = read_source(events if isinstance(events, pd.DataFrame) else Path(events), chosen)
    placement = place(run.files, scoring, tracker, chosen)
    observed = experiments.analysed_time(scoring, placement, chosen)
    placed = experiments.place_calls(run.calls, placement, observed)
    experiment = experiments.make_experiment(
        placed, run.bursts, experiments.chosen_events(scoring, placement, chosen), observed
    )
    tables = {
        "contexts": overlap.contexts(experiment, experiment.calls, "call_id"),
        "overlap": overlap.overlap(experiment),
        "profile": overlap.profile(experiment),
        "burst_contexts": overlap.contexts(experiment, experiment.bursts, "burst_id"),
        "call_times": placed[["call_id", "start_s", "end_s", "reason"]],
    }
    top = {steps.CONTEXTS: tables["contexts"], steps.OVERLAP: tables["overlap"]}
    with steps.writing_step(run, "link", top, chosen.model_dump(mode="json")) as folder:
        for name in ("profile", "burst_contexts", "call_times"):
            tables[name].to_csv(folder / f"{name}.csv", index=False)
    return Links(tables)
