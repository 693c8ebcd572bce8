"""Deciding what a run folder already holds, and what is left to do."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from usvnet.audio import fingerprint
from usvnet.errors import InputError, UsageError
from usvnet.pipeline.jobs import Job
from usvnet.store.folder import RESUME, TABLES, write_json
from usvnet.store.identity import Identity
from usvnet.store.recording_results import RecordingSummary, SourceFile, read_summary, result_path

_IDENTITY = "settings.json"
_MEND = "Use another folder, or add --overwrite to replace this run."


def _from_values(kind: Any, values: dict[str, Any]) -> Any:
    return kind(**{item.name: values[item.name] for item in fields(kind)})


def _with_results(folder: Path, manifest: dict[str, Any] | None) -> list[dict[str, Any]]:
    """The identities that have results to lose. A run in which everything failed must not block the mended command."""
    if manifest and manifest["audio"]:
        return [manifest]
    begun = sorted(folder.glob(f"{RESUME}/*/{_IDENTITY}"))
    return [json.loads(path.read_bytes()) for path in begun if any(path.parent.glob("[!.]*.arrow"))]


def holds_results_of(folder: Path, identity: Identity, manifest: dict[str, Any] | None) -> bool:
    return any(_from_values(Identity, values).digest == identity.digest for values in _with_results(folder, manifest))


def resume_folder(folder: Path, identity: Identity, manifest: dict[str, Any] | None, overwrite: bool) -> Path:
    """Where each recording's results go. Refuses a folder that holds other results, unless told to overwrite."""
    if not overwrite:
        if manifest is None and (foreign := [name for name in TABLES if (folder / name).exists()]):
            raise UsageError(f"{folder}: holds {foreign[0]} but is not a usvnet run. {_MEND}")
        earlier = [_from_values(Identity, values) for values in _with_results(folder, manifest)]
        if earlier and all(identity.digest != other.digest for other in earlier):
            changes = "; ".join(identity.changes_since(earlier[0]))
            raise UsageError(f"{folder}: was made with other settings ({changes}). {_MEND}")
    results = folder / RESUME / identity.digest
    if not (results / _IDENTITY).exists():
        write_json(asdict(identity), results / _IDENTITY)
    return results


def remove_unused_results(results: Path, summaries: Sequence[RecordingSummary]) -> None:
    for other in results.parent.glob(f"*/{_IDENTITY}"):
        if other.parent != results:
            shutil.rmtree(other.parent, ignore_errors=True)
    for path in set(results.glob("*.arrow")) - {result_path(results, summary.file) for summary in summaries}:
        with suppress(OSError):
            path.unlink()


@dataclass
class WorkPlan:
    """The recordings of a run, by what must be done with them.

    `absent` recordings are in the run but not among the inputs; their results stay.
    """

    to_do: list[Job] = field(default_factory=list)
    done: list[RecordingSummary] = field(default_factory=list)
    absent: list[RecordingSummary] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)


def _unchanged_source(job: Job, source: SourceFile, last_seen: SourceFile | None) -> SourceFile | None:
    """Where the job's file is now, if its content is that of `source`."""
    try:
        status = job.path.stat()
        now = replace(source, path=str(job.path.absolute()), size_bytes=status.st_size, modified_ns=status.st_mtime_ns)
        if status.st_size != source.size_bytes or (job.labels and fingerprint(job.labels) != source.labels_sha256):
            return None
        return now if now in (source, last_seen) or fingerprint(job.path) == source.sha256 else None
    except (OSError, InputError):
        return None


def _has_other_audio(job: Job, source: SourceFile) -> bool:
    return _unchanged_source(replace(job, labels=None), source, None) is None


def _check_is_same_place(job: Job, places: Sequence[Path], folder: Path) -> None:
    """Other content in the same place is a changed recording. Elsewhere, it is another one with the same name."""
    if job.path.resolve() not in (place.resolve() for place in places):
        raise UsageError(
            f"{folder}: already holds a different recording named {job.name}, from {places[0]}. "
            f"Give both folders in one command, so that their names stay apart. Or: {_MEND}"
        )


def _earlier_failures(jobs: Sequence[Job], manifest: dict[str, Any]) -> list[RecordingSummary]:
    """Recordings that failed and are not among the inputs stay on record for as long as they exist."""
    names, paths = {job.name for job in jobs}, {str(job.path.absolute()) for job in jobs}
    return [
        RecordingSummary(name, failure["error"])
        for name, failure in manifest.get("errors", {}).items()
        if name not in names and failure["path"] not in paths and Path(failure["path"]).exists()
    ]


def plan_work(jobs: Sequence[Job], results: Path, manifest: dict[str, Any] | None, overwrite: bool) -> WorkPlan:
    folder = results.parents[1]
    audio = (manifest or {}).get("audio", {})
    last_seen = {name: _from_values(SourceFile, values) for name, values in audio.items()}
    stored = {summary.file: summary for path in results.glob("*.arrow") if (summary := read_summary(path))}
    plan = WorkPlan()
    for job in jobs:
        summary = stored.pop(job.name, None)
        source = summary.source if summary else None
        if summary and source and (now := _unchanged_source(job, source, last_seen.get(job.name))):
            plan.done.append(replace(summary, source=now))
            continue
        if not overwrite and (earlier := last_seen.get(job.name, source)) and _has_other_audio(job, earlier):
            moved_with_run = audio.get(job.name, {}).get("relative_path")
            _check_is_same_place(job, [Path(earlier.path), folder / (moved_with_run or earlier.path)], folder)
            plan.changed.append(job.name)
        plan.to_do.append(job)
    if overwrite:
        return plan
    if lost := sorted(last_seen.keys() - stored.keys() - {job.name for job in jobs}):
        raise UsageError(
            f"{folder}: holds results for {lost[0]}, which is not among the inputs, and its {RESUME} folder no longer "
            f"does. Give that recording too. Or: {_MEND}"
        )
    plan.absent = [replace(summary, source=last_seen.get(name, summary.source)) for name, summary in stored.items()]
    plan.absent += [failed for failed in _earlier_failures(jobs, manifest or {}) if failed.file not in stored]
    return plan


def still_absent(absent: Sequence[RecordingSummary], present: Sequence[RecordingSummary]) -> list[RecordingSummary]:
    """Leave out recordings that are among the inputs under a new name, which would otherwise count twice."""
    contents = {summary.source.sha256 for summary in present if summary.source}
    return [summary for summary in absent if not summary.source or summary.source.sha256 not in contents]
