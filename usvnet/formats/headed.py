"""Tables with a header: Raven, DeepSqueak, VocalMat, USVSEG, MUPET, DAS, UltraVox, Sonotrack, LMT.

The tools differ in what they call their columns, so one reader serves them and plain tables.
Names here are `Heading` names.

A Raven selection counts once however many views it has, and in a table of several files its time is `File Offset`.
VocalMat's range is that of the main component. USVSEG's `maxfreq` is not a range. MUPET's repertoire tables give the
unit's number as the label. Sonotrack's layout (`PF. Min`, `PF. Max`) is known only from another program's reader.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from usvnet.formats.cells import HZ_PER_UNIT, SECONDS_PER_UNIT, is_missing, is_number
from usvnet.formats.columns import FILE_NAMES, Column, channel_column, chosen_column, columns_of
from usvnet.formats.marks import LOWEST_PLAUSIBLE_HZ, Mark, MarkedFile
from usvnet.formats.table import Row, Table
from usvnet.settings import LabelSettings

START_NAMES = ("start", "starttime", "begin", "begintime", "onset", "onsettime", "syllablestarttime", "startoffset")
END_NAMES = ("end", "endtime", "stop", "stoptime", "offset", "offsettime", "syllableendtime")
DURATION_NAMES = ("duration", "deltatime", "calllength")
# The first that a table has filled in is used.
LABEL_NAMES = (
    *("label", "annotation", "patternlabel", "callname", "calltype", "class", "category", "type", "species", "tags"),
    *("name", "repertoireunitrunumber", "shape"),
)
_LABEL_HEADING = re.compile(
    r"(usv|call|syll|syllable|voc|vocal|vocali[sz]ation|sound|manual|final)+"
    r"(sub)?(type|label|class|classification|category|annotation|shape)s?|classification|typeof(call|usv)"
)
# Only pairs count: USVSEG's lone `maxfreq` is the frequency of the loudest frame, not the top of the call.
_BAND_NAMES = (
    ("lowfreq", "highfreq"),
    ("lowfrequency", "highfrequency"),
    ("minfreq", "maxfreq"),
    ("minfrequency", "maxfrequency"),
    ("minimumfrequency", "maximumfrequency"),
    ("minfreqmain", "maxfreqmain"),
    ("pfmin", "pfmax"),
)
_FORMAT_SIGNATURES = {
    "raven": {"selection", "begintime"},
    "deepsqueak": {"accepted", "begintime"},
    "vocalmat": {"namesvocal"},
    "usvseg": {"maxfreq", "maxamp"},
    "mupet": {"syllablestarttime"},
    "ultravox": {"stoptime", "freqatmaxamp"},
    "sonotrack": {"starttime", "pfmin", "pfmax"},
    "lmt": {"vocnumber", "startoffset"},
    "usvnet": {"callid", "file", "start"},
}
# Text that a tool writes for its own use, which nobody needs to be told of.
_OWN_TEXT = {
    "raven": re.compile("view|endfile|endpath|callid"),
    "mupet": re.compile("dataset"),
    "ultravox": re.compile("callname"),
    "usvnet": re.compile("callid|burstid|shape|review|is.+|has.+"),
}
# Excel writes booleans in the user's language.
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "faux", "falso", "onwaar"), False),
}
# Raven rounds `File Offset` more coarsely than `Begin Time`.
_RAVEN_OFFSET_ROUNDING_S = Decimal("0.001")


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, and the unit its heading states."""

    index: int
    unit: str

    def seconds(self, table: Table, row: Row, what: str) -> Decimal:
        """Read this column's cell in one row."""
        return table.seconds(row, self.index, what, self.unit)


def find_header(table: Table, *wanted: Sequence[str]) -> Row | None:
    """Return the first row that has one of each group of names."""
    for row in table.rows:
        # Testing the digits first spares reading every row of a headerless file as headings.
        if sum(not is_number(cell) for cell in row.cells) >= len(wanted):
            names = {heading.name for heading in row.headings}
            if all(names.intersection(group) for group in wanted):
                return row
    return None


def find_times_header(table: Table) -> Row | None:
    """Return the row that names a start, and an end or duration."""
    return find_header(table, START_NAMES, END_NAMES + DURATION_NAMES)


def time_column(table: Table, header: Row, names: Sequence[str]) -> TimeColumn | None:
    """Find the one column of times that has any of `names`."""
    found = [i for i, (name, unit) in enumerate(header.headings) if name in names and unit in SECONDS_PER_UNIT]
    if len(found) > 1:
        both = " and ".join(repr(header[i]) for i in found)
        raise table.error(header, f"the columns {both} mean the same. Delete or rename one.")
    return TimeColumn(found[0], header.headings[found[0]].unit) if found else None


def read_headed(table: Table, header: Row, settings: LabelSettings) -> MarkedFile:
    """Read the rows under a header found by `find_times_header`."""
    format_name = _format_name(header)
    start, end, end_is_duration = _time_columns(table, header)
    if format_name == "das":  # a row without a start, and with no end or 0, only declares a class
        timed = [row for row in table.rows if not is_missing(row[start.index]) or re.search("[1-9]", row[end.index])]
        table = replace(table, rows=timed)
    rows = table.rows_under(header, (start.index, end.index))
    if start.unit != "ms":
        table.check_decimal_commas(rows, min(start.index, end.index), 2)
    table.check_widths(header, rows)
    if not rows:  # no calls, whichever columns were asked for
        return MarkedFile(format_name, [], table.warnings)

    score = table.column(header, ("score", "confidence", "probability"))
    accepted = table.column(header, ("accepted", "accept"))
    channel, channels = _channels(table, header, rows, settings, first=0 if format_name == "das" else 1)
    shifts_s = [Decimal(0)] * len(rows)
    if format_name == "raven":
        file = table.column(header, FILE_NAMES)
        rows, channels = _one_row_per_selection(table, header, rows, channels, (start.index, end.index, file))
        shifts_s = _raven_shifts_s(table, header, rows, start, file)
        if _is_deepsqueak_raven_export(table, header, rows):
            accepted = table.column(header, ("annotation",))
    columns = columns_of(header, rows)
    used = {start.index, end.index, score, accepted, channel}
    label = _label_column(table, header, [column for column in columns if column.index not in used], settings)
    if format_name == "vocalmat" and not all(row[label] for row in rows):
        table.warnings.append(f"{table.source}: rows without a 'Class' count as calls, though some may be noise.")

    marks = []
    bands = _bands(table, header, rows)
    for row, shift_s, (low_hz, high_hz), marked_on in zip(rows, shifts_s, bands, channels, strict=True):
        start_s = start.seconds(table, row, "start time")
        end_s = (
            start_s + end.seconds(table, row, "duration") if end_is_duration else end.seconds(table, row, "end time")
        )
        marks.append(
            Mark(
                table.place(row),
                float(start_s - shift_s),
                float(end_s - shift_s),
                low_hz,
                high_hz,
                label=row[label],
                score=float(table.optional_number(row, score, "score")),
                accepted=accepted is None or _flag(table, row, accepted),
                channels=marked_on,
            )
        )
    own = _OWN_TEXT.get(format_name)
    spare = [
        column
        for column in columns
        if column.index not in {*used, label}
        and (column.is_called(settings.recording_column) or not (own and own.fullmatch(column.name)))
    ]
    named = next((column for column in columns if column.index == label and column.name == "name"), None)
    return MarkedFile(
        format_name,
        marks,
        table.warnings,
        spare,
        named if format_name == "plain" and not settings.label_column else None,
    )


def _label_column(table: Table, header: Row, columns: list[Column], settings: LabelSettings) -> int | None:
    if settings.label_column is not None:
        chosen = chosen_column(columns, settings.label_column, "--label-column", table.source)
        return chosen.index if chosen else None
    columns = [column for column in columns if not column.is_called(settings.recording_column)]
    columns = [column for column in columns if not column.has_media_names]
    known = [column for name in LABEL_NAMES for column in columns if column.heading == (name, "")]
    alike = [column for column in columns if _LABEL_HEADING.fullmatch(column.name)]
    # A shape may be usvnet's own measurement, and a name the call's number, so a lab's call types go before them.
    ranked = sorted([*known, *alike], key=lambda column: column.name in ("name", "shape", "species"))
    label = next((column for column in ranked if column.values), ranked[0] if ranked else None)
    return table.column(header, [label.name], [label.heading.unit]) if label else None


def _channels(
    table: Table, header: Row, rows: list[Row], settings: LabelSettings, first: int
) -> tuple[int | None, list[frozenset[int]]]:
    """The channel column, and the channel of each row that names one."""
    chosen = (settings.label_column, settings.recording_column)
    columns = [column for column in columns_of(header, rows) if not any(map(column.is_called, chosen))]
    column, numbers = channel_column(table, columns, settings.channel_column, first)
    return column.index if column else None, [frozenset({number} - {0}) for number in numbers or [0] * len(rows)]


def _format_name(header: Row) -> str:
    names = {heading.name for heading in header.headings}
    if {("name", ""), ("start", "s"), ("stop", "s")} <= set(header.headings):
        return "das"
    return next((name for name, signature in _FORMAT_SIGNATURES.items() if signature <= names), "plain")


def _time_columns(table: Table, header: Row) -> tuple[TimeColumn, TimeColumn, bool]:
    """Return the start column, the end or duration column, and whether it is the duration."""
    start = time_column(table, header, START_NAMES)
    end = time_column(table, header, END_NAMES)
    last = end or time_column(table, header, DURATION_NAMES)
    if not start or not last:
        raise table.error(header, f"{header} has no start and end times. Name them 'start_s' and 'end_s'.")
    # Tools that give times in seconds often give durations in milliseconds, so a bare `duration` could be either.
    if (not end and not last.unit) or {start.unit, last.unit} == {"", "ms"}:
        bare = header[start.index if last.unit else last.index]
        raise table.error(header, f"the unit of {bare!r} is unclear. Rename it '{bare} (s)' or '{bare} (ms)'.")
    return start, last, end is None


def _bands(table: Table, header: Row, rows: list[Row]) -> list[tuple[float, float]]:
    """Each row's lowest and highest frequency in Hz."""
    pairs = ([table.column(header, (name,), HZ_PER_UNIT) for name in names] for names in _BAND_NAMES)
    columns = next((pair for pair in pairs if None not in pair), [None, None])
    units = ["" if column is None else header.headings[column].unit for column in columns]
    edges = [
        [table.optional_number(row, column, "frequency", large=unit != "khz") * HZ_PER_UNIT[unit] for row in rows]
        for column, unit in zip(columns, units, strict=True)
    ]
    if not any(units) and 0 < max((hz for hz in edges[1] if hz.is_finite()), default=0) < LOWEST_PLAUSIBLE_HZ:
        table.warnings.append(f"{table.place(header)}: {header[columns[1]]!r} has no unit and was read as kHz.")
        edges = [[khz * HZ_PER_UNIT["khz"] for khz in edge] for edge in edges]
    return [(float(low), float(high)) for low, high in zip(*edges, strict=True)]


def _flag(table: Table, row: Row, column: int) -> bool:
    flag = _FLAGS.get(row[column].casefold())
    if flag is None:
        raise table.error(row, f"{row[column]!r} does not say whether the call is accepted. Write 1 or 0.")
    return flag


def _one_row_per_selection(
    table: Table, header: Row, rows: list[Row], channels: list[frozenset[int]], keys: Sequence[int | None]
) -> tuple[list[Row], list[frozenset[int]]]:
    """Raven repeats a selection for each open view and each channel it covers; keep the spectrogram's row."""
    selection, view = table.column(header, ("selection",)), table.column(header, ("view",))
    chosen: dict[object, Row] = {}
    covered: dict[object, frozenset[int]] = {}
    seen: dict[object, list[tuple[str, ...]]] = {}
    for row, marked_on in zip(rows, channels, strict=True):
        same = tuple(row[column] for column in (selection, *keys))
        # Rows of one view and channel that differ elsewhere are different selections, as in tables that were joined.
        alike = seen.setdefault((same, row[view], marked_on), [])
        if row.cells not in alike:
            alike.append(row.cells)
        key = same, alike.index(row.cells)
        covered[key] = covered.get(key, frozenset()) | marked_on
        if key not in chosen or chosen[key][view].casefold().startswith("waveform"):
            chosen[key] = row
    return list(chosen.values()), list(covered.values())


def _raven_shifts_s(
    table: Table, header: Row, rows: list[Row], start: TimeColumn, recording: int | None
) -> list[Decimal]:
    """Where each row's file begins: in a table of several files, Raven's times run on from one into the next."""
    offset = time_column(table, header, ("fileoffset",))
    shifts_s = [
        start.seconds(table, row, "start time") - (offset or start).seconds(table, row, "file offset") for row in rows
    ]
    shifts_s = [shift_s if abs(shift_s) > _RAVEN_OFFSET_ROUNDING_S else Decimal(0) for shift_s in shifts_s]
    is_sequence = any(shifts_s) or len({row[recording] for row in rows}) > 1
    if is_sequence and (offset is None or recording is None):
        raise table.error(
            header,
            "the times run across several files. In Raven, add the measurements 'Begin File' and 'File Offset (s)'.",
        )
    return shifts_s


def _is_deepsqueak_raven_export(table: Table, header: Row, rows: list[Row]) -> bool:
    """DeepSqueak writes a power of 1 throughout, and its accept flag where Raven has the label."""
    power, annotation = table.column(header, ("avgpowerdensitydbfs",)), table.column(header, ("annotation",))
    return bool(rows) and all(_FLAGS.get(row[power]) and row[annotation].casefold() in _FLAGS for row in rows)
