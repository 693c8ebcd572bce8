"""The noses of the real rat clips, in the pixels of their masks, and how far others' answers lie from them."""

import numpy as np
import pandas as pd
from scipy import ndimage

from usvnet.behaviour.blob_labels import EIGHT_CONNECTED
from usvnet.behaviour.images.blobs import measure_blobs
from usvnet.behaviour.images.masks import read_mask

# The masks are squares cut from the cameras' frames, and shrunk.
LEFT_EDGE_PX, SHRINK = {"left": 120, "right": 16}, 1.5
# These show the same two sleepers as 03_0002, and have the same labels.
REPEATS = ("03_0003", "03_0004")
# Model-labelled from the frames: the animals whose label lies on an ear or a back, mostly as the nose is hidden.
_OFF_THE_NOSE = {
    "01_0045": {"left": [2], "right": [2]},
    "01_0787": {"left": [2], "right": [2]},
    "03_0288": {"left": [1, 2], "right": [2]},
    "03_0854": {"left": [1], "right": [1]},
    "07_0942": {"left": [2], "right": [2]},
    "07_1279": {"left": [1], "right": [1]},
} | {clip: {"left": [1], "right": [1]} for clip in ("03_0002", *REPEATS)}


def labelled_frames(data):
    """Clip, view, frame number, the frame, and its two noses."""
    noses = pd.read_csv(data / "rat-array/nose_pixels.csv", dtype={"clip": str})
    for (clip, view, number), rows in noses.groupby(["clip", "view", "frame"]):
        grey, mask = read_mask(data / "rat-array/masks" / clip / view / f"{number}.png")
        xy_px = (rows[["x_px", "y_px"]].to_numpy() - (LEFT_EDGE_PX[view], 0)) / SHRINK
        yield clip, view, number, (0.0, grey, measure_blobs(mask, grey, 0.1)[1]), xy_px


def matched_errors_px(found, labelled):
    """Two noses against two, one-to-one, in the pairing with the smaller sum. One not found is infinitely far."""
    distances = np.nan_to_num(np.linalg.norm(np.asarray(found)[:, None] - labelled, axis=2), nan=1e9)
    errors = min(distances.diagonal(), distances[::-1].diagonal(), key=sum)
    return np.where(errors < 1e9, errors, np.inf)


def extreme_points(mask):
    """The baseline: each blob's point farthest from its centre; for one blob, also the point farthest from that."""
    labels, _ = ndimage.label(mask, EIGHT_CONNECTED)
    blobs = [np.argwhere(labels == 1 + blob)[:, ::-1] for blob in np.argsort(-np.bincount(labels[mask])[1:])[:2]]

    def farthest(pixels, origin):
        return pixels[np.linalg.norm(pixels - origin, axis=1).argmax()]

    points = [farthest(pixels, pixels.mean(axis=0)) for pixels in blobs]
    return points if len(points) == 2 else [points[0], farthest(blobs[0], points[0])]


def real_errors(data, finder):
    """A row for each labelled nose: the errors of the network, of the network on plain masks, and of the baseline."""
    rows = []
    for clip, view, _, (_, grey, mask), xy_px in labelled_frames(data):
        masked, plain = finder.find([(0, grey, mask), (0, mask.astype(np.uint8), mask)])["xy_px"][:, :, 0]
        errors = np.array([matched_errors_px(found, xy_px) for found in (masked, plain, extreme_points(mask))])
        off = _OFF_THE_NOSE.get(clip, {}).get(view, [])
        rows += [(clip, view, animal, animal not in off, *errors[:, animal - 1]) for animal in (1, 2)]
    return pd.DataFrame(rows, columns=["clip", "view", "animal", "is_on_nose", "network", "plain_masks", "baseline"])
