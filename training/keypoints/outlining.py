"""Labelled frames as the network would see them: the outlines are found as in `usvnet behaviour`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from usvnet._util.arrays import Doubles, Flags
from usvnet.behaviour.blob_labels import EIGHT_CONNECTED
from usvnet.behaviour.images.background import Background
from usvnet.behaviour.images.blobs import measure_blobs
from usvnet.behaviour.images.masks import LEAST_BACKGROUND, is_image, numbers_in, read_mask
from usvnet.behaviour.images.video import VideoView
from usvnet.behaviour.keypoints.cutouts import cut_out
from usvnet.behaviour.settings import VideoSettings
from usvnet.errors import InputError, UsageError
from usvnet.training.keypoints.examples import blob_example
from usvnet.training.keypoints.labels import LabelledFrame, LabelledVideo, read_grey

_FEWEST_FOR_MEDIAN, _MOST_FOR_MEDIAN = 8, 60
# In sizes: how far from its outline most of an animal's labels may lie.
_OFF_OUTLINE = 0.15


@dataclass(frozen=True)
class Outlining:
    """Where outlines come from: a segmenter's `masks`, or else the difference from the `background` or the median."""

    settings: VideoSettings
    masks: Path | None = None
    background: Path | None = None


class OutlinedFrame(NamedTuple):
    """`scale` is the width and height of its pixels in those of the labels."""

    labels: LabelledFrame
    grey: NDArray
    mask: Flags
    scale: Doubles


def _from_masks(video: LabelledVideo, masks: Path, is_only_video: bool) -> Iterator[OutlinedFrame]:
    folder = masks if is_only_video and not (masks / video.name).is_dir() else masks / video.name
    if not folder.is_dir():
        raise UsageError(f"{folder}: no such folder. --masks needs a folder of masks for each video, under its name.")
    images = {numbers[-1]: image for image in folder.iterdir() if is_image(image) and (numbers := numbers_in(image))}
    for frame in video.frames:
        if frame.number not in images:
            raise InputError(f"{folder}: has no mask whose name ends in {frame.number}, a frame that is labelled.")
        grey, mask = read_mask(images[frame.number])
        scale = np.divide(frame.picture().shape, mask.shape)[::-1] if frame.picture else np.ones(2)
        yield OutlinedFrame(frame, grey, mask, scale)


def _from_video(path: Path, frames: list[LabelledFrame], outlining: Outlining) -> Iterator[OutlinedFrame]:
    view, numbers = VideoView(path, 0, outlining.background, outlining.settings), count()
    wanted, scale = {frame.number for frame in frames}, np.diff(view.input_pixels(np.array([[0], [1]])), axis=0)[0]
    read = view.frames(lambda _time_s: next(numbers) in wanted)
    for frame in frames:
        if (seen := next(read, None)) is None:
            raise InputError(f"{path}: cannot be read as far as frame {frame.number}, which is labelled.")
        yield OutlinedFrame(frame, seen[1], seen[2], scale)


def _plain_level(grey: NDArray) -> int | None:
    """The grey of a masked frame's background. None for a raw frame."""
    return next((level for level in (0, 255) if (grey == level).mean() > LEAST_BACKGROUND), None)


def _from_pictures(video: LabelledVideo, outlining: Outlining) -> Iterator[OutlinedFrame]:
    pictures = [frame.picture for frame in video.frames if frame.picture]
    first = pictures[0]()
    if (level := _plain_level(first)) is not None and not outlining.background:
        for frame, picture in zip(video.frames, pictures, strict=True):
            yield OutlinedFrame(frame, grey := picture(), grey != level, np.ones(2))
        return
    if len(pictures) < _FEWEST_FOR_MEDIAN and not outlining.background:
        raise InputError(
            f"{video.source}: {len(pictures)} frame(s) of {video.name} are too few to tell the animals from the floor. "
            f"Label {_FEWEST_FOR_MEDIAN} or more, or give --background or --masks."
        )
    size = np.array(first.shape[::-1]) // math.ceil(max(first.shape) / outlining.settings.working_px)

    def shrunk(grey: NDArray, name: object) -> NDArray:
        if grey.shape != first.shape:
            raise InputError(f"{name}: has another size than the first frame of {video.name}.")
        return np.asarray(Image.fromarray(grey).resize(size.tolist(), Image.Resampling.BOX))

    empty = (
        shrunk(read_grey(outlining.background, outlining.background), outlining.background)
        if outlining.background
        else None
    )
    greys = [
        shrunk(picture(), f"{video.source}, frame {frame.number}")
        for frame, picture in zip(video.frames, pictures, strict=True)
    ]
    background = Background(np.array(greys[:: math.ceil(len(greys) / _MOST_FOR_MEDIAN)]), empty, outlining.settings)
    for frame, grey in zip(video.frames, greys, strict=True):
        yield OutlinedFrame(frame, grey, background.segment(0, grey), first.shape[::-1] / size)


def outlined_frames(video: LabelledVideo, outlining: Outlining, is_only_video: bool) -> Iterator[OutlinedFrame]:
    if outlining.masks:
        return _from_masks(video, outlining.masks, is_only_video)
    return _from_video(video.video, video.frames, outlining) if video.video else _from_pictures(video, outlining)


def labelled_blobs(
    frame: OutlinedFrame, points_px: Doubles, n_animals: int, smallest_blob: float
) -> Iterator[tuple[NDArray, float]]:
    """The example of each blob that holds one or two labelled animals, and its cutout's width in the labels' pixels.

    `n_animals` were filmed. If one is neither labelled nor seen apart, any blob might hold it, and none is used.
    """
    labels, n_blobs = ndimage.label(measure_blobs(frame.mask, frame.grey, smallest_blob)[1], EIGHT_CONNECTED)
    points = (points_px[np.isfinite(points_px).any(axis=(1, 2))] + 0.5) / frame.scale - 0.5
    if not n_blobs or max(len(points), n_blobs) < n_animals:
        return
    pixels = [np.argwhere(labels == blob + 1)[:, ::-1] for blob in range(n_blobs)]
    owners = []
    for own in points:
        known = own[np.isfinite(own[:, 0])]
        sizes = [
            np.median(np.linalg.norm(blob[:, None] - known, axis=2).min(axis=0)) / len(blob) ** 0.5 for blob in pixels
        ]
        owners.append(int(np.argmin(sizes)) if min(sizes) < _OFF_OUTLINE else -1)
    for blob in sorted(set(owners) - {-1}):
        if owners.count(blob) <= 2:
            cutout = cut_out(frame.grey, labels == blob + 1)
            yield blob_example(cutout, points[np.equal(owners, blob)]), cutout.side_px * float(frame.scale.mean())
