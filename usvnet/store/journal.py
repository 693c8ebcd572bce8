"""The corrections on disk: an SQLite file that only ever gains rows, one for each action, undo and redo.

SQLite makes a row appear whole or not at all, and lets processes take turns.

The format, 1, is in `PRAGMA user_version`. Each row of the table `entries` is JSON, with the time and any new
measurements or rule.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from usvnet._util.files import atomic
from usvnet.errors import InputError, UsvnetError, WriteError
from usvnet.store.folder import CORRECTIONS, CORRECTIONS_NOTICE

FORMAT_VERSION = 1
DO, UNDO, REDO = "do", "undo", "redo"
_PATIENCE_S = 60
_SCHEMA = (
    "CREATE TABLE entries (revision INTEGER PRIMARY KEY, made_at TEXT NOT NULL, content TEXT NOT NULL)",
    "CREATE TABLE bases (basis TEXT PRIMARY KEY, content TEXT NOT NULL)",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_NOTICE_TEXT = f"""\
This run has been reviewed. The corrections are in {CORRECTIONS}: keep that file with the run.

calls.csv, bursts.csv and files.csv hold what the detector found, WITHOUT the corrections.
For the corrected tables, run one of these in this folder:

    usvnet export . --format csv -o corrected
    usvnet export . --format excel -o corrected.xlsx

Every usvnet command, and run.calls in Python, uses the corrected calls.
"""

# applying.py lists the keys. One object may serve many calls, so it is never changed.
CallPatch = dict[str, Any]
# By call_id.
Patches = dict[str, CallPatch]


@dataclass(frozen=True)
class JournalEntry:
    """An action, or the undoing or redoing of the action whose revision is `target`.

    Attributes:
        patches: By basis, which names one recording together with the calls that were detected in it.
        selected: The calls to show once the action is done, if not all that it patches.
    """

    verb: str
    target: int | None = None
    description: str = ""
    patches: dict[str, Patches] = field(default_factory=dict)
    selected: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Position:
    """How far a journal has been read. The time tells a file that was swapped for another."""

    revision: int = 0
    made_at: str = ""


# Takes an entry, and what describes a basis that it patches. Gives the entry's own position.
Append = Callable[[JournalEntry, Callable[[str], dict[str, Any]]], Position]


def _parsed(content: str) -> JournalEntry:
    """Equal patches become one object again, which spares memory and time after an action on many calls."""
    entry, last = JournalEntry(**json.loads(content)), None
    for own in entry.patches.values():
        for call_id, patch in own.items():
            own[call_id] = last = last if patch == last else patch
    return entry


class Journal:
    """The file of corrections, corrections.sqlite."""

    def __init__(self, path: Path) -> None:
        self.path, self._notice = path, path.with_name(CORRECTIONS_NOTICE)

    def read(self, since: Position) -> tuple[Position, dict[int, JournalEntry]]:
        """The end, and by revision the entries after `since`: all of them, if this is no longer the same file."""
        if not self.path.exists():
            return Position(), {}
        with self._connected(self._unreadable) as database:
            database.execute("BEGIN")
            if not self._has_tables(database):
                # Either the first action was refused or cut short, or a copy of the run has lost this file's content.
                if self._notice.exists():
                    raise self._unreadable(ValueError("the file is empty"))
                return Position(), {}
            known = database.execute("SELECT made_at FROM entries WHERE revision = ?", [since.revision]).fetchone()
            since = since if known == (since.made_at,) else Position()
            query = "SELECT revision, made_at, content FROM entries WHERE revision > ? ORDER BY revision"
            rows = database.execute(query, [since.revision]).fetchall()
        try:
            entries = {revision: _parsed(content) for revision, _, content in rows}
        except (ValueError, TypeError, AttributeError) as error:
            raise self._unreadable(error) from error
        return Position(*rows[-1][:2]) if rows else since, entries

    def describe(self, basis: str) -> dict[str, Any]:
        with self._connected(self._unreadable) as database:
            (content,) = database.execute("SELECT content FROM bases WHERE basis = ?", [basis]).fetchone()
        return dict(json.loads(content))

    @contextmanager
    def appending(self) -> Iterator[Append]:
        """Be the only writer. What is appended is on the disk once the block has ended."""
        if not self.path.exists():
            self.show_notice(False)
        with self._connected(self._unwritable) as database:
            database.execute("PRAGMA synchronous = EXTRA")
            # A write that spilled to the file before its end would lock out readers.
            database.execute("PRAGMA cache_spill = OFF")
            database.execute("BEGIN IMMEDIATE")
            if not self._has_tables(database):
                for statement in _SCHEMA:
                    database.execute(statement)

            def append(entry: JournalEntry, describe: Callable[[str], dict[str, Any]]) -> Position:
                now, content = datetime.now(UTC).isoformat(), json.dumps(vars(entry), separators=(",", ":"))
                added = database.execute("INSERT INTO entries (made_at, content) VALUES (?, ?)", [now, content])
                known = {basis for (basis,) in database.execute("SELECT basis FROM bases")}
                rows = [(basis, json.dumps(describe(basis))) for basis in entry.patches if basis not in known]
                database.executemany("INSERT INTO bases VALUES (?, ?)", rows)
                return Position(added.lastrowid or 0, now)

            yield append
            database.execute("COMMIT")

    def show_notice(self, shown: bool) -> None:
        """Keep a note beside calls.csv that it is uncorrected. A failure here must not pass for a lost correction."""
        with suppress(OSError, WriteError):
            if not shown:
                self._notice.unlink(missing_ok=True)
            elif not self._notice.exists():
                with atomic(self._notice) as temporary:
                    temporary.write_text(_NOTICE_TEXT, encoding="utf-8")

    @contextmanager
    def _connected(self, explain: Callable[[Exception], UsvnetError]) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=_PATIENCE_S, isolation_level=None)) as database:
                yield database
        except sqlite3.OperationalError as error:
            raise explain(error) from error
        except sqlite3.DatabaseError as error:
            raise self._unreadable(error) from error

    def _has_tables(self, database: sqlite3.Connection) -> bool:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path}: written by a newer usvnet (format {version}). Upgrade usvnet to open it.")
        return bool(version)

    def _unreadable(self, cause: Exception) -> InputError:
        return InputError(
            f"{self.path}: the corrections cannot be read ({cause}). Restore the file from a backup, or move it out "
            "of the run to go on without them."
        )

    def _unwritable(self, cause: Exception) -> WriteError:
        return WriteError(
            f"{self.path}: this correction was not saved ({cause}). Check that the disk has space, that you may write "
            "there and that no other program holds the file open, then make it again."
        )


def _add_patches(summed: Patches, later: Patches) -> None:
    """A later patch overrides an earlier one key by key, and a later verdict the rule that gave an earlier one."""
    merged: dict[tuple[int, int], CallPatch] = {}
    earlier = {call_id: summed[call_id] for call_id in summed.keys() & later.keys()}
    summed |= later
    for call_id, old in earlier.items():
        new = later[call_id]
        if (key := (id(old), id(new))) not in merged:
            merged[key] = {name: value for name, value in old.items() if name != "rule" or "verdict" not in new} | new
        summed[call_id] = merged[key]


@dataclass(frozen=True)
class History:
    """What a journal's entries add up to. It is never changed once made, so threads share it freely.

    Attributes:
        position: The last entry taken in.
        done: The actions in force, by revision, oldest first.
        undone: Those that can be redone, the next one last.
        patches: The sum of the actions in force, by basis.
        labels: Every label that was ever given, in the order of first use, undone or not.
    """

    position: Position = field(default_factory=Position)
    done: dict[int, JournalEntry] = field(default_factory=dict)
    undone: dict[int, JournalEntry] = field(default_factory=dict)
    patches: dict[str, Patches] = field(default_factory=dict)
    labels: tuple[str, ...] = ()

    def extended(self, position: Position, entries: Mapping[int, JournalEntry]) -> Self:
        """With what `Journal.read` gave."""
        if position == self.position:
            return self
        earlier = self if min(entries, default=1) > 1 else History()
        done, undone = dict(earlier.done), dict(earlier.undone)
        touched, stepped = set[str](), set[str]()
        for revision, entry in entries.items():
            if entry.verb == DO:
                action = done[revision] = entry
                undone.clear()
            else:
                assert entry.target is not None
                source, sink = (done, undone) if entry.verb == UNDO else (undone, done)
                action = sink[entry.target] = source.pop(entry.target)
                stepped.update(action.patches)
            touched.update(action.patches)

        # Only an undo or a redo needs a recording's actions summed from the first.
        done = dict(sorted(done.items()))
        patches = {basis: summed for basis, summed in earlier.patches.items() if basis not in stepped}
        patches |= {basis: dict(patches[basis]) for basis in touched & patches.keys()}
        for revision, action in done.items():
            for basis in action.patches if revision in entries else action.patches.keys() & stepped:
                _add_patches(patches.setdefault(basis, {}), action.patches[basis])
        new = (patch for entry in entries.values() for own in entry.patches.values() for patch in own.values())
        labels = dict.fromkeys([*earlier.labels, *(patch["label"] for patch in new if patch.get("label"))])
        return type(self)(position, done, undone, patches, tuple(labels))
