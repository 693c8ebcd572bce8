"""What a script or the app may know of a later step: how it was run, what it wrote, and whether that still holds."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from usvnet.errors import InputError, UsageError
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.run_store import RunStore

if TYPE_CHECKING:
    import pandas as pd


def _why_types_are_outdated(run: RunStore) -> str | None:
    """Types stay right call by call."""
    from usvnet.store.call_types import CALL_KEY, STEP, prediction_rows, read_predictions
    from usvnet.store.step_columns import count_untyped

    predictions = steps.remembered(run, STEP, read_predictions)
    n_untyped = (
        count_untyped(run.review) if run.review else int((prediction_rows(predictions, run.calls[CALL_KEY]) < 0).sum())
    )
    return (
        f"{n_untyped:,} added or edited call(s) have no predicted type. Predict the types again." if n_untyped else None
    )


def _why_types_differ(run: RunStore, step: str, settings: dict[str, Any]) -> str | None:
    from usvnet.store.call_types import types_changed

    if "types_version" in settings:
        with suppress(InputError):
            if types_changed(run, settings):
                return (
                    f"The results of `{step}` are outdated: the calls' types have changed since. "
                    f"Run `usvnet {step}` again."
                )
    return None


class Step:
    """What a later step, such as `cluster`, has added to a run. `Run.step` gives it.

    Attributes:
        name: The step's command.
        settings: How it was run.
        files: Where its files are, by their names within the run.
        version: A text that changes whenever the step is run again.

    Example:
        >>> step = usvnet.open_run("results").step("cluster")
        >>> step.settings["method"], "clusters.csv" in step.files
        ('arbur', True)
    """

    def __init__(self, run: RunStore, name: str, record: dict[str, Any], version: str) -> None:
        self._run, self.name, self.version = run, name, version
        self.settings: dict[str, Any] = record["settings"]
        # A run may come from someone else, whose step.json must not name files outside it.
        root = run.folder.resolve()
        paths = {file: layout.current_file(run.folder, file) for file in record["files"]}
        self.files: dict[str, Path] = {
            file: path for file, path in paths.items() if path.resolve().is_relative_to(root)
        }

    def __repr__(self) -> str:
        return f"<Step {self.name} of {self._run.path}>"

    @cached_property
    def outdated(self) -> str | None:
        """A sentence that says why the results no longer fit the run's calls, or None if they do.

        Example:
            >>> usvnet.open_run("results").step("cluster").outdated is None
            True
        """
        if self.name == "classify":
            return _why_types_are_outdated(self._run)
        return steps.why_outdated(self._run, self.name) or _why_types_differ(self._run, self.name, self.settings)

    def table(self, name: str) -> "pd.DataFrame":
        """Read one of the step's CSV files as it was written, outdated or not.

        Args:
            name: One of `files`.

        Returns:
            The table. Names are text, and empty where they are missing.

        Example:
            >>> list(usvnet.open_run("array").step("locate").table("locations.csv").caller)
            ['left', 'right']
        """
        if name not in self.files or not name.endswith(".csv"):
            tables = ", ".join(file for file in self.files if file.endswith(".csv"))
            raise UsageError(f"`{self.name}` wrote no table {name}. It wrote {tables}.")
        return steps.read_step_table(self._run, name, warn=False)


def read_step(run: RunStore, name: str) -> Step | None:
    if name not in steps.STEPS:
        raise UsageError(f"There is no step {name!r}. Choose from {', '.join(steps.STEPS)}.")
    # First, so that a step that is written meanwhile is read again.
    version = steps.step_version(run, name)
    record = steps.step_record(run, name)
    return Step(run, name, record, version) if record else None
