"""From the cells of the sheet to each row's files, channel, window and events."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from itertools import pairwise
from pathlib import Path, PurePosixPath

import numpy as np

from usvnet.errors import UsageError
from usvnet.events.table import some_of
from usvnet.formats.cells import is_missing
from usvnet.formats.table import Row
from usvnet.linking.settings import LinkSettings
from usvnet.studies.clock import AudioFile, follows
from usvnet.studies.column_roles import Roles, channels_of, excluded_rows
from usvnet.studies.matching import Reading, RecordingNames
from usvnet.studies.notices import Notices
from usvnet.studies.settings import StudySettings
from usvnet.studies.sheet import Sheet, is_unknown

OK, INCOMPLETE, FAILED, NOT_FOUND, NOT_RECORDED = "ok", "incomplete", "failed", "not found", "not recorded"
EXCLUDED = "excluded"
_NO_FILE = {"silent", "no calls", "no file", "no files"}


@dataclass(frozen=True)
class StudyRow:
    """One recording of one animal or cage.

    Attributes:
        name: Its `recording_id`.
        files: Their names under the audio folder, in natural order.
        channel: The channel of those files that is taken as a recording of its own.
        window_s: On the recording's clock. Either end may be infinite.
        began: When a triggered recorder began to listen.
        absence: `NOT_FOUND`, `NOT_RECORDED` or `EXCLUDED`. A row with no files and no absence is a silent animal's.
        run: Which of the study's runs holds the files.
        aliases: What else an events file may call the recording.
    """

    name: str
    files: list[str]
    channel: int | None = None
    window_s: tuple[float, float] = (-np.inf, np.inf)
    listening_s: float | None = None
    events: Path | None = None
    link: LinkSettings = field(default_factory=LinkSettings)
    absence: str = ""
    run: int = 0
    aliases: tuple[str, ...] = ()
    began: datetime | time | None = None

    def name_in_run(self, file: str) -> str:
        if self.channel is None:
            return file
        path = PurePosixPath(file)
        return str(path.with_name(f"{path.stem} (channel {self.channel}){path.suffix}"))

    @property
    def run_files(self) -> list[str]:
        return list(map(self.name_in_run, self.files))


def is_blank(cell: str) -> bool:
    return is_missing(cell) or (is_unknown(cell) and cell.rstrip("?") in (cell, "")) or cell.casefold() in _NO_FILE


def without_empty_rows(sheet: Sheet, roles: Roles, notices: Notices) -> Sheet:
    """A row that names neither a file nor an animal holds units, a total or a remark."""
    others = sheet.cells(roles.get("animal") or roles.get("listening"))
    is_empty = [not (file or other) for file, other in zip(sheet.cells(roles.get("file")), others, strict=True)]
    if places := [sheet.place(index) for index in np.flatnonzero(is_empty).tolist()]:
        notices.warn(f"Left out, as they name neither a file nor an animal: {some_of(places)}.")
    return replace(sheet, rows=[row for row, empty in zip(sheet.rows, is_empty, strict=True) if not empty])


def row_readings(row: Row, cell: str, names: RecordingNames) -> list[Reading]:
    """What a row's cell of recordings may mean. Its other cells may name the folder."""
    return names.readings(cell, [other for other in row.cells if other != cell])


def match_files(sheet: Sheet, column: str, names: RecordingNames) -> list[list[str] | None]:
    """Each row's files. None if its cell names nothing that is there."""
    matched: list[list[str] | None] = []
    for index, (row, cell) in enumerate(zip(sheet.rows, sheet.cells(column), strict=True)):
        readings = row_readings(row, cell, names)
        if len(readings) > 1:
            options = some_of(
                [files[0] if len(files) == 1 else f"the folder of {some_of(files[:1])}" for files in readings]
            )
            raise sheet.error(index, f"{cell!r} could be any of {options}. Write its folder and extension too.")
        matched.append(readings[0] if readings else [] if is_blank(cell) else None)
    return matched


def join_consecutive_rows(
    sheet: Sheet, roles: Roles, matched: list[list[str] | None], audio: Mapping[str, AudioFile], notices: Notices
) -> tuple[Sheet, list[list[str] | None]]:
    """Rows that differ only in their file, where one file begins as the other ends, are one recording."""
    column = sheet.headings.index(roles.columns["file"])
    timed = [sheet.headings.index(name) for role in ("from", "to", "listening") if (name := roles.get(role))]
    alike = defaultdict(list)
    for index, (row, files) in enumerate(zip(sheet.rows, matched, strict=True)):
        if files and len(files) == 1 and audio[files[0]].start and not any(row[other] for other in timed):
            alike[row.cells[:column] + row.cells[column + 1 :]].append((audio[files[0]], index))
    series = {index: [index] for index in range(len(matched))}
    # Without an animal, such rows may be animals that were swapped while the recorder ran.
    for members in alike.values() if roles.get("animal") else []:
        members.sort(key=lambda member: member[0].start or 0)
        first = members[0][1]
        for (earlier, _), (later, index) in pairwise(members):
            first = first if follows(earlier, later) else index
            if first != index:
                series[first] += series.pop(index)
    if len(series) == len(matched):
        return sheet, matched
    rows, joined = [], []
    for indices in series.values():
        row, cell = sheet.rows[indices[0]], "; ".join(sheet.rows[index][column] for index in indices)
        rows.append(Row(row.line, (*row.cells[:column], cell, *row.cells[column + 1 :])))
        files = [file for index in indices for file in matched[index] or []]
        joined.append(files if len(indices) > 1 else matched[indices[0]])
    example = next(row[column] for row, indices in zip(rows, series.values(), strict=True) if len(indices) > 1)
    notices.tell(f"Rows of one animal whose files follow each other without a gap are one recording: {example:.200}.")
    return replace(sheet, rows=rows), joined


class EventFiles:
    """Finds a file by its path from one of some folders, or else by its name anywhere under them."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = list(dict.fromkeys(folders))
        self._by_name: dict[str, set[Path]] | None = None

    def find(self, cell: str) -> list[Path]:
        for folder in self._folders:
            if os.path.isfile(path := folder / os.path.expanduser(cell.replace("\\", "/"))):  # noqa: PTH111, PTH113
                return [path]
        if self._by_name is None:
            self._by_name = defaultdict(set)
            for path in (path for folder in self._folders for path in folder.rglob("*.*")):
                self._by_name[path.name.casefold()].add(path.resolve())
        *folders, name = re.split(r"[\\/]", cell.casefold())
        found = sorted(self._by_name.get(name, ()))
        return [path for path in found if not folders or path.parent.name.casefold() == folders[-1]]


def _events_of(sheet: Sheet, column: str | None, folders: Sequence[Path]) -> list[Path | None]:
    finder, paths = EventFiles(folders), []
    for index, cell in enumerate(sheet.cells(column)):
        found = [] if is_blank(cell) else finder.find(cell)
        if len(found) != 1 and not is_blank(cell):
            problem = f"could be {some_of(found)}" if found else "is not there"
            raise sheet.error(
                index,
                f"the events file {cell!r} {problem}. Give its path from the sheet's folder. If {column!r} does not "
                "name files of events, add --column events=none.",
            )
        paths.append(found[0] if found else None)
    return paths


def window_for_all(settings: StudySettings) -> tuple[float, float]:
    start_s, end_s = settings.from_s or -np.inf, settings.to_s or np.inf
    if end_s <= start_s:
        raise UsageError("--to-s must be later than --from-s.")
    return start_s, end_s


def _windows(sheet: Sheet, roles: Roles, settings: StudySettings) -> list[tuple[float, float]]:
    """A row's own times come before those given for all rows."""
    starts, ends = (sheet.seconds(roles.get(role)) for role in ("from", "to"))
    start_s, end_s = window_for_all(settings)
    starts, ends = np.where(np.isnan(starts), start_s, starts), np.where(np.isnan(ends), end_s, ends)
    for index in np.flatnonzero((ends <= np.maximum(starts, 0)) | (np.isfinite(starts) & (starts < 0)))[:1]:
        raise sheet.error(
            index,
            f"its window runs from {starts[index] if np.isfinite(starts[index]) else 0:g} to {ends[index]:g} s. Give "
            "times since the start of the recording, the earlier first.",
        )
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _began(sheet: Sheet, index: int, cell: str) -> datetime | time | None:
    if is_blank(cell):
        return None
    try:
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell):
            return time(*map(int, cell.split(":")))  # type: ignore[arg-type]
        if ":" in cell:
            return datetime.fromisoformat(cell).replace(tzinfo=None)
    except ValueError:
        pass
    raise sheet.error(index, f"{cell!r} is not a time like 14:30:00 or 2025-03-01 14:30:00. Write it so.")


def _check_apart(rows: Sequence[StudyRow], sheet: Sheet) -> None:
    claims: dict[str, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        for file in row.files:
            for earlier in claims[file]:
                other = rows[earlier]
                is_other_channel = row.channel != other.channel and None not in (row.channel, other.channel)
                (start, end), (other_start, other_end) = row.window_s, other.window_s
                is_other_time = row.files == other.files and (end <= other_start or other_end <= start)
                if not (is_other_channel or is_other_time):
                    raise sheet.error(
                        index,
                        f"{file} is also in {sheet.place(earlier)}, so its calls would count twice. Give each row its "
                        "own files, its own channel, or a time window that does not overlap. Animals that were "
                        "recorded together share one row.",
                    )
            claims[file].append(index)


def with_distinct_names(rows: list[StudyRow], sheet: Sheet) -> list[StudyRow]:
    uses = Counter(row.name for row in rows)
    return [
        row
        if row.name and uses[row.name] == 1
        else replace(row, name=f"{row.name or 'no file'} ({sheet.place(index)})")
        for index, row in enumerate(rows)
    ]


def make_rows(
    sheet: Sheet, roles: Roles, matched: Sequence[list[str] | None], settings: StudySettings, folders: Sequence[Path]
) -> list[StudyRow]:
    """`folders` are where events files are looked for."""
    channels, windows = channels_of(sheet, roles.get("channel")), _windows(sheet, roles, settings)
    listening_s, offsets_s = sheet.seconds(roles.get("listening")), sheet.seconds(roles.get("offset"))
    events = _events_of(sheet, roles.get("events"), folders)
    cells, animals, observations, began = (
        sheet.cells(roles.get(role)) for role in ("file", "animal", "observation", "began")
    )
    rows, is_excluded = [], excluded_rows(sheet, roles)
    for index, files in enumerate(matched):
        if listening_s[index] <= 0 and files:
            raise sheet.error(index, "its listening time must be more than 0. Mend it, or leave the cell empty.")
        listened = float(listening_s[index]) if listening_s[index] > 0 else None
        offset_s = None if np.isnan(offsets_s[index]) else float(offsets_s[index])
        row = StudyRow(
            name="" if is_blank(cells[index]) and not files else cells[index],
            files=files or [],
            channel=channels[index],
            window_s=windows[index],
            listening_s=listened,
            events=events[index],
            link=LinkSettings(offset_s=offset_s, fps=settings.fps, observation=observations[index] or None),
            absence=NOT_FOUND if files is None else "" if files or listened else NOT_RECORDED,
            aliases=(cells[index], animals[index]),
            began=_began(sheet, index, began[index]),
        )
        if len(row.files) == 1:
            row = replace(row, name=row.run_files[0])
        elif row.channel:
            row = replace(row, name=f"{row.name} (channel {row.channel})")
        rows.append(replace(row, files=[], absence=EXCLUDED) if is_excluded[index] else row)
    _check_apart(rows, sheet)
    return with_distinct_names(rows, sheet)


def report_unmatched(rows: Sequence[StudyRow], sheet: Sheet, unnamed: Sequence[str], notices: Notices) -> None:
    """`unnamed` are the recordings that no row names."""

    def listed(indices: list[int]) -> str:
        return some_of(
            [f"{rows[index].aliases[0] or rows[index].aliases[1]!r} ({sheet.place(index)})" for index in indices]
        )

    lost = [index for index, row in enumerate(rows) if row.absence == NOT_FOUND]
    if not any(row.files for row in rows):
        raise UsageError(
            f"{sheet.table.source}: no row is left that names one of the recordings, which are called "
            f"{some_of(unnamed)}. Check the column of file names, and --audio."
        )
    if excluded := [index for index, row in enumerate(rows) if row.absence == EXCLUDED]:
        notices.warn(f"{len(excluded):,} row(s) are excluded by the sheet, and are not analysed: {listed(excluded)}.")
    if lost:
        notices.warn(
            f"{len(lost):,} row(s) have no results, as their recording was not found: {listed(lost)}. Check the "
            "spelling in the sheet, and repeat the command."
        )
    if unnamed:
        notices.warn(f"{len(unnamed):,} recording(s) are in no row of the sheet, and are left out: {some_of(unnamed)}.")
    if blank := [index for index, row in enumerate(rows) if row.absence == NOT_RECORDED]:
        notices.warn(
            f"{len(blank):,} row(s) have no file, and count as not recorded: {listed(blank)}. If a triggered recorder "
            "wrote nothing because the animal was silent, give the row a listening time."
        )
    if silent := [index for index, row in enumerate(rows) if not (row.files or row.absence)]:
        notices.warn(
            f"{len(silent):,} row(s) have a listening time but no file, and count as zero calls: {listed(silent)}. If "
            "nothing was recording, empty their listening time."
        )
