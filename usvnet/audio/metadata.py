"""What recorders note about a recording, inside the file and in its name."""

import re
from datetime import datetime

_NAME_TIMES = (
    # Avisoft RECORDER: T2019-09-03_09-53-10_0000010
    re.compile(r"(?<!\d)((?:19|20)\d\d)-(\d\d)-(\d\d)_(\d\d)-(\d\d)-(\d\d)(?!\d)"),
    # AudioMoth: 20240903_202615. Only as the whole name: in mouse_20240903_000012 the last part is a counter.
    re.compile(r"^(20\d\d)(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)T?$"),
)
_AUDIOMOTH_TRIGGERED = re.compile(r"(?<!\d)\d{8}_\d{6}T$")


def parse_guano(content: bytes) -> dict[str, str]:
    """Return the non-empty fields of a GUANO chunk, with keys in lower case."""
    lines = content.decode("utf-8-sig", "replace").replace("\0", "").split("\n")
    fields = (line.partition(":") for line in lines)
    return {key.strip().lower(): value.strip() for key, _, value in fields if value.strip()}


def parse_guano_time(text: str) -> datetime | None:
    """Return the time a GUANO `Timestamp` gives, or None if it gives none."""
    if len(text) <= len("2019-09-03"):  # A date alone would pass for midnight.
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def parse_d500x_time(content: bytes) -> datetime | None:
    """Return the time a Pettersson D500X wrote as `yymmdd HH:MM:SS`."""
    try:
        return datetime.strptime(content.decode("ascii"), "%y%m%d %H:%M:%S")
    except ValueError:
        return None


def time_in_name(stem: str) -> datetime | None:
    """Return the time in a file's name, if it holds exactly one.

    Forms with a two-digit year are left alone: 250430 may be a day in 2025 or in 2030, or a counter.
    """
    found = {fields for pattern in _NAME_TIMES for fields in pattern.findall(stem)}
    if len(found) != 1:
        return None
    year, month, day, hour, minute, second = map(int, found.pop())
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def has_silences_cut(stem: str) -> bool:
    """Tell whether a name is that of an amplitude-triggered AudioMoth recording."""
    return _AUDIOMOTH_TRIGGERED.search(stem) is not None
