"""Which column of a table says what recording or channel a row belongs to, and which columns went unread.

Tables of calls and tables of events share these rules.

Besides its heading, a column of recordings is known by cells that name the recordings or repeat names of audio or video
files, or by being a session, trial or cage whose rows overlap in time. One of channels is known by cells such as `ch2`;
`left` and `right` are 1 and 2.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice, pairwise

from usvnet.errors import UsageError
from usvnet.formats.cells import Heading, clean, heading, is_missing, is_time, is_whole
from usvnet.formats.naming import is_media_name, names_of_recordings
from usvnet.formats.table import Row, Table

# Given in place of a heading, it says that the table has no such column.
NO_COLUMN = "none"
# The first that a table has is used.
FILE_NAMES = (
    *("file", "beginpath", "beginfile", "repertoirefile", "filename", "filepath", "audiofile", "audiopath"),
    *("wavfile", "soundfile", "soundfiles", "recording", "wav"),
)
_RECORDING_HEADING = re.compile(
    r"(source|input|original)?(file|recording|wav|video|movie|(audio|sound|media)(?=file|name|path))(file)?"
    r"s?(name|path|id|no|nr|number)?|observation(id|name)"
)
# These may be recordings, or parts of one.
_SESSION_HEADING = re.compile(
    r"(session|trial|test|experiment|exp|observation|rec|day|cage|arena|box|chamber)(name|id|no|nr|num|number)?"
)
_CHANNEL_HEADING = re.compile(r"(audio|usv)?(channel|chan|ch|microphone|mic)(id|no|nr|num|number|index)?")
_CHANNEL_CELL = re.compile(r"(?P<word>channel|chan|ch|microphone|mic)?[\s._#-]*(?P<number>\d{1,3})([.,]0)?", re.ASCII)
_SIDES = {"left": 1, "l": 1, "right": 2, "r": 2}
_ANY_CHANNEL = {"-1", "-1.0", "all", "both"}
_LETTER = re.compile(r"[^\W\d_]")
_MOST_LISTED, _LONGEST_LISTED = 3, 40


@dataclass(frozen=True, eq=False)
class Column:
    """One column of the data rows. Without a heading, its `title` is its number, counted from 1."""

    index: int
    title: str
    rows: Sequence[Row]

    def __str__(self) -> str:
        return f"column {self.title!r} ({listed(self.values)})"

    @cached_property
    def heading(self) -> Heading:
        return heading(self.title)

    @property
    def name(self) -> str:
        return self.heading.name

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.index] for row in self.rows]

    @cached_property
    def values(self) -> list[str]:
        """The distinct cells that are not missing."""
        return [cell for cell in dict.fromkeys(self.cells) if not is_missing(cell)]

    @cached_property
    def is_text(self) -> bool:
        return any(
            _LETTER.search(value) and not is_time(value) and value.casefold().lstrip("+-") != "inf"
            for value in self.values
        )

    @cached_property
    def has_media_names(self) -> bool:
        return bool(self.values) and all(map(is_media_name, self.values))

    @property
    def is_headed_as_recording(self) -> bool:
        return not self.heading.unit and (self.name in FILE_NAMES or bool(_RECORDING_HEADING.fullmatch(self.name)))

    def is_called(self, title: str | None) -> bool:
        """Whether a user means this column: by its heading in any case and spacing, or by its number."""
        if title is None or title.casefold() == NO_COLUMN:
            return False
        title = clean(title)
        return title in (self.title, str(self.index + 1)) or (bool(self.name) and heading(title) == self.heading)


def listed(values: Collection[str]) -> str:
    """The first few values, for a message."""
    shown = (value[:_LONGEST_LISTED] + "..." * (len(value) > _LONGEST_LISTED) for value in islice(values, _MOST_LISTED))
    return ", ".join(shown) + ", ..." * (len(values) > _MOST_LISTED)


def columns_of(header: Row | None, rows: Sequence[Row]) -> list[Column]:
    titles = header.cells if header else [""] * max((len(row.cells) for row in rows), default=0)
    return [Column(index, title or str(index + 1), rows) for index, title in enumerate(titles)]


def chosen_column(columns: Sequence[Column], title: str, flag: str, source: str) -> Column | None:
    """The column that the user named with `flag`. None for `NO_COLUMN`."""
    found = [column for column in columns if column.is_called(title)]
    found = [column for column in found if column.title == title] or found
    if len(found) == 1 or title.casefold() == NO_COLUMN:
        return found[0] if found else None
    choices = ", ".join(repr(column.title) for column in columns) or "nothing"
    problem = "fits several columns" if found else "is not a column that can be chosen"
    raise UsageError(f"{source}: {flag} {title!r} {problem}. Choose from {choices}, or leave {flag} out.")


def recording_column(
    columns: Sequence[Column], starts: Sequence[float], recordings: Sequence[str], chosen: str | None, source: str
) -> Column | None:
    """Find the column that says which recording or video each row belongs to, by its heading or its content.

    Args:
        columns: Those that have no other use.
        starts: Each row's time.
        recordings: The names of the audio files, if they are known.
        chosen: The user's `--recording-column`.
        source: The table, for a message.
    """
    if chosen is not None:
        return chosen_column(columns, chosen, "--recording-column", source)
    columns = [column for column in columns if any(column.cells)]
    headed = [column for name in FILE_NAMES for column in columns if column.heading == (name, "")]
    headed += [column for column in columns if column.is_headed_as_recording and column not in headed]
    filled = [column for column in columns if column not in headed and column.values and all(column.cells)]
    sessions = [column for column in filled if _SESSION_HEADING.fullmatch(column.name)]
    likely = [
        *headed,
        # A file for every row is a clip of the call.
        *(column for column in filled if len(column.values) < len(starts) and column.has_media_names),
        *(column for column in sessions if _share_time(column, starts)),
    ]
    # Plain numbers would match the recordings 1.wav and 2.wav by chance.
    for column in (*likely, *sessions, *(column for column in filled if column.is_text)):
        if names_of_recordings(column.values, recordings) and (column in likely or len(column.values) > 1):
            return column
    return next((column for column in likely if len(column.values) > 1), likely[0] if likely else None)


def channel_column(
    table: Table, columns: Sequence[Column], chosen: str | None, first: int = 1
) -> tuple[Column | None, list[int]]:
    """Find the column of channels, and each row's channel counted from 1, or 0 if the row names none.

    Args:
        table: The table, which gains any warning.
        columns: Those that have no other use.
        chosen: The user's `--channel-column`.
        first: The number that the table's format gives the first channel.
    """
    if chosen is None:
        column = next(filter(_holds_channels, columns), None)
    else:
        column = chosen_column(columns, chosen, "--channel-column", table.source)
    if column is None:
        return None, []
    numbers = {}
    for value in column.values:
        if value.casefold() not in _ANY_CHANNEL:
            if (number := _channel_number(value)) is None:
                row = column.rows[column.cells.index(value)]
                raise table.error(row, f"{value!r} in {column.title!r} is not a channel. Write its number, from 1.")
            numbers[value] = number
    if first and 0 in numbers.values():
        table.warnings.append(f"{table.source}: {column.title!r} has a channel 0, so its 0 was read as channel 1.")
        first = 0
    return column, [numbers[cell] + 1 - first if cell in numbers else 0 for cell in column.cells]


def named_channel(name: str) -> int | None:
    """The number in a name such as `ch2` or `Channel 2`."""
    cell = _CHANNEL_CELL.fullmatch(name.casefold())
    return int(cell["number"]) if cell and cell["word"] else None


def unread_columns(columns: Sequence[Column], starts: Sequence[float], recording: Column | None) -> list[Column]:
    """Those of the unused columns that may matter: text, and numbers that may tell sessions or channels apart."""

    def matters(column: Column) -> bool:
        if recording and column.is_headed_as_recording and len(column.values) == len(recording.values):
            return False  # the same recordings, spelled another way
        if column.is_text:
            return True
        if len(column.values) < 2:
            return False
        if column.is_headed_as_recording or _SESSION_HEADING.fullmatch(column.name):
            return True
        return recording is None and all(map(is_whole, column.values)) and _restarts_time(column, starts)

    return [column for column in columns if column is not recording and matters(column)]


def _channel_number(value: str) -> int | None:
    cell = _CHANNEL_CELL.fullmatch(value.casefold())
    return int(cell["number"]) if cell else _SIDES.get(value.casefold())


def _holds_channels(column: Column) -> bool:
    values = (value for value in column.values if value.casefold() not in _ANY_CHANNEL)
    if _CHANNEL_HEADING.fullmatch(column.name):
        return all(_channel_number(value) is not None for value in values)
    # Recordings get names like ch1 too.
    if column.is_headed_as_recording:
        return False
    return bool(column.values) and all(named_channel(value) is not None for value in column.values)


def _share_time(column: Column, starts: Sequence[float]) -> bool:
    """Whether the rows of two values cover the same time, as successive parts of one recording would not."""
    spans: dict[str, tuple[float, float]] = {}
    for cell, start in zip(column.cells, starts, strict=True):
        first, last = spans.get(cell, (start, start))
        spans[cell] = min(first, start), max(last, start)
    return any(later[0] < earlier[1] for earlier, later in pairwise(sorted(spans.values())))


def _restarts_time(column: Column, starts: Sequence[float]) -> bool:
    """Whether each value has one block of rows, and the times go back where a block begins."""
    blocks = [list(rows) for _, rows in groupby(range(len(starts)), column.cells.__getitem__)]
    is_in_blocks = len(blocks) == len(column.values) < len(starts)
    return is_in_blocks and any(starts[later[0]] < starts[earlier[-1]] for earlier, later in pairwise(blocks))
