"""A finished check, read back from the run and put into plain words."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from usvnet._util.text import counted
from usvnet.errors import InputError
from usvnet.self_check.comparison import DOUBTS
from usvnet.self_check.verdicts import (
    DOUBTFUL,
    FAILED,
    NOT_CHECKED,
    NOT_SAMPLED,
    PARTLY_CHECKED,
    PASSED,
    TROUBLES,
    VERDICTS,
)
from usvnet.store import folder as layout
from usvnet.store import steps
from usvnet.store.run_store import RunStore

STEP, DOUBTFUL_CALLS, PICTURE = "check", "doubtful_calls.csv", "levels"
CAPTION = (
    "Above: each recording's noise, its detection limit (the level at which half of the planted calls are found) and "
    "its own calls. Calls should lie well over the limit, and recordings that you compare should have like limits. "
    "Below, if any: sounds that are in doubt, between dotted lines. Blue bars are the run's calls."
)
_KEY_COLUMNS = {"file", "limit_dbfs", "recovered", "verdict", "reason", "troubles", "checked_s"}
_MOST_NAMED = 3
_NOT_PASSED = {
    PARTLY_CHECKED: "only compared with the second method",
    NOT_CHECKED: "could not be checked",
    NOT_SAMPLED: "lay outside the sample",
    FAILED: "had failed in the run",
}


@dataclass(frozen=True)
class CheckSummary:
    """`outdated` is a sentence if the run has changed since."""

    headline: str
    findings: list[str]
    is_doubtful: bool
    outdated: str | None = None


@dataclass(frozen=True, eq=False)
class CheckResult:
    """What `usvnet.check` found, in plain words and in tables.

    Attributes:
        headline, findings: The verdict on the whole run, and the sentences behind it.
        is_doubtful: Whether the calls of some recording need a look.
        outdated: A sentence if the calls have changed since the check, else None.
        recordings: The table that `usvnet.check` returns.
        doubtful_calls: The sounds in doubt, with their `file`, `kind` and `start_s`.
        picture, caption: A PNG file of the levels, if there is one, and how to read it.

    Example:
        >>> usvnet.open_run("array").check_result is None
        True
    """

    headline: str
    findings: list[str]
    is_doubtful: bool
    outdated: str | None
    recordings: pd.DataFrame = field(repr=False)
    doubtful_calls: pd.DataFrame = field(repr=False)
    picture: Path | None
    caption: str = field(default=CAPTION, repr=False)


def _headline(table: pd.DataFrame) -> str:
    n_doubtful, n_passed, n_partly = ((table.verdict == name).sum() for name in (DOUBTFUL, PASSED, PARTLY_CHECKED))
    n_checked = n_doubtful + n_passed + n_partly
    of_all = f", of {len(table):,}" if n_checked < len(table) else ""
    checked = f"the {counted(n_checked, 'recording')} checked{of_all}"
    if n_doubtful:
        return f"Doubtful: look before you trust the calls in {n_doubtful:,} of {checked}."
    if n_passed and n_passed >= n_partly:
        return f"Passed: no trouble was found in {checked}."
    if n_partly:
        return f"Partly checked: no trouble was found in {checked}, but calls could be planted in {n_passed or 'none'}."
    return "Not checked: no recording could be."


def _limit_sentence(table: pd.DataFrame) -> list[str]:
    if (limits := table.limit_dbfs.dropna()).empty:
        return []
    spread = f" (from {limits.min():.0f} to {limits.max():.0f} among the recordings)" if len(limits) > 1 else ""
    return [
        f"Half of the planted calls are found at {limits.median():.0f} dB full scale{spread}, and "
        f"{table.recovered.mean():.0%} of the loud ones come back whole."
    ]


def summarise(table: pd.DataFrame, outdated: str | None = None) -> CheckSummary:
    findings, troubles = [], table.troubles.str.split()
    for name, trouble in TROUBLES.items():
        if files := [file for file, own in zip(table.file, troubles, strict=True) if name in own]:
            named = ", ".join(files[:_MOST_NAMED]) + (" and others" if len(files) > _MOST_NAMED else "")
            findings.append(f"{counted(len(files), 'recording')} ({named}): {trouble.summary}")
    findings += _limit_sentence(table)
    for verdict, words in _NOT_PASSED.items():
        if len(rows := table[table.verdict == verdict]):
            example = (
                "" if verdict in (NOT_SAMPLED, FAILED) else f", such as {rows.file.iloc[0]}: {rows.reason.iloc[0]}"
            )
            findings.append(f"{counted(len(rows), 'recording')} {words}{example or '.'}")
    return CheckSummary(_headline(table), findings, bool((table.verdict == DOUBTFUL).any()), outdated)


def _refuse_if_damaged(table: pd.DataFrame, columns: set[str], coded: str, codes: Iterable[str], path: Path) -> None:
    numbers = columns - {"file", "reason", "troubles", coded}
    is_whole = columns <= set(table.columns) and table[coded].isin(list(codes)).all()
    if not is_whole or (len(table) and not numbers <= set(table.select_dtypes("number").columns)):
        raise InputError(f"{path}: damaged, or saved by another program. Run `usvnet check` again.")


def read_check_table(run: RunStore) -> pd.DataFrame:
    """Outdated or not."""
    table = steps.read_step_table(run, steps.CHECK, warn=False)
    _refuse_if_damaged(table, _KEY_COLUMNS, "verdict", VERDICTS, run.path / steps.CHECK)
    return table.assign(troubles=table.troubles.astype("string").fillna(""))


def read_doubtful_calls(run: RunStore) -> pd.DataFrame:
    table = steps.read_step_table(run, name := f"{STEP}/{DOUBTFUL_CALLS}", warn=False)
    _refuse_if_damaged(table, {"file", "kind", "start_s", "freq_hz", "level_db"}, "kind", DOUBTS, run.path / name)
    return table


def read_check(run: RunStore) -> CheckSummary | None:
    """None if the run has not been checked."""
    if steps.step_record(run, STEP) is None:
        return None
    return summarise(read_check_table(run), steps.why_outdated(run, STEP))


def doubt_notice(run: RunStore) -> str | None:
    """The headline, if a check that still holds has doubts."""
    with suppress(InputError):
        if (summary := read_check(run)) and summary.is_doubtful and not summary.outdated:
            return summary.headline
    return None


def picture_path(run: RunStore) -> Path:
    return layout.current_file(run.folder, f"{STEP}/{PICTURE}.png")


def read_check_result(run: RunStore) -> CheckResult | None:
    if (summary := read_check(run)) is None:
        return None
    # A run may come from someone else, and must not show a file outside it.
    path = picture_path(run).resolve()
    picture = path if path.is_file() and path.is_relative_to(run.folder.resolve()) else None
    return CheckResult(
        **vars(summary), recordings=read_check_table(run), doubtful_calls=read_doubtful_calls(run), picture=picture
    )


def check_columns(run: RunStore, files: pd.Series) -> dict[str, pd.Series]:
    """For each recording, its verdict and the reason. They are empty if there is no check, or a damaged one."""
    table = pd.DataFrame(columns=["file", "verdict", "reason"])
    with suppress(InputError):
        if steps.step_record(run, STEP):
            table = steps.remembered(run, STEP, read_check_table)
    rows = table.drop_duplicates("file").set_index("file").reindex(files).set_axis(files.index)
    return {f"check_{name}": rows[name].fillna("").astype(files.dtype) for name in ("verdict", "reason")}
