"""Correcting a run, one undoable action at a time."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from usvnet.corrections.actions import Edit
from usvnet.errors import UsageError
from usvnet.store import folder as layout
from usvnet.store.corrected import CorrectedRun
from usvnet.store.detector_output import DetectorOutput
from usvnet.store.journal import DO, UNDO, History, Journal, JournalEntry, Position
from usvnet.store.run_store import RunStore

if TYPE_CHECKING:
    from usvnet.corrections.tracing import Tracer


@dataclass(frozen=True, eq=False)
class Change:
    """What an action of a `Review` did.

    Attributes:
        description: A sentence that says so.
        call_ids: The calls that it changed or made.
        files: Their recordings.

    Example:
        >>> review = usvnet.open_run("reviewed").review()
        >>> change = review.accept(review.select()[:3])
        >>> change.description, change.files
        ('Accepted 3 calls', ['mouse.wav'])
    """

    description: str
    call_ids: list[str] = field(repr=False)
    files: list[str] = field(repr=False)

    @property
    def file(self) -> str | None:
        """The recording, if there is only one.

        Example:
            >>> review = usvnet.open_run("reviewed").review()
            >>> review.accept(review.select()[:3]).file
            'mouse.wav'
        """
        return self.files[0] if len(self.files) == 1 else None


class Editor:
    """Saves actions, and follows what other processes do to the corrections and to the run. Threads may share one."""

    def __init__(self, run: RunStore) -> None:
        self._given, self._journal = run, Journal(run.folder / layout.CORRECTIONS)
        self._reading, self._writing = threading.Lock(), threading.Lock()
        self._tracer: Tracer | None = None
        self._n_reopenings = 0
        self._latest = CorrectedRun(run.reopened().detected, History(), self._journal)
        self.now()

    def now(self) -> CorrectedRun:
        with self._reading:
            detected, history = self._latest.detected, self._latest.history
            if layout.stamp(self._given.folder, layout.MANIFEST) != detected.stamp:
                detected = self._given.reopened().detected
                self._n_reopenings += 1
            self._move_to(detected, history.extended(*self._journal.read(history.position)))
            return self._latest

    def _move_to(self, detected: DetectorOutput, history: History) -> None:
        if detected is not self._latest.detected:
            self._latest = CorrectedRun(detected, history, self._journal)
        elif history is not self._latest.history:
            self._latest = CorrectedRun(detected, history, self._journal, self._latest.states)

    @property
    def revision(self) -> int:
        return self.now().history.position.revision + self._n_reopenings

    def _tracer_of(self, detected: DetectorOutput) -> "Tracer":
        # Imported here: it needs the network, which reading and judging do not.
        from usvnet.corrections.tracing import Tracer

        if self._tracer is None or self._tracer.detected is not detected:
            self._tracer = Tracer(detected)
        return self._tracer

    def do(self, make_plan: Callable[[CorrectedRun], Edit]) -> Change:
        """The action is on the disk when this returns. One that changes nothing is not saved."""
        with self._writing, self._journal.appending() as append:
            now = self.now()
            plan, detected = make_plan(now), now.detected
            patches = dict(plan.patches)
            for call_id, mark in plan.marks.items():
                patch = {"measured": self._tracer_of(detected).measure(mark), "label": mark.label, "noise": False}
                own = patches.get(mark.file, {})
                patches[mark.file] = own | {call_id: own.get(call_id, {}) | patch}
            if not patches:
                return Change(plan.description, [], [])
            by_basis = {detected.basis_of_file[file]: own for file, own in patches.items()}
            action = JournalEntry(DO, None, plan.description, by_basis, list(plan.marks))
            position = append(action, lambda basis: detected.describe(detected.file_of_basis[basis]))
        if not plan.marks:
            self._take_in(action, now.history.position, position)
        return self._finish(action, action.selected, action.description)

    def _take_in(self, action: JournalEntry, before: Position, after: Position) -> None:
        """An action on many calls takes long to read back. Measurements are read back, to be as others see them."""
        with self._reading:
            if (history := self._latest.history).position == before:
                self._move_to(self._latest.detected, history.extended(after, {after.revision: action}))

    def step(self, verb: str) -> Change:
        """Undo or redo."""
        with self._writing, self._journal.appending() as append:
            now = self.now()
            candidates = now.history.done if verb == UNDO else now.history.undone
            if (target := now.latest(candidates)) is None:
                raise UsageError(f"There is nothing to {verb}.")
            append(JournalEntry(verb, target), lambda _basis: {})
        action = candidates[target]
        description = f"{'Undone' if verb == UNDO else 'Redone'}: {action.description}"
        return self._finish(action, [] if verb == UNDO else action.selected, description)

    def _finish(self, action: JournalEntry, selected: list[str], description: str) -> Change:
        now = self.now()
        self._journal.show_notice(bool(now.history.patches))
        self._given.refresh()
        selected = selected or [call_id for own in action.patches.values() for call_id in own]
        files = now.files_of(action)
        # Only an action that measured calls can have made or replaced any.
        if action.selected or len(files) < len(action.patches):
            selected = [id for id, row in zip(selected, now.states.rows_of_calls(selected), strict=True) if row >= 0]
        return Change(description, selected, files)
