"""Parting the calls of two animals that run into each other in time and frequency."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from usvnet.detectors.base import group_bounds, group_spans
from usvnet.detectors.net.layout import Floats
from usvnet.detectors.net.objects import Indices, Objects
from usvnet.detectors.net.tracing import ridge_paths
from usvnet.ragged import Columns, Ragged, offsets_of

# An overlap lasts while its probability is over the first value, and must reach the second.
_EDGE, _SURE = 0.25, 0.5
_SHORTEST_FRAMES, _LARGEST_STEP_FRAMES = 4, 9
_APART_HZ, _JUMP_HZ, _JUMP_MARGIN_FRAMES = 2500, 6000, 4
# A call inside another shows a ridge of its own in this share of its frames. An echo that overlaps does not.
_RIDGE_SHARE = 0.4


class _Call(NamedTuple):
    first: int
    last: int
    spot: Indices


def _as_objects(calls: list[_Call]) -> Objects:
    first, last, spot = zip(*calls, strict=True)
    members = Ragged(offsets_of(np.array(list(map(len, spot)))), {"spot": np.concatenate(spot)})
    return Objects(np.array(first), np.array(last), members)


def _overlaps(spots: Columns, spot: Indices) -> Iterator[tuple[int, int]]:
    spot = spot[spots["overlap"][spot] >= _EDGE]
    frame = spots["frame"][spot]
    runs = group_spans(frame, frame, _LARGEST_STEP_FRAMES)
    for run, (first, last) in enumerate(zip(*group_bounds(runs, frame, frame), strict=True)):
        if last - first + 1 >= _SHORTEST_FRAMES and spots["overlap"][spot[runs == run]].max() >= _SURE:
            yield first, last


def _parted(spots: Columns, call: _Call, first: int, last: int) -> tuple[_Call, _Call] | None:
    """The call that ends with this overlap, and the one that goes on."""
    frame, freq_hz = spots["frame"], spots["freq_hz"]
    main = ridge_paths(spots, _as_objects([call]))["spot"]
    shared = call.spot[(frame[call.spot] >= first) & (frame[call.spot] <= last)]
    if not len(main) or not len(shared):
        return None

    def off(path: Indices) -> Floats:
        return np.abs(freq_hz[shared] - np.interp(frame[shared], frame[path], freq_hz[path]))

    other = ridge_paths(spots, _as_objects([_Call(first, last, shared[off(main) > _APART_HZ])]))["spot"]
    is_main = off(main) <= (off(other) if len(other) else _APART_HZ)
    near = main[(frame[main] >= first - _JUMP_MARGIN_FRAMES) & (frame[main] <= last + _JUMP_MARGIN_FRAMES)]
    steps_hz = np.abs(np.diff(freq_hz[near]))
    jumps = len(steps_hz) > 0 and steps_hz.max() > _JUMP_HZ
    before, after = call.spot[frame[call.spot] < first], call.spot[frame[call.spot] > last]
    if not jumps and len(other) >= _RIDGE_SHARE * (last - first + 1):
        inner = _Call(first, last, shared[~is_main])
        return inner, _Call(call.first, call.last, np.concatenate([before, shared[is_main], after]))
    # The main ridge follows the earlier call up to its jump, and the later one from there.
    is_earlier = is_main == (frame[shared] <= (frame[near[steps_hz.argmax()]] if jumps else (first + last) // 2))
    earlier = _Call(call.first, last, np.concatenate([before, shared[is_earlier]]))
    return earlier, _Call(first, call.last, np.concatenate([shared[~is_earlier], after]))


def part_overlaps(spots: Columns, objects: Objects) -> tuple[Objects, Indices]:
    """The calls sorted by start, and the object that each came from."""
    is_sure = spots["overlap"][objects.members["spot"]] >= _SURE
    if not is_sure.any():
        return objects, np.arange(len(objects))
    calls: list[_Call] = []
    origins: list[int] = []
    for index, has_overlap in enumerate(np.bincount(objects.members.owners, is_sure) > 0):
        rest = _Call(objects.first[index], objects.last[index], objects.spots_of(index))
        for first, last in list(_overlaps(spots, rest.spot)) if has_overlap else []:
            if (two := _parted(spots, rest, first, last)) and all(len(call.spot) for call in two):
                calls.append(two[0])
                rest = two[1]
        calls.append(rest)
        origins += [index] * (len(calls) - len(origins))
    order = np.argsort([call.first for call in calls], kind="stable")
    return _as_objects(calls).take(order), np.array(origins)[order]
