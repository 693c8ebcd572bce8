"""From the network's maps to points."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from usvnet._util.arrays import Floats
from usvnet.behaviour.keypoints.cutouts import N_CELLS

_CELLS = np.arange(N_CELLS, dtype=np.float32) + 0.5
_PEAK_CELLS = 1.2
# Training smears each point over this many cells, so a sure answer has some of its weight that far away.
_SMEAR_CELLS = 0.8
# How far each point of the spine may lie from the next, from the nose to the tail base, in sizes.
_SPINE_STEPS = (0.7, 0.45, 0.75, 0.9)
_UNLINKED = 0.01


def with_mirror_image(maps: Floats, states: Floats) -> tuple[Floats, Floats]:
    """The mean of the answers for some cutouts (`[0]` of the first axis) and for their mirror images (`[1]`).

    The two animals of a blob may have changed places between those.
    """
    mirrored = maps[1, ..., ::-1]
    overlap = (
        np.sqrt(maps[0, :, 1:]).reshape(len(mirrored), 2, -1)
        @ np.sqrt(mirrored[:, 1:]).reshape(len(mirrored), 2, -1).mT
    )
    is_crossed = overlap[:, 0, 1] + overlap[:, 1, 0] > overlap[:, 0, 0] + overlap[:, 1, 1]
    order = np.arange(len(mirrored))[:, None], np.where(is_crossed[:, None], [0, 2, 1], [0, 1, 2])
    return (maps[0] + mirrored[order]) / 2, (states[0] + states[1][order]) / 2


def as_one_body(maps: Floats, sizes: Floats) -> Floats:
    """Weighs each place by its nearness to the neighbouring points, so that a nose and its head are at the same end.

    `sizes` are the square roots of the animals' areas, as shares of the cutout's width.
    """

    def normalised(values: Floats) -> Floats:
        return values / values.sum(axis=(-2, -1), keepdims=True)

    steps = (_CELLS[:, None] - _CELLS) / (N_CELLS * sizes[..., None, None])
    kernels = [np.exp(-0.5 * np.minimum((steps / reach) ** 2, 50)) for reach in _SPINE_STEPS]
    weighed, spine = maps.copy(), range(len(kernels) + 1)
    for points in (spine, spine[::-1]):
        support: Floats = np.ones(1, maps.dtype)
        for point, following in pairwise(points):
            kernel = kernels[min(point, following)]
            support = _UNLINKED + kernel @ normalised(maps[..., point, :, :] * support) @ kernel
            weighed[..., following, :, :] *= support
    return normalised(weighed)


def _squared_distances(x: Floats, y: Floats) -> Floats:
    return (_CELLS - x[..., None, None]) ** 2 + (_CELLS[:, None] - y[..., None, None]) ** 2


def likeliest_points(maps: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """Each map's peak, and the probability within `radius` of it. Lengths are shares of the cutout's width.

    A mean would fall between the head and the rump of an animal that could face either way.
    """
    smooth = ndimage.gaussian_filter(maps, _PEAK_CELLS, mode="constant", radius=2, axes=(-2, -1))
    row, column = np.divmod(smooth.reshape(*maps.shape[:-2], -1).argmax(axis=-1), N_CELLS)
    x, y = _CELLS[column], _CELLS[row]
    for _ in range(2):
        near = maps * np.exp(-0.5 * (_squared_distances(x, y) / _PEAK_CELLS**2).clip(max=50))
        near /= near.sum(axis=(-2, -1), keepdims=True)
        x, y = near.sum(axis=-2) @ _CELLS, near.sum(axis=-1) @ _CELLS
    reach = np.hypot(radius * N_CELLS, _SMEAR_CELLS)[..., None, None]
    within = (reach - np.sqrt(_squared_distances(x, y)) + 0.5).clip(0, 1)
    return np.stack([x, y], axis=-1) / N_CELLS, (maps * within).sum(axis=(-2, -1))
