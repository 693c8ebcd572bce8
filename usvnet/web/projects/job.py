"""One piece of long work: some `usvnet` commands, and how far they have come."""

import json
import re
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from usvnet._util.files import atomic
from usvnet._util.terminal import command_text

State = Literal["waiting", "running", "done", "failed", "cancelled"]

_FORMAT_VERSION = 1
_MOST_LINES = 200
_SHORTEST_TIMED_S = 2
# What a progress bar prints where there is no terminal.
_PERCENT_LINE = re.compile(r".*: \d+%")


@dataclass
class Progress:
    """How much of one stage of a command is done."""

    stage: str = ""
    share: float | None = None
    # The time and the share at the first advance. Loading, which comes before it, says nothing of the pace.
    first: tuple[float, float] | None = None

    def advance(self, stage: str, share: float) -> None:
        if stage != self.stage or share < (self.share or 0):
            self.first = None
        if share and not self.first:
            self.first = time.monotonic(), share
        self.stage, self.share = stage, share

    @property
    def seconds_left(self) -> float | None:
        if not (self.first and self.share and self.first[1] < self.share < 1):
            return None
        elapsed_s = time.monotonic() - self.first[0]
        return elapsed_s * (1 - self.share) / (self.share - self.first[1]) if elapsed_s > _SHORTEST_TIMED_S else None


@dataclass
class Job:
    """Commands that run in order. `error` is also set on a job that is done, if it skipped some inputs."""

    id: str
    kind: str
    title: str
    commands: list[list[str]]
    state: State = "waiting"
    n_finished: int = 0
    ended_at: float | None = None
    was_resumed: bool = False
    lines: list[str] = field(default_factory=list)
    error: str = ""
    progress: Progress = field(default_factory=Progress)

    @property
    def is_under_way(self) -> bool:
        return self.state in ("waiting", "running")

    def add_line(self, line: str) -> None:
        if not _PERCENT_LINE.fullmatch(line):
            self.lines = [*self.lines[1 - _MOST_LINES :], line]

    def describe(self) -> dict[str, Any]:
        shown = ("id", "kind", "title", "state", "n_finished", "ended_at", "was_resumed", "error")
        return {name: getattr(self, name) for name in shown} | {
            "commands": [command_text(argv) for argv in self.commands],
            "command": self.commands[min(self.n_finished, len(self.commands) - 1)][0],
            "stage": self.progress.stage,
            "share": self.progress.share,
            "seconds_left": self.progress.seconds_left,
            "output": "\n".join(self.lines),
        }

    def save(self, path: Path) -> None:
        content = {"format_version": _FORMAT_VERSION} | asdict(self)
        del content["progress"]
        with atomic(path) as temporary:
            temporary.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def read_job(path: Path) -> Job | None:
    """None for a record that this release cannot read, which is then only missing from the history."""
    try:
        content = dict(json.loads(path.read_bytes()))
        return Job(**content) if content.pop("format_version") == _FORMAT_VERSION else None
    except (OSError, ValueError, TypeError, KeyError):
        return None
