"""Lines that go on for longer than an animal's breath: steady, beating, rough, drifting or swept."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from usvnet._util.arrays import Floats, Integers
from usvnet._util.kernels import kernel, vector_kernel
from usvnet.detectors.base import group_bounds, group_spans
from usvnet.detectors.net.floor import Floor
from usvnet.detectors.net.layout import ALARM_BAND_HZ, BIN_HZ, CHUNK_FRAMES, N_BINS, bin_freq_hz, freq_bin
from usvnet.detectors.net.survey.machines import Machine

_MOST_LINES = 16
# A chunk is lit where its power is this many times that of the hiss, and of the bins to one side.
_LIT, _SIDE_BINS = np.float32(2.5), 4
_LARGEST_STEP_BINS, _STEP_COST, _JUMP_COST = 3, np.float32(0.15), np.float32(5)
_NEVER = np.float32(-1e9)
# Lengths in chunks. No call lasts 1.5 s, except a rat's alarm call, which may last 4 s; between two, it breathes.
_LONGEST_CALL, _LONGEST_ALARM, _BREATH = (ms // CHUNK_FRAMES for ms in (1500, 4200, 40))
_SHORTEST_RAMP, _SHORTEST_FIXED = (ms // CHUNK_FRAMES for ms in (300, 3000))
_LIT_SHARE, _FIXED_SHARE, _ALARM_SHARE = 0.6, 0.4, 0.3
# A machine's pitch takes no step over so many hertz for so many chunks.
_GLIDE, _ALARM_GLIDE = (1500, 750 // CHUNK_FRAMES), (500, _LONGEST_ALARM)
# An alarm call's pitch changes by less than this in 400 ms.
_LEVEL_HZ, _LEVEL_CHUNKS, _MOST_HARMONICS = 2500, 400 // CHUNK_FRAMES, 6
# A line this far under its usual power has stopped, and its echo is left. Noise this near to it hides it.
_STOPPED, _HIDDEN = 0.01, 0.25
_FIXED_HZ, _BEND_HZ, _DRIFT_HZ, _SWEEP_HZ = 120, 300, 700, 8000
_SKIRT_BINS, _COVER_QUANTILE, _RAISED = 14, 0.9, 1.8


def _contrast(level: Floats) -> Floats:
    """Each bin over the quieter of its sides, so that a call beside a line does not hide it."""
    padded = np.empty((len(level), N_BINS + 2 * _SIDE_BINS + 2), np.float32)
    padded[:, : _SIDE_BINS + 1] = level[:, 2 * _SIDE_BINS, None]
    padded[:, -_SIDE_BINS - 1 :] = level[:, -2 * _SIDE_BINS, None]
    padded[:, _SIDE_BINS + 1 : -_SIDE_BINS - 1] = level
    pairs = padded[:, :-1] + padded[:, 1:]
    sides = np.minimum(pairs[:, :N_BINS], pairs[:, -N_BINS:])
    sides *= 0.5
    return np.divide(level, np.maximum(sides, 1, out=sides), out=sides)


@vector_kernel
def _add_up_paths(contrast: Floats, totals: Floats, tops: Floats) -> None:
    for chunk in range(len(contrast)):
        before, after, jumped, top = totals[chunk], totals[chunk + 1], tops[chunk] - _JUMP_COST, _NEVER
        for k in range(N_BINS):
            best = max(max(before[k + 1], before[k + 5]), max(before[k], before[k + 6]) - _STEP_COST)
            best = max(max(before[k + 2], before[k + 4]), best - _STEP_COST)
            gain = (contrast[chunk, k] - _LIT) / (contrast[chunk, k] + _LIT)
            after[k + 3] = max(max(before[k + 3], jumped), best - _STEP_COST) + (gain + gain)
            top = max(top, after[k + 3])
        tops[chunk + 1] = top


@kernel
def _trace_back(totals: Floats, tops: Floats, leaders: Integers, path: Integers) -> None:
    here = leaders[len(path)]
    for chunk in range(len(path) - 1, -1, -1):
        path[chunk], best, came_from = here - _LARGEST_STEP_BINS, float(tops[chunk] - _JUMP_COST), leaders[chunk]
        for step in range(-_LARGEST_STEP_BINS, _LARGEST_STEP_BINS + 1):
            total = totals[chunk, here + step] - _STEP_COST * abs(step)
            if total >= best:
                best, came_from = total, here + step
        here = came_from


def _best_path(contrast: Floats) -> Integers:
    """The Viterbi path with most lit chunks. Loudness counts for little, so that calls do not lure it off a line."""
    totals = np.full((len(contrast) + 1, N_BINS + 2 * _LARGEST_STEP_BINS), _NEVER)
    totals[0, _LARGEST_STEP_BINS:-_LARGEST_STEP_BINS] = 0
    tops, path = np.zeros(len(totals), np.float32), np.empty(len(contrast), np.int64)
    _add_up_paths(contrast, totals, tops)
    _trace_back(totals, tops, totals.argmax(axis=1), path)
    return path


def _around(values: Floats, chunks: Integers, path: Integers, reach: int) -> Floats:
    return values[chunks[:, None], (path[:, None] + np.arange(-reach, reach + 1)).clip(0, N_BINS - 1)]


def _running_median(values: Floats, width: int) -> Floats:
    return np.sort(sliding_window_view(np.pad(values, width // 2, "edge"), width))[:, width // 2]


class _Trace:
    """What a path runs through, chunk by chunk."""

    def __init__(self, path: Integers, level: Floats, contrast: Floats) -> None:
        self.path, self.chunks = path, np.arange(len(path))
        self.is_lit = contrast[self.chunks, path] >= _LIT
        # The path cuts corners, as any bin of a loud line will do for it.
        self.peaks = (path + (_around(level, self.chunks, path, 2).argmax(axis=1) - 2) * self.is_lit).clip(
            0, N_BINS - 1
        )
        near = _around(level, self.chunks, self.peaks, 2)
        self.level = near[:, 2]
        self.freq_hz = bin_freq_hz(self.peaks + near @ np.arange(-2, 3) / (near.sum(axis=1) + 1e-9))

    def band_hz(self, span: slice) -> tuple[float, float]:
        low_hz, high_hz = np.quantile(self.freq_hz[span][self.is_lit[span]], [0.05, 0.95])
        return float(low_hz), float(high_hz)

    def may_be_alarm(self, span: slice, contrast: Floats) -> bool:
        """Whether a good part is as level as a rat's alarm call, and lies on one or on its harmonic."""
        freq_hz, is_alarm = self.freq_hz[span], np.zeros(span.stop - span.start, bool)
        ahead = np.minimum(np.arange(len(freq_hz)) + _LEVEL_CHUNKS, len(freq_hz) - 1)
        for number in range(1, _MOST_HARMONICS + 1):
            pitch_hz = freq_hz / number
            is_there = (
                _around(contrast, self.chunks[span], np.rint(freq_bin(pitch_hz)).astype(int), 1).max(axis=1) >= _LIT
            )
            is_level = np.abs(pitch_hz[ahead] - pitch_hz[ahead - _LEVEL_CHUNKS]) <= _LEVEL_HZ
            is_alarm |= is_there & is_level & (pitch_hz >= ALARM_BAND_HZ[0]) & (pitch_hz <= ALARM_BAND_HZ[1])
        return bool(is_alarm.mean() >= _ALARM_SHARE)

    def stretches(self) -> Iterator[slice]:
        """Where it sounds with no pause for breath, and no jump but a sweep's return to its start."""
        usual = float(np.median(self.level[self.is_lit]))
        is_on = np.where(self.is_lit, self.level >= _STOPPED * usual, self.level >= max(_HIDDEN * usual, float(_LIT)))
        # A single lucky chunk of hiss does not bridge a pause.
        on = np.flatnonzero(is_on & (np.convolve(is_on, np.ones(5), "same") >= 2))
        jumps = np.flatnonzero(np.abs(np.diff(self.path)) > _LARGEST_STEP_BINS) + 1
        ends = np.concatenate([[0], jumps, [len(self.path)]])
        is_ramp = np.diff(ends) >= _SHORTEST_RAMP
        is_ramp &= BIN_HZ * np.abs(self.path[ends[1:] - 1] - self.path[ends[:-1]]) >= _SWEEP_HZ / 2
        is_ramp[[0, -1]] |= len(is_ramp) > 2
        breaks = jumps[~(is_ramp[:-1] & is_ramp[1:])]
        pieces = group_spans(on, on, _BREATH) + breaks.searchsorted(on, side="right")
        for first, last in zip(*group_bounds(pieces, on, on), strict=True):
            is_whole = first <= 1 and last >= len(self.path) - 2
            if (is_whole or last - first >= _LONGEST_CALL) and self._is_line(span := slice(first, last + 1)):
                yield span

    def _is_line(self, span: slice) -> bool:
        """A fast train of calls with echo leaves no pause either, but its pitch does not glide."""
        if self.is_lit[span].mean() < _LIT_SHARE:
            return False
        freq_hz, is_lit = self.freq_hz[span], self.is_lit[span]
        bend_hz = np.abs(freq_hz[2:-2] - (freq_hz[:-4] + freq_hz[4:]) / 2)
        is_fixed = np.mean(is_lit & (np.abs(freq_hz - np.median(freq_hz)) <= _DRIFT_HZ)) >= _LIT_SHARE
        return bool(is_fixed or np.mean(is_lit[2:-2] & (bend_hz <= _BEND_HZ)) >= _LIT_SHARE)

    def is_machine(self, span: slice, contrast: Floats) -> bool:
        """Animals that take turns leave no pause either, but the pitch steps from one to the next."""
        step_hz, fewest = _ALARM_GLIDE if self.may_be_alarm(span, contrast) else _GLIDE
        change_hz = np.diff(_running_median(self.freq_hz[span], 7)[::3])
        steps = 3 * np.flatnonzero(np.abs(change_hz - _running_median(change_hz, 7)) > step_hz)
        return bool(np.diff([0, *steps, span.stop - span.start]).max() >= min(fewest, len(self.path) - 3))

    def has_fixed_pitch(self) -> bool:
        """No animal returns to a pitch so exactly. Tones that a loudspeaker plays as alarm calls are spared."""
        pitch_hz = np.median(self.freq_hz[self.is_lit])
        is_own = self.is_lit & (np.abs(self.freq_hz - pitch_hz) <= 2 * BIN_HZ)
        if len(self.path) < _SHORTEST_FIXED or is_own.mean() < _FIXED_SHARE:
            return False
        loud = self.level[is_own] / np.quantile(self.level[is_own], _COVER_QUANTILE)
        spread_hz = np.ptp(np.quantile(self.freq_hz[is_own][loud > _HIDDEN], [0.1, 0.9]))
        fades = np.mean((loud > _STOPPED) & (loud < _HIDDEN)) >= 0.15
        return bool(spread_hz <= _FIXED_HZ and (fades or not ALARM_BAND_HZ[0] <= pitch_hz <= ALARM_BAND_HZ[1]))

    def machine(self, span: slice) -> Machine:
        low_hz, high_hz = self.band_hz(span)
        quiet, loud = np.quantile(self.level[span], [0.1, 0.9])
        fixed = "fluctuating" if loud > 4 * quiet else "steady"
        kind = "swept" if high_hz - low_hz > _SWEEP_HZ else "drifting" if high_hz - low_hz > _DRIFT_HZ else fixed
        return Machine(kind, low_hz, high_hz, span.start * CHUNK_FRAMES, span.stop * CHUNK_FRAMES)


@kernel
def _spread(cover: Floats, chunks: Integers, path: Integers, skirt: Floats) -> None:
    """Raise `cover` to the skirt around the path, a chunk early and late too, since the line moves within a chunk."""
    reach = len(skirt) // 2
    for point in range(len(path)):
        for chunk in range(max(chunks[point] - 1, 0), min(chunks[point] + 2, len(cover))):
            for k in range(max(path[point] - reach, 0), min(path[point] + reach + 1, N_BINS)):
                cover[chunk, k] = max(cover[chunk, k], skirt[k - path[point] + reach])


def _lower(power: Floats, cover: Floats, steady: Floats) -> None:
    shares, n_frames = steady / np.maximum(steady, cover), len(cover) * CHUNK_FRAMES
    for frame in range(CHUNK_FRAMES):
        power[frame:n_frames:CHUNK_FRAMES] *= shares
    power[n_frames:] *= shares[-1]


def _skirt(level: Floats, trace: _Trace, span: slice) -> Floats:
    """The line's level at each distance from its path, as far out as it keeps falling."""
    around = _around(level, trace.chunks[span], trace.peaks[span], _SKIRT_BINS)[trace.is_lit[span]]
    outwards = np.maximum(around[:, _SKIRT_BINS::-1], around[:, _SKIRT_BINS:])
    # Calls and rustle come and go, so only bins that are usually raised belong to the line.
    usual, loud = np.quantile(outwards, [0.5, _COVER_QUANTILE], axis=0)
    side = np.minimum.accumulate(np.minimum(loud, 10 * (usual - 1)) * (usual >= _RAISED))
    return np.concatenate([side[:0:-1], side]).astype(np.float32)


def cover_lines(power: Floats, means: Floats, floor: Floor) -> list[Machine]:
    """Lower `power` along each machine's line to the floor. What is louder than the line there stays over it.

    `means` are its `chunk_means`.
    """
    level = means / floor.hiss
    contrast, cover, machines = _contrast(level), np.zeros_like(level), []
    # What has been looked at leaves `contrast`; only machines leave this.
    sounding = contrast.copy()
    for _ in range(_MOST_LINES):
        trace = _Trace(_best_path(contrast), level, contrast)
        if trace.is_lit.sum() < _LIT_SHARE * min(_LONGEST_CALL, len(level)):
            break
        seen = list(trace.stretches())
        found = [span for span in seen if trace.is_machine(span, sounding)]
        if sum(span.stop - span.start for span in found) < 0.95 * len(level) and trace.has_fixed_pitch():
            trace = _Trace(np.full_like(trace.path, np.bincount(trace.path[trace.is_lit]).argmax()), level, contrast)
            lit = np.flatnonzero(trace.is_lit)
            seen = found = [slice(lit[0], lit[-1] + 1)]
        if not seen:
            # A bout of short alarm calls may be the best path, with a fainter line behind it.
            if trace.is_lit.mean() < _LIT_SHARE:
                break
            seen = [slice(0, len(level))]
        for span in found:
            _spread(cover, trace.chunks[span], trace.peaks[span], _skirt(level, trace, span))
            machines.append(trace.machine(span))
        for span in seen:
            bins = (trace.path[span, None] + np.arange(-_SIDE_BINS + 1, _SIDE_BINS)).clip(0, N_BINS - 1)
            contrast[trace.chunks[span, None], bins] = 1
        if found:
            contrast[level < 2 * cover] = sounding[level < 2 * cover] = 1
    if machines:
        _lower(power, cover * floor.hiss, floor.steady)
    return machines
