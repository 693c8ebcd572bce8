"""Bringing a run folder up to date with a set of recordings."""

import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from usvnet._util.files import name_for_edited
from usvnet._util.progress import progress_bar
from usvnet.audio import fingerprint
from usvnet.audio.files import copies_among
from usvnet.errors import InputError, UsageError
from usvnet.pipeline.jobs import Job, detectors_for, with_checkpoint_defaults
from usvnet.pipeline.resume import holds_results_of, plan_work, remove_unused_results, resume_folder, still_absent
from usvnet.settings import NetSettings, Settings
from usvnet.store import folder as layout
from usvnet.store.identity import UNSCREENED_VERSION, Identity, analysis_identity
from usvnet.store.recording_results import RecordingSummary
from usvnet.store.replacing import replacing
from usvnet.store.tables import write_tables
from usvnet.version import __version__

log = logging.getLogger("usvnet")

_EDITABLE_TABLES = (layout.FILES, layout.CALLS, layout.BURSTS)
_MOST_JOBS = 256


@dataclass(frozen=True)
class Options:
    """How a run is computed: device, threads and so on. None of these changes a result."""

    device: str = "auto"
    jobs: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= _MOST_JOBS:
            raise UsageError(f"jobs is {self.jobs}; give 1 to {_MOST_JOBS}, or leave it out to use every core.")


def _size(job: Job) -> int:
    try:
        return max(job.path.stat().st_size, 1)
    except OSError:
        return 1


def _analyse(jobs: Sequence[Job], settings: Settings, results: Path, options: Options) -> list[RecordingSummary]:
    sizes = {job.name: _size(job) for job in jobs}
    with progress_bar(f"{len(jobs):,} recording(s)", sum(sizes.values()), options.progress) as move:

        def advance(name: str, share: float) -> None:
            move(sizes[name] * share)

        if options.scheduler:
            from usvnet.pipeline.dask_workers import analyse_on_cluster

            threads = options.jobs or 1
            return analyse_on_cluster(jobs, settings, results, options.scheduler, options.device, threads, advance)

        from usvnet.pipeline.threads import analyse, default_jobs

        detectors = detectors_for(settings, options.device)
        return analyse(jobs, detectors, settings, results, options.jobs or default_jobs(), advance)


def _relative(path: str, folder: Path) -> str | None:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On another Windows drive.
        return None


def _names_for_edited_tables(folder: Path, manifest: dict[str, Any] | None) -> dict[str, str]:
    names = {}
    for name, written_sha256 in (manifest or {}).get("table_sha256", {}).items():
        path = folder / name
        if path.exists() and fingerprint(path) != written_sha256:
            names[name] = name_for_edited(folder, name)
    return names


def _warn_of_copies(summaries: Sequence[RecordingSummary]) -> None:
    if copies := copies_among({summary.file: summary.source.sha256 for summary in summaries if summary.source}):
        copy, first = next(iter(copies.items()))
        log.warning(f"{len(copies):,} recording(s) are exact copies, and their calls count again: {copy} of {first}.")


def _manifest(
    folder: Path, identity: Identity, summaries: Sequence[RecordingSummary], paths: dict[str, str]
) -> dict[str, Any]:
    return {
        "format_version": layout.FORMAT_VERSION,
        "usvnet_version": __version__,
        **asdict(identity),
        "audio": {
            summary.file: vars(summary.source) | {"relative_path": _relative(summary.source.path, folder)}
            for summary in summaries
            if summary.source
        },
        "errors": {
            summary.file: {"error": summary.error, "path": paths[summary.file]}
            for summary in summaries
            if summary.error
        },
    }


def update_run(jobs: Sequence[Job], settings: Settings, folder: Path, options: Options) -> None:
    """Analyse what the run lacks, and rewrite its tables."""
    with layout.writing(folder):
        settings = with_checkpoint_defaults(settings)
        identity = analysis_identity(settings)
        earlier = layout.read_manifest(folder)
        unscreened = replace(identity, analysis_version=UNSCREENED_VERSION)
        if not options.overwrite and holds_results_of(folder, unscreened, earlier):
            identity = unscreened
            settings = settings.model_copy(update={"exact": True}) if isinstance(settings, NetSettings) else settings
        results = resume_folder(folder, identity, earlier, options.overwrite)
        plan = plan_work(jobs, results, earlier, options.overwrite)
        if plan.done:
            log.info(f"{len(plan.done):,} recording(s) already done, {len(plan.to_do):,} to go.")
        if plan.changed:
            log.warning(f"{len(plan.changed):,} recording(s) changed and get new results, such as {plan.changed[0]}.")
        present = plan.done + (_analyse(plan.to_do, settings, results, options) if plan.to_do else [])
        if absent := still_absent(plan.absent, present):
            log.warning(
                f"The run keeps {len(absent):,} earlier recording(s) that are not among these inputs, such as "
                f"{absent[0].file}, so the tables in {folder} hold both sets. For separate results, name another "
                "folder with -o. To drop the earlier recordings, add --overwrite."
            )
        summaries = sorted(present + absent, key=lambda summary: summary.file)

        _warn_of_copies(summaries)
        if earlier and earlier["audio"] and options.overwrite and all(summary.error for summary in summaries):
            first = summaries[0]
            raise InputError(f"Every recording failed, so {folder} was left as it was. {first.file}: {first.error}")

        paths = {name: failure["path"] for name, failure in (earlier or {}).get("errors", {}).items()}
        paths |= {job.name: str(job.path.absolute()) for job in jobs}
        manifest = _manifest(folder, identity, summaries, paths)
        # An upgrade alone rewrites nothing: the run goes on naming the release that made it.
        is_current = earlier is not None and all(
            earlier.get(key) == value for key, value in manifest.items() if key != "usvnet_version"
        )
        if options.overwrite or not (is_current and all((folder / name).exists() for name in layout.TABLES)):
            edited = _names_for_edited_tables(folder, earlier)
            with replacing(folder, last=layout.MANIFEST) as new:
                write_tables(new, summaries, results, identity.digest, settings.measure)
                manifest["table_sha256"] = {name: fingerprint(new / name) for name in _EDITABLE_TABLES}
                layout.write_json(manifest, new / layout.MANIFEST)
                for name, copy in edited.items():
                    shutil.copyfile(folder / name, new / copy)
            for name, copy in edited.items():
                log.warning(f"{folder / name} had been edited, and is written anew. Your version is now {copy}.")
        remove_unused_results(results, summaries)
