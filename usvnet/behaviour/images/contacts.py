"""Telling kinds of contact apart: HOG features, and a cubic SVM for each pair of classes.

An image votes for the class that wins all its pairs. Unlike in ARBUR, the features are of the grey square around the
animals at 96 pixels, so that place and size do not matter. Each image votes alone, as in the paper's formula; ARBUR's
source lets one view's vote carry or silence the other's.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.special import expit

from usvnet.behaviour.video_libraries import video_library

_SIDE_PX, _MARGIN = 96, 1.1
_CELL_PX, _BLOCK_CELLS, _ORIENTATIONS = 8, 2, 9
N_FEATURES = (_SIDE_PX // _CELL_PX - _BLOCK_CELLS + 1) ** 2 * _BLOCK_CELLS**2 * _ORIENTATIONS
_DEGREE = 3


def is_silhouette(grey: NDArray, mask: NDArray) -> bool:
    """Whether the animals are filled with one or two flat values, as a segmenter's plain masks are."""
    return len(np.unique(grey[mask])) <= 2


def hog_features(grey: NDArray, mask: NDArray, silhouettes: bool) -> NDArray:
    """Of the square around the animals, so that neither their place nor their size matters. Of unit length."""
    picture = Image.fromarray(np.where(mask, 255 if silhouettes else np.maximum(grey, 1), 0).astype(np.uint8))
    left, top, right, bottom = picture.getbbox() or (0, 0, 1, 1)
    side = round(_MARGIN * max(right - left, bottom - top))
    x, y = (left + right - side) // 2, (top + bottom - side) // 2
    square = picture.crop((x, y, x + side, y + side)).resize((_SIDE_PX, _SIDE_PX), Image.Resampling.BILINEAR)
    hog = video_library("skimage.feature", "A contact model").hog
    features = hog(np.asarray(square), _ORIENTATIONS, (_CELL_PX, _CELL_PX), (_BLOCK_CELLS, _BLOCK_CELLS))
    return (features / max(np.linalg.norm(features), 1e-9)).astype(np.float32)


def cubic_kernel(first: NDArray, second: NDArray) -> NDArray:
    return (1 + first @ second.T).astype(float) ** _DEGREE


def winners(probabilities: NDArray, n_classes: int) -> tuple[NDArray, NDArray]:
    """The class that wins most of its pairings, and its best probability in them: 0 unless it wins them all.

    `probabilities` has a row per image and a column per pair of classes, for the second of the pair.
    """
    against = np.zeros((len(probabilities), n_classes, n_classes))
    first, second = np.array(list(combinations(range(n_classes), 2))).T
    against[:, second, first], against[:, first, second] = probabilities, 1 - probabilities
    wins = (against > 0.5).sum(axis=2)
    best, rows = (wins + against.mean(axis=2)).argmax(axis=1), np.arange(len(against))
    return best, np.where(wins[rows, best] == n_classes - 1, against[rows, best].max(axis=1), 0)


@dataclass(frozen=True)
class ContactModel:
    """The support vector machines that tell kinds of contact apart.

    `weights` has a row per support vector and a column per pair of classes; with `biases` they give log odds.
    """

    classes: list[str]
    silhouettes: bool
    vectors: NDArray
    weights: NDArray
    biases: NDArray

    def __post_init__(self) -> None:
        n_pairs = len(self.classes) * (len(self.classes) - 1) // 2
        shapes = (self.vectors.shape[1], self.weights.shape, self.biases.shape)
        if shapes != (N_FEATURES, (len(self.vectors), n_pairs), (n_pairs,)):
            raise ValueError("its arrays are inconsistent")

    def classify(self, features: NDArray) -> tuple[NDArray, NDArray]:
        return winners(expit(cubic_kernel(features, self.vectors) @ self.weights + self.biases), len(self.classes))
