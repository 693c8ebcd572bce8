"""Which of the tracker's `USV seq` rows belong to which triggered recording."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from usvnet.audio.metadata import time_in_name
from usvnet.errors import InputError
from usvnet.events.table import some_of
from usvnet.events.tracker import SYNC_EVENT, Tracker

log = logging.getLogger("usvnet")

_COUNTER_DIGITS = 7


def _stem(name: str) -> str:
    return re.sub(r"\.(wav|flac)$", "", re.split(r"[/\\]", name.strip())[-1].casefold())


def _counter(stem: str) -> int | None:
    """The recorder's file number: a bare one, the one of seven digits, or else one of five or six.

    A shorter number in a name is an animal's or a cage's, and a longer one a date.
    """
    if re.fullmatch(r"[0-9]+", stem):
        return int(stem)
    numbers = re.findall(r"[0-9]+", stem)
    if padded := [number for number in numbers if len(number) == _COUNTER_DIGITS]:
        return int(padded[0])
    longest = max(numbers, key=len, default="")
    return int(longest) if 4 < len(longest) < _COUNTER_DIGITS else None


def _times_differ(one: str, other: str) -> bool:
    return len({time_in_name(one), time_in_name(other)} - {None}) > 1


def _names_by_file(files: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
    """By the whole name, or else by the counter, since sorting adds to a file's name and a row may hold no more."""
    by_counter, known = defaultdict(list), set(names)
    for name in names:
        by_counter[_counter(name)].append(name)
    found = {}
    for file in files:
        stem = _stem(file)
        alike = by_counter[counter] if (counter := _counter(stem)) is not None else []
        if stem in known:
            found[file] = [stem, *(name for name in alike if name.isdigit() and name != stem)]
        elif alike:
            # The counter starts again whenever the recorder does.
            found[file] = [name for name in alike if not _times_differ(name, stem)] or alike
    return found


def match_triggers(files: Sequence[str], tracker: Tracker) -> pd.DataFrame:
    """One row per wav that the tracker noted: `name, start_s, end_s`, and its `file`, empty if the run lacks it."""
    rows = tracker.triggers.assign(name=tracker.triggers.name.map(_stem))
    claims = defaultdict(list)
    for file, names in _names_by_file(files, rows.name.unique().tolist()).items():
        if len({time_in_name(name) for name in names} - {None}) > 1:
            raise InputError(f"{file}: could be {' or '.join(names)} in {tracker.path}. Restore its full name.")
        for name in names:
            claims[name].append(file)
    owners = {}
    for name, rivals in claims.items():
        best = [file for file in rivals if _stem(file) == name]
        best = best or [file for file in rivals if not _times_differ(_stem(file), name)] or rivals
        if len(best) > 1:
            raise InputError(
                f"{tracker.path}: the {SYNC_EVENT!r} row {name!r} fits {some_of(best)}. "
                "Make a run of the recordings of one microphone and one experiment."
            )
        owners[name] = best[0]
    if doubtful := [file for name, file in owners.items() if _times_differ(_stem(file), name)]:
        log.warning(
            f"{tracker.path}: {some_of(doubtful)} matched by number, but the database notes another date or time. "
            "Check that it is of the same experiment."
        )
    rows["file"] = [owners.get(name, "") for name in rows.name]
    wavs = rows.assign(name=rows.name.where(rows.file == "", rows.file)).groupby(["name", "file"], as_index=False)
    return wavs.agg(start_s=("start_s", "min"), end_s=("end_s", "max"))
