"""The LMT toolbox's filter: a random forest on seven numbers per file.

Its 100 trees see the file's mean power, the number of calls that the `lmt` method finds, their share of the time, and
the mean and SD of their duration and peak frequency.
"""

import numpy as np

from usvnet._util.arrays import Flags, Floats
from usvnet._util.forest import Forest
from usvnet._util.ragged import Columns

# This bounds the checkpoint's size.
_MOST_FILES_PER_TREE = 2000


def file_features(calls: Columns, mean_power: float, duration_s: float) -> Floats:
    """The paper's seven, from the presumed calls of the `lmt` method. Means and spreads of no calls are zero."""
    duration_ms, peak_hz = calls["duration_ms"], np.nan_to_num(calls["peak_freq_hz"])
    moments = [moment(own) if len(own) else 0 for own in (duration_ms, peak_hz) for moment in (np.mean, np.std)]
    power_db = 10 * np.log10(mean_power + 1e-20)
    return np.array([power_db, len(duration_ms), duration_ms.sum() / 1000 / duration_s, *moments], np.float32)


def grow_forest(features: Floats, is_usv: Flags, seed: int) -> Forest:
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(random_state=seed, max_samples=min(len(is_usv), _MOST_FILES_PER_TREE))
    return Forest.from_sklearn(forest.fit(features, is_usv), n_classes=2)


def usv_probability(forest: Forest, features: Floats) -> Floats:
    """That each row of `features` is a file with calls."""
    return forest.probabilities(features)[:, 1]
