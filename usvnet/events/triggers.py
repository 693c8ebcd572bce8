"""Triggered recordings: which of the tracker's `USV seq` rows belong to each, and calls that two of them share.

A row belongs to the wav of its name, or else to the one with its number. If the recorder's numbers started again, the
time in the name decides.

Two calls are one if they lie within two frames of each other in overlapping wavs, and either their durations agree
within 5 ms or 10%, or the shorter is cut by its wav's edge. The USV toolbox asks for exactly equal durations. It also
rounds each call down to a frame, with constants that put it up to a frame earlier than here.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from usvnet._util.arrays import Flags
from usvnet._util.spans import ranges
from usvnet.audio.metadata import time_in_name
from usvnet.errors import InputError
from usvnet.events.table import some_of
from usvnet.events.tracker import FPS, SYNC_EVENT, Tracker

log = logging.getLogger("usvnet")

_COUNTER_DIGITS = 7
# Each wav is placed to a frame, and the message that places it may be a frame late.
_SLACK_S = 2 / FPS
_SAME_DURATION_S, _SAME_DURATION_SHARE = 0.005, 0.1
_AT_EDGE_S = 0.01
# The duration is measured far better than the place, so it says more about which calls are one.
_DURATION_WEIGHT = 10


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


def find_duplicates(calls: pd.DataFrame, recordings: pd.DataFrame) -> Flags:
    """Mark one of each pair of calls that two recordings share: the one that was cut short, or else the later wav's.

    Args:
        calls: `file, start_s, end_s` on the common clock, sorted by start.
        recordings: `file, start_s, end_s` on that clock.
    """
    start, end, files = calls.start_s.to_numpy(), calls.end_s.to_numpy(), pd.factorize(calls.file)[0]
    wavs = recordings.set_index("file").loc[calls.file]
    wav_start, wav_end, duration = wavs.start_s.to_numpy(), wavs.end_s.to_numpy(), end - start
    is_cut = (start - wav_start < _AT_EDGE_S) | (wav_end - end < _AT_EDGE_S)

    one, other = ranges(np.arange(1, len(calls) + 1), np.searchsorted(start, end + _SLACK_S))
    overlap_s = np.minimum(wav_end[one], wav_end[other]) - np.maximum(wav_start[one], wav_start[other])
    in_both = (files[one] != files[other]) & (overlap_s > _AT_EDGE_S)
    one, other = one[in_both], other[in_both]
    shorter = np.where(duration[one] < duration[other], one, other)
    difference = np.abs(duration[one] - duration[other])
    shift = np.minimum(np.abs(start[one] - start[other]), np.abs(end[one] - end[other]))
    is_alike = difference <= np.maximum(_SAME_DURATION_S, _SAME_DURATION_SHARE * duration[shorter])
    fits = (is_alike | is_cut[shorter]) & (shift <= _SLACK_S)
    copy = np.where(is_cut[shorter], shorter, np.where(wav_start[one] > wav_start[other], one, other))

    is_duplicate, matched = np.zeros(len(calls), dtype=bool), set[tuple[int, int]]()
    for pair in np.flatnonzero(fits)[np.argsort((shift + _DURATION_WEIGHT * difference)[fits], kind="stable")]:
        # A call has at most one copy in each other wav.
        sides = {(one[pair], files[other[pair]]), (other[pair], files[one[pair]])}
        if not sides & matched:
            matched |= sides
            is_duplicate[copy[pair]] = True
    return is_duplicate
