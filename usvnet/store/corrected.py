"""A run as it stands at one revision of its corrections."""

import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from usvnet._util.arrays import Indices
from usvnet.errors import UsageError
from usvnet.store import folder as layout
from usvnet.store.applying import REJECTED, alters_bursts, patched_points, regrouped
from usvnet.store.call_states import CallStates
from usvnet.store.detector_output import IDENTITY_KEYS, DetectorOutput
from usvnet.store.identity import Identity
from usvnet.store.journal import History, Journal, JournalEntry, Position
from usvnet.store.rejection_rule import RULE_COLUMNS, RejectionRule

log = logging.getLogger("usvnet")

_MOST_CHANGES_NAMED = 3


class CorrectedTables(NamedTuple):
    """Calls and bursts after corrections. `calls` includes the rejected ones."""

    calls: pd.DataFrame
    bursts: pd.DataFrame

    @property
    def kept_calls(self) -> pd.DataFrame:
        return self.calls[self.calls.review != REJECTED].reset_index(drop=True)


class CorrectedRun:
    """A run at one revision of its corrections.

    Tables are worked out when first asked for, and a recording's without touching the others. `earlier` are the states
    at any other revision of the same `detected`, from which these are reached more quickly.

    Attributes:
        memo: What other modules have worked out from this revision.
    """

    def __init__(
        self, detected: DetectorOutput, history: History, journal: Journal, earlier: CallStates | None = None
    ) -> None:
        self.detected, self.history, self._journal = detected, history, journal
        # Read now, while it is sure to belong with the calls.
        self._detected_files = detected.files
        files = detected.file_of_basis
        self.patches_of_file = {files[basis]: patches for basis, patches in history.patches.items() if basis in files}
        self.states = (earlier or CallStates(detected)).updated(self.patches_of_file)
        self.memo: dict[object, Any] = {}
        self._tables: dict[str | None, CorrectedTables] = {}

    @property
    def columns(self) -> list[str]:
        """Of the corrected calls."""
        return list(dict.fromkeys([*self.detected.calls, "review", "label"]))

    def tables(self, file: str | None = None) -> CorrectedTables:
        if file not in self._tables:
            calls, bursts, by_file = self.detected.calls, self.detected.bursts, self.patches_of_file
            rows = self.rows_of_files(file)
            if file is not None:
                calls, bursts = self.detected.calls_of(file), bursts[bursts.file == file]
                by_file = {file: by_file.get(file, {})}
            patched = self.states.table(rows, self.columns)
            altered = [name for name, patches in by_file.items() if alters_bursts(patches)]
            gap_ms = self.detected.manifest["settings"]["measure"]["burst_gap_ms"]
            self._tables[file] = CorrectedTables(*regrouped(patched, calls, bursts, altered, gap_ms))
        return self._tables[file]

    def count_by_file(self, rows: Indices) -> pd.Series:
        """For each row of `files`, how many of these calls it has. A recording that failed has no count."""
        files = self._detected_files
        counts = self.states.count_by_file(rows).reindex(files.file, fill_value=0).to_numpy()
        return pd.Series(counts, files.index, "Int64").where(files.status == "ok")

    @cached_property
    def files(self) -> pd.DataFrame:
        """With `n_calls` as corrected, and how many of those calls nobody has judged."""
        states = self.states
        kept, unreviewed = states.kept(states.rows), states.rows[states.has_review(states.rows, "")]
        return self._detected_files.assign(
            n_calls=self.count_by_file(kept), n_unreviewed=self.count_by_file(unreviewed)
        )

    @cached_property
    def reviewed_files(self) -> list[str]:
        """The recordings in which a person has judged or labelled a call. A rule looks at none."""
        states, rows = self.states, self.states.rows
        is_judged = ~states.has_review(rows, "") & ~states.is_rejected_by_rule(rows)
        counts = states.count_by_file(rows[is_judged | states.was_labelled(rows)])
        return list(counts.index[counts > 0])

    def missed_by(self, rule: RejectionRule) -> Indices:
        """The calls that this rule would reject now."""
        rows = self.states.rows[self.states.is_untouched(self.states.rows)]
        return rows[rule.is_broken_by(self.states.table(rows, RULE_COLUMNS))]

    @cached_property
    def uneven_rules(self) -> str | None:
        """A sentence for the user if calls remain that a rule would reject. That alone could set groups apart."""
        states = self.states
        for rule in sorted(states.count_by_rule(), key=str):
            if len(missed := self.missed_by(rule)):
                files = (counts := states.count_by_file(missed)).index[counts > 0]
                return (
                    f"Calls were rejected for {rule}, but not {len(missed):,} such call(s) in {len(files):,} "
                    f"recording(s), such as {files[0]}. To treat all alike, apply that rule to the whole run."
                )
        return None

    def points(self, name: str, call_ids: Iterable[str]) -> pd.DataFrame:
        call_ids = [call_ids] if isinstance(call_ids, str) else list(dict.fromkeys(call_ids))
        return patched_points(self.detected.points(name, call_ids), name, self.states.measured, call_ids)

    def kept_points(self, detected: pd.DataFrame, name: str, call_ids: Sequence[str] | None) -> pd.DataFrame:
        """The detector's contours or masks of some calls, or of all, as corrected."""
        states = self.states
        kept = states.table(states.kept(states.rows), ["call_id"]).call_id
        kept = kept if call_ids is None else kept[kept.isin(call_ids)]
        return patched_points(detected, name, states.measured, kept.tolist())

    @property
    def is_old(self) -> bool:
        return self._journal.read(self.history.position)[0] != self.history.position

    def check_analysed(self, file: str) -> None:
        if file not in self.detected.basis_of_file:
            raise UsageError(f"This run has no results for {file}. Choose a recording that was analysed.")

    def rows_of_files(self, files: str | Iterable[str] | None) -> Indices:
        """The calls, rejected or not, of recordings that a user chose; with None, of all."""
        if files is None:
            return self.states.rows
        files = [files] if isinstance(files, str) else list(files)
        for file in files:
            self.check_analysed(file)
        return self.states.rows_of_files(files)

    def rows_of_calls(self, call_ids: str | Iterable[str]) -> Indices:
        """Calls that a user chose, in the order given."""
        call_ids = [call_ids] if isinstance(call_ids, str) else list(call_ids)
        rows = self.states.rows_of_calls(call_ids)
        if (rows < 0).any():
            raise UsageError(
                f"This run has no call {call_ids[rows.argmin()]}. It may have been split, merged or undone since; "
                "select it again."
            )
        return rows

    def files_of(self, action: JournalEntry) -> list[str]:
        """The recordings in which an action takes effect."""
        return [self.detected.file_of_basis[basis] for basis in action.patches if basis in self.detected.file_of_basis]

    def latest(self, actions: dict[int, JournalEntry]) -> int | None:
        """The revision of the last of these actions that is not set aside."""
        return next((revision for revision in reversed(actions) if self.files_of(actions[revision])), None)

    @cached_property
    def set_aside(self) -> str | None:
        """A sentence for the user about corrections that were made to other calls than the run now holds."""
        bases = [basis for basis in self.history.patches if basis not in self.detected.file_of_basis]
        if not bases:
            return None
        n_calls = sum(len(self.history.patches[basis]) for basis in bases)
        return (
            f"The corrections to {n_calls:,} call(s) in {len(bases):,} recording(s) are set aside: "
            f"{self._why_set_aside(bases[0])}. They are kept, and apply again once the run is made as it was."
        )

    def _why_set_aside(self, basis: str) -> str:
        before = self._journal.describe(basis)
        file = before["file"]
        if file not in self.detected.basis_of_file:
            return f"the run no longer has results for {file}"
        now = self.detected.describe(file)
        if now["sha256"] != before["sha256"]:
            return f"{file} has changed since"
        earlier, later = (Identity(**{key: values[key] for key in IDENTITY_KEYS}) for values in (before, now))
        if changes := later.changes_since(earlier)[:_MOST_CHANGES_NAMED]:
            return f"{file} was analysed again with other settings ({'; '.join(changes)})"
        return f"calls.csv no longer holds the calls of {file} that were reviewed"


def read_corrected(detected: DetectorOutput) -> CorrectedRun:
    """It tells the user which corrections are in use."""
    path, journal = detected.path, Journal(detected.folder / layout.CORRECTIONS)
    corrected = CorrectedRun(detected, History().extended(*journal.read(Position())), journal)
    for sentence in filter(None, (corrected.set_aside, corrected.uneven_rules)):
        log.warning(f"{path}: {sentence}")
    if corrected.patches_of_file:
        count = len(corrected.patches_of_file)
        log.info(f"{path}: using the review of {count:,} recording(s), which calls.csv lacks and exports include.")
    return corrected
