"""The Results page: what to compare, the study's report, whether that is outdated, and the downloads."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse, Response
from starlette.exceptions import HTTPException

import usvnet
from usvnet._util.terminal import command_text
from usvnet._util.text import natural_order
from usvnet.errors import UsageError, UsvnetError
from usvnet.web.downloads import download_folder, zipped
from usvnet.web.experiment.comparison import (
    COLUMN_JOBS,
    JOB_KIND,
    SECTION,
    StudyChoices,
    StudyRequest,
)
from usvnet.web.experiment.plain_words import in_plain_words, with_plurals, without_flags
from usvnet.web.experiment.repeating import outdated_steps, repeat_command
from usvnet.web.experiment.report_page import report_fragment
from usvnet.web.experiment.scope import OpenScope, ProjectScope
from usvnet.web.experiment.step_forms import STEP_FORMS
from usvnet.web.names import folder_name
from usvnet.web.projects.frame import project_page
from usvnet.web.projects.roots import sentence_of

router = APIRouter()

_API = "/api/projects/{project_id}/results"
_REPORT, _RECORD = "report.html", "details/study.json"
_MOST_LEVELS = 50
# Formats for other programs. The tables of calls are among the results already.
_ZIPPED_FORMATS = ("raven", "audacity", "lmt")
# More would keep the user waiting for the results.
_MOST_ZIPPED_CALLS = 50_000


def _saved_study(scope: ProjectScope) -> "usvnet.SavedStudy | None":
    with suppress(UsageError):
        return usvnet.open_study(scope.project.study_folder)
    return None


def _files(scope: ProjectScope) -> dict[str, Path]:
    study = _saved_study(scope)
    return {name: path for name, path in study.files.items() if path.is_file()} if study else {}


def _file(scope: ProjectScope, name: str) -> Path:
    if (path := _files(scope).get(name)) is None:
        raise HTTPException(404, f"The results have no file {name}. Run the comparison again.")
    scope.workspace.confine(scope.project, path)
    return path


def _why_outdated(asked: StudyRequest, study: "usvnet.SavedStudy") -> list[str]:
    scope = asked.scope
    if not scope.session:
        return ["Their calls are no longer in the project."]
    reasons = study.changes(scope.project.groups_path, scope.run)
    with suppress(UsvnetError):
        if asked.differs_from(study.settings):
            reasons.append("The choices were changed.")
    return reasons


def _form(asked: StudyRequest) -> dict[str, Any]:
    table = asked.saved.table
    levels = {name: sorted(set(table.cells(name)) - {""}, key=natural_order) for name in table.headings}
    return {
        "has_groups": bool(asked.saved.version),
        "file_column": table.file_column,
        "columns": [
            {"heading": name, "n_levels": len(own), "levels": own[:_MOST_LEVELS]} for name, own in levels.items()
        ],
        "choices": asked.shown_choices(),
    }


def _commands(asked: StudyRequest) -> tuple[list[list[str]], list[str]]:
    """The outdated steps and then the study; and a warning for each step that cannot be repeated."""
    commands, warnings = [], []
    for name in outdated_steps(asked.scope):
        try:
            commands.append(repeat_command(asked.scope, name))
        except (UsageError, HTTPException) as error:
            cause = sentence_of(error)
            warnings.append(f"“{STEP_FORMS[name].title}” is outdated, and has to be repeated under Steps. {cause}")
    # The study repeats the check itself, and goes on if that cannot be done.
    return [*(own for own in commands if own[0] != "check" or not asked.choices.check), asked.command()], warnings


@router.get("/projects/{project_id}/results")
def results_page(request: Request, scope: OpenScope) -> Response:
    return project_page(request, scope.project, "results.html", config={"column_jobs": list(COLUMN_JOBS.items())})


@router.get(_API)
def describe_results(scope: OpenScope) -> dict[str, Any]:
    asked, study = StudyRequest(scope), _saved_study(scope)
    try:
        form = _form(asked)
    except UsvnetError as error:
        form = {"has_groups": False, "problem": str(error)}
    results = study and {
        "version": str(study.files[_RECORD].stat().st_mtime_ns),
        "outdated": _why_outdated(asked, study),
        "files": list(_files(scope)),
        "measures": list(study.measures.items()),
    }
    return form | {"has_run": scope.project.has_run, "results": results, "cautions": scope.cautions()}


@router.post(f"{_API}/choices")
def choose(scope: OpenScope, choices: StudyChoices) -> dict[str, Any]:
    """Takes only those that change, so that two tabs do not undo each other's."""
    earlier, changed = scope.project.recall(SECTION), choices.model_dump(exclude_unset=True)
    merged = {name: earlier.get(name, {}) | own for name, own in changed.items() if isinstance(own, dict)}
    scope.project.remember(SECTION, earlier | changed | merged)
    return describe_results(scope)


@router.get(f"{_API}/preview")
def preview(scope: OpenScope) -> dict[str, Any]:
    """What the study would do. A sheet that it refuses is an answer like any other."""
    asked = StudyRequest(scope)
    try:
        results = asked.dry_run()
    except UsvnetError as error:
        return {"problem": in_plain_words(str(error), asked)}
    except HTTPException as error:
        return {"problem": error.detail}
    commands, warnings = _commands(asked)
    warnings += [f"The column {name!r}, which you had chosen, is no longer in the groups." for name in asked.gone]
    return {
        "summary": [*results.sheet_summary[:-1], with_plurals(results.sheet_summary[-1])],
        "measures": list(results.measures.items()),
        "warnings": [*(in_plain_words(warning, asked) for warning in results.warnings), *warnings],
        "commands": list(map(command_text, commands)),
        "repeated": [STEP_FORMS[command[0]].title for command in commands[:-1]],
    }


@router.post(_API)
def start_study(scope: OpenScope) -> None:
    asked = StudyRequest(scope)
    try:
        asked.dry_run()
    except UsvnetError as error:
        raise UsageError(in_plain_words(str(error), asked)) from error
    if asked.gone:
        # The preview has warned of them.
        scope.project.remember(SECTION, asked.choices.model_dump(exclude_defaults=True))
    *steps, study = _commands(asked)[0]
    # A job for each, so that a step which fails cannot hold up the study. That then leaves it out, and warns.
    for command in steps:
        scope.start(command[0], STEP_FORMS[command[0]].title, command)
    scope.start(JOB_KIND, "Compare the groups", study)


@router.get(f"{_API}/report")
def report(scope: OpenScope) -> Response:
    def figure_url(name: str) -> str:
        return f"{_API.format(project_id=scope.project.id)}/file?{urlencode({'name': f'figures/{name}.png'})}"

    page = _file(scope, _REPORT).read_text("utf-8", errors="replace")
    return HTMLResponse(report_fragment(page, figure_url, without_flags))


@router.get(f"{_API}/file")
def result_file(scope: OpenScope, name: str) -> Response:
    path = _file(scope, name)
    return FileResponse(
        path, filename=path.name, content_disposition_type="inline" if path.suffix == ".png" else "attachment"
    )


def _write_extras(scope: ProjectScope, study: "usvnet.SavedStudy", out: Path) -> dict[str, Path]:
    """What goes with current results. With outdated ones it would disagree, so they get a note instead."""
    asked, note = StudyRequest(scope), out / "note.txt"
    if reasons := _why_outdated(asked, study):
        note.write_text(f"These results were outdated when they were downloaded. {' '.join(reasons)}\n", "utf-8")
        return {"THESE RESULTS ARE OUTDATED.txt": note}
    note.write_text(f"{command_text(asked.command())}\n", "utf-8")
    formats = _ZIPPED_FORMATS if scope.run.files.n_calls.sum() <= _MOST_ZIPPED_CALLS else ()
    exported = [path for format in formats for path in scope.run.export(format, out / "calls" / format)]
    extras = {"command.txt": note, "groups.csv": scope.project.groups_path}
    return extras | {path.relative_to(out).as_posix(): path for path in exported}


@router.get(f"{_API}/zip")
def results_zip(request: Request, scope: OpenScope, only_figures: bool = False) -> Response:
    if (study := _saved_study(scope)) is None:
        raise HTTPException(404, "There are no results yet. Run the comparison first.")
    files = _files(scope)
    with download_folder(request) as (out, tidying):
        if only_figures:
            files = {name.removeprefix("figures/"): own for name, own in files.items() if name.startswith("figures/")}
        else:
            files |= _write_extras(scope, study, out)
        name = f"{folder_name(scope.project.name)} {'figures' if only_figures else 'results'}.zip"
        path = zipped(
            {own: path for own, path in files.items() if path.is_relative_to(out) or scope.project.holds(path)},
            out / name,
        )
    return FileResponse(path, filename=path.name, background=tidying)
