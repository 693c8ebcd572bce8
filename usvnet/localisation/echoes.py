"""The ways by which sound reaches a microphone after meeting the arena's wall once."""

import numpy as np

from usvnet.cameras.model import Points
from usvnet.localisation.array import MicrophoneArray

N_ECHOES = 2
_WALL_STEPS = 120
# Where a round wall's rays cross, diffraction limits how much they add up.
_MOST_FOCUSING = 2
# An echo from this share of the way or beyond comes from beside the microphone, where it hears least.
_NEAR_MICROPHONE, _NEAR_MICROPHONE_WIDTH = 0.65, 0.1
_NO_ECHO = 1e-4


def _by_round_wall(points_m: Points, microphone_m: Points, radius_m: float) -> Points:
    """Both are relative to the centre. A circle mirrors one point to another in at most four places."""
    angle = np.linspace(0, 2 * np.pi, _WALL_STEPS, endpoint=False)
    wall_m = radius_m * np.column_stack([np.cos(angle), np.sin(angle)])
    before_m = np.hypot(points_m[:, :1] - wall_m[:, 0], points_m[:, 1:] - wall_m[:, 1])
    after_m = np.linalg.norm(wall_m - microphone_m, axis=1) + 1e-6
    cosine = np.sum((wall_m - microphone_m) * wall_m, axis=1) / (after_m * radius_m)
    # By Fermat's principle, sound is mirrored where the length of its path is stationary.
    is_rising = np.roll(before_m + after_m, -1, axis=1) > before_m + after_m
    is_mirror = (is_rising != np.roll(is_rising, 1, axis=1)) & (cosine > 0)
    is_mirror &= is_mirror.cumsum(axis=1) <= 4
    point, at = np.nonzero(is_mirror)
    before_m, length_m = before_m[point, at], before_m[point, at] + after_m[at]
    # The mirror equation, for a ray that meets a concave wall at a slant.
    width = np.abs(1 - 2 * before_m * after_m[at] / (length_m * radius_m * cosine[at]))
    echoes = np.zeros((3, 4, len(points_m)))
    focusing = np.maximum(width, _MOST_FOCUSING**-2) ** -0.5
    echoes[:, is_mirror.cumsum(axis=1)[point, at] - 1, point] = length_m, focusing, before_m / length_m
    return echoes


def _by_flat_walls(points_m: Points, microphone_m: Points, corners_m: Points) -> Points:
    echoes = []
    for (side, axis), wall_m in np.ndenumerate(corners_m):
        inward = 1 - 2 * side
        before_m, after_m = np.abs(points_m[:, axis] - wall_m), (microphone_m[axis] - wall_m) * inward
        length_m = np.hypot(before_m + after_m, points_m[:, 1 - axis] - microphone_m[1 - axis])
        echoes.append([length_m, np.full(len(points_m), after_m > 0), before_m / (before_m + abs(after_m) + 1e-6)])
    return np.swapaxes(echoes, 0, 1)


def wall_echoes(array: MicrophoneArray, points_m: Points) -> Points:
    """The echoes likeliest to be heard from `[points, 2]` places, if the arena's outline is a wall.

    Returns:
        `[3, microphones, N_ECHOES, points]`: the length of the path seen from above; the factor by which the wall's
        curve raises the pressure, near 0 if there is no such echo; and the share of the path before the wall.
    """
    centre_m, by_microphone = np.array(array.arena_centre_m), []
    for microphone_m in array.positions_m[:, :2]:
        if array.arena_radius_m:
            echoes = _by_round_wall(points_m - centre_m, microphone_m - centre_m, array.arena_radius_m)
        else:
            echoes = _by_flat_walls(points_m, microphone_m, array.corners_m)
        echoes[1] = np.maximum(echoes[1], _NO_ECHO)
        strength = echoes[1] / (1 + np.exp((echoes[2] - _NEAR_MICROPHONE) / _NEAR_MICROPHONE_WIDTH))
        by_microphone.append(np.take_along_axis(echoes, np.argsort(-strength, axis=0)[None, :N_ECHOES], axis=1))
    return np.stack(by_microphone, axis=1)
