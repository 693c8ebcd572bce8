"""One channel's spectrogram as tiles of bytes, which the page colours.

Column `c` of level `n` covers the time from `c` to `c + 1` times `column_s(n)`, and holds the loudest of the frames
centred in it, so no short call drops out of a wide view. Wide tiles are pooled from an overview, which a `Scanner`
fills in the background, once for each start of the server. Until then a wide view is a sketch, with 6 ms of each
column: the middle of its loudest detected call.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import ceil, log2

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

import usvnet
from usvnet.errors import InputError, UsageError

TILE_COLUMNS = 256
FINEST_COLUMN_S = 0.00025
STEP_DB = 0.5
# Frames overlap by half, which gives them the window that the traits are measured with.
HOP_S = 0.001
_HIGHEST_HZ = 160_000
# From this level on, a tile holds more audio than can be transformed while someone waits.
_OVERVIEW_LEVEL = 8
_BLOCK_COLUMNS = 64
_FRAMES_AT_ONCE = 256
_GLIMPSE_FRAMES, _FLOOR_GLIMPSES = 6, 40
_FLOOR_BAND_HZ = (30_000, 90_000)
_UNDER_FLOOR_DB, _DEEPEST_FLOOR_DB, _FLOOR_OF_SILENCE_DB = 20, 70, -100.0
_SILENCE = 1e-20
_MOST_WISHES = 16


def column_s(level: int) -> float:
    return FINEST_COLUMN_S * 2.0**level


class Spectrogram:
    """A byte `b` stands for `base_db + b * STEP_DB`, in dB full scale, and row `r` for `r * bin_hz`."""

    def __init__(self, recording: usvnet.Audio, channel: int) -> None:
        if not 1 <= channel <= recording.channels:
            raise UsageError(f"This recording has no channel {channel}.")
        self.recording, self._channel = recording, channel
        length = round(2 * HOP_S * recording.sample_rate_hz)
        self._window = (np.hanning(length + 1)[:-1] * 4 / length).astype(np.float32)
        self._n_fft = fft.next_fast_len(length, real=True)
        self.bin_hz = recording.sample_rate_hz / self._n_fft
        self.rows = min(self._n_fft // 2, int(_HIGHEST_HZ / self.bin_hz)) + 1
        self.top_level = max(ceil(log2(recording.duration_s / FINEST_COLUMN_S / TILE_COLUMNS)), 0)
        self.floor_db = self._noise_floor_db()
        self.base_db = self.floor_db - _UNDER_FLOOR_DB
        self._scanned = np.zeros(ceil(recording.duration_s / column_s(_OVERVIEW_LEVEL) / _BLOCK_COLUMNS), bool)
        self._failure: InputError | None = None
        self._sketches: dict[tuple[int, int], NDArray[np.uint8]] = {}
        self._hurrying = threading.Lock()

    @cached_property
    def _overview(self) -> NDArray[np.uint8]:
        return np.zeros((len(self._scanned) * _BLOCK_COLUMNS, self.rows), np.uint8)

    def _frames(self, centres_s: NDArray[np.float64]) -> NDArray[np.float32]:
        # Each frame is placed by its own time: a hop rounded to whole samples would drift.
        length, rate_hz = len(self._window), self.recording.sample_rate_hz
        starts = np.rint(centres_s * rate_hz - length / 2).astype(np.int64)
        samples = self.recording.read(starts[0] / rate_hz, (starts[-1] + length) / rate_hz, channel=self._channel)
        return sliding_window_view(samples, length)[starts - starts[0]]

    def _loudest(self, frames: NDArray[np.float32], pooled: int) -> NDArray[np.float32]:
        frames *= self._window
        magnitude = np.abs(fft.rfft(frames, self._n_fft)[:, : self.rows])
        return magnitude.reshape(-1, pooled, self.rows).max(axis=1)

    def _glimpses(self, times_s: NDArray[np.float64], pooled: int) -> NDArray[np.float32]:
        offsets_s = (np.arange(_GLIMPSE_FRAMES) - (_GLIMPSE_FRAMES - 1) / 2) * HOP_S
        return self._loudest(np.concatenate([self._frames(time_s + offsets_s) for time_s in times_s]), pooled)

    def _noise_floor_db(self) -> float:
        times_s = (np.arange(_FLOOR_GLIMPSES) + 0.5) / _FLOOR_GLIMPSES * self.recording.duration_s
        low, high = (int(freq_hz / self.bin_hz) for freq_hz in _FLOOR_BAND_HZ)
        band = self._glimpses(times_s, 1)[:, low:high]
        sounding = band[band > _SILENCE]
        if not sounding.size:
            return _FLOOR_OF_SILENCE_DB
        median_db, loudest_db = 20 * np.log10([np.median(sounding), sounding.max()])
        # Filtered audio has next to no noise, and its calls must still fit in a byte.
        return round(float(max(median_db, loudest_db - _DEEPEST_FLOOR_DB)), 1)

    def _as_bytes(self, magnitude: NDArray[np.float32]) -> NDArray[np.uint8]:
        level_db = 20 * np.log10(np.fmax(magnitude, _SILENCE))
        return np.rint((level_db - self.base_db) / STEP_DB).clip(0, 255).astype(np.uint8)

    def _columns(self, level: int, first: int, count: int) -> NDArray[np.uint8]:
        hop_s = min(column_s(level), HOP_S)
        pooled = round(column_s(level) / hop_s)
        centres_s = (np.arange(first * pooled, (first + count) * pooled) + 0.5) * hop_s
        pieces = np.split(centres_s, range(_FRAMES_AT_ONCE, len(centres_s), _FRAMES_AT_ONCE))
        return self._as_bytes(np.concatenate([self._loudest(self._frames(piece), pooled) for piece in pieces]))

    def _blocks(self, level: int, index: int) -> range:
        count = (TILE_COLUMNS << (level - _OVERVIEW_LEVEL)) // _BLOCK_COLUMNS
        return range(index * count, min((index + 1) * count, len(self._scanned)))

    def scan_block(self, level: int, index: int) -> bool:
        """Add to the overview one block that a wide tile lacks. False if there is none."""
        blocks = self._blocks(level, index)
        missing = np.flatnonzero(~self._scanned[blocks.start : blocks.stop])
        if not missing.size:
            return False
        # Someone is waiting for a tile, whose many small reads would each have to wait for this thread.
        with self._hurrying:
            block = blocks[missing[0]]
        first = block * _BLOCK_COLUMNS
        try:
            self._overview[first : first + _BLOCK_COLUMNS] = self._columns(_OVERVIEW_LEVEL, first, _BLOCK_COLUMNS)
        except InputError as error:
            self._failure = error
            return False
        self._scanned[block] = True
        return True

    def tile(
        self, level: int, index: int, call_times: Callable[[], NDArray[np.float64]]
    ) -> tuple[NDArray[np.uint8], float]:
        """Bytes `[TILE_COLUMNS, rows]`, and the share of them that is final.

        A column that the overview does not cover yet shows a few milliseconds only: those around the last of
        `call_times()` that lies in it, or else those at its middle.
        """
        first = index * TILE_COLUMNS
        if not (0 <= level <= self.top_level and 0 <= first * column_s(level) < self.recording.duration_s):
            raise UsageError("That lies outside the recording.")
        if level < _OVERVIEW_LEVEL:
            return self._columns(level, first, TILE_COLUMNS), 1.0
        if failure := self._failure:
            self._failure = None
            raise failure

        pooled, blocks = 1 << (level - _OVERVIEW_LEVEL), self._blocks(level, index)
        # Read before the overview itself, which the scanner may be adding to.
        lacking = np.repeat(~self._scanned[blocks.start : blocks.stop], _BLOCK_COLUMNS)
        fine = self._overview[blocks.start * _BLOCK_COLUMNS : blocks.stop * _BLOCK_COLUMNS]
        starts = np.arange(0, len(fine), pooled)
        tile = np.zeros((TILE_COLUMNS, self.rows), np.uint8)
        tile[: len(starts)] = [fine[start : start + pooled].max(axis=0) for start in starts]
        if not lacking.any():
            self._sketches.pop((level, index), None)
            return tile, 1.0
        if (sketch := self._sketches.get((level, index))) is None:
            sketch = self._sketches[level, index] = self._sketch(level, first, len(starts), call_times())
        tile[: len(starts)] = np.maximum(tile[: len(starts)], sketch)
        return tile, 1 - float(lacking.mean())

    def _sketch(self, level: int, first: int, count: int, calls_s: NDArray[np.float64]) -> NDArray[np.uint8]:
        times_s = (np.arange(first, first + count, dtype=np.float64) + 0.5) * column_s(level)
        columns = (calls_s // column_s(level)).astype(np.int64) - first
        inside = (columns >= 0) & (columns < count)
        times_s[columns[inside]] = calls_s[inside]
        with self._hurrying:
            return self._as_bytes(self._glimpses(times_s, _GLIMPSE_FRAMES))


class Scanner:
    """A thread that completes the wide tiles asked for most recently, and ends when none is left."""

    def __init__(self) -> None:
        self._wishes: OrderedDict[tuple[Spectrogram, int, int], None] = OrderedDict()
        self._lock = threading.Lock()
        self._is_working = False

    def request(self, spectrogram: Spectrogram, level: int, index: int) -> None:
        with self._lock:
            self._wishes[spectrogram, level, index] = None
            self._wishes.move_to_end((spectrogram, level, index))
            if len(self._wishes) > _MOST_WISHES:
                self._wishes.popitem(last=False)
            if not self._is_working:
                self._is_working = True
                threading.Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._wishes.clear()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._wishes:
                    self._is_working = False
                    return
                wish = spectrogram, level, index = next(reversed(self._wishes))
            if not spectrogram.scan_block(level, index):
                with self._lock, suppress(KeyError):
                    del self._wishes[wish]
