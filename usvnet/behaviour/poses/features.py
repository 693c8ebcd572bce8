"""What a classifier sees of poses: no place, direction, unit or name, so that it carries over between recordings."""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.poses.motion import body_gap, velocity
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses
from usvnet.behaviour.vectors import dot, length, unit

DISTANCE, MISSING = "distance", "missing"
STEP_S = 0.1
_WINDOWS_S = (0.5, 2, 6)
# No feature is negative, so a tree can set the unknown apart.
_UNKNOWN = -1
_UNKNOWN_SIGNED = -100
_FIRST, _SECOND = "first.", "second."
_OfBoth = tuple[NDArray, NDArray]


def closest_pair(xy: NDArray) -> tuple[NDArray, NDArray]:
    """In each frame, the animals nearest each other; the last such pair while no two are seen."""
    pairs = np.array(list(combinations(range(xy.shape[1]), 2)))
    distances = length(xy[:, pairs[:, 0], CENTRE] - xy[:, pairs[:, 1], CENTRE])
    closest = pd.Series(np.nan_to_num(distances, nan=np.inf).argmin(axis=1)).mask(np.isnan(distances).all(axis=1))
    first, second = pairs[closest.ffill().bfill().fillna(0).to_numpy(int)].T
    return first, second


def _measures(poses: Poses) -> tuple[dict[str, NDArray], dict[str, _OfBoth], dict[str, _OfBoth]]:
    """Of the closest pair: those that the two share, those of each, and those of each that may be negative."""
    xy, measured = poses.xy / poses.body_length, poses.measured
    if xy.shape[1] == 1:
        xy, measured = np.concatenate([xy, xy * np.nan], axis=1), measured.repeat(2, axis=1)

    def rate(points: NDArray) -> NDArray:
        return np.stack([velocity(points[:, animal], poses.fps) for animal in range(xy.shape[1])], axis=1)

    heading, velocities = unit(xy[:, :, NOSE] - xy[:, :, TAIL]), rate(xy[:, :, CENTRE])
    of_each = {
        "speed": length(velocities),
        "forward_speed": np.abs(dot(velocities, heading)),
        "nose_speed": length(rate(xy[:, :, NOSE])),
        "tail_speed": length(rate(xy[:, :, TAIL])),
        "turning": length(rate(heading)),
        "stretch": length(xy[:, :, NOSE] - xy[:, :, TAIL]),
        "bend": 1 - dot(unit(xy[:, :, NOSE] - xy[:, :, CENTRE]), unit(xy[:, :, CENTRE] - xy[:, :, TAIL])),
        MISSING: 1 - measured.mean(axis=2),
    }
    a, b = ((np.arange(len(xy)), animal) for animal in closest_pair(xy))
    first, second = xy[a], xy[b]
    between = second[:, CENTRE] - first[:, CENTRE]
    two_sided = {name: (values[a], values[b]) for name, values in of_each.items()} | {
        "nose_to_tail": (length(first[:, NOSE] - second[:, TAIL]), length(second[:, NOSE] - first[:, TAIL])),
        "nose_to_centre": (length(first[:, NOSE] - second[:, CENTRE]), length(second[:, NOSE] - first[:, CENTRE])),
        "facing": (1 + dot(heading[a], unit(between)), 1 - dot(heading[b], unit(between))),
    }
    columns = {
        DISTANCE: length(between),
        "gap": body_gap(first, second),
        "nose_to_nose": length(first[:, NOSE] - second[:, NOSE]),
        "tail_to_tail": length(first[:, TAIL] - second[:, TAIL]),
        "alignment": 1 + dot(heading[a], heading[b]),
        "relative_speed": length(velocities[a] - velocities[b]),
    }
    signed = {
        "advance": (dot(velocities[a], heading[a]), dot(velocities[b], heading[b])),
        "closing": (dot(velocities[a], unit(between)), -dot(velocities[b], unit(between))),
    }
    return columns, two_sided, signed


def _per_frame(poses: Poses) -> pd.DataFrame:
    columns, two_sided, _ = _measures(poses)
    # The lesser and the greater of the two, which an exchange of names leaves as they are.
    for name, values in two_sided.items():
        columns |= {f"{name}.least": np.fmin(*values), f"{name}.most": np.fmax(*values)}
    return pd.DataFrame(columns)


def pose_features(poses: Poses) -> pd.DataFrame:
    """A row every STEP_S, indexed by frame. A column's name begins with its measure, up to the first full stop."""
    values, step = _per_frame(poses), max(1, poses.frames(STEP_S))
    tables = [values.iloc[::step]]
    for seconds in _WINDOWS_S:
        windows = values.rolling(2 * poses.frames(seconds / 2) + 1, center=True, min_periods=1)
        tables.append(windows.mean().iloc[::step].add_suffix(f".mean_{seconds}s"))
        tables.append(windows.std().iloc[::step].add_suffix(f".sd_{seconds}s"))
    return pd.concat(tables, axis=1).fillna(_UNKNOWN).astype(np.float32)


def directed_features(poses: Poses) -> pd.DataFrame:
    """The rows of `pose_features`, with the measures of the closest pair's first and second animal kept apart."""
    columns, two_sided, signed = _measures(poses)
    for name, values in (two_sided | signed).items():
        columns |= {_FIRST + name: values[0], _SECOND + name: values[1]}
    values, step = pd.DataFrame(columns), max(1, poses.frames(STEP_S))
    means = [
        values.rolling(2 * poses.frames(seconds / 2) + 1, center=True, min_periods=1).mean().add_suffix(f".{seconds}s")
        for seconds in _WINDOWS_S[:2]
    ]
    return pd.concat(means, axis=1).iloc[::step].fillna(_UNKNOWN_SIGNED).astype(np.float32)


def exchanged(directed: pd.DataFrame) -> pd.DataFrame:
    """`directed_features` as they would be with the two animals in the other order."""
    others = [name.replace(*((_FIRST, _SECOND) if name.startswith(_FIRST) else (_SECOND, _FIRST))) for name in directed]
    return directed[others].set_axis(directed.columns, axis=1)
