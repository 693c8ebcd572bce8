"""The study file of `compare`, in place of a sheet."""

from pathlib import Path

import pandas as pd

from usvnet._util.text import natural_order
from usvnet.errors import UsageError
from usvnet.linking.settings import LinkSettings
from usvnet.store import steps
from usvnet.studies.clock import audio_files
from usvnet.studies.compare.runs import ExperimentRun, link_events, open_runs
from usvnet.studies.compare.study_file import read_study
from usvnet.studies.guessing import choose_roles
from usvnet.studies.notices import Notices
from usvnet.studies.plan import StudyPlan, settle_groups
from usvnet.studies.row_events import EventReader
from usvnet.studies.rows import StudyRow, window_for_all, with_distinct_names
from usvnet.studies.settings import StudySettings
from usvnet.studies.sheet import sheet_of_frame
from usvnet.studies.timing import time_rows

SUFFIXES = (".yaml", ".yml")


def _events(each: ExperimentRun, path: Path, notices: Notices) -> tuple[Path | None, LinkSettings]:
    """The run's links tell its events and their settings, whether the study file made them or the user."""
    record = steps.step_record(each.run, "link")
    if record is None or each.entry.files:
        return None, LinkSettings()
    stored = record["settings"]
    places = [Path(stored["events"])] if stored.get("events") else []
    if each.entry.events:
        places.insert(0, path.parent / each.entry.events["file"].replace("\\", "/"))
    if not (found := [place for place in places if place.is_file()]):
        notices.warn(f"{each.entry.label}: its events are not at hand, so it has no measures of behaviour.")
        return None, LinkSettings()
    if stored.get("period"):
        notices.warn(
            f"{each.entry.label}: was linked with --period, which `study` does not follow. It takes all the time."
        )
    return found[0], LinkSettings(**{name: stored[name] for name in LinkSettings.model_fields if name in stored})


def plan_study_file(path: Path, settings: StudySettings, notices: Notices, progress: bool) -> StudyPlan:
    """Each experiment is a row and its `pair` the animal. The runs are opened and linked as `compare` does it."""
    study = read_study(path)
    opened, notes = open_runs(study, path)
    notices.warn(*notes, *link_events(opened, path, progress))
    entries = [{"experiment": entry.label, "pair": entry.pair} | entry.factors for entry in study.experiments]
    sheet = sheet_of_frame(pd.DataFrame(entries), str(path))
    if settings.columns:
        raise UsageError(f"{path}: a study file has no columns to choose. Leave --column out.")
    asked = [factor for entry in study.compare or [] for factor in (entry.factor, *entry.within)]
    columns = {"animal": "pair"} | settings.given_columns
    roles = choose_roles(sheet, None, columns, settings.compare or asked, settings.covariates, notices)
    summary = roles.describe(sheet)
    notices.tell("\n    ".join([f"{path}: {len(entries):,} experiment(s).", *summary]))

    runs = list(dict.fromkeys(each.run for each in opened))
    rows = []
    for each in opened:
        events, link = _events(each, path, notices)
        files, run = sorted(each.files.file, key=natural_order), runs.index(each.run)
        window_s = window_for_all(settings)
        rows.append(StudyRow(each.entry.label, files, None, window_s, each.entry.duration_s, events, link, run=run))
    reader = EventReader([file for row in rows for file in row.files], settings.spellings)
    timed = time_rows(with_distinct_names(rows, sheet), [audio_files(run.files) for run in runs], reader, notices)
    groups, counts = settle_groups(sheet, roles, timed, settings, notices)
    return StudyPlan(study.title, [*summary, counts], groups, timed, reader, runs=runs)
