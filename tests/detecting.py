"""Running a detector on samples in memory."""

from functools import cache

import numpy as np
import torch

from usvnet._util.weights import DETECTOR
from usvnet.detections import Detections
from usvnet.detectors.base import Track
from usvnet.detectors.lmt.detector import LmtDetector
from usvnet.detectors.net.checkpoint import load_checkpoint
from usvnet.detectors.net.detector import NetDetector, net_detector
from usvnet.detectors.net.graphs import read_weights
from usvnet.detectors.net.runtime import TorchRuntime, runtime_for
from usvnet.pipeline.jobs import with_checkpoint_defaults
from usvnet.settings import detection_settings

CPU = torch.device("cpu")


def track(samples, rate):
    samples = np.asarray(samples, np.float32)

    def read(start, stop):
        return np.pad(samples[max(start, 0) : stop], (max(-start, 0), max(stop - len(samples), 0)))

    return Track(rate, len(samples), read)


@cache
def shipped():
    return load_checkpoint(DETECTOR.path(None))


@cache
def shipped_runtime(device):
    return runtime_for(read_weights(DETECTOR.path(None)), str(device))


def net(device=CPU, **settings):
    chosen = with_checkpoint_defaults(detection_settings(method="net", **settings))
    return net_detector(chosen, read_weights(DETECTOR.path(None)), str(device))


def in_torch(half=False, **settings):
    """As on a GPU, which takes tiles in batches."""
    runtime = TorchRuntime(shipped().network, CPU, half)
    runtime.likes_batches = True
    return NetDetector(with_checkpoint_defaults(detection_settings(method="net", **settings)), runtime)


def lmt(device=CPU, **settings):
    return LmtDetector(detection_settings(method="lmt", **settings), device)


def find(detector, samples, rate):
    stitcher = detector.stitcher()
    tiles = detector.tiles(track(samples, rate))
    return Detections.concat([stitcher.push(tile, detector.scan([tile])[0]) for tile in tiles])


def intervals(found):
    return np.column_stack([found.calls["start_s"], found.calls["end_s"]])


def assert_same_calls(one, other):
    assert len(one) == len(other)
    for name in one.calls:
        np.testing.assert_allclose(one.calls[name], other.calls[name], rtol=1e-6, err_msg=name)
    for ours, theirs in ((one.contours, other.contours), (one.masks, other.masks)):
        np.testing.assert_array_equal(ours.offsets, theirs.offsets)
        for name in ours.columns:
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, err_msg=name)
