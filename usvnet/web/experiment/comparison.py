"""What is chosen on the Results page, as the keywords and the command of `usvnet study`."""

import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

import usvnet
from usvnet._util.logs import filtering_this_thread
from usvnet.errors import UsageError
from usvnet.web.experiment.forms import flag
from usvnet.web.experiment.groups_file import SavedGroups
from usvnet.web.experiment.scope import ProjectScope

SECTION = JOB_KIND = "study"
UNITS = ("animal", "litter", "cage")
# What else a column can be for, as the page calls it.
COLUMN_JOBS = {
    "from": "Window starts",
    "to": "Window ends",
    "listening": "Listening time",
    "began": "Listening began",
    "events": "Events file",
    "offset": "Events' offset",
    "observation": "Observation",
    "channel": "Channel",
    "exclude": "Rows to leave out",
    "include": "Rows to use",
}
_NO_COLUMN = "none"
_FLAG_OF_LIST = {"compare": "compare", "covariates": "covariate", "primary": "primary"}
_FLAG_OF_PAIRS = {"reference": "reference", "columns": "column"}

ColumnJob = Annotated[str, Field(pattern=f"^({'|'.join(COLUMN_JOBS)})$")]


class StudyChoices(BaseModel):
    """Only what the user has set is stored. The rest follows the sheet, so a column that is added later is noticed.

    An empty heading means that no column has that job.
    """

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    animal: str | None = None
    litter: str | None = None
    cage: str | None = None
    compare: list[str] | None = None
    covariates: list[str] | None = None
    reference: dict[str, str] = {}
    columns: dict[ColumnJob, str] = {}
    spellings: Literal["same", "different"] | None = None
    from_s: float | None = Field(default=None, ge=0)
    to_s: float | None = Field(default=None, gt=0)
    bin_s: float | None = Field(default=None, gt=0)
    fps: float | None = Field(default=None, gt=0)
    primary: list[str] = []
    check: bool = True
    sequences: bool = False
    excel_calls: bool = False


def _off_the_terminal() -> AbstractContextManager[None]:
    """A dry run's notices are for the page, which asks at every change."""
    # On the handlers, as the study collects its warnings at the logger.
    handlers = [*logging.getLogger("usvnet").handlers, *([logging.lastResort] if logging.lastResort else [])]
    return filtering_this_thread(lambda _record: False, *handlers)


def check_groups_may_change(scope: ProjectScope) -> None:
    """A study that is under way must find the files of events that were checked for it, and no others."""
    for job in scope.workspace.jobs.of(scope.project):
        if job.kind == JOB_KIND and job.is_under_way and flag("column", f"events={_NO_COLUMN}") not in job.commands[0]:
            raise UsageError("A comparison is using the groups and their events. Wait for it to end, or cancel it.")


@dataclass
class StudyRequest:
    """The study that a project's groups and choices ask for now."""

    scope: ProjectScope

    @cached_property
    def saved(self) -> SavedGroups:
        return self.scope.groups.read()

    @cached_property
    def stored(self) -> StudyChoices:
        return StudyChoices(**self.scope.project.recall(SECTION))

    @cached_property
    def gone(self) -> list[str]:
        """Columns that were chosen, and have since been renamed or deleted."""
        stored = self.stored
        named = [*(getattr(stored, unit) for unit in UNITS), *(stored.compare or []), *(stored.covariates or [])]
        return [name for name in (*named, *stored.columns.values()) if name and name not in self.saved.table.headings]

    @cached_property
    def choices(self) -> StudyChoices:
        """Less those that the groups no longer allow."""
        stored, table = self.stored, self.saved.table

        def still_there(names: list[str] | None) -> list[str] | None:
            return ([name for name in names if name not in self.gone] or None) if names else names

        references = {
            name: level
            for name, level in stored.reference.items()
            if name in table.headings and level in table.cells(name)
        }
        return stored.model_copy(
            update={unit: None for unit in UNITS if getattr(stored, unit) in self.gone}
            | {name: still_there(getattr(stored, name)) for name in ("compare", "covariates")}
            | {"columns": {job: name for job, name in stored.columns.items() if name not in self.gone}}
            | {"reference": references}
        )

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """Every column of the model is named, so that the command means the same whatever would be guessed."""
        choices, sheet, columns = self.choices, self.saved.sheet, self.choices.columns
        units = choices.model_dump(include=set(UNITS), exclude_none=True)
        lists = choices.model_dump(include={"compare", "covariates"}, exclude_none=True)
        taken = {*units.values(), *columns.values(), *(name for own in lists.values() for name in own)}
        guessed = {job: name for job, name in sheet.columns.items() if name not in taken}
        compare = lists.get("compare", [name for name in sheet.compare if name not in taken])
        covariates = lists.get("covariates", [name for name in sheet.covariates if name not in taken])
        # The column of events is never left to a guess, as its paths are checked beforehand.
        columns = {"events": guessed.get("events", "")} | columns
        return choices.model_dump() | {
            **{unit: units.get(unit, guessed.get(unit)) or _NO_COLUMN for unit in UNITS},
            "compare": compare or [_NO_COLUMN],
            "covariates": covariates,
            "reference": {name: level for name, level in choices.reference.items() if name in compare and level},
            "columns": {"file": self.saved.table.file_column}
            | {job: own or _NO_COLUMN for job, own in columns.items()},
        }

    def shown_choices(self) -> dict[str, Any]:
        """For the form, where no column is an empty text."""
        keywords = self.keywords
        columns = {job: self.saved.sheet.columns.get(job, "") for job in COLUMN_JOBS} | keywords["columns"]
        return keywords | {
            **{unit: "" if keywords[unit] == _NO_COLUMN else keywords[unit] for unit in UNITS},
            "compare": [name for name in keywords["compare"] if name != _NO_COLUMN],
            "columns": {job: "" if columns[job] == _NO_COLUMN else columns[job] for job in COLUMN_JOBS},
        }

    def differs_from(self, settings: Mapping[str, Any]) -> bool:
        return any(settings.get(name) != value for name, value in self.keywords.items())

    def command(self) -> list[str]:
        project, (run, *audio) = self.scope.project, self.scope.run_and_audio()
        words = ["study", str(project.groups_path), flag("run", run), *audio, flag("out", project.study_folder)]
        for name, value in self.keywords.items():
            if name in _FLAG_OF_LIST:
                words += [flag(_FLAG_OF_LIST[name], own) for own in value]
            elif name in _FLAG_OF_PAIRS:
                words += [flag(_FLAG_OF_PAIRS[name], f"{key}={own}") for key, own in value.items()]
            elif name == "check":
                words += [] if value else ["--no-check"]
            elif isinstance(value, bool):
                words += [f"--{name.replace('_', '-')}"] if value else []
            elif value is not None:
                words.append(flag(name, value))
        return words

    def dry_run(self) -> "usvnet.StudyResults":
        """It refuses what the study would, and any file of events outside the roots."""
        scope, keywords = self.scope, self.keywords
        _, *audio = scope.run_and_audio()
        if not self.saved.version:
            raise UsageError("There are no groups yet. Enter them under Recordings.")
        if (events := keywords["columns"]["events"]) != _NO_COLUMN or events in self.saved.table.headings:
            scope.events_files(scope.groups.events_in(events))
        with _off_the_terminal():
            return usvnet.study(
                scope.project.groups_path,
                # Nothing is written. The results' own folder is left alone, as a job may be replacing them.
                scope.project.folder / ".dry-run",
                run=scope.run,
                audio=scope.project.audio if audio else None,
                dry_run=True,
                progress=False,
                **keywords,
            )
