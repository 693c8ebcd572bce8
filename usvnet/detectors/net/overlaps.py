"""Parting the calls of two animals that run into each other in time and frequency.

One throat can sound several tones at once, but they move together, or break out above the main one. A second animal's
ridge sets in at or under the first, and goes its own way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Floats, Indices
from usvnet._util.ragged import Columns, Ragged, offsets_of
from usvnet.detectors.net.objects import Objects

# Only objects in which the network suspects an overlap are looked at, and only their clearer ridge points.
_SUSPECT, _RIDGE = 0.15, 0.15
_SAME_RIDGE_HZ, _STEP_HZ, _LONGEST_BREAK_FRAMES, _SHORTEST_FRAMES = 1500, 1800, 3, 8
# Two ridges are two calls if they share so many frames, in which their ratio changes by this share.
_SHARED_FRAMES, _RATIO_CHANGE = 6, 0.05
_HIGHEST_ONSET_RATIO = 1.25
# A step within a call lands near its new pitch. A new call may start this far under the last, and climb as far.
_CLIMB_HZ, _CLIMB_FRAMES = 10_000, 30
# A ridge may take up a call that fell silent this long before.
_RESUME_FRAMES = 10


class _RidgePoints(NamedTuple):
    frame: Indices
    freq_hz: Floats

    def at(self, frame: Indices) -> NDArray[np.float64]:
        return np.interp(frame, self.frame, self.freq_hz)


def _repeats_neighbour(frame: Indices, freq_hz: Floats, belief: Floats) -> NDArray[np.bool_]:
    is_beside = (frame[1:] == frame[:-1]) & (np.abs(freq_hz[1:] - freq_hz[:-1]) < _SAME_RIDGE_HZ)
    repeats = np.zeros(len(frame), bool)
    repeats[1:] = is_beside & (belief[:-1] > belief[1:])
    repeats[:-1] |= is_beside & (belief[1:] > belief[:-1])
    return repeats


def _follow_ridges(frame: list[int], freq_hz: list[float]) -> list[list[int]]:
    """The points of each smooth ridge."""
    ridges: list[list[int]] = []
    slopes: list[float] = []
    oldest = 0
    for point, now in enumerate(frame):
        while oldest < len(ridges) and now - frame[ridges[oldest][-1]] > _LONGEST_BREAK_FRAMES + 1:
            oldest += 1
        chosen, nearest, step_hz = -1, float(_STEP_HZ), 0.0
        for ridge in range(oldest, len(ridges)):
            last = ridges[ridge][-1]
            if 0 < (steps := now - frame[last]) <= _LONGEST_BREAK_FRAMES + 1:
                change_hz = freq_hz[point] - freq_hz[last]
                if (miss := abs(change_hz - steps * slopes[ridge]) / steps**0.5) < nearest:
                    chosen, nearest, step_hz = ridge, miss, change_hz / steps
        if chosen < 0:
            ridges.append([])
            slopes.append(0.0)
        ridges[chosen].append(point)
        slopes[chosen] += 0.3 * (step_hz - slopes[chosen])
    return ridges


def _ridges(spots: Columns, spot: Indices) -> list[_RidgePoints]:
    """Sorted by start."""
    spot = spot[spots["ridge"][spot] >= _RIDGE]
    spot = spot[~_repeats_neighbour(spots["frame"][spot], spots["freq_hz"][spot], spots["ridge"][spot])]
    frame, freq_hz = spots["frame"][spot], spots["freq_hz"][spot]
    ridges = _follow_ridges(frame.tolist(), freq_hz.tolist())
    return [_RidgePoints(frame[points], freq_hz[points]) for points in ridges if len(points) >= _SHORTEST_FRAMES]


def _shared(earlier: _RidgePoints, later: _RidgePoints) -> Indices:
    return later.frame[later.frame <= earlier.frame[-1]]


def _is_second_animal(earlier: _RidgePoints, later: _RidgePoints) -> bool:
    if len(shared := _shared(earlier, later)) < _SHARED_FRAMES:
        drop_hz = earlier.at(later.frame[0]) - later.freq_hz[0]
        rise_hz = later.at(later.frame[0] + _CLIMB_FRAMES) - later.freq_hz[0]
        return bool(min(drop_hz, rise_hz) >= _CLIMB_HZ)
    ratio = later.at(shared) / earlier.at(shared)
    return bool(ratio[0] <= _HIGHEST_ONSET_RATIO and np.ptp(np.log(ratio)) >= _RATIO_CHANGE)


def _voices(ridges: list[_RidgePoints]) -> list[list[_RidgePoints]]:
    """Each voice's ridges, the one that ends last at the end."""
    voices: list[list[_RidgePoints]] = []
    for ridge in ridges:
        start = ridge.frame[0]
        near = [voice for voice in voices if voice[-1].frame[-1] + _RESUME_FRAMES >= start] or voices[-1:]
        near = [voice for voice in near if not _is_second_animal(voice[-1], ridge)]
        if not near:
            voices.append([ridge])
            continue
        free = [voice for voice in near if len(_shared(voice[-1], ridge)) < _SHARED_FRAMES] or near
        voice = min(free, key=lambda voice: abs(voice[-1].at(start) - ridge.freq_hz[0]))
        voice.insert(len(voice) if ridge.frame[-1] > voice[-1].frame[-1] else -1, ridge)
    return voices


def _parted(spots: Columns, spot: Indices) -> list[tuple[int, int, Indices]]:
    """The first and last frame and the spots of each call in an object. Empty if it is one call."""
    if len(voices := _voices(_ridges(spots, spot))) < 2:
        return []
    frame = spots["frame"][spot]
    firsts = np.array([min(ridge.frame[0] for ridge in voice) for voice in voices])
    lasts = np.array([voice[-1].frame[-1] for voice in voices])
    # Every call rings on for as long as the last one does.
    firsts[0], lasts = frame[0], lasts + frame[-1] - lasts.max()
    distance_hz = np.full((len(voices), len(spot)), np.inf)
    for own, voice, first, last in zip(distance_hz, voices, firsts, lasts, strict=True):
        for ridge in voice:
            outside = np.maximum(np.maximum(ridge.frame[0] - frame, frame - ridge.frame[-1]), 0)
            np.minimum(own, np.abs(spots["freq_hz"][spot] - ridge.at(frame)) + _STEP_HZ * outside, out=own)
        own[(frame < first) | (frame > last)] = np.inf
    owners, is_owned = distance_hz.argmin(axis=0), np.isfinite(distance_hz).any(axis=0)
    calls = [(firsts[index], lasts[index], spot[is_owned & (owners == index)]) for index in range(len(voices))]
    return [call for call in calls if len(call[2])]


def part_overlaps(spots: Columns, objects: Objects) -> tuple[Objects, Indices]:
    """The calls sorted by start, and the object that each came from."""
    suspects = np.unique(objects.members.owners[spots["overlap"][objects.members["spot"]] >= _SUSPECT])
    parts = {index: calls for index in suspects.tolist() if (calls := _parted(spots, objects.spots_of(index)))}
    if not parts:
        order = np.argsort(objects.first, kind="stable")
        return objects.take(order), order
    placed = [
        (*call, index)
        for index in range(len(objects))
        for call in parts.get(index) or [(objects.first[index], objects.last[index], objects.spots_of(index))]
    ]
    first, last, spot, origins = zip(*sorted(placed, key=lambda call: call[0]), strict=True)
    members = Ragged(offsets_of(np.array(list(map(len, spot)))), {"spot": np.concatenate(spot)})
    return Objects(np.array(first), np.array(last), members), np.array(origins)
