"""Small spectrograms of equal size and scale, as bytes that the page colours."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal

from usvnet import Audio
from usvnet.web.spectrogram import HOP_S, STEP_DB

COLUMNS, ROWS = 160, 128
# A byte `b` stands for `(b - FLOOR_BYTE) * STEP_DB` over the noise, and `NO_SOUND` for what was not recorded.
FLOOR_BYTE, NO_SOUND = 40, 255
# Filtered audio has next to no noise, and a loud call would drown in its own skirts.
_DEEPEST_FLOOR_DB = 55
_SILENCE = 1e-10


def blank() -> NDArray[np.uint8]:
    return np.full((ROWS, COLUMNS), NO_SOUND, np.uint8)


def thumbnail(
    audio: Audio, channel: int, start_s: float, span_s: float, band_hz: tuple[float, float]
) -> NDArray[np.uint8]:
    """Bytes `[ROWS, COLUMNS]`, the highest frequency first. Each is the loudest of the cells that it covers."""
    rate_hz, column_s = audio.sample_rate_hz, span_s / COLUMNS
    length, pooled = round(2 * HOP_S * rate_hz), ceil(column_s / HOP_S)
    samples = audio.read(start_s - HOP_S, start_s + span_s + 2 * HOP_S, channel=channel)
    starts = np.rint((np.arange(COLUMNS * pooled) + 0.5) * column_s / pooled * rate_hz).astype(np.int64)
    frames = sliding_window_view(samples, length)[starts] * signal.get_window("hann", length).astype(np.float32)
    n_fft = fft.next_fast_len(length, real=True)
    columns = np.abs(fft.rfft(frames, n_fft)).reshape(COLUMNS, pooled, -1).max(axis=1)

    edges = np.rint(np.linspace(*band_hz, ROWS + 1) * n_fft / rate_hz).astype(np.int64)
    n_rows = int((edges[:-1] < columns.shape[1]).sum())
    middles_s = start_s + (np.arange(COLUMNS) + 0.5) * column_s
    is_recorded = (middles_s >= 0) & (middles_s <= audio.duration_s)
    picture = blank()
    if n_rows and is_recorded.any():
        heard = columns[is_recorded, : max(edges[n_rows], edges[n_rows - 1] + 1)]
        level_db = 20 * np.log10(np.fmax(np.maximum.reduceat(heard, edges[:n_rows], axis=1), _SILENCE))
        floor_db = max(np.median(level_db), level_db.max() - _DEEPEST_FLOOR_DB)
        picture[:n_rows, is_recorded] = np.rint((level_db.T - floor_db) / STEP_DB + FLOOR_BYTE).clip(0, NO_SOUND - 1)
    return picture[::-1]
