"""Standing in for labels where there are none: the detector's sure calls, and simulated calls planted in the room.

With animals in the room, sounds that score 0.98 or more stay calls, and those from 0.1 up are not learned from. Weights
that lose over 1% of the sure calls are not kept.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from usvnet.audio import recording_in_memory
from usvnet.detectors.net.detector import NetDetector, NetTiling
from usvnet.measure.scoring import Intervals
from usvnet.pipeline.analysis import track_of
from usvnet.settings import NetSettings
from usvnet.training.excerpts import LabExcerpt, detected, frames_in
from usvnet.training.mixing import scene_over

# Any sound with this score may be a call.
POSSIBLE_SCORE = 0.1
# One with this score is taken for a call, and no more than this share of those may be lost.
SURE_SCORE, MOST_SURE_LOST = 0.98, 0.01
# A call's faint start and its echo reach beyond what is found.
_MARGIN_S = np.array([-0.02, 0.03])
_MOST_PLANTED_TILES = 8


def self_labelled(excerpt: LabExcerpt, sure: Intervals, possible: Intervals) -> LabExcerpt:
    """Sure calls stay calls, and nothing that may be one is taken for noise."""
    is_open = frames_in(np.vstack([possible, excerpt.found]) + _MARGIN_S, len(excerpt))
    return replace(excerpt, calls=sure, is_labelled=~is_open | frames_in(sure, len(excerpt)))


def with_planted_calls(
    rng: Generator,
    excerpts: Sequence[LabExcerpt],
    detector: NetDetector,
    settings: NetSettings,
    scene_s: float,
    has_animals: bool,
) -> list[LabExcerpt]:
    """Audio to compare detectors on, whose labels are the planted calls. `detector` is the starting one.

    Where there are animals, what it finds before planting is not scored. Any other find counts as false.
    """
    tiles = [(excerpt, tile) for excerpt in excerpts for tile in NetTiling().tiles(excerpt.track)]
    planted = []
    for index in sorted(rng.permutation(len(tiles))[:_MOST_PLANTED_TILES]):
        excerpt, tile = tiles[index]
        part = excerpt.between(tile.start, tile.stop)
        scene = scene_over(rng, part, settings, scene_s)
        samples = scene.fundamentals + scene.overtones + scene.background
        recording = recording_in_memory(samples / max(np.abs(samples).max(), 1), scene.sample_rate_hz)
        track = track_of(recording, 1, scene.sample_rate_hz)
        calls = np.array([(call.start_s, call.end_s) for call in scene.calls]).reshape(-1, 2)
        test = replace(
            part, track=track, calls=calls, is_labelled=np.ones(len(part), bool), found=detected(detector, track)
        )
        planted.append(test.without(part.found) if has_animals else test)
    return planted
