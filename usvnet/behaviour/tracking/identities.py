"""Giving names to the animals of one or two views, and keeping them through time.

The evidence is how far each pose moved since it was last seen, how closely the views' rays meet, the coats and the
pins. So one view carries the names while the other has the animals in line. Body size is not used. Without cameras,
RANSAC finds the fundamental matrix from the animals' own movement.
"""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from usvnet._util.arrays import Doubles, Flags, Indices
from usvnet.behaviour.tracking import doubts
from usvnet.behaviour.tracking.continuity import all_orders, follow
from usvnet.behaviour.tracking.identified import IdentifiedTracks, ViewPoints
from usvnet.behaviour.tracking.matching import match_evidence
from usvnet.behaviour.tracking.naming import COATS, Anchor, Naming, coat_evidence, pinned_anchors, starting_anchors
from usvnet.behaviour.tracking.positions import positions_m
from usvnet.behaviour.tracking.posterior import OrderPosterior, transitions
from usvnet.cameras.model import CameraPair
from usvnet.errors import UsageError
from usvnet.settings import SURE_IDENTITY

log = logging.getLogger("usvnet")

MOST_IDENTITIES = 3
# Frames this close together repeat each other's errors, and so count as one piece of evidence.
_INDEPENDENT_S = 0.2
# Log-likelihoods.
_LOOKS, _PINNED = 5, 200
_SURPRISING_PIN = 0.01


def _in_view(by_order: Doubles, view: int) -> Doubles:
    """Evidence on one view's orders, shaped to add to that on both."""
    return by_order[..., None, :] if view else by_order[..., None]


def _pairing_evidence(matches: Doubles) -> Doubles:
    orders = all_orders(matches.shape[1])
    return matches[:, orders[:, None], orders].sum(axis=3)


def _looks_evidence(looks: Sequence[Doubles | None], animal_looks: Indices) -> Doubles | float:
    """`looks` has each view's frame, track and kind of looks; `animal_looks` has each animal's kind."""
    orders = all_orders(len(animal_looks))
    by_view = [(view, own[:, orders, animal_looks].sum(axis=2)) for view, own in enumerate(looks) if own is not None]
    return _LOOKS * sum((_in_view(by_order, view) for view, by_order in by_view), 0.0)


def _with_anchors(evidence: Doubles, anchors: Sequence[Anchor], animals: list[str]) -> Doubles:
    """An anchor's frame has no other evidence, so that `OrderPosterior.expected` is that of the anchor alone."""
    evidence, orders = evidence.copy(), all_orders(len(animals))
    if len(evidence) > len({anchor.row for anchor in anchors}):
        evidence[[anchor.row for anchor in anchors]] = 0
    for row, view, track, animal in anchors:
        evidence[row] += _in_view(_PINNED * (orders[:, animals.index(animal)] == track).astype(float), view)
    return evidence


def _looks_of_animals(posterior: OrderPosterior, anchors: Sequence[Anchor], animals: list[str]) -> Indices:
    """Which kind of looks each name has, by most of the anchors. The posterior's own animals are those kinds."""
    orders, votes = all_orders(len(animals)), np.zeros((len(animals), len(animals)))
    for row, view, track, animal in anchors:
        votes[animals.index(animal)] += orders[posterior.path[row, view]] == track
    return orders[votes[np.arange(len(animals)), orders].sum(axis=1).argmax()]


def _between_clashing_anchors(posterior: OrderPosterior, anchors: Sequence[Anchor]) -> Flags:
    """Either a pin is wrong, or the animals were exchanged at a step that looked clear."""
    clashes = np.zeros(len(posterior.expected), bool)
    for earlier, later in pairwise(sorted({anchor.row for anchor in anchors})):
        clashes[earlier + 1 : later] = posterior.expected[later] < _SURPRISING_PIN
    return clashes


def _confidences(posterior: OrderPosterior, n_animals: int, n_views: int) -> tuple[Doubles, Doubles]:
    """That each name is right, by view, frame and animal; and that the views are rightly paired, by frame."""
    orders, names = all_orders(n_animals), []
    for view in range(n_views):
        agrees = orders == orders[posterior.path[:, view], None]
        names.append(np.einsum("fo,foa->fa", posterior.probability.sum(axis=2 - view), agrees))
    if n_views == 1:
        return np.array(names), np.ones(len(posterior.path))
    # For each state, the second view's track that goes with each of the first's, as one number.
    pairing = (orders[:, np.argsort(orders, axis=1)] @ n_animals ** np.arange(n_animals)).T
    agrees = pairing == pairing[tuple(posterior.path.T)][:, None, None]
    return np.array(names), (posterior.probability * agrees).sum(axis=(1, 2))


def identify(
    views: Sequence[ViewPoints], time_s: Doubles, points: Sequence[str], naming: Naming, cameras: CameraPair | None
) -> IdentifiedTracks:
    """Name the animals of one or two views that hold the same moments, and triangulate them if there are cameras."""
    n_frames, n_animals = views[0].seen.shape
    if n_animals > MOST_IDENTITIES:
        raise UsageError(f"{views[0].name}: has {n_animals} animals, and names are kept for {MOST_IDENTITIES} at most.")
    if cameras and len(views) != len(cameras):
        raise UsageError("--cameras needs two views, in the order of the cameras.")
    animals, orders, unchanged = naming.animals(n_animals), all_orders(n_animals), np.arange(n_animals)
    followed = [follow(view, time_s) for view in views]
    tracked = [view.reordered(own.slots) for view, own in zip(views, followed, strict=True)]
    moves = [transitions(own.steps) for own in followed]
    weight = np.clip(doubts.frame_period_s(time_s) / _INDEPENDENT_S, 1 / max(n_frames - 1, 1), 1)

    evidence = np.zeros((n_frames, len(orders), 1))
    if len(views) > 1:
        evidence = weight * _pairing_evidence(match_evidence(tracked[0], tracked[1], cameras))
    looks = [coat_evidence(view) for view in tracked]
    if naming.tracked_names:
        looks = [np.eye(n_animals)[followed[0].slots] * tracked[0].seen[..., None]]
    has_looks, anchors = any(own is not None for own in looks), pinned_anchors(naming, tracked, time_s)
    if naming.names or not (anchors or has_looks):
        anchors += starting_anchors(tracked[0], animals)
        start_s = time_s[anchors[-1].row] - naming.offset_s
        log.info(f"From left to right in {views[0].name}, {start_s:.2f} s into it, are {' and '.join(animals)}.")
    animal_looks = unchanged
    if has_looks and anchors:
        by_looks = OrderPosterior(moves, evidence + weight * _looks_evidence(looks, unchanged))
        animal_looks = _looks_of_animals(by_looks, anchors, animals)
    elif has_looks:
        animals = naming.tracked_names or list(COATS)
    evidence = evidence + weight * _looks_evidence(looks, animal_looks)
    posterior = OrderPosterior(moves, _with_anchors(evidence, anchors, animals))

    slots = np.array(
        [np.take_along_axis(own.slots, orders[posterior.path[:, at]], 1) for at, own in enumerate(followed)]
    )
    named = [view.reordered(own) for view, own in zip(views, slots, strict=True)]
    by_view, match_confidence = _confidences(posterior, n_animals, len(views))
    # A position in the arena needs both views. Without one, the first view alone says who is who.
    confidence, clashes = by_view.min(axis=0) if cameras else by_view[0], _between_clashing_anchors(posterior, anchors)
    confidence[clashes] = np.minimum(confidence[clashes], 1 / n_animals)
    causes = {
        doubts.PINS_DISAGREE: clashes,
        doubts.UNSEEN: doubts.out_of_sight(views, time_s),
        doubts.UNMATCHED: (match_confidence < SURE_IDENTITY) & (by_view[0].min(axis=1) >= SURE_IDENTITY),
    }
    swaps = doubts.possible_swaps(moves, posterior, time_s)
    table = doubts.doubt_table(named[0], animals, time_s, naming.offset_s, confidence.min(axis=1), swaps, causes)
    xyz_m = positions_m(named, cameras) if cameras else None
    return IdentifiedTracks(animals, list(points), time_s, named, slots, xyz_m, confidence, match_confidence, table)
