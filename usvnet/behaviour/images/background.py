"""Finding animals against the floor, for a fixed camera.

The median of frames from all over the video takes in an animal that rests for over half of it. So the median is
mended: from frames in which that animal has left, or else from the floor around it.

A shape that never moves is taken for an animal only if one is missing and no other shape fits. One that never leaves
the picture's edge, or a wall of its own shade, is not found. Each frame is levelled for the lighting. The animals are
what differs from the floor by 45% of their usual contrast, less their tails.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from usvnet.behaviour.blob_labels import EIGHT_CONNECTED, box_around
from usvnet.behaviour.settings import VideoSettings

_SIGNS = {"any": (-1, 1), "dark": (-1,), "light": (1,)}
# Grey levels, and multiples of the camera's noise.
_FAINTEST, _FAINTEST_NOISES = 12, 5
_SHARE_OF_CONTRAST = 0.45
_GHOST_EDGE_RATIO = 1.5
_RIM_PX = 3
# Shares of the picture: its shorter side, and its area.
_WIDEST_ANIMAL = 0.25
_SMALLEST_ANIMAL, _LARGEST_ANIMAL, _MOST_FOREGROUND = 0.0005, 0.15, 0.4
# The median may hold only part of an animal.
_SMALLEST_GHOST = 0.0002
_STIRRED_SHARE, _SELDOM = 0.1, 0.05
_ROUND_ENOUGH = 0.25
_FAINTER_COAT, _CLEARLY, _OFTEN, _LIKE_AREAS = 0.25, 1.5, 0.25, 2
_SHADED_SIDE, _BLUR_PX = 0.4, 2
_TAIL_SIZES = 0.16
_ADAPT_EVERY_S, _ADAPT_RATE = 0.5, 0.2


class _Patch(NamedTuple):
    """A blob within a box that leaves room around it."""

    box: tuple[slice, ...]
    inside: NDArray

    @property
    def area(self) -> int:
        return int(self.inside.sum())

    def grown(self, pixels: int) -> NDArray:
        return ndimage.binary_dilation(self.inside, EIGHT_CONNECTED, pixels)


class _Spot(NamedTuple):
    """A shape in the floor's picture, the grey level around it, and how far its own lies from that."""

    patch: _Patch
    surroundings: float
    depth: float

    def ever_moves(self, frames: NDArray) -> bool:
        """Whether part of it gives way to bare floor now and then, as no object does."""
        levels = np.array([ndimage.uniform_filter(frame[self.patch.box], 3)[self.patch.inside] for frame in frames])
        is_bare = np.abs(levels - self.surroundings) < self.depth / 3
        return (is_bare.sum(axis=0) >= 2).mean() > _STIRRED_SHARE

    def paint_over(self, floor: NDArray) -> None:
        floor[self.patch.box][self.patch.grown(_RIM_PX)] = self.surroundings


def _opened(mask: NDArray, width: int) -> NDArray:
    return ndimage.maximum_filter(ndimage.minimum_filter(mask, width), width)


def _patches(mask: NDArray, smallest: float = _SMALLEST_ANIMAL) -> Iterator[_Patch]:
    labels, _ = ndimage.label(mask, EIGHT_CONNECTED)
    areas, boxes = np.bincount(labels.ravel())[1:] / mask.size, ndimage.find_objects(labels)
    for blob in np.flatnonzero((areas > smallest) & (areas < _LARGEST_ANIMAL)):
        box = tuple(slice(max(0, side.start - 2 * _RIM_PX), side.stop + 2 * _RIM_PX) for side in boxes[blob])
        yield _Patch(box, labels[box] == blob + 1)


def _is_alike(patch: _Patch, area: float) -> bool:
    return 1 / _LIKE_AREAS < patch.area / area < _LIKE_AREAS


def _levelled(grey: NDArray, floor: NDArray) -> NDArray:
    """The frame as it would be under the floor's lighting. Bright pixels tell the gain best."""
    seen, known = grey[::4, ::4], floor[::4, ::4]
    # On an even, dark floor, a white animal that rests in the median would be all that is over the mean.
    bright = known >= min(known.mean(), np.quantile(known, 1 - _LARGEST_ANIMAL))
    gain = np.median((seen[bright] + np.float32(1)) / (known[bright] + 1))
    return grey.astype(np.float32) / gain


def _difference(frame: NDArray, floor: NDArray) -> NDArray:
    return ndimage.uniform_filter(frame - floor, 3)


def _with_shaded_sides(animals: NDArray, is_lighter: NDArray, tail_px: int) -> NDArray:
    """A light animal's belly lies in its own shade. At so low a contrast, blur widens tails and edges."""
    bodies = ndimage.maximum_filter(ndimage.minimum_filter(is_lighter, tail_px + 2 * _BLUR_PX), tail_px + _BLUR_PX)
    labels, count = ndimage.label(animals | bodies)
    return (np.bincount(labels[animals], minlength=count + 1) > 0)[labels]


def _edge_strength(picture: NDArray, patch: _Patch) -> float:
    outline = patch.grown(1) & ~ndimage.binary_erosion(patch.inside)
    return float(ndimage.gaussian_gradient_magnitude(picture[patch.box], 1)[outline].mean())


class Background:
    """The empty arena of one view, against which animals are found.

    Attributes:
        contrast: By how many grey levels an animal's pixel differs from the floor, at least.
        has_fainter_animal: Whether the contrast was lowered to take in the second animal.
        sleepers: Where (x, y) something that never moves was taken for an animal.
    """

    def __init__(self, samples: NDArray, empty: NDArray | None, settings: VideoSettings) -> None:
        """`samples` are frames from all over the video; `empty` is the arena without animals, if it was filmed."""
        self._signs, self._smallest = _SIGNS[settings.coat], settings.smallest_blob
        self._adapted_s = -np.inf
        self.sleepers: list[tuple[int, int]] = []
        self.floor = (np.median(samples, axis=0) if empty is None else empty).astype(np.float32)
        frames = np.array([_levelled(sample, self.floor) for sample in samples])
        if empty is None:
            self.floor = np.median(frames, axis=0)
        noises = [1.48 * np.median(np.abs(_difference(frame, self.floor)[::4, ::4])) for frame in frames]
        self._least_contrast = max(_FAINTEST, _FAINTEST_NOISES * np.median(noises))
        self._has_shaded_sides = settings.contrast is None and 1 in self._signs
        self.contrast = settings.contrast or self._usual_contrast(frames)
        if empty is None:
            self._mend_from(frames)
            self._mend_from_surroundings(frames, settings.contrast)
        found = [self._animals(frame) for frame in frames]
        lower = None if settings.contrast else self._contrast_of_fainter_animal(frames, found)
        self.has_fainter_animal = lower is not None
        if lower is not None:
            self.contrast = lower
            if empty is None:
                self._mend_from(frames)
        area = np.median([animals[0].area for animals in found if animals] or [0])
        # A tail joins blobs that do not touch.
        self._opening_px = max(3, int(_TAIL_SIZES * np.sqrt(area)) | 1)

    def segment(self, time_s: float, grey: NDArray) -> NDArray:
        """Where the animals are. Frames must come in order, as the floor away from them follows slow changes."""
        frame, mask = _levelled(grey, self.floor), np.zeros(grey.shape, bool)
        faintest = self._faintest(1)
        box = box_around(np.abs(frame - self.floor) > faintest, 2 * self._opening_px)
        differs = self._excess(frame, box) > self.contrast
        if faintest < self.contrast and (is_lighter := _difference(frame[box], self.floor[box]) > faintest).any():
            differs = _with_shaded_sides(differs, is_lighter, self._opening_px)
        # Grown back further than it was worn away, or two snouts that touch would be cut off like tails.
        mask[box] = differs & ndimage.maximum_filter(
            ndimage.minimum_filter(differs, self._opening_px), 2 * self._opening_px + 1
        )
        if mask.mean() > _MOST_FOREGROUND:
            return np.zeros_like(mask)
        if time_s - self._adapted_s >= _ADAPT_EVERY_S:
            free = ~ndimage.maximum_filter(mask, 4 * self._opening_px + 1)
            self.floor += _ADAPT_RATE * free * (frame - self.floor)
            self._adapted_s = time_s
        return mask

    def _faintest(self, sign: int) -> float:
        """No shadow is lighter than the floor, so what is lighter needs less contrast to be part of an animal."""
        if sign < 0 or not self._has_shaded_sides:
            return self.contrast
        return min(self.contrast, max(self._least_contrast, _SHADED_SIDE * self.contrast))

    def _excess(self, frame: NDArray, box: tuple[slice, slice] = np.s_[:, :]) -> NDArray:
        difference = _difference(frame[box], self.floor[box])
        if len(self._signs) == 1:
            return self._signs[0] * difference
        # Where a dark animal touches a light one their differences cancel, which would part them.
        spread = ndimage.uniform_filter(np.abs(frame[box] - self.floor[box]), 3)
        return np.where(spread > 1.5 * self.contrast, spread, np.abs(difference))

    def _animals(self, frame: NDArray) -> list[_Patch]:
        patches = sorted(_patches(_opened(self._excess(frame) > self.contrast, 3)), key=lambda patch: -patch.area)
        return [patch for patch in patches if patch.area > self._smallest * patches[0].area]

    def _usual_contrast(self, frames: NDArray) -> float:
        """Under half of what the animals show, which leaves out their shadows; never within the camera's noise."""
        peaks = []
        for frame in frames:
            difference = _difference(frame, self.floor)
            excess = np.max([sign * difference for sign in self._signs], axis=0)
            peaks.append(np.quantile(excess[::2, ::2], 1 - 2 * _SMALLEST_ANIMAL))
        return max(self._least_contrast, _SHARE_OF_CONTRAST * np.quantile(peaks, 0.8))

    def _contrast_of_fainter_animal(self, frames: NDArray, found: list[list[_Patch]]) -> float | None:
        """The plainer animal sets the usual contrast, and may hide a white partner on pale bedding.

        That one is a faint shape of a like size. Unlike a shadow, it is often away from the first.
        """
        faintest, depths = max(self._least_contrast, _FAINTER_COAT * self.contrast), []
        for frame, animals in zip(frames, found, strict=True):
            if not animals or any(_is_alike(other, animals[0].area) for other in animals[1:]):
                continue
            excess = self._excess(frame)
            for patch in _patches(_opened(excess > faintest, 3)):
                if _is_alike(patch, animals[0].area):
                    depth = np.quantile(excess[patch.box][patch.inside], 0.8)
                    if _CLEARLY * faintest < depth < _CLEARLY * self.contrast:
                        depths.append(depth)
                        break
        if len(depths) < _OFTEN * len(frames):
            return None
        return max(self._least_contrast, _SHARE_OF_CONTRAST * np.median(depths))

    def _mend_from(self, frames: NDArray) -> None:
        """Where a difference is outlined in the floor and not in a frame, it is the floor that holds an animal."""
        for frame, sign in product(frames, self._signs):
            difference = _difference(frame, self.floor)
            for patch in _patches(_opened(-sign * difference > self._faintest(sign), 3), _SMALLEST_GHOST):
                if _edge_strength(self.floor, patch) > _GHOST_EDGE_RATIO * _edge_strength(frame, patch):
                    place = patch.grown(_RIM_PX) & (sign * difference[patch.box] < 0)
                    self.floor[patch.box][place] = frame[patch.box][place]

    def _spots(self) -> Iterator[_Spot]:
        """Compact shapes that stand out from the floor."""
        smooth, width = ndimage.gaussian_filter(self.floor, 1.5), int(_WIDEST_ANIMAL * min(self.floor.shape)) | 1
        for sign in self._signs:
            depth = ndimage.white_tophat(sign * smooth, width)
            # Half of the local depth, so that neither a faint spot nor a grainy floor is outlined wrongly.
            cut = np.maximum(self.contrast, ndimage.maximum_filter(depth, width) / 2)
            for patch in _patches(_opened(depth > cut, 5)):
                rim = patch.grown(2 * _RIM_PX) & ~patch.grown(_RIM_PX)
                at_edge = patch.inside[[0, -1]].any() or patch.inside[:, [0, -1]].any()
                thickness = ndimage.distance_transform_edt(patch.inside).max()
                if not at_edge and thickness > _ROUND_ENOUGH * np.sqrt(patch.area):
                    level, surroundings = (np.median(self.floor[patch.box][part]) for part in (patch.inside, rim))
                    if (spot := _Spot(patch, surroundings, sign * (level - surroundings))).depth > self.contrast:
                        yield spot

    def _mend_from_surroundings(self, frames: NDArray, given_contrast: float | None) -> None:
        """Paint over the spots that are animals: those that stir, and one that makes up the pair."""
        spots = list(self._spots())
        deepest = max((spot.depth for spot in spots), default=0)
        stirring: list[_Spot] = []
        unmoved: list[_Spot] = []
        for spot in spots:
            if spot.depth > _SHARE_OF_CONTRAST * deepest:
                (stirring if spot.ever_moves(frames) else unmoved).append(spot)
        for spot in stirring:
            spot.paint_over(self.floor)
        sleepers = self._still_animals_among(unmoved, frames) if unmoved else []
        for spot in sleepers:
            spot.paint_over(self.floor)
            y, x = np.add(ndimage.center_of_mass(spot.patch.inside), [side.start for side in spot.patch.box])
            self.sleepers.append((round(x), round(y)))
        if (stirring or sleepers) and not given_contrast:
            self.contrast = max(self.contrast, _SHARE_OF_CONTRAST * min(spot.depth for spot in stirring + sleepers))

    def _still_animals_among(self, spots: list[_Spot], frames: NDArray) -> list[_Spot]:
        """Only as many as are missing from two animals, and only if there is no doubt which."""
        found = [self._animals(frame) for frame in frames]
        if np.mean([len(animals) >= 2 for animals in found]) > _SELDOM:
            return []
        if np.mean([len(animals) > 0 for animals in found]) < 0.5:
            return spots if len(spots) <= 2 else []
        area = np.median([animals[0].area for animals in found if animals])
        alike = [spot for spot in spots if _is_alike(spot.patch, area)]
        return alike if len(alike) == 1 else []
