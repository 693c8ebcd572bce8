"""The stretches in which the animals' names are unsure, and when to look at the video to settle each."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet.behaviour.bouts import bouts_of, joined
from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.behaviour.tracking.naming import APART
from usvnet.behaviour.tracking.posterior import OrderPosterior
from usvnet.settings import SURE_IDENTITY

CLOSE, UNSEEN, UNMATCHED, PINS_DISAGREE = "contact", "out of sight", "views not matched", "pins disagree"
_COLUMNS = ["start_s", "end_s", "identity_confidence", "reason", "pin_video_s", "on_the_left"]
_UNCLEAR_STEP, _POSSIBLE_SWAP = 1e-4, 0.02
_ONE_CONTACT_S, _LONG_GAP_S = 1, 0.5


def frame_period_s(time_s: Doubles) -> float:
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0


def possible_swaps(moves: Sequence[Doubles], posterior: OrderPosterior, time_s: Doubles) -> Indices:
    """The first frame of each spell of unclear steps that may have left the names exchanged."""
    is_unclear = np.any([1 - own[:, 0].max(axis=1) > _UNCLEAR_STEP for own in moves], axis=0)
    is_unclear[0] = False
    spells = bouts_of(joined(is_unclear, round(_ONE_CONTACT_S / (frame_period_s(time_s) or 1))))
    firsts = [first for first, stop in spells if posterior.swap_probability(first - 1, stop - 1) > _POSSIBLE_SWAP]
    return np.array(firsts, np.intp)


def out_of_sight(views: Sequence[ViewPoints], time_s: Doubles) -> Flags:
    """The frames that follow a gap, or in which no view shows every animal."""
    is_seen = np.any([view.seen.all(axis=1) for view in views], axis=0)
    return ~is_seen | (np.diff(time_s, prepend=time_s[0]) > _LONG_GAP_S)


def doubt_table(
    view: ViewPoints,
    animals: Sequence[str],
    time_s: Doubles,
    offset_s: float,
    confidence: Doubles,
    swaps: Indices,
    causes: Mapping[str, Flags],
) -> pd.DataFrame:
    """A new row begins at each of the `swaps`, so that one pin settles one row.

    Its reason is the first of the `causes` that holds as the row begins.
    """
    rows, ends_s, clearance = [], time_s + frame_period_s(time_s), np.nan_to_num(view.clearance)
    for start, end in bouts_of(confidence < SURE_IDENTITY):
        cuts = swaps[(swaps > start) & (swaps < end)]
        for first, stop in pairwise([start, *cuts, end]):
            onset = slice(max(first - 1, 0), first + 1)
            reason = next((name for name, holds in causes.items() if holds[onset].any()), CLOSE)
            pin = first + clearance[first:stop].argmax()
            left = animals[int(np.nan_to_num(view.centres_px[pin, :, 0]).argmin())]
            advice = (time_s[pin] - offset_s, left) if clearance[pin] > APART else (np.nan, "")
            end_s = time_s[stop] if stop < len(time_s) else ends_s[-1]
            rows.append((time_s[first], end_s, confidence[first:stop].min(), reason, *advice))
    numbers = {"start_s": 6, "end_s": 6, "identity_confidence": 3, "pin_video_s": 2}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(numbers, float)).round(numbers)
