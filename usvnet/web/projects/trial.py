"""Trying settings on a few seconds of a recording."""

from io import BytesIO
from math import ceil, log2
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from PIL import Image

import usvnet
from usvnet._util.figures import SPECTROGRAM_MAP
from usvnet.web import spectrogram

LONGEST_S = 10
LOWEST_THRESHOLD = 0.05
# Heard before and after the stretch, so that no call is cut at its edges.
_MARGIN_S = 0.5
_SEARCH_STEP_S, _LONGEST_SEARCH_S = 20, 120
_LEAD_S = 0.3
_MOST_COLUMNS = 2048
_LOUD_QUANTILE, _NARROWEST_DB, _WIDEST_DB = 0.9995, 28, 55
_COLUMNS = ["start_s", "end_s", "min_freq_hz", "max_freq_hz", "score", "channel"]


def find(audio: usvnet.Audio, start_s: float, end_s: float, chosen: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """The calls that overlap a stretch, on the recording's clock, and the warnings of that stretch."""
    first_s, last_s = max(start_s - _MARGIN_S, 0), min(end_s + _MARGIN_S, audio.duration_s)
    # The samples already come at their true rate.
    settings = {name: value for name, value in chosen.items() if name != "time_expansion"}
    found = usvnet.find_calls(audio.read(first_s, last_s), audio.sample_rate_hz, **settings)
    calls = found.calls.reindex(columns=_COLUMNS)
    calls[["start_s", "end_s"]] += first_s
    return calls[(calls.end_s > start_s) & (calls.start_s < end_s)], list(found.warnings)


def next_calls_s(audio: usvnet.Audio, from_s: float, chosen: dict[str, Any]) -> tuple[float, bool]:
    """Where to look next, and whether there are calls. A long silence is searched in parts, to stay quick."""
    limit_s = min(from_s + _LONGEST_SEARCH_S, audio.duration_s)
    for start_s in np.arange(from_s, limit_s, _SEARCH_STEP_S):
        calls, _ = find(audio, start_s, min(start_s + _SEARCH_STEP_S, limit_s), chosen)
        if len(later := calls[calls.start_s >= from_s]):
            return max(float(later.start_s.min()) - _LEAD_S, 0), True
    return limit_s, False


def picture(audio: usvnet.Audio, channel: int, start_s: float, end_s: float) -> tuple[bytes, dict[str, float]]:
    """A PNG of the stretch, and the time and frequency at its edges."""
    source = spectrogram.Spectrogram(audio, channel)
    finest = log2((end_s - start_s) / _MOST_COLUMNS / spectrogram.FINEST_COLUMN_S)
    level = min(max(ceil(finest), 0), source.top_level)
    column_s, per_tile = spectrogram.column_s(level), spectrogram.TILE_COLUMNS
    first, stop = int(start_s / column_s), ceil(min(end_s, audio.duration_s) / column_s - 1e-6)
    indices = range(first // per_tile, (stop - 1) // per_tile + 1)
    tiles = np.concatenate([source.tile(level, index, lambda: np.empty(0))[0] for index in indices])
    level_db = tiles[first - indices[0] * per_tile : stop - indices[0] * per_tile].T[::-1] * spectrogram.STEP_DB
    floor_db = np.median(level_db)
    width_db = np.clip(np.quantile(level_db, _LOUD_QUANTILE) - floor_db, _NARROWEST_DB, _WIDEST_DB)
    png = BytesIO()
    colours = colormaps[SPECTROGRAM_MAP]((level_db - floor_db) / width_db, bytes=True)
    Image.fromarray(colours[..., :3]).save(png, "PNG", compress_level=1)
    edges = {"start_s": first * column_s, "end_s": stop * column_s}
    return png.getvalue(), edges | {"low_hz": -source.bin_hz / 2, "high_hz": (source.rows - 0.5) * source.bin_hz}
