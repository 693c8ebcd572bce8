"""The hierarchy of behaviours, for animals whose body points and names are known as well as their outlines."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from usvnet.behaviour.images.hierarchy import Hierarchy, Label
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, BODY_POINTS, PAIR_STATES
from usvnet.behaviour.roles import CONTACT, FOLLOWING, KINDS_OF_CONTACT, PINNING, SOLITARY, STILL
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.identified import IdentifiedTracks
from usvnet.behaviour.vectors import length, mean_of_known
from usvnet.settings import SURE_IDENTITY

_ACTOR, _ON_BACK = ANIMAL_STATES.index("actor"), ANIMAL_STATES.index("on_back")
_NO_CONTACT = PAIR_STATES.index("no_contact")
_TRUNK = [BODY_POINTS.index(point) for point in ("nape", "back", "tail_base")]
# No one frame is taken to be surer than this.
_LEAST_CHANCE = 0.01
_SURE_ACTOR = 0.75
# A follower passes the places where its partner was up to this long before, and misses them by this share of its way.
_LONGEST_LAG_S, _OFF_PATH = 1, 0.4


def _log_odds(chances: NDArray) -> NDArray:
    return logit(np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE))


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
        super().__init__(views, period_s, classes, settings)
        self._points, self._animals = np.array(points), tracks.animals
        # View, frame: whether its names are those of the first view.
        self._is_matched = np.array([np.ones(len(self._times), bool), tracks.match_confidence >= SURE_IDENTITY])[
            : len(views)
        ]
        self._centres = self._points["xy_px"][..., _TRUNK, :].mean(axis=3)

    def _named(self, event: str, confidence: float, actor: int | None) -> Label:
        if actor is None:
            return Label(event, confidence)
        return Label(event, confidence, self._animals[actor], self._animals[1 - actor])

    def _by(self, event: str, number: int, blob: int, frame: int) -> Label:
        """The actor is the animal that is nearer to this blob than to the other."""
        gaps = length(self._centres[number, frame] - self._views[number]["xy"][frame, [blob, 1 - blob], None])
        lead = (gaps[1] - gaps[0]) @ [1, -1]
        return self._named(event, 1, int(lead < 0) if self._is_matched[number, frame] and abs(lead) > 0 else None)

    def _kind(self, first: int, stop: int) -> tuple[str, float]:
        records = self._points[:, first:stop]
        weights = records["joined"] & self._together[first:stop]
        if not weights.any():
            return CONTACT, self._together[first:stop].mean()
        logs = np.log(records["pair"] + _LEAST_CHANCE)
        chances = softmax(logs[weights].mean(axis=0) * len(records))
        return PAIR_STATES[chances.argmax()], chances.max()

    def _actor(self, event: str, first: int, stop: int) -> int | None:
        records = self._points[:, first:stop]
        odds = _log_odds(records["state"])
        lead = odds[..., 0, _ACTOR] - odds[..., 1, _ACTOR]
        weights = records["joined"] & self._is_matched[:, first:stop]
        chance = expit(lead[weights].mean()) if weights.any() else 0.5
        return int(chance < 0.5) if max(chance, 1 - chance) >= _SURE_ACTOR else None

    def _contact(self, first: int, stop: int) -> Label:
        if self._classes:
            event, confidence = super()._contact(first, stop)[:2]
        else:
            event, confidence = self._kind(first, stop)
        return self._named(event, confidence, self._actor(event, first, stop) if event in KINDS_OF_CONTACT else None)
