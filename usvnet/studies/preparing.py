"""From what the user gave to a plan, and from the plan to runs that hold every step that was asked for."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from usvnet.audio import fingerprint
from usvnet.errors import InputError, UsageError
from usvnet.pipeline.inputs import recordings_outside
from usvnet.pipeline.update import Options
from usvnet.repertoire.call_types.schemes import SCHEMES
from usvnet.repertoire.call_types.step import classify_runs
from usvnet.repertoire.pool import Pool
from usvnet.repertoire.saved import load_repertoire
from usvnet.repertoire.settings import cluster_settings
from usvnet.repertoire.workflow import cluster_pool
from usvnet.self_check import DEFAULT_SAMPLE
from usvnet.self_check.step import check_run
from usvnet.settings import DetectionSettings, detection_settings
from usvnet.store import steps
from usvnet.store.joined import shared_repertoire
from usvnet.store.run_store import RunStore
from usvnet.studies import from_study_file, results_folder
from usvnet.studies.analysis import is_of_rats
from usvnet.studies.detecting import detect_rows
from usvnet.studies.notices import Notices
from usvnet.studies.plan import StudyPlan, plan_sheet
from usvnet.studies.recording_measures import check_choices
from usvnet.studies.settings import StudySettings
from usvnet.studies.time_bins import bin_length

log = logging.getLogger("usvnet")

_CLUSTER_FLAGS = ("method", "k", "min_cluster_size", "counts", "seed")


@dataclass(frozen=True)
class StudyInputs:
    """`detection` has those of `detect`'s settings that were given."""

    sheet: Path | pd.DataFrame
    out: Path
    audio: list[Path]
    run: RunStore | None
    config: Path | None
    detection: dict[str, Any]

    @cached_property
    def detection_settings(self) -> DetectionSettings:
        return detection_settings(self.config, **self.detection)


def _plan(inputs: StudyInputs, settings: StudySettings, notices: Notices, progress: bool, dry_run: bool) -> StudyPlan:
    sheet = inputs.sheet
    if isinstance(sheet, Path) and not sheet.is_file():
        # Windows and macOS hide the endings of names.
        for whole in (Path(f"{sheet}{ending}") for ending in (".xlsx", ".csv")):
            if whole.is_file():
                raise UsageError(f"{sheet}: give the spreadsheet's name with its ending: {whole}")
        raise UsageError(
            f"{sheet}: {'is a folder' if sheet.is_dir() else 'not found'}. Give your spreadsheet. For one to fill in, "
            "leave it out and give the recordings with --audio."
        )
    is_study_file = isinstance(sheet, Path) and sheet.suffix.lower() in from_study_file.SUFFIXES
    if (is_study_file or inputs.run) and (unused := [*inputs.detection, *(["config"] if inputs.config else [])]):
        raise UsageError(f"The calls come from finished runs, so {unused[0]} cannot change them. Leave it out.")
    if isinstance(sheet, Path) and is_study_file:
        if inputs.run or inputs.audio or dry_run:
            raise UsageError(f"{sheet}: a study file names its own runs. Leave out --audio, --run and --dry-run.")
        return from_study_file.plan_study_file(sheet, settings, notices, progress)
    if inputs.run:
        # A dry run needs only the list of recordings, and opening a large run again takes seconds.
        audio = inputs.audio[0] if inputs.audio else inputs.run.audio
        run = inputs.run if dry_run else RunStore(inputs.run.path, audio)
        return plan_sheet(sheet, run, inputs.audio, settings, None, notices, progress)
    if not (folders := inputs.audio or ([sheet.parent] if isinstance(sheet, Path) else [])):
        raise UsageError("Give the folder of recordings as `audio`, or a finished `run`.")
    time_expansion = inputs.detection_settings.time_expansion
    recordings = recordings_outside(folders, inputs.out / results_folder.RUN)
    return plan_sheet(sheet, recordings, folders, settings, time_expansion, notices, progress)


def _warn_of_pups(plan: StudyPlan, preset: str, notices: Notices) -> None:
    roles = plan.groups.roles
    is_called_pup = (roles.get("animal") or "").casefold().startswith("pup")
    if is_called_pup and preset == "mouse":
        notices.warn(
            "These seem to be pups, but the calls are detected as adult mice's. For mouse pups, use --preset pup."
        )
    if (is_called_pup or preset == "pup") and roles.factors and not (roles.get("litter") or roles.get("cage")):
        notices.warn(
            "No column names the litter, so littermates count as independent, and p-values may be too small. Add "
            "one, and name it with --litter."
        )


def _warn_of_rats(plan: StudyPlan, preset: str, notices: Notices) -> None:
    if preset != "rat" and re.match(r"rats?(?![a-z])", (plan.groups.roles.get("animal") or "").casefold()):
        notices.warn(
            "These seem to be rats, but the calls are detected as mice's, which misses 22 kHz calls. For adult rats, "
            "use --preset rat."
        )


def is_for_rats(plan: StudyPlan, inputs: StudyInputs) -> bool:
    return is_of_rats(plan.runs) if plan.runs else inputs.detection_settings.preset == "rat"


def prepare_study(
    inputs: StudyInputs, settings: StudySettings, options: Options, notices: Notices, dry_run: bool
) -> StudyPlan:
    """Refuse whatever can be refused before the long work."""
    results_folder.check_folder(inputs.out, inputs.sheet if isinstance(inputs.sheet, Path) else None, options.overwrite)
    if settings.repertoire and settings.n_clusters:
        raise UsageError("A saved repertoire has its own clusters. Give either --repertoire or --n-clusters.")
    if settings.repertoire:
        load_repertoire(settings.repertoire)
    if settings.types:
        _type_source(settings.types)
    cluster_settings(k=settings.n_clusters)
    plan = _plan(inputs, settings, notices, options.progress, dry_run)
    preset = plan.runs[0].settings["preset"] if plan.runs else inputs.detection_settings.preset
    _warn_of_pups(plan, preset, notices)
    _warn_of_rats(plan, preset, notices)
    check_choices(plan.rows, plan.groups.roles.in_model, settings, is_for_rats(plan, inputs))
    bin_length(plan.rows, settings.bin_s)
    return plan


def _update_check(run: RunStore, sample: int | None, options: Options) -> None:
    record = steps.step_record(run, "check")
    if record and not steps.why_outdated(run, "check") and sample in (None, record["settings"]["sample"]):
        return
    try:
        check_run(run, sample or DEFAULT_SAMPLE, None, options)
    except InputError as error:
        log.warning(f"{run.path}: was not checked. {error}")


def _update_clusters(runs: Sequence[RunStore], settings: StudySettings, options: Options) -> None:
    """Clusters that the user made in the run stay, and after corrections they are made again in the same way."""
    earlier = (steps.step_record(runs[0], "cluster") or {}).get("settings", {})
    flags: dict[str, Any]
    if settings.repertoire:
        is_as_asked, flags = earlier.get("repertoire_id") == load_repertoire(settings.repertoire).id, {}
    else:
        is_as_asked = bool(earlier) and not earlier["is_applied"] and earlier.get("k") == settings.n_clusters
        flags = {name: earlier.get(name) for name in _CLUSTER_FLAGS} if is_as_asked else {"k": settings.n_clusters}
    if is_as_asked and shared_repertoire(runs) and not any(steps.why_outdated(run, "cluster") for run in runs):
        return
    flags = {name: value for name, value in flags.items() if value is not None}
    cluster_pool(Pool(list(runs)), flags, settings.repertoire, None, None, None, None, options.device, options.progress)


def _type_source(types: str | Path) -> tuple[str | None, Path | None]:
    """The scheme, or else the checkpoint."""
    if types in SCHEMES:
        return str(types), None
    if not Path(types).is_file():
        raise UsageError(f"--types {types}: give one of {', '.join(SCHEMES)}, or a file from `usvnet train types`.")
    return None, Path(types)


def _update_types(runs: Sequence[RunStore], types: str | Path, options: Options) -> None:
    scheme, checkpoint = _type_source(types)
    asked = scheme, checkpoint and fingerprint(checkpoint)
    for run in runs:
        earlier = (steps.step_record(run, "classify") or {}).get("settings", {})
        if (earlier.get("scheme"), earlier.get("checkpoint_sha256")) != asked or steps.why_outdated(run, "classify"):
            classify_runs(
                [run],
                scheme=scheme,
                checkpoint=checkpoint,
                ignore_imported_labels=earlier.get("ignore_imported_labels", False),
                device=options.device,
                progress=options.progress,
            )


def update_runs(plan: StudyPlan, inputs: StudyInputs, settings: StudySettings, options: Options) -> list[RunStore]:
    """Detect, check, cluster and classify, each only as far as it has not been done."""
    runs = plan.runs or [detect_rows(plan, inputs.detection_settings, inputs.out / results_folder.RUN, options)]
    for run in runs if settings.check else []:
        _update_check(run, settings.check_sample, options)
    if settings.clusters or settings.n_clusters or settings.repertoire:
        _update_clusters(runs, settings, options)
    if settings.types:
        _update_types(runs, settings.types, options)
    return runs
