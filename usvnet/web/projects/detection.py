"""A project's detection settings, and the commands that they lead to."""

from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

import usvnet
from usvnet._util.text import counted
from usvnet.errors import UsageError
from usvnet.web.projects.folder_changes import folder_changes
from usvnet.web.projects.project import Project, is_run
from usvnet.web.projects.roots import printable
from usvnet.web.projects.workspace import Workspace

SECTION = "detection"


class ChosenSettings(BaseModel):
    """The settings that the page offers. `usvnet.detect` checks their values."""

    model_config = ConfigDict(allow_inf_nan=False)

    preset: str | None = None
    method: str | None = None
    threshold: float | None = None
    merge_gap_ms: float | None = None
    gain_db: float | None = None
    channel: int | None = None
    time_expansion: float | None = None
    checkpoint: str | None = None


def defaults(chosen: dict[str, Any]) -> dict[str, Any]:
    """The settings of a run with this method, preset and checkpoint, and nothing else set."""
    presets = usvnet.presets(method=chosen.get("method"), checkpoint=chosen.get("checkpoint"))
    preset = chosen.get("preset") or next(iter(presets))
    if preset not in presets:
        raise UsageError(f"There is no preset {preset!r}. Choose from {', '.join(presets)}.")
    return dict(presets[preset])


def keywords(workspace: Workspace, project: Project, settings: ChosenSettings) -> dict[str, Any]:
    """What differs from the defaults, and applies to the method. The preset is always named."""
    chosen = settings.model_dump(exclude_none=True)
    if checkpoint := chosen.pop("checkpoint", None):
        chosen |= {"checkpoint": str(workspace.chosen_path(project, checkpoint))} if is_net(chosen) else {}
    usual = defaults(chosen) | {"method": defaults({})["method"], "checkpoint": None}
    differing = {name: value for name, value in chosen.items() if name in usual and value != usual[name]}
    return {"preset": usual["preset"]} | differing


def is_net(chosen: dict[str, Any]) -> bool:
    return "checkpoint" in defaults({"method": chosen.get("method")})


def saved(project: Project) -> ChosenSettings:
    """The project's settings. One that was opened from a run starts with that run's."""
    if (remembered := project.recall(SECTION)) or not project.has_run:
        return ChosenSettings.model_validate(remembered)
    return offered(usvnet.open_run(project.run_folder).settings)


def offered(of_run: dict[str, Any]) -> ChosenSettings:
    return ChosenSettings.model_validate(of_run | ({"method": None} if of_run["method"] == "import" else {}))


def differences(of_run: dict[str, Any], chosen: dict[str, Any]) -> str:
    """In words, how the page's settings differ from those that the run was made with."""
    now = defaults(chosen) | chosen
    names = [name for name in now | of_run if now.get(name) != of_run.get(name)]
    # A method or a preset brings other values with it.
    named = [name for name in ("method", "preset") if name in names] or names

    def shown(value: object) -> str:
        return "not set" if value is None else _typed(value)

    return "; ".join(
        "the traits' cut-offs were others"
        if name == "measure"
        else f"{name} was {shown(of_run.get(name))}, now {shown(now.get(name))}"
        for name in named
    )


def consequence(workspace: Workspace, project: Project, chosen: dict[str, Any], names: list[str]) -> str | None:
    """What finding the calls now would do to earlier work, if anything. A person must agree to that."""
    session = workspace.session(project)
    if session is None:
        return None
    if project.run_folder != project.own_run_folder:
        return (
            f"The project will show the new calls in place of those in {printable(project.run_folder)}. That run "
            "and its corrections stay as they are, but the new calls start unreviewed."
        )
    moved, changes = folder_changes(session, names), differences(session.run.settings, chosen)
    if not (changes or moved.absent or moved.changed):
        return None
    calls = session.review.calls(columns=["file", "review", "label", "rule"], rejected=True)
    if session.run.settings["method"] == "import":
        return (
            f"This replaces the {counted(len(calls), 'call')} that you imported, and sets their review aside. To keep "
            "them, cancel, and find the calls in a new project with the same folder."
        )
    is_by_rule = calls.rule != ""
    n_reviewed = Counter(calls.file[((calls.review != "") & ~is_by_rule) | (calls.label != "")].tolist())
    sentences = moved.losses(n_reviewed)
    if changes:
        sentences.append(f"The settings have changed ({changes}), so all calls are found anew.")
        if n_reviewed:
            sentences.append(
                f"Your review of {counted(n_reviewed.total(), 'call')} is set aside, labels included. It is kept, and "
                "returns if you find the calls with the earlier settings again."
            )
        if is_by_rule.any():
            sentences.append("Your rejection by a limit is set aside. Apply it again to the new calls.")
    return " ".join(sentences)


def commands(project: Project, audio: Path, chosen: dict[str, Any], replace: bool, check: bool) -> list[list[str]]:
    run = project.own_run_folder
    flags = [part for name, value in chosen.items() for part in (f"--{name.replace('_', '-')}", _typed(value))]
    # A first attempt that was cancelled may have had other settings. If it had the same, it is resumed all the same.
    overwrite = ["--overwrite"] if run.exists() and (replace or not is_run(run)) else []
    return [["detect", str(audio), "-o", str(run), *flags, *overwrite], *([["check", str(run)]] if check else [])]


def _typed(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
