"""What the keypoint network finds in one frame."""

import numpy as np

BODY_POINTS = ("nose", "head", "nape", "back", "tail_base", "forepaws", "hindpaws")
# The actor pins, pounces or touches with its nose.
ANIMAL_STATES = ("actor", "on_back", "rearing")
# `no_contact` includes animals that only pass in front of each other, and `contact` is any other kind than the three.
PAIR_STATES = ("no_contact", "contact", "nose_contact", "pouncing", "pinning")
# How common each is among the rendered pairs, which the network's probabilities take for granted.
PAIR_SHARES = (0.22, 0.23, 0.27, 0.13, 0.15)

# The two animals come in no particular order. One that is not seen has NaN for its points.
KEYPOINTS = np.dtype(
    [
        ("time_s", "f8"),
        ("frame", "i8"),
        ("xy_px", "f4", (2, len(BODY_POINTS), 2)),
        # The chance that a point is within about a head's radius of the true one.
        ("confidence", "f4", (2, len(BODY_POINTS))),
        ("state", "f4", (2, len(ANIMAL_STATES))),
        ("pair", "f4", len(PAIR_STATES)),
        # The grey level of each trunk.
        ("shade", "f4", 2),
        # Whether both animals came from one blob.
        ("joined", "?"),
    ]
)
