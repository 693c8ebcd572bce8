"""The spectrogram that is shown beside the camera views."""

from collections.abc import Sequence

import numpy as np

from usvnet._util.arrays import Floats
from usvnet.audio import Recording
from usvnet.measure.spectrogram_image import spectrogram_db

_BAND_KHZ, _RANGE_DB, _SILENT_DB = (15, 100), 50, -145


def band_levels(
    recording: Recording, channel: int, spans_s: Sequence[tuple[float, float]]
) -> tuple[Floats, tuple[float, float]]:
    """The spans side by side, from 0 for the noise to 1 for the loudest; and the lowest and highest kilohertz."""
    parts = [spectrogram_db(recording, channel, *span_s) for span_s in spans_s]
    edges_khz = np.linspace(*parts[0][1][2:], len(parts[0][0]) + 1)
    first, stop = np.minimum(edges_khz.searchsorted(_BAND_KHZ), len(edges_khz) - 1)
    levels_db = np.hstack([own[first:stop] for own, _ in parts])
    # Beyond the recording's ends there is silence, which is no measure of the noise.
    floor_db = max(np.median(levels_db[levels_db >= min(_SILENT_DB, levels_db.max())]), levels_db.max() - _RANGE_DB)
    return np.clip((levels_db - floor_db) / max(levels_db.max() - floor_db, 1), 0, 1), (
        edges_khz[first],
        edges_khz[stop],
    )
