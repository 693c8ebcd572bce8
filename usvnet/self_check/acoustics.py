"""What the spectrogram itself says of a call, whichever method found it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from usvnet._util.arrays import Doubles, Flags
from usvnet.self_check.excerpts import Excerpt, TracedCall

_RIDGE_BINS = np.arange(-2, 3)
_FEWEST_POINTS = 4
_LOUD_DB, _CONTRAST_DB, _LEAD_DB = 18, 16, 6
# An overtone has a neighbour between these shares of its frequency, even if only odd ones sound.
_UNDER = (0.3, 0.8)
_LINE_BINS, _LINE_UNDER_CALL_DB, _LINE_FRAMES = 4, 10, 9
_TWIN_HZ, _FEWEST_TWINS = 350, 6
# The fall is timed from a little under the peak, past the direct sound.
_DECAY_FROM_DB, _DECAY_TO_DB, _DECAY_PEAK_DB = -5, -20, 22
_DECAY_BINS, _DECAY_SMOOTHING_FRAMES, _LONGEST_DECAY_FRAMES, _FEWEST_DECAYS = 3, 7, 400, 3


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))


class Ridge:
    """The louder half of a call's contour. `level_db` is over the hiss, and NaN if there is hardly any contour."""

    def __init__(self, excerpt: Excerpt, call: TracedCall) -> None:
        self._excerpt, self._call, self.level_db = excerpt, call, np.nan
        if len(call.time_s) >= _FEWEST_POINTS:
            self._frames = excerpt.frames(call.time_s)
            bins = excerpt.bins(call.freq_hz[:, None] + _RIDGE_BINS * excerpt.bin_hz)
            over_hiss = (excerpt.power[self._frames[:, None], bins] / excerpt.hiss[bins]).max(axis=1)
            self._louder = over_hiss >= np.median(over_hiss)
            self._level = np.median(over_hiss[self._louder])
            self.level_db = _db(self._level)

    @property
    def is_loud(self) -> bool:
        return self.level_db >= _LOUD_DB

    @property
    def is_clear(self) -> bool:
        """Loud, and neither a part of a knock, which raises the whole spectrum, nor an overtone of a sound under it."""
        if not self.is_loud:
            return False
        excerpt = self._excerpt
        spectra = excerpt.power[self._frames[self._louder]] / excerpt.floor
        shares = np.arange(spectra.shape[1]) * excerpt.bin_hz / self._call.freq_hz[self._louder, None]
        under = np.where((shares >= _UNDER[0]) & (shares <= _UNDER[1]), spectra, 1).max(axis=1)
        return _db(self._level / np.median(spectra)) >= _CONTRAST_DB and _db(self._level / np.median(under)) >= _LEAD_DB

    @property
    def duty(self) -> float:
        """Of a loud call: the share of the excerpt in which its pitch is about as loud."""
        excerpt = self._excerpt
        centre = int(excerpt.bins(self._call.pitch_hz))
        band = slice(max(centre - _LINE_BINS, 0), centre + _LINE_BINS + 1)
        # NumPy is many times slower at the maximum of short rows.
        over_hiss = np.ascontiguousarray(excerpt.power[:, band].T) / excerpt.hiss[band, None]
        at_pitch = ndimage.uniform_filter1d(over_hiss.max(axis=0), _LINE_FRAMES)
        return float(np.mean(at_pitch >= self._level * 10 ** (-_LINE_UNDER_CALL_DB / 10)))


def pitch_ranges_hz(calls: Sequence[TracedCall]) -> Doubles:
    """Rows of low and high pitch, without a contour's stray ends. NaN for a call with no contour."""
    ranges_hz = [np.quantile(call.freq_hz, (0.15, 0.85)) if len(call.freq_hz) else (np.nan, np.nan) for call in calls]
    return np.array(ranges_hz).reshape(-1, 2)


def have_twins(ranges_hz: Doubles, least_share: float) -> Flags:
    """Which calls keep to the very same pitches as that share of all, as a beeper or a wheel does and no animal."""
    is_known, counts = np.isfinite(ranges_hz).all(axis=1), np.zeros(len(ranges_hz))
    if is_known.any():
        known = ranges_hz[is_known]
        counts[is_known] = KDTree(known).query_ball_point(known, _TWIN_HZ, p=np.inf, return_length=True)
    return counts >= max(_FEWEST_TWINS, least_share * len(ranges_hz))


def decay_ms(excerpt: Excerpt, call: TracedCall) -> float:
    """How long a call takes to fall by 15 dB at the pitches that it passes through. NaN if it is too faint or flat.

    A sweep rings each pitch only briefly, so what remains there is the room's echo.
    """
    first, last = excerpt.frames(call.start_s), excerpt.frames(call.end_s)
    bands = np.unique(excerpt.bins(call.freq_hz) // _DECAY_BINS)[:, None] * _DECAY_BINS + np.arange(_DECAY_BINS)
    bands = bands.clip(max=len(excerpt.floor) - 1)
    power = (excerpt.power[first : last + _LONGEST_DECAY_FRAMES, bands] / excerpt.floor[bands]).mean(axis=2)
    level_db = 10 * np.log10(ndimage.uniform_filter1d(power, _DECAY_SMOOTHING_FRAMES, axis=0).clip(1e-9))
    in_call_db = level_db[: last - first + 1]
    peak_db, is_tail = in_call_db.max(axis=0), np.arange(len(level_db))[:, None] >= in_call_db.argmax(axis=0)
    has_begun, has_ended = (is_tail & (level_db - peak_db <= fall_db) for fall_db in (_DECAY_FROM_DB, _DECAY_TO_DB))
    n_frames = has_ended.argmax(axis=0) - has_begun.argmax(axis=0)
    times_ms = 1000 * excerpt.step_s * n_frames[(peak_db >= _DECAY_PEAK_DB) & has_ended.any(axis=0)]
    return float(np.median(times_ms)) if len(times_ms) >= _FEWEST_DECAYS else np.nan
