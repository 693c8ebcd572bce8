"""The postures of one rat, as ranges of its joints."""

import math

import numpy as np

from usvnet.simulate.rats.body import RatPose

Ranges = dict[str, tuple[float, float]]

_ANY: Ranges = {
    "roll_rad": (-0.15, 0.15),
    "bend_rad": (-1.2, 1.2),
    "twist_rad": (-0.3, 0.3),
    "neck_rad": (-0.1, 0.4),
    "head_yaw_rad": (-0.9, 0.9),
    "head_roll_rad": (-0.35, 0.35),
    "ear_spread_rad": (0.05, 1),
    "ear_turn_rad": (0, 1.2),
    "fore_swing_rad": (0.1, 0.9),
    "fore_reach": (0.7, 1.05),
    "splay_rad": (-0.05, 0.35),
    "gait_rad": (-math.pi, math.pi),
    "stride": (0, 0.4),
    "tail_pitch_rad": (-0.9, 0.3),
    "tail_rise_rad": (-0.6, 1.4),
    "tail_curl_rad": (-3, 3),
}
_UPRIGHT: Ranges = {
    "lift": (0, 0.13),
    "arch_rad": (-0.35, 0.6),
    "bend_rad": (-0.5, 0.5),
    "twist_rad": (-0.7, 0.7),
    "stretch": (0.92, 1.28),
    "head_yaw_rad": (-0.6, 0.6),
    "hind_reach": (1, 1.2),
}
_OVERTURNED: Ranges = {
    "lift": (-0.02, 0.01),
    "stretch": (0.7, 1.05),
    "twist_rad": (-0.9, 0.9),
    "head_pitch_rad": (-0.9, 0.4),
    "fore_swing_rad": (-0.2, 1.3),
    "fore_reach": (0.4, 1),
    "hind_reach": (0.45, 1),
    "splay_rad": (0, 0.7),
    "stride": (0, 0.7),
}
POSTURES: dict[str, Ranges] = {
    "walking": {
        "lift": (0.01, 0.07),
        "pitch_rad": (-0.14, 0.16),
        "arch_rad": (0.4, 1.6),
        "stretch": (0.74, 1.02),
        "neck_rad": (-0.1, 0.9),
        "head_pitch_rad": (-0.4, 0.95),
        "stride": (0.1, 0.7),
    },
    "stretched": {
        "lift": (0, 0.06),
        "pitch_rad": (-0.1, 0.22),
        "arch_rad": (-0.1, 0.8),
        "bend_rad": (-0.8, 0.8),
        "stretch": (0.98, 1.2),
        "head_pitch_rad": (-0.45, 0.7),
        "stride": (0.1, 0.8),
    },
    "hunched": {
        "lift": (-0.02, 0.04),
        "pitch_rad": (-0.12, 0.4),
        "arch_rad": (1.1, 2.3),
        "bend_rad": (-1.5, 1.5),
        "stretch": (0.58, 0.88),
        "neck_rad": (0, 1.2),
        "head_pitch_rad": (-0.4, 1.1),
        "fore_swing_rad": (0.4, 1.3),
    },
    "curled": {
        "lift": (-0.04, 0),
        "roll_rad": (0, 1.1),
        "arch_rad": (1.2, 2.6),
        "bend_rad": (0.4, 2.4),
        "stretch": (0.65, 0.95),
        "neck_rad": (0, 1.2),
        "head_pitch_rad": (-0.7, 0.3),
        "head_yaw_rad": (0, 0.9),
        "fore_reach": (0.3, 0.6),
        "hind_reach": (0.3, 0.6),
    },
    "lying": {
        "lift": (-0.05, 0),
        "pitch_rad": (-0.1, 0.08),
        "roll_rad": (-0.5, 0.5),
        "arch_rad": (0, 1),
        "bend_rad": (-1.8, 1.8),
        "stretch": (0.66, 1.02),
        "neck_rad": (0.1, 1.3),
        "head_pitch_rad": (-0.8, 0.3),
        "fore_reach": (0.4, 0.8),
        "hind_reach": (0.4, 0.8),
    },
    "grooming": {
        "lift": (-0.02, 0.03),
        "pitch_rad": (0.3, 0.95),
        "arch_rad": (1.4, 2.5),
        "bend_rad": (-2, 2),
        "stretch": (0.68, 0.92),
        "head_pitch_rad": (-0.9, 0.2),
        "head_yaw_rad": (-1.2, 1.2),
        "fore_swing_rad": (0.6, 1.4),
        "fore_reach": (0.55, 0.95),
    },
    "half_rearing": {
        "lift": (-0.01, 0.06),
        "pitch_rad": (0.3, 1.1),
        "arch_rad": (0.3, 1.6),
        "stretch": (0.72, 1.05),
        "head_pitch_rad": (-0.6, 0.7),
        "fore_swing_rad": (-0.3, 0.8),
        "fore_reach": (0.45, 0.9),
    },
    "rearing": _UPRIGHT
    | {"pitch_rad": (1, 1.6), "head_pitch_rad": (-1, 0.3), "fore_swing_rad": (-0.7, 0.5), "fore_reach": (0.4, 0.8)},
    "wall_rearing": _UPRIGHT
    | {"pitch_rad": (1.05, 1.55), "head_pitch_rad": (-0.4, 0.5), "fore_swing_rad": (0, 1.2), "fore_reach": (0.5, 1)},
    "on_back": _OVERTURNED | {"pitch_rad": (-0.1, 0.65), "roll_rad": (2.2, math.pi), "arch_rad": (0.1, 2)},
    "on_side": _OVERTURNED | {"pitch_rad": (-0.05, 0.3), "roll_rad": (1.1, 1.9), "arch_rad": (0.3, 2)},
}
_MIRRORED = ("roll_rad", "bend_rad", "twist_rad", "head_yaw_rad")


def posture(name: str, rng: np.random.Generator, x_m: float = 0, y_m: float = 0, heading_rad: float = 0) -> RatPose:
    """A random pose of one of the POSTURES. The middle of each range is likelier than its ends."""
    ranges = _ANY | POSTURES[name]
    shares = rng.beta(1.6, 1.6, len(ranges)).tolist()
    joints = {
        joint: low + share * (high - low) for (joint, (low, high)), share in zip(ranges.items(), shares, strict=True)
    }
    if rng.random() < 0.5:
        joints |= {joint: -joints[joint] for joint in _MIRRORED}
    return RatPose(x_m, y_m, heading_rad, **joints)


def random_posture(rng: np.random.Generator, weights: dict[str, float]) -> RatPose:
    """One of the named postures, as often as its weight says, at the origin and facing along x."""
    limits = np.cumsum(list(weights.values()))
    return posture(list(weights)[np.searchsorted(limits, rng.random() * limits[-1])], rng)


ON_ALL_FOURS: dict[str, float] = {"walking": 4, "stretched": 1.2, "hunched": 3}
ANY_POSTURE = ON_ALL_FOURS | {
    "curled": 0.5,
    "lying": 0.8,
    "grooming": 1.2,
    "half_rearing": 1.3,
    "rearing": 1.2,
    "wall_rearing": 1.3,
    "on_back": 0.1,
    "on_side": 0.15,
}


def is_on_back(pose: RatPose) -> bool:
    return abs(pose.roll_rad) > 2


def is_rearing(pose: RatPose) -> bool:
    return pose.pitch_rad > 0.95
