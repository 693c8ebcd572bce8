"""The rule for several microphones: each is searched alone, and a call heard on several is reported once.

Averaging the channels instead would cancel a call that reaches two of them in opposite phase, and bury one that
reaches only one.

Calls on different channels are one call if their contours agree, within 3 ms and 2 kHz, for 40% of the time they share.
It is measured on the channel with its fullest, surest contour.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from usvnet.detections import Detections
from usvnet.detectors.base import group_bounds, group_spans

# Sound takes 3 ms to cross a metre.
_DELAY_S = 0.003
_SAME_PITCH_HZ, _SAME_SHARE = 2000, 0.4
_COMPARED_POINTS = 50


def _share_a_contour(found: Detections, kept: int, other: int) -> bool:
    """Whether `other` follows `kept` for a good part of the time they share, or sounds only inside its dropouts."""
    contours = found.contours
    own, theirs = (slice(*contours.offsets[call : call + 2]) for call in (kept, other))
    theirs = slice(theirs.start, theirs.stop, max(1, (theirs.stop - theirs.start) // _COMPARED_POINTS))
    together = np.abs(contours["time_s"][theirs, None] - contours["time_s"][own]) <= _DELAY_S
    alike = together & (np.abs(contours["freq_hz"][theirs, None] - contours["freq_hz"][own]) <= _SAME_PITCH_HZ)
    if together.any():
        return bool(alike.any(axis=1).sum() >= _SAME_SHARE * together.any(axis=1).sum())
    middle_s = (found.calls["start_s"][other] + found.calls["end_s"][other]) / 2
    return bool(found.calls["start_s"][kept] <= middle_s <= found.calls["end_s"][kept])


def _best_views(found: Detections, groups: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Keep the fullest view of each call."""
    start, end, channel = (found.calls[name] for name in ("start_s", "end_s", "channel"))
    # Imported calls are traced on every channel, and say themselves which are the same.
    identity = found.calls.get("identity")
    fullness = found.contours.counts * (found.calls["score"] if identity is None else 1)

    def same(kept: int, other: int) -> bool:
        if identity is not None:
            return bool(identity[kept] == identity[other])
        overlap = start[kept] <= end[other] + _DELAY_S and start[other] <= end[kept] + _DELAY_S
        return bool(channel[kept] != channel[other] and overlap and _share_a_contour(found, kept, other))

    keep = np.zeros(len(found), bool)
    kept_by_group: dict[int, list[int]] = {}
    for call in np.lexsort((channel, -fullness)):
        kept = kept_by_group.setdefault(groups[call], [])
        if not any(same(earlier, call) for earlier in kept):
            kept.append(call)
            keep[call] = True
    return keep


class ChannelMerger:
    """Merges the channels' calls as they arrive, so that a call heard on several is reported once."""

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
