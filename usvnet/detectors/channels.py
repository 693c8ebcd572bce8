"""The rule for several microphones: each is searched alone, and a call heard on several is reported once.

Averaging the channels instead would cancel a call that reaches two of them in opposite phase, and bury one that
reaches only one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from usvnet.detections import Detections
from usvnet.detectors.base import group_bounds, group_spans

# Sound takes 3 ms to cross a metre.
_DELAY_S = 0.003
_SAME_PITCH_HZ = 3000


def _pitch_ranges(found: Detections) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    low, high = np.full(len(found), np.inf), np.full(len(found), -np.inf)
    np.minimum.at(low, found.contours.owners, found.contours["freq_hz"])
    np.maximum.at(high, found.contours.owners, found.contours["freq_hz"])
    return low, high


def _best_views(found: Detections, groups: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Keep the fullest view of each call: the same call overlaps it in time and in pitch on another channel."""
    start, end, channel = (found.calls[name] for name in ("start_s", "end_s", "channel"))
    low, high = _pitch_ranges(found)
    # Imported calls are traced on every channel, and say themselves which are the same.
    identity = found.calls.get("identity")
    fullness = found.contours.counts * (found.calls["score"] if identity is None else 1)

    def same(one: int, other: int) -> bool:
        if identity is not None:
            return bool(identity[one] == identity[other])
        together = start[one] <= end[other] + _DELAY_S and start[other] <= end[one] + _DELAY_S
        alike = low[one] <= high[other] + _SAME_PITCH_HZ and low[other] <= high[one] + _SAME_PITCH_HZ
        return bool(channel[one] != channel[other] and together and alike)

    keep = np.zeros(len(found), bool)
    kept_by_group: dict[int, list[int]] = {}
    for call in np.lexsort((channel, -fullness)):
        kept = kept_by_group.setdefault(groups[call], [])
        if not any(same(call, other) for other in kept):
            kept.append(call)
            keep[call] = True
    return keep


class ChannelMerger:
    def __init__(self) -> None:
        self._held: list[Detections] = []

    def push(self, per_channel: Sequence[Detections], settled_s: float) -> Detections:
        """Take each channel's new calls, given that none still to come starts before `settled_s`."""
        if len(per_channel) == 1:
            return per_channel[0]
        found = Detections.concat([*self._held, *per_channel])
        found = found.take(np.argsort(found.calls["start_s"], kind="stable"))
        groups = group_spans(found.calls["start_s"], found.calls["end_s"], _DELAY_S)
        _, group_end_s = group_bounds(groups, found.calls["start_s"], found.calls["end_s"])
        complete = (group_end_s + _DELAY_S < settled_s)[groups]
        self._held = [found.take(~complete)]
        found = found.take(complete)
        return found.take(_best_views(found, groups[complete]))
