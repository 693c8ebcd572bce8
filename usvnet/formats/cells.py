"""What one cell of a table says: a number, a clock time, nothing, or a column's name and unit."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

# The unit of a heading such as `Start (mm:ss)`.
CLOCK = "clock"
SECONDS_PER_UNIT = {"": Decimal(1), "s": Decimal(1), "ms": Decimal("0.001"), CLOCK: Decimal(1)}
METRES_PER_UNIT = {"m": 1, "cm": 0.01, "mm": 0.001}
HZ_PER_UNIT = {"": Decimal(1), "hz": Decimal(1), "khz": Decimal(1000)}

_UNIT_SPELLINGS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), "ms"),
    "hz": "hz",
    "khz": "khz",
}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "_", "-"}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' \u2019])\d{3}((?P=group)\d{3})*(?P<fraction>(?!(?P=group))[.,]\d+)?", re.ASCII
)
_CLOCK_TIME = re.compile(
    # A workbook's durations of 24 hours or more come with days.
    r"(?P<minus>-)?((?P<days>\d{1,4}) days?, )?((?P<hours>\d{1,4}):(?=[0-5]?\d:))?"
    r"(?P<minutes>\d{1,5}):(?P<seconds>[0-5]\d([.,]\d+)?)",
    re.ASCII,
)
_CLOCK_UNIT = re.compile(r"(?<=[\W_])(h+:)?(m+|mins?):(s+|secs?)([.,](0+|f+|s+|m+|ms))?\W*$")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"})


class Heading(NamedTuple):
    """A column's name without case, spacing or punctuation, and its unit ("" if it states none)."""

    name: str
    unit: str


def clean(cell: str) -> str:
    """Remove the padding and invisible characters that editors leave around a value."""
    if not cell.isascii() or not cell.isprintable():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE).translate(_LOOKALIKES))
    return cell.strip()


def heading(cell: str) -> Heading:
    """Read ``Begin Time (s)``, ``begin_time_sec`` and R's ``Begin.Time..s.`` all as ``("begintime", "s")``."""
    name, has_clock_unit = _CLOCK_UNIT.subn("", cell.casefold())
    words = re.findall(r"[^\W_]+", name)
    if has_clock_unit:
        return Heading("".join(words), CLOCK)
    unit = _UNIT_SPELLINGS[words.pop()] if words and words[-1] in _UNIT_SPELLINGS else ""
    return Heading("".join(words), unit)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or holds some program's word for that."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number under some convention for decimals and thousands."""
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def clock_seconds(cell: str) -> Decimal | None:
    """The seconds in `mm:ss` or `h:mm:ss`, with or without decimals. None for anything else."""
    if ":" not in cell or not (clock := _CLOCK_TIME.fullmatch(cell)):
        return None
    minutes = (int(clock["days"] or 0) * 24 + int(clock["hours"] or 0)) * 60 + int(clock["minutes"])
    seconds = minutes * 60 + Decimal(clock["seconds"].replace(",", "."))
    return -seconds if clock["minus"] else seconds


def is_clock(cell: str) -> bool:
    return clock_seconds(cell) is not None


def is_time(cell: str) -> bool:
    """Whether the cell is a number or a clock time."""
    return is_number(cell) or is_clock(cell)


def is_whole(cell: str) -> bool:
    """Whether the cell is digits only."""
    return cell.isascii() and cell.isdigit()


def readings(cell: str) -> dict[str, Decimal]:
    """The cell's value under each decimal mark that makes sense of it.

    ``0,5`` has one reading and ``1,234`` two different ones. Decimal keeps the digits exact through a change of unit.
    """
    found = {}
    if _PLAIN.fullmatch(cell):
        value = Decimal(cell.replace(",", "."))
        found = {mark: value for mark, other in (".,", ",.") if other not in cell}
    if grouped := _GROUPED.fullmatch(cell):
        value = Decimal(cell.replace(grouped["group"], "").replace(",", "."))
        marks = grouped["fraction"][0] if grouped["fraction"] else ".,".replace(grouped["group"], "")
        found |= dict.fromkeys(marks, value)
    return found
