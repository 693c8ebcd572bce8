"""The hierarchy of behaviours, for animals whose body points and names are known as well as their outlines.

A nose that stays within 0.35 sizes of the other animal for 0.4 s touches it, even across a gap between the outlines. A
pinning or pounce goes on through a pause, for up to 10 s after the animals met. A contact's actor needs a probability
of 0.75.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from usvnet.behaviour.bouts import joined, lasting
from usvnet.behaviour.images.hierarchy import Hierarchy, Label
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, BODY_POINTS, PAIR_SHARES, PAIR_STATES
from usvnet.behaviour.roles import (
    CONTACT,
    FOLLOWING,
    KINDS_OF_CONTACT,
    NOSE_CONTACT,
    PINNING,
    POUNCING,
    SOLITARY,
    STILL,
    UNDETECTED,
)
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks
from usvnet.behaviour.vectors import length, nearest_on_segment
from usvnet.settings import SURE_IDENTITY

_ACTOR, _NOSE = ANIMAL_STATES.index("actor"), BODY_POINTS.index("nose")
_TRUNK = [BODY_POINTS.index(point) for point in ("nape", "back", "tail_base")]
_ROUND_THE_BODY = [
    BODY_POINTS.index(point) for point in ("nose", "head", "nape", "back", "tail_base", "hindpaws", "forepaws", "nose")
]
_EVENT_OF_STATE = [SOLITARY if state == "no_contact" else state for state in PAIR_STATES]
# No one frame is taken to be surer than this.
_LEAST_CHANCE = 0.01
_SURE_ACTOR = 0.75
# A network that is less sure of the points has not seen such animals, or such a view.
_SURE_POINTS = 0.25
# A nose that stays within this many sizes of its partner touches it, if only with its whiskers.
_WHISKER_SIZES = 0.35
# The points of fewer frames than this can show neither that, nor a following.
_SHORTEST_S = 0.4
# A follower passes the places where its partner was up to this long before, missing them by this share of its own way.
_LONGEST_LAG_S, _OFF_PATH = 1, 0.4
# Animals that lie on each other for longer without moving are asleep.
_LONGEST_HOLD_S = 10


def _without_pieces(blobs: NDArray, points: NDArray) -> NDArray:
    """If the network finds both animals in one blob, any others are shadows or pieces of them."""
    blobs = blobs.copy()
    blobs["count"][points["joined"]] = 1
    return blobs


def _nose_gaps(xy_px: NDArray) -> NDArray:
    """From each animal's nose to the line round the other's points. `xy_px` ends in animal, point, and x or y."""
    noses, others = xy_px[..., _NOSE, :], xy_px[..., ::-1, :, :]
    sides = (nearest_on_segment(noses, others[..., a, :], others[..., b, :]) for a, b in pairwise(_ROUND_THE_BODY))
    return np.min([length(noses - nearest) for nearest in sides], axis=0)


class NamedHierarchy(Hierarchy):
    """`points` are each view's records of KEYPOINTS, in the pixels of its blobs and the order of the tracks' names."""

    def __init__(
        self,
        views: list[NDArray],
        period_s: float,
        classes: list[str],
        settings: ImageSettings,
        points: list[NDArray],
        tracks: IdentifiedTracks,
    ) -> None:
        super().__init__(list(map(_without_pieces, views, points)), period_s, classes, settings)
        self._points, self._animals = np.array(points), tracks.animals
        # View, frame: the probability that its names are those of the first view.
        self._matched = np.array([np.ones(len(self._times)), tracks.match_confidence][: len(views)])
        self._centres = self._points["xy_px"][..., _TRUNK, :].mean(axis=3)
        self._sizes = np.sqrt([view["area"].sum(axis=1) / 2 for view in views])
        gaps = np.array([_nose_gaps(own["xy_px"]) for own in points])
        # View, frame, animal: whether its nose is at the other.
        self._noses_near = gaps < _WHISKER_SIZES * self._sizes[..., None]
        self._shortest = max(2, round(_SHORTEST_S / period_s))
        self._sniffs = self._sniffing() & (not classes)
        self.apart, self._together = self.apart & ~self._sniffs, self._together | self._sniffs

    def _sniffing(self) -> NDArray:
        """The frames in which a nose stays at the other animal, across a gap between the outlines."""
        is_near = self._noses_near.any(axis=2) & (self._points["confidence"].mean(axis=(2, 3)) >= _SURE_POINTS)
        touch = (is_near | self._points["joined"]).all(axis=0) & (self.apart | self._together)
        return lasting(joined(touch, self._shortest // 2) & self._follows, self._shortest) & self.apart

    def label(self, first: int, stop: int) -> Label:
        label = super().label(first, stop)
        if label.event == STILL:
            return self._holding_down(first, stop) or label
        if label.event in (UNDETECTED, CONTACT, *KINDS_OF_CONTACT, *self._classes):
            return label
        return self._in_path(first, stop) or label

    def _named(self, event: str, confidence: float, actor: int | None) -> Label:
        if actor is None:
            return Label(event, confidence)
        return Label(event, confidence, self._animals[actor], self._animals[1 - actor])

    def _matched_views(self, first: int, stop: int) -> NDArray:
        return self._matched[:, first:stop].mean(axis=1) >= SURE_IDENTITY

    def _by(self, event: str, number: int, blob: int, frame: int) -> Label:
        """The actor is the animal that is nearer to this blob than to the other."""
        gaps = length(self._centres[number, frame] - self._views[number]["xy"][frame, [blob, 1 - blob], None])
        lead = (gaps[1] - gaps[0]) @ [1, -1]
        is_sure = self._matched[number, frame] >= SURE_IDENTITY and abs(lead) > 0
        return self._named(event, 1, int(lead < 0) if is_sure else None)

    def _in_path(self, first: int, stop: int) -> Label | None:
        """Following that the outlines miss: round a curve, or while one animal hides the other.

        To pass through the same places holds in any view, so it needs no cameras.
        """
        lags = np.arange(1, min(first, round(_LONGEST_LAG_S / self._period_s)) + 1)
        lags = lags[np.logical_and.accumulate(self._follows[first - lags + 1])]
        views, duration_s = self._matched_views(first, stop), np.ptp(self._times[first:stop])
        if not len(lags) or stop - first < self._shortest:
            return None
        centres, sizes = self._centres[:, first - lags[-1] : stop][views], self._sizes[views, first:stop].mean(axis=1)
        paths = centres / np.maximum(sizes, 1)[:, None, None, None]
        now = paths[:, lags[-1] :]
        travel = length(now[:, -1] - now[:, 0]).max(axis=0)
        if not (travel > self._settings.follow_sizes_per_s * duration_s).all():
            return None
        misses = np.array([length(now - paths[:, lags[-1] - lag : -lag, ::-1]).mean(axis=(0, 1)) for lag in lags])
        # Animals that walk abreast seem closest with no lag at all.
        follows = (misses.min(axis=0) < _OFF_PATH * travel) & (misses.min(axis=0) < misses[0] / 2)
        return self._named(FOLLOWING, 1, int(follows.argmax())) if follows.sum() == 1 else None

    def _holding_down(self, first: int, stop: int) -> Label | None:
        """A pause in a pinning or a pounce, which began not long ago."""
        if not self._together[first:stop].all() or (held := self._contact(first, stop)).event not in (
            PINNING,
            POUNCING,
        ):
            return None
        earliest = np.searchsorted(self._times, self._times[first] - _LONGEST_HOLD_S)
        return held if self.apart[earliest:first].any() else None

    def _has_sure_points(self, first: int, stop: int) -> bool:
        return bool(self._points["confidence"][:, first:stop].mean(axis=(1, 2, 3)).max() >= _SURE_POINTS)

    def _kind(self, first: int, stop: int) -> tuple[str, float]:
        """A view's frames repeat each other's mistakes, but two views are two opinions."""
        together = self._together[first:stop]
        views = [own["pair"][own["joined"] & together] for own in self._points[:, first:stop]]
        logs = [np.log(chances.mean(axis=0) + _LEAST_CHANCE) for chances in views if len(chances)]
        if logs and self._has_sure_points(first, stop):
            # Each opinion already holds how common the kinds are, which must count only once.
            chances = softmax(np.sum(logs, axis=0) - (len(logs) - 1) * np.log(PAIR_SHARES))
            if chances.max() >= self._settings.min_votes:
                return _EVENT_OF_STATE[chances.argmax()], chances.max()
        return CONTACT, together.mean()

    def _actor(self, first: int, stop: int) -> int | None:
        records = self._points[:, first:stop]
        log_odds = logit(np.clip(records["state"][..., _ACTOR], _LEAST_CHANCE, 1 - _LEAST_CHANCE))
        # The two animals' chances are one piece of evidence, and a view whose names may be exchanged counts for less.
        weights = records["joined"] * np.clip(2 * self._matched[:, first:stop] - 1, 0, 1)
        chance = expit((weights * (log_odds[..., 0] - log_odds[..., 1]) / 2).mean(axis=1).sum())
        return int(chance < 0.5) if max(chance, 1 - chance) >= _SURE_ACTOR else None

    def _contact(self, first: int, stop: int) -> Label:
        if (sniffs := self._sniffs[first:stop]).sum() > self._together[first:stop].sum() / 2:
            near = self._noses_near[self._matched_views(first, stop), first:stop][:, sniffs]
            shares = near.mean(axis=(0, 1))
            return self._named(NOSE_CONTACT, sniffs.mean(), int(shares.argmax()) if np.ptp(shares) >= 0.5 else None)
        event, confidence = super()._contact(first, stop)[:2] if self._classes else self._kind(first, stop)
        has_actor = event in KINDS_OF_CONTACT and self._has_sure_points(first, stop)
        return self._named(event, confidence, self._actor(first, stop) if has_actor else None)
