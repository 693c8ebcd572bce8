"""Nose contact, pouncing and pinning from body points, seen from above or in three dimensions.

Every comparison with a missing point is false, so a contact needs positive evidence.

Distances are in body lengths, and the chest is halfway from the centre to the nose. In nose contact, the nose is within
0.225 of the partner's midline, and 0.2 nearer than its own centre. In pouncing, the chest is within 0.19 of the
partner's trunk, and not the other way round. In pinning the partner is also on its back, which shows in its left and
right points having changed sides. In three dimensions the actor's chest must be the higher.
"""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.bouts import event_table, joined, lasting
from usvnet.behaviour.poses.rules import bout_rows
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses
from usvnet.behaviour.roles import NOSE_CONTACT, PINNING, POUNCING
from usvnet.behaviour.vectors import cross, length, mean_of_known, nearest_on_segment

# In body lengths, from nose to tail base. A rat's trunk has a radius of about an eighth of that.
_TRUNK_RADIUS, _WHISKERS = 0.125, 0.1
_OVER, _HIGHER = 1.5 * _TRUNK_RADIUS, 0.5 * _TRUNK_RADIUS
# Animals that lie side by side have their noses no nearer to each other than their trunks.
_NOSE_LEAD = 0.2
# The chest's place on the way from the centre to the nose.
_CHEST = 0.5
# From above, a left and a right point this close belong to an animal on its side.
_ON_SIDE = 0.3
_SHORTEST_S = 0.2
_SIDE_WORD = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])")


def side_pairs(parts: Sequence[str]) -> NDArray:
    """A row for each left part and its right one, such as left_ear and right_ear, or EarL and EarR."""
    sides: dict[str, dict[str, int]] = {}
    for at, part in enumerate(parts):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[LR])(?=[A-Z][a-z])", "_", part).casefold()
        if side := _SIDE_WORD.search(words):
            sides.setdefault(_SIDE_WORD.sub("", words, 1), {})[side[0][0]] = at
    return np.array([(pair["l"], pair["r"]) for pair in sides.values() if len(pair) == 2], int).reshape(-1, 2)


def lying_on_back(sides: NDArray, heading: NDArray) -> NDArray:
    """Frame, animal: 1 if it lies on its back, 0 if it stands, and NaN if its points cannot tell.

    `sides` are the points of `side_pairs`, by frame and animal. `heading` leads from the tail base to the nose. On its
    back, an animal's left is where its right was. The usual way round is taken from the tracks, which may be mirrored.
    """
    if not sides.size:
        return np.full(sides.shape[:2], np.nan)
    widths = cross(heading[:, :, None], sides[..., 0, :] - sides[..., 1, :])
    usual = pd.DataFrame(widths.reshape(-1, widths.shape[2])).median().replace(0, np.nan).to_numpy()
    uprightness = mean_of_known(np.clip(widths / usual, -1, 1), axis=2)
    return np.where(np.abs(uprightness) > _ON_SIDE, uprightness < 0, np.nan)


def _from_midline(point: NDArray, ends: Sequence[NDArray], axes: slice = slice(None)) -> tuple[NDArray, NDArray]:
    """The distance along `axes` to the line from one end through the centre to the other, and the nearest place."""
    front, back = (nearest_on_segment(point, ends[CENTRE], ends[end], axes) for end in (NOSE, TAIL))
    to_front, to_back = (np.linalg.norm((point - place)[:, axes], axis=1) for place in (front, back))
    return np.fmin(to_front, to_back), np.where(((to_front < to_back) | np.isnan(to_back))[:, None], front, back)


def _chest(body: NDArray) -> NDArray:
    return body[CENTRE] + _CHEST * (body[NOSE] - body[CENTRE])


def _is_over(a: NDArray, b: NDArray) -> NDArray:
    """Whether a's chest and b's trunk are in one place on the floor and, if heights are known, a's is above."""
    gap, under = _from_midline(_chest(a), [_chest(b), b[CENTRE], (b[CENTRE] + 3 * b[TAIL]) / 4], slice(2))
    if a.shape[-1] == 2:
        return gap < _OVER
    is_lying = length(b[NOSE] - b[TAIL]) > np.abs(b[NOSE] - b[TAIL])[:, 2]
    return (gap < _OVER) & is_lying & (_chest(a)[:, 2] - under[:, 2] > _HIGHER)


def contact_flags(actor: NDArray, partner: NDArray, on_back: NDArray) -> dict[str, NDArray]:
    """The frames of each kind of contact.

    Each animal is frame, NOSE or CENTRE or TAIL, and x, y and perhaps the height, in body lengths. `on_back` is as
    `lying_on_back` gives it, for these two. Where it is not known, pouncing cannot be told from pinning.
    """
    a, b = actor.swapaxes(0, 1), partner.swapaxes(0, 1)
    is_over, is_under = _is_over(a, b), _is_over(b, a)
    # From above, nothing says who is on top unless one lies on its back, or only one's chest is over the other.
    is_heap = is_over | is_under
    pins = (is_heap if a.shape[-1] == 2 else is_over) & (on_back[:, 1] == 1) & (on_back[:, 0] != 1)
    pounces = is_over & ~is_under & (on_back == 0).all(axis=1)
    nose_gap, centre_gap = (_from_midline(a[point], list(b))[0] for point in (NOSE, CENTRE))
    touches = (nose_gap < _TRUNK_RADIUS + _WHISKERS) & (centre_gap - nose_gap > _NOSE_LEAD) & ~is_heap
    return {NOSE_CONTACT: touches, POUNCING: pounces, PINNING: pins}


def contact_events(poses: Poses, on_back: NDArray, heights: NDArray | None = None) -> pd.DataFrame:
    """Nose to nose has a row for each animal. `heights` are of the poses' points, in their unit."""
    points = poses.xy if heights is None else np.concatenate([poses.xy, heights[..., None]], axis=-1)
    points, shortest, parts = points / poses.body_length, poses.frames_lasting(_SHORTEST_S), []
    for pair in map(list, permutations(range(len(poses.animals)), 2)):
        confidence, lost = (
            poses.confidence[:, pair].mean(axis=(1, 2)),
            ~(poses.seen[:, pair[0]] & poses.seen[:, pair[1]]),
        )
        roles = {"actor": poses.animals[pair[0]], "partner": poses.animals[pair[1]]}
        for event, flags in contact_flags(points[:, pair[0]], points[:, pair[1]], on_back[:, pair]).items():
            steady = lasting(joined(flags, shortest - 1, lost), shortest)
            parts.append(bout_rows(event, steady, confidence, poses).assign(**roles))
    return event_table(parts)
