"""Finding the animals' points in frames."""

import math
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Flags, Floats
from usvnet._util.weights import KEYPOINT_WEIGHTS
from usvnet.behaviour.blob_labels import numbered_blobs
from usvnet.behaviour.keypoints.cutouts import SIDE_PX, Cutout, cut_out, network_input
from usvnet.behaviour.keypoints.decoding import as_one_body, likeliest_points, with_mirror_image
from usvnet.behaviour.keypoints.layout import BODY_POINTS, KEYPOINTS, PAIR_STATES
from usvnet.behaviour.views import Frame, View
from usvnet.detectors.devices import DeviceRequest, DeviceTest, choose_device, using

if TYPE_CHECKING:
    import torch

    from usvnet.behaviour.keypoints.network import KeypointNetwork

# A head's radius, as a share of the square root of an animal's area.
NEAR_SIZES = 0.2
# A lone blob mostly holds both animals, so a small chance of that is enough.
_MAY_BE_TWO = 0.05
# Beside a blob that is surely two animals, one under this share of its area is a shadow or a piece of them.
_SURELY_TWO, _PIECE = 0.97, 0.25
_CUTOUTS_ON_CPU, _CUTOUTS_ON_GPU = 8, 256
_TRUNK = [BODY_POINTS.index("nape"), BODY_POINTS.index("back")]


class BlobAnswers(NamedTuple):
    """The network's answers for some blobs, or for one. See `KeypointLogits` for the three animals.

    Attributes:
        xy: `[blobs, 3, points, 2]`, in shares of the cutout's width.
        two: The probability that a blob is two animals.
    """

    xy: Floats
    confidence: Floats
    states: Floats
    two: Floats
    pair: Floats


def _probabilities(network: "KeypointNetwork", device: "torch.device", inputs: Floats) -> list[Floats]:
    import torch

    with using(device):
        maps, states, pair, _ = network(torch.from_numpy(inputs).to(device))
        maps = maps.flatten(3).softmax(dim=3).reshape(maps.shape)
        answers = maps, states.sigmoid(), pair[:, 0].sigmoid(), pair[:, 1:].softmax(dim=1)
        return [values.cpu().numpy() for values in answers]


def _known_answer(device: "torch.device", checkpoint: Path) -> list[Floats]:
    from usvnet.behaviour.keypoints.checkpoint import load_keypoint_network

    y, x = np.indices((SIDE_PX, SIDE_PX))
    pixels = cut_out(x + 2 * y, np.hypot(x - 45, 2 * y - x - 50) < 40).pixels
    return _probabilities(load_keypoint_network(checkpoint).for_inference(device), device, network_input(pixels[None]))


def answer_blobs(network: "KeypointNetwork", device: "torch.device", pixels: NDArray[np.uint8]) -> BlobAnswers:
    """For the stacked pixels of one or more cutouts. Each is also shown mirrored, which evens out mistakes."""
    parts, step = [], _CUTOUTS_ON_CPU if device.type == "cpu" else _CUTOUTS_ON_GPU
    for start in range(0, len(pixels), step):
        inputs = network_input(pixels[start : start + step])
        both = _probabilities(network, device, np.concatenate([inputs, inputs[..., ::-1]]))
        maps, states, two, pair = (values.reshape(2, len(inputs), *values.shape[1:]) for values in both)
        maps, states = with_mirror_image(maps, states)
        sizes = np.sqrt(inputs[:, 0].mean(axis=(1, 2))[:, None] / np.array([1, 2, 2], np.float32))
        xy, confidence = likeliest_points(as_one_body(maps, sizes), NEAR_SIZES * sizes[..., None])
        parts.append((xy, confidence, states, two.mean(axis=0), pair.mean(axis=0)))
    return BlobAnswers(*map(np.concatenate, zip(*parts, strict=True)))


class _CutBlob(NamedTuple):
    cutout: Cutout
    area: int


def _largest_blobs(grey: NDArray, mask: Flags) -> list[_CutBlob]:
    (labels, areas, boxes), blobs = numbered_blobs(mask), []
    for blob in np.argsort(-areas, kind="stable")[:2]:
        rows, columns = box = boxes[blob]
        blobs.append(_CutBlob(cut_out(grey[box], labels[box] == blob + 1, (columns.start, rows.start)), areas[blob]))
    return blobs


def _shade(grey: NDArray, mask: Flags, xy_px: Floats, reach_px: int) -> float:
    boxes = [
        np.s_[max(y - reach_px, 0) : y + reach_px + 1, max(x - reach_px, 0) : x + reach_px + 1]
        for x, y in xy_px.round().astype(int)
    ]
    levels = np.concatenate([grey[box][mask[box]] for box in boxes])
    return float(np.median(levels)) if len(levels) else math.nan


def _record(frame: Frame, blobs: list[_CutBlob], answers: list[BlobAnswers]) -> NDArray:
    record, (time_s, grey, mask) = np.zeros((), KEYPOINTS), frame
    record["time_s"], record["xy_px"], record["shade"] = time_s, np.nan, np.nan
    record["pair"][PAIR_STATES.index("no_contact")] = 1
    if len(blobs) == 2:
        record["joined"] = answers[0].two > _SURELY_TWO and blobs[1].area < _PIECE * blobs[0].area
    elif blobs:
        record["joined"] = answers[0].two > _MAY_BE_TWO
    for slot, (at, animal) in enumerate(
        [(0, 1), (0, 2)] if record["joined"] else [(at, 0) for at in range(len(blobs))]
    ):
        xy_px = blobs[at].cutout.to_frame(answers[at].xy[animal]).clip(0, np.array(mask.shape[::-1]) - 1)
        record["xy_px"][slot], record["state"][slot] = xy_px, answers[at].states[animal]
        record["confidence"][slot] = answers[at].confidence[animal]
        record["shade"][slot] = _shade(grey, mask, xy_px[_TRUNK], math.ceil(0.15 * math.sqrt(blobs[at].area)))
    if record["joined"]:
        record["pair"] = answers[0].pair
        # Were the blob one animal, the one that is less like that would not be there.
        unlike = np.linalg.norm(answers[0].xy[1:] - answers[0].xy[0], axis=2).sum(axis=1).argmax()
        record["confidence"][unlike] *= answers[0].two
    return record


class KeypointFinder:
    """The keypoint network on a device. Without a `checkpoint`, it has the shipped weights."""

    def __init__(self, checkpoint: Path | None = None, device: DeviceRequest = "auto") -> None:
        from usvnet.behaviour.keypoints.checkpoint import load_keypoint_network

        self.checkpoint = KEYPOINT_WEIGHTS.path(checkpoint)
        network = load_keypoint_network(self.checkpoint)
        self._device = choose_device(device, DeviceTest("finding keypoints", _known_answer, (self.checkpoint,)))
        self._network = network.for_inference(self._device)

    def find(self, frames: Sequence[Frame]) -> NDArray:
        """A record of KEYPOINTS for each frame, in its own pixels. Its two largest blobs are the animals."""
        blobs = [_largest_blobs(grey, mask) for _, grey, mask in frames]
        pixels = np.array([blob.cutout.pixels for blob in chain(*blobs)])
        fields = answer_blobs(self._network, self._device, pixels) if len(pixels) else ()
        answers = (BlobAnswers(*values) for values in zip(*fields, strict=True))
        records = [_record(frame, own, [next(answers) for _ in own]) for frame, own in zip(frames, blobs, strict=True)]
        return np.array(records, KEYPOINTS)


def in_input_pixels(records: NDArray, view: View) -> NDArray:
    """With the frames' numbers, and in the pixels of the view's files: a video's frames were shrunk and cut."""
    records = records.copy()
    records["frame"], records["xy_px"] = view.frame_numbers(records["time_s"]), view.input_pixels(records["xy_px"])
    return records
