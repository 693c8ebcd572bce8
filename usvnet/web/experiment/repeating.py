"""The commands that bring outdated steps up to date, with the settings that each step recorded."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from usvnet.errors import UsageError
from usvnet.web.experiment.forms import flag
from usvnet.web.experiment.scope import ProjectScope
from usvnet.web.step_notices import usable_step

StepSettings = Mapping[str, Any]

_CLUSTER_FLAGS = ("method", "k", "min_cluster_size", "counts", "seed")
_LOCATE_FLAGS = ("nose_offset_s", "max_nose_age_s", "min_lci", "max_distance_m", "min_share", "strict")
_LINK_FLAGS = (
    *("fps", "first_frame", "exclusive_end", "observation", "event_column", "actor_column", "partner_column"),
    *("recording_column", "channel_column", "offset_s", "start_time", "triggered", "pre_trigger_s", "missing_wavs"),
    *("from_s", "to_s", "night", "arena", "px_per_cm", "only", "min_confidence", "point_s", "shuffles", "seed"),
    "correction",
)


def section_of(step: str) -> str:
    """Where the project remembers what a step's form was last started with."""
    return f"step {step}"


def _flags(settings: StepSettings, names: Iterable[str]) -> list[str]:
    flags = []
    for name in names:
        if (value := settings.get(name)) is True:
            flags.append(f"--{name.replace('_', '-')}")
        elif value is not None and value is not False:
            flags += [flag(name, own) for own in (value if isinstance(value, list) else [value])]
    return flags


def _check(scope: ProjectScope, settings: StepSettings) -> list[str]:
    return [*scope.run_and_audio(), *_flags(settings, ["sample"])]


def _classify(scope: ProjectScope, settings: StepSettings) -> list[str]:
    words = [*scope.run_and_audio(), *_flags(settings, ["scheme", "ignore_imported_labels"])]
    if name := settings.get("checkpoint"):
        # The step knows only the model's name. The Types tab keeps its own in the run.
        chosen = Path(scope.project.recall(section_of("classify")).get("checkpoint", ""))
        path = chosen if chosen.name == name else scope.run.path.absolute() / name
        words.append(flag("checkpoint", scope.path(str(path))))
    return words


def _cluster(scope: ProjectScope, settings: StepSettings) -> list[str]:
    # Clusters that were applied, or made with other runs, must keep their meaning.
    if settings.get("is_applied") or settings.get("n_runs", 1) > 1:
        return [*scope.run_and_audio(), flag("repertoire", scope.run_argument())]
    counts = settings.get("counts")
    as_flags = {**settings, "counts": ",".join(map(str, counts)) if isinstance(counts, list) else counts}
    names = [*_CLUSTER_FLAGS, *(["inner_share"] if counts == "progressive" else [])]
    return [*scope.run_and_audio(), *_flags(as_flags, names)]


def _locate(scope: ProjectScope, settings: StepSettings) -> list[str]:
    if not (array := scope.project.recall(section_of("locate")).get("array")):
        raise UsageError("Its array file is not known.")
    noses = [flag("noses", scope.path(settings["noses"]["path"]))] if settings.get("noses") else []
    return [scope.run_argument(), flag("array", scope.path(array)), *noses, *_flags(settings, _LOCATE_FLAGS)]


def _link(scope: ProjectScope, settings: StepSettings) -> list[str]:
    if not settings.get("events"):
        raise UsageError("Its events came from no file.")
    (events,) = scope.events_files({Path(settings["events"])}).values()
    others = {name: path for name in ("sync", "speeds") if (path := settings.get(name)) not in (None, str(events))}
    return [
        scope.run_argument(),
        flag("events", events),
        *(flag(name, scope.path(str(path))) for name, path in others.items()),
        *([] if settings.get("speeds") else ["--no-speeds"]),
        *(["--no-triggered"] if settings.get("triggered") is False else []),
        *_flags(settings, _LINK_FLAGS),
    ]


def _sequences(scope: ProjectScope, settings: StepSettings) -> list[str]:
    return [scope.run_argument(), *_flags(settings, ["by", "unit", "shuffles", "seed"])]


# Each may use the results of those before it.
_REPEATED: dict[str, Callable[[ProjectScope, StepSettings], list[str]]] = {
    "check": _check,
    "classify": _classify,
    "cluster": _cluster,
    "locate": _locate,
    "link": _link,
    "sequences": _sequences,
}
RUN_STEPS = tuple(_REPEATED)


def outdated_steps(scope: ProjectScope) -> list[str]:
    return [name for name in RUN_STEPS if scope.session and (step := usable_step(scope.run, name)) and step.outdated]


def repeat_command(scope: ProjectScope, name: str) -> list[str]:
    if name not in RUN_STEPS or (step := scope.run.step(name)) is None:
        raise UsageError(f"`{name}` has not been run, so it cannot be repeated.")
    return [name, *_REPEATED[name](scope, step.settings)]
